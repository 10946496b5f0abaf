"""Describes the selected designs and their runners-up: their means, intervals and leads."""

import numpy as np

from ..core.arrays import Columns, Floats, Integers, design_at
from ..results.run import Candidate, Lead
from . import claims
from .snapshot import Snapshot


def describe_candidates(
    snapshot: Snapshot, designs: Columns, ranking: Integers, top: int, truth: Floats | None
) -> list[Candidate]:
    """Describe a ranking whose first `top` are selected."""
    problem, true_means = snapshot.statistics.problem, np.full(len(ranking), np.nan)
    if truth is not None:
        true_means = truth[ranking]
    elif problem.solvable:
        true_means = problem.solve(ranking)

    candidates = []
    for place, index in enumerate(ranking.tolist()):
        own = snapshot.mean(index)
        candidate = Candidate(index, design_at(designs, index), own.sample.mean, own.sample.count)
        candidate.interval = own.interval()
        candidate.true_mean = None if np.isnan(true_means[place]) else float(true_means[place])
        for name, output in snapshot.statistics.outputs.items():
            if output.count[index]:
                candidate.outputs[name] = snapshot.mean(index, name).as_dict()
        if place >= top:
            candidate.behind = lead_of(snapshot, int(ranking[top - 1]), index)
        candidates.append(candidate)
    return candidates


def lead_of(snapshot: Snapshot, ahead: int, behind: int) -> Lead:
    """Return how much better one design looks than another."""
    sign = snapshot.sign
    if snapshot.pairs and len((pairs := snapshot.pairs.shared(ahead, behind))[0]) >= (
        claims.FEWEST_PAIRS
    ):
        return claims.paired_difference(sign * pairs[0], sign * pairs[1], snapshot.shape(), sign)
    return claims.difference(snapshot.mean(ahead), snapshot.mean(behind), sign)


def withdraw_intervals(candidates: list[Candidate], of_outputs: bool) -> None:
    """Take away the claims that observations which aren't a random sample can't support."""
    for candidate in candidates:
        candidate.interval = candidate.selection_bias = None
        if candidate.confirmation:
            candidate.confirmation.interval = None
            for output in candidate.confirmation.outputs.values() if of_outputs else ():
                output["interval"] = None
        if candidate.behind:
            candidate.behind.interval, candidate.behind.exact = None, False
        if of_outputs:
            candidate.feasible = "unsure" if candidate.feasible == "yes" else candidate.feasible
            candidate.outputs = {
                name: output | {"interval": None} for name, output in candidate.outputs.items()
            }
