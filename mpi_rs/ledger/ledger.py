"""The account of a run: where it stands, and the one way in which results are counted.

The `State` and the designs' statistics together decide what a run samples next.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Columns, Floats, Integers, Mask
from ..core.streams import Key
from ..core.work import most_outputs
from ..models.problem import Problem
from ..noise.margins import Noise
from ..procedures.context import Context, Known, Position, Status, View
from ..procedures.procedure import Procedure
from ..procedures.ranking import best
from ..procedures.raw_sampler import Request
from ..results.penalties import ruled_out
from ..results.warnings import Caveat
from .buffers import Buffers
from .noises import Noises
from .odd_ratios import wildest_variance, without_a_value
from .pairs import PairedRecord
from .phase_log import PhaseLog
from .statistics import DesignStatistics, Keeper

if TYPE_CHECKING:
    from ..procedures.adaptive.luck import Luck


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
    #: What ended the sampling: "budget", "time", "sure" or "gave-up".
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
    #: In a `Selection`: the messages of the failed tries of each observation that awaits a retry.
    open_retries: dict[str, list[str]] = field(default_factory=dict)
    #: In an asynchronous run: each design's observations that have been asked for, counted or not.
    issued: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    #: For each limit: each design's mean amount over it, and the output's variance.
    excesses: list[tuple[Floats, Floats]] = field(default_factory=list)
    #: The designs whose means a huge --on-failure penalty has made meaningless.
    outliers: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    #: The designs that get no more observations in this job, since one of theirs seemed to hang.
    set_aside: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    #: While designs share their streams: what their means have shown of the luck in those.
    luck: "Luck | None" = None
    #: Why designs that began with shared streams have had their own since, if they have.
    stopped_sharing: str = ""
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
            luck=copy.copy(self.luck),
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


#: A design that stops sharing skips so many observation numbers for each row up to its own. Under
#: common random numbers, other numbers are other streams.
OWN_NUMBERS = 10**6
BUSIEST = 8  # designs, among which the leader is sought while results are under way


class Ledger:
    """The one place where results enter the estimates, and are charged to the budget."""

    def __init__(
        self,
        problem: Problem,
        procedure: Procedure,
        key: Key,
        minimize: bool = False,
        keep: Keeper | None = None,
        paired: bool = False,
    ) -> None:
        """`paired` keeps observations for paired comparisons, and `keep` is given them all."""
        self.problem = problem
        self.procedure = procedure
        self.key = key
        #: What the model's objective is multiplied by, so that larger is better.
        self.sign = -1.0 if minimize else 1.0
        self.state = state = State()
        self.statistics = DesignStatistics(problem, key, keep, self.sign)
        self.buffers = Buffers(most_outputs(problem.k), minimize)
        self.log = PhaseLog(self.buffers, lambda: state.progress)
        self.pairs = PairedRecord() if paired and not self.statistics.summaries.objective else None
        #: Tells whoever simulates of new designs, and their stream ids.
        self.share_designs: Callable[[Columns, Integers], None] = problem.add_designs
        self.any_dropped = False
        self._known: Known | None = None
        self._noises: Noises | None = None
        self._rows = np.empty(0, np.int64)
        self.update_excesses()

    def scratch_copy(self) -> "Ledger":
        """Return a copy to which guessed values of the objective can be added without effect."""
        other = copy.copy(self)
        other.state = state = self.state.scratch_copy()
        other.statistics = self.statistics.scratch_copy()
        other.buffers = Buffers(0, minimizes=False)
        other.log = PhaseLog(other.buffers, lambda: state.progress)
        other.log.stop_tracing()
        other.pairs = None
        return other

    @property
    def count(self) -> Integers:
        return self.statistics.objective.count

    @property
    def mean(self) -> Floats:
        return self.statistics.objective.mean

    @property
    def issued(self) -> Integers:
        """Each design's count, with the observations that are under way."""
        return self.state.issued if len(self.state.issued) else self.count

    def estimates_so_far(self) -> Estimates:
        """Return the objective's estimates with the finished part of the batch under way."""
        batch = self.state.batch
        if not batch or batch.designs is None or batch.statistics is None:
            return self.statistics.objective
        merged = Estimates.from_arrays(self.statistics.objective.arrays())
        merged.merge(batch.designs, batch.statistics)
        self.statistics.summarise(batch.designs, merged)
        return merged

    def view(self, is_last: bool = False) -> View:
        """In the last view, every design whose ratio has no value is set aside."""
        statistics = self.statistics
        state = self.state
        if len(self._rows) != statistics.k:
            self._rows = np.arange(statistics.k)
        view = View(
            self._rows,
            self.count,
            state.issued.copy() if len(state.issued) else self.count,
            self.mean,
            statistics.objective.variance,
            statistics.tie_breakers,
            state.excesses,
            np.r_[state.outliers, state.set_aside],
        )
        if not statistics.summaries.wanted:
            return view
        view.wildest_variance = wildest_variance(statistics)
        lacks_value, is_hopeless = without_a_value(statistics)
        if lacks_value.any():
            view = view.with_ratios(lacks_value, lacks_value if is_last else is_hopeless)
        return view.in_groups(self.procedure.group)

    def noise(self, output: str | None) -> Noise:
        """Return what the run now knows of an output's noise, or for None of the objective's."""
        if self._noises is None:
            objective = self.statistics.objective
            self._noises = Noises(self.statistics, objective, bool(self.pairs), self.state.outliers)
        return self._noises.of(output)

    def known(self) -> Known | None:
        """Return what --define tells of the designs without simulating, if that rules any out."""
        k = self.statistics.k
        is_up_to_date = self._known and len(self._known.within) == k
        if is_up_to_date or not self.procedure.uses_known:
            return self._known
        within = np.ones(k, bool)
        for limit in self.procedure.goal.limits:
            values = self.problem.known_output(limit.output)
            if values is not None:
                within &= ~(limit.sign * (values - limit.bound) > 0)
        objective = self.problem.known_output(self.problem.demands.objective)
        if objective is not None:  # one without a value is tried first, and fails as it should
            objective = np.nan_to_num(self.sign * objective, nan=np.finfo(float).max)
        self._known = Known(objective, within if within.any() else ~within)
        return self._known

    def truth(self) -> tuple[Floats, Floats]:
        """Return the true means, with larger as better, and the true standard deviations."""
        means = self.problem.true_means(self.key)
        deviations = self.problem.true_deviations()
        assert means is not None and deviations is not None
        return self.sign * means, deviations

    def never_needed(self, context: Context) -> Integers | None:
        """Return the untried designs that known outputs have ruled out."""
        if not context.known:
            return None
        from ..procedures.adaptive.known_outputs import worth_simulating

        return np.flatnonzero(~worth_simulating(context, self.procedure.goal) & (self.count == 0))

    def add_designs(self, columns: Columns) -> Integers:
        """Add designs to the table, and return their rows. One that it has keeps its row."""
        state = self.state
        before = self.statistics.k
        rows = self.statistics.add_designs(columns, self.share_designs)
        more = self.statistics.k - before
        if more:
            if len(state.skipped):
                state.skipped = np.pad(state.skipped, (0, more))
            if len(state.issued):
                state.issued = np.pad(state.issued, (0, more))
            self.update_excesses()
        return rows

    def next_numbers(self, designs: Integers) -> Integers:
        """Return the number of each design's next observation to be counted."""
        return self.state.numbers(designs, self.count[designs])

    def give_new_numbers(self, designs: Integers, blocks: Integers, counts: Integers) -> None:
        """Have each block of designs go on from observation numbers that no other has had.

        If all designs shared the first few, a search would find the best design for those alone. A
        design with observations under way keeps its numbers.
        """
        state = self.state
        places = np.unique(blocks, return_inverse=True)[1]
        lengths = np.zeros(places.max() + 1, np.int64)
        np.maximum.at(lengths, places, counts)
        unused = state.numbers(np.arange(self.statistics.k), self.issued).max()
        numbers = (unused + np.cumsum(lengths) - lengths)[places]
        if not len(state.skipped):
            state.skipped = np.zeros(self.statistics.k, np.int64)
        idle = self.issued[designs] == self.count[designs]
        state.skipped[designs] += np.where(idle, numbers - self.next_numbers(designs), 0)

    @property
    def shares_streams(self) -> bool:
        return self.key.common and not self.state.stopped_sharing

    def stop_sharing(self, reason: str) -> None:
        """Have each design go on with streams of its own, once a plan has it."""
        self.state.stopped_sharing = reason
        self.state.luck = None
        self.pairs = None  # which would soon be a small part of the observations

    def give_own_numbers(self, designs: Integers) -> None:
        """Move those of the designs that still share their numbers, unless any are under way."""
        state = self.state
        if not len(state.skipped):
            state.skipped = np.zeros(self.statistics.k, np.int64)
        idle = self.issued[designs] == self.count[designs]
        moving = designs[idle & (state.skipped[designs] == 0)]
        state.skipped[moving] = (1 + moving) * OWN_NUMBERS

    def charge(self, observations: int) -> None:
        """Take observations off the budget. Nothing else may."""
        self.state.spent += observations

    def add(self, designs: Integers, fresh: Estimates) -> None:
        """Count and charge new observations, given as a row of statistics for each design."""
        self.statistics.objective.merge(designs, fresh)
        self.statistics.summarise(designs, self.statistics.objective)
        self.charge(int(fresh.count.sum()))  # nothing after a drop is charged
        self.update_excesses()
        if fresh.mean.min() == -np.inf:
            self.notice_drops()
        if self.leader_is_due() and not self.state.position.state(Status).names_leaders:
            tie_breakers = self.statistics.tie_breakers
            if len(self.state.issued):  # those that were just counted are then a chance few
                designs = best(self.count, tie_breakers, BUSIEST)
                designs = designs[self.count[designs] > 0]
            self.trace_leader(designs[best(self.mean[designs], tie_breakers[designs], 1)[0]])
        if self.state.luck:
            self.state.luck.notice(self.view())
        if self.pairs:
            self.pairs.trim(self.statistics.objective, self.statistics.tie_breakers)

    def update_excesses(self) -> None:
        """Compare the outputs with their limits, and find the designs that are outliers."""
        statistics = self.statistics
        state = self.state
        self._noises = None
        state.excesses = [
            limit.excess(statistics.outputs.get(limit.output), self.count)
            for limit in self.procedure.goal.tracked
        ]
        penalty = self.problem.demands.failures.penalty if statistics.penalties else None
        if penalty is not None:
            variance = statistics.objective.variance()
            counts = statistics.penalty_counts()
            is_outlier = ruled_out(self.mean, variance, counts, self.sign * penalty)
            state.outliers = np.flatnonzero(is_outlier)

    def notice_drops(self) -> None:
        """Take note that a design may have dropped out, and end a run that has none left."""
        dropped = self.statistics.dropped
        self.any_dropped = bool(dropped.any())
        can_add = self.problem.drawer and self.procedure.traits.searches
        if self.any_dropped and dropped.all() and not can_add:
            raise self.statistics.failures.nothing_works("no design is left")

    def leader_is_due(self) -> bool:
        return self.state.spent >= self.log.next_leader_at

    def trace_leader(self, leader: int, mean: float | None = None) -> None:
        """Record the best design so far, with its sample mean unless another is given."""
        mean = self.mean[leader] if mean is None else mean
        if np.isfinite(mean):
            self.log.trace_leader(self.state.spent, int(leader), mean)
