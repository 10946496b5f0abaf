"""Keeps the notes of observations until they are used, and then adds them up.

So other outputs and failures are counted for just the observations behind the estimates, whatever
was computed ahead.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from .._native.estimates import Estimates
from .._native.stock import Stock
from ..core.arrays import Floats, Integers, Requests, expand
from ..core.observations import FailedTries, Notes
from ..core.streams import Key, Stream
from .failures import FailureLog

MOST_OUTPUTS, MOST_OUTPUT_CELLS = 100, 20_000_000


class Journal:
    def __init__(self, k: int) -> None:
        self._k, self._most = k, max(8, min(MOST_OUTPUTS, MOST_OUTPUT_CELLS // k))
        self.outputs: dict[str, Estimates] = {}
        self.failures = FailureLog()
        #: Given each used observation's design, number and outputs, if they are to be kept.
        self.keep: Callable[[Integers, Integers, dict[str, Floats]], None] | None = None
        #: For each design, the observations in its estimate that --on-failure has replaced.
        self.penalties: Counter[int] = Counter()
        self._gone: set[int] = set()  # designs that have dropped out
        self._stocks: dict[Key, dict[str, Stock]] = {}
        self._waiting: dict[Key, dict[int, dict[int, FailedTries]]] = {}

    @property
    def has_notes(self) -> bool:
        return bool(self._stocks or (self._waiting and any(self._waiting.values())))

    def hold(self, key: Key, requests: Requests, notes: Notes) -> None:
        for name, values in notes.outputs.items():
            stocks = self._stocks.setdefault(key, {})
            if name not in stocks and len(stocks) < self._most:
                stocks[name] = Stock(self._k)
            if name in stocks:  # NaN is a stock's empty slot
                stocks[name].put(requests, np.where(np.isnan(values), _MISSING, values), 0)
        for failure in notes.failures:
            self._waiting.setdefault(key, {}).setdefault(failure.design, {})[failure.number] = (
                failure
            )

    def release(self, key: Key, requests: Requests) -> Notes | None:
        """The held notes of these requests."""
        outputs, failures = {}, []
        for name, stock in self._stocks.get(key, {}).items():
            values = stock.peek(requests, True)
            outputs[name] = np.where(values == _MISSING, np.nan, values)
        if waiting := self._waiting.get(key):
            for design, first, count in requests.tolist():
                if held := waiting.get(design):
                    failures += [held.pop(n) for n in sorted(held) if first <= n < first + count]
                    if not held:
                        del waiting[design]
        return Notes(outputs, failures) if outputs or failures else None

    def enter(
        self, key: Key, requests: Requests, notes: Notes | None, estimated: bool = True
    ) -> None:
        """Observations have been used. Those that only rank aren't `estimated`."""
        if notes is None:
            self.failures.watch(
                [], not self._gone or not self._gone.issuperset(requests[:, 0].tolist())
            )
            return
        designs, numbers = expand(requests)
        counted, failed = np.ones(len(designs), bool), []
        if self._gone:
            counted = ~np.isin(
                designs, [one for one in set(requests[:, 0].tolist()) if one in self._gone]
            )
        for failure in notes.failures:
            if failure.design not in self._gone:
                self.failures.add(failure)
                failed.append(failure)
                if (
                    failure.outcome == "replaced"
                    and estimated
                    and key.stream == Stream.OBSERVATIONS
                ):
                    self.penalties[failure.design] += 1
                if failure.outcome in ("dropped", "infeasible"):
                    self._gone.add(failure.design)
                    counted &= (designs != failure.design) | (numbers < failure.number)
        self.failures.watch(
            failed, counted.sum() > sum(one.outcome == "replaced" for one in failed)
        )
        if key.stream != Stream.OBSERVATIONS:
            return
        if self.keep:
            self.keep(
                designs[counted],
                numbers[counted],
                {name: one[counted] for name, one in notes.outputs.items()},
            )
        for name, values in notes.outputs.items() if estimated else ():
            known = counted & ~np.isnan(values)
            if name not in self.outputs and name and len(self.outputs) < self._most and known.any():
                self.outputs[name] = Estimates(self._k)
            if name in self.outputs:
                self.outputs[name].add(
                    designs[known], np.ones(known.sum(), np.int64), values[known]
                )

    def penalty_counts(self) -> Integers:
        counts = np.zeros(self._k, np.int64)
        counts[list(self.penalties)] = list(self.penalties.values())
        return counts

    def forget(self, designs: Integers) -> None:
        """They dropped out in an earlier run."""
        self._gone.update(designs.tolist())

    def state(self) -> dict[str, Any]:
        """Names are the user's, so they are values here and never keys."""
        held = [
            (key, name, stock)
            for key, stocks in self._stocks.items()
            for name, stock in stocks.items()
        ]
        return {
            "names": list(self.outputs),
            "outputs": {str(i): one.arrays() for i, one in enumerate(self.outputs.values())},
            "held_names": [[list(key), name] for key, name, _ in held],
            "held": {str(i): stock.contents() for i, (_, _, stock) in enumerate(held)},
            "waiting": [
                [list(key), list(one)]
                for key, by_design in self._waiting.items()
                for held in by_design.values()
                for one in held.values()
            ],
            "failures": self.failures.state(),
            "gone": sorted(self._gone),
            "penalties": np.array([*self.penalties.items()], np.int64).reshape(-1, 2),
        }

    def restore(self, state: dict[str, Any], with_held: bool) -> None:
        self.outputs = dict(
            zip(state["names"], map(Estimates.from_arrays, state["outputs"].values()), strict=True)
        )
        self.failures.restore(state["failures"])
        self._gone = set(state["gone"])
        if "penalties" in state:
            self.penalties = Counter(dict(state["penalties"].tolist()))
        for (key, name), contents in zip(state["held_names"], state["held"].values(), strict=True):
            self._stocks.setdefault(Key(*key), {})[name] = stock = Stock(self._k)
            stock.restock(contents)
        for key, failure in state["waiting"] if with_held else ():
            self.hold(Key(*key), np.empty((0, 3), np.int64), Notes({}, [FailedTries(*failure)]))


_MISSING = 1e299
