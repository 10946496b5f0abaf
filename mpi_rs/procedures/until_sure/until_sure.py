"""`adaptive` or `guided` under --until-sure.

`adaptive` races all the designs. `guided` searches in stages of growing size, and races the
finalists of each. It stops when a race is sure, and has found nothing much better than the last.
"""

import copy
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import Columns, Integers, first_occurrences
from ...options.groups import ProcedureOptions
from ...results.warnings import Caveat
from ..adaptive.known_outputs import next_cheapest, worth_simulating
from ..context import Context, Ending, Plans, Position, Record
from ..goals.bounds import FEWEST
from ..procedure import Procedure
from ..ranking import RUNNERS_UP, by_mean
from ..stopping import stoppable_plans
from ..view import View
from .race import Race

DEFAULT_ALPHA = 0.05
FIRST_STAGE = 500  # observations of a search
#: A stage has found nothing much better if it gains at most this share of --delta.
SMALL_GAIN = 0.5
FRUITLESS_STAGES = 5  # after which a search that finds no design within the limits gives up


class Stages(Record):
    """How far the stages of a search have come."""

    stage: int = 0
    #: The observations that were issued before this stage, and those that it may have.
    stage_start: int = 0
    stage_size: int = 0
    #: The fields of the search's own `Position`, while it runs.
    search: dict[str, Any] | None = None
    #: The designs of the race, where None stands for all; and the winners of the race before.
    finalists: Integers | None = None
    last_winners: Integers = np.empty(0, np.int64)
    #: The finalists that the search wouldn't have chosen.
    hilltops: Integers = np.empty(0, np.int64)
    #: What the search had to say when it last ended.
    search_ranking: Integers = np.empty(0, np.int64)
    search_notes: Sequence[str] = ()
    search_warnings: Sequence[Caveat] = ()


class UntilSure(Procedure):
    selects_several = judges_outputs = continues = need_not_wait = True
    looks_ahead = plans_by_budget = False

    def __init__(self, inner: Procedure, options: ProcedureOptions, workers: int) -> None:
        self._inner, self.searches = inner, inner.searches
        super().__init__(inner.k, options, workers)

    def prepare(self, options: ProcedureOptions, workers: int) -> None:
        assert options.delta
        self._delta, self._alpha = options.delta, options.alpha or DEFAULT_ALPHA
        self.parameters = self._inner.parameters | {"delta": self._delta, "alpha": self._alpha}
        self.reads = (*self._inner.reads, "delta", "alpha")  # type: ignore[misc]

    def read_table(self, designs: Callable[[], Columns], withheld: Collection[str]) -> None:
        self._inner.read_table(designs, withheld)

    def eligible(self, context: Context) -> View:
        return self._inner.eligible(context)

    @stoppable_plans
    def plans(self, context: Context) -> Plans:
        record, ending = Stages(context.position), Ending(context.position)
        if not self.searches:
            ending.is_sure = yield from self._race(context)
            return
        while not ending.is_sure:
            if record.search is None and not record.stage:
                self._begin_stage(context)
            if record.search is not None:
                yield from self._search(context)
            if not (yield from self._race(context)):
                return
            if self._has_settled(context):
                ending.is_sure = True
            elif context.remaining > 0:
                race = self._standing(context)
                record.last_winners = race.view.designs[race.leaders]
                self._begin_stage(context)
            else:
                return

    def _enter(self, context: Context, phase: str) -> None:
        """Enter a phase. Unlike those of `Context.begin`, it may come again."""
        context.position.begun = [phase]
        context.on_phase(phase)

    def _standing(self, context: Context, selected: Integers | None = None) -> Race:
        view = context.view.of(Stages(context.position).finalists)
        running = ~view.failed
        if context.known:
            worth = worth_simulating(context, self.goal)[view.designs]
            running &= worth | np.isin(view.designs, () if selected is None else selected)
        return Race(context, view.where(running), self.goal, self._delta, selected)

    def _race(self, context: Context) -> Any:
        """Yield plans until the race is decided or the budget is spent, and return which."""
        ending = Ending(context.position)
        by_cost = not self.searches and context.known and context.known.objective is not None
        while True:
            self._enter(context, "race")
            race = self._standing(context)
            ending.sure_level, ending.open_rivals = race.judge(self._alpha)
            if ending.sure_level >= 1 - self._alpha:
                return True
            if context.remaining <= 0:
                return False
            yield (by_cost and next_cheapest(context, self.goal, FEWEST)) or race.plan(self._alpha)

    def _begin_stage(self, context: Context) -> None:
        """A stage is as large as all that went before, so that it can resolve what a race did."""
        record, spent = Stages(context.position), int(context.view.issued.sum())
        size = max(FIRST_STAGE, 2 * record.stage_size, spent)
        record.stage, record.stage_start, record.search = record.stage + 1, spent, vars(Position())
        record.stage_size = size if context.remaining > 1.5 * size else context.remaining

    def _search(self, context: Context) -> Plans:
        """Run a stage as if it continued a run, and name its finalists."""
        record, search = Stages(context.position), copy.copy(self._inner)
        assert record.search is not None
        for name in ("baseline_rows", "earlier_winners", "first_designs", "earlier_results"):
            setattr(search, name, getattr(self, name))
        if record.stage > 1:
            search.continuing = search.second_opinion = True
            search.first_designs = self.first_designs[:0]
            search.earlier_winners = first_occurrences(
                np.r_[record.last_winners, record.search_ranking[:1]]
            )
        position = Position(**record.search)
        position.memory = dict(position.memory)
        key = context.key._replace(replication=context.key.replication + (record.stage - 1 << 32))

        def as_seen_by_search() -> Context:
            left = record.stage_start + record.stage_size - int(context.view.issued.sum())
            return replace(
                context,
                position=position,
                key=key,
                on_phase=lambda phase: None,
                budget=record.stage_size,
                remaining=max(0, min(left, context.remaining)),
                planned=context.planned if position.begun else None,
            )

        self._enter(context, "search")
        Ending(context.position).open_rivals = None
        for plan in search.plans(inner := as_seen_by_search()):
            # A checkpoint must not see a step that is half done, so it gets a copy.
            record.search = vars(position) | {"memory": dict(position.memory)}
            yield plan
            vars(inner).update(vars(as_seen_by_search()))
        ranking = self.goal.conclude(search.rank(inner), search.eligible(inner))
        record.search, record.search_ranking = None, ranking
        record.search_notes = search.notes(inner)
        record.search_warnings = search.caveats(inner, ranking) if len(ranking) else []
        record.finalists = np.union1d(ranking, record.last_winners)
        if inner.has_begun("widening"):  # neighbours tell nothing, so no design can be passed over
            record.finalists = search.eligible(inner).designs
        elif search.second_opinion and context.remaining > 0:
            # A model that fits one broad hill well can flatten a narrow one, so the race judges.
            hilltops = search.hilltops(inner, ranking[: self.top])
            record.hilltops = np.setdiff1d(hilltops, record.finalists)
            record.finalists = np.union1d(record.finalists, record.hilltops)

    def _has_settled(self, context: Context) -> bool:
        """Say whether the race just decided has confirmed the one before it."""
        record, race = Stages(context.position), self._standing(context)
        winners, last, mean = (
            race.view.designs[race.leaders],
            record.last_winners,
            context.view.mean,
        )
        if len(race.view) >= self.k > self.top + RUNNERS_UP:
            return True
        if min(len(winners), len(last)) < self.top:
            return len(winners) == len(last) and record.stage >= FRUITLESS_STAGES
        if np.isin(winners, record.hilltops).any():  # its surroundings are yet to be searched
            return False
        gains = np.sort(mean[winners]) - np.sort(mean[last])
        return bool(np.abs(gains).max() <= SMALL_GAIN * self._delta)

    def rank(self, context: Context) -> Integers:
        record, race = Stages(context.position), self._standing(context)
        known = (race.view if self.searches else context.view).estimated()
        others = np.r_[
            record.search_ranking, self.goal.rank(known) if len(known) else known.designs
        ]
        # Unless a race has had its say, a search's models judge better than sample means.
        was_raced = race.view.count.min(initial=FEWEST) >= FEWEST and self.searches
        leaders = by_mean(race.view.of(race.leaders))
        if not (Ending(context.position).is_sure or was_raced):
            leaders = leaders[:0]
        return first_occurrences(np.r_[leaders, others])[: self.top + RUNNERS_UP]

    def sureness(self, context: Context, ranking: Integers) -> dict[str, Any]:
        ending, selected = Ending(context.position), ranking[: self.top]
        race = self._standing(context, selected)
        level = race.judge(self._alpha)[0] if len(race.leaders) == len(selected) else 0.0
        return {"level": ending.sure_level if ending.is_sure else level, "designs": selected}

    def notes(self, context: Context) -> list[str]:
        return [*Stages(context.position).search_notes]

    def caveats(self, context: Context, ranking: Integers) -> list[Caveat]:
        return [*Stages(context.position).search_warnings]
