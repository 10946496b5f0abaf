"""Sequential halving (Karnin, Koren and Somekh, 2013) on cumulative means, with any judge.

The budget is shared equally among the rounds. In each, the survivors are brought to one count, so
that their common noise cancels, and the better part stays.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Floats, Integers
from ..context import Context, Plan, Plans, View, no_floats, no_integers
from ..ranking import levelled

#: Chooses the designs that go on, as `Goal.keep` does.
Judge = Callable[[View, int, Floats | None], Integers]


@dataclass
class HalvingProgress:
    """The state of a halving."""

    #: The number of survivors that each round aims for.
    sizes: list[int] | None = None
    #: The places among the entrants of the designs that are still in.
    survivors: Integers | None = None
    #: For each entrant, the observations that levelling doesn't count.
    head_starts: Integers | None = None
    #: The survivors' counts and means before the last round, and the fewest that any was issued.
    round_counts: Integers = field(default_factory=no_integers)
    round_means: Floats = field(default_factory=no_floats)
    fewest_issued: int = 0


class Halving:
    """A halving of the entrants, or of all designs for None."""

    def __init__(self, context: Context, entrants: Integers | None, judge: Judge) -> None:
        self._context = context
        self._entrants = entrants
        self._judge = judge
        self._progress = context.state(HalvingProgress)

    def plans(self, phase: str, sizes: list[int], afresh: bool, whole: bool) -> Plans:
        """Spend the rest of the budget.

        With `afresh`, earlier observations don't count toward the level. With `whole`, a round
        leaves over what it can't share equally.
        """
        context = self._context
        progress = self._progress
        progress.sizes = sizes = progress.sizes or sizes
        if afresh and progress.head_starts is None:
            progress.head_starts = context.view.of(self._entrants).issued.copy()
        for round in context.rounds(phase, len(sizes)):
            if round and context.planned is not None:
                progress.survivors = self._better_part(sizes[round])
            view = self.view()
            running = ~view.dropped
            levels = (view.issued - self._head_starts())[running]
            size = context.remaining // (len(sizes) - round)
            if whole:
                each = size // len(view)
                if context.remaining >= len(view):
                    each = max(each, 1)
                size = each * len(levels)
            else:
                untried = int(np.count_nonzero(levels == 0))
                size = max(size, min(context.remaining, untried))
            if view.excesses:
                progress.round_counts = view.count.copy()
                progress.round_means = view.aligned().all_means()
                progress.fewest_issued = int(view.issued.min())
            yield Plan(view.designs[running], levelled(levels, size))

    def finalists(self, count: int) -> Integers:
        """Return about `count` designs that the judge keeps after the last round, in its order."""
        view = self.view()
        places = np.flatnonzero(view.count)
        if len(places):
            places = self._judged(view, places, count)
        return view.designs[places]

    def view(self) -> View:
        """Return the view of the survivors."""
        return self._context.view.of(self._entrants).of(self._progress.survivors)

    def _head_starts(self) -> Integers | int:
        head_starts = self._progress.head_starts
        survivors = self._progress.survivors
        if head_starts is None:
            return 0
        return head_starts if survivors is None else head_starts[survivors]

    def _better_part(self, staying: int) -> Integers | None:
        """Return the next survivors. Those whose results are late stay, and aren't judged yet."""
        view = self.view()
        survivors = self._progress.survivors
        late = view.issued > view.count
        if late.any():
            gained = view.count - self._head_starts()
            late &= (gained <= 0) | (2 * gained < np.median(gained))
        places = np.flatnonzero(~late & (view.count > 0))
        if not len(places):
            return survivors
        # Those that can be judged get their share of the places.
        share = -(-staying * len(places) // (len(places) + int(late.sum())))
        share = max(share, min(staying, 2))
        kept = np.r_[self._judged(view, places, share), np.flatnonzero(late)]
        if not len(kept):
            return survivors
        return kept if survivors is None else survivors[kept]

    def _judged(self, view: View, places: Integers, count: int) -> Integers:
        judged = view if len(places) == len(view) else view.of(places)
        return places[self._judge(judged.aligned(), count, self._own_errors(judged, places))]

    def _own_errors(self, view: View, places: Integers) -> Floats | None:
        """Return the error that designs don't share, from how differently their means moved.

        It matters only at a limit. Return None without limits, or without new observations.
        """
        progress = self._progress
        running = ~view.dropped
        if not view.excesses or not running.any():
            return None
        before = progress.round_counts[places]
        gained = np.median((view.count - before)[running])
        if not gained:
            return None
        seen = running & (before > 0)
        if not progress.fewest_issued or not seen.any():
            return np.full(1 + len(view.excesses), np.nan)
        moves = (view.aligned().all_means() - progress.round_means[:, places])[:, seen]
        return moves.std(axis=1) * np.sqrt(progress.fewest_issued / gained)
