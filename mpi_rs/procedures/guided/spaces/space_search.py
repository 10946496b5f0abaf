"""The search of a space for its best designs.

Each round draws designs from a cloud, fits a quadratic to all that was tried near it
(`local_model.py`), and moves and reshapes the cloud (`steering.py`). Several clouds start on
different hills, and are thinned out to one (`cloud_search.py`). Then the model's optimum, its
neighbours and the best tried designs race on fresh observations (`finalists.py`).

The cloud is that of evolution strategies (Hansen and Ostermeier, 2001), but is steered by a local
regression, as in response surface methods (Box and Wilson, 1951) and CLOP (Coulom, 2011).
See "The cloud" in docs/methods.md.
"""

from dataclasses import dataclass

import numpy as np

from ....core.arrays import Integers, first_occurrences
from ...context import Plan, View
from ...ranking import RUNNERS_UP, by_count
from .. import tuning
from ..history import History, outputs_of
from ..search import Opinion, Search
from .cloud import Geometry
from .cloud_search import CloudSearch
from .finalists import Finalists


@dataclass
class SpaceSearch(Search):
    geometry: Geometry
    note = (
        "Finalists were ranked on a model of their surroundings too, so a runner-up's own mean may "
        "be better."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.race_rounds = tuning.CLOUD_RACE_ROUNDS
        self._clouds = CloudSearch(self.context, self.geometry, self.paired)
        self._race = self.context.state(Finalists)

    def initial_design(self) -> Plan:
        budget = self.context.budget
        factors = len(self.geometry.ordered)
        wanted = tuning.CLOUD_SMALLEST_INITIAL + 2 * factors
        least = min(wanted, tuning.CLOUD_LARGEST_INITIAL_SHARE * budget)
        size = int(max(tuning.CLOUD_INITIAL_SHARE * budget, least, 1))
        return self.explore(min(self.context.remaining, size))

    def explore(self, size: int) -> Plan:
        return self._clouds.anywhere(size, self.context.rng)

    def rounds(self) -> int:
        rounds = tuning.CLOUD_ROUNDS_BY_ROOT_OF_BUDGET * np.sqrt(self.context.budget)
        return int(np.clip(rounds, tuning.CLOUD_FEWEST_ROUNDS, tuning.CLOUD_MOST_ROUNDS))

    def plan(self, size: int, progress: float) -> Plan:
        self._clouds.start(self.start.around)
        return self._clouds.plan(size, progress)

    def race_budget(self) -> int:
        budget = self.context.budget
        share = tuning.CLOUD_RACE_SHARE * (1 + len(self.start.baseline) / 2)
        return max(int(share * budget), min(2 * self.top + 6, budget // 3))

    def finalists(self, shown: Integers) -> Plan | None:
        if not self._clouds.has_results():
            return None
        self._clouds.start(self.start.around)
        points = self._race.choose(self._clouds, np.union1d(self.start.around, shown), self.top)
        History.of(self.context).save(self.context)
        none = np.zeros(len(points), np.int64)
        return Plan(self.geometry.space.columns(points), none, none) if len(none) else None

    def races_afresh(self) -> bool:
        return True

    def start_race(self, finalists: Integers) -> None:
        view = self.context.view.of(finalists)
        self._race.finalists = finalists
        self._race.is_baseline = np.isin(finalists, self.start.baseline)
        self._race.counts_before = view.count
        self._race.means_before, _ = outputs_of(view)

    def keep(self, view: View, count: int) -> Integers:
        kept = self._race.standings(self.context, view.designs, self.paired)[:count]
        return np.flatnonzero(np.isin(view.designs, np.r_[kept, self.start.baseline]))

    def opinion(self, survivors: Integers) -> Opinion:
        context = self.context
        last = self._race.standings(context, survivors, self.paired)
        raced = self._race.standings(context, self._race.finalists, self.paired)
        inside = self.geometry.drawer.contains(context.table())
        busiest = by_count(context.view.where(inside).estimated())
        ranking = first_occurrences(np.r_[last, raced, busiest])
        return Opinion(ranking[: self.top + RUNNERS_UP])
