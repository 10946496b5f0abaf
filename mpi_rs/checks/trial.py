"""Calls a model in this process for `check`, and keeps the values, times and failures."""

import time
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Integers, evenly_spread, make_requests
from ..core.streams import Key
from ..core.work import Observations, Outcome
from ..ledger.statistics import FailureLog
from ..models.problem import Problem
from ..models.user_problem import UserProblem
from ..process.interrupts import guard
from .audit import AuditEntry

STEP_SECONDS = 1.0  # for each step of a check, if the model is quick enough
MOST_SURVEYED = 200  # designs, however quick the model is


class Survey(NamedTuple):
    """The first observation of some designs."""

    designs: Integers
    #: A row for each of the trial's outputs, and a column for each design.
    values: Floats


class _Timing(NamedTuple):
    seconds: float
    observations: int


class Trial:
    """The observations that a check has made, whose time decides how many more it can afford."""

    def __init__(self, problem: Problem, key: Key, outputs: list[str]) -> None:
        self.problem = problem
        self.key = key
        #: The objective, which is "" if it has no name, and the other outputs that the run needs.
        self.outputs = outputs
        #: The observations that succeeded at their first try.
        self.seen: list[AuditEntry] = []
        self.failures = FailureLog()
        self._timings: list[_Timing] = []

    def observe(self, designs: Integers, first: int, each: int) -> Floats:
        """Return `each` observations from the number `first`, by output, design and number."""
        guard.check()
        started = time.perf_counter()
        results = self.problem.observe(self.key, make_requests(designs, first, each))
        self._timings.append(_Timing(time.perf_counter() - started, len(results.values)))
        self._remember(designs, first, each, results)
        others = [results.output(name) for name in self.outputs[1:]]
        return np.array([results.values, *others]).reshape(len(self.outputs), len(designs), each)

    def _remember(self, designs: Integers, first: int, each: int, results: Observations) -> None:
        failed = {(failure.design, failure.number) for failure in results.failures}
        rows = results.values.reshape(-1, each).tolist()
        sound = []
        for design, row in zip(designs.tolist(), rows, strict=True):
            for number, value in enumerate(row, first):
                if (design, number) not in failed and not np.isnan(value):
                    sound.append(AuditEntry(design, number, common=True, value=value, worker=0))
        self.seen += sound

        for failure in results.failures:
            self.failures.add(failure)
        recovered = any(failure.outcome == Outcome.RECOVERED for failure in results.failures)
        self.failures.watch(results.failures, bool(sound) or recovered)

    def survey(self) -> Survey:
        """Observe designs all over the table once each, starting at its ends."""
        shares = [0, 1, *evenly_spread(4 * MOST_SURVEYED)[1:]]
        designs = list(dict.fromkeys(round(share * (self.problem.k - 1)) for share in shares))
        observed: list[Floats] = []
        for design in designs[:MOST_SURVEYED]:
            if len(self.seen) >= 2 and len(observed) >= self.affordable(MOST_SURVEYED):
                break
            with self._explaining():
                table = self.observe(np.array([design]), first=0, each=1)
            observed.append(table[:, 0, 0])
        self.failures.require_success()
        values = np.array(observed).T
        succeeded = np.flatnonzero(~np.isnan(values[0]))
        return Survey(np.array(designs)[succeeded], values[:, succeeded])

    def _explaining(self) -> AbstractContextManager[None]:
        """One call shows how a program is run and read. All show what a function reads."""
        problem = self.problem
        if not isinstance(problem, UserProblem) or (problem.is_program and problem.explanation):
            return nullcontext()
        return problem.explaining()

    def seconds_each(self) -> float:
        """Return an observation's seconds, without the first call, which may import and compile."""
        timings = self._timings[1:] or self._timings
        seconds = sum(timing.seconds for timing in timings)
        observations = sum(timing.observations for timing in timings)
        return seconds / observations

    def affordable(self, most: int) -> int:
        """Return how many observations, of `most`, fit into one step's time."""
        return min(most, int(STEP_SECONDS / self.seconds_each()))

    def has_even_times(self) -> bool:
        """Say whether the calls after the first took about equally long an observation."""
        times = [timing.seconds / timing.observations for timing in self._timings[1:]]
        return len(times) > 1 and min(times) > 0.8 * float(np.median(times))
