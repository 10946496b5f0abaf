"""Checks that a model in other processes gives what the caller's own function gives.

Under `workers=` and `--isolate` the model is imported afresh, and not every setting can be carried
over. So a few observations are computed on both sides. The caller's side is computed in a forked
copy of it, where a crash or a hang can do no harm.
"""

import math
import os
import pickle
import signal
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Columns, design_at, take_rows
from ..core.streams import Key
from ..engines.engine import Engine
from ..errors import InputError
from ..models.functions.isolated import IsolatedModel, model_in_this_process
from ..models.model import Blueprint, Model
from ..models.problem import Problem
from ..models.user_code.module_state import ModuleState, reachable_modules
from ..models.user_code.shipping import ship, unship
from ..models.user_problem import UserProblem
from ..process.interrupts import guard
from ..process.reaper import kill_with_descendants, reaper
from . import audit
from .audit import AuditEntry, differs

MOST_DESIGNS, ENOUGH_SECONDS = 16, 0.1  # further designs are compared only while that is quick
# The fork counts as hung after this many times the other side's time, and some seconds.
PATIENCE, PATIENCE_SECONDS = 4, 5.0
QUESTION, ANSWER = "question", "answer"  # files in the folder through which the two sides talk
#: In a job that `workers=` has started: the folder in which the caller looks for a question.
callers_folder: list[Path] = []


class Question(NamedTuple):
    """The observations that both sides are to compute."""

    blueprint: Blueprint
    key: Key
    stream_ids: list[int]
    designs: Columns

    def values(self, model: Model, count: int) -> list[float]:
        requests = np.array([[index, 0, 1] for index in self.stream_ids[:count]])
        return model.observe(
            self.key, take_rows(self.designs, slice(count)), requests
        ).values.tolist()


def callers_function(simulator: Any) -> Any:
    """Return the function as this process has it, or None if it would import it afresh too."""
    if not isinstance(simulator, str):
        return simulator
    module, _, name = simulator.rpartition(":")
    return getattr(sys.modules.get(module), name, None)


class Fork:
    """Answers the question in a folder, in a copy of this process."""

    def __init__(self, function: Any, folder: Path) -> None:
        sys.stdout.flush()
        with warnings.catch_warnings(action="ignore"):  # of threads: a hang is allowed for
            self._pid = os.fork()
        if self._pid == 0:
            try:
                with suppress(BaseException):
                    self._answer(function, folder)
                (folder / ANSWER).touch()
            finally:
                os._exit(0)

    @staticmethod
    def _answer(function: Any, folder: Path) -> None:
        sys.stdout = sys.stderr = nowhere = open(os.devnull, "w")  # noqa: SIM115
        for descriptor in (1, 2):
            os.dup2(nowhere.fileno(), descriptor)
        for fault in (signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGILL, signal.SIGABRT):
            signal.signal(fault, signal.SIG_DFL)
        question: Question = unship((folder / QUESTION).read_bytes())
        model, started = model_in_this_process(function, question.blueprint), time.monotonic()
        values = question.values(model, 1)
        if time.monotonic() < started + ENOUGH_SECONDS / MOST_DESIGNS:
            values = question.values(model, MOST_DESIGNS)
        elif time.monotonic() < started + ENOUGH_SECONDS:
            values = question.values(model, 3)
        _publish(folder / ANSWER, pickle.dumps((values, ModuleState([function]).unsent())))

    def has_ended(self) -> bool:
        if self._pid and os.waitpid(self._pid, os.WNOHANG)[0]:
            self._pid = 0
        return not self._pid

    def end(self) -> None:
        if not self.has_ended():
            kill_with_descendants(self._pid)
            os.waitpid(self._pid, 0)
            self._pid = 0


def _publish(path: Path, data: bytes) -> None:
    path.with_suffix(".part").write_bytes(data)
    path.with_suffix(".part").rename(path)


def check_agreement(problem: Problem, engine: Engine, key: Key) -> None:
    """Refuse to run if the two sides differ."""
    if not isinstance(problem, UserProblem) or not problem.blueprint.options.audit:
        return
    if callers_folder:
        _compare(problem, engine, key, callers_folder[0], lambda: False)
    elif problem.blueprint.options.isolate:
        function = callers_function(problem.function)
        if function is None or (engine.ranks > 1 and _uses_mpi(function)):
            return
        forks: list[Fork] = []

        def fork_has_ended() -> bool:
            forks.extend([] if forks else [Fork(function, reaper.folder)])
            return forks[0].has_ended()

        try:
            _compare(problem, engine, key, reaper.folder, fork_has_ended)
        finally:
            for fork in forks:
                fork.end()


def _uses_mpi(function: Any) -> bool:
    """Say whether a model may call MPI. A fork of a rank must not, so it can't be compared."""
    return any(module.__name__.startswith("mpi4py") for module in reachable_modules([function]))


def _compare(
    problem: UserProblem, engine: Engine, key: Key, folder: Path, has_ended: Callable[[], bool]
) -> None:
    shares = np.arange(1, 4 * MOST_DESIGNS) * 0.618034 % 1
    indexes = list(dict.fromkeys((shares * problem.k).astype(int).tolist()))[:MOST_DESIGNS]
    ids = indexes if problem.stream_ids is None else problem.stream_ids[indexes].tolist()
    question = Question(problem.blueprint, key, ids, take_rows(problem.designs(), indexes))

    def over_there(some: list[int]) -> list[float]:
        wanted = [AuditEntry(index, 0, key.common) for index in some]
        repeats = audit.compute_again(problem, engine, key, wanted)
        by_design = {one.first.design: one.value for one in repeats}
        return [by_design[index] for index in some]

    _publish(folder / QUESTION, ship(question))
    has_ended()
    started, theirs = time.monotonic(), over_there(indexes[:1])
    give_up = time.monotonic() + PATIENCE * (time.monotonic() - started) + PATIENCE_SECONDS
    while not ((folder / ANSWER).exists() or has_ended() or time.monotonic() > give_up):
        guard.check()
        time.sleep(0.002)
    try:
        ours, unsent = pickle.loads((folder / ANSWER).read_bytes())
    except (OSError, EOFError):  # it failed, crashed or hung, which the run itself will meet
        return
    theirs += over_there(indexes[1 : len(ours)])
    for index, our, their in zip(indexes, ours, theirs, strict=False):
        if differs(our, their, abs(our)) and _is_steady(problem, question, theirs):
            left = f" These were left behind: {', '.join(unsent[:5])}." * bool(unsent)
            raise InputError(
                f"the simulator gives {our!r} in this process, but {their!r} in the new one that "
                f"would run it (design {index}, {design_at(problem.designs(), index)!r:.200}). It "
                f"depends on something that was set here and can't be carried over.{left} Set that "
                "inside the simulator or where its module is imported, or pass it with arguments=."
            )


def _is_steady(problem: UserProblem, question: Question, values: list[float]) -> bool:
    """Say whether the model gives these values in any new process."""
    for hash_seed in ("1", "2", "3"):
        model = IsolatedModel(problem.function, question.blueprint, hash_seed)
        try:
            again = question.values(model, len(values))
        except Exception:
            return False
        finally:
            model.close()
        pairs = zip(values, again, strict=True)
        if any(math.isnan(one) or differs(one, other, abs(one)) for one, other in pairs):
            return False
    return True
