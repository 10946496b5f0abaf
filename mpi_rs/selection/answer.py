"""Makes the selected design the one that the result advises. See "One answer" in docs/claims.md.

A procedure ranks by its own rule. Its winner gives way where the limits call for another design.
"""

import numpy as np

from ..core.arrays import Integers, first_occurrences
from ..core.observations import Observations
from ..inference.feasibility import Feasibility
from ..inference.findings import lead_of, negligible_difference
from ..inference.snapshot import Snapshot
from ..options.outputs import Limit


def with_first(design: int, ranking: Integers) -> Integers:
    return first_occurrences(np.r_[design, ranking])[: max(2, len(ranking))]


def advised(
    snapshot: Snapshot, ranking: Integers, limits: tuple[Limit, ...], delta: float | None
) -> Integers:
    """Put first a design that surely meets the limits, if the winner may not.

    It must be all but as good, unless the winner's own means are over a limit.
    """
    if not limits:
        return ranking
    feasibility, winner = Feasibility(snapshot, limits), int(ranking[0])
    if feasibility.verdict(winner) == "yes" or (
        (sure := next(feasibility.sure_designs(), None)) is None
    ):
        return ranking
    means, ends = snapshot.estimates.mean, lead_of(snapshot, winner, sure).ends
    will_do = ends and ends[1] <= negligible_difference(means, means[winner], delta)
    return (
        with_first(sure, ranking) if will_do or not feasibility.seems_feasible(winner) else ranking
    )


def judged_afresh(
    snapshot: Snapshot, ranking: Integers, limits: tuple[Limit, ...], fresh: Observations
) -> Integers:
    """Judge the winner by its fresh observations too, and record that in the run's conclusion.

    If they put it over a limit, and another design is surely within, that one comes first.
    """
    conclusion, winner = snapshot.state.conclusion, int(ranking[0])
    if not limits or fresh.dropped_mask().any():
        return ranking
    feasibility = Feasibility(snapshot, limits)
    verdict = feasibility.verdict_with_fresh(winner, fresh)
    means = [snapshot.fresh_mean(fresh, limit.output).sample.mean for limit in limits]
    over = [
        [limit.output, mean]
        for limit, mean in zip(limits, means, strict=True)
        if limit.sign * (mean - limit.bound) > 0 and verdict != "yes"
    ]
    judged = {"design": winner, "feasible": verdict, "over": over, "count": len(fresh.values)}
    conclusion.judged_afresh = [*conclusion.judged_afresh, judged]
    refuted = {entry["design"] for entry in conclusion.judged_afresh if entry["over"]}
    others = (design for design in feasibility.sure_designs() if design not in refuted)
    return (
        ranking if not over or (sure := next(others, None)) is None else with_first(sure, ranking)
    )
