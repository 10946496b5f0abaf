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

from ..core.arrays import Columns, design_at, evenly_spread, take_rows
from ..core.safe_writing import publish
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

MOST_DESIGNS = 16  # that are compared, if the model is quick
FEW_DESIGNS = 3  # if it is slower
ENOUGH_SECONDS = 0.1  # if the first design takes longer, no other is compared
PATIENCE = 4  # the fork counts as hung after this many times the other side's time,
PATIENCE_SECONDS = 5.0  # and this long besides
POLL_SECONDS = 0.002  # between looks for the answer
MOST_NAMES_SHOWN = 5  # of what was left behind
# The files in the folder through which the two sides talk.
QUESTION = "question"
ANSWER = "answer"
WILLING = "willing"  # there if the caller has the function, and will answer


class Question(NamedTuple):
    """The observations that both sides are to compute."""

    blueprint: Blueprint
    key: Key
    #: The designs' rows in the problem, their streams, and their columns.
    indexes: list[int]
    stream_ids: list[int]
    designs: Columns

    def values(self, model: Model, count: int) -> list[float]:
        """Return the first observation of each of the first `count` designs."""
        designs = take_rows(self.designs, slice(count))
        requests = np.array([[stream_id, 0, 1] for stream_id in self.stream_ids[:count]])
        return model.observe(self.key, designs, requests).values.tolist()


class Answer(NamedTuple):
    """What the caller's side gives."""

    #: For as many of the question's designs as there was time for.
    values: list[float]
    #: The names of what the caller has set and a new process can't be sent.
    unsent: list[str]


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
                (folder / ANSWER).touch()  # an empty answer says that it failed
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
        model = model_in_this_process(function, question.blueprint)
        started = time.monotonic()
        values = question.values(model, 1)
        seconds = time.monotonic() - started
        if seconds < ENOUGH_SECONDS / MOST_DESIGNS:
            values = question.values(model, MOST_DESIGNS)
        elif seconds < ENOUGH_SECONDS:
            values = question.values(model, FEW_DESIGNS)
        answer = Answer(values, ModuleState([function]).unsent())
        publish(folder / ANSWER, pickle.dumps(answer))

    def has_ended(self) -> bool:
        if self._pid:
            ended_pid, _ = os.waitpid(self._pid, os.WNOHANG)
            if ended_pid:
                self._pid = 0
        return not self._pid

    def end(self) -> None:
        if not self.has_ended():
            kill_with_descendants(self._pid)
            os.waitpid(self._pid, 0)
            self._pid = 0


def check_agreement(problem: Problem, engine: Engine, key: Key) -> None:
    """Refuse to run if the two sides differ."""
    if not isinstance(problem, UserProblem) or not problem.blueprint.options.audit:
        return
    folder = engine.callers_folder
    if folder and (folder / WILLING).exists():  # the caller forks itself when it sees the question
        question = _ask(problem, key, folder)
        _compare(problem, engine, question, folder, has_ended=lambda: False)
    elif problem.blueprint.options.isolate:
        function = callers_function(problem.function)
        if function is None or (engine.ranks > 1 and _uses_mpi(function)):
            return
        question = _ask(problem, key, reaper.folder)
        fork = Fork(function, reaper.folder)
        try:
            _compare(problem, engine, question, reaper.folder, fork.has_ended)
        finally:
            fork.end()


def _uses_mpi(function: Any) -> bool:
    """Say whether a model may call MPI. A fork of a rank must not, so it can't be compared."""
    return any(module.__name__.startswith("mpi4py") for module in reachable_modules([function]))


def _ask(problem: UserProblem, key: Key, folder: Path) -> Question:
    """Choose designs all over the table, and leave the question about them in the folder."""
    shares = evenly_spread(4 * MOST_DESIGNS)[1:]
    spread = (shares * problem.k).astype(int).tolist()
    indexes = list(dict.fromkeys(spread))[:MOST_DESIGNS]
    stream_ids = indexes if problem.stream_ids is None else problem.stream_ids[indexes].tolist()
    designs = take_rows(problem.designs(), indexes)
    question = Question(problem.blueprint, key, indexes, stream_ids, designs)
    publish(folder / QUESTION, ship(question))
    return question


def _compare(
    problem: UserProblem,
    engine: Engine,
    question: Question,
    folder: Path,
    has_ended: Callable[[], bool],
) -> None:
    """Hold the caller's values, which are ours, against those of the engine's processes."""
    indexes = question.indexes
    started = time.monotonic()
    theirs = _engines_values(problem, engine, question.key, indexes[:1])
    seconds = time.monotonic() - started
    answer = _wait_for_answer(folder, has_ended, PATIENCE * seconds + PATIENCE_SECONDS)
    if answer is None:  # it failed, crashed or hung, which the run itself will meet
        return
    theirs += _engines_values(problem, engine, question.key, indexes[1 : len(answer.values)])
    for index, our, their in zip(indexes, answer.values, theirs, strict=False):
        if differs(our, their, abs(our)) and _is_steady(problem, question, theirs):
            left = ""
            if answer.unsent:
                left = f" These were left behind: {', '.join(answer.unsent[:MOST_NAMES_SHOWN])}."
            raise InputError(
                f"the simulator gives {our!r} in this process, but {their!r} in the new one that "
                f"would run it (design {index}, {design_at(problem.designs(), index)!r:.200}). It "
                f"depends on something that was set here and can't be carried over.{left} Set that "
                "inside the simulator or where its module is imported, or pass it with arguments=."
            )


def _engines_values(problem: Problem, engine: Engine, key: Key, indexes: list[int]) -> list[float]:
    wanted = [AuditEntry(index, 0, key.common) for index in indexes]
    repeats = audit.compute_again(problem, engine, key, wanted)
    by_design = {repeat.first.design: repeat.value for repeat in repeats}
    return [by_design[index] for index in indexes]


def _wait_for_answer(folder: Path, has_ended: Callable[[], bool], seconds: float) -> Answer | None:
    give_up = time.monotonic() + seconds
    while not ((folder / ANSWER).exists() or has_ended() or time.monotonic() > give_up):
        guard.check()
        time.sleep(POLL_SECONDS)
    try:
        return pickle.loads((folder / ANSWER).read_bytes())
    except (OSError, EOFError):
        return None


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
