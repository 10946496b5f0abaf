"""Keeps a few observations with a result, so that a later job can tell if its model differs."""

import math
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Requests
from ..core.observations import Observations
from ..core.streams import Key
from ..core.work import Kind, Task
from ..engines.dispatcher import Dispatcher, try_all
from ..engines.engine import Engine

#: So many are always stored with a result, and have all their outputs.
MAIN_CHECKS = 24
#: Beyond those there are up to this share of the run's observations, with the needed outputs.
LARGEST_SHARE = 0.05
# How many designs have one in memory. In a larger table only some of each reply's designs are
# looked at. The leading ones are seldom missed, since a run ends by sampling them.
MOST_DESIGNS = 256
DESIGNS_A_REPLY = 32


class SpotCheck(NamedTuple):
    """What a model gave for one observation or, if `size` is more, on average for several in a row.

    The value is the objective in the model's own sign, or None where that isn't known.
    """

    design: int
    number: int
    common: bool
    value: float | None
    outputs: dict[str, float]
    size: int = 1


class SpotCheckSample:
    """One observation of each design that was sampled lately, and the run's two most extreme.

    A change to a model may touch only some designs, or only its rare events.
    """

    def __init__(self) -> None:
        #: The design that was last sampled comes last.
        self._by_design: dict[int, SpotCheck] = {}
        self._lowest: SpotCheck | None = None
        self._highest: SpotCheck | None = None
        self._lowest_value = math.inf
        self._highest_value = -math.inf

    def notice(self, common: bool, requests: Requests, results: Observations) -> None:
        """Take note of a reply, which has a value for each observation that was requested."""
        failed = {(failure.design, failure.number) for failure in results.failures}

        def keep(design: int, number: int, place: int) -> None:
            value = results.values.item(place)
            # The value of one that has failed is a penalty, or comes from another stream.
            if (design, number) not in failed and not math.isnan(value):
                self._keep(SpotCheck(design, number, common, value, _outputs_at(results, place)))

        ends = np.cumsum(requests[:, 2])
        has_room = len(self._by_design) < MOST_DESIGNS
        stride = math.ceil(len(requests) / (MOST_DESIGNS if has_room else DESIGNS_A_REPLY))
        rows = zip(requests[::stride].tolist(), ends[::stride].tolist(), strict=True)
        for (design, first, count), end in rows:
            if design in self._by_design:
                self._by_design[design] = self._by_design.pop(design)
            elif count:
                keep(design, first, end - count)

        for place in (int(results.values.argmin()), int(results.values.argmax())):
            if not self._lowest_value <= results.values.item(place) <= self._highest_value:
                row = int(np.searchsorted(ends, place, "right"))
                design, first, count = requests[row].tolist()
                keep(design, first + count - (ends.item(row) - place), place)

    def inherit(self, checks: Iterable[SpotCheck]) -> None:
        """Take over the single observations of an earlier job."""
        for check in checks:
            if check.size == 1:
                self._keep(check)

    def _keep(self, check: SpotCheck) -> None:
        self._by_design.setdefault(check.design, check)
        if len(self._by_design) > MOST_DESIGNS:
            del self._by_design[next(iter(self._by_design))]
        if check.value is None:
            return
        if check.value < self._lowest_value:
            self._lowest, self._lowest_value = check, check.value
        if check.value > self._highest_value:
            self._highest, self._highest_value = check, check.value

    def choose(
        self, leaders: Sequence[int], observations: int, needed: Collection[str]
    ) -> list[SpotCheck]:
        """Return those to store, the most telling first. A slow model is given only the first."""
        of_leaders = [self._by_design[row] for row in leaders if row in self._by_design]
        latest_first = list(self._by_design.values())[::-1]
        spread = latest_first[:: max(1, 2 * len(latest_first) // MAIN_CHECKS)]
        candidates = [*of_leaders[:1], self._lowest, self._highest, *of_leaders[1:6]]
        distinct = {
            (check.design, check.number, check.common): check
            for check in (*candidates, *spread, *latest_first)
            if check is not None
        }
        checks = list(distinct.values())
        further = checks[MAIN_CHECKS : int(LARGEST_SHARE * observations)]
        return checks[:MAIN_CHECKS] + [_with_only(needed, check) for check in further]


def _with_only(needed: Collection[str], check: SpotCheck) -> SpotCheck:
    outputs = {name: value for name, value in check.outputs.items() if name in needed}
    return check._replace(outputs=outputs)


def _outputs_at(results: Observations, place: int) -> dict[str, float]:
    values = {name: column.item(place) for name, column in results.outputs.items()}
    return {name: value for name, value in values.items() if not math.isnan(value)}


def as_stored(checks: Iterable[SpotCheck]) -> dict[str, Any]:
    """Return the entry of a result's provenance that holds them."""
    return {"spot_checks": [check._asdict() for check in checks]}


def stored_in(provenance: dict[str, Any]) -> list[SpotCheck]:
    return [SpotCheck(**fields) for fields in provenance.get("spot_checks", ())]


def compute(engine: Engine, key: Key, checks: Sequence[SpotCheck]) -> list[SpotCheck | None]:
    """Return what the engine's model gives for each now, or None where it fails."""
    work = [
        (
            Task(Kind.OBSERVE, key._replace(common=check.common), spare=True),
            np.array([[check.design, check.number, check.size]]),
        )
        for check in checks
    ]
    replies = try_all(Dispatcher(engine).serve, work)
    return [_averaged(check, reply.results) for check, reply in zip(checks, replies, strict=True)]


def _averaged(check: SpotCheck, results: Observations | None) -> SpotCheck | None:
    if results is None or results.failures or results.dropped is not None:
        return None
    means = {name: float(column.mean()) for name, column in results.outputs.items()}
    outputs = {name: mean for name, mean in means.items() if not math.isnan(mean)}
    return check._replace(value=float(results.values.mean()), outputs=outputs)
