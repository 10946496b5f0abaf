"""The phases of `guided` on a space.

A space that is small enough to list is searched as a table is. In any other:

1. The field: designs from all over the space get a small share of the budget.
2. The search: each round draws designs from a cloud, fits a quadratic to all that was tried near
   it (`local_model.py`), and moves and reshapes the cloud (`steering.py`). Several clouds start on
   different hills, and are thinned out to one (`cloud_search.py`).
3. The race: the model's optimum, its neighbours and the best tried designs get fresh observations
   (`final_race.py`).

The cloud is that of evolution strategies (Hansen and Ostermeier, 2001), but is steered by a local
regression, as in response surface methods (Box and Wilson, 1951) and CLOP (Coulom, 2011).
"""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any, cast

import numpy as np

from ....core.arrays import Columns, Integers, first_occurrences, take_rows
from ....designs.spaces.drawing import Drawer
from ....errors import InputError
from ....options.groups import ProcedureOptions
from ....results.warnings import Caveat
from ...adaptive.constrained import feasible_first
from ...procedure import RUNNERS_UP
from ...ranking import finish_widely, levelled
from ...sampler import AsynchronousSampler, StepSampler, narrowest_round
from ..field_rounds import field_rounds
from ..guided import Guided
from . import final_race
from .cloud import Geometry
from .cloud_search import CloudSearch, Plan
from .edges import on_a_bound
from .history import History, outputs_of
from .listed import Listed, try_first_designs

# `make bench-guided` set these constants. More rounds follow a winding valley further, and make
# workers wait more often. A longer race matters only where the model is wrong.
FIELD_SHARE, RACE_SHARE, RACE_ROUNDS = 0.05, 0.07, 3
SMALLEST_FIELD, LARGEST_FIELD_SHARE = 24, 0.2
FEWEST_ROUNDS, MOST_ROUNDS, ROUNDS_BY_ROOT_OF_BUDGET = 3, 100, 1.6


class GuidedInSpace(Guided):
    looks_ahead = False  # since the designs of the next round don't exist yet

    def __init__(self, drawer: Drawer, options: ProcedureOptions, workers: int) -> None:
        self._geometry, listed = Geometry(drawer), drawer.listed
        self._table = None if listed is None else drawer.space.columns(listed)
        if listed is not None and options.top > len(listed):
            raise InputError(
                f"--top {options.top} is more than the {len(listed):,} designs. Lower it."
            )
        if options.factors and listed is None:
            raise InputError("--factors is for a table. In a space, give an idle factor one level.")
        self.names_leaders = listed is None
        super().__init__(1 if listed is None else len(listed), options, workers)

    def read_table(self, designs: Callable[[], Columns], withheld: Collection[str]) -> None:
        if table := self._table:
            self._factors = self._factors or tuple(one.name for one in self._geometry.space.axes)
            super().read_table(lambda: table, ())

    def run(self, sampler: StepSampler) -> Integers:
        memory, self._search = sampler.memory, CloudSearch(sampler, self._geometry, self.paired)
        if "anchors" not in memory:  # the baseline, and the favourite of an earlier run
            favourite = np.argsort(-sampler.count, kind="stable")[: int(self.continuing)]
            memory["anchors"] = np.union1d(self.anchors, favourite)
        try_first_designs(sampler)
        if self._table:
            listed: Any = Listed(sampler, self._table)
            self.anchors = (places := listed.places()[memory["anchors"]])[places >= 0]
            return listed.rows(super().run(listed))
        if sampler.begin("field"):
            self._try_field(sampler)
        if sampler.begin("search"):
            self._search_with_clouds(sampler)
        ranking = self._race(sampler)
        return feasible_first(ranking, sampler) if self.limits else ranking

    def _carry_out(self, sampler: StepSampler, name: str, make: Callable[[], Plan]) -> None:
        """Make a plan, unless a resumed run has it already, and sample its designs."""
        memory = sampler.memory
        if memory.get("planned") != name:
            plan = sampler.plan(make)
            rows = sampler.add_designs(self._geometry.space.columns(plan.points))
            designs, first, places = np.unique(rows, return_index=True, return_inverse=True)
            counts = np.bincount(places, plan.counts).astype(np.int64)
            memory.update(plan.learnt, planned=name, designs=designs, counts=counts)
            self._share_numbers(sampler, designs, plan.blocks[first], counts)
            if plan.leading is not None:
                sampler.name_leader(int(rows[0]), plan.leading)
        if len(memory["designs"]):
            sampler.sample(memory["designs"], memory["counts"])

    def _share_numbers(
        self, sampler: StepSampler, designs: Integers, blocks: Integers, counts: Integers
    ) -> None:
        """Under --crn, give each block of designs observation numbers that no other has had.

        If all designs shared the first few, the search would find the best design for those alone.
        """
        if self.paired and len(designs):
            places = np.unique(blocks, return_inverse=True)[1]
            lengths = np.zeros(places.max() + 1, np.int64)
            np.maximum.at(lengths, places, counts)
            everyone = np.arange(sampler.k)
            unused = int((sampler.next_numbers(everyone) + sampler.issued - sampler.count).max())
            sampler.skip_to(designs, (unused + np.cumsum(lengths) - lengths)[places])

    def _try_field(self, sampler: StepSampler) -> None:
        search, budget = self._search, sampler.budget
        least = min(SMALLEST_FIELD + 2 * len(self._geometry.ordered), LARGEST_FIELD_SHARE * budget)
        size = min(sampler.remaining, int(max(FIELD_SHARE * budget, least, 1)))
        for name, more in field_rounds(sampler, size):
            self._carry_out(sampler, name, partial(search.field, more, sampler.rng))

    def _search_with_clouds(self, sampler: StepSampler) -> None:
        memory, search = sampler.memory, self._search
        if "clouds" not in memory:
            rounds = ROUNDS_BY_ROOT_OF_BUDGET * np.sqrt(sampler.budget)
            memory.update(
                sampler.plan(partial(search.first_clouds, memory["anchors"])),
                rounds=int(np.clip(rounds, FEWEST_ROUNDS, MOST_ROUNDS)),
            )
        for round in sampler.rounds(rounds := memory["rounds"]):
            reserve = max(
                int(RACE_SHARE * (1 + len(self.anchors) / 2) * sampler.budget),
                min(2 * self.top + 6, sampler.budget // 3),
            )
            if (size := (sampler.remaining - reserve) // (rounds - round)) > 0:
                plan = partial(search.plan, size, round / (rounds - 1))
                self._carry_out(sampler, f"search {round}", plan)

    def _race(self, sampler: StepSampler) -> Integers:
        memory, search = sampler.memory, self._search
        if sampler.begin("race") and "race" not in memory and np.isfinite(sampler.mean).any():
            race = sampler.plan(partial(final_race.entrants, search, memory["anchors"], self.top))
            rows = sampler.add_designs(self._geometry.space.columns(race.pop("points")))
            memory["history"] = History.of(sampler)._asdict()
            self._share_numbers(sampler, rows, 0 * rows, 0 * rows)
            race |= {"finalists": rows, "is_baseline": np.isin(rows, self.anchors)}
            race |= {"counts_before": sampler.count[rows], "issued_before": sampler.issued[rows]}
            memory["race"] = race | {"means_before": outputs_of(sampler)[0][rows]}
            memory["racing"] = np.arange(len(rows))
        ranking = np.empty(0, np.int64)
        if "race" in memory:
            ranking = memory["race"]["finalists"][self._run_race(sampler, memory["race"])]
        others = np.flatnonzero(np.isfinite(sampler.mean))
        others = others[self._geometry.drawer.contains(take_rows(sampler.designs, others))]
        others = others[np.lexsort((-sampler.mean[others], -sampler.count[others]))]
        return first_occurrences(np.r_[ranking, others])[: self.top + RUNNERS_UP]

    def _run_race(self, sampler: StepSampler, race: dict[str, Any]) -> Integers:
        memory, finalists = sampler.memory, race["finalists"]
        narrowest = narrowest_round(sampler)
        for round in sampler.rounds(RACE_ROUNDS):
            racing = memory["racing"][~sampler.dropped[finalists[memory["racing"]]]]
            size = max(
                sampler.remaining // (RACE_ROUNDS - round),
                min(sampler.remaining, len(racing) * (not round)),
            )
            counts = levelled((sampler.issued[finalists] - race["issued_before"])[racing], size)
            if counts.any():
                sampler.sample(finalists[racing[counts > 0]], counts[counts > 0])
            order = final_race.standings(self._search, race, racing, self.paired)
            # Those whose results are still under way stay, and so does the baseline.
            waiting = sampler.count[finalists] == race["counts_before"]
            staying = max(self.top + 1 + len(self.limits), len(racing) // 2, narrowest)
            excused = racing[(waiting | race["is_baseline"])[racing]]
            if round + 1 < RACE_ROUNDS:
                memory["racing"] = first_occurrences(np.r_[order[:staying], excused])
        if sampler.asynchronous:
            inside = np.flatnonzero(self._geometry.drawer.contains(sampler.designs))
            finish_widely(cast(AsynchronousSampler, sampler), finalists[memory["racing"]], inside)
        last, everyone = (
            final_race.standings(self._search, race, among, self.paired)
            for among in (memory["racing"], np.arange(len(finalists)))
        )
        return first_occurrences(np.r_[last, everyone])

    def notes(self, sampler: StepSampler) -> list[str]:
        if self._table:
            listed = f"The space was small enough to search as a table, of {self.k:,} rows."
            return [*super().notes(sampler), listed]
        return [
            "Finalists were ranked on a model of their surroundings too, so a runner-up's own mean "
            "may be better."
        ]

    def caveats(self, sampler: StepSampler, ranking: Integers) -> list[Caveat]:
        return on_a_bound(self._search, int(ranking[0]))
