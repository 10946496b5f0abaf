"""The observations near a cloud, and the terms of the model that is fitted to them.

The terms are slopes, curvatures, interactions, third powers, and an effect for each category.
"""

from typing import NamedTuple

import numpy as np

from ....core.arrays import Floats, Integers, Mask
from .. import tuning
from ..history import History
from .cloud import Frame

# Less these multiples of the slopes' terms, the third powers are nearly independent of them.
SKEW_OVERLAP, BEND_OVERLAP = 2.3, 1.1


class Evidence(NamedTuple):
    """All that models are fitted to."""

    history: History
    #: For each design: its ordered factors on the unit scale, its categories, and its statistics.
    units: Floats
    levels: Integers
    counts: Integers
    variances: Floats
    failed: Mask
    paired: bool


class Neighbourhood:
    """The batches near a cloud, with their weights and the model's terms at each."""

    def __init__(self, frame: Frame, evidence: Evidence) -> None:
        self.frame, self.evidence, history = frame, evidence, evidence.history
        self.size = size = len(frame.centre)
        distances = self.distances(evidence.units)[history.designs]
        wanted = min(
            len(distances) - 1,
            int(
                tuning.FEWEST_BATCHES_A_TERM
                * (3 * size + 6 + size * size * (size <= tuning.MOST_INTERACTING) / 2)
            ),
        )
        self.reach = max(
            tuning.REACH + tuning.REACH_IN_FEW_DIMENSIONS / np.sqrt(max(1, frame.dimension)),
            np.partition(distances, wanted)[wanted],
        )
        nearness = 1 / (1 + np.minimum(distances / self.reach, 1e6) ** 4)
        self.rows = rows = np.flatnonzero(nearness > tuning.LEAST_WEIGHT)
        self.nearness, self.designs = nearness[rows], history.designs[rows]
        self.failed = evidence.failed[self.designs]
        self.each = float(np.median(history.counts[rows]))
        self.counts = np.where(self.failed, self.each, history.counts[rows])
        # How the scatter about the model grows with the distance: its growing part, and in all.
        self.rise = np.maximum(distances[rows], 0.08) * (1 + distances[rows] / 2) / 1.5
        self.swell = 1 - frame.growth + frame.growth * self.rise
        variances = 1 / self.counts + 1 / (tuning.MOST_GAIN * self.each)
        self.weights = self.nearness / self.swell / variances
        #: The observations that the fit rests on.
        self.observations = float(self.weights @ self.swell)
        keys = history.firsts[rows] * (history.counts.max() + 1.0) + history.counts[rows]
        self.blocks = np.unique(keys, return_inverse=True)[1] if evidence.paired else None

        self.pairs = np.triu_indices(size * (size <= tuning.MOST_INTERACTING), 1)
        # The curvature along the way that the centre is going decides how fast it can go.
        ways = frame.headings @ frame.inward.T
        self.ways = ways / (np.linalg.norm(ways, axis=1, keepdims=True) + 1e-300)
        # A bowl and a skew are the curvature and the third power that all factors share. A bend is
        # the change of a slope with the distance from the centre.
        widths = {"level": 1, "ways": 2, "slopes": size, "bowl": 1, "curvatures": size, "skew": 1}
        widths |= {"skews": size, "bends": size, "interactions": len(self.pairs[0])}
        widths |= {f"category {i}": int(n) for i, n in enumerate(frame.geometry.sizes)}
        ends = np.cumsum(list(widths.values()))
        self.place = {n: slice(e - w, e) for (n, w), e in zip(widths.items(), ends, strict=True)}
        self.categories = slice(self.place["interactions"].stop, None)
        self.groups = np.repeat(np.arange(len(widths)), list(widths.values()))
        self.terms = self.terms_at(evidence.units[self.designs], evidence.levels[self.designs])
        rooted = self.terms * np.sqrt(self.weights)[:, None]
        self.gram = rooted.T @ rooted

    def distances(self, units: Floats) -> Floats:
        """Return squared distances from the centre, where 1 is typical of the cloud."""
        own = (units - self.frame.centre) @ self.frame.inward.T
        return np.einsum("ij,ij->i", own, own) / max(1, self.frame.dimension)

    def terms_at(self, units: Floats, levels: Integers) -> Floats:
        frame, place = self.frame, self.place
        own, plain = (units - frame.centre) @ frame.inward.T, (units - frame.centre) / frame.spread
        terms, squares = np.zeros((len(units), len(self.groups))), plain * plain
        terms[:, 0], terms[:, place["slopes"]] = 1, own
        lengths = (own * own).sum(axis=1, keepdims=True)
        terms[:, place["bowl"]] = (lengths - frame.dimension) / 2
        terms[:, place["bends"]] = own * (
            lengths / (max(1, frame.dimension) + 2.5 * lengths / tuning.LEVELLING) - BEND_OVERLAP
        )
        terms[:, place["ways"]] = (own @ self.ways.T) ** 2 / 2
        terms[:, place["curvatures"]] = (squares - 1) / 2
        terms[:, place["skews"]] = skews = plain * (
            squares / (1 + squares / tuning.LEVELLING) - SKEW_OVERLAP
        )
        terms[:, place["skew"].start] = skews.sum(axis=1)
        terms[:, place["interactions"]] = own[:, self.pairs[0]] * own[:, self.pairs[1]]
        np.put_along_axis(terms, self.categories.start + levels, 1, axis=1)
        return terms
