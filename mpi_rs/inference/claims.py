"""Every interval and verdict that a result states. docs/claims.md has the equations."""

import math
from typing import NamedTuple

import numpy as np

from .._native.order_statistics import OrderStatistics
from ..core.arrays import Floats
from ..core.student import t_quantile
from ..noise import thresholds
from ..noise.jumps import Jump
from ..noise.margins import LEVEL, binary_margin, percentile_margin, widened_margin
from ..noise.sample import Sample
from ..noise.shape import ABOVE, BELOW, SIDES, Shape
from ..options.outputs import Limit
from ..results.run import Interval, Lead

FEWEST_PAIRS = 3  # below which two designs are compared by their separate means
FEWEST_TO_CANCEL = 20  # equal differences that show two designs to share all their noise


# One mean


class Mean(NamedTuple):
    """A sample of one output, with what the whole run shows of that output's shape."""

    sample: Sample
    shape: Shape
    #: If it stands for a percentile: the observations around that, and their row there.
    ranks: tuple[OrderStatistics, int] | None = None
    #: The design's row, unless these are fresh observations.
    design: int | None = None

    def margin(self, side: float, tail: float = LEVEL / 2, wary: bool = False) -> float:
        """Return how far the true mean may lie to one side. It is further with the chance `tail`.

        The margin is infinite where the data can't back one. If `wary`, it allows for any
        skewness that they don't rule out, and for any jump of which they show a trace.
        """
        sample, shape, ranks, design = self
        if not sample.count or not math.isfinite(sample.mean):
            return math.inf
        if shape.is_exact:
            return 0.0
        if ranks:
            return percentile_margin(*ranks, sample.count, sample.mean, side, tail)
        if shape.is_binary:
            return binary_margin(sample, side, tail)
        equal_by_chance = shape.varies and not sample.varies
        if sample.count < (thresholds.FEWEST_EQUAL if equal_by_chance else 2):
            return math.inf
        skewness = shape.skewness_toward(side, sample, wary)
        margin = _margin(sample, skewness, shape.jump_toward(side, sample, design, wary), tail)
        return max(margin, self.margin(side, tail)) if wary else margin

    def interval(self) -> Interval | None:
        """Return the 95% interval. An output without noise has none."""
        mean = self.sample.mean
        below = self.margin(BELOW)
        above = self.margin(ABOVE)
        if self.ranks and below == above == 0 and not self.shape.is_exact:
            return mean, mean  # a percentile of whole numbers, say
        ends = _interval(mean, below, above)
        if ends and ends[0] < 0 and self.shape.is_never_negative:
            return 0.0, ends[1]
        return ends

    def as_dict(self) -> dict[str, object]:
        return {"mean": self.sample.mean, "interval": self.interval()}

    def excess(self, limit: Limit) -> float:
        """Return the amount by which the sample mean is over a limit."""
        return limit.sign * (self.sample.mean - limit.bound)


def _interval(mean: float, below: float, above: float) -> Interval | None:
    if 0 < below + above < math.inf:
        return mean - below, mean + above
    return None


def _margin(sample: Sample, skewness: float, jump: Jump, tail: float) -> float:
    t = t_quantile(sample.count - 1, tail)
    return float(widened_margin(sample.count, sample.variance_beyond_rounding, skewness, jump, t))


# The difference of two means


def difference(first: Mean, second: Mean, sign: float = 1) -> Lead:
    """Return the first of two independent means less the second, times the sign.

    The interval is Welch's. What either mean's own margin has beyond its t interval is added, in
    the way of Newcombe (1998).
    """
    if sign < 0:
        first, second = second, first
    mean = first.sample.mean - second.sample.mean
    below = math.hypot(first.margin(BELOW), second.margin(ABOVE))
    above = math.hypot(first.margin(ABOVE), second.margin(BELOW))
    if first.ranks and below == above == 0 and not first.shape.is_exact:
        return Lead(mean, (mean, mean), pairs=0)

    rests_on_t = not (first.shape.is_binary or first.ranks)
    if rests_on_t and 0 < below + above < math.inf:
        welchs, students = _squared_margins(first.sample, second.sample)
        below = math.sqrt(welchs + max(0, below**2 - students))
        above = math.sqrt(welchs + max(0, above**2 - students))
    return Lead(mean, _interval(mean, below, above), pairs=0, exact=below == above == 0)


def _squared_margins(*samples: Sample) -> tuple[float, float]:
    """Return the square of Welch's margin, and the sum of the squares of Student's margins."""
    squared_errors = np.array([one.variance_beyond_rounding / one.count for one in samples])
    freedoms = np.array([one.count - 1 for one in samples])
    students = squared_errors @ [t_quantile(one.count - 1, LEVEL / 2) ** 2 for one in samples]
    total = squared_errors.sum()
    if total == 0:
        return 0.0, students
    # The Welch-Satterthwaite equation.
    freedom = 1 / ((squared_errors / total) ** 2 / freedoms).sum()
    return t_quantile(int(freedom), LEVEL / 2) ** 2 * total, students


def paired_difference(first: Floats, second: Floats, shape: Shape, sign: float = 1) -> Lead:
    """Do the same for observations that share their random numbers, of which any may be missing."""
    shared = min(len(first), len(second))
    first, second = first[:shared], second[:shared]
    differences = Sample.of(sign * (first - second))
    mean, pairs = differences.mean, differences.count
    if shape.is_exact and pairs:
        return Lead(mean, None, pairs, exact=True)
    if pairs < 2:
        return Lead(mean, None, pairs)

    # Which way the differences lean isn't known, so the output's own shape counts on both sides.
    samples = Sample.of(first), Sample.of(second)
    if shape.is_binary:
        skewness = 0.0
        jump = Jump(1)
    else:
        skewness = max(shape.skewness_toward(side, one) for one in samples for side in SIDES)
        jump = max(shape.jump_toward(side, one) for one in samples for side in SIDES)

    deviation = max(sample.variance for sample in samples) ** 0.5
    rounding = 10 * thresholds.ROUNDING * max(deviation, *(abs(sample.mean) for sample in samples))
    departures = _departures_from_median(first - second, rounding)
    if len(departures) == 0:
        # Noise that is simply added cancels. But two designs that agree so far, or whose values
        # come in steps, may part on a day that hasn't been seen.
        differences = differences._replace(variance=0.0)
        comes_in_steps = len(np.unique(first)) < len(first)
        if comes_in_steps or abs(mean) <= rounding or pairs < FEWEST_TO_CANCEL:
            jump = max(jump, Jump(deviation))
    elif 2 * len(departures) < pairs:  # the designs seldom part, as in a rare event
        jump = max(jump, Jump(float(np.median(departures))))

    lean = differences.own_skewness()
    below = _margin(differences, max(skewness, -lean), jump, LEVEL / 2)
    above = _margin(differences, max(skewness, lean), jump, LEVEL / 2)
    if below == above == 0:  # the outputs have noise, so programs expect an interval
        return Lead(mean, (mean, mean), pairs, exact=True)
    return Lead(mean, _interval(mean, below, above), pairs)


def _departures_from_median(values: Floats, rounding: float) -> Floats:
    """Return the distances from the median that are more than rounding."""
    known = values[~np.isnan(values)]
    distances = np.abs(known - np.median(known))
    return distances[distances > rounding]


# Verdicts on limits


def verdict(means: list[tuple[Limit, Mean]], chances: int = 1) -> str:
    """Say whether a design meets all its limits: yes, no or unsure.

    `chances` is how often luck could have produced a yes.
    """
    if all(_is_surely_within(limit, mean, LEVEL / chances) for limit, mean in means):
        return "yes"
    # Any one limit can give a no, so they share the chance of a false one.
    tail = LEVEL / max(2, len(means))
    if any(_is_surely_over(limit, mean, tail) for limit, mean in means):
        return "no"
    return "unsure"


def _is_surely_within(limit: Limit, mean: Mean, tail: float) -> bool:
    return mean.excess(limit) <= 0 and margin_over_distance(limit, mean, tail) <= 1


def _is_surely_over(limit: Limit, mean: Mean, tail: float) -> bool:
    return mean.excess(limit) > 0 and margin_over_distance(limit, mean, tail) < 1


def margin_over_distance(limit: Limit, mean: Mean, tail: float) -> float:
    """Return a mean's margin toward a limit, over its distance from it. Under 1, that is sure."""
    excess = mean.excess(limit)
    toward_limit = limit.sign if excess <= 0 else -limit.sign
    margin = mean.margin(toward_limit, tail, wary=True)
    if margin == 0 and (mean.shape.is_exact or mean.ranks):
        return 0.0
    distance = abs(excess)
    return margin / distance if distance > 0 else math.inf
