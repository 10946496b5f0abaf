"""Describes the selected designs and their runners-up: their means, intervals and leads."""

import numpy as np

from ..._native.estimates import Estimates
from ...core.arrays import Columns, Floats, Integers, design_at
from ...core.distributions import mean_interval, welch_interval
from ...results.run import Candidate, Confirmation, Lead
from ...sampling.selection_run import Snapshot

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
        mean, count = sign * float(estimates.mean[index]) + 0.0, int(estimates.count[index])
        candidate = Candidate(index, design_at(designs, index), mean, count)
        candidate.interval = mean_interval(mean, estimates.variance_of(index), count)
        candidate.true_mean = None if np.isnan(true_means[place]) else float(true_means[place])
        for name, output in snapshot.statistics.outputs.items():
            if count := int(output.count[index]):
                mean = float(output.mean[index])
                interval = mean_interval(mean, output.variance_of(index), count)
                candidate.outputs[name] = {"mean": mean, "interval": interval}
        if place >= top:
            candidate.behind = _lead(snapshot, int(ranking[top - 1]), index)
        elif fresh and fresh.mean[place] != -np.inf and fresh.count[place] > 1:
            mean, count = sign * float(fresh.mean[place]) + 0.0, int(fresh.count[place])
            interval = mean_interval(mean, fresh.variance_of(place), count)
            assert interval
            candidate.confirmation = Confirmation(mean, count, interval)
        candidates.append(candidate)
    return candidates


def _lead(snapshot: Snapshot, ahead: int, behind: int) -> Lead:
    """Return how much better one design looks than another."""
    pairs = snapshot.pairs.differences(ahead, behind) if snapshot.pairs else np.empty(0)
    if len(pairs) >= FEWEST_PAIRS:
        mean = float(pairs.mean())
        return Lead(mean, mean_interval(mean, float(pairs.var(ddof=1)), len(pairs)), len(pairs))

    both, estimates = [ahead, behind], snapshot.estimates
    mean, counts = float(estimates.mean[ahead] - estimates.mean[behind]), estimates.count[both]
    if counts.min() < 2:
        return Lead(mean, None, 0)
    variances = np.array([estimates.variance_of(one) for one in both])
    return Lead(mean, welch_interval(mean, variances, counts), 0)


def withdraw_intervals(candidates: list[Candidate], of_outputs: bool) -> None:
    """Take away the claims that observations which aren't a random sample can't support."""
    for one in candidates:
        one.interval = None
        for estimate in (one.behind, one.confirmation):
            if estimate:
                estimate.interval = None
        if of_outputs:
            one.feasible = "unsure" if one.feasible == "yes" else one.feasible
            one.outputs = {
                name: output | {"interval": None} for name, output in one.outputs.items()
            }
