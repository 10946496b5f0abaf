"""The search of a table for its best designs.

Each round fits a Gaussian process near the favourites, and samples where that tells most about
which is best. This is stochastic kriging (Ankenman, Nelson and Staum, 2010) on a moving region.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Integers, first_occurrences
from ..context import Plan, Record
from ..goals.standing import Standing
from ..goals.within_limits import feasible_first
from ..ranking import best, by_mean, levelled, survivors_first
from ..view import View
from .allocation import chances_of, most_telling
from .coordinates import Coordinates
from .neighbours import distance_to, find_peaks, metric_for, neighbours_in
from .search import FEWEST_TO_JUDGE, Search
from .surface import VARIANCES, Sample, Surface, first_guess, gaussian
from .survey import survey
from .threads import on_one_thread

# A larger initial design misses fewer hills, and a longer race picks better among near ties. Both
# come out of the search. `make bench-guided` measures the result of all these constants.
INITIAL_SHARE, RACE_SHARE, RACE_ROUNDS = 0.15, 0.1, 3
SMALLEST_INITIAL, LARGEST_INITIAL, MOST_INITIAL_EACH = 40, 20_000, 5  # designs; and observations
MOST_ROUNDS, SMALLEST_ROUND = 16, 40  # and observations
AMPLE, WEAK = 10, 0.3  # observations a design; and a share of the variance among true means
# Larger sets of designs give better decisions, at a cost to rank 0 that grows with their cube.
FITTED, POOL, SEEDS, FINALISTS = 150, 150, 10, 8
LAST_CONSIDERED = 30  # of the most sampled designs, which results that came late may favour
# The designs that the first and the last round sample: many explore, and few compare precisely.
FIRST_PICKS, LAST_PICKS = 40, 12
# Until this share of the rounds, part of each goes to the surroundings of the highest peaks. More
# of that finds a second hill more often, and leaves less for climbing the first.
SCOUTING, SCOUTS_SHARE, PEAKS = 0.45, 0.4, 6
# From then on most rounds look only at the top region: the designs within this many standard errors
# of the best, as they would be if the whole budget went to one design.
ZOOMING_SHARE, TOP_REGION_DEPTH, FEWEST_IN_TOP_REGION = 0.8, 45, 10
SLACK = 0.05  # of a design's shortfall, so that a cliff far below the best can't bend the surface


class Learnt(Record):
    """What the rounds so far have shown."""

    #: The logarithms of each surface's parameters.
    logs: Floats
    #: The length scales on which neighbours are found.
    metric: Floats | None = None
    #: The designs around which the next round looks, and those that look best.
    seeds: Integers = np.empty(0, np.int64)
    favourites: Integers | None = None


@dataclass
class TableSearch(Search):
    """It has a surface for the objective, and then one for the excess over each limit."""

    coordinates: Coordinates

    def __post_init__(self) -> None:
        super().__post_init__()
        self._learnt = Learnt(self.context.position)
        self.race_share = RACE_SHARE
        self.race_rounds = min(RACE_ROUNDS, max(1, self.race_budget() // SMALLEST_ROUND))
        self.note = (
            f"guided learnt from {', '.join(self.coordinates.names)}. Finalists were ranked on "
            "their neighbours' observations too, so a runner-up's own mean may be better."
        )

    def initial_design(self) -> Plan:
        view, budget, k = self.context.view, self.context.budget, len(self.context.view)
        allowance = max(int(INITIAL_SHARE * budget), min(SMALLEST_INITIAL, budget // 3), self.top)
        ample = budget >= AMPLE * k
        size = min(k, max(self.top, min(allowance // (1 + ample), LARGEST_INITIAL)))
        each = min(allowance // size, MOST_INITIAL_EACH)
        if np.count_nonzero(view.count >= each) >= min(k, max(SMALLEST_INITIAL, size // 2)):
            return Plan(view.designs[:0], 0)  # an earlier run's designs will do
        drawn = self.context.rng.choice(k, size, replace=False)
        designs = np.r_[self.starting_points, np.flatnonzero(view.issued), drawn]
        designs = first_occurrences(designs)[:size]
        return Plan(designs, np.maximum(each - view.issued[designs], 0))

    def explore(self, size: int) -> Plan:
        view = self.context.view.where(~self.context.view.dropped)
        places = best(-view.issued, view.tie_breakers, size)
        return Plan(view.designs[places], levelled(0 * places, size))

    def learn(self) -> bool:
        everyone = self.context.view
        view = everyone.where(np.isfinite(everyone.mean) & ~everyone.failed)
        view = view.of(np.argsort(view.tie_breakers)[:LARGEST_INITIAL])
        if not self.coordinates.names or len(view) <= 2:
            return False
        noise = view.variance / view.count * (not self.paired)
        found = survey(self.coordinates, view.designs, view.mean, noise)
        self._learnt.logs = found.logs
        # With enough for every design, a weak trend isn't worth following. With very little, there
        # is no telling, and nothing better to do.
        if everyone.issued.sum() + self.context.remaining >= AMPLE * len(everyone):
            return found.structured and found.explained > WEAK
        return found.structured or len(view) < FEWEST_TO_JUDGE

    def rounds(self) -> int:
        return min(MOST_ROUNDS, max(3, self.context.budget * 3 // (4 * SMALLEST_ROUND)))

    def finalists(self) -> Plan | None:
        learnt, favourites = self._learnt, self._learnt.favourites
        if favourites is None:
            favourites = by_mean(self.context.view.estimated())[: self.top + FINALISTS - 1]
        ranked = self._rank(np.union1d(np.r_[favourites, self.starting_points], learnt.seeds))
        wanted = max(self.top + 2**self.race_rounds - 1, self.context.narrowest)
        return Plan(ranked[:wanted], 0) if len(ranked) else None

    def keep(self, view: View, count: int, own_errors: Floats | None) -> Integers:
        return np.flatnonzero(np.isin(view.designs, self._rank(view.designs)[:count]))

    def answer(self, survivors: Integers) -> Integers:
        view, known = self.context.view, self.context.view.estimated()
        if self.context.narrowest > 1:
            busiest = best(view.count, view.tie_breakers, LAST_CONSIDERED)
            survivors = np.union1d(survivors, busiest)
        ranking = np.r_[self._rank(survivors), by_mean(known)]
        winners = first_occurrences(ranking[np.isfinite(view.mean[ranking])])[: self.top]
        return feasible_first(survivors_first(winners, view, self.top), known)

    def _look(self) -> None:
        """Take in the context, for the methods that follow."""
        self._view = view = self.context.view
        self._outputs = [(view.mean, view.variance), *view.excesses]
        # A huge penalty would bend the surface, so an outlier is taken for dropped.
        self._out = view.failed
        self._tried = np.flatnonzero(np.isfinite(view.all_means()).all(axis=0) & ~self._out)
        logs = np.atleast_2d(self._learnt.logs)
        self._logs = logs if len(logs) == len(self._outputs) else logs[[0] * len(self._outputs)]
        self._lengths = np.exp(logs[0, self.coordinates.factor_of])

    def _fit(self, designs: Integers, logs: Floats, local: bool = False) -> list[Surface]:
        surfaces, counts = [], self._view.count[designs]
        for output, (means, variances) in enumerate(self._outputs):
            sample = Sample(designs, counts, means[designs], variances[designs])
            if local:
                surface = Surface(
                    self.coordinates, sample, self.paired, logs[output], smooth=gaussian
                )
            else:
                shortfall = np.average(sample.means, weights=counts**2.0) - sample.means
                slack = SLACK * (np.abs(sample.means) if output else np.maximum(shortfall, 0))
                surface = Surface(self.coordinates, sample, self.paired, logs[output], slack)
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
        apart = distance_to(self.coordinates, tried, seeds[:FITTED], self._lengths)
        apart /= np.sqrt(self._view.count[tried, None])
        places = np.argsort(apart, axis=0, kind="stable")[:FITTED].ravel()
        return tried[first_occurrences(places)[:FITTED]]

    def _scout(self, size: int, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """Return seeds on every promising hill, and designs beside them to try once each."""
        view, tried, seeds = self._view, self._tried, self._learnt.seeds
        means = [means[tried] for means, _ in self._outputs]
        heights = _merit(means, [column.std() for column in means])
        peaks = find_peaks(self.coordinates, tried, heights, view.count[tried], self._lengths)[
            :PEAKS
        ]
        peaks = np.r_[peaks, self.starting_points]
        seeds = seeds if len(seeds) else tried[best(heights, view.tie_breakers[tried], SEEDS // 2)]
        scouts, metric = tried[:0], self._learnt.metric
        if len(tried) > FITTED:  # else the surface sees every hill that the initial design saw
            neighbours = neighbours_in(
                self.coordinates, self._lengths if metric is None else metric
            )
            scouts = neighbours.beside(
                peaks, 2 * len(view) // len(tried) + 2, int(SCOUTS_SHARE * size), rng
            )
        return np.union1d(seeds, peaks), scouts

    def _pool(
        self, seeds: Integers, surface: Surface, metric: Floats, rng: np.random.Generator
    ) -> Integers:
        """Return the designs that this round considers."""
        view, fitted = self._view, surface.designs
        pool = neighbours_in(self.coordinates, metric).around(
            seeds, surface.lengths, POOL + self.top, rng
        )
        if len(self._tried) <= FITTED:  # the surface knows them all, so it can judge anywhere
            pool = np.r_[pool, rng.integers(len(view), size=POOL // 3)]
        if (dropped := self._out).any():  # and so, probably, would be those among them
            tried = np.flatnonzero(view.count)
            nearest = np.argsort(
                distance_to(self.coordinates, pool, tried, surface.lengths), kind="stable"
            )[:, :3]
            pool = pool[~dropped[pool] & ~dropped[tried[nearest]].all(axis=1)]
        counts = view.count[fitted].astype(float)
        return np.union1d(pool, fitted[best(counts, view.tie_breakers[fitted], 30)])

    @on_one_thread()
    def plan(self, size: int, progress: float) -> Plan:
        self._look()
        view, learnt, rng, top = self._view, self._learnt, self.context.rng, self.top
        if not len(self._tried):  # all have dropped out so far
            return self.explore(size)
        seeds, scouts = self._learnt.seeds, self._tried[:0]
        if progress < SCOUTING or not len(seeds):
            seeds, scouts = self._scout(size, rng)
        surfaces = self._fit(self._near(seeds), self._logs)
        learnt.metric = metric = metric_for(surfaces[0].lengths, learnt.metric)
        learnt.logs = np.array([surface.logs for surface in surfaces])
        pool = self._pool(seeds, surfaces[0], metric, rng)
        if progress > SCOUTING and rng.random() < ZOOMING_SHARE:
            surfaces, pool = self._fit_top_region(surfaces, pool)

        size -= len(scouts)
        picks = max(FIRST_PICKS + (LAST_PICKS - FIRST_PICKS) * progress, self.context.narrowest)
        step, issued = max(1, int(size / picks)), view.issued[pool]
        more = np.clip(issued // 2, step, max(step, size // max(4, self.context.narrowest)))
        beliefs = [surface.believe(pool, issued + more) for surface in surfaces]
        chances, doubts = chances_of(beliefs, top, rng)
        counts = most_telling(beliefs, chances, doubts, more, issued - view.count[pool], size)

        heights = _merit(
            [belief.mean for belief in beliefs], [surface.deviation for surface in surfaces]
        )
        tie_breakers = view.tie_breakers[pool]
        learnt.favourites = favourites = pool[best(heights, tie_breakers, top + FINALISTS - 1)]
        likely = best(chances, tie_breakers, min(SEEDS + top - 1, int(np.count_nonzero(chances))))
        learnt.seeds = np.union1d(pool[likely], favourites[: top + 1])
        designs, rows = np.unique(np.r_[pool[counts > 0], scouts], return_inverse=True)
        counts = np.bincount(rows, np.r_[counts[counts > 0], np.ones(len(scouts))])
        return Plan(designs, counts)

    def _heights(self, surfaces: list[Surface], designs: Integers) -> Floats:
        return _merit(
            [surface.predict(designs) for surface in surfaces],
            [surface.deviation for surface in surfaces],
        )

    def _fit_top_region(
        self, wide: list[Surface], pool: Integers
    ) -> tuple[list[Surface], Integers]:
        """Fit the designs near the best alone. Return those surfaces, and that part of the pool.

        Steep slopes around a hilltop make a wide surface expect wiggles on top of it too.
        """
        view, fitted = self._view, wide[0].designs
        of_pool, of_fitted = np.split(self._heights(wide, np.r_[pool, fitted]), [len(pool)])

        def highest(heights: Floats, place: int) -> float:
            return np.sort(heights)[-min(place, len(heights))]

        depth = (
            TOP_REGION_DEPTH
            * wide[0].deviation
            / np.sqrt(view.count.sum() + self.context.remaining)
        )
        level = min(highest(of_pool, self.top) - depth, highest(of_pool, self.top + 3))
        level = min(level, highest(of_fitted, FEWEST_IN_TOP_REGION))
        logs = np.array([surface.logs for surface in wide])
        logs[:, VARIANCES] = first_guess(self.coordinates)[VARIANCES]
        return self._fit(fitted[of_fitted >= level], logs, local=True), pool[of_pool >= level]

    @on_one_thread()
    def _rank(self, finalists: Integers) -> Integers:
        """Return the finalists, best first, by their own and their neighbours' observations."""
        self._look()
        view = self._view
        finalists = finalists[~self._out[finalists]]
        if not len(finalists) or not len(self._tried):
            return finalists
        own = np.intersect1d(finalists[:FITTED], self._tried)
        wide = self._fit(np.union1d(self._near(finalists), own), self._logs)
        surfaces, high = self._fit_top_region(wide, finalists)
        order = best(self._heights(surfaces, high), view.tie_breakers[high], len(high))
        if len(surfaces) > 1:  # with limits, by the chance of being the best feasible one
            beliefs = [
                surface.believe(high[order], view.count[high[order]] + 1) for surface in surfaces
            ]
            order = order[
                np.argsort(-chances_of(beliefs, self.top, self.context.rng)[0], kind="stable")
            ]
        return np.r_[high[order], np.setdiff1d(finalists, high)]


def _merit(means: list[Floats], units: list[float]) -> Floats:
    """Return the merit of designs with these means of the objective and of each excess."""
    return Standing(means[0], np.array(means[1:]), units=np.array(units[1:])).merit(units[0])
