"""The recommended procedure, `adaptive`. It has no proof; docs/procedures.md has its measurements.

It is one of three algorithms, chosen by the options:

- With independent streams, it samples by upper confidence bounds (`optimism.py`).
- With --crn, it halves the designs in rounds (`paired_halving.py`).
- With --subject-to, it samples by distance from being the answer (`constrained.py`).
"""

from typing import Any, cast

import numpy as np

from ...core.arrays import Integers
from ...options.groups import ProcedureOptions
from ..procedure import RUNNERS_UP, Procedure
from ..ranking import best, by_mean
from ..sampler import AsynchronousSampler, StepSampler
from ..standard_errors import Errors
from ..subset import Subset, still_running
from .asynchronous import adapt_without_waiting, affordable_designs
from .constrained import halve_within_limits, sample_within_limits
from .optimism import FIRST_STAGE_SHARE, cautious, sample_optimistically
from .paired_halving import halve_in_pairs, level_leaders


class Adaptive(Procedure):
    selects_several = takes_constraints = continues = need_not_wait = True

    def prepare(self, options: ProcedureOptions, workers: int) -> None:
        self.require(1 if self.continuing or self.timed else 2 * self.k)
        self.paired = options.crn

    def start_from(self, sampler: StepSampler) -> None:
        self.require(int(_lacking(sampler).sum()))

    def run(self, sampler: StepSampler) -> Integers:
        if sampler.asynchronous:
            return self._run_without_waiting(cast(AsynchronousSampler, sampler))
        if self.continuing and sampler.begin("exploration") and (more := _lacking(sampler)).any():
            sampler.sample(np.flatnonzero(more), more[more > 0])
        return adapt(self, sampler, np.arange(self.k), self.paired, explore=not self.continuing)

    def _run_without_waiting(self, sampler: AsynchronousSampler) -> Integers:
        memory = sampler.memory
        if sampler.begin("exploration"):
            if "entrants" not in memory:
                memory["entrants"] = (
                    affordable_designs(sampler) if self.timed else np.arange(self.k)
                )
                each = int(FIRST_STAGE_SHARE * sampler.budget / len(memory["entrants"]))
                memory["each"] = 2 if self.continuing else 0 if self.paired else max(2, each)
            entrants = memory["entrants"]
            sampler.sample(entrants, np.maximum(memory["each"] - sampler.issued[entrants], 0))
        return adapt(self, sampler, memory["entrants"], self.paired, explore=False)


def _lacking(sampler: StepSampler) -> Integers:
    """Return the observations that each design still needs to have a variance."""
    return np.maximum(2 - sampler.count, 0) * ~sampler.dropped


def adapt(
    procedure: Procedure, sampler: StepSampler, entrants: Integers, halving: bool, explore: bool
) -> Integers:
    """Spend the rest of the budget on the entrants, and rank them."""
    top = procedure.top
    if halving and procedure.continuing:
        entrants = level_leaders(sampler, entrants, top)
    if sampler.asynchronous:
        return adapt_without_waiting(
            procedure, cast(AsynchronousSampler, sampler), entrants, halving
        )
    among: Any = sampler if len(entrants) == sampler.k else Subset(sampler, entrants)
    if procedure.limits and halving:
        return entrants[halve_within_limits(among, top)]
    if procedure.limits:
        return entrants[sample_within_limits(among, top, explore)]
    winners = halve_in_pairs(among, top) if halving else sample_optimistically(among, top, explore)
    if winners is not None:
        return procedure.survivors_first(entrants[winners], sampler)
    running, rest = still_running(among)
    if not running.k:
        return rest
    ranking = entrants[
        rest[best(cautious(Errors(running)), running.tie_breakers, top + RUNNERS_UP)]
    ]
    return np.r_[by_mean(ranking[:top], sampler), ranking[top:]]
