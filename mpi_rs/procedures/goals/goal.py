"""The interface of a goal, which judges designs for the procedures that allocate observations."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats, Integers
from ...options.outputs import Limit
from ..ranking import RUNNERS_UP, by_count
from ..view import View


class Goal(ABC):
    """The question that a run answers. It keeps nothing from one call to the next."""

    #: In sampling by doubt: the first stage's share of the budget, the rounds, and the fewest
    #: designs that one covers. More rounds follow the data closely, and make workers wait more.
    first_stage_share: ClassVar[float] = 0.05
    rounds: ClassVar[int] = 80
    fewest_sampled: ClassVar[int] = 2
    #: In halving: how many designs the last round has besides the `top`.
    spare_finalists: ClassVar[int] = 0

    def __init__(self, top: int, limits: tuple[Limit, ...]) -> None:
        self.top, self.limits = top, limits
        #: The limits, and after them any other output whose means a view gives as excesses.
        self.tracked = limits

    def is_settled(self, running: int) -> bool:
        """Say whether observations can't change the answer, with so many designs in the running."""
        return not running

    @abstractmethod
    def doubt(self, view: View, round: int) -> Floats:
        """Return how much each design's place is in question, once all that is issued is in."""

    @abstractmethod
    def keep(self, view: View, count: int, own_errors: Floats | None) -> Integers:
        """Return the places of about `count` designs that go on, under common random numbers.

        `own_errors` has, for each output, the standard error that the designs don't share.
        """

    @abstractmethod
    def rank(self, view: View, cautious: bool = True) -> Integers:
        """Return the answer and then runners-up. Unless `cautious`, the means alone decide."""

    @abstractmethod
    def rank_finalists(self, finalists: View, entrants: View, everyone: View) -> Integers:
        """Do the same after halving, which has left the finalists in the order of `keep`."""

    def conclude(self, ranking: Integers, view: View) -> Integers:
        """Return a procedure's ranking as the result has it. `view` has the eligible designs.

        Those that lasted longest take the places of any that have dropped out. If the procedure
        has no ranking, the sample means decide.
        """
        if not len(ranking) and len(known := view.estimated()):
            ranking = self.rank(known)
        if not (dropped := view.dropped).any() and len(ranking) >= self.top:
            return ranking
        ranking = ranking[~np.isin(ranking, view.designs[dropped])]
        rest = by_count(view.where(np.isfinite(view.mean)))
        return np.r_[ranking, rest[~np.isin(rest, ranking)]][: self.top + RUNNERS_UP]
