"""Finds what a number given to --on-failure has done to the means of the designs that failed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.arrays import Floats, Integers
from .warnings import Caveat

# A penalty this many times the range of the other means below them only says "not this design".
FAR_BELOW = 10
FEWEST_WITHOUT = 3  # designs with no failure, to judge that range by


def ruled_out(means: Floats, variances: Floats, penalties: Integers, penalty: float) -> Any:
    """Return a mask of the designs whose means a huge penalty dominates. Larger is better."""
    clean = np.isfinite(means) & (penalties == 0)
    if np.count_nonzero(clean) >= FEWEST_WITHOUT:
        worst, noise = means[clean].min(), np.sqrt(np.nan_to_num(variances[clean]).mean())
        reach = FAR_BELOW * (np.ptp(means[clean]) + noise)
        if reach > 0 and penalty < worst - reach:
            return (penalties > 0) & (means < worst)
    return np.zeros(len(means), bool)


def penalty_wins(
    winners: Integers,
    means: Floats,
    penalties: Integers,
    penalty: float,
    sign: float,
    name: Callable[[int], str],
) -> list[Caveat]:
    """Warn if failing has helped a selected design. The numbers are in the user's own sign."""
    no_worse = sign * (penalty - means[winners]) >= -1e-9 * abs(penalty)
    helped = winners[(penalties[winners] > 0) & no_worse].tolist()
    if not helped:
        return []
    better, worse = ("Larger", "below") if sign > 0 else ("Smaller", "above")
    clean = sign * means[np.isfinite(means) & (penalties == 0)]
    # A winner is no better than a true penalty only if nothing but failures are left.
    all_failed = abs(means[helped[0]] - penalty) <= 1e-9 * abs(penalty)
    if all_failed and (sign * penalty < clean.min() if len(clean) else sign * penalty < 0):
        message = (
            f"The selection has {name(helped[0])}, although its {penalties[helped[0]]:,} "
            f"observations all failed, and counted as {penalty:g}. Find out why with `replay`, or "
            "add designs that work."
        )
        return [Caveat(code="penalty-wins", message=message)]
    remedy = f"a number {worse} every real value"
    if penalty and -sign * penalty < clean.min(initial=0):
        remedy = f"--on-failure {-penalty:g}".replace("e+0", "e").replace("e+", "e")
    message = (
        f"The selection has {name(helped[0])}, with the help of its {penalties[helped[0]]:,} "
        f"failed observations, which each counted as {penalty:g}. {better} is better in this run, "
        f"so that is a reward. To penalise a failure, use {remedy}, or --on-failure drop."
    )
    return [Caveat(code="penalty-wins", message=message)]
