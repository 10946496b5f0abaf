"""Computes observations in new processes, which run this module.

Each gets its order, says that its model is ready, waits to be told to start, and sends its results.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

import numpy as np

from ..core.streams import Key
from ..core.work import NO_FUNCTIONS
from ..errors import InputError, MpiRsError, SimulatorError, tell
from ..models.problem import Problem
from ..models.user_code.shipping import python_running
from ..process.exiting import exit_despite_threads
from ..process.interrupts import Timeouts, guard, last_words
from ..process.launcher import environment_for_children
from ..process.open_files import finish_open_files_in_child
from ..process.reaper import is_readable, reaper
from .audit import AuditEntry, Repeat


class _Order(NamedTuple):
    problem: Problem
    key: Key
    entries: list[AuditEntry]
    timeouts: Timeouts


def in_fresh_processes(
    problem: Problem, key: Key, shares: Sequence[list[AuditEntry]]
) -> list[Repeat]:
    """Compute each share in a new process. They start together, as a job's workers do."""
    command = python_running(__name__)
    with ExitStack() as stack:
        children = []
        for share in shares:
            child = subprocess.Popen(
                command,
                env=environment_for_children(),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
            )
            stack.enter_context(child)
            stack.callback(child.terminate)
            children.append(child)
            _send(child.stdin, _Order(problem, key, share, guard.timeouts))
        for child in children:
            _receive(child)  # it is ready
        for child in children:
            _send(child.stdin, None)  # it may start
        return [repeat for child in children for repeat in _receive(child)]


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
    # The pipes move aside, so that the model can neither read the orders nor print among replies.
    replies = os.fdopen(os.dup(1), "wb")
    orders = os.fdopen(os.dup(0), "rb")
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    finish_open_files_in_child()
    order: _Order = pickle.load(orders)
    try:
        with guard.catching_signals(), guard.watching(0, order.timeouts), last_words.armed():
            order.problem.start(NO_FUNCTIONS, guard.check)
            _send(replies, None)  # we are ready
            pickle.load(orders)  # we may start
            repeats = [_repeat(order.problem, order.key, entry) for entry in order.entries]
    except (MpiRsError, EOFError) as error:
        if isinstance(error, SimulatorError | InputError):
            tell(f"error: {error}")
        exit_despite_threads(1)
        sys.exit(1)
    finally:
        reaper.sweep()
    _send(replies, repeats)
    exit_despite_threads(0)


def _repeat(problem: Problem, key: Key, entry: AuditEntry) -> Repeat:
    results = problem.observe(key, np.array([[entry.design, entry.number, 1]]))
    return Repeat(entry, float(results.values[0]), mark=0)
