"""The procedure of a run with --trade-off, which works as `ea`, `adaptive` or `guided` would."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from ...core.arrays import Columns, Integers
from ...errors import InputError
from ...options.constraints import Limit
from ...options.groups import CHOSEN_BY_PACE, ProcedureOptions
from ..adaptive.asynchronous import affordable_designs
from ..chosen_by_pace import choose
from ..guided.coordinates import build_coordinates
from ..guided.guided import BLIND_OBSERVATIONS
from ..procedure import Procedure
from ..ranking import best
from ..sampler import StepSampler
from .estimates import counted
from .front_sampling import find_front, front_of
from .pareto import spread_out

WAYS = ("adaptive", "guided", "ea", CHOSEN_BY_PACE)
MOST_REPORTED = 5000  # designs of a front


class TradeOff(Procedure):
    """Its ranking is the front. The sampler's objective is the first of the outputs."""

    takes_constraints = continues = need_not_wait = True
    looks_ahead = False  # since only the objective's values can be guessed
    reads = ("factors",)

    def __init__(self, k: int, options: ProcedureOptions, workers: int, drawer: Any) -> None:
        if options.procedure not in WAYS:
            name = getattr(options.procedure, "__name__", options.procedure)
            raise InputError(
                f"--trade-off can't be used with {name}. Give --procedure adaptive, guided or ea."
            )
        if options.procedure == "ea" and options.asynchronous:
            raise InputError(
                "--asynchronous and --time-budget can't be used with ea. Use adaptive or guided."
            )
        self.searches = self.uses_linear_algebra = options.procedure in ("guided", CHOSEN_BY_PACE)
        self._drawer: Any = drawer if options.procedure == "guided" else None
        listed = self._drawer and self._drawer.listed
        self._table: Columns | None = None if listed is None else drawer.space.columns(listed)
        super().__init__(k, options, workers)

    def prepare(self, options: ProcedureOptions, workers: int) -> None:
        assert options.trade_off
        self.paired, self._factors, self._goals = (
            options.crn,
            options.factors,
            len(options.trade_off),
        )
        others = list(options.trade_off.items())[1:]
        self.tracked += tuple(
            Limit(name, "<=" if way == "min" else ">=", 0.0) for name, way in others
        )
        each = {"ea": 1, "adaptive": 2}.get(self.name, 0)
        self.require(max(1, each * self.k * (not self.continuing and not self.timed)))

    def read_table(self, designs: Callable[[], Columns], withheld: Collection[str]) -> None:
        if self._table:
            names = self._factors or [one.name for one in self._drawer.space.axes]
            self._coordinates = build_coordinates(self._table, names, ())
        elif self.searches and not self._drawer:
            self._coordinates = build_coordinates(designs(), self._factors, withheld)

    def run(self, sampler: StepSampler) -> Integers:
        name = choose(sampler, self.k) if self.name == CHOSEN_BY_PACE else self.name
        everyone = np.arange(sampler.k)
        if name == "ea":
            if sampler.begin("exploration") and self.budget >= self.k:
                sampler.sample(everyone, self.budget // self.k)
            front = front_of(counted(sampler, everyone, self._goals), 0)
        elif name == "adaptive":
            if self.timed and "entrants" not in sampler.memory:
                sampler.memory["entrants"] = affordable_designs(sampler)  # type: ignore[arg-type]
            front = find_front(
                sampler, sampler.memory.get("entrants", everyone), self._goals, self.paired
            )
        else:
            front = self._guided(sampler)
        if len(front) > MOST_REPORTED:
            field = counted(sampler, front, self._goals)
            front = field.designs[spread_out(field.values[:, : self._goals], MOST_REPORTED)]
        return front[np.argsort(-sampler.mean[front], kind="stable")]

    def _guided(self, sampler: Any) -> Integers:
        from ..guided.spaces.listed import Listed, try_first_designs
        from .front_search import FrontSearch
        from .pools import InSpace, InTable

        anchors, memory = self.anchors, sampler.memory
        if self._drawer:
            try_first_designs(sampler)
        if self._table:
            sampler = Listed(sampler, self._table)
            anchors = (places := sampler.places()[anchors])[places >= 0]
        in_space = self._drawer and not self._table
        candidates = (
            InSpace(sampler, self._drawer) if in_space else InTable(sampler, self._coordinates)
        )
        search = FrontSearch(sampler, candidates, self._goals, self.paired)
        if sampler.begin("field"):
            search.try_field()
        if memory["informed"] or in_space and "logs" in memory:
            front = search.run(anchors)
        else:
            if "entrants" not in memory:
                usable = candidates.usable()
                room = (
                    len(usable)
                    if sampler.budget >= 4 * len(usable)
                    else sampler.budget // BLIND_OBSERVATIONS
                )
                tried = (sampler.issued[usable] > 0).astype(float)
                rows = best(tried, sampler.tie_breakers[usable], max(room, int(tried.sum())))
                memory["entrants"] = np.sort(usable[rows])
            front = find_front(sampler, memory["entrants"], self._goals, self.paired)
        return sampler.rows(front) if self._table else front

    def without_dropped(self, ranking: Integers, sampler: StepSampler) -> Integers:
        return ranking

    def notes(self, sampler: StepSampler) -> list[str]:
        if "informed" not in sampler.memory:
            return []
        if "entrants" in sampler.memory:
            return ["guided found no structure, so it spent the rest as adaptive would."]
        return ["guided judged each design by its neighbours' observations too."]
