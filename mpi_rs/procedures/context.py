"""What passes between the loop and a procedure: a context goes in, and plans come out.

A built-in procedure is a generator of plans. A stopped run starts the generator again from the top,
and that goes on exactly where the run left off if two rules hold:

- Whatever must outlast a plan is assigned to a `Record` before the plan is yielded.
- A step, which is a phase or a round of one, ends with its `yield`. The next step sees the results.

A long step can be left halfway, and taken again: see `stopping.py`.

tests/running/test_resume.py holds every registered procedure to that.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Columns, Floats, Integers, Mask
from ..core.streams import Key, Stream
from .view import View


class Plan(NamedTuple):
    """The observations that a procedure wants next. Those of a dropped design are left out."""

    #: Distinct rows of the table; or designs by their values, which are added if they are new.
    designs: Integers | Columns
    counts: Integers | Floats | int
    #: Under common random numbers, each block gets observation numbers that no other has had.
    blocks: Integers | None = None
    #: Whether the observations only rank the designs, and stay out of their estimates.
    seeding: bool = False
    #: The first design's estimated mean, if it is the leader and sample means would mislead.
    leading: float | None = None


Plans = Iterator[Plan]


@dataclass
class Position:
    """How far a procedure has come. It is saved in every checkpoint."""

    #: The phases that have begun, in order, and how many rounds of the last one have begun.
    begun: list[str] = field(default_factory=list)
    round: int = 0
    #: The values of all its records.
    memory: dict[str, Any] = field(default_factory=dict)


class Record:
    """Typed names for some values in a position's memory. A subclass declares them, with defaults.

    Stored files hold the names, so they can't change.
    """

    def __init__(self, position: Position) -> None:
        self.__dict__ = position.memory


class Ending(Record):
    """How near a run with --until-sure is to its end."""

    is_sure: bool = False
    #: The level at which it could stop now, and the rivals that aren't ruled out.
    sure_level: float = 0.0
    open_rivals: int | None = None


class Known(NamedTuple):
    """What is known of all the designs without simulating them."""

    #: Larger is better. It is None if the objective must be simulated.
    objective: Floats | None
    #: Marks those that break no known limit.
    within: Mask


@dataclass
class Context:
    """All that a procedure decides from. The loop brings it up to date before each step."""

    position: Position
    key: Key
    #: Returns the table of designs.
    table: Callable[[], Columns]
    #: Returns the number of each given design's next observation to be counted.
    next_numbers: Callable[[Integers], Integers]
    #: Tells the user something while the run goes on.
    announce: Callable[[str], None]
    on_phase: Callable[[str], None]
    view: View
    #: Returns the skewness of the view's objective, and of each excess.
    skewness: Callable[[], list[Floats]] = list
    #: Under common random numbers: `PairedRecord.shortfalls`.
    shortfalls: Callable[[int, int], Estimates] | None = None
    known: Known | None = None
    #: The run's observations in all, and those that can still be planned. Both may be estimates.
    budget: int = 0
    remaining: int = 0
    #: The fewest designs that a round should cover, for its results to be counted soon.
    narrowest: int = 0
    #: The delay of results over the run's length, from 0 if there is none to 1.
    delay_share: float = 0.0
    #: The rows of the last plan, if there was one, and the means of its own observations.
    planned: Integers | None = None
    latest: Floats = field(default_factory=lambda: np.empty(0))
    #: Each design's mean in a seeding plan.
    seeding: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def rng(self) -> np.random.Generator:
        """A generator for the procedure's own choices. It starts afresh, keyed by the round."""
        return self.key.generator(Stream.PAIRINGS, max(self.position.round - 1, 0))

    def begin(self, phase: str) -> bool:
        """Enter a phase. Return False if a resumed run has already left it."""
        position = self.position
        if phase not in position.begun:
            position.begun, position.round = [*position.begun, phase], 0
        if phase != position.begun[-1]:
            return False
        self.on_phase(phase)
        return True

    def rounds(self, phase: str, count: float = math.inf) -> Iterator[int]:
        """Enter a phase, and yield the numbers of its rounds that haven't begun."""
        position = self.position
        if self.begin(phase):
            while position.round < count:
                position.round += 1
                yield position.round - 1

    def once(self, phase: str) -> bool:
        """Enter a phase of one round, and say whether that is still to do."""
        return next(self.rounds(phase, 1), None) is not None

    def has_begun(self, phase: str) -> bool:
        return phase in self.position.begun
