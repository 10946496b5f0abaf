"""Where a run stands. With the designs' statistics, this decides what it samples next."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Columns, Floats, Integers, Mask
from ..procedures.context import Position
from ..procedures.raw_sampler import Request
from ..results.warnings import Caveat
from .common_noise import CommonNoise


@dataclass
class CommittedPlan:
    """A plan whose designs are all in the table. A resumed run finishes it before anything else."""

    designs: Integers
    counts: Integers
    seeding: bool
    done: bool = False


@dataclass
class BatchUnderWay:
    """The finished part of a static batch, from which a resumed run goes on."""

    #: That of its requests, or a function that computes it, since few batches are ever saved.
    checksum: int | Callable[[], int]
    units: int = 0
    #: Those of its finished observations that count towards the budget.
    observations: int = 0
    #: If it wants statistics: a row for each request, and their designs unless they only rank.
    statistics: Estimates | None = None
    designs: Integers | None = None
    #: If it wants every observation: their values, and a mask of those that drop their design.
    values: Floats | None = None
    dropped: Mask | None = None

    def known_checksum(self) -> int:
        if callable(self.checksum):
            self.checksum = self.checksum()
        return self.checksum

    def copy(self) -> "BatchUnderWay":
        statistics = self.statistics and Estimates.from_arrays(self.statistics.arrays())
        values = copy.copy(self.values)
        return replace(self, statistics=statistics, values=values, dropped=copy.copy(self.dropped))


@dataclass
class Conclusion:
    """What is known once the procedure has ended. Stored files hold the names of its fields."""

    #: The answer, best first, and the rule that put its winner there: see `selection/answer.py`.
    ranking: Integers | None = None
    reason: str = ""
    survivors: Integers | None = None
    #: The procedure that ran, if the run chose it, and what it has to say of its ranking.
    procedure: str = ""
    notes: Sequence[str] = ()
    warnings: Sequence[Caveat] = ()
    #: What ended the sampling: "budget", "time" or "sure".
    stopped_by: str | None = None
    #: Under --until-sure: the `level` that was reached, and the `designs` that it is about.
    sureness: dict[str, Any] | None = None
    #: The untried designs that known outputs have ruled out.
    ruled_out: Integers | None = None
    #: Each `Scenario` that has been tried, as JSON.
    scenarios: Sequence[str] = ()
    #: The number of designs, without a baseline that is added only for the comparison.
    k: int | None = None
    #: With a baseline: the fresh observations that it gets, and the design that it meets.
    compared: int | None = None
    rival: int | None = None
    #: The `Comparison` as JSON, since it has the user's names, and the winner's fresh statistics.
    comparison: str = ""
    fresh: Columns | None = None
    #: For each output of each design that has had fresh observations: its name, and their moments.
    fresh_samples: Sequence[list[Any]] = ()
    #: For each such output again: the design, its name, and the count, mean and interval.
    fresh_means: Sequence[list[Any]] = ()
    #: For each design that fresh observations have judged by the limits: its `design`, `feasible`
    #: and their `count`, and under `over` each output that they put over a limit, with its mean.
    judged_afresh: Sequence[dict[str, Any]] = ()


@dataclass
class State:
    """A run's position. It is consistent whenever the engine waits, and may then be saved."""

    #: The observation number at which the estimates begin, after those that only ranked.
    offset: int = 0
    #: How many more numbers each design has skipped. It is empty while none has.
    skipped: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    #: The observations that have been charged to the budget.
    spent: int = 0
    position: Position = field(default_factory=Position)
    plan: CommittedPlan | None = None
    batch: BatchUnderWay | None = None
    #: The requests of `async-efg++` that haven't been answered, in the order they were made.
    in_flight: dict[Request, None] = field(default_factory=dict)
    #: In an asynchronous run: each design's observations that have been asked for, counted or not.
    issued: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    #: For each limit: each design's mean amount over it, and the output's variance.
    excesses: list[tuple[Floats, Floats]] = field(default_factory=list)
    #: The designs whose means a huge --on-failure penalty has made meaningless.
    outliers: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    #: The designs that get no more observations in this job, since one of theirs seemed to hang.
    set_aside: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    #: In an asynchronous run with common random numbers: for the objective, and for each excess.
    noises: list[CommonNoise] = field(default_factory=list)
    #: Under a time budget: the lowest estimate of the budget since the procedure started.
    lowest_budget: int | None = None
    conclusion: Conclusion = field(default_factory=Conclusion)

    def scratch_copy(self) -> "State":
        """Return a copy on which a run that waits can sample without effect."""
        return replace(
            self,
            skipped=self.skipped.copy(),
            position=copy.deepcopy(self.position),
            plan=copy.copy(self.plan),
            batch=self.batch and self.batch.copy(),
            in_flight=dict(self.in_flight),
        )

    def numbers(self, designs: Integers, counts: Integers) -> Integers:
        """Return the number of each design's next observation, if it has had these counts."""
        return self.offset + counts + (self.skipped[designs] if len(self.skipped) else 0)

    @property
    def progress(self) -> int:
        """The observations that have been charged, and those of the batch under way."""
        return self.spent + (self.batch.observations if self.batch else 0)
