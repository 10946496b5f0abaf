"""Compares the winner with the baseline on fresh observations, which selection can't flatter."""

from typing import Any

import numpy as np

from ..core.arrays import design_at
from ..core.work import Observations
from ..options.outputs import Limit
from ..results.run import Comparison, Lead
from . import claims
from .feasibility import Feasibility
from .findings import selection_bias
from .snapshot import Snapshot

ROUNDING = 1e-12  # of the means; a smaller gain is none

#: Each output's mean and interval, as a result holds them.
Outputs = dict[str, dict[str, Any]]


class BaselineJudge:
    """Holds the baseline's fresh observations, and sets a design against them.

    `goals` are those of a trade-off, all of which a design must gain in to be better.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        limits: tuple[Limit, ...],
        baseline: int,
        fresh: Observations,
        goals: dict[str, str],
    ) -> None:
        self._snapshot = snapshot
        self._limits = limits
        self._goals = goals
        self._baseline = baseline
        self._old = fresh
        self._feasible = self._judged(baseline, fresh)

    def _judged(self, design: int, fresh: Observations) -> str | None:
        """Judge a design by the limits, if any. One that drops out counts as breaking one."""
        if fresh.dropped_mask().any():
            return "no"
        if not self._limits:
            return None
        return Feasibility(self._snapshot, self._limits).verdict_with_fresh(design, fresh)

    def against_fresh(self, rival: int, new: Observations, paired: bool) -> Comparison:
        snapshot = self._snapshot
        others = [(name, 1 if way == "max" else -1) for name, way in self._goals.items()][1:]
        gains = [
            snapshot.fresh_gain(new, self._old, name, paired, sign)
            for name, sign in [(None, snapshot.sign), *others]
        ]
        return self._result(rival, gains, snapshot.fresh_outputs(new), self._judged(rival, new))

    def against_earlier(self, rival: int) -> Comparison:
        """The rival surely meets the limits. Its gain allows for its having been picked."""
        snapshot = self._snapshot
        old = snapshot.fresh_mean(self._old, None)
        gain = claims.difference(snapshot.mean(rival), old, snapshot.sign)
        if gain.interval:
            bias = selection_bias(snapshot, rival, self._limits)[0]
            gain.interval = gain.interval[0] - bias, gain.interval[1]
        names = (
            name for name, output in snapshot.statistics.outputs.items() if output.count[rival]
        )
        outputs = {name: snapshot.mean(rival, name).as_dict() for name in names}
        return self._result(rival, [gain], outputs, "yes")

    def _result(
        self,
        rival: int,
        gains: list[Lead],
        outputs: Outputs,
        feasible: str | None,
    ) -> Comparison:
        old = self._old
        is_itself = rival == self._baseline
        own = self._snapshot.fresh_mean(old, None)
        gain = Lead(0.0, (0.0, 0.0), 0) if is_itself and own.sample.count else gains[0]
        result = Comparison(
            design=design_at(self._snapshot.statistics.problem.designs(), self._baseline),
            index=self._baseline,
            mean=own.sample.mean if own.sample.count else None,
            interval=own.interval(),
            count=len(old.values),
            outputs=self._snapshot.fresh_outputs(old),
            gain=None if np.isnan(gain.mean) else gain.mean,
            gain_interval=gain.interval,
            verdict="unclear",
            feasible=self._feasible,
            rival=rival,
            rival_outputs=outputs,
        )
        old_may_do = self._may_do(self._feasible, result.outputs)
        new_may_do = self._may_do(feasible, outputs)
        least = ROUNDING * abs(result.mean or 0)
        intervals = [gain.ends for gain in gains]
        surely_loses = all(ends and ends[1] < -least for ends in intervals)
        surely_gains = all(ends and ends[0] > least for ends in intervals)
        if self._feasible == "no" and new_may_do and not is_itself:
            result.verdict = "better"
        elif is_itself or feasible == "no" or surely_loses:
            result.verdict = "keep" if old_may_do else "unclear"
        elif surely_gains and new_may_do:
            result.verdict = "better"
        return result

    def _may_do(self, feasible: str | None, outputs: Outputs) -> bool:
        """Say whether a design meets the limits: surely, or at least by its means."""
        if feasible in ("yes", "no"):
            return feasible == "yes"
        for limit in self._limits:
            mean = outputs.get(limit.output, {}).get("mean", np.nan)
            if not limit.sign * (mean - limit.bound) <= 0:
                return False
        return True


def rival_in_front(
    snapshot: Snapshot, pilot: Observations, front: list[int], goals: dict[str, str]
) -> int:
    """Return the member whose least gain over the baseline's `pilot` is the largest."""
    gains = []
    for name, way in goals.items():
        means = snapshot.shape(name).mean[front]
        own = np.nan_to_num(snapshot.fresh_mean(pilot, name).sample.mean)
        lead = means - own if way == "max" else own - means
        scale = np.ptp(means) or np.abs(lead).max() or 1
        gains.append(lead / scale)
    return front[int(np.min(gains, axis=0).argmax())]
