"""`guided` under --trade-off: a Gaussian process for each output says where the front lies.

1. The field: designs from everywhere, which show whether neighbours tell anything.
2. The search: each round fits the surfaces, cuts the predicted front into stretches, and samples in
   each the design that may reach furthest past it. Early rounds also try the neighbours of designs
   whose own means look good, since a surface can smooth a narrow ridge away.
3. The race: designs spread along the predicted front are brought to equal counts.
"""

from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.spatial import KDTree

from ...core.arrays import Floats, Integers
from ..guided.coordinates import Coordinates
from ..guided.field_rounds import field_rounds
from ..guided.guided import FEWEST_TO_JUDGE
from ..guided.surface import Sample, Surface
from ..guided.survey import survey
from ..guided.threads import on_one_thread
from ..ranking import best, levelled
from ..sampler import AsynchronousSampler, StepSampler, narrowest_round
from . import pareto
from .estimates import Outputs, columns_of, counted
from .front_sampling import front_of
from .pools import POOL, InSpace, InTable, Pool

# `python -m benchmarks.fronts` set these constants.
FIELD_SHARE, RACE_SHARE = 0.15, 0.3
FIELD_EACH, SMALLEST_FIELD, LARGEST_FIELD = 4, 30, 3000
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


class Round(NamedTuple):
    pool: Pool
    designs: Integers
    counts: Integers
    learnt: dict[str, Any]


class FrontSearch:
    """The phases of the search. All that it learns is kept in the sampler's memory."""

    def __init__(
        self, sampler: StepSampler, candidates: InTable | InSpace, goals: int, paired: bool
    ) -> None:
        self._sampler, self._memory, self._candidates = sampler, sampler.memory, candidates
        self._goals, self._paired = goals, paired

    def _carry_out(self, name: str, make: Any) -> None:
        """Plan a round, unless a resumed run has it already, and sample its designs."""
        sampler, memory = self._sampler, self._memory
        if memory.get("planned") != name:
            plan: Round = sampler.plan(make)
            rows, places = np.unique(
                self._candidates.rows(plan.pool, plan.designs), return_inverse=True
            )
            counts = np.bincount(places, plan.counts, len(rows)).astype(np.int64)
            memory.update(
                plan.learnt, planned=name, designs=rows[counts > 0], counts=counts[counts > 0]
            )
        if len(memory["designs"]):
            sampler.sample(memory["designs"], memory["counts"])

    def _anywhere(self, size: int) -> Round:
        count = max(min(SMALLEST_FIELD, size), min(size // FIELD_EACH, LARGEST_FIELD))
        pool = self._candidates.anywhere(count, self._sampler.rng)
        return Round(pool, pool.designs, levelled(0 * pool.designs, size), {})

    def try_field(self) -> None:
        """Sample the field, and note whether it shows structure in every output."""
        sampler, memory = self._sampler, self._memory
        size = int(max(FIELD_SHARE * sampler.budget, min(SMALLEST_FIELD, sampler.budget / 3), 1))
        for name, more in field_rounds(sampler, size):
            self._carry_out(name, partial(self._anywhere, more))
        field, coordinates = self._counted(), self._candidates.coordinates
        memory["informed"] = bool(coordinates.names) and len(field.designs) > 2
        if memory["informed"]:
            order = np.argsort(sampler.tie_breakers[field.designs])[:LARGEST_FIELD]
            designs, columns = field.designs[order], field.values[order].T
            found = sampler.plan(
                lambda: [survey(coordinates, designs, one, 0 * one) for one in columns]
            )
            memory["logs"] = np.array([one.logs for one in found])
            memory["informed"] = len(designs) < FEWEST_TO_JUDGE or any(
                one.structured for one in found[: self._goals]
            )

    def _counted(self) -> Outputs:
        return counted(self._sampler, self._candidates.usable(), self._goals)

    def run(self, anchors: Integers) -> Integers:
        """Search, also around the anchors, and return the front."""
        sampler, memory = self._sampler, self._memory
        if sampler.begin("search"):
            most = MOST_ROUNDS if isinstance(self._candidates, InTable) else ROUNDS_IN_A_SPACE
            memory.setdefault("rounds", int(np.clip(sampler.budget // 40, 2, most)))
            for round in sampler.rounds(rounds := memory["rounds"]):
                left = sampler.remaining - int(RACE_SHARE * sampler.budget)
                if (size := left // (rounds - round)) > 0:
                    self._carry_out(
                        f"search {round}", partial(self._plan, size, round / rounds, anchors)
                    )
        if sampler.begin("race"):
            self._carry_out("race", self._plan_race)
            if sampler.asynchronous:
                cast(AsynchronousSampler, sampler).finish(memory["designs"])
        return self._answer()

    def _fit(self, field: Outputs, coordinates: Coordinates) -> list[Surface]:
        """Fit the most sampled designs, and those whose own means are the most promising."""
        sampler = self._sampler
        counts, tie_breakers = sampler.count[field.designs], sampler.tie_breakers[field.designs]
        front = field.front(1)
        units = field.units(front)[: self._goals]
        goals = field.values[:, : self._goals] / units
        promise = pareto.lead(goals, goals[front[pareto.non_dominated(goals[front])]])
        scores = counts.astype(float)
        scores[best(promise, tie_breakers, FITTED_FOR_PROMISE)] = np.inf
        rows = best(scores, tie_breakers, FITTED)
        pairs = columns_of(sampler, self._goals)
        surfaces, designs = [], field.designs[rows]
        for (means, variances), logs in zip(pairs, self._memory["logs"], strict=True):
            sample = Sample(designs, counts[rows], means[designs], variances[designs])
            surfaces.append(Surface(coordinates, sample, self._paired, logs))
            # A narrow ridge needs a much shorter length in one factor than the rest suggests.
            factors = sampler.rng.permutation(len(coordinates.names))[:SHORTENED]
            surfaces[-1].fit(3, [logs - 1.7 * (np.arange(len(logs)) == one) for one in factors])
        return surfaces

    def _predicted(self, surfaces: list[Surface], designs: Integers) -> Outputs:
        values, errors = np.array([one.estimate(designs) for one in surfaces]).transpose(1, 2, 0)
        return Outputs(designs, values, errors, self._goals)

    def _survey_front(
        self, field: Outputs, anchors: Integers
    ) -> tuple[Pool, Outputs, dict[str, Any]]:
        """Return designs around the front, the surfaces' view of them, and what they learnt."""
        sampler, memory = self._sampler, self._memory
        own = field.front(1)
        own = field.designs[own[pareto.spread_out(field.values[own, : self._goals], 20)]]
        seeds = np.unique(np.r_[own, anchors, memory.get("seeds", own)])
        lengths = np.exp(memory["logs"][: self._goals].min(axis=0))
        lengths = lengths[self._candidates.coordinates.factor_of]
        pool = self._candidates.around(seeds, POOL, lengths, sampler.rng)
        surfaces = self._fit(field, pool.coordinates)
        designs = np.union1d(pool.designs, surfaces[0].designs)
        if (failed := np.union1d(np.flatnonzero(sampler.dropped), sampler.swamped)).size:
            # A design is taken to fail too if the nearest tried one has.
            tried = np.r_[failed, field.designs]
            nearest = KDTree(pool.coordinates.points[tried]).query(
                pool.coordinates.points[designs]
            )[1]
            designs = np.union1d(designs[nearest >= len(failed)], surfaces[0].designs)
        view = self._predicted(surfaces, designs)
        known = Outputs(
            designs[old := designs < sampler.k], view.values[old], view.errors[old], self._goals
        )
        front = known.front()
        seeds = known.designs[front[pareto.spread_out(known.values[front, : self._goals], 40)]]
        return pool, view, {"logs": np.array([one.logs for one in surfaces]), "seeds": seeds}

    @on_one_thread()
    def _plan(self, size: int, progress: float, anchors: Integers) -> Round:
        sampler, rng, goals = self._sampler, self._sampler.rng, self._goals
        if len((field := self._counted()).designs) < 3:
            return self._anywhere(size)
        pool, view, learnt = self._survey_front(
            field, anchors if progress < SCOUTING else anchors[:0]
        )
        narrowest = narrowest_round(sampler)
        wanted, front = min(size, max(PICKS, narrowest)), view.front()
        reach = view.reach(OPTIMISM * np.abs(rng.standard_normal(len(view.designs))), 2)
        places = view.values[:, :goals] / view.units(front)[:goals]
        stretches = places[front[pareto.spread_out(places[front], wanted)]]
        stretch_of = KDTree(stretches).query(places)[1]
        order = np.argsort(-reach, kind="stable")
        firsts = np.zeros(len(order), bool)
        firsts[np.unique(stretch_of[order], return_index=True)[1]] = True
        designs = view.designs[order[np.argsort(~firsts, kind="stable")[:wanted]]]

        scouts = self._scouts(
            field, pool, anchors, int(SCOUTS_SHARE * size) * (progress < SCOUTING)
        )
        counts = levelled(0 * designs, size - FIELD_EACH * len(scouts))
        counts = np.r_[counts, np.full(len(scouts), FIELD_EACH)]
        return Round(pool, np.r_[designs, scouts], counts, learnt)

    def _scouts(self, field: Outputs, pool: Pool, anchors: Integers, size: int) -> Integers:
        """Return designs whose own means look good, and their neighbours, to try a little."""
        count, rng, points = size // FIELD_EACH, self._sampler.rng, pool.coordinates.points
        own = field.designs[field.front(0.3)]
        again = rng.choice(own, count // 3, p=(odds := 1 / self._sampler.count[own]) / odds.sum())
        apart = KDTree(points[np.r_[own, anchors]]).query(points[pool.designs])[0]
        apart = np.where(apart > 0, apart, np.inf) * rng.random(len(apart)) ** 0.5
        return np.r_[again, pool.designs[np.argsort(apart)[: count - len(again)]]]

    @on_one_thread()
    def _plan_race(self) -> Round:
        sampler, size = self._sampler, self._sampler.remaining
        if len((field := self._counted()).designs) < 3:
            return self._anywhere(size)
        pool, view, learnt = self._survey_front(field, field.designs[:0])
        front = _worthwhile(view)
        wanted = int(np.clip(size // OBSERVATIONS_A_FINALIST, FEWEST_FINALISTS, MOST_FINALISTS))
        designs = view.designs[front[pareto.spread_out(view.values[front, : self._goals], wanted)]]
        issued = np.r_[sampler.issued, np.zeros(len(pool.points), np.int64)][designs]
        return Round(pool, designs, levelled(issued, size), learnt)

    @on_one_thread()
    def _answer(self) -> Integers:
        """Return designs of the predicted front, of which none beats another in its own means."""
        sampler, goals, field = self._sampler, self._goals, self._counted()
        if len(field.designs) < 3 or "logs" not in self._memory:
            return front_of(field, 0)
        surfaces = self._fit(field, self._candidates.coordinates)
        counts = sampler.count[field.designs]
        raced = counts[np.isin(field.designs, self._memory["designs"])]
        variances = np.array([one[field.designs] for _, one in columns_of(sampler, goals)]).T
        own = np.sqrt(np.nan_to_num(variances) / counts[:, None])
        rows = np.flatnonzero(counts >= min(SURE_COUNT, (raced.min() if len(raced) else 1) / 2))
        view = self._predicted(surfaces, field.designs[rows])
        # The surfaces expect much the same noise everywhere, and heed a steady design too little.
        steady = (counts[rows, None] >= SURE_COUNT) & (own[rows] < STEADY * view.errors)
        view.values[steady], view.errors[steady] = field.values[rows][steady], own[rows][steady]
        raced = (counts[rows] >= (raced.min() if len(raced) else 1) / 2) | steady.any(axis=1)
        rows, view = (
            rows[raced],
            Outputs(view.designs[raced], view.values[raced], view.errors[raced], goals),
        )
        within = (field.values[rows, goals:] <= 0).all(axis=1)
        view.values[~within & within.any(), goals:] = np.abs(field.values[rows, goals:]).max(
            initial=0
        )
        front = _worthwhile(view)
        kept = _consistent(
            pareto.scaled(view.values[front, :goals]),
            field.values[rows[front], :goals],
            sampler.rng,
        )
        return view.designs[front[kept]]


def _worthwhile(view: Outputs) -> Integers:
    """Return the rows of the predicted front, without those that gain next to nothing."""
    front = view.front(0.5)
    places = pareto.scaled(view.values[front, : view.goals])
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
