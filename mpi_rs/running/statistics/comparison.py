"""Compares the winner with the baseline on fresh observations, which selection can't flatter."""

from typing import Any

import numpy as np

from ..._native.estimates import Estimates
from ...core.arrays import Floats, design_at
from ...core.distributions import mean_interval, welch_interval
from ...core.observations import Observations
from ...options.constraints import Limit
from ...results.run import Comparison, Interval
from ...sampling.session import Session

ROUNDING = 1e-12  # of the means; a smaller gain is none


def compare(
    session: Session, baseline: int, ranking: list[int], count: int, goals: dict[str, str] | None
) -> tuple[Comparison, Estimates]:
    """Return the comparison, and the statistics of the winner's fresh observations.

    With `goals`, the ranking is a front. The baseline then meets the member whose least gain over
    the goals is the largest.
    """
    memory, sign, limits = session.memory, session.source.sign, session.procedure.limits
    if goals and "rival" not in memory:
        pilot = session.fresh(np.array([baseline]), max(2, count // 4), first=count)[0]
        memory["rival"] = _rival(session, pilot, ranking, goals)
    rival = memory.get("rival", ranking[0])
    parts = session.fresh(np.array([*dict.fromkeys([baseline, rival])]), count)
    old, new, paired = parts[0], parts[-1], session.key.common

    def gain_in(name: str, way: str) -> tuple[float | None, Interval | None]:
        before, after = (one.outputs.get(name, one.values * np.nan) for one in (old, new))
        return _gain(*((after, before) if way == "max" else (before, after)), paired)

    gains = [_gain(new.values, old.values, paired or rival == baseline)]
    gains += [gain_in(*pair) for pair in list((goals or {}).items())[1:]]
    mean, interval = _estimate(sign * old.values + 0.0)
    result = Comparison(
        design=design_at(session.designs, baseline),
        index=baseline,
        mean=mean,
        interval=interval,
        count=len(old.values),
        outputs=_outputs(old),
        gain=gains[0][0],
        gain_interval=gains[0][1],
        verdict="unclear",
        feasible=_feasible(old, limits),
        rival=rival,
        rival_outputs=_outputs(new),
    )
    if rival == baseline:
        result.verdict = "unclear" if result.feasible == "no" else "keep"
    else:
        result.verdict = _verdict(
            old, new, [one for _, one in gains], ROUNDING * abs(mean or 0), limits
        )
    fresh = Estimates(1)
    fresh.add(np.zeros(1, np.int64), np.array([len(new.values)]), new.values, new.dropped)
    return result, fresh


def _verdict(
    old: Observations,
    new: Observations,
    gains: list[Interval | None],
    least: float,
    limits: tuple[Limit, ...],
) -> str:
    """Judge the winner against the baseline. A design that breaks a limit is no choice."""
    old_breaks, new_breaks = (_feasible(one, limits) == "no" for one in (old, new))
    if old_breaks:
        return "better" if not new_breaks and _seems_within(new, limits) else "unclear"
    if new_breaks or all(one and one[1] < -least for one in gains):
        return "keep" if _seems_within(old, limits) else "unclear"
    return "better" if all(one and one[0] > least for one in gains) else "unclear"


def _rival(session: Session, pilot: Observations, front: list[int], goals: dict[str, str]) -> int:
    gains = []
    for name, way in goals.items():
        means, own = (
            session.statistics.outputs[name].mean[front],
            pilot.outputs.get(name, np.empty(0)),
        )
        lead = (means - (_estimate(own)[0] or 0)) * (1 if way == "max" else -1)
        gains.append(lead / (np.ptp(means) or np.abs(lead).max() or 1))
    return front[int(np.min(gains, axis=0).argmax())]


def _estimate(values: Floats) -> tuple[float | None, Interval | None]:
    if not len(known := values[~np.isnan(values)]):
        return None, None
    mean = float(known.mean())
    return mean, mean_interval(mean, float(known.var(ddof=len(known) > 1)), len(known))


def _outputs(observations: Observations) -> dict[str, dict[str, Any]]:
    estimates = {name: _estimate(values) for name, values in observations.outputs.items()}
    return {
        name: {"mean": mean, "interval": interval}
        for name, (mean, interval) in estimates.items()
        if mean is not None
    }


def _gain(these: Floats, those: Floats, paired: bool) -> tuple[float | None, Interval | None]:
    """Return the mean of `these` less that of `those`, and its interval."""
    if paired:
        both = min(len(these), len(those))
        return _estimate(these[:both] - those[:both])
    parts = [one[~np.isnan(one)] for one in (these, those)]
    if (counts := np.array([*map(len, parts)])).min() < 2:
        return None, None
    gain = float(parts[0].mean() - parts[1].mean())
    return gain, welch_interval(gain, np.array([one.var(ddof=1) for one in parts]), counts)


def _seems_within(observations: Observations, limits: tuple[Limit, ...]) -> bool:
    means = (
        (one, _estimate(observations.outputs.get(one.output, np.empty(0)))[0]) for one in limits
    )
    return all(mean is not None and one.sign * (mean - one.bound) <= 0 for one, mean in means)


def _feasible(observations: Observations, limits: tuple[Limit, ...]) -> str | None:
    """Judge a design by the limits, if there are any. One that drops out counts as breaking one."""
    if observations.dropped_mask().any():
        return "no"
    return feasibility_of(_outputs(observations), limits) if limits else None


def feasibility_of(outputs: dict[str, dict[str, Any]], limits: tuple[Limit, ...]) -> str:
    """Return "yes", "no" or "unsure", by the intervals of fresh observations' outputs."""
    intervals = (outputs.get(one.output, {}).get("interval") or (-np.inf, np.inf) for one in limits)
    excesses = [
        one.sign * (np.array(ends) - one.bound) for one, ends in zip(limits, intervals, strict=True)
    ]
    if any(one.min() > 0 for one in excesses):
        return "no"
    return "yes" if all(one.max() <= 0 for one in excesses) else "unsure"
