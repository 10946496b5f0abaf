"""Decides which observations would tell most about which design is best.

Each function takes a list of beliefs: that of the objective, and then one for each limit.
"""

import numpy as np

from ...core.arrays import Floats, Integers
from ..goals.standing import Standing
from .surface import Belief, draw

DRAWS = 300  # of possible truths; more give steadier chances, and take rank 0 longer


def chances_of(
    beliefs: list[Belief], top: int, rng: np.random.Generator
) -> tuple[Floats, list[Floats]]:
    """Return each design's chance of being selected if the truth were known.

    For each limit, also return the chance that a design's meeting it is both in doubt and decisive.
    """
    objective, *excesses = (draw(belief, rng, DRAWS) for belief in beliefs)
    size, top = objective.shape[1], min(top, objective.shape[1])
    scores = objective
    if excesses:
        units = np.array([excess.std() for excess in excesses])
        over = Standing(objective, np.array(excesses), units=units).violation()
        scores = np.where(over == 0, objective, objective.min() - over * (np.ptp(objective) or 1))
    leaders = np.argpartition(-scores, top - 1, axis=1)[:, :top]
    chances = np.bincount(leaders.ravel(), minlength=size) / DRAWS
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
        chances = chances + 0.01 * (objective.mean >= np.sort(objective.mean)[-min(3, len(more))])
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
            slope = among[pick] / variance[pick]
            effect -= np.outer(effect[:, pick], slope)
            among -= np.outer(among[pick], slope)
    counts[rows] += ((size - counts.sum()) * weights).astype(np.int64)  # if the pool ran out
    return counts
