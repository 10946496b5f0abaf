"""What all procedures share."""

from abc import ABC, abstractmethod
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from ..arrays import Floats, Integers
from ..errors import InputError
from ..settings import DEFAULT_BUDGET_PER_DESIGN, Settings
from .sampler import Sampler

RUNNERS_UP = 5


class Procedure(ABC):
    """Building one checks its settings, so that bad input is refused before anything runs."""

    UNLIMITED: ClassVar[int] = 2**62
    #: The options that it reads, besides the budget.
    options: ClassVar[tuple[str, ...]] = ()
    selects_several: ClassVar[bool] = False
    #: Why common random numbers would be unsound, if they would.
    objection_to_crn: ClassVar[str] = ""
    #: If not, the budget is only a cap.
    fixed_budget: ClassVar[bool] = True
    needs_truth: ClassVar[bool] = False
    #: True means and standard deviations; given only where `needs_truth`.
    oracle: tuple[Floats, Floats]

    def __init__(self, k: int, settings: Settings, workers: int) -> None:
        self.name, self.k, self.top = settings.procedure, k, settings.top
        per_design = settings.budget_per_design or DEFAULT_BUDGET_PER_DESIGN
        self.budget = settings.budget or int(exact(per_design) * k)
        if self.budget > 2**53:
            raise InputError(f"a budget of {self.budget:.3g} can't be counted. Lower -c.")
        if not (self.fixed_budget or settings.budget or settings.budget_per_design):
            self.budget = self.UNLIMITED
        #: The settings as resolved. They are stored, and must not change on resuming.
        self.parameters: dict[str, Any] = {}
        self.warnings: list[str] = []
        self.prepare(settings, workers)

    @abstractmethod
    def prepare(self, settings: Settings, workers: int) -> None: ...

    @abstractmethod
    def run(self, sampler: Sampler) -> Integers:
        """The `top` selected designs, best first, then a few runners-up."""

    def guarantee(self) -> dict[str, Any] | None:
        return None

    def require(self, least: int) -> None:
        if self.budget < least:
            raise InputError(
                f"a budget of {self.budget:,} is too small for {self.name} on {self.k:,} designs. "
                f"The minimum is {least:,}: use --budget {least}, or -c {-(-least // self.k)}."
            )

    def best_by(self, scores: Floats, sampler: Sampler) -> Integers:
        return best(scores, sampler.lots, self.top + RUNNERS_UP)

    def survivors_first(self, survivors: Integers, sampler: Sampler) -> Integers:
        """Runners-up are those that lasted longest, which shows in their counts."""
        count, mean = sampler.estimates.count, sampler.estimates.mean
        wanted = min(self.top + RUNNERS_UP, self.k)
        late = np.flatnonzero(count >= np.partition(count, -wanted)[-wanted])
        late = late[np.lexsort((-sampler.lots[late], -mean[late], -count[late]))[:wanted]]
        return np.concatenate([survivors, late[~np.isin(late, survivors)]])[:wanted]


def exact(number: float) -> Fraction:
    """0.7 as seven tenths, so that 0.7 * 30 is 21."""
    return Fraction(str(number)).limit_denominator(10**9)


def best(scores: Floats, lots: Floats, count: int) -> Integers:
    """Positions of the `count` highest scores, best first. Higher lots win ties."""
    if 2 * count < len(scores):
        contenders = np.flatnonzero(scores >= np.partition(scores, -count)[-count])
        return contenders[best_first(scores[contenders], lots[contenders])[:count]]
    return best_first(scores, lots)[:count]


def best_first(scores: Floats, lots: Floats) -> Integers:
    order = np.argsort(-scores)
    # Sorting on two keys is much slower, so only the tied places get it.
    same = np.diff(scores[order]) == 0
    if same.any():
        places = np.flatnonzero(np.r_[same, False] | np.r_[False, same])
        tied = order[places]
        order[places] = tied[np.lexsort((-lots[tied], -scores[tied]))]
    return order


def by_mean(designs: Integers, sampler: Sampler) -> Integers:
    return designs[best_first(sampler.estimates.mean[designs], sampler.lots[designs])]
