"""The recommended procedure, `adaptive`. It has no proof; docs/procedures.md has its measurements.

With independent streams, it gives every design a first stage and then samples by doubt
(`doubt.py`). With common random numbers, it halves the designs in rounds (`halving.py`). The goal
does the judging in both.
"""

import numpy as np

from ...core.arrays import Integers
from ...options.groups import ProcedureOptions
from ..context import Context, Plan, Plans, Record
from ..goals.front import Front
from ..procedure import Procedure
from ..ranking import best, capped, halving_sizes, survivors_first
from ..view import View
from .doubt import sample_by_doubt
from .halving import Halving
from .known_outputs import cheapest_first
from .play_off import PlayOff

FEWEST_EACH = 4  # observations of the designs that are tried, if the budget can't cover all
# The most of a continued run's budget that brings earlier leaders to one count. More lets further
# designs back in, and leaves less to separate them. `python -m benchmarks.continuing` measures it.
LEVELLING_SHARE = 0.5


class Entrants(Record):
    """The designs in the running. None stands for all."""

    entrants: Integers | None = None
    #: Those that a continued halving goes on with.
    leaders: Integers | None = None


class Adaptive(Procedure):
    selects_several = judges_outputs = continues = need_not_wait = True

    def prepare(self, options: ProcedureOptions, workers: int) -> None:
        self.require(1 if options.continue_from or options.time_budget else 2 * self.k)

    def start_from(self, view: View) -> None:
        if not (isinstance(self.goal, Front) or self.uses_known):
            self.require(int(lacking(view).sum()))

    def plans(self, context: Context) -> Plans:
        record = Entrants(context.position)
        if set(context.position.begun) <= {"pilot"}:
            record.entrants = _affordable(context)
            if context.known:
                designs = context.view.of(record.entrants).designs
                within = designs[context.known.within[designs]]
                record.entrants = within if len(within) else designs
        if context.known and context.known.objective is not None:
            record.entrants = None
            yield from cheapest_first(
                context, self.goal, first_stage(self, context.view, context.budget)
            )
            return
        if (self.continuing or not self.paired) and context.once("exploration"):
            view = context.view.of(record.entrants)
            more = lacking(view, first_stage(self, view, context.budget))
            yield Plan(view.designs[more > 0], more[more > 0])
        yield from spend(self, context, halving=self.paired)

    def rank(self, context: Context) -> Integers:
        return ranking(self, context)


def first_stage(procedure: Procedure, entrants: View, budget: int) -> int:
    """Return the count that every entrant is brought to before the rounds."""
    if procedure.continuing:
        return 2
    if procedure.goal.is_settled(len(entrants)):
        return budget // len(entrants)
    return max(2, int(procedure.goal.first_stage_share * budget / len(entrants)))


def lacking(view: View, count: int = 2) -> Integers:
    """Return the observations that each design lacks of a count. Two give it a variance."""
    return np.maximum(count - view.issued, 0) * ~view.dropped


def _affordable(context: Context) -> Integers | None:
    """Return the tried designs and a random share of the others, or None if all can be afforded."""
    view = context.view
    most = max(2, context.budget // FEWEST_EACH, int(np.count_nonzero(view.issued)))
    if most >= len(view) or lacking(view).sum() <= context.remaining:
        return None
    context.announce(
        f"the budget seems to cover only about {most:,} of the designs; guided would use it better"
    )
    return np.sort(best(np.sign(view.issued), view.tie_breakers, most))


def spend(procedure: Procedure, context: Context, halving: bool) -> Plans:
    """Spend the rest of the budget on the record's entrants."""
    record, goal = Entrants(context.position), procedure.goal
    if not halving:
        yield from sample_by_doubt(context, goal, record.entrants)
        return
    # A front's members may have had few observations, so none of its designs is left out early.
    levelling = procedure.continuing and not isinstance(goal, Front)
    if levelling and context.once("levelling"):
        view = context.view.of(record.entrants)
        leaders, counts = _level_leaders(view, goal.top, context.remaining)
        record.leaders = leaders if len(leaders) else None  # all that were tried may have dropped
        yield Plan(leaders, counts)
    entrants = record.entrants if record.leaders is None else record.leaders
    fewest = max(goal.top + goal.spare_finalists, context.narrowest)
    sizes = halving_sizes(len(context.view if entrants is None else entrants), fewest)
    sizes += [fewest] * (fewest > goal.top)
    whole = not isinstance(goal, Front)
    yield from Halving(context, entrants, goal.keep).plans("halving", sizes, levelling, whole)


def _level_leaders(view: View, top: int, remaining: int) -> tuple[Integers, Integers]:
    """Return the designs that lasted longest in an earlier run, and what brings them level."""
    view = view.where(~view.dropped & (view.issued > 0))
    order = np.lexsort((-view.tie_breakers, -view.mean, -view.issued))
    behind = view.issued.max(initial=0) - view.issued
    affordable = np.cumsum(behind[order]) <= LEVELLING_SHARE * remaining
    places = np.sort(order[: max(top + 1, int(affordable.sum()))])
    return view.designs[places], capped(behind[places], remaining)


def ranking(procedure: Procedure, context: Context) -> Integers:
    """Rank the designs after `spend`."""
    record, goal, everyone = Entrants(context.position), procedure.goal, context.view
    entrants = record.entrants if record.leaders is None else record.leaders
    known = everyone.of(entrants).estimated()
    if context.has_begun("halving"):
        halving = Halving(context, entrants, goal.keep)
        finalists = everyone.of(halving.finalists(goal.top + goal.spare_finalists))
        return goal.rank_finalists(finalists.estimated(), known, everyone)
    if (winners := PlayOff(context.position).winners(everyone)) is not None:
        return survivors_first(winners, everyone, goal.top)
    return goal.rank(known) if len(known) else known.designs
