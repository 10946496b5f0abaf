"""The phases of `guided`, which learns from neighbouring designs where to look.

1. The initial design (the phase "field") is a sample from everywhere. If it shows that neighbours
   tell nothing about each other, the rest of the budget is spent as `adaptive` would.
2. The search fits a model in each round, and samples where that advises.
3. The race halves the last favourites, with the model as its judge.

A `Search` fills these in: `model_search.py`, or for some large spaces `spaces/space_search.py`.
"""

from collections.abc import Callable, Collection
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ...core.arrays import Columns, Floats, Integers, first_occurrences
from ...errors import is_strict
from ...options.groups import ProcedureOptions
from ..adaptive import adaptive
from ..adaptive.halving import Halving
from ..context import Context, Plan, Plans, Record
from ..goals.front import Front
from ..goals.within_limits import feasible_first
from ..procedure import Procedure
from ..ranking import RUNNERS_UP, best, levelled
from ..stopping import stoppable, stoppable_plans
from ..view import View
from . import tuning
from .coordinates import build_coordinates
from .own_data import overruled, shown_best, telling
from .search import Search, Start

if TYPE_CHECKING:
    from .candidates import Candidates

Outcome = TypeVar("Outcome")
EXTRA_SHARE = 1 / 16  # of the initial design, that is added at a time while its results are late
BLIND_OBSERVATIONS = 20  # a design, where there is no structure and not all can be afforded


class Phases(Record):
    """What the phases must remember."""

    #: The observations that were counted before the initial design, and those that it asked for.
    counted_before: int = 0
    initial_size: int = 0
    rounds: int = 0
    finalists_named: bool = False
    fit_failed: bool = False
    race_entrants: Integers | None = None


class Guided(Procedure):
    selects_several = judges_outputs = continues = need_not_wait = searches = True
    continued_by = "guided"
    reads = ("factors",)

    def prepare(self, options: ProcedureOptions, workers: int) -> None:
        self.require(self.top)
        self.factors = options.factors
        # A scarce search mostly tries new designs, which a forecast would pay much to guess.
        self.looks_ahead = self.looks_ahead and self.budget > tuning.SCARCE
        if options.factors and not options.trade_off:
            self.parameters = {"factors": list(options.factors)}

    def read_table(self, designs: Callable[[], Columns], withheld: Collection[str]) -> None:
        self.coordinates = build_coordinates(designs(), self.factors, withheld)

    def search(self, context: Context) -> Search:
        from .candidates import InTable  # which needs SciPy, and a worker shouldn't import that

        around = np.union1d(self.baseline_rows, self.earlier_winners)
        start = Start(around, self.first_designs, self.earlier_results)
        return self.model_search(context, start, InTable(context, self.coordinates))

    def model_search(self, context: Context, start: Start, candidates: "Candidates") -> Search:
        from .best_search import BestSearch
        from .front_search import FrontSearch

        kind = FrontSearch if isinstance(self.goal, Front) else BestSearch
        return kind(context, self, start, candidates)

    @stoppable_plans
    def plans(self, context: Context) -> Plans:
        search, record = self.search(context), Phases(context.position)
        yield from _initial_design(context, search, record)
        if context.begin("field") and not or_else(context, search.learn, lambda: True):
            context.begin("widening")
            context.announce(self.notes(context)[0])
        if context.has_begun("widening"):
            yield from self._as_adaptive(context)
            return
        record.rounds = rounds = record.rounds or search.rounds()
        for round in context.rounds("search", rounds):
            if (size := (context.remaining - search.race_budget()) // (rounds - round)) > 0:
                step = partial(search.plan, size, round / (rounds - 1))
                yield or_else(context, step, partial(self._by_own_means, context, search, size))
        yield from self._race(context, search, record)

    def _race(self, context: Context, search: Search, record: Phases) -> Plans:
        context.begin("race")
        if not record.finalists_named:
            if context.position.round:  # too little was known for a race, and the budget is spent
                return
            known = self._known(context)
            shown = shown_best(known, self.top)[: 0 if isinstance(self.goal, Front) else None]
            step = partial(search.finalists, shown)
            if not (plan := or_else(context, step, partial(self._name_by_own_means, known))):
                if context.remaining and context.once("race"):
                    yield search.explore(context.remaining)
                return
            record.finalists_named = True
            yield plan
        if record.race_entrants is None:
            assert context.planned is not None
            record.race_entrants = context.planned
            search.start_race(context.planned)
        entrants = record.race_entrants
        fewest = max(self.top + 1 + len(self.goal.limits), context.narrowest)
        sizes = [max(len(entrants) >> round, fewest) for round in range(search.race_rounds)]

        def keep(view: View, count: int, own_errors: Floats | None) -> Integers:
            judges = (partial(judge.keep, view, count, own_errors) for judge in (search, self.goal))
            return or_else(context, *judges)

        race = Halving(context, entrants, keep)
        rounds = race.plans("race", sizes, search.races_afresh(), whole=False)
        yield from map(search.numbered, rounds)

    def _known(self, context: Context) -> View:
        """Return the designs that have a mean, and may be selected."""
        return context.view.estimated()

    def _name_by_own_means(self, known: View) -> Plan | None:
        return Plan(self.goal.rank(known), 0) if len(known) else None

    def _by_own_means(self, context: Context, search: Search, size: int) -> Plan:
        """Plan a round with no model. Such rounds take turns to explore and to sample the best."""
        known = self._known(context)
        if (
            context.position.round % 2
            or not len(known)
            or not len(leaders := self.goal.rank(known))
        ):
            return search.explore(size)
        return Plan(leaders, levelled(context.view.issued[leaders], size))

    def _as_adaptive(self, context: Context) -> Plans:
        """Spend the rest as `adaptive` would, on as many designs as the budget can tell apart."""
        record, view, budget = adaptive.Entrants(context.position), context.view, context.budget
        if context.once("widening"):
            tried = int(np.count_nonzero(view.issued))
            room = len(view) if budget >= 4 * len(view) else budget // BLIND_OBSERVATIONS
            if self.continuing:
                room = min(room, tried + context.remaining // BLIND_OBSERVATIONS)
            wanted = max(room, tried, self.top)
            record.entrants = np.sort(best(np.sign(view.issued), view.tie_breakers, wanted))
            view = view.of(record.entrants)
            each = adaptive.first_stage(self, view, budget) if budget >= 4 * len(view) else 1
            more = adaptive.lacking(view, each)
            yield Plan(view.designs[more > 0], more[more > 0])
        assert record.entrants is not None
        scarce = budget < 4 * len(record.entrants) and not self.continuing
        halving = self.paired or context.has_begun("halving") or scarce
        yield from adaptive.spend(self, context, halving and not context.has_begun("rounds"))

    @stoppable
    def rank(self, context: Context) -> Integers:
        if context.has_begun("widening"):
            return adaptive.ranking(self, context)
        if (entrants := Phases(context.position).race_entrants) is None:
            return np.empty(0, np.int64)  # which leaves it to the goal
        search = self.search(context)
        survivors = Halving(context, entrants, search.keep).view().designs
        ranking = or_else(context, partial(search.answer, survivors), lambda: survivors[:0])
        if isinstance(self.goal, Front) or not len(ranking):
            return ranking
        known = telling(self._known(context), self.goal.limits, ranking[: self.top])
        if not np.all(known.all_means()[1:, np.isin(known.designs, ranking[0])] <= 0):
            ranking = first_occurrences(np.r_[feasible_first(ranking[: self.top], known), ranking])
        return overruled(ranking, known)[: self.top + RUNNERS_UP]

    def hilltops(self, context: Context, winners: Integers) -> Integers:
        return self.search(context).hilltops(winners)

    def notes(self, context: Context) -> list[str]:
        if not context.has_begun("widening"):
            failed = "A model couldn't be fitted at times, and guided then went by sample means."
            return [self.search(context).note] + [failed] * Phases(context.position).fit_failed
        reason = "neighbours told it nothing" if self.coordinates.names else "no column is a factor"
        return [f"guided found no structure: {reason}. It spent the rest as adaptive would."]


def or_else(
    context: Context, step: Callable[[], Outcome], simpler: Callable[[], Outcome]
) -> Outcome:
    """Take a step that fits a model, or a simpler one if the fit fails numerically."""
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise"):
            return step()
    except (ArithmeticError, ValueError) as error:
        if is_strict() and not isinstance(error, FloatingPointError | np.linalg.LinAlgError):
            raise
        if not (record := Phases(context.position)).fit_failed:
            context.announce(f"a fit failed ({error}), so guided goes by sample means for now")
        record.fit_failed = True
        return simpler()


def _initial_design(context: Context, search: Search, record: Phases) -> Plans:
    """Sample the initial design, and add to it for as long as over half of it is under way."""
    for round in context.rounds("field"):
        view, counted = context.view, int(context.view.count.sum())
        if not context.remaining:
            return
        if not round:
            plan = search.initial_design()
            record.counted_before, record.initial_size = counted, int(np.sum(plan.counts))
            yield plan
        elif 2 * (counted - record.counted_before) < record.initial_size and (
            view.issued.sum() > counted
        ):
            yield search.explore(min(context.remaining, int(EXTRA_SHARE * record.initial_size) + 1))
        else:
            return
