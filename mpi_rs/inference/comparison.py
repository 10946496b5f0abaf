"""Compares the winner with the baseline on fresh observations, which selection can't flatter."""

from typing import Any

import numpy as np

from ..core.arrays import design_at
from ..core.observations import Observations
from ..options.outputs import Limit
from ..results.run import Comparison, Lead
from ..selection.answer import judged_afresh, with_first
from ..selection.batches import Steps
from ..selection.follow_up import FreshObservations, statistics_of
from . import claims
from .feasibility import Feasibility
from .findings import selection_bias
from .snapshot import Snapshot, snapshot_of

ROUNDING = 1e-12  # of the means; a smaller gain is none


def compare(
    source: FreshObservations, baseline: int, count: int, goals: dict[str, str] | None
) -> Steps[Comparison]:
    """Return the comparison, and bring the run's conclusion into line with it.

    With `goals`, the ranking is a front. The baseline then meets the member whose least gain over
    the goals is the largest.
    """
    ledger = source.run.ledger
    conclusion, limits = ledger.state.conclusion, ledger.procedure.goal.limits
    assert (ranking := conclusion.ranking) is not None
    if goals and conclusion.rival is None:
        (pilot,) = yield from source.observe(np.array([baseline]), max(2, count // 4), first=count)
        conclusion.rival = _rival(snapshot_of(source.run), pilot, ranking.tolist(), goals)
    rival = int(ranking[0]) if conclusion.rival is None else conclusion.rival
    both = np.array([*dict.fromkeys([baseline, rival])])
    parts = yield from source.observe(both, count)
    snapshot, old, new = snapshot_of(source.run), parts[0], parts[-1]
    snapshot.note_fresh(both, parts)
    judge = _Judge(snapshot, limits, baseline, old, goals or {})
    if not goals:
        ranking = judged_afresh(snapshot, ranking, limits, new)
    winners: Observations | None = new
    if goals or ranking[0] == rival:
        result = judge.against_fresh(rival, new, ledger.key.common)
    else:  # the budget is spent, so the new winner has only the observations of the selection
        result = judge.against_earlier(int(ranking[0]))
        winners = old if ranking[0] == baseline else None
    if result.verdict == "keep" and not goals and judge.may_be_selected:
        ranking, winners = with_first(baseline, ranking), old
    conclusion.ranking = ranking
    conclusion.fresh = statistics_of([winners]).arrays() if winners else None
    return result


class _Judge:
    """Holds the baseline's fresh observations, and sets a design against them."""

    def __init__(
        self,
        snapshot: Snapshot,
        limits: tuple[Limit, ...],
        baseline: int,
        fresh: Observations,
        goals: dict[str, str],
    ) -> None:
        self._snapshot, self._limits, self._goals = snapshot, limits, goals
        self._baseline, self._old = baseline, fresh
        self._feasible = self._judged(baseline, fresh)

    @property
    def may_be_selected(self) -> bool:
        """Whether the baseline is one of the run's own designs, and has been in the running."""
        snapshot, problem = self._snapshot, self._snapshot.statistics.problem
        row = {name: column[[self._baseline]] for name, column in problem.designs().items()}
        inside = not problem.drawer or problem.drawer.contains(row)[0]
        return bool(inside and np.isfinite(snapshot.estimates.mean[self._baseline]))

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
        outputs: dict[str, dict[str, Any]],
        feasible: str | None,
    ) -> Comparison:
        old, is_itself = self._old, rival == self._baseline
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
        old_may_do = self._feasible == "yes" or (
            self._feasible != "no" and self._seems_within(result.outputs)
        )
        new_may_do = feasible == "yes" or (feasible != "no" and self._seems_within(outputs))
        least, ends = ROUNDING * abs(result.mean or 0), [gain.ends for gain in gains]
        if is_itself or feasible == "no" or all(end and end[1] < -least for end in ends):
            result.verdict = "keep" if old_may_do else "unclear"
        elif all(end and end[0] > least for end in ends):
            result.verdict = "better" if new_may_do else "unclear"
        if self._feasible == "no" and new_may_do and not is_itself:
            result.verdict = "better"
        return result

    def _seems_within(self, outputs: dict[str, dict[str, Any]]) -> bool:
        means = (outputs.get(limit.output, {}).get("mean", np.nan) for limit in self._limits)
        pairs = zip(self._limits, means, strict=True)
        return all(limit.sign * (mean - limit.bound) <= 0 for limit, mean in pairs)


def _rival(snapshot: Snapshot, pilot: Observations, front: list[int], goals: dict[str, str]) -> int:
    gains = []
    for name, way in goals.items():
        means = snapshot.shape(name).mean[front]
        own = np.nan_to_num(snapshot.fresh_mean(pilot, name).sample.mean)
        lead = (means - own) * (1 if way == "max" else -1)
        gains.append(lead / (np.ptp(means) or np.abs(lead).max() or 1))
    return front[int(np.min(gains, axis=0).argmax())]
