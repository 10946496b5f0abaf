"""Judges how sure a selection is, and plans the observations that would make it surer.

A wrong selection takes one of two accidents: the truly best design lies above its upper bound, or a
poor one lies below its lower bound. Only one design can have the first, so only the chance of the
second is shared among all, as in Jamieson, Malloy, Nowak and Bubeck (2014). See docs/methods.md.
"""

from functools import cached_property

import numpy as np

from ...core.arrays import Floats, Integers
from ...noise.sample import Sample
from ...noise.shape import ABOVE, BELOW
from ..context import Context, Plan, View
from ..goals.bounds import FEWEST, Bounded, Bounds, bounded_limits
from ..goals.goal import Goal
from ..goals.standard_errors import standard_errors
from ..ranking import best, capped

CAUTION = 1.0  # standard errors taken off a mean, in choosing the leaders
#: A leader's bound is shared among one in so many designs, since few of them ever lead.
LEADING = 5
GROWTH = 0.25  # the least share by which a rival's sample grows in a round
ROUND_SHARE = 0.15  # a round's size, as a share of the run so far
#: The first stage has at least so many observations in all, if each design gets at most so many.
FIRST_IN_ALL = 300
MOST_AT_FIRST = 30
FEWEST_PAIRS = 20
PARTING = 1e-6  # of a design's deviation; differences that vary less do so only by rounding
MOST_COMPARED_LEADERS = 10
#: The levels that a run may report, and the rivals that it looks at for them.
LEVELS = (0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.93, 0.95, 0.98, 0.99, 0.999)
MOST_JUDGED = 200
#: A race that a leader couldn't win with so many observations can't be won.
BEYOND_REACH = 10**9


class Race:
    """The designs of a view, as they stand against its leaders or against the given ones."""

    def __init__(
        self,
        context: Context,
        view: View,
        goal: Goal,
        delta: float,
        selected: Integers | None = None,
    ) -> None:
        self._context = context
        self.view = view
        self._goal = goal
        self._delta = delta
        known = context.known and context.known.objective
        self._mean = view.mean if known is None else known[view.designs]
        self._excesses = [excess for excess, _ in view.excesses]
        self._limits = bounded_limits(context, view, goal.limits)
        #: The leaders' places in the view. There are fewer than `top` if too few meet the limits.
        self.leaders = (
            self._leaders() if selected is None else np.isin(view.designs, selected).nonzero()[0]
        )
        line = self._mean[self.leaders].min() if len(self.leaders) else 0.0
        self._objective = Bounded(context.noise(None), context.sign, view, self._mean - line)
        self._is_known = known is not None

    def _bounds(self, side: int, places: Integers | None = None) -> Bounds:
        """Return the objective's bounds. One that --define gives needs no observations."""
        if not self._is_known:
            return self._objective.toward(side, places)
        zeros = np.zeros(len(self.view if places is None else places))
        return Bounds(zeros.astype(np.int64), zeros, zeros, zeros, zeros)

    @cached_property
    def _above(self) -> Bounds:
        return self._bounds(ABOVE)

    @cached_property
    def _below_leaders(self) -> Bounds:
        return self._bounds(BELOW, self.leaders)

    @cached_property
    def _below_excesses(self) -> list[Bounds]:
        return [output.toward(BELOW) for output in self._limits]

    @cached_property
    def _above_leaders_excesses(self) -> list[Bounds]:
        return [output.toward(ABOVE, self.leaders) for output in self._limits]

    def _leaders(self) -> Integers:
        view = self.view
        within = np.isfinite(view.mean)
        if view.lacks_value is not None:
            within &= ~view.lacks_value
        for excess in self._excesses:
            within &= excess <= 0
        places = np.flatnonzero(within)
        errors = standard_errors(view.count[places], view.mean[places], view.variance[places])
        scores = self._mean[places] - CAUTION * errors
        return places[best(scores, view.tie_breakers[places], self._goal.top)]

    def _leaders_tail(self, alpha: float) -> float:
        return alpha / max(self._goal.top, len(self.view) / LEADING)

    def _leaders_margins(self, alpha: float) -> Floats:
        return self._below_leaders.margin(self._leaders_tail(alpha))

    def _by_objective(self, places: Integers, alpha: float) -> Floats:
        """Return each rival's margin, over the room that it has. Up to 1, it is ruled out."""
        if len(self.leaders) < self._goal.top:
            return np.full(len(places), np.inf)
        margins = self._above.at(places).margin(alpha / self._goal.top)
        own = self._leaders_margins(alpha)
        room = np.full(len(places), np.inf)
        for place in np.argsort(self._mean[self.leaders] - own)[:MOST_COMPARED_LEADERS]:
            gap = self._mean[self.leaders[place]] + self._delta - self._mean[places]
            # The errors of two independent means add up by their squares.
            left = np.sqrt(np.maximum(gap - own[place], 0)) * np.sqrt(
                np.abs(gap) + min(own[place], 1e150)
            )
            room = np.minimum(room, np.where(gap >= own[place], left, -1))
        return _lack(margins, room)

    @cached_property
    def _pairs(self) -> list[tuple[Floats, Bounds]]:
        """For each leader: its lead over each design on shared streams, and that lead's bound."""
        shortfalls = self._context.shortfalls
        is_comparable = self._goal.top == len(self.leaders) <= MOST_COMPARED_LEADERS
        if not shortfalls or not is_comparable or self._is_known:
            return []
        # Which way a difference leans isn't known, so either design's shape counts on both sides.
        below = self._bounds(BELOW)
        skewness = np.maximum(below.skewness, self._above.skewness)
        jumps = np.maximum(below.jump_sizes, self._above.jump_sizes)
        deviations = np.sqrt(self._objective.variance)
        pairs = []
        for leader in self.leaders.tolist():
            found = shortfalls(int(self.view.designs[leader]), len(self._context.view))
            variance = np.nan_to_num(found.variance())
            leads = Sample(found.count, found.mean, variance, found.skewness()).at(
                self.view.designs
            )
            # Two designs that have never parted, or seldom, may do so on a day that hasn't come.
            never_parted = leads.variance**0.5 <= PARTING * deviations[leader]
            partings = np.abs(leads.skewness) * np.sqrt(leads.variance)
            partings[never_parted] = deviations[leader]
            bounds = Bounds(
                leads.count,
                leads.variance,
                np.maximum(skewness, skewness[leader]),
                np.maximum(np.maximum(jumps, jumps[leader]), partings),
                np.where(leads.count >= FEWEST_PAIRS, 0, np.inf),
            )
            pairs.append((leads.mean, bounds))
        return pairs

    def _by_pairs(self, places: Integers, alpha: float) -> Floats:
        tail = self._leaders_tail(alpha)
        lacks = [
            _lack(bounds.at(places).margin(tail), self._delta + leads[places])
            for leads, bounds in self._pairs
        ]
        return np.max(lacks, axis=0) if lacks else np.full(len(places), np.inf)

    def _by_limits(self, places: Integers, alpha: float) -> Floats:
        lack = np.full(len(places), np.inf)
        limits = self._goal.limits
        for excess, bounds, limit in zip(self._excesses, self._below_excesses, limits, strict=True):
            margins = bounds.at(places).margin(alpha / self._goal.top / len(limits))
            # An output without noise needs no tolerance.
            exact = np.where(excess[places] > 0, 0, np.inf)
            noisy = _lack(margins, excess[places] + limit.tolerance)
            lack = np.minimum(lack, np.where(margins == 0, exact, noisy))
        return lack

    def _of_leaders(self, alpha: float) -> Floats:
        """Do the same for the leaders' own meeting the limits, and their meeting enough days."""
        lack = self._lack_of_days()
        outputs = zip(self._excesses, self._above_leaders_excesses, self._goal.limits, strict=True)
        for excess, bounds, limit in outputs:
            margins = bounds.margin(self._leaders_tail(alpha))
            lack = np.maximum(lack, _lack(margins, limit.tolerance - excess[self.leaders]))
        return lack

    def _lack_of_days(self) -> Floats:
        """On shared streams, a leader must meet as many as a first stage does on separate ones.

        Else a loss that strikes all the designs on the same rare days would leave no trace.
        """
        outputs = [self._objective, *self._limits]
        if not self._context.shares_streams or all(output.is_exact for output in outputs):
            return np.zeros(len(self.leaders))
        counts = self._context.noise(None).shape.count[self.view.designs[self.leaders]]
        days = min(FIRST_IN_ALL, MOST_AT_FIRST * len(self._context.view))
        return np.sqrt(days / np.maximum(counts, 1))

    def _of_rivals(self, places: Integers, alpha: float) -> Floats:
        """Return a row for each way in which a rival may be ruled out."""
        ways = self._by_objective, self._by_pairs, self._by_limits
        lacks = np.array([way(places, alpha) for way in ways])
        if self.view.lacks_value is not None:
            lacks[:, self.view.lacks_value[places]] = np.inf
        return lacks

    @cached_property
    def _rivals(self) -> Integers:
        return np.delete(np.arange(len(self.view)), self.leaders)

    def judge(self, alpha: float) -> tuple[float, int]:
        """Return the level at which the leaders are sure, and the rivals left at 1 - alpha."""
        lack = self._of_rivals(self._rivals, alpha).min(axis=0, initial=np.inf)
        left = int(np.count_nonzero(lack > 1))
        nearest = self._rivals[best(lack, self.view.tie_breakers[self._rivals], MOST_JUDGED)]
        reached = 0.0
        for level in sorted({*LEVELS, 1 - alpha}):
            rivals = self._of_rivals(nearest, 1 - level).min(axis=0, initial=np.inf)
            if np.r_[rivals, self._of_leaders(1 - level)].max(initial=0) > 1:
                break
            reached = level
        return reached, left

    def is_beyond_reach(self, alpha: float) -> bool:
        """Say whether a leader may hide a loss so large that no run could rule it out."""
        bounds = self._below_leaders
        if not len(self.leaders) or not len(self._rivals) or np.isinf(bounds.least).any():
            return False
        distant = bounds._replace(count=bounds.count + BEYOND_REACH, least=0 * bounds.least)
        margins = distant.margin(self._leaders_tail(alpha))
        errors = self._objective.errors()
        is_within = np.all([excess <= 0 for excess in self._excesses], axis=0)
        lowest = np.where(is_within, self._mean - 4 * errors, -np.inf)
        room = (self._mean + 4 * errors)[self.leaders] + self._delta - lowest[self._rivals].max()
        return bool(((margins > room) & (room > 0)).any())

    def plan(self, alpha: float) -> Plan:
        """Plan a round, for a race that isn't decided."""
        view = self.view
        context = self._context
        first = int(np.clip(FIRST_IN_ALL // len(view), FEWEST, MOST_AT_FIRST))
        first = min(first, max(2, context.budget // (2 * len(view))))
        more = np.maximum(first - view.issued, 0)
        if more.any():
            order = np.lexsort((view.tie_breakers, view.issued))
            return self._as_plan(order, more[order])
        ways = self._of_rivals(self._rivals, alpha)
        places, counts = self._for_rivals(ways.min(axis=0, initial=np.inf))
        leading = self._for_leaders(alpha, ways)
        if context.shortfalls:  # the leaders need every random number that a rival has had
            numbers = context.next_numbers(view.designs) + view.issued - view.count
            if np.ptp((numbers - view.issued)[np.r_[self.leaders, places]]):
                leading = np.maximum(leading, counts.max(initial=0))
                plan = self._as_plan(np.r_[self.leaders, places], np.r_[leading, counts])
                return plan._replace(blocks=np.zeros(len(plan.designs), np.int64))
            ahead = (numbers[places] + counts).max(initial=0)
            leading = np.maximum(leading, ahead - numbers[self.leaders])
        return self._as_plan(np.r_[self.leaders, places], np.r_[leading, counts])

    def _as_plan(self, places: Integers, counts: Integers) -> Plan:
        counts = capped(counts, self._context.remaining)
        return Plan(self.view.designs[places[counts > 0]], counts[counts > 0])

    def _for_rivals(self, lack: Floats) -> tuple[Integers, Integers]:
        """Return the open rivals whose bounds reach highest, and their next observations."""
        view = self.view
        places = self._rivals[lack > 1]
        lack = lack[lack > 1]
        size = min(ROUND_SHARE * view.issued.sum(), self._context.remaining / 4) + 1
        issued = view.issued[places]
        errors = self._objective.errors()[places]
        reach = np.nan_to_num(self._mean[places] + 3 * errors, nan=np.inf)
        growth = np.clip(size / max(1, issued.sum()), GROWTH, 1)
        wanted = 1.1 * view.count[places] * np.minimum(lack, 1e6) ** 2 - issued
        counts = np.ceil(np.clip(wanted, 0.05 * issued, growth * issued)).astype(np.int64)
        order = best(reach, view.tie_breakers[places], len(places))
        order = order[: 1 + np.searchsorted(np.cumsum(counts[order]), size)]
        return places[order], counts[order]

    def _for_leaders(self, alpha: float, ways: Floats) -> Integers:
        """Return the leaders' next observations.

        A leader is sampled until narrowing its margin costs as much as that spares its rivals.
        """
        view = self.view
        leaders = self.leaders
        lack = ways.min(axis=0, initial=np.inf)
        growth = np.clip(1.1 * np.minimum(self._of_leaders(alpha), 10) ** 2, 1, 1 + 2 * GROWTH)
        growth[self._of_leaders(alpha) <= 1] = 1
        pressing = (ways[0] == lack) & (lack > 0.8) & (view.count[self._rivals] >= FEWEST)
        if (lack > 1).any() and len(leaders) == self._goal.top:
            rivals = self._rivals[pressing]
            own = self._leaders_margins(alpha)
            margins = np.maximum(self._above.at(rivals).margin(alpha), 1e-3 * self._delta)
            own = np.minimum(own, 1e6 * self._delta)
            spared = (view.issued[rivals] / margins**2).sum() * own**2
            spared /= np.maximum(view.count[leaders], 1)
            bounds = self._mean[leaders] - own
            is_low = bounds <= bounds.min() + own / 4
            spared = np.where(is_low, spared / is_low.sum(), 0)
            growth = np.maximum(growth, np.clip(spared**0.5, 1, 2))
        growth[view.count[leaders] < FEWEST] = 2
        counts = np.ceil(growth * view.count[leaders]).astype(np.int64) - view.issued[leaders]
        return np.maximum(counts, growth > 1)


def _lack(margins: Floats, room: Floats) -> Floats:
    """Return the margins over their room, which is infinite where there is none."""
    lack = np.divide(margins, room, out=np.full(len(room), np.inf), where=room > 0)
    return np.where((margins == 0) & (room == 0), 0, lack)
