"""Decides the answer. See "One answer" in docs/claims.md.

A procedure only proposes a ranking. `decide` is called on it, and again whenever fresh observations
have added to the evidence. Nothing else changes the winner.
"""

from enum import StrEnum

import numpy as np

from ..core.arrays import Integers, first_occurrences, take_rows
from ..inference.feasibility import Feasibility
from ..inference.findings import lead_of, negligible_difference
from ..inference.snapshot import Snapshot, snapshot_of
from ..ledger.ledger import Ledger
from ..options.outputs import Limit
from ..procedures.goals.front import Front


class Reason(StrEnum):
    """Why the winner is first. A result has it in its provenance, as `decided_by`."""

    PROCEDURE = "procedure"
    SURELY_FEASIBLE = "surely-feasible"
    FRESH_OBSERVATIONS = "fresh-observations"
    BASELINE = "baseline"


def decide(
    ledger: Ledger, ranking: Integers, delta: float | None = None, kept_baseline: int | None = None
) -> None:
    """Put the answer in the run's conclusion: the ranking, as the first rule that applies has it.

    `delta` is the user's negligible difference. `kept_baseline` is the row of a baseline that the
    comparison has said to keep.
    """
    conclusion = ledger.state.conclusion
    goal = ledger.procedure.goal
    winner = None
    reason = Reason.PROCEDURE
    if isinstance(goal, Front):
        pass  # a front has no winner
    elif kept_baseline is not None and _may_be_selected(ledger, kept_baseline):
        winner = kept_baseline
        reason = Reason.BASELINE
    elif goal.limits and conclusion.fresh_samples:
        winner = _in_place_of_refuted(snapshot_of(ledger), int(ranking[0]), goal.limits)
        reason = Reason.FRESH_OBSERVATIONS
    elif goal.limits and conclusion.stopped_by != "sure":
        winner = _in_place_of_doubtful(snapshot_of(ledger), int(ranking[0]), goal.limits, delta)
        reason = Reason.SURELY_FEASIBLE

    conclusion.reason = conclusion.reason or Reason.PROCEDURE.value
    if winner is not None and winner != ranking[0]:
        ranking = first_occurrences(np.r_[winner, ranking])[: max(2, len(ranking))]
        conclusion.reason = reason.value
    conclusion.ranking = ranking


def _may_be_selected(ledger: Ledger, baseline: int) -> bool:
    """Say whether the baseline is one of the run's own designs, and has been in the running."""
    drawer = ledger.problem.drawer
    if drawer and not drawer.contains(take_rows(ledger.problem.designs(), [baseline]))[0]:
        return False
    return bool(np.isfinite(ledger.mean[baseline]))


def _in_place_of_refuted(snapshot: Snapshot, winner: int, limits: tuple[Limit, ...]) -> int | None:
    """Return a design that surely meets the limits, if fresh observations put the winner over one.

    Only the first winner gives way, or a run might go on confirming one design after another.
    """
    judged = snapshot.state.conclusion.judged_afresh
    if len(judged) != 1 or judged[0]["design"] != winner or not judged[0]["over"]:
        return None
    sure = Feasibility(snapshot, limits).sure_designs()
    return next((design for design in sure if design != winner), None)


def _in_place_of_doubtful(
    snapshot: Snapshot, winner: int, limits: tuple[Limit, ...], delta: float | None
) -> int | None:
    """Return a design that surely meets the limits, if the winner may not.

    It must be all but as good, unless the winner's own means are over a limit.
    """
    feasibility = Feasibility(snapshot, limits)
    if feasibility.verdict(winner) == "yes":
        return None
    sure = next(feasibility.sure_designs(), None)
    if sure is None or not feasibility.seems_feasible(winner):
        return sure
    means = snapshot.estimates.mean
    lead = lead_of(snapshot, winner, sure).ends
    if lead and lead[1] <= negligible_difference(means, means[winner], delta):
        return sure
    return None
