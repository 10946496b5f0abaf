"""The rounds of `guided`: fit surfaces near the favourites, and sample where that tells most."""

from typing import Any

import numpy as np

from ...core.arrays import Floats, Integers, first_occurrences
from ..ranking import best
from ..sampler import StepSampler, narrowest_round
from .allocation import chances_of, most_telling
from .coordinates import Coordinates
from .neighbours import Neighbours, distance_to, find_peaks, metric_for
from .surface import VARIANCES, Sample, Surface, first_guess, gaussian
from .threads import on_one_thread

# `make bench-guided` set these constants. Larger sets of designs give better decisions, at a cost
# to rank 0 that grows with their cube.
FITTED, POOL, SEEDS, FINALISTS = 150, 150, 10, 8
# The designs that the first and the last round sample: many explore, and few compare precisely.
FIRST_PICKS, LAST_PICKS = 40, 12
# Until this share of the rounds, part of each goes to the surroundings of the highest peaks. More
# of that finds a second hill more often, and leaves less for climbing the first.
SCOUTING, SCOUTS_SHARE, PEAKS = 0.45, 0.4, 6
# From then on most rounds look only at the top region: the designs within this many standard errors
# of the best, as they would be if the whole budget went to one design.
ZOOMING_SHARE, TOP_REGION_DEPTH, FEWEST_IN_TOP_REGION = 0.8, 45, 10
SLACK = 0.05  # of a design's shortfall, so that a cliff far below the best can't bend the surface
PENALTY = 3.0  # standard deviations of the objective, for each one over a limit


class Search:
    """The planner of rounds.

    All that it learns is kept in the sampler's memory, so that it resumes.

    There is a surface for the objective, and then one for the excess over each limit. A seed is a
    favourite design, around which a round looks.
    """

    def __init__(
        self,
        sampler: StepSampler,
        coordinates: Coordinates,
        paired: bool,
        top: int,
        cache: dict[str, Any],
        anchors: Integers,
    ) -> None:
        """`anchors` are designs around which it looks as it does around a peak."""
        self._anchors = anchors
        self._sampler, self._coordinates, self._paired = sampler, coordinates, paired
        self._top, self._cache, self._memory = top, cache, sampler.memory

    @property
    def narrowest(self) -> int:
        return narrowest_round(self._sampler)

    def _look(self) -> None:
        sampler = self._sampler
        self._outputs = [(sampler.mean, sampler.variance), *sampler.excesses]
        # A huge penalty would bend the surface, so such a design is taken for dropped.
        self._out = sampler.dropped
        self._out[sampler.swamped] = True
        known = np.isfinite(sum(means for means, _ in self._outputs))
        self._tried = np.flatnonzero(known & ~self._out)
        logs = np.atleast_2d(self._memory["logs"])
        self._logs = logs if len(logs) == len(self._outputs) else logs[[0] * len(self._outputs)]
        self._lengths = np.exp(logs[0, self._coordinates.factor_of])

    def _fit(self, designs: Integers, logs: Floats, local: bool = False) -> list[Surface]:
        surfaces, counts = [], self._sampler.count[designs]
        for output, (means, variances) in enumerate(self._outputs):
            sample = Sample(designs, counts, means[designs], variances[designs])
            if local:
                surface = Surface(
                    self._coordinates, sample, self._paired, logs[output], smooth=gaussian
                )
            else:
                shortfall = np.average(sample.means, weights=counts**2.0) - sample.means
                slack = SLACK * (np.abs(sample.means) if output else np.maximum(shortfall, 0))
                surface = Surface(self._coordinates, sample, self._paired, logs[output], slack)
            surface.fit(12 if local else 4)
            surfaces.append(surface)
        return surfaces

    def _near(self, seeds: Integers) -> Integers:
        """Return the designs to fit.

        Each seed gets its nearest, and the much sampled count as nearer.
        """
        tried = self._tried
        if len(tried) <= FITTED:
            return tried
        apart = distance_to(self._coordinates, tried, seeds[:FITTED], self._lengths)
        apart /= np.sqrt(self._sampler.count[tried, None])
        places = np.argsort(apart, axis=0, kind="stable")[:FITTED].ravel()
        return tried[first_occurrences(places)[:FITTED]]

    def _neighbours(self, metric: Floats) -> Neighbours:
        if "tree" not in self._cache or not np.array_equal(self._cache["tree"].metric, metric):
            self._cache["tree"] = Neighbours(self._coordinates, metric)
        return self._cache["tree"]

    def _scout(self, size: int, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """Return seeds on every promising hill, and designs beside them to try once each."""
        sampler, tried, seeds = self._sampler, self._tried, self._memory["seeds"]
        means = [means[tried] for means, _ in self._outputs]
        heights = merit(means, [one.std() for one in means])
        peaks = find_peaks(self._coordinates, tried, heights, sampler.count[tried], self._lengths)[
            :PEAKS
        ]
        peaks = np.r_[peaks, self._anchors]
        seeds = (
            seeds if len(seeds) else tried[best(heights, sampler.tie_breakers[tried], SEEDS // 2)]
        )
        scouts = tried[:0]
        if len(tried) > FITTED:  # else the surface sees every hill that the field saw
            neighbours = self._neighbours(self._memory.get("metric", self._lengths))
            scouts = neighbours.beside(
                peaks, 2 * sampler.k // len(tried) + 2, int(SCOUTS_SHARE * size), rng
            )
        return np.union1d(seeds, peaks), scouts

    def _pool(
        self, seeds: Integers, surface: Surface, metric: Floats, rng: np.random.Generator
    ) -> Integers:
        """Return the designs that this round considers."""
        sampler, fitted = self._sampler, surface.designs
        pool = self._neighbours(metric).around(seeds, surface.lengths, POOL + self._top, rng)
        if len(self._tried) <= FITTED:  # the surface knows them all, so it can judge anywhere
            pool = np.r_[pool, rng.integers(sampler.k, size=POOL // 3)]
        if (dropped := self._out).any():  # and so, probably, would be those among them
            tried = np.flatnonzero(sampler.count)
            nearest = np.argsort(
                distance_to(self._coordinates, pool, tried, surface.lengths), kind="stable"
            )[:, :3]
            pool = pool[~dropped[pool] & ~dropped[tried[nearest]].all(axis=1)]
        counts = sampler.count[fitted].astype(float)
        return np.union1d(pool, fitted[best(counts, sampler.tie_breakers[fitted], 30)])

    @on_one_thread()
    def plan(self, size: int, progress: float) -> tuple[Integers, Integers, dict[str, Any]]:
        """Return designs and their `size` new observations, and what to remember after them."""
        self._look()
        sampler, rng, top = self._sampler, self._sampler.rng, self._top
        if not len(self._tried):  # all have dropped out so far
            others = np.flatnonzero(sampler.issued == 0)
            designs = rng.choice(others, min(size, len(others)), replace=False)
            return designs, np.ones_like(designs), {}
        seeds, scouts = self._memory["seeds"], self._tried[:0]
        if progress < SCOUTING or not len(seeds):
            seeds, scouts = self._scout(size, rng)
        surfaces = self._fit(self._near(seeds), self._logs)
        metric = metric_for(surfaces[0].lengths, self._memory.get("metric"))
        learnt = {"logs": np.array([one.logs for one in surfaces]), "metric": metric}
        pool = self._pool(seeds, surfaces[0], metric, rng)
        if progress > SCOUTING and rng.random() < ZOOMING_SHARE:
            surfaces, pool = self._fit_top_region(surfaces, pool)

        size -= len(scouts)
        picks = max(FIRST_PICKS + (LAST_PICKS - FIRST_PICKS) * progress, self.narrowest)
        step, issued = max(1, int(size / picks)), sampler.issued[pool]
        more = np.clip(issued // 2, step, max(step, size // max(4, self.narrowest)))
        beliefs = [one.believe(pool, issued + more) for one in surfaces]
        chances, doubts = chances_of(beliefs, top, rng)
        counts = most_telling(beliefs, chances, doubts, more, issued - sampler.count[pool], size)

        heights = merit([one.mean for one in beliefs], [one.deviation for one in surfaces])
        tie_breakers = sampler.tie_breakers[pool]
        favourites = pool[best(heights, tie_breakers, top + FINALISTS - 1)]
        likely = best(chances, tie_breakers, min(SEEDS + top - 1, int(np.count_nonzero(chances))))
        learnt |= {
            "seeds": np.union1d(pool[likely], favourites[: top + 1]),
            "favourites": favourites,
        }
        designs, rows = np.unique(np.r_[pool[counts > 0], scouts], return_inverse=True)
        counts = np.bincount(rows, np.r_[counts[counts > 0], np.ones(len(scouts))])
        return designs, counts.astype(np.int64), learnt

    def _heights(self, surfaces: list[Surface], designs: Integers) -> Floats:
        return merit(
            [one.predict(designs) for one in surfaces], [one.deviation for one in surfaces]
        )

    def _fit_top_region(
        self, wide: list[Surface], pool: Integers
    ) -> tuple[list[Surface], Integers]:
        """Fit the designs near the best on their own, and return those surfaces and that part of
        the pool.

        Steep slopes around a hilltop make a wide surface expect wiggles on top of it too.
        """
        sampler, fitted = self._sampler, wide[0].designs
        of_pool, of_fitted = np.split(self._heights(wide, np.r_[pool, fitted]), [len(pool)])

        def highest(heights: Floats, place: int) -> float:
            return np.sort(heights)[-min(place, len(heights))]

        depth = (
            TOP_REGION_DEPTH * wide[0].deviation / np.sqrt(sampler.count.sum() + sampler.remaining)
        )
        level = min(highest(of_pool, self._top) - depth, highest(of_pool, self._top + 3))
        level = min(level, highest(of_fitted, FEWEST_IN_TOP_REGION))
        logs = np.array([one.logs for one in wide])
        logs[:, VARIANCES] = first_guess(self._coordinates)[VARIANCES]
        return self._fit(fitted[of_fitted >= level], logs, local=True), pool[of_pool >= level]

    @on_one_thread()
    def rank(self, finalists: Integers) -> Integers:
        """Return the finalists, best first, by their own and their neighbours' observations."""
        self._look()
        sampler = self._sampler
        finalists = finalists[~self._out[finalists]]
        if not len(finalists) or not len(self._tried):
            return finalists
        own = np.intersect1d(finalists[:FITTED], self._tried)
        wide = self._fit(np.union1d(self._near(finalists), own), self._logs)
        surfaces, high = self._fit_top_region(wide, finalists)
        order = best(self._heights(surfaces, high), sampler.tie_breakers[high], len(high))
        if len(surfaces) > 1:  # with limits, by the chance of being the best feasible one
            beliefs = [one.believe(high[order], sampler.count[high[order]] + 1) for one in surfaces]
            order = order[
                np.argsort(-chances_of(beliefs, self._top, sampler.rng)[0], kind="stable")
            ]
        return np.r_[high[order], np.setdiff1d(finalists, high)]


def merit(means: list[Floats], scales: list[Any]) -> Floats:
    """Return the objective, less a penalty for each excess over a limit.

    It is free of their units.
    """
    excesses = (
        np.maximum(one, 0) / (scale or 1) for one, scale in zip(means[1:], scales[1:], strict=True)
    )
    return means[0] - PENALTY * (scales[0] or 1) * sum(excesses)
