"""Holds observations from when they are ordered until the procedure uses them."""

from collections.abc import Iterable
from typing import Any

from .._native.buffer import ColumnBuffer
from ..core.arrays import Floats, Mask, Requests
from ..core.streams import Key
from ..core.work import (
    SLACK,
    FailedTries,
    NonNumber,
    Observations,
    Task,
    as_name,
    from_name,
    non_numbers_over_the_cap,
    outputs_over_the_cap,
)

# It sets the marks of non-numbers apart from the outputs, beside which a checkpoint saves them.
_MARKS = "\0"


class ResultBuffer:
    """The results of one random stream, which arrive in any order and may never be asked for."""

    def __init__(self, most_outputs: int) -> None:
        #: The objective's column, which also says which observations are ordered or have arrived.
        self.objective = ColumnBuffer()
        #: A column for each named output, and one of zeros and ones for each non-number.
        self.outputs: dict[str, ColumnBuffer] = {}
        #: By design, and then by observation number.
        self.failures: dict[int, dict[int, FailedTries]] = {}
        self._most_outputs = most_outputs
        self._needed = frozenset[str]()

    @property
    def has_details(self) -> bool:
        """Whether it may hold more of an observation than the objective's column does."""
        return bool(self.outputs or self.failures)

    def put(self, requests: Requests, results: Observations, seconds: float) -> None:
        self.objective.put(requests, results.values, results.dropped, seconds)
        if results.outputs or results.failures or results.non_numbers:
            self.put_details(requests, results)

    def take(self, requests: Requests) -> Observations:
        """Remove and return observations that have all arrived."""
        return self.with_details(requests, *self.objective.read(requests, True))

    def put_details(self, requests: Requests, results: Observations) -> None:
        """Store only the named outputs, the non-numbers and the failed tries."""
        self._needed = results.needed or self._needed
        columns = results.outputs
        if results.non_numbers:
            marks = results.non_numbers.items()
            columns = columns | {_column_name(one): mask.astype(float) for one, mask in marks}
        if not columns.keys() <= self.outputs.keys():
            self._add_columns(columns)
        for name, values in columns.items():
            if name in self.outputs:
                self.outputs[name].put(requests, values)
        self.put_failures(results.failures)

    def _add_columns(self, names: Iterable[str]) -> None:
        """Add empty columns for the new names, and leave out those that are then over a cap."""
        for name in names:
            if name not in self.outputs:
                self.outputs[name] = ColumnBuffer()
        most = self._most_outputs
        outputs = [name for name in self.outputs if not name.startswith(_MARKS)]
        found = [from_name(name[1:]) for name in self.outputs if name.startswith(_MARKS)]
        for name in outputs_over_the_cap(outputs, self._needed, SLACK * most):
            del self.outputs[name]
        for non_number in non_numbers_over_the_cap(found, self._needed, most, SLACK):
            del self.outputs[_column_name(non_number)]

    def put_failures(self, failures: Any) -> None:
        for failure in failures:
            self.failures.setdefault(failure.design, {})[failure.number] = failure

    def with_details(
        self, requests: Requests, values: Floats, dropped: Mask | None
    ) -> Observations:
        """Remove these observations' named outputs and failed tries, and return whole rows."""
        outputs = {}
        marks = {}
        for name, column in self.outputs.items():
            cells = column.read(requests, True)[0]
            if name.startswith(_MARKS):
                marks[from_name(name[1:])] = cells == 1
            else:
                outputs[name] = cells
        failures = []
        for design, first, count in requests.tolist() if self.failures else ():
            held = self.failures.get(design)
            if held:
                failures += [held.pop(n) for n in sorted(held) if first <= n < first + count]
                if not held:
                    del self.failures[design]
        return Observations(values, outputs, dropped, failures, None, marks)


class Buffers:
    """The way in for all of a run's results, with a buffer for each random stream."""

    def __init__(self, most_outputs: int, minimizes: bool) -> None:
        self._most_outputs = most_outputs
        self._minimizes = minimizes
        self.by_key: dict[Key, ResultBuffer] = {}
        #: The observations that have been computed, whether or not they were used.
        self.simulated = 0
        self._unbuffered = 0
        self._unbuffered_seconds = 0.0

    def of(self, key: Key) -> ResultBuffer:
        if key not in self.by_key:
            self.by_key[key] = ResultBuffer(self._most_outputs)
        return self.by_key[key]

    def put(self, task: Task, requests: Requests, results: Observations, seconds: float) -> None:
        """Keep a model's results until their turn."""
        if self._minimizes:
            _negate(task, results)
        self.simulated += len(results.values)
        self.of(task.key).put(requests, results, seconds)

    def pass_through(self, task: Task, count: int, results: Observations, seconds: float) -> None:
        """Take in a model's results that will be used at once."""
        if self._minimizes:
            _negate(task, results)
        self.book(count, seconds)

    def book(self, count: int, seconds: float) -> None:
        """Account for observations that are used without having waited in a buffer."""
        self.simulated += count
        self._unbuffered += count
        self._unbuffered_seconds += seconds

    def ordered(self) -> int:
        """Return how many observations have been ordered and not yet used."""
        return sum(buffer.objective.size for buffer in self.by_key.values())

    def arrived(self) -> int:
        """Return how many of those are in."""
        return sum(buffer.objective.arrived for buffer in self.by_key.values())

    def delivered(self) -> tuple[int, float]:
        """Return how many observations the ledger has had, and their seconds in the simulator."""
        columns = [buffer.objective for buffer in self.by_key.values()]
        count = self._unbuffered + sum(column.taken for column in columns)
        seconds = self._unbuffered_seconds + sum(column.taken_seconds for column in columns)
        return count, seconds


def _negate(task: Task, results: Observations) -> None:
    """This is the one place where minimising becomes maximising."""
    results.values[:: task.width] *= -1
    if results.sums is not None:
        results.sums[:, ::2] *= -1  # those of the first and the third powers


def _column_name(non_number: NonNumber) -> str:
    return _MARKS + as_name(non_number)
