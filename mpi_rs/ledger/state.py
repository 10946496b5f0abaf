"""Where a run stands. With the designs' statistics, this decides what it samples next."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.arrays import Columns, Floats, Integers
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
class Conclusion:
    """What is known once the procedure has ended. It takes the place of the procedure's records."""

    ranking: Integers | None = None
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
    #: The finished part of the static batch under way. See `batches.py`.
    batch: dict[str, Any] | None = None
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

    @property
    def conclusion(self) -> Conclusion:
        return self.position.state(Conclusion)

    def numbers(self, designs: Integers, counts: Integers) -> Integers:
        """Return the number of each design's next observation, if it has had these counts."""
        return self.offset + counts + (self.skipped[designs] if len(self.skipped) else 0)

    @property
    def progress(self) -> int:
        """The observations that have been charged, and those of the batch under way."""
        return self.spent + (self.batch["observations"] if self.batch else 0)
