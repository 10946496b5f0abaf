"""The recommended procedure, `adaptive`. It has no proof; docs/procedures.md has its measurements.

With independent streams, it gives every design a first stage and then samples by doubt: each round
grows the samples of the designs whose place is least sure. If caution passes over a design only for
its noise, the last rounds give way to a play-off on fresh observations. With common random numbers,
it halves the designs in rounds (`halving.py`).

The goal does the judging in both. docs/methods.md has the steps, and each goal's measure of doubt.
"""

from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Floats, Integers
from ...options.groups import ProcedureOptions
from ..context import Context, Plan, Plans, View, no_floats, no_integers
from ..goals.front import Front
from ..goals.goal import CAUTION, NOISY, Best, Errors, Goal
from ..procedure import Accepts, Procedure, Situation
from ..ranking import best, by_mean, capped, grow, halving_sizes, levelled, survivors_first
from .halving import Halving
from .known_outputs import cheapest_first

FEWEST_EACH = 4  # observations of the designs that are tried, if the budget can't cover all
# The most of a continued run's budget that brings earlier leaders to one count. More lets further
# designs back in, and leaves less to separate them. `python -m benchmarks.continuing` measures it.
LEVELLING_SHARE = 0.5
# Where results come late, the last rounds' can't steer any more. So the rounds' optimism falls
# sooner, by up to this share. `python -m benchmarks.wide` measures the result.
EARLIER = 0.3
PLAY_OFF_ROUND = 70
PLAY_OFF_CAUTION = 0.3  # standard errors taken off a mean in the play-off


@dataclass
class Entrants:
    """The designs in the running. None stands for all."""

    entrants: Integers | None = None
    #: Those that a continued halving goes on with.
    leaders: Integers | None = None

    @property
    def still_in(self) -> Integers | None:
        return self.entrants if self.leaders is None else self.leaders


class Adaptive(Procedure):
    accepts = Accepts(top=True, any_goal=True, any_counts=True)

    def __init__(self, options: ProcedureOptions, situation: Situation) -> None:
        super().__init__(options, situation)
        if options.time_budget:  # it tries as many designs as there prove to be observations for
            return
        if not self.continuing:
            self.require(2 * self.k)
        elif not (options.trade_off or options.until_sure or self.uses_known):
            groups = -(-situation.hints.earlier_counts // self.group)
            self.require(int(np.maximum(2 - groups, 0).sum()))

    def plans(self, context: Context) -> Plans:
        if context.known and context.known.objective is not None:
            each = first_stage(self, context.view, context.budget)
            yield from cheapest_first(context, self.goal, each)
            return
        state = context.state(Entrants)
        if set(context.position.begun) <= {"pilot"}:
            state.entrants = _within_known_limits(context, _affordable(context))
        has_first_stage = self.continuing or not self.paired
        if has_first_stage and context.once("exploration"):
            view = context.view.of(state.entrants)
            more = lacking(view, first_stage(self, view, context.budget))
            yield Plan(view.designs[more > 0], more[more > 0])
        if self.paired:
            yield from spend_by_halving(self, context)
        else:
            yield from spend_by_doubt(self.goal, context)

    def rank(self, context: Context) -> Integers:
        return rank_entrants(self.goal, context)


def first_stage(procedure: Procedure, entrants: View, budget: int) -> int:
    """Return the count that every entrant is brought to before the rounds."""
    if procedure.continuing:
        return 2
    if procedure.goal.is_settled(len(entrants)):
        return budget // len(entrants)
    return max(2, int(procedure.goal.first_stage_share * budget / len(entrants)))


def lacking(view: View, count: int = 2) -> Integers:
    """Return the observations that each design lacks of a count. Two give it a variance."""
    missing = np.maximum(count - view.issued, 0)
    missing[view.dropped] = 0
    return missing


def _affordable(context: Context) -> Integers | None:
    """Return the tried designs and a random share of the others, or None if all can be afforded."""
    view = context.view
    tried = int(np.count_nonzero(view.issued))
    most = max(2, context.budget // FEWEST_EACH, tried)
    if most >= len(view) or lacking(view).sum() <= context.remaining:
        return None
    context.announce(
        f"the budget seems to cover only about {most:,} of the designs; guided would use it better"
    )
    return tried_first(view, most)


def tried_first(view: View, count: int) -> Integers:
    """Return the places, in order, of so many designs: the tried ones, and others at random."""
    return np.sort(best(np.sign(view.issued), view.tie_breakers, count))


def _within_known_limits(context: Context, entrants: Integers | None) -> Integers | None:
    """Leave out the entrants that are known to break a limit, unless all are."""
    if not context.known:
        return entrants
    designs = context.view.of(entrants).designs
    within = designs[context.known.within[designs]]
    return within if len(within) else designs


def spend_by_doubt(goal: Goal, context: Context) -> Plans:
    """Spend the rest of the budget on the `Entrants`, in rounds by doubt."""
    entrants = context.state(Entrants).entrants
    play_off = context.state(PlayOff)
    for round in context.rounds("rounds", goal.rounds):
        view = context.view.of(entrants)
        running = view.where(~view.dropped)
        if goal.is_settled(len(running)) or play_off.contenders is not None:
            return
        known = running.estimated()
        if round == PLAY_OFF_ROUND and isinstance(goal, Best):
            plan = play_off.start(context, known, goal.top)
            if plan:
                yield plan
                continue
        size = context.remaining // (goal.rounds - round)
        if not size:
            continue
        if len(known) <= goal.top and len(known) < len(running):  # too little has come back
            yield Plan(running.designs, levelled(running.issued, size))
            continue
        # It moves two rounds at a time, since odd and even rounds differ.
        sooner = 2 * int(EARLIER * context.delay_share * round / 2)
        last_alike = goal.rounds - 2 + round % 2
        doubt = goal.doubt(known, min(round + sooner, last_alike))
        yield grow(known, doubt, size, max(goal.fewest_sampled, context.narrowest))


@dataclass
class PlayOff:
    """The designs of the play-off, if there is one, and what was known of them before it."""

    contenders: Integers | None = None
    #: The selected designs whose places aren't in dispute.
    undisputed: Integers = field(default_factory=no_integers)
    deviations: Floats = field(default_factory=no_floats)
    earlier_counts: Integers = field(default_factory=no_integers)
    earlier_means: Floats = field(default_factory=no_floats)

    def start(self, context: Context, view: View, top: int) -> Plan | None:
        """Return a plan for the rest of the budget, if a play-off is called for."""
        if len(view) <= top:
            return None
        errors = Errors(view)
        incumbents = best(errors.lower_bounds(), view.tie_breakers, top)
        if_equally_noisy = best(errors.mean - CAUTION * errors.usual, view.tie_breakers, top)
        disputed = np.setdiff1d(incumbents, if_equally_noisy)
        challengers = np.setdiff1d(if_equally_noisy, incumbents)
        places = np.r_[disputed, challengers]
        if not max(1, context.narrowest) <= len(places) <= context.remaining:
            return None
        deviations = errors.own * np.sqrt(view.count)
        if deviations[challengers].max() <= NOISY * deviations[disputed].min():
            return None

        self.contenders = view.designs[places]
        self.undisputed = view.designs[np.setdiff1d(incumbents, disputed)]
        self.deviations = deviations[places]
        self.earlier_counts = view.count[places]
        self.earlier_means = view.mean[places]
        # Each gets one observation, and the rest go by the standard deviations.
        shares = self.deviations / self.deviations.sum()
        rest = context.remaining - len(places)
        return Plan(self.contenders, 1 + (rest * shares).astype(np.int64))

    def winners(self, everyone: View) -> Integers | None:
        """Return the selected designs, or None if there was no play-off or it has no results."""
        if self.contenders is None:
            return None
        view = everyone.of(self.contenders)
        counts = view.count - self.earlier_counts
        if not counts.all():
            return None
        fresh_means = view.mean + (view.mean - self.earlier_means) * self.earlier_counts / counts
        scores = fresh_means - PLAY_OFF_CAUTION * self.deviations / np.sqrt(counts)
        winners = view.designs[best(scores, view.tie_breakers, len(view) // 2)]
        return by_mean(everyone.of(np.r_[self.undisputed, winners]))


def spend_by_halving(procedure: Procedure, context: Context) -> Plans:
    """Spend the rest of the budget on the `Entrants`, by halving them."""
    state = context.state(Entrants)
    goal = procedure.goal
    is_front = isinstance(goal, Front)
    # A front's members may have had few observations, so none of its designs is left out early.
    levelling = procedure.continuing and not is_front
    if levelling and context.once("levelling"):
        view = context.view.of(state.entrants)
        leaders, counts = _level_leaders(view, goal.top, context.remaining)
        state.leaders = leaders if len(leaders) else None  # all that were tried may have dropped
        yield Plan(leaders, counts)
    entrants = state.still_in
    fewest = max(goal.top + goal.spare_finalists, context.narrowest)
    sizes = halving_sizes(len(context.view if entrants is None else entrants), fewest)
    if fewest > goal.top:
        sizes.append(fewest)
    halving = Halving(context, entrants, goal.keep)
    yield from halving.plans("halving", sizes, afresh=levelling, whole=not is_front)


def _level_leaders(view: View, top: int, remaining: int) -> tuple[Integers, Integers]:
    """Return the designs that lasted longest in an earlier run, and what brings them level."""
    view = view.where(~view.dropped & (view.issued > 0))
    order = np.lexsort((-view.tie_breakers, -view.mean, -view.issued))
    behind = view.issued.max(initial=0) - view.issued
    affordable = np.cumsum(behind[order]) <= LEVELLING_SHARE * remaining
    places = np.sort(order[: max(top + 1, int(affordable.sum()))])
    return view.designs[places], capped(behind[places], remaining)


def rank_entrants(goal: Goal, context: Context) -> Integers:
    """Rank the designs after `spend_by_doubt` or `spend_by_halving`."""
    everyone = context.view
    entrants = context.state(Entrants).still_in
    known = everyone.of(entrants).estimated()
    if context.has_begun("halving"):
        halving = Halving(context, entrants, goal.keep)
        finalists = everyone.of(halving.finalists(goal.top + goal.spare_finalists))
        return goal.rank_finalists(finalists.estimated(), known, everyone)
    winners = context.state(PlayOff).winners(everyone)
    if winners is not None:
        return survivors_first(winners, everyone, goal.top)
    return goal.rank(known) if len(known) else known.designs
