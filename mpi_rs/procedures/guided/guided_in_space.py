"""`guided` on a space. One that is small enough to list is searched as a table is."""

from collections.abc import Callable, Collection
from functools import partial

import numpy as np

from ...core.arrays import Columns, Integers
from ...designs.spaces.drawing import Drawer
from ...errors import InputError
from ...options.groups import ProcedureOptions
from ...results.warnings import Caveat
from ..context import Context, Plan, Plans, Record
from ..goals.front import Front
from ..stopping import stoppable_plans
from ..view import View
from . import tuning
from .candidates import InSpace, InTable
from .guided import Guided, or_else
from .listed import Listed
from .search import Search, Start
from .spaces.cloud import Geometry
from .spaces.cloud_search import Clouds, CloudSearch
from .spaces.edges import on_a_bound
from .spaces.space_search import SpaceSearch


class Beginning(Record):
    #: The baseline, and the favourite of any search that has gone before.
    starting_points: Integers | None = None
    #: The designs that the run began with and hadn't tried.
    untried: Integers = np.empty(0, np.int64)
    by_cloud: bool | None = None


class GuidedInSpace(Guided):
    looks_ahead = False  # since the designs of the next round don't exist yet

    def __init__(self, k: int, options: ProcedureOptions, workers: int, drawer: Drawer) -> None:
        """The run begins with k designs of the space."""
        self._drawer, self._first_designs, listed = drawer, k, drawer.listed
        self._table = None if listed is None else drawer.space.columns(listed)
        if options.factors and listed is None and not options.trade_off:
            raise InputError("--factors is for a table. In a space, give an idle factor one level.")
        super().__init__(options.top if listed is None else len(listed), options, workers)

    def read_table(self, designs: Callable[[], Columns], withheld: Collection[str]) -> None:
        if table := self._table:
            self.factors = self.factors or tuple(axis.name for axis in self._drawer.space.axes)
            super().read_table(lambda: table, ())

    def search(self, context: Context) -> Search:
        record, earlier = Beginning(context.position), self.earlier_results
        assert record.starting_points is not None
        start = Start(record.starting_points, record.untried, earlier)
        if self._table:
            if earlier and isinstance(earlier.designs, dict):
                places = Listed(context, self._table).find(earlier.designs)
                self.earlier_results = earlier._replace(designs=places)
            start = start._replace(earlier=self.earlier_results)
            rows = InTable(context, self.coordinates, self._drawer.chances)
            return self.model_search(context, start, rows)
        if self._by_cloud(context):
            return SpaceSearch(context, self, start, Geometry(self._drawer))
        return self.model_search(context, start, InSpace(context, self._drawer))

    def _by_cloud(self, context: Context) -> bool:
        """Choose the search, once. `python -m benchmarks.searches` compares the two."""
        if (record := Beginning(context.position)).by_cloud is None:
            drawer, most = self._drawer, tuning.MOST_FACTORS * bool(self.goal.limits)
            if drawer.has_thin_branches or drawer.space.rules.when:  # which no one quadratic fits
                most = tuning.MOST_FACTORS_IN_BRANCHES
            suits = context.budget > tuning.SCARCE and len(drawer.space.axes) > most
            begun = bool(Clouds(context.position).clouds)  # by an earlier release
            record.by_cloud = begun or (suits and not isinstance(self.goal, Front))
        return bool(record.by_cloud)

    @stoppable_plans
    def plans(self, context: Context) -> Plans:
        view, record = context.view, Beginning(context.position)
        listed = self._table and Listed(context, self._table)
        untried = view.designs[view.issued == 0]
        if record.starting_points is None:
            favourites = self.earlier_winners
            if not len(favourites) and (self.continuing or len(view) > self._first_designs):
                favourites = view.count.argmax(axis=0, keepdims=True)
            rows = np.union1d(self.baseline_rows, favourites)
            record.starting_points = listed.places_of(rows) if listed else rows
            record.untried = listed.places_of(untried) if listed else untried
        self.names_leaders = not listed and self._by_cloud(context)
        # The model is checked on the few designs that the run began with. Where observations are
        # scarce, they are slow, and workers mustn't wait for a round so small.
        if (
            context.budget > tuning.SCARCE
            and not context.has_begun("field")
            and context.once("pilot")
        ):
            yield Plan(untried, 1)
        yield from listed.translate(super().plans) if listed else super().plans(context)

    def _known(self, context: Context) -> View:
        return (context.view if self._table else self.eligible(context)).estimated()

    def rank(self, context: Context) -> Integers:
        if not self._table:
            return super().rank(context)
        listed = Listed(context, self._table)
        return listed.rows_of(super().rank(listed.context()))

    def hilltops(self, context: Context, winners: Integers) -> Integers:
        if not self._table:
            return super().hilltops(context, winners)
        listed = Listed(context, self._table)
        return listed.rows_of(super().hilltops(listed.context(), listed.places_of(winners)))

    def eligible(self, context: Context) -> View:
        return context.view.where(self._drawer.contains(context.table()))

    def notes(self, context: Context) -> list[str]:
        listed = f"The space was small enough to search as a table, of {self.k:,} rows."
        return super().notes(context) + [listed] * bool(self._table)

    def caveats(self, context: Context, ranking: Integers) -> list[Caveat]:
        if isinstance(self.goal, Front):
            return []
        clouds = CloudSearch(context, Geometry(self._drawer), self.paired)
        return or_else(context, partial(on_a_bound, clouds, ranking[0]), list)
