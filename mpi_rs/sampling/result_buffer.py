"""Holds observations from when they are ordered until the procedure uses them."""

from typing import Any

from .._native.buffer import ColumnBuffer
from ..core.arrays import Floats, Mask, Requests
from ..core.observations import FailedTries, Observations


class ResultBuffer:
    """The results of one random stream, which arrive in any order and may never be asked for."""

    def __init__(self, most_outputs: int) -> None:
        #: The objective's column, which also says which observations are ordered or have arrived.
        self.objective = ColumnBuffer()
        self.outputs: dict[str, ColumnBuffer] = {}
        #: By design, and then by observation number.
        self.failures: dict[int, dict[int, FailedTries]] = {}
        self._most_outputs = most_outputs

    @property
    def has_details(self) -> bool:
        """Whether it may hold more of an observation than the objective's column does."""
        return bool(self.outputs or self.failures)

    def put(self, requests: Requests, results: Observations, seconds: float) -> None:
        self.objective.put(requests, results.values, results.dropped, seconds)
        if results.outputs or results.failures:
            self.put_details(requests, results)

    def take(self, requests: Requests) -> Observations:
        """Remove and return observations that have all arrived."""
        return self.with_details(requests, *self.objective.read(requests, True))

    def put_details(self, requests: Requests, results: Observations) -> None:
        """Store only the named outputs and the failed tries."""
        for name, values in results.outputs.items():
            if name not in self.outputs and len(self.outputs) < self._most_outputs:
                self.outputs[name] = ColumnBuffer()
            if name in self.outputs:
                self.outputs[name].put(requests, values)
        self.put_failures(results.failures)

    def put_failures(self, failures: Any) -> None:
        for failure in failures:
            self.failures.setdefault(failure.design, {})[failure.number] = failure

    def with_details(
        self, requests: Requests, values: Floats, dropped: Mask | None
    ) -> Observations:
        """Remove these observations' named outputs and failed tries, and return whole rows."""
        outputs = {name: column.read(requests, True)[0] for name, column in self.outputs.items()}
        failures = []
        for design, first, count in requests.tolist() if self.failures else ():
            if held := self.failures.get(design):
                failures += [held.pop(n) for n in sorted(held) if first <= n < first + count]
                if not held:
                    del self.failures[design]
        return Observations(values, outputs, dropped, failures)
