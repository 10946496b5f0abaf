"""The race of a search's finalists, by sequential halving (Karnin, Koren and Somekh, 2013).

The budget is shared equally among the rounds. In each, the survivors are brought to one count, so
that their common noise cancels, and the better part stays.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Integers
from ..context import Context, Plan, Plans, View
from ..ranking import levelled

#: Returns the places of about so many of a view's designs, which go on.
Judge = Callable[[View, int], Integers]


@dataclass
class HalvingProgress:
    """The state of a halving."""

    #: The number of survivors that each round aims for.
    sizes: list[int] | None = None
    #: The places among the entrants of the designs that are still in.
    survivors: Integers | None = None
    #: For each entrant, the observations that levelling doesn't count.
    head_starts: Integers | None = None


class Halving:
    """A halving of the entrants."""

    def __init__(self, context: Context, entrants: Integers, judge: Judge) -> None:
        self._context = context
        self._entrants = entrants
        self._judge = judge
        self._progress = context.state(HalvingProgress)

    def plans(self, sizes: list[int], afresh: bool) -> Plans:
        """Spend the rest of the budget. With `afresh`, earlier observations don't count."""
        context = self._context
        progress = self._progress
        progress.sizes = sizes = progress.sizes or sizes
        if afresh and progress.head_starts is None:
            progress.head_starts = context.view.of(self._entrants).issued.copy()
        for round in context.rounds("race", len(sizes)):
            if round and context.planned is not None:
                progress.survivors = self._better_part(sizes[round])
            view = self.view()
            running = ~view.dropped
            levels = (view.issued - self._head_starts())[running]
            size = context.remaining // (len(sizes) - round)
            untried = int(np.count_nonzero(levels == 0))
            size = max(size, min(context.remaining, untried))
            yield Plan(view.designs[running], levelled(levels, size))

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
        kept = np.r_[places[self._judge(view.of(places), share)], np.flatnonzero(late)]
        if not len(kept):
            return survivors
        return kept if survivors is None else survivors[kept]
