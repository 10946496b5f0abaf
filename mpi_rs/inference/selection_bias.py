"""Estimates how much being picked flatters a winner's means, by a parametric bootstrap."""

import numpy as np

from ..core.arrays import Floats, Integers
from ..options.outputs import Limit
from ..procedures.ranking import best
from .shape import Shape
from .snapshot import Snapshot

DRAWS, MOST_RIVALS = 300, 1000
#: A rival has at least this share of the winner's observations. Others have been ruled out.
LEAST_SHARE = 0.1
#: A smaller bias, in standard errors, costs a 95% interval under one point of its level.
LEAST_BIAS = 0.2
STOPPING_BIAS = 0.7  # standard errors, the least for a limited output whose tail may be unseen
FEWEST_TO_TRUST = 10  # observations, below which the bootstrap may overlook a bias
#: The nearest rivals whose variance counts too, and its weight in observations.
POOLED, OTHERS_WEIGHT = 10, 40


def selection_bias(snapshot: Snapshot, winner: int, limits: tuple[Limit, ...]) -> list[float]:
    """Return the bias of the winner's objective and then of each limited output, or 0 if slight.

    Noise is added to the rivals' means, and the selection is made again. The bias is the average
    noise of the design that then wins, in the direction that helps it.
    """
    shapes = [snapshot.shape(), *(snapshot.shape(limit.output) for limit in limits)]
    estimates, sides = snapshot.estimates, [-snapshot.sign, *(limit.sign for limit in limits)]
    rivals = np.flatnonzero(estimates.count >= max(1, LEAST_SHARE * estimates.count[winner]))
    rivals = rivals[np.isfinite(estimates.mean[rivals])]
    if len(rivals) < 2 or estimates.count[winner] < 2:
        return [0.0] * len(shapes)
    # Smaller is better in each row, and a limit lies at zero.
    means = np.array([side * shape.mean[rivals] for side, shape in zip(sides, shapes, strict=True)])
    means[1:] -= np.array([limit.sign * limit.bound for limit in limits])[:, None]
    own = [snapshot.mean(winner, name) for name in (None, *(limit.output for limit in limits))]
    # Only luck may have put the winner inside a limit, so it is moved as near as its margin allows.
    inside = np.minimum(means[1:, rivals == winner], 0)
    margins = np.array([x.margin(side) for x, side in zip(own, sides, strict=True)])
    means[1:, rivals == winner] += np.minimum(margins[1:, None], np.nan_to_num(-inside))
    errors = np.array([_error(shape, winner, rivals) for shape in shapes])
    errors[0] *= _share_of_own_noise(snapshot, winner)
    plausible = (means[1:] <= 4 * errors[1:, None]).all(axis=0)
    scores = np.where(plausible, -means[0], -np.inf)
    means = means[:, best(scores, snapshot.statistics.tie_breakers[rivals], MOST_RIVALS)]
    noise = np.random.default_rng(0).standard_normal((len(shapes), DRAWS // 2, means.shape[1]))
    noise = np.concatenate([noise, -noise], axis=1)
    again = means[:, None] + errors[:, None, None] * noise
    within = (again[1:] <= 0).all(axis=0)
    draws = np.flatnonzero(within.any(axis=1))
    winners = np.where(within, again[0], np.inf).argmin(axis=1)[draws]
    bias: Floats = -noise[:, draws, winners].sum(axis=1) / max(1, len(draws))
    # A winner with a long tail may also be one whose tail hasn't shown yet.
    tails = [x.margin(side, wary=True) - x.margin(side) for x, side in zip(own, sides, strict=True)]
    matters = (bias > LEAST_BIAS) | (estimates.count[winner] < FEWEST_TO_TRUST)
    # A design that seems over a limit gets no more observations, which flatters one that goes on.
    stopping = np.r_[False, np.nan_to_num(tails[1:]) > errors[1:] / 2]
    matters, bias = matters | stopping, np.maximum(bias, STOPPING_BIAS * stopping)
    return np.where(matters, bias.clip(0) * errors + np.nan_to_num(tails), 0).tolist()


def _error(shape: Shape, winner: int, rivals: Integers) -> float:
    """Return the winner's standard error. The luck in its mean may have shrunk its variance."""
    if shape.count[winner] < 2:
        return 0.0
    near = rivals[np.argsort(np.abs(shape.mean[rivals] - shape.mean[winner]))[:POOLED]]
    freedom = np.maximum(shape.count[near] - 1, 0)
    usual = np.nan_to_num(shape.variance[near]) @ freedom / max(1, freedom.sum())
    own, count = shape.variance[winner], shape.count[winner]
    weight = OTHERS_WEIGHT / (OTHERS_WEIGHT + count)
    return float(np.sqrt((own + weight * max(0, usual - own)) / count))


def _share_of_own_noise(snapshot: Snapshot, winner: int) -> float:
    """Return the share of the winner's deviation that common random numbers don't cancel."""
    if not snapshot.pairs:
        return 1.0
    counts = snapshot.estimates.count * (np.arange(snapshot.statistics.k) != winner)
    ours, theirs = snapshot.pairs.shared(winner, int(counts.argmax()))
    if len(ours) < 3 or not (apart := ours.var() + theirs.var()):
        return 1.0
    return min(1.0, float(np.sqrt((ours - theirs).var() / apart)))
