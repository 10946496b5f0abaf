"""The model-based search for a front. See "Fronts" in docs/methods.md.

Each round fits the surfaces, cuts the predicted front into stretches, and samples in each the
design that may reach furthest past it. Most rounds also try the neighbours of designs whose own
means look good, since a surface can smooth a narrow ridge away. Designs that are spread along the
predicted front then race, and none is eliminated.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ...core import pareto
from ...core.arrays import Floats, Integers, first_occurrences
from ..context import Plan, no_integers
from ..goals.front import Front, Outputs
from ..goals.within_limits import CLEARLY
from ..ranking import best, levelled
from . import tuning
from .evidence import Evidence
from .model_search import ModelSearch
from .output_model import OutputModel
from .search import Opinion
from .threads import on_one_thread


@dataclass
class FrontSearch(ModelSearch):
    race_rounds = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        goal = self.procedure.goal
        assert isinstance(goal, Front)
        self._goal = goal
        self._goals = goal.goals
        self.initial_each = tuning.FRONT_SCOUT_EACH
        self.race_share = tuning.RACE_SHARE if self.scarce else tuning.FRONT_RACE_SHARE
        self.note = "guided judged each design by its neighbours' observations too."

    def rounds(self) -> int:
        if self.scarce:
            return super().rounds()
        return tuning.FRONT_TABLE_ROUNDS if self.in_table else tuning.FRONT_SPACE_ROUNDS

    def _counted(self, evidence: Evidence) -> Outputs:
        """Return the sample means of the designs that may be on the front."""
        known = self._goal.outputs(self.context.view.of(evidence.tried))
        return known._replace(designs=evidence.tried[known.designs])

    def _fit(self, evidence: Evidence, known: Outputs) -> list[OutputModel]:
        """Fit the most sampled designs, and those whose own means are the most promising."""
        front = known.front(1)
        rows = evidence.rows
        goals = known.values[:, : self._goals] / known.units(front)[: self._goals]
        promise = pareto.lead(goals, goals[front[pareto.non_dominated(goals[front])]])
        tie_breakers = self.context.view.tie_breakers[known.designs]
        promising = best(promise, tie_breakers, tuning.FRONT_FITTED_FOR_PROMISE)
        scores = np.where(np.isin(rows.designs, known.designs[promising]), np.inf, rows.counts)
        chance = self.context.rng.random(len(scores))
        evidence.choose(
            tuning.FRONT_FITTED, lambda among, count: best(scores[among], chance[among], count)
        )
        return self.fit(evidence, restarts=True)

    def _predicted(self, models: list[OutputModel], designs: Integers) -> Outputs:
        """Return the models' estimates, with the traded outputs first."""
        limits = len(self._goal.limits)
        traded = range(1 + limits, limits + self._goals)
        order = first_occurrences(np.r_[0, traded, : len(models)])
        estimates = np.array([models[at].natural(*models[at].estimate(designs)) for at in order])
        values, errors = estimates.transpose(1, 2, 0)
        return Outputs(designs, values, errors, self._goals)

    def _look_along_front(self, evidence: Evidence, known: Outputs, around: Integers) -> Outputs:
        """Fit the models, and return what they predict of designs around the front."""
        models = self._fit(evidence, known)
        evidence.remember()
        fitted = self._predicted(models, np.unique(models[0].sample.sites.designs))
        seeds = np.r_[_spread(known, known.front(1), 20), _spread(fitted, fitted.front(), 40)]
        seeds = np.union1d(seeds, around)
        rng = self.context.rng
        pool = self.candidates.around(seeds, tuning.FRONT_POOL, evidence.lengths(), rng)
        pool = np.union1d(np.setdiff1d(pool, evidence.excluded), fitted.designs)
        return self._predicted(models, pool)

    @on_one_thread()
    def plan(self, size: int, progress: float) -> Plan:
        rng = self.context.rng
        goals = self._goals
        narrowest = self.context.narrowest
        evidence = self.evidence()
        if len(evidence.tried) < 3:
            return self.explore(size)
        known = self._counted(evidence)
        scouting = progress < tuning.FRONT_SCOUTING
        around = self.start.around[: None if scouting else 0]
        predicted = self._look_along_front(evidence, known, around)
        wanted = min(size, max(tuning.FRONT_PICKS, narrowest))
        front = predicted.front()
        draws = np.abs(rng.standard_normal(len(predicted.designs)))
        reach = predicted.reach(tuning.FRONT_OPTIMISM * draws, 2)
        places = predicted.values[:, :goals] / predicted.units(front)[:goals]
        stretches = places[front[pareto.spread_out(places[front], wanted)]]
        stretch_of = KDTree(stretches).query(places)[1]
        order = np.argsort(-reach, kind="stable")
        firsts = np.zeros(len(order), bool)
        firsts[np.unique(stretch_of[order], return_index=True)[1]] = True
        designs = predicted.designs[order[np.argsort(~firsts, kind="stable")[:wanted]]]

        count = 0
        if scouting and not self.scarce:
            count = int(tuning.FRONT_SCOUTS_SHARE * size) // tuning.FRONT_SCOUT_EACH
        scouts = self._scouts(known, predicted.designs, around, count)
        counts = levelled(0 * designs, size - tuning.FRONT_SCOUT_EACH * len(scouts))
        counts = np.r_[counts, np.full(len(scouts), tuning.FRONT_SCOUT_EACH)]
        return self.candidates.plan(np.r_[designs, scouts], counts)

    def _scouts(self, known: Outputs, pool: Integers, around: Integers, count: int) -> Integers:
        """Return designs whose own means look good, and their neighbours, to try a little."""
        rng = self.context.rng
        points = self.candidates.coordinates.points
        own = known.designs[known.front(0.3)]
        odds = 1 / self.context.view.count[own]
        again = rng.choice(own, count // 3, p=odds / odds.sum())
        apart = KDTree(points[np.r_[own, around]]).query(points[pool])[0]
        apart = np.where(apart > 0, apart, np.inf) * rng.random(len(apart)) ** 0.5
        return np.r_[again, pool[np.argsort(apart)[: count - len(again)]]]

    @on_one_thread()
    def finalists(self, shown: Integers) -> Plan | None:
        evidence = self.evidence()
        if len(evidence.tried) < 3:
            return None
        known = self._counted(evidence)
        size = self.context.remaining
        predicted = self._look_along_front(evidence, known, shown)
        affordable = size // tuning.OBSERVATIONS_A_FINALIST
        wanted = int(np.clip(affordable, tuning.FEWEST_FINALISTS, tuning.MOST_FINALISTS))
        designs = _spread(predicted, _worthwhile(predicted), wanted)
        if self._goal.limits:  # the model mustn't hide designs that clearly meet them
            designs = np.r_[designs, _spread(known, known.front(CLEARLY, CLEARLY), 2)]
        return self.candidates.plan(designs, 0 * designs)

    @on_one_thread()
    def opinion(self, survivors: Integers) -> Opinion:
        """Return designs of the predicted front, of which none beats another in its own means."""
        view = self.context.view
        goals = self._goals
        evidence = self.evidence(with_earlier=False)
        if len(evidence.tried) < 3:
            return Opinion(no_integers())
        known = self._counted(evidence)
        models = self._fit(evidence, known)[: known.values.shape[1]]
        counts = view.count[known.designs]
        raced = counts[np.isin(known.designs, survivors)]
        variances = np.array([column[1][known.designs] for column in self._goal.columns(view)]).T
        own = np.sqrt(np.nan_to_num(variances) / counts[:, None])
        half_a_race = (raced.min() if len(raced) else 1) / 2
        rows = np.flatnonzero(counts >= min(tuning.SURE_COUNT, half_a_race))
        predicted = self._predicted(models, known.designs[rows])
        # The surfaces expect much the same noise everywhere, and trust a steady design too little.
        steady = own[rows] < tuning.STEADY * predicted.errors
        steady &= counts[rows, None] >= tuning.SURE_COUNT
        predicted.values[steady] = known.values[rows][steady]
        predicted.errors[steady] = own[rows][steady]
        raced = (counts[rows] >= half_a_race) | steady.any(axis=1)
        rows = rows[raced]
        predicted = predicted.rows(np.flatnonzero(raced))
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
        return Opinion(predicted.designs[front[kept]])


def _spread(outputs: Outputs, front: Integers, count: int) -> Integers:
    """Return up to `count` designs from all along a front."""
    return outputs.designs[front[pareto.spread_out(outputs.values[front, : outputs.goals], count)]]


def _worthwhile(predicted: Outputs) -> Integers:
    """Return the rows of the predicted front, without those that gain next to nothing."""
    front = predicted.front(0.5)
    places = pareto.scaled(predicted.values[front, : predicted.goals])
    handicaps = tuning.LEAST_GAIN * places.sum(axis=1, keepdims=True)
    return front[pareto.non_dominated(places + handicaps)]


def _consistent(places: Floats, means: Floats, rng: np.random.Generator) -> Integers:
    """Return rows that cover the `places` well, and of which none dominates another in `means`."""
    differences = means[:, None] - means
    beats = (differences.max(axis=2) <= 0) & (differences.min(axis=2) < 0)
    clashes = beats | beats.T
    found = []
    for _ in range(tuning.FRONT_ORDERS if clashes.any() else 1):
        kept = []
        free = np.ones(len(means), bool)
        for row in np.argsort(clashes.sum(axis=1) * rng.random(len(means)) ** 2).tolist():
            if free[row]:
                kept.append(row)
                free &= ~clashes[row]
        gaps = np.maximum(pareto.lead(places, places[kept]), 0)
        found.append((gaps.max() + gaps.mean(), kept))
    return np.array(min(found)[1])
