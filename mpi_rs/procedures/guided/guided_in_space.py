"""`guided` on a space. One that is small enough to list is searched as a table is."""

from collections.abc import Callable, Collection

import numpy as np

from ...core.arrays import Columns, Integers
from ...designs.spaces.drawing import Drawer
from ...errors import InputError
from ...options.groups import ProcedureOptions
from ...results.warnings import Caveat
from ..context import Context, Plan, Plans, Record
from ..goals.front import Front
from ..view import View
from .front_search import FrontSearch
from .guided import Guided
from .listed import Listed
from .pools import InSpace
from .search import Search
from .spaces.cloud import Geometry
from .spaces.cloud_search import CloudSearch
from .spaces.edges import on_a_bound
from .spaces.space_search import SpaceSearch


class Start(Record):
    #: The baseline, and the favourite of any search that has gone before.
    starting_points: Integers | None = None


class GuidedInSpace(Guided):
    looks_ahead = False  # since the designs of the next round don't exist yet

    def __init__(self, k: int, options: ProcedureOptions, workers: int, drawer: Drawer) -> None:
        """The run begins with k designs of the space."""
        self._drawer, self._first_designs, listed = drawer, k, drawer.listed
        self._table = None if listed is None else drawer.space.columns(listed)
        if options.factors and listed is None and not options.trade_off:
            raise InputError("--factors is for a table. In a space, give an idle factor one level.")
        self.names_leaders = listed is None and not options.trade_off
        super().__init__(options.top if listed is None else len(listed), options, workers)

    def read_table(self, designs: Callable[[], Columns], withheld: Collection[str]) -> None:
        if table := self._table:
            self.factors = self.factors or tuple(axis.name for axis in self._drawer.space.axes)
            super().read_table(lambda: table, ())

    def search(self, context: Context) -> Search:
        starting_points = Start(context.position).starting_points
        assert starting_points is not None
        if self._table:
            return self.table_search(context, starting_points)
        if isinstance(self.goal, Front):
            return FrontSearch(context, self, starting_points, InSpace(context, self._drawer))
        return SpaceSearch(context, self, starting_points, Geometry(self._drawer))

    def plans(self, context: Context) -> Plans:
        view, record = context.view, Start(context.position)
        listed = self._table and Listed(context, self._table)
        if record.starting_points is None:
            favourites = self.earlier_winners
            if not len(favourites) and (self.continuing or len(view) > self._first_designs):
                favourites = view.count.argmax(axis=0, keepdims=True)
            rows = np.union1d(self.baseline_rows, favourites)
            record.starting_points = listed.places_of(rows) if listed else rows
        # The model is checked on the few designs that the run began with.
        if context.once("pilot"):
            yield Plan(view.designs[view.issued == 0], 1)
        yield from listed.translate(super().plans) if listed else super().plans(context)

    def rank(self, context: Context) -> Integers:
        if not self._table:
            return super().rank(context)
        listed = Listed(context, self._table)
        return listed.rows_of(super().rank(listed.context()))

    def eligible(self, context: Context) -> View:
        return context.view.where(self._drawer.contains(context.table()))

    def notes(self, context: Context) -> list[str]:
        listed = f"The space was small enough to search as a table, of {self.k:,} rows."
        return super().notes(context) + [listed] * bool(self._table)

    def caveats(self, context: Context, ranking: Integers) -> list[Caveat]:
        if isinstance(self.goal, Front):
            return []
        return on_a_bound(CloudSearch(context, Geometry(self._drawer), self.paired), ranking[0])
