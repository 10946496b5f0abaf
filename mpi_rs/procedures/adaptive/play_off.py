"""A play-off on fresh observations, for when caution passes over a design only for its noise."""

import numpy as np

from ...core.arrays import Floats, Integers
from ..context import Context, Plan, Record
from ..goals.best import CAUTION, lower_bounds
from ..goals.standard_errors import NOISY, Errors
from ..ranking import best, by_mean
from ..view import View

PLAY_OFF_ROUND, PLAY_OFF_CAUTION = 70, 0.3


class PlayOff(Record):
    """The designs of the play-off, if there is one, and what was known of them before it."""

    contenders: Integers | None = None
    #: The selected designs whose places aren't in dispute.
    undisputed: Integers
    deviations: Floats
    earlier_counts: Integers
    earlier_means: Floats

    def start(self, context: Context, view: View, top: int, round: int) -> Plan | None:
        """Return a plan for the rest of the budget, if a play-off is due and called for."""
        if round != PLAY_OFF_ROUND or len(view) <= top:
            return None
        errors, left = Errors(view), context.remaining
        incumbents = best(lower_bounds(errors), view.tie_breakers, top)
        challengers = best(errors.mean - CAUTION * errors.usual, view.tie_breakers, top)
        disputed = np.setdiff1d(incumbents, challengers)
        challengers = np.setdiff1d(challengers, incumbents)
        places, deviations = np.r_[disputed, challengers], errors.own * np.sqrt(view.count)
        if not max(1, context.narrowest) <= len(places) <= left:
            return None
        if deviations[challengers].max() <= NOISY * deviations[disputed].min():
            return None
        self.contenders, self.deviations = view.designs[places], deviations[places]
        self.undisputed = view.designs[np.setdiff1d(incumbents, disputed)]
        self.earlier_counts, self.earlier_means = view.count[places], view.mean[places]
        shares = self.deviations / self.deviations.sum()
        return Plan(self.contenders, 1 + ((left - len(places)) * shares).astype(np.int64))

    def winners(self, everyone: View) -> Integers | None:
        """Return the selected designs, or None if there was no play-off or it has no results."""
        if self.contenders is None:
            return None
        view = everyone.of(self.contenders)
        if not (counts := view.count - self.earlier_counts).all():
            return None
        fresh = view.mean + (view.mean - self.earlier_means) * self.earlier_counts / counts
        scores = fresh - PLAY_OFF_CAUTION * self.deviations / np.sqrt(counts)
        winners = view.designs[best(scores, view.tie_breakers, len(view) // 2)]
        return by_mean(everyone.of(np.r_[self.undisputed, winners]))
