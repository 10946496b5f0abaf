"""Computes observations in new processes, which run this module."""

import os
import pickle
import subprocess
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np

from ..core.streams import Key
from ..core.work import NO_FUNCTIONS
from ..errors import InputError, MpiRsError, SimulatorError, tell
from ..models.problem import Problem
from ..models.user_code.shipping import python_running
from ..process.deaths import last_words
from ..process.exiting import exit_despite_threads
from ..process.interrupts import guard
from ..process.launcher import environment_for_children
from ..process.open_files import finish_open_files_in_child
from ..process.reaper import is_readable, reaper
from .audit import AuditEntry, Repeat


def in_fresh_processes(
    problem: Problem, key: Key, shares: Sequence[list[AuditEntry]]
) -> list[Repeat]:
    """Compute each share in a new process. They start together, as a job's workers do."""
    command = python_running(__name__)
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with ExitStack() as stack:
        children: list[Any] = []
        for share in shares:
            children.append(
                stack.enter_context(
                    subprocess.Popen(command, env=environment_for_children(), **pipes)
                )
            )
            stack.callback(children[-1].terminate)
            _send(children[-1].stdin, (problem, key, share, guard.timeouts))
        for child in children:
            _receive(child)
        for child in children:
            _send(child.stdin, None)
        return [one for child in children for one in _receive(child)]


def _send(pipe: Any, message: Any) -> None:
    with suppress(BrokenPipeError):  # the child has said why
        pickle.dump(message, pipe)
        pipe.flush()


def _receive(child: Any) -> Any:
    while not is_readable(child.stdout, 0.1):
        guard.check()
    try:
        return pickle.load(child.stdout)
    except EOFError:
        guard.check()
        raise SimulatorError(
            "the model ran here, but failed in a new process: see above."
        ) from None


def serve() -> None:
    replies, orders = os.fdopen(os.dup(1), "wb"), os.fdopen(os.dup(0), "rb")
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    finish_open_files_in_child()
    problem, key, entries, timeouts = pickle.load(orders)
    try:
        with guard.catching_signals(), guard.watching(0, timeouts), last_words.armed():
            problem.start(NO_FUNCTIONS, guard.check)
            _send(replies, None)
            pickle.load(orders)
            values = [problem.observe(key, np.array([[*one[:2], 1]])).values[0] for one in entries]
    except (MpiRsError, EOFError) as error:
        if isinstance(error, SimulatorError | InputError):
            tell(f"error: {error}")
        exit_despite_threads(1)
        sys.exit(1)
    finally:
        reaper.sweep()
    _send(
        replies,
        [Repeat(one, float(value), 0) for one, value in zip(entries, values, strict=True)],
    )
    exit_despite_threads(0)
