"""The search for a front: a Gaussian process for each output says where it lies.

Each round fits the surfaces, cuts the predicted front into stretches, and samples in each the
design that may reach furthest past it. Early rounds also try the neighbours of designs whose own
means look good, since a surface can smooth a narrow ridge away. Designs that are spread along the
predicted front then race, and none is eliminated.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ...core import pareto
from ...core.arrays import Floats, Integers
from ..context import Plan, Record
from ..goals.front import Front, Outputs
from ..ranking import best, levelled
from .coordinates import Coordinates
from .pools import POOL, InSpace, InTable, Pool
from .search import FEWEST_TO_JUDGE, Search
from .spaces.history import History
from .surface import Sample, Surface, first_guess
from .survey import survey
from .threads import on_one_thread

# `python -m benchmarks.fronts` measures the result of these constants.
INITIAL_SHARE, RACE_SHARE = 0.15, 0.3
INITIAL_EACH, SMALLEST_INITIAL, LARGEST_INITIAL = 4, 30, 3000  # observations; and designs
MOST_ROUNDS, ROUNDS_IN_A_SPACE, PICKS = 12, 30, 28
# More fitted designs give a better front, at a cost to rank 0 that grows with their cube.
FITTED, FITTED_FOR_PROMISE = 320, 100
SCOUTING, SCOUTS_SHARE = 0.5, 0.3  # until this share of the rounds, and of each
OPTIMISM = 1.5
SHORTENED = 2  # factors whose length scale each fit tries much shorter
# A design isn't reported for a gain of less than this share of what it loses in the other outputs,
# with each on the scale of the front. A surface can't tell so small a gain from none.
LEAST_GAIN = 0.005
OBSERVATIONS_A_FINALIST, FEWEST_FINALISTS, MOST_FINALISTS = 40, 6, 100
# From this count, a design's own mean stands if its error is under this share of the surface's.
SURE_COUNT, STEADY = 24, 0.3
ORDERS = 40  # in which the finalists are tried, to find many that don't dominate each other


class Learnt(Record):
    """What the rounds so far have shown."""

    #: The logarithms of each surface's parameters.
    logs: Floats | None = None
    #: Designs along the predicted front, around which the next round looks.
    seeds: Integers = np.empty(0, np.int64)


@dataclass
class FrontSearch(Search):
    """It has a surface for each goal, and then one for the excess over each limit."""

    candidates: InTable | InSpace
    race_share, race_rounds = RACE_SHARE, 1
    note = "guided judged each design by its neighbours' observations too."

    def __post_init__(self) -> None:
        super().__post_init__()
        goal = self.procedure.goal
        assert isinstance(goal, Front)
        self._goal, self._goals, self._learnt = goal, goal.goals, Learnt(self.context.position)
        self._in_space = isinstance(self.candidates, InSpace)
        self.races_afresh = self._in_space and self.paired

    def initial_design(self) -> Plan:
        budget = self.context.budget
        size = int(max(INITIAL_SHARE * budget, min(SMALLEST_INITIAL, budget / 3), 1))
        return self.explore(min(size, self.context.remaining))

    def explore(self, size: int) -> Plan:
        count = max(min(SMALLEST_INITIAL, size), min(size // INITIAL_EACH, LARGEST_INITIAL))
        pool = self.candidates.anywhere(count, self.context.rng)
        return self.candidates.plan(pool, pool.designs, levelled(0 * pool.designs, size))

    def learn(self) -> bool:
        known, coordinates = self._counted(), self.candidates.coordinates
        if not coordinates.names or len(known.designs) <= 2:
            return self._in_space
        order = np.argsort(self.context.view.tie_breakers[known.designs])[:LARGEST_INITIAL]
        known = known.rows(order)
        found = [survey(coordinates, known.designs, means, 0 * means) for means in known.values.T]
        self._learnt.logs = np.array([output.logs for output in found])
        structured = any(output.structured for output in found[: self._goals])
        return structured or self._in_space or len(order) < FEWEST_TO_JUDGE

    def rounds(self) -> int:
        most = ROUNDS_IN_A_SPACE if self._in_space else MOST_ROUNDS
        return int(np.clip(self.context.budget // 40, 2, most))

    def _counted(self) -> Outputs:
        """Return the sample means of the designs that may be on the front."""
        known = self._goal.outputs(self.context.view.of(usable := self.candidates.usable()))
        return known._replace(designs=usable[known.designs])

    def _logs(self) -> Floats:
        if self._learnt.logs is None:
            outputs = 1 + len(self._goal.tracked)
            return np.tile(first_guess(self.candidates.coordinates), (outputs, 1))
        return self._learnt.logs

    def _fit(self, known: Outputs, coordinates: Coordinates) -> list[Surface]:
        """Fit the most sampled designs, and those whose own means are the most promising."""
        view = self.context.view
        counts, tie_breakers = view.count[known.designs], view.tie_breakers[known.designs]
        front = known.front(1)
        units = known.units(front)[: self._goals]
        goals = known.values[:, : self._goals] / units
        promise = pareto.lead(goals, goals[front[pareto.non_dominated(goals[front])]])
        scores = counts.astype(float)
        scores[best(promise, tie_breakers, FITTED_FOR_PROMISE)] = np.inf
        rows = best(scores, tie_breakers, FITTED)
        surfaces, designs, overlaps = [], known.designs[rows], None
        if self.paired and self._in_space:
            overlaps = History.of(self.context).save(self.context).overlaps(designs)
        for (means, variances), logs in zip(self._goal.columns(view), self._logs(), strict=True):
            sample = Sample(designs, counts[rows], means[designs], variances[designs], overlaps)
            surfaces.append(Surface(coordinates, sample, self.paired, logs))
            # A narrow ridge needs a much shorter length in one factor than the rest suggests.
            factors = self.context.rng.permutation(len(coordinates.names))[:SHORTENED]
            surfaces[-1].fit(3, [logs - 1.7 * (np.arange(len(logs)) == at) for at in factors])
        return surfaces

    def _predicted(self, surfaces: list[Surface], designs: Integers) -> Outputs:
        estimates = np.array([surface.estimate(designs) for surface in surfaces])
        values, errors = estimates.transpose(1, 2, 0)
        return Outputs(designs, values, errors, self._goals)

    def _look_along_front(self, known: Outputs, around: Integers) -> tuple[Pool, Outputs]:
        """Fit the surfaces, and return designs around the front and what is predicted of them."""
        view, learnt = self.context.view, self._learnt
        own = known.front(1)
        own = known.designs[own[pareto.spread_out(known.values[own, : self._goals], 20)]]
        seeds = np.unique(np.r_[own, around, learnt.seeds])
        lengths = np.exp(self._logs()[: self._goals].min(axis=0))
        lengths = lengths[self.candidates.coordinates.factor_of]
        pool = self.candidates.around(seeds, POOL, lengths, self.context.rng)
        surfaces = self._fit(known, pool.coordinates)
        designs = np.union1d(pool.designs, surfaces[0].designs)
        if (failed := np.flatnonzero(view.failed)).size:
            # A design is taken to fail too if the nearest tried one has.
            tried = np.r_[failed, known.designs]
            nearest = KDTree(pool.coordinates.points[tried]).query(
                pool.coordinates.points[designs]
            )[1]
            designs = np.union1d(designs[nearest >= len(failed)], surfaces[0].designs)
        predicted = self._predicted(surfaces, designs)
        tried = predicted.rows(np.flatnonzero(designs < len(view)))
        front = tried.rows(tried.front())
        learnt.seeds = front.designs[pareto.spread_out(front.values[:, : self._goals], 40)]
        learnt.logs = np.array([surface.logs for surface in surfaces])
        return pool, predicted

    @on_one_thread()
    def plan(self, size: int, progress: float) -> Plan:
        rng, goals, narrowest = self.context.rng, self._goals, self.context.narrowest
        if len((known := self._counted()).designs) < 3:
            return self.explore(size)
        around = self.starting_points if progress < SCOUTING else self.starting_points[:0]
        pool, predicted = self._look_along_front(known, around)
        wanted, front = min(size, max(PICKS, narrowest)), predicted.front()
        reach = predicted.reach(OPTIMISM * np.abs(rng.standard_normal(len(predicted.designs))), 2)
        places = predicted.values[:, :goals] / predicted.units(front)[:goals]
        stretches = places[front[pareto.spread_out(places[front], wanted)]]
        stretch_of = KDTree(stretches).query(places)[1]
        order = np.argsort(-reach, kind="stable")
        firsts = np.zeros(len(order), bool)
        firsts[np.unique(stretch_of[order], return_index=True)[1]] = True
        designs = predicted.designs[order[np.argsort(~firsts, kind="stable")[:wanted]]]

        scouts = self._scouts(known, pool, around, int(SCOUTS_SHARE * size) * (progress < SCOUTING))
        counts = levelled(0 * designs, size - INITIAL_EACH * len(scouts))
        counts = np.r_[counts, np.full(len(scouts), INITIAL_EACH)]
        return self.candidates.plan(pool, np.r_[designs, scouts], counts)

    def _scouts(self, known: Outputs, pool: Pool, around: Integers, size: int) -> Integers:
        """Return designs whose own means look good, and their neighbours, to try a little."""
        count, rng, points = size // INITIAL_EACH, self.context.rng, pool.coordinates.points
        own = known.designs[known.front(0.3)]
        again = rng.choice(
            own, count // 3, p=(odds := 1 / self.context.view.count[own]) / odds.sum()
        )
        apart = KDTree(points[np.r_[own, around]]).query(points[pool.designs])[0]
        apart = np.where(apart > 0, apart, np.inf) * rng.random(len(apart)) ** 0.5
        return np.r_[again, pool.designs[np.argsort(apart)[: count - len(again)]]]

    @on_one_thread()
    def finalists(self) -> Plan | None:
        if len((known := self._counted()).designs) < 3:
            return None
        pool, predicted = self._look_along_front(known, known.designs[:0])
        size = self.context.remaining
        front = _worthwhile(predicted)
        wanted = int(np.clip(size // OBSERVATIONS_A_FINALIST, FEWEST_FINALISTS, MOST_FINALISTS))
        designs = predicted.designs[
            front[pareto.spread_out(predicted.values[front, : self._goals], wanted)]
        ]
        return self.candidates.plan(pool, designs, 0 * designs)

    @on_one_thread()
    def answer(self, survivors: Integers) -> Integers:
        """Return designs of the predicted front, of which none beats another in its own means."""
        view, goals, known = self.context.view, self._goals, self._counted()
        if len(known.designs) < 3:
            return known.designs[:0]
        surfaces = self._fit(known, self.candidates.coordinates)
        counts = view.count[known.designs]
        raced = counts[np.isin(known.designs, survivors)]
        variances = np.array([column[1][known.designs] for column in self._goal.columns(view)]).T
        own = np.sqrt(np.nan_to_num(variances) / counts[:, None])
        rows = np.flatnonzero(counts >= min(SURE_COUNT, (raced.min() if len(raced) else 1) / 2))
        predicted = self._predicted(surfaces, known.designs[rows])
        # The surfaces expect much the same noise everywhere, and trust a steady design too little.
        steady = (counts[rows, None] >= SURE_COUNT) & (own[rows] < STEADY * predicted.errors)
        predicted.values[steady] = known.values[rows][steady]
        predicted.errors[steady] = own[rows][steady]
        raced = (counts[rows] >= (raced.min() if len(raced) else 1) / 2) | steady.any(axis=1)
        rows, predicted = rows[raced], predicted.rows(np.flatnonzero(raced))
        within = (known.values[rows, goals:] <= 0).all(axis=1)
        predicted.values[~within & within.any(), goals:] = np.abs(known.values[rows, goals:]).max(
            initial=0
        )
        front = _worthwhile(predicted)
        kept = _consistent(
            pareto.scaled(predicted.values[front, :goals]),
            known.values[rows[front], :goals],
            self.context.rng,
        )
        return predicted.designs[front[kept]]


def _worthwhile(predicted: Outputs) -> Integers:
    """Return the rows of the predicted front, without those that gain next to nothing."""
    front = predicted.front(0.5)
    places = pareto.scaled(predicted.values[front, : predicted.goals])
    return front[pareto.non_dominated(places + LEAST_GAIN * places.sum(axis=1, keepdims=True))]


def _consistent(places: Floats, means: Floats, rng: np.random.Generator) -> Integers:
    """Return rows that cover the `places` well, and of which none dominates another in `means`."""
    differences = means[:, None] - means
    beats = (differences.max(axis=2) <= 0) & (differences.min(axis=2) < 0)
    clashes, found = beats | beats.T, []
    for _ in range(ORDERS if clashes.any() else 1):
        kept, free = [], np.ones(len(means), bool)
        for row in np.argsort(clashes.sum(axis=1) * rng.random(len(means)) ** 2).tolist():
            if free[row]:
                kept.append(row)
                free &= ~clashes[row]
        gaps = np.maximum(pareto.lead(places, places[kept]), 0)
        found.append((gaps.max() + gaps.mean(), kept))
    return np.array(min(found)[1])
