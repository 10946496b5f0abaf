"""Compares the winner with the baseline on fresh observations, which selection can't flatter."""

from typing import Any

import numpy as np

from ..._native.estimates import Estimates
from ...core.arrays import Floats, design_at
from ...core.observations import Observations
from ...options.constraints import Limit
from ...results.run import Comparison, Interval
from ...sampling.ledger import Ledger
from . import claims
from .fresh import FreshObservations

ROUNDING = 1e-12  # of the means; a smaller gain is none


def compare(
    source: FreshObservations,
    baseline: int,
    ranking: list[int],
    count: int,
    goals: dict[str, str] | None,
) -> tuple[Comparison, Estimates]:
    """Return the comparison, and the statistics of the winner's fresh observations.

    With `goals`, the ranking is a front. The baseline then meets the member whose least gain over
    the goals is the largest.
    """
    ledger = source.run.ledger
    conclusion, sign, limits = (
        ledger.state.conclusion,
        ledger.source.sign,
        ledger.procedure.goal.limits,
    )
    if goals and conclusion.rival is None:
        pilot = source.observe(np.array([baseline]), max(2, count // 4), first=count)[0]
        conclusion.rival = _rival(ledger, pilot, ranking, goals)
    rival = ranking[0] if conclusion.rival is None else conclusion.rival
    parts = source.observe(np.array([*dict.fromkeys([baseline, rival])]), count)
    old, new, paired = parts[0], parts[-1], ledger.key.common
    conclusion.rival_feasible = _feasible(ledger, new)

    def gain_in(name: str, way: str) -> tuple[float | None, Interval | None]:
        before, after = (sample.outputs.get(name, sample.values * np.nan) for sample in (old, new))
        return _gain(*((after, before) if way == "max" else (before, after)), paired)

    gains = [_gain(new.values, old.values, paired or rival == baseline)]
    gains += [gain_in(*pair) for pair in list((goals or {}).items())[1:]]
    mean, interval = claims.of_values(sign * old.values + 0.0)
    result = Comparison(
        design=design_at(ledger.statistics.problem.designs(), baseline),
        index=baseline,
        mean=mean,
        interval=interval,
        count=len(old.values),
        outputs=_outputs(old),
        gain=gains[0][0],
        gain_interval=gains[0][1],
        verdict="unclear",
        feasible=_feasible(ledger, old),
        rival=rival,
        rival_outputs=_outputs(new),
    )
    if rival == baseline:
        result.verdict = "unclear" if result.feasible == "no" else "keep"
    else:
        breaks = result.feasible == "no", conclusion.rival_feasible == "no"
        intervals, least = [interval for _, interval in gains], ROUNDING * abs(mean or 0)
        result.verdict = _verdict(old, new, breaks, intervals, least, limits)
    fresh = Estimates(1)
    fresh.add(np.zeros(1, np.int64), np.array([len(new.values)]), new.values, new.dropped)
    return result, fresh


def _verdict(
    old: Observations,
    new: Observations,
    breaks: tuple[bool, bool],
    gains: list[Interval | None],
    least: float,
    limits: tuple[Limit, ...],
) -> str:
    """Judge the winner against the baseline. A design that breaks a limit is no choice."""
    old_breaks, new_breaks = breaks
    if old_breaks:
        return "better" if not new_breaks and _seems_within(new, limits) else "unclear"
    if new_breaks or all(interval and interval[1] < -least for interval in gains):
        return "keep" if _seems_within(old, limits) else "unclear"
    return "better" if all(interval and interval[0] > least for interval in gains) else "unclear"


def _rival(ledger: Ledger, pilot: Observations, front: list[int], goals: dict[str, str]) -> int:
    gains = []
    for name, way in goals.items():
        means, own = (
            ledger.statistics.outputs[name].mean[front],
            pilot.outputs.get(name, np.empty(0)),
        )
        lead = (means - (claims.of_values(own)[0] or 0)) * (1 if way == "max" else -1)
        gains.append(lead / (np.ptp(means) or np.abs(lead).max() or 1))
    return front[int(np.min(gains, axis=0).argmax())]


def _outputs(observations: Observations) -> dict[str, dict[str, Any]]:
    estimates = {name: claims.of_values(values) for name, values in observations.outputs.items()}
    return {
        name: {"mean": mean, "interval": interval}
        for name, (mean, interval) in estimates.items()
        if mean is not None
    }


def _gain(these: Floats, those: Floats, paired: bool) -> tuple[float | None, Interval | None]:
    """Return the mean of `these` less that of `those`, and its interval."""
    if paired:
        both = min(len(these), len(those))
        return claims.of_values(these[:both] - those[:both])
    parts = [sample[~np.isnan(sample)] for sample in (these, those)]
    if (counts := np.array([*map(len, parts)])).min() < 2:
        return None, None
    gain = float(parts[0].mean() - parts[1].mean())
    return gain, claims.of_difference(
        gain, np.array([sample.var(ddof=1) for sample in parts]), counts
    )


def _seems_within(observations: Observations, limits: tuple[Limit, ...]) -> bool:
    means = (
        (limit, claims.of_values(observations.outputs.get(limit.output, np.empty(0)))[0])
        for limit in limits
    )
    return all(mean is not None and limit.sign * (mean - limit.bound) <= 0 for limit, mean in means)


def _feasible(ledger: Ledger, observations: Observations) -> str | None:
    """Judge a design by the limits, if there are any. One that drops out counts as breaking one."""
    if observations.dropped_mask().any():
        return "no"
    excesses, counts = [], []
    for limit in ledger.procedure.goal.limits:
        values = observations.outputs.get(limit.output, np.empty(0))
        values = values[~np.isnan(values)]
        # They are judged as one more design of the run, whose others show the kind of output.
        of_run = ledger.statistics.outputs.get(limit.output) or Estimates(0)
        output, row = Estimates.from_arrays(of_run.arrays()), len(of_run.count)
        output.grow(row + 1)
        output.add(np.array([row]), np.array([len(values)]), values)
        excesses.append(claims.standard_excess(limit, output)[row])
        counts.append(len(values))
    if not excesses:
        return None
    # Either verdict gets half of the chance of error, as the ends of an interval do.
    thresholds = claims.thresholds(min(counts), max(2, len(counts)), chances=2)
    return claims.verdict(np.array(excesses), *thresholds)
