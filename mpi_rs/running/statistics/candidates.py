"""Describes the selected designs and their runners-up: their means, intervals and leads."""

import numpy as np

from ..._native.estimates import Estimates
from ...core.arrays import Columns, Floats, Integers, design_at
from ...results.run import Candidate, Confirmation, Lead
from . import claims
from .snapshot import Snapshot

FEWEST_PAIRS = 3  # below which two designs are compared by their separate means


def describe_candidates(
    snapshot: Snapshot,
    designs: Columns,
    ranking: Integers,
    top: int,
    truth: Floats | None,
    fresh: Estimates | None = None,
) -> list[Candidate]:
    """Describe a ranking whose first `top` are selected.

    `fresh` has --confirm's statistics of those.
    """
    estimates, sign, problem = snapshot.estimates, snapshot.sign, snapshot.statistics.problem
    true_means = np.full(len(ranking), np.nan)
    if truth is not None:
        true_means = truth[ranking]
    elif problem.solvable:
        true_means = problem.solve(ranking)

    candidates = []
    for place, index in enumerate(ranking.tolist()):
        mean, interval = claims.of_mean(estimates, index, sign)
        candidate = Candidate(index, design_at(designs, index), mean, int(estimates.count[index]))
        candidate.interval = interval
        candidate.true_mean = None if np.isnan(true_means[place]) else float(true_means[place])
        for name, output in snapshot.statistics.outputs.items():
            if output.count[index]:
                mean, interval = claims.of_mean(output, index)
                candidate.outputs[name] = {"mean": mean, "interval": interval}
        if place >= top:
            candidate.behind = _lead(snapshot, int(ranking[top - 1]), index)
        elif fresh and fresh.mean[place] != -np.inf and fresh.count[place] > 1:
            mean, interval = claims.of_mean(fresh, place, sign)
            assert interval
            candidate.confirmation = Confirmation(mean, int(fresh.count[place]), interval)
        candidates.append(candidate)
    return candidates


def _lead(snapshot: Snapshot, ahead: int, behind: int) -> Lead:
    """Return how much better one design looks than another."""
    pairs = snapshot.pairs.differences(ahead, behind) if snapshot.pairs else np.empty(0)
    if len(pairs) >= FEWEST_PAIRS:
        return Lead(float(pairs.mean()), claims.of_values(pairs)[1], len(pairs))

    both, estimates = [ahead, behind], snapshot.estimates
    mean, counts = float(estimates.mean[ahead] - estimates.mean[behind]), estimates.count[both]
    variances = np.array([estimates.variance_of(design) for design in both])
    return Lead(mean, claims.of_difference(mean, variances, counts), 0)


def withdraw_intervals(candidates: list[Candidate], of_outputs: bool) -> None:
    """Take away the claims that observations which aren't a random sample can't support."""
    for candidate in candidates:
        candidate.interval = None
        for estimate in (candidate.behind, candidate.confirmation):
            if estimate:
                estimate.interval = None
        if of_outputs:
            candidate.feasible = "unsure" if candidate.feasible == "yes" else candidate.feasible
            candidate.outputs = {
                name: output | {"interval": None} for name, output in candidate.outputs.items()
            }
