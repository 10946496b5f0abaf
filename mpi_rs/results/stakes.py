"""How much a close result could cost, and whether that matters."""

import numpy as np

from ..core.arrays import Floats, quantile
from .run import Candidate, Run

# A runner-up is as good as the winner if it can be better by no more than this share of the
# winner's lead over a typical tried design, or than --delta where that is given.
NEGLIGIBLE_SHARE = 0.02
NEGLIGIBLE_SHARE_OF_MEAN = 0.01


def at_stake(one: Candidate) -> float | None:
    """Return the most by which a runner-up may be better than the selection, at the 95% level."""
    return max(0.0, -one.behind.ends[0]) if one.behind and one.behind.ends else None


def negligible(run: Run) -> float:
    """Return the difference in the objective below which either of two designs will do."""
    return negligible_difference(
        run.alternatives["mean"], run.top[-1].mean, run.settings.get("delta")
    )


def negligible_difference(means: Floats, winner: float, delta: float | None) -> float:
    """Do the same from the designs' means and the winner's."""
    if delta:
        return delta
    known = means[np.isfinite(means)]
    lead = abs(winner - quantile(known, 0.5))
    # The second term is for a search, whose tried designs are mostly near the best.
    spread = float(np.std(known))
    return float(
        max(NEGLIGIBLE_SHARE * lead, min(NEGLIGIBLE_SHARE_OF_MEAN * abs(winner), 0.1 * spread))
    )


def either_will_do(run: Run, one: Candidate) -> bool:
    return (stake := at_stake(one)) is not None and stake <= negligible(run)


def open_verdicts(run: Run) -> list[Candidate]:
    """Return the designs whose meeting the limits is in doubt, and would make a real difference."""
    better = (one for one in run.open_misses if abs(one.mean - run.top[-1].mean) > negligible(run))
    return [one for one in (*run.top[:1], *better) if one.feasible == "unsure"]
