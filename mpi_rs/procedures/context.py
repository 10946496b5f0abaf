"""What passes between a run and its procedure: a context goes in, and plans come out.

A built-in procedure is a generator of plans. A stopped run starts the generator again from the top,
and that goes on exactly where the run left off if two rules hold:

- Whatever must outlast a plan is assigned to a field of a `Context.state` before the plan is
  yielded. Assign a new value, and don't change the old one in place.
- A step, which is a phase or a round of one, ends with its `yield`. The next step sees the results.

A long step can be left halfway, and taken again: see `stopping.py`.

tests/running/test_resume.py holds every registered procedure to that.
"""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypedDict, TypeVar

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Columns, Floats, Integers, Mask
from ..core.streams import Key, Stream

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

    from ..noise.margins import Noise
    from .adaptive.luck import Luck

StateT = TypeVar("StateT", bound="DataclassInstance")


def no_integers() -> Integers:
    return np.empty(0, np.int64)


def no_floats() -> Floats:
    return np.empty(0)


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
    #: Whether the run should record how shared luck moves these designs' means, in `Context.luck`.
    follows_luck: bool = False
    #: If it isn't empty, each design has streams of its own from this plan on, for this reason.
    stops_sharing: str = ""


Plans = Iterator[Plan]


@dataclass
class View:
    """The counts and estimates of some designs, with a row for each. Larger is always better.

    It holds until the next plan is carried out. The view of a whole run shares the run's arrays, so
    making one copies nothing.
    """

    #: The designs' rows in the run's table.
    designs: Integers
    #: The observations that have been counted.
    count: Integers
    #: The same, with those that are under way. It is the very same array if none can be.
    issued: Integers
    #: NaN without observations, and -inf once a failure has taken the design out of the running.
    mean: Floats
    compute_variance: Callable[[], Floats]
    #: A random number for each design, to break ties without regard to position.
    tie_breakers: Floats
    #: For each output that the goal tracks: the means and variances of its amount over its bound.
    excesses: list[tuple[Floats, Floats]]
    #: The designs whose means a huge --on-failure penalty has made meaningless, or that hang.
    outliers: Integers
    #: Where means have been aligned for shared luck: the standard errors with which they can be
    #: compared, for the objective and for each excess. None stands for an output's usual ones.
    paired_errors: list[Floats | None] | None = None
    #: Marks the designs with a ratio that has no value so far, if there are any.
    lacks_value: Mask | None = None
    #: If the objective is a ratio: the variance from which a design tells nothing of others.
    wildest_variance: float = math.inf

    def __len__(self) -> int:
        return len(self.designs)

    @cached_property
    def variance(self) -> Floats:
        """The variance of each design's observations, or NaN with fewer than two."""
        return self.compute_variance()

    @property
    def dropped(self) -> Mask:
        return self.mean == -np.inf

    @property
    def failed(self) -> Mask:
        """A mask of the designs that have dropped out, or are outliers."""
        return self.dropped | np.isin(self.designs, self.outliers)

    def all_means(self) -> Floats:
        """Return a row of means for the objective, and one for each excess."""
        means = np.array([self.mean, *(excess for excess, _ in self.excesses)])
        return np.where(np.isfinite(means), means, np.nan)

    def of(self, places: Integers | None) -> "View":
        """Return the view of the designs at these places, or of all for None."""
        if places is None:
            return self
        count = self.count[places]
        return View(
            self.designs[places],
            count,
            count if self.issued is self.count else self.issued[places],
            self.mean[places],
            lambda: self.variance[places],
            self.tie_breakers[places],
            [(means[places], variances[places]) for means, variances in self.excesses],
            self.outliers,
            self.paired_errors and [x if x is None else x[places] for x in self.paired_errors],
            None if self.lacks_value is None else self.lacks_value[places],
            self.wildest_variance,
        )

    def where(self, mask: Mask) -> "View":
        return self if mask.all() else self.of(np.flatnonzero(mask))

    def in_groups(self, size: int) -> "View":
        """Return the view in which each group of this many observations counts as one."""
        count = -(-self.count // size)
        return replace(
            self,
            count=count,
            issued=count if self.issued is self.count else -(-self.issued // size),
            compute_variance=lambda: self.variance / size,
            wildest_variance=self.wildest_variance / size,
            excesses=[(means, variances / size) for means, variances in self.excesses],
        )

    def with_ratios(self, lacks_value: Mask, set_aside: Mask) -> "View":
        """Return the view in which designs that are set aside for their ratio have dropped out.

        Others whose objective has no value yet are shown as middling.
        """
        known = self.mean[np.isfinite(self.mean)]
        middle = np.nextafter(np.median(known), -np.inf) if len(known) else 0.0
        mean = np.where(lacks_value & np.isnan(self.mean), middle, self.mean)
        mean[set_aside] = -np.inf
        return replace(self, mean=mean, lacks_value=lacks_value & ~set_aside)

    def tamed(self) -> "View":
        """Return the view in which no wild ratio swamps the variance that designs are pooled to."""
        if self.wildest_variance == math.inf:
            return self
        variance = np.minimum(self.variance, self.wildest_variance)
        return replace(self, compute_variance=lambda: variance)

    def estimated(self) -> "View":
        """Return the view of the designs that have a mean and are still in the running."""
        return self.where(np.isfinite(self.mean))


class StoredPosition(TypedDict):
    """A position as a checkpoint holds it."""

    begun: list[str]
    round: int
    #: The fields of each state, under the name of its class. So neither name can change. Files of
    #: earlier releases have the fields of all states side by side in this dict.
    memory: dict[str, Any]


@dataclass
class Position:
    """How far a procedure has come. It is saved in every checkpoint."""

    #: The phases that have begun, in order, and how many rounds of the last one have begun.
    begun: list[str] = field(default_factory=list)
    round: int = 0
    #: The `StoredPosition.memory` that it was restored from. A state is read on its first use.
    stored: dict[str, Any] = field(default_factory=dict)
    _states: dict[type, Any] = field(default_factory=dict)

    def state(self, kind: type[StateT]) -> StateT:
        """Return the one instance of a dataclass whose fields all have defaults."""
        if kind not in self._states:
            stored = self.stored.get(kind.__name__, self.stored)
            names = [one.name for one in fields(kind) if one.name in stored]
            self._states[kind] = kind(**{name: stored[name] for name in names})
        return self._states[kind]

    def as_stored(self) -> StoredPosition:
        memory = dict(self.stored)
        for kind, state in self._states.items():
            memory[kind.__name__] = dict(vars(state))
            for name, value in vars(state).items():
                _require_storable(f"{kind.__name__}.{name}", value)
        return StoredPosition(begun=self.begun, round=self.round, memory=memory)

    @classmethod
    def from_stored(cls, stored: StoredPosition) -> "Position":
        return cls(stored["begun"], stored["round"], stored["memory"])

    def copy(self) -> "Position":
        """Return a copy that later steps leave alone. They assign, so it may share the values."""
        states = {kind: copy.copy(state) for kind, state in self._states.items()}
        return replace(self, _states=states)

    def go_back_to(self, earlier: "Position") -> None:
        """Undo all since `earlier` was copied from this one."""
        self.begun = earlier.begun
        self.round = earlier.round
        self._states = earlier._states


def _require_storable(name: str, value: Any) -> None:
    """Refuse what a file would give back as something else, and so change a resumed run."""
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        for key, item in value.items():
            _require_storable(f"{name}[{key!r}]", item)
    elif isinstance(value, dict | set | frozenset):
        raise TypeError(
            f"the procedure's state {name} is {value!r:.60}, which a checkpoint can't hold. Use an "
            "array, a list, or a dict whose keys are text."
        )


@dataclass
class Status:
    """The one state that the run reads too, while the procedure samples."""

    #: Under --until-sure: whether it has ended by being sure, the level at which it could stop now,
    #: and the rivals that aren't ruled out.
    is_sure: bool = False
    sure_level: float = 0.0
    open_rivals: int | None = None
    #: Whether it has ended instead since no run could make it sure.
    gave_up: bool = False
    #: Whether only `Plan.leading` says which design leads, and sample means don't.
    names_leaders: bool = False
    #: The procedure that makes the plans, if another has chosen it.
    procedure: str = ""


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
    #: Returns what the run knows of an output's noise, or for None of the objective's.
    noise: Callable[[str | None], "Noise"]
    #: What the model's objective was multiplied by, so that larger is better.
    sign: float = 1.0
    #: Under common random numbers: `PairedRecord.shortfalls`.
    shortfalls: Callable[[int, int], Estimates] | None = None
    #: Whether designs share their streams now, and whether the user has left that to the procedure.
    shares_streams: bool = False
    may_stop_sharing: bool = False
    #: While they do, once a plan `follows_luck`: what their means have shown of it.
    luck: "Luck | None" = None
    known: Known | None = None
    #: Returns the true means and standard deviations, to a procedure that `needs_truth`.
    truth: Callable[[], tuple[Floats, Floats]] | None = None
    #: The run's observations in all, and those that can still be planned. Both may be estimates.
    budget: int = 0
    remaining: int = 0
    #: The fewest designs that a round should cover, for its results to be counted soon.
    narrowest: int = 0
    #: The delay of results over the run's length, from 0 if there is none to 1.
    delay_share: float = 0.0
    #: The rows of the last plan, if there was one, and the means of its own observations.
    planned: Integers | None = None
    latest: Floats = field(default_factory=no_floats)
    #: Each design's mean in a seeding plan.
    seeding: Floats = field(default_factory=no_floats)

    @property
    def rng(self) -> np.random.Generator:
        """A generator for the procedure's own choices. It starts afresh, keyed by the round."""
        return self.key.generator(Stream.PAIRINGS, max(self.position.round - 1, 0))

    def state(self, kind: type[StateT]) -> StateT:
        """Return the run's one instance of a dataclass, which starts with its defaults."""
        return self.position.state(kind)

    def update_from(self, newer: "Context") -> None:
        """Take on another's values, for a generator that holds this context."""
        vars(self).update(vars(newer))

    def begin(self, phase: str) -> bool:
        """Enter a phase. Return False if a resumed run has already left it."""
        position = self.position
        if phase not in position.begun:
            position.begun = [*position.begun, phase]
            position.round = 0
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
