"""The interface of a search, which fills in the phases of `guided` for one kind of problem."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Integers
from ..context import Context, Plan
from ..procedure import EarlierResults, Procedure
from ..view import View


class Start(NamedTuple):
    """What a search is told before it begins."""

    #: Designs around which it also looks, and others that it only tries early.
    around: Integers
    first: Integers
    earlier: EarlierResults | None


@dataclass
class Search(ABC):
    """A planner that learns from neighbouring designs. What it learns, it keeps in a `Record`."""

    context: Context
    procedure: Procedure
    start: Start
    #: The race's share of the budget, and its rounds.
    race_share: float = field(init=False)
    race_rounds: int = field(init=False)
    #: What a reader of the result should know of how designs were judged.
    note: str = field(init=False)

    def __post_init__(self) -> None:
        self.top, self.paired = self.procedure.top, self.procedure.paired

    @abstractmethod
    def initial_design(self) -> Plan:
        """Plan the first observations, of designs from everywhere."""

    @abstractmethod
    def explore(self, size: int) -> Plan:
        """Plan `size` more such observations."""

    def learn(self) -> bool:
        """Study the initial design, and say whether neighbours tell anything about each other."""
        return True

    @abstractmethod
    def rounds(self) -> int:
        """Return the number of rounds that the budget allows the search; at least 2."""

    @abstractmethod
    def plan(self, size: int, progress: float) -> Plan:
        """Plan a round of `size` observations. `progress` is 0 in the first, and 1 in the last."""

    def race_budget(self) -> int:
        """Return the observations that the search leaves for the race."""
        budget = self.context.budget
        return max(int(self.race_share * budget), min(self.top + 1, budget // 2))

    @abstractmethod
    def finalists(self, shown: Integers) -> Plan | None:
        """Name the race's designs in a plan of no observations, unless too little is known.

        They include the designs that their own observations have `shown` to be the best.
        """

    @abstractmethod
    def races_afresh(self) -> bool:
        """Say whether finalists get equally many new observations, whatever they have had."""

    def numbered(self, plan: Plan) -> Plan:
        """Return a round of the race with its blocks of observation numbers, if it needs any."""
        return plan

    def hilltops(self, winners: Integers) -> Integers:
        """Return designs far from the winners that did well, as their neighbours did."""
        return np.empty(0, np.int64)

    def start_race(self, finalists: Integers) -> None:  # noqa: B027
        """Take note of the finalists' rows, before any of the race's observations."""

    def keep(self, view: View, count: int, own_errors: Floats | None) -> Integers:
        """Return the places of about `count` finalists that go on to the race's next round."""
        return np.arange(len(view))

    @abstractmethod
    def answer(self, survivors: Integers) -> Integers:
        """Return the selected designs and then runners-up, given those of the last round."""
