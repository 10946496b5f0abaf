"""The phases of `guided`, which learns from neighbouring designs where to look.

1. The initial design (the phase "field") is a sample from everywhere. If it shows that neighbours
   tell nothing about each other, the rest of the budget is spent as `adaptive` would.
2. The search fits a model in each round, and samples where that advises.
3. The race halves the last favourites, with the model as its judge.

A `Search` fills these in: `model_search.py`, or for some large spaces `spaces/space_search.py`.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ...core.arrays import Integers, first_occurrences
from ...errors import is_strict
from ...options.groups import ProcedureOptions
from ...results.warnings import Caveat
from ..adaptive import adaptive
from ..context import Context, Plan, Plans, View, no_integers
from ..goals.front import Front
from ..goals.within_limits import feasible_first
from ..procedure import Accepts, Procedure, Proposal, Situation, Traits
from ..ranking import RUNNERS_UP, by_count, levelled
from ..stopping import stoppable, stoppable_plans
from ..stream_trial import try_streams
from . import tuning
from .coordinates import build_coordinates
from .own_data import overruled, shown_best, telling
from .race import Halving
from .search import Opinion, Search, Start

if TYPE_CHECKING:
    from .candidates import Candidates

Outcome = TypeVar("Outcome")


@dataclass
class Phases:
    """What the phases must remember."""

    #: The observations that were counted before the initial design, and those that it asked for.
    counted_before: int = 0
    initial_size: int = 0
    rounds: int = 0
    finalists_named: bool = False
    fit_failed: bool = False
    race_entrants: Integers | None = None


class Guided(Procedure):
    accepts = Accepts(tuning=("factors",), top=True, any_goal=True, any_counts=True)
    traits = Traits(searches=True)

    def __init__(self, options: ProcedureOptions, situation: Situation) -> None:
        super().__init__(options, situation)
        self.require(self.top)
        self.hints = situation.hints
        self.is_second_opinion = False
        # A scarce search mostly tries new designs, which a forecast would pay much to guess.
        if self.budget <= tuning.SCARCE:
            self.looks_ahead = False
        if options.factors and not options.trade_off:
            self.parameters = {"factors": list(options.factors)}
        self._place_designs(options, situation)

    def _place_designs(self, options: ProcedureOptions, situation: Situation) -> None:
        self.coordinates = build_coordinates(situation.table(), options.factors, situation.withheld)

    def for_second_opinion(self, winners: Integers) -> "Guided":
        """Return a search like this one that continues it, and checks the winners that it found."""
        second = copy.copy(self)
        second.continuing = True
        second.is_second_opinion = True
        second.hints = replace(self.hints, earlier_winners=winners, first_designs=no_integers())
        return second

    def search(self, context: Context) -> Search:
        from .candidates import InTable  # which needs SciPy, and a worker shouldn't import that

        around = np.union1d(self.hints.baseline_rows, self.hints.earlier_winners)
        start = self._start(around, self.hints.first_designs)
        return self._model_search(context, start, InTable(context, self.coordinates))

    def _start(self, around: Integers, first: Integers) -> Start:
        hints = self.hints
        return Start(
            around, first, hints.earlier_results, hints.baseline_rows, self.is_second_opinion
        )

    def _model_search(self, context: Context, start: Start, candidates: "Candidates") -> Search:
        from .best_search import BestSearch
        from .front_search import FrontSearch

        kind = FrontSearch if isinstance(self.goal, Front) else BestSearch
        return kind(context, self, start, candidates)

    @stoppable_plans
    def plans(self, context: Context) -> Plans:
        if not self.continuing:
            yield from try_streams(context, self.goal.limits)
        search = self.search(context)
        yield from _initial_design(context, search)
        if context.begin("field") and not or_else(context, search.learn, lambda: True):
            context.begin("widening")
            context.announce(self._no_structure())
        if context.has_begun("widening"):
            yield from self._as_adaptive(context)
        else:
            yield from self._rounds(context, search)
            yield from self._race(context, search)

    @stoppable
    def finds_structure(self, context: Context) -> bool:
        """Say whether the observations so far show neighbours to be alike."""
        return or_else(context, self.search(context).learn, lambda: False)

    @stoppable_plans
    def plans_after_screening(self, context: Context) -> Plans:
        """Search and race, where another procedure's observations are the initial design."""
        search = self.search(context)
        yield from self._rounds(context, search)
        yield from self._race(context, search)

    def _rounds(self, context: Context, search: Search) -> Plans:
        phases = context.state(Phases)
        phases.rounds = phases.rounds or search.rounds()
        for round in context.rounds("search", phases.rounds):
            size = (context.remaining - search.race_budget()) // (phases.rounds - round)
            if size > 0:
                by_model = partial(search.plan, size, round / (phases.rounds - 1))
                by_own_means = partial(self._by_own_means, context, search, size)
                yield or_else(context, by_model, by_own_means)

    def _race(self, context: Context, search: Search) -> Plans:
        phases = context.state(Phases)
        context.begin("race")
        if not phases.finalists_named:
            if context.position.round:  # too little was known for a race, and the budget is spent
                return
            plan = self._name_finalists(context, search)
            if not plan:
                if context.remaining and context.once("race"):
                    yield search.explore(context.remaining)
                return
            phases.finalists_named = True
            yield plan
        if phases.race_entrants is None:
            assert context.planned is not None
            phases.race_entrants = context.planned
            search.start_race(context.planned)
        entrants = phases.race_entrants
        fewest = max(self.top + 1 + len(self.goal.limits), context.narrowest)
        sizes = [max(len(entrants) // 2**round, fewest) for round in range(search.race_rounds)]

        def keep(view: View, count: int) -> Integers:
            everyone = partial(np.arange, len(view))
            return or_else(context, partial(search.keep, view, count), everyone)

        for plan in Halving(context, entrants, keep).plans(sizes, search.races_afresh()):
            yield search.numbered(plan)

    def _name_finalists(self, context: Context, search: Search) -> Plan | None:
        known = self._known(context)
        shown = no_integers() if isinstance(self.goal, Front) else shown_best(known, self.top)

        def by_own_means() -> Plan | None:
            return Plan(self.goal.rank(known), 0) if len(known) else None

        return or_else(context, partial(search.finalists, shown), by_own_means)

    def eligible(self, context: Context) -> View:
        """Return the designs that may be selected."""
        return context.view

    def _known(self, context: Context) -> View:
        """Return the designs that have a mean, and may be selected."""
        return context.view.estimated()

    def _by_own_means(self, context: Context, search: Search, size: int) -> Plan:
        """Plan a round with no model. Such rounds take turns to explore and to sample the best."""
        known = self._known(context)
        if context.position.round % 2 or not len(known):
            return search.explore(size)
        leaders = self.goal.rank(known)
        if not len(leaders):
            return search.explore(size)
        return Plan(leaders, levelled(context.view.issued[leaders], size))

    def _as_adaptive(self, context: Context) -> Plans:
        """Spend the rest as `adaptive` would, on as many designs as the budget can tell apart."""
        state = context.state(adaptive.Entrants)
        budget = context.budget
        if context.once("widening"):
            view = context.view
            covers_all = budget >= adaptive.FEWEST_EACH * len(view)
            tried = int(np.count_nonzero(view.issued))
            room = len(view) if covers_all else budget // tuning.BLIND_OBSERVATIONS
            if self.continuing:
                room = min(room, tried + context.remaining // tuning.BLIND_OBSERVATIONS)
            state.entrants = adaptive.tried_first(view, max(room, tried, self.top))
            entrants = view.of(state.entrants)
            each = 1
            if budget >= adaptive.FEWEST_EACH * len(entrants):
                each = adaptive.first_stage(self, entrants, budget)
            more = adaptive.lacking(entrants, each)
            yield Plan(entrants.designs[more > 0], more[more > 0])
        yield from adaptive.spend_by_doubt(self.goal, context)

    def rank(self, context: Context) -> Integers:
        """Make the ranking. Each step may overrule those before it, and no other code reorders."""
        if context.has_begun("widening"):
            return adaptive.rank_entrants(self.goal, context)

        # 1. The search's models give their opinion. Without one, the goal goes by sample means.
        opinion = self._opinion(context)
        if opinion is None:
            return no_integers()
        if isinstance(self.goal, Front):
            return opinion.contenders

        # 2. Of its contenders, those whose own means meet the limits come first.
        known = self._known(context)
        contenders = feasible_first(opinion.contenders, known)
        ranking = first_occurrences(np.r_[contenders, opinion.others, by_count(known)])
        ranking = ranking[: self.top + RUNNERS_UP]
        if not len(ranking):
            return ranking

        # 3. If the winner's own means still break a limit, it gives way to another of the selected,
        # or to a design that is clearly within. That one needs enough observations to show it.
        selected = ranking[: self.top]
        known = telling(known, self.goal.limits, selected)
        winners_excesses = known.all_means()[1:, known.designs == ranking[0]]
        if not (winners_excesses <= 0).all():
            ranking = first_occurrences(np.r_[feasible_first(selected, known), ranking])

        # 4. A design whose own observations beat the winner's beyond any luck takes its place.
        return overruled(ranking, known)[: self.top + RUNNERS_UP]

    def _opinion(self, context: Context) -> Opinion | None:
        """Return the search's opinion, unless there was no race or its last fit fails."""
        entrants = context.state(Phases).race_entrants
        if entrants is None:
            return None
        search = self.search(context)
        survivors = Halving(context, entrants, search.keep).view().designs
        return or_else(context, partial(search.opinion, survivors), lambda: None)

    @stoppable
    def propose(self, context: Context) -> Proposal:
        ranking = self.goal.conclude(self.rank(context), self.eligible(context))
        notes = self._notes(context)
        warnings = self._warnings(context, ranking[0]) if len(ranking) else []
        return Proposal(self.name, ranking, notes=notes, warnings=warnings)

    def hilltops(self, context: Context, winners: Integers) -> Integers:
        """Return designs far from the winners that did well, which it may have misjudged."""
        return self.search(context).hilltops(winners)

    def _notes(self, context: Context) -> list[str]:
        if context.has_begun("widening"):
            return [self._no_structure()]
        notes = [self.search(context).note]
        if context.state(Phases).fit_failed:
            notes.append(
                "A model couldn't be fitted at times, and guided then went by sample means."
            )
        return notes

    def _no_structure(self) -> str:
        reason = "neighbours told it nothing" if self.coordinates.names else "no column is a factor"
        return f"guided found no structure: {reason}. It spent the rest as adaptive would."

    def _warnings(self, context: Context, winner: int) -> list[Caveat]:
        return []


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
        phases = context.state(Phases)
        if not phases.fit_failed:
            context.announce(f"a fit failed ({error}), so guided goes by sample means for now")
        phases.fit_failed = True
        return simpler()


def _initial_design(context: Context, search: Search) -> Plans:
    """Sample the initial design, and add to it for as long as over half of it is under way."""
    phases = context.state(Phases)
    for round in context.rounds("field"):
        if not context.remaining:
            return
        counted = int(context.view.count.sum())
        if round == 0:
            plan = search.initial_design()
            phases.counted_before = counted
            phases.initial_size = int(np.sum(plan.counts))
            yield plan
            continue
        half_is_in = 2 * (counted - phases.counted_before) >= phases.initial_size
        if half_is_in or context.view.issued.sum() <= counted:
            return
        extra = int(tuning.EXTRA_SHARE * phases.initial_size) + 1
        yield search.explore(min(context.remaining, extra))
