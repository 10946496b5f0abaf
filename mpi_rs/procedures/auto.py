"""`auto`, the default for a user's model. It chooses between `adaptive` and `guided`, or uses both.

1. If the budget can't try every design several times, neighbours must help, and `guided` runs.
2. Otherwise `adaptive` screens all the designs, so that none is passed over unseen.
3. If many are still in doubt after that, shared luck doesn't part them, and neighbours prove alike,
   `guided` spends the rest.

Streams begin shared. `adaptive/sharing.py` and `stream_trial.py` decide whether they stay so. For a
space, --start-from and --until-sure, the procedure is chosen before the run, and this isn't used.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..options.groups import ProcedureOptions
from .adaptive import tuning
from .adaptive.adaptive import FEWEST_EACH, Adaptive, lacking
from .adaptive.sharing import aligned
from .context import Context, Plans, Status
from .goals.front import Front
from .goals.standard_errors import errors_of
from .procedure import Accepts, Procedure, Proposal, Situation, Traits
from .stream_trial import reason_by_limits, stop_sharing

if TYPE_CHECKING:
    from .guided import Guided


@dataclass
class Handover:
    #: How often the screening has been looked at, and whether a search has taken over from it.
    looks: int = 0
    to_search: bool = False


class Auto(Procedure):
    accepts = Accepts(tuning=("factors",), top=True, any_goal=True, any_counts=True)
    traits = Traits(searches=True)

    def __init__(self, options: ProcedureOptions, situation: Situation) -> None:
        super().__init__(options, situation)
        self.require(self.top)
        self._options = options
        self._situation = situation
        screening = replace(options, procedure="adaptive")
        self._adaptive = Adaptive(screening, situation, any_budget=True)
        if options.factors:  # which is checked now, and must stay the same in a resumed run
            self.parameters = self._guided.parameters
        self._is_timed = bool(options.time_budget)
        # A timed run of release 1.2 chose once, and goes on as it chose.
        self._may_hand_over = "procedure" in options.left_open
        if self.budget < tuning.AMPLE * self.k:
            self.looks_ahead &= self._guided.looks_ahead

    @cached_property
    def _guided(self) -> "Guided":
        """Many runs never search, and are spared its imports and the placing of their designs."""
        from .guided import Guided

        return Guided(replace(self._options, procedure="guided"), self._situation)

    def plans(self, context: Context) -> Plans:
        status = context.state(Status)
        handover = context.state(Handover)
        if not status.procedure:
            status.procedure = "adaptive" if self._can_screen(context) else "guided"
            self._announce(context, status.procedure)
        if status.procedure == "adaptive":
            yield from self._screen(context)
        elif not handover.to_search:
            yield from self._guided.plans(context)
        if handover.to_search:
            yield from stop_sharing(reason_by_limits(context, self.goal.limits))
            yield from self._guided.plans_after_screening(context)

    def _announce(self, context: Context, chosen: str) -> None:
        if self._is_timed:
            rough_budget = float(f"{context.budget:.2g}")
            context.announce(
                f"using {chosen}, since there is time for roughly {rough_budget:,.0f} "
                f"observations of the {self.k:,} designs"
            )

    def _can_screen(self, context: Context) -> bool:
        if lacking(context.view).sum() > context.remaining:
            return False
        # The observations of a run that is being continued count too.
        each = (context.view.issued.sum() + context.remaining) / self.k
        if each < FEWEST_EACH:
            return False
        return each >= tuning.AMPLE or self.k < tuning.FEWEST_SEARCHED or not self._has_factors()

    def _has_factors(self) -> bool:
        return bool(self._guided.coordinates.names)

    def _screen(self, context: Context) -> Plans:
        """Run `adaptive`, to its end unless a search should take over."""
        plans = self._adaptive.plans(context)
        while not self._hands_over(context):
            plan = next(plans, None)
            if plan is None:
                return
            yield plan
        context.state(Status).procedure = "guided"

    def _hands_over(self, context: Context) -> bool:
        handover = context.state(Handover)
        share_spent = 1 - context.remaining / context.budget
        looks = tuning.LOOKS_AT_LIMITS if self.goal.limits else tuning.LOOKS_FOR_STRUCTURE
        looks_due = sum(share <= share_spent for share in looks)
        if self._may_hand_over and looks_due > handover.looks and context.remaining > 0:
            handover.looks = looks_due
            handover.to_search = self._neighbours_would_help(context)
        return handover.to_search

    def _neighbours_would_help(self, context: Context) -> bool:
        if not tuning.FEWEST_SEARCHED <= self.k <= tuning.MOST_HANDED_OVER:
            return False
        if isinstance(self.goal, Front) or context.known:
            return False
        # Where shared luck cancels, designs are told apart more finely than a surface follows them.
        if context.shares_streams and not self.goal.limits:
            return False
        if (context.view.variance > context.view.wildest_variance).any():  # which no surface fits
            return False
        many = tuning.MANY_IN_DOUBT_AT_LIMITS if self.goal.limits else tuning.MANY_IN_DOUBT
        if self._rivals_in_doubt(context) < many:
            return False
        return self._has_factors() and self._guided.finds_structure(context)

    def _rivals_in_doubt(self, context: Context) -> int:
        view = context.view.estimated()
        if len(view) <= self.top:
            return 0
        view = aligned(context, view)
        error, *errors = errors_of(view, len(view.excesses))
        last_leader = np.searchsorted(view.designs, self.goal.rank(view)[self.top - 1])
        reach = tuning.IN_REACH * np.hypot(error, error[last_leader])
        in_doubt = view.mean + reach > view.mean[last_leader]
        for (excess, _), of_excess in zip(view.excesses, errors, strict=True):
            in_doubt &= excess <= tuning.IN_REACH * of_excess
        return int(np.count_nonzero(in_doubt)) - self.top

    def propose(self, context: Context) -> Proposal:
        is_search = context.state(Status).procedure == "guided"
        return (self._guided if is_search else self._adaptive).propose(context)
