"""The interface of a search, which fills in the phases of `guided` for one kind of problem."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...core.arrays import Integers
from ..context import Context, Plan, View, no_integers
from ..procedure import EarlierResults, Procedure


class Start(NamedTuple):
    """What a search is told before it begins."""

    #: Designs around which it also looks, and others that it only tries early.
    around: Integers
    first: Integers
    earlier: EarlierResults | None
    #: The run's row of the baseline, if it has one.
    baseline: Integers
    #: A search that checks an earlier one's answer starts with a new and larger initial design.
    is_second_opinion: bool


@dataclass
class Opinion:
    """How a search's models order the designs, best first. `Guided.rank` has the last word."""

    #: The designs that may be selected, or a front.
    contenders: Integers
    #: Those that follow, whatever their own means are. They may repeat the contenders.
    others: Integers = field(default_factory=no_integers)


@dataclass
class Search(ABC):
    """A planner that learns from neighbouring designs. What it learns, it keeps in a state."""

    context: Context
    procedure: Procedure
    start: Start
    #: The race's share of the budget, and its rounds.
    race_share: float = field(init=False)
    race_rounds: int = field(init=False)
    #: What a reader of the result should know of how designs were judged.
    note: str = field(init=False)

    def __post_init__(self) -> None:
        self.top = self.procedure.top
        self.paired = self.context.shares_streams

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
        return no_integers()

    def start_race(self, finalists: Integers) -> None:  # noqa: B027
        """Take note of the finalists' rows, before any of the race's observations."""

    def keep(self, view: View, count: int) -> Integers:
        """Return the places of about `count` finalists that go on to the race's next round."""
        return np.arange(len(view))

    @abstractmethod
    def opinion(self, survivors: Integers) -> Opinion:
        """Judge the designs after the race, given those of its last round."""
