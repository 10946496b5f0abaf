"""Decides which observations would tell most about which design is best.

Each function takes a list of beliefs: that of the objective, and then one for each limit. See
"Choosing what to sample" in docs/methods.md.
"""

import numpy as np

from ...core.arrays import Floats, Integers, Mask
from ..goals.standing import Standing
from ..ranking import levelled
from ..stopping import stop_if_asked
from . import tuning
from .predictions import Predictions
from .surface import Belief, cholesky


def _draw(belief: Belief, rng: np.random.Generator) -> Floats:
    """Return possible true values, a row each."""
    normal = rng.standard_normal((tuning.DRAWS, len(belief.mean)))
    return belief.mean + normal @ cholesky(belief.covariance).T


def most_improving(
    pool: Integers, beliefs: list[Belief], to_beat: float, pending: Mask, each: int, size: int
) -> Integers:
    """Give `each` observations to the designs of most promise in turn, `size` in all.

    After a pick, and for each `pending` design, the beliefs narrow as if its results had come out
    as expected (Ginsbourger, Le Riche and Carraro, 2010). Promise is discounted where a result
    would be mostly noise (Huang, Allen, Notz and Zeng, 2006).
    """
    means, counts = np.array([belief.mean for belief in beliefs]), np.zeros(len(pool), np.int64)
    variances, with_next, among_next = (
        np.array([matrix.diagonal() for matrix in matrices])
        for matrices in list(zip(*beliefs, strict=True))[1:]
    )
    on_truths = on_next = np.zeros((len(beliefs), 0, len(pool)))
    waiting, taken = np.flatnonzero(pending).tolist(), pending.copy()
    while (left := size - counts.sum()) and not taken.all():
        stop_if_asked()
        variances, among_next = np.maximum(variances, 1e-14), np.maximum(among_next, 1e-12)
        if waiting:
            pick = waiting.pop()
        else:
            unexplained = (1 - with_next**2 / (variances * among_next)).clip(0, 1 - 1e-9)
            scores = Predictions(pool, means, np.sqrt(variances)).promise(to_beat)
            scores += np.log1p(-np.sqrt(unexplained.min(axis=0)))
            pick = np.argmax(np.where(taken, -np.inf, scores))
            counts[pick], taken[pick] = min(each, left), True
        earlier, deviation = on_next[:, None, :, pick], np.sqrt(among_next[:, pick, None])
        truths = [belief.with_next[:, pick] for belief in beliefs] - (earlier @ on_truths)[:, 0]
        nexts = [belief.among_next[:, pick] for belief in beliefs] - (earlier @ on_next)[:, 0]
        truths, nexts = truths / deviation, nexts / deviation
        on_truths = np.concatenate([on_truths, truths[:, None]], axis=1)
        on_next = np.concatenate([on_next, nexts[:, None]], axis=1)
        variances, with_next = variances - truths**2, with_next - truths * nexts
        among_next = among_next - nexts**2
        if (means[1:, pick] <= 0).all():
            to_beat = min(to_beat, means[0, pick])
    return counts + levelled(counts, size - counts.sum())  # if the pool ran out


def chances_of(
    beliefs: list[Belief], top: int, rng: np.random.Generator
) -> tuple[Floats, list[Floats]]:
    """Return each design's chance of being selected if the truth were known.

    For each limit, also return the chance that a design's meeting it is both in doubt and decisive.
    """
    objective, *excesses = (_draw(belief, rng) for belief in beliefs)
    objective = -objective
    size, top = objective.shape[1], min(top, objective.shape[1])
    scores = objective
    if excesses:
        units = np.array([excess.std() for excess in excesses])
        over = Standing(objective, np.array(excesses), units=units).violation()
        scores = np.where(over == 0, objective, objective.min() - over * (np.ptp(objective) or 1))
    leaders = np.argpartition(-scores, top - 1, axis=1)[:, :top]
    chances = np.bincount(leaders.ravel(), minlength=size) / tuning.DRAWS
    good_enough = (objective >= np.take_along_axis(scores, leaders, 1).min(axis=1)[:, None]).mean(
        axis=0
    )
    shares = [(excess <= 0).mean(axis=0) for excess in excesses]
    return chances, [good_enough * np.minimum(share, 1 - share) for share in shares]


def most_telling(
    beliefs: list[Belief],
    chances: Floats,
    doubts: list[Floats],
    more: Integers,
    pending: Integers,
    size: int,
) -> Integers:
    """Give `more` observations to the designs where they tell most, `size` in all.

    The beliefs take `pending` observations for part of the step, so they are part of its cost too.
    """
    objective = beliefs[0]
    if np.count_nonzero(chances) < 3:
        chances = chances + 0.01 * (objective.mean <= np.sort(objective.mean)[:3][-1])
    rows = np.flatnonzero(chances)
    weights = np.sqrt(chances[rows]) / np.sqrt(chances[rows]).sum()
    # Of the objective only differences matter; of a limit, the level.
    effects = [
        np.sqrt(weights[:, None])
        * (objective.with_next[rows] - weights @ objective.with_next[rows])
    ]
    if doubts:
        among = objective.covariance[np.ix_(rows, rows)]
        spread = weights @ among.diagonal() - weights @ among @ weights
        effects[0] *= np.sqrt(max(0.02, 1 - chances.max()) / max(spread, 1e-300))
    for belief, doubt in zip(beliefs[1:], doubts, strict=True):
        scale = np.sqrt(doubt / np.maximum(belief.covariance.diagonal(), 1e-300))
        effects.append((scale[:, None] * belief.with_next)[doubt > 0])

    amongs = [belief.among_next.copy() for belief in beliefs]
    counts = np.zeros(len(more), np.int64)
    floors = [1e-12 * np.abs(among.diagonal()).max() + 1e-300 for among in amongs]
    while (left := size - counts.sum()) and not counts.all():
        stop_if_asked()
        variances = [
            np.maximum(among.diagonal(), floor) for among, floor in zip(amongs, floors, strict=True)
        ]
        gains = sum(
            (effect**2).sum(axis=0) / variance
            for effect, variance in zip(effects, variances, strict=True)
        )
        pick = np.argmax(np.where(counts, -1, gains / (more + pending)))
        counts[pick] = min(more[pick], left)
        for effect, among, variance in zip(effects, amongs, variances, strict=True):
            # Without noise, rounding soon gives correlations of over 1, which would then grow.
            most = np.sqrt(variance * variance[pick]) * (among[pick, pick] >= variance[pick])
            covariances = among[pick].clip(-most, most)
            effect -= np.outer(effect[:, pick], covariances / variance[pick])
            among -= np.outer(covariances, covariances / variance[pick])
    counts[rows] += ((size - counts.sum()) * weights).astype(np.int64)  # if the pool ran out
    return counts
