"""The intervals and the verdicts on limits that a result states, from any observations."""

import numpy as np

from ..._native.estimates import Estimates
from ...core.arrays import Floats, Integers
from ...core.distributions import mean_interval, t_multiplier, welch_interval
from ...options.constraints import Limit
from ...procedures.goals.standard_errors import in_errors, standard_errors
from ...results.run import Interval

LEVEL = 0.05  # the chance that a claim is false


def of_mean(estimates: Estimates, row: int, sign: float = 1) -> tuple[float, Interval | None]:
    """Return a row's mean, times the sign, and its interval."""
    mean = sign * float(estimates.mean[row]) + 0.0
    return mean, mean_interval(mean, estimates.variance_of(row), int(estimates.count[row]))


def of_values(values: Floats) -> tuple[float | None, Interval | None]:
    """Do the same for single observations, of which any may be missing."""
    if not len(known := values[~np.isnan(values)]):
        return None, None
    mean = float(known.mean())
    return mean, mean_interval(mean, float(known.var(ddof=len(known) > 1)), len(known))


def of_difference(mean: float, variances: Floats, counts: Integers) -> Interval | None:
    """Return the interval of the difference between the means of two independent samples."""
    return welch_interval(mean, variances, counts) if counts.min() > 1 else None


def standard_excess(limit: Limit, output: Estimates) -> Floats:
    """Return each design's amount over the limit, in standard errors.

    NaN where there is no telling.
    """
    count, mean, variance = output.count, output.mean, output.variance()
    excess, several = limit.sign * (mean - limit.bound), count > 1
    if not several.any():
        return np.full(len(count), np.nan)
    means, variances, counts = mean[several], variance[several], count[several]
    constant = (np.sqrt(variances) <= 1e-13 * np.abs(means)).all()
    binary = np.allclose(
        variances * (counts - 1), means * (1 - means) * counts, rtol=1e-9, atol=1e-9
    )
    if constant and (np.ptp(means) or not binary):
        errors = np.zeros(len(count))
    elif binary and 0 <= limit.bound <= 1:
        # By Chernoff's bound, which holds for an event that is too rare to have been seen yet.
        bound, share = np.clip(limit.bound, 1e-300, 1 - 1e-16), np.clip(mean, 1e-300, 1 - 1e-16)
        divergence = share * np.log(share / bound) + (1 - share) * np.log((1 - share) / (1 - bound))
        return np.sign(excess) * np.sqrt(2 * count * np.maximum(divergence, 0))
    else:
        own = np.sqrt(variance / np.maximum(count, 1))
        errors = np.where(several, np.fmax(own, standard_errors(count, mean, variance)), np.nan)
    return np.where(np.isnan(excess + errors), np.nan, in_errors(excess, errors))


def thresholds(count: int, limits: int, chances: int = 1) -> tuple[float, float]:
    """Return the standard errors inside every limit for a yes, and outside one for a no.

    `chances` is how often luck could have produced a yes.
    """
    freedom = max(1, count - 1)
    inside = t_multiplier(freedom, 1 - 2 * LEVEL / chances)
    return min(inside, 1e5), t_multiplier(freedom, 1 - 2 * LEVEL / limits)


def verdict(excesses: Floats, inside: float, outside: float) -> str:
    """Say whether a design with these standard excesses meets the limits: yes, no or unsure."""
    if excesses.max() < -inside:
        return "yes"
    return "no" if (excesses > outside).any() else "unsure"
