"""`guided` on a space. One that is small enough to list is searched as a table is."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...core.arrays import Integers
from ...errors import InputError
from ...options.groups import ProcedureOptions
from ...results.warnings import Caveat
from ..context import Context, Plan, Plans, Status, View, no_integers
from ..goals.front import Front
from ..procedure import Situation
from ..stopping import stoppable_plans
from ..stream_trial import try_streams
from . import tuning
from .candidates import InSpace, InTable
from .coordinates import build_coordinates
from .guided import Guided, or_else
from .listed import Listed
from .search import Search
from .spaces.cloud import Geometry
from .spaces.cloud_search import Clouds, CloudSearch
from .spaces.edges import on_a_bound
from .spaces.space_search import SpaceSearch


@dataclass
class Beginning:
    #: The baseline, and the favourite of any search that has gone before.
    starting_points: Integers | None = None
    #: The designs that the run began with and hadn't tried.
    untried: Integers = field(default_factory=no_integers)
    by_cloud: bool | None = None


class GuidedInSpace(Guided):
    def __init__(self, options: ProcedureOptions, situation: Situation) -> None:
        assert situation.drawer
        self._drawer = situation.drawer
        self._designs_at_start = situation.k
        listed = self._drawer.listed
        if listed is None:
            if options.factors and not options.trade_off:
                raise InputError(
                    "--factors is for a table. In a space, give an idle factor one level."
                )
            self._table = None
            k = options.top
        else:
            self._table = self._drawer.space.columns(listed)
            k = len(listed)
        super().__init__(options, replace(situation, k=k))
        self.looks_ahead = False  # since the designs of the next round don't exist yet

    def _place_designs(self, options: ProcedureOptions, situation: Situation) -> None:
        if self._table:  # or else they get their places as they are drawn
            factors = options.factors or [axis.name for axis in self._drawer.space.axes]
            self.coordinates = build_coordinates(self._table, factors, ())

    def search(self, context: Context) -> Search:
        beginning = context.state(Beginning)
        assert beginning.starting_points is not None
        start = self._start(beginning.starting_points, beginning.untried)
        if self._table:
            if start.earlier and isinstance(start.earlier.designs, dict):
                places = Listed(context, self._table).find(start.earlier.designs)
                start = start._replace(earlier=start.earlier._replace(designs=places))
            rows = InTable(context, self.coordinates, self._drawer.chances)
            return self._model_search(context, start, rows)
        if self._by_cloud(context):
            return SpaceSearch(context, self, start, Geometry(self._drawer))
        return self._model_search(context, start, InSpace(context, self._drawer))

    def _by_cloud(self, context: Context) -> bool:
        """Choose the search, once. `python -m benchmarks.searches` compares the two."""
        beginning = context.state(Beginning)
        if beginning.by_cloud is None:
            has_begun = bool(context.state(Clouds).clouds)  # in a file of an earlier release
            beginning.by_cloud = has_begun or self._suits_a_cloud(context.budget)
        return beginning.by_cloud

    def _suits_a_cloud(self, budget: int) -> bool:
        if budget <= tuning.SCARCE or isinstance(self.goal, Front):
            return False
        space = self._drawer.space
        if self._drawer.has_thin_branches or space.rules.when:  # which no one quadratic fits
            return len(space.axes) > tuning.MOST_FACTORS_IN_BRANCHES
        most_factors = tuning.MOST_FACTORS if self.goal.limits else 0
        return len(space.axes) > most_factors

    @stoppable_plans
    def plans(self, context: Context) -> Plans:
        listed = Listed(context, self._table) if self._table else None
        untried = context.view.designs[context.view.issued == 0]
        beginning = context.state(Beginning)
        if beginning.starting_points is None:
            rows = np.union1d(self.hints.baseline_rows, self._favourites(context.view))
            beginning.starting_points = listed.places_of(rows) if listed else rows
            beginning.untried = listed.places_of(untried) if listed else untried
        context.state(Status).names_leaders = not listed and self._by_cloud(context)
        # The model is checked on the few designs that the run began with. Where observations are
        # scarce, they are slow, and workers mustn't wait for a round so small.
        has_pilot = context.budget > tuning.SCARCE and not context.has_begun("field")
        if has_pilot and context.once("pilot"):
            yield Plan(untried, 1)
        if not self.continuing:  # before the list's rows take the place of the run's
            yield from try_streams(context, self.goal.limits)
        if listed:
            yield from listed.translate(super().plans)
        else:
            yield from super().plans(context)

    def _favourites(self, view: View) -> Integers:
        """Return the winners of a search that has gone before, or else its most sampled design."""
        winners = self.hints.earlier_winners
        has_searched = self.continuing or len(view) > self._designs_at_start
        if has_searched and not len(winners):
            return view.count.argmax(axis=0, keepdims=True)
        return winners

    def eligible(self, context: Context) -> View:
        return context.view.where(self._drawer.contains(context.table()))

    def _known(self, context: Context) -> View:
        if self._table:  # the context is then that of the list, all of which is eligible
            return context.view.estimated()
        return self.eligible(context).estimated()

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

    def _notes(self, context: Context) -> list[str]:
        notes = super()._notes(context)
        if self._table:
            notes.append(f"The space was small enough to search as a table, of {self.k:,} rows.")
        return notes

    def _warnings(self, context: Context, winner: int) -> list[Caveat]:
        if isinstance(self.goal, Front):
            return []

        def check(in_blocks: bool) -> list[Caveat]:
            clouds = CloudSearch(context, Geometry(self._drawer), in_blocks)
            return or_else(context, partial(on_a_bound, clouds, winner), list)

        if not context.shares_streams or context.state(Beginning).by_cloud:
            return check(context.shares_streams)
        # Only a cloud samples in the blocks from which its regression can take out shared luck.
        # After another search, that luck may pass for a slope in either way of fitting, but
        # seldom in both.
        return check(False) and check(True)
