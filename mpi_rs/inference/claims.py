"""Every interval and verdict that a result states. docs/claims.md has the equations."""

import math
from typing import NamedTuple

import numpy as np

from .._native.order_statistics import OrderStatistics
from ..core.arrays import Floats
from ..core.distributions import t_multiplier
from ..options.outputs import Limit
from ..results.run import Interval, Lead
from . import percentiles
from .shape import ROUNDING, UNDERSTATEMENT, Jump, Sample, Shape, own_skewness

LEVEL = 0.05  # the chance that a claim is false
SIDES = (-1, 1)  # below an estimate, and above it
#: Skewness stretches a margin at most as far as this exponent of equation 1 does.
MOST_GROWTH = 2.0
#: Fewer equal values of a noisy output, such as two days without a wait, say nothing of its noise.
FEWEST_EQUAL = 6
FEWEST_PAIRS = 3  # below which two designs are compared by their separate means
FEWEST_TO_CANCEL = 20  # equal differences that show two designs to share all their noise


class Mean(NamedTuple):
    """A sample of one output, with what the whole run shows of that output's shape."""

    sample: Sample
    shape: Shape
    #: If it stands for a percentile: the observations around that, and their row there.
    ranks: tuple[OrderStatistics, int] | None = None

    def margin(self, side: float, tail: float = LEVEL / 2, wary: bool = False) -> float:
        """Return how far the true mean may lie to one side. It is further with the chance `tail`.

        The margin is infinite where the data can't back one. If `wary`, it allows for any
        skewness that they don't rule out.
        """
        sample, shape, ranks = self
        if not sample.count or not math.isfinite(sample.mean):
            return math.inf
        if shape.is_exact:
            return 0.0
        if ranks:
            return max(
                0, side * (percentiles.bound(*ranks, sample.count, side, tail) - sample.mean)
            )
        if shape.is_binary:
            return _binary_margin(sample, side, tail)
        if sample.count < (2 if sample.varies or not shape.varies else FEWEST_EQUAL):
            return math.inf
        skewness = max(side * shape.skewness_for(sample), shape.possible_skewness(side) * wary)
        jump = shape.jump_for(sample, side)
        if side < 0 and sample.varies and shape.is_never_negative:
            jump = jump._replace(size=min(jump.size, sample.mean))
        return _margin(sample, skewness, jump, tail)

    def interval(self) -> Interval | None:
        """Return the 95% interval. An output without noise has none."""
        mean, margins = self.sample.mean, [*map(self.margin, SIDES)]
        if self.ranks and not any(margins) and not self.shape.is_exact:  # of whole numbers, say
            return mean, mean
        ends = _interval(mean, *margins)
        return (0.0, ends[1]) if ends and ends[0] < 0 and self.shape.is_never_negative else ends

    def as_dict(self) -> dict[str, object]:
        return {"mean": self.sample.mean, "interval": self.interval()}

    def excess(self, limit: Limit) -> float:
        """Return the amount by which the sample mean is over a limit."""
        return limit.sign * (self.sample.mean - limit.bound)


def _t(freedom: int, tail: float) -> float:
    return t_multiplier(max(1, freedom), 1 - 2 * tail)


def _margin(sample: Sample, skewness: float, jump: Jump, tail: float) -> float:
    """Return a t interval's margin, stretched by equations 1 and 2 if that side has a long tail."""
    t, root = _t(sample.count - 1, tail), math.sqrt(sample.count)
    plain = t * math.sqrt(sample.variance) / root * sample.varies
    growth = min(t * min(skewness, UNDERSTATEMENT * root) / (2 * root), MOST_GROWTH)
    skewed = plain * math.expm1(growth) / growth if growth > 0 else plain
    unseen = jump.size * min(t * t / sample.count, jump.chance)
    return max(skewed, unseen / 2 + math.hypot(plain, unseen / 2))


def _binary_margin(sample: Sample, side: float, tail: float) -> float:
    """Return the margin of Clopper and Pearson (1934), which is exact."""
    from scipy.special import betaincinv  # which most runs needn't load

    share = sample.mean if side > 0 else 1 - sample.mean
    hits = round(share * sample.count)
    if hits == sample.count:
        return 0.0
    return float(betaincinv(hits + 1, sample.count - hits, 1 - tail)) - share


def _interval(mean: float, below: float, above: float) -> Interval | None:
    return (mean - below, mean + above) if 0 < below + above < math.inf else None


def _lead(mean: float, margins: list[float], pairs: int) -> Lead:
    return Lead(mean, _interval(mean, *margins), pairs, exact=not any(margins))


def difference(first: Mean, second: Mean, sign: float = 1) -> Lead:
    """Return the first of two independent means less the second, times the sign.

    The interval is Welch's. What either mean's own margin has beyond its t interval is added, in
    the way of Newcombe (1998).
    """
    first, second = (first, second) if sign > 0 else (second, first)
    mean, samples = first.sample.mean - second.sample.mean, (first.sample, second.sample)
    own = [(first.margin(side), second.margin(-side)) for side in SIDES]
    if first.ranks and not np.sum(own) and not first.shape.is_exact:
        return Lead(mean, (mean, mean), 0)
    if first.shape.is_binary or first.ranks or not 0 < np.sum(own) < math.inf:
        return _lead(mean, [math.hypot(*pair) for pair in own], 0)
    squares = np.array([sample.variance / sample.count * sample.varies for sample in samples])
    freedoms, welch = np.array([sample.count - 1 for sample in samples]), 0.0
    if total := squares.sum():
        freedom = 1 / ((squares / total) ** 2 / freedoms).sum()
        welch = _t(int(freedom), LEVEL / 2) ** 2 * total
    plain = squares @ [_t(freedom, LEVEL / 2) ** 2 for freedom in freedoms.tolist()]
    beyond = (max(0, math.hypot(*pair) ** 2 - plain) for pair in own)
    return _lead(mean, [math.sqrt(welch + more) for more in beyond], 0)


def paired_difference(first: Floats, second: Floats, shape: Shape, sign: float = 1) -> Lead:
    """Do the same for observations that share their random numbers, of which any may be missing."""
    first, second = (values[: min(len(first), len(second))] for values in (first, second))
    sample, both = Sample.of(sign * (first - second)), (Sample.of(first), Sample.of(second))
    if shape.is_exact and sample.count:
        return _lead(sample.mean, [0, 0], sample.count)
    # Which way the differences lean isn't known, so the output's own shape counts on both sides.
    skewness = max(abs(shape.skewness_for(own)) for own in both) * (not shape.is_binary)
    if sample.count < 2:
        return _lead(sample.mean, [math.inf] * 2, sample.count)
    jump = Jump(1) if shape.is_binary else max(shape.jump_for(x, s) for x in both for s in SIDES)
    deviation = max(own.variance for own in both) ** 0.5
    rounding = 10 * ROUNDING * max(deviation, *(abs(own.mean) for own in both))
    departures = np.abs(
        (differences := (first - second)[~np.isnan(first - second)]) - np.median(differences)
    )
    if len(departures := departures[departures > rounding]):
        if 2 * len(departures) < sample.count:  # the designs seldom part, as in a rare event
            jump = max(jump, Jump(float(np.median(departures))))
    else:
        # Noise that is simply added cancels. But two designs that agree so far, or whose values
        # come in steps, may part on a day that hasn't been seen.
        steps = len(np.unique(first)) < len(first)
        if steps or abs(sample.mean) <= rounding or sample.count < FEWEST_TO_CANCEL:
            jump = max(jump, Jump(deviation))
        sample = sample._replace(variance=0.0)
    leans = (max(skewness, side * own_skewness(sample)) for side in SIDES)
    margins = [_margin(sample, lean, jump, LEVEL / 2) for lean in leans]
    if not any(margins):  # the outputs have noise, so programs expect an interval
        return Lead(sample.mean, (sample.mean, sample.mean), sample.count, exact=True)
    return _lead(sample.mean, margins, sample.count)


def verdict(means: list[tuple[Limit, Mean]], chances: int = 1) -> str:
    """Say whether a design meets all its limits: yes, no or unsure.

    `chances` is how often luck could have produced a yes.
    """
    if all(shortfall(limit, mean, LEVEL / chances) <= 1 for limit, mean in means) and all(
        mean.excess(limit) <= 0 for limit, mean in means
    ):
        return "yes"
    tail = LEVEL / max(2, len(means))
    over = (mean.excess(limit) > 0 and shortfall(limit, mean, tail) < 1 for limit, mean in means)
    return "no" if any(over) else "unsure"


def shortfall(limit: Limit, mean: Mean, tail: float) -> float:
    """Return a mean's margin toward a limit, over its distance from it. Under 1, that is sure."""
    excess = mean.excess(limit)
    margin = mean.margin(limit.sign if excess <= 0 else -limit.sign, tail, wary=True)
    if not margin and (mean.shape.is_exact or mean.ranks):
        return 0.0
    return margin / abs(excess) if abs(excess) > 0 else math.inf
