"""Finds what a number given to --on-failure has done to the means of the designs that failed."""

from collections.abc import Callable

import numpy as np

from ..core.arrays import Floats, Integers, Mask
from .warnings import Caveat

# A penalty this many times the range of the other means below them only says "not this design".
FAR_BELOW = 10
FEWEST_WITHOUT = 3  # designs with no failure, to judge that range by
ROUNDING = 1e-9  # of a penalty; a mean that is nearer equals it


def ruled_out(means: Floats, variances: Floats, penalties: Integers, penalty: float) -> Mask:
    """Return a mask of the designs whose means a huge penalty dominates. Larger is better."""
    never_failed = np.isfinite(means) & (penalties == 0)
    if np.count_nonzero(never_failed) >= FEWEST_WITHOUT:
        worst = means[never_failed].min()
        deviation = np.sqrt(np.nan_to_num(variances[never_failed]).mean())
        far = FAR_BELOW * (np.ptp(means[never_failed]) + deviation)
        if far > 0 and penalty < worst - far:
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
    rounding = ROUNDING * abs(penalty)
    failing_is_no_worse = sign * (penalty - means[winners]) >= -rounding
    helped = winners[(penalties[winners] > 0) & failing_is_no_worse].tolist()
    if not helped:
        return []
    winner = helped[0]

    # Scores have the sign that makes larger better.
    penalty_score = sign * penalty
    real_scores = sign * means[np.isfinite(means) & (penalties == 0)]
    worst_real_score = real_scores.min() if len(real_scores) else 0
    # A winner is no better than a true penalty only if nothing but failures are left.
    all_failed = abs(means[winner] - penalty) <= rounding
    if all_failed and penalty_score < worst_real_score:
        message = (
            f"The selection has {name(winner)}, although its {penalties[winner]:,} "
            f"observations all failed, and counted as {penalty:g}. Find out why with `replay`, or "
            "add designs that work."
        )
        return [Caveat(code="penalty-wins", message=message)]

    better, worse = ("Larger", "below") if sign > 0 else ("Smaller", "above")
    remedy = f"a number {worse} every real value"
    opposite_would_do = penalty != 0 and -penalty_score < min(0, worst_real_score)
    if opposite_would_do:
        remedy = f"--on-failure {-penalty:g}".replace("e+0", "e").replace("e+", "e")
    message = (
        f"The selection has {name(winner)}, with the help of its {penalties[winner]:,} "
        f"failed observations, which each counted as {penalty:g}. {better} is better in this run, "
        f"so that is a reward. To penalise a failure, use {remedy}, or --on-failure drop."
    )
    return [Caveat(code="penalty-wins", message=message)]
