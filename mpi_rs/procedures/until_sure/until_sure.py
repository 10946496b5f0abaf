"""`adaptive` or `guided` under --until-sure.

`adaptive` races all the designs. `guided` searches in stages of growing size, and races the
finalists of each. It stops when a race is sure, and has found nothing much better than the last.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.arrays import Integers, first_occurrences
from ...options.groups import ProcedureOptions
from ...results.warnings import Caveat
from ..adaptive.known_outputs import next_cheapest, worth_simulating
from ..context import Context, Plan, Plans, Position, Status, StoredPosition, View, no_integers
from ..goals.bounds import FEWEST
from ..guided import Guided
from ..procedure import UNLIMITED, Procedure, Proposal, Situation
from ..ranking import RUNNERS_UP, by_mean
from ..stopping import stoppable_plans
from .race import Race

DEFAULT_ALPHA = 0.05
FIRST_STAGE = 500  # observations of a search
#: A stage has found nothing much better if it gains at most this share of --delta.
SMALL_GAIN = 0.5
FRUITLESS_STAGES = 5  # after which a search that finds no design within the limits gives up
BEYOND_REACH = Caveat(
    code="cannot-be-sure",
    message="This run can't become sure. The model has shown a loss so large that ruling it out "
    "for the selected design would take over a billion observations. Raise --delta. Or if that "
    "loss is a penalty, return it as an output of 0 or 1, and limit that with --subject-to.",
)


def until_sure(inner: Procedure, options: ProcedureOptions, situation: Situation) -> Procedure:
    """Return the procedure that takes the place of `inner` under --until-sure."""
    if isinstance(inner, Guided):
        return SearchUntilSure(inner, options, situation)
    return RaceUntilSure(inner, options, situation)


class RaceUntilSure(Procedure):
    """One race of all the designs."""

    def __init__(self, inner: Procedure, options: ProcedureOptions, situation: Situation) -> None:
        self.accepts = replace(inner.accepts, tuning=(*inner.accepts.tuning, "delta", "alpha"))
        self.traits = inner.traits
        super().__init__(options, replace(situation, k=inner.k))
        assert options.delta
        self._delta = options.delta
        self._alpha = options.alpha or DEFAULT_ALPHA
        self.parameters = inner.parameters | {"delta": self._delta, "alpha": self._alpha}
        self.looks_ahead = False
        self._is_uncapped = self.budget >= UNLIMITED and not options.time_budget

    @stoppable_plans
    def plans(self, context: Context) -> Plans:
        by_cost = context.known is not None and context.known.objective is not None
        context.state(Status).is_sure = yield from self._race(context, by_cost)

    def _entrants(self, context: Context) -> View:
        return context.view

    def _standing(self, context: Context, selected: Integers | None = None) -> Race:
        view = self._entrants(context)
        running = ~view.failed
        if context.known:
            wanted = worth_simulating(context, self.goal)[view.designs]
            if selected is not None:
                wanted |= np.isin(view.designs, selected)
            running &= wanted
        return Race(context, view.where(running), self.goal, self._delta, selected)

    def _race(self, context: Context, by_cost: bool) -> Generator[Plan, None, bool]:
        """Yield plans until the race is decided or the budget is spent. Return whether it is sure.

        With `by_cost`, designs enter from the cheapest up.
        """
        status = context.state(Status)
        while True:
            _enter(context, "race")
            race = self._standing(context)
            status.sure_level, status.open_rivals = race.judge(self._alpha)
            if status.sure_level >= 1 - self._alpha:
                return True
            if context.remaining <= 0:
                return False
            plan = next_cheapest(context, self.goal, FEWEST) if by_cost else None
            plan = plan or race.plan(self._alpha)
            if self._is_uncapped and race.is_beyond_reach(self._alpha):
                status.gave_up = True
                return False
            yield plan

    def propose(self, context: Context) -> Proposal:
        ranking = self._by_own_means(context.view)
        if context.state(Status).is_sure:
            ranking = np.r_[_leaders(self._standing(context)), ranking]
        return self._proposal(context, ranking, context.view)

    def _by_own_means(self, view: View) -> Integers:
        known = view.estimated()
        return self.goal.rank(known) if len(known) else known.designs

    def _proposal(self, context: Context, favourites: Integers, eligible: View) -> Proposal:
        """Propose the first favourites, which may repeat, and say how sure they are."""
        ranking = first_occurrences(favourites)[: self.top + RUNNERS_UP]
        ranking = self.goal.conclude(ranking, eligible)
        status = context.state(Status)
        if status.is_sure or not len(ranking):
            return Proposal(self.name, ranking, sure_level=status.sure_level)
        selected = ranking[: self.top]
        race = self._standing(context, selected)
        level = 0.0
        if len(race.leaders) == len(selected):
            level, _ = race.judge(self._alpha)
        warnings = [BEYOND_REACH] if status.gave_up else []
        return Proposal(self.name, ranking, sure_level=level, warnings=warnings)


@dataclass
class Stages:
    """How far the stages of a search have come."""

    stage: int = 0
    #: The observations that were issued before this stage, and those that it may have.
    stage_start: int = 0
    stage_size: int = 0
    #: The search's own position, while it runs.
    search: StoredPosition | None = None
    #: The designs of the race, where None stands for all; and the winners of the race before.
    finalists: Integers | None = None
    last_winners: Integers = field(default_factory=no_integers)
    #: The finalists that the search wouldn't have chosen.
    hilltops: Integers = field(default_factory=no_integers)
    #: What the search proposed when it last ended.
    search_ranking: Integers = field(default_factory=no_integers)
    search_notes: Sequence[str] = ()
    search_warnings: Sequence[Caveat] = ()


class SearchUntilSure(RaceUntilSure):
    """Stages of a search, each of which ends with a race of its finalists."""

    def __init__(self, inner: Guided, options: ProcedureOptions, situation: Situation) -> None:
        super().__init__(inner, options, situation)
        self._guided = inner

    @stoppable_plans
    def plans(self, context: Context) -> Plans:
        stages = context.state(Stages)
        status = context.state(Status)
        if not stages.stage:
            _begin_stage(context)
        while not status.is_sure:
            if stages.search is not None:
                yield from self._search(context, Position.from_stored(stages.search))
            is_decided = yield from self._race(context, by_cost=False)
            if not is_decided:
                return
            if self._has_settled(context):
                status.is_sure = True
            elif context.remaining > 0:
                race = self._standing(context)
                stages.last_winners = race.view.designs[race.leaders]
                _begin_stage(context)
            else:
                return

    def _entrants(self, context: Context) -> View:
        return context.view.of(context.state(Stages).finalists)

    def _search(self, context: Context, position: Position) -> Plans:
        """Run a stage from its own position, and name its finalists."""
        stages = context.state(Stages)
        search = self._guided
        if stages.stage > 1:
            winners = first_occurrences(np.r_[stages.last_winners, stages.search_ranking[:1]])
            search = search.for_second_opinion(winners)
        _enter(context, "search")
        context.state(Status).open_rivals = None
        inner = _context_of_stage(context, position)
        for plan in search.plans(inner):
            # A checkpoint must not see a step that is half done, so it gets a copy.
            stages.search = position.as_stored()
            yield plan
            inner.update_from(_context_of_stage(context, position))

        proposal = search.propose(inner)
        stages.search = None
        stages.search_ranking = proposal.ranking
        stages.search_notes = proposal.notes
        stages.search_warnings = proposal.warnings
        stages.finalists = np.union1d(proposal.ranking, stages.last_winners)
        if inner.has_begun("widening"):  # neighbours tell nothing, so no design can be passed over
            stages.finalists = search.eligible(inner).designs
        elif stages.stage > 1 and context.remaining > 0:
            # A model that fits one broad hill well can flatten a narrow one, so the race judges.
            hilltops = search.hilltops(inner, proposal.ranking[: self.top])
            stages.hilltops = np.setdiff1d(hilltops, stages.finalists)
            stages.finalists = np.union1d(stages.finalists, stages.hilltops)

    def _has_settled(self, context: Context) -> bool:
        """Say whether the race just decided has confirmed the one before it."""
        stages = context.state(Stages)
        race = self._standing(context)
        if len(race.view) >= self.k > self.top + RUNNERS_UP:  # every design has raced
            return True
        winners = race.view.designs[race.leaders]
        last_winners = stages.last_winners
        if min(len(winners), len(last_winners)) < self.top:
            return len(winners) == len(last_winners) and stages.stage >= FRUITLESS_STAGES
        if np.isin(winners, stages.hilltops).any():  # its surroundings are yet to be searched
            return False
        mean = context.view.mean
        gains = np.sort(mean[winners]) - np.sort(mean[last_winners])
        return bool(np.abs(gains).max() <= SMALL_GAIN * self._delta)

    def propose(self, context: Context) -> Proposal:
        stages = context.state(Stages)
        race = self._standing(context)
        ranking = np.r_[stages.search_ranking, self._by_own_means(race.view)]
        # Unless a race has had its say, a search's models judge better than sample means.
        was_raced = (race.view.count >= FEWEST).all()
        if was_raced or context.state(Status).is_sure:
            ranking = np.r_[_leaders(race), ranking]
        proposal = self._proposal(context, ranking, self._guided.eligible(context))
        warnings = [*proposal.warnings, *stages.search_warnings]
        return replace(proposal, notes=stages.search_notes, warnings=warnings)


def _enter(context: Context, phase: str) -> None:
    """Enter a phase. Unlike those of `Context.begin`, it may come again."""
    context.position.begun = [phase]
    context.on_phase(phase)


def _leaders(race: Race) -> Integers:
    return by_mean(race.view.of(race.leaders))


def _begin_stage(context: Context) -> None:
    """A stage is as large as all that went before, so that it can resolve what a race did."""
    stages = context.state(Stages)
    spent = int(context.view.issued.sum())
    size = max(FIRST_STAGE, 2 * stages.stage_size, spent)
    stages.stage += 1
    stages.stage_start = spent
    stages.stage_size = size if context.remaining > 1.5 * size else context.remaining
    stages.search = Position().as_stored()


def _context_of_stage(context: Context, position: Position) -> Context:
    """Return the context as the search sees it: a run of its own, with the stage as its budget."""
    stages = context.state(Stages)
    left = stages.stage_start + stages.stage_size - int(context.view.issued.sum())
    # Each stage makes its own random choices, by a number that no study's replication reaches.
    replication = context.key.replication + (stages.stage - 1) * 2**32
    return replace(
        context,
        position=position,
        key=context.key._replace(replication=replication),
        on_phase=lambda phase: None,
        budget=stages.stage_size,
        remaining=max(0, min(left, context.remaining)),
        planned=context.planned if position.begun else None,
    )
