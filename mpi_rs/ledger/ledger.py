"""The account of a run: it numbers observations, counts their results, and shows the totals."""

import copy
from collections.abc import Callable

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Columns, Floats, Integers, Requests
from ..core.observations import Observations, most_outputs
from ..core.streams import Key
from ..models.problem import Problem
from ..procedures.context import Context, Known, Status, View
from ..procedures.procedure import Procedure
from ..procedures.ranking import best
from ..results.penalties import ruled_out
from .buffers import Buffers
from .common_noise import CommonNoise
from .pairs import PairedRecord
from .phase_log import PhaseLog
from .state import State
from .statistics import DesignStatistics, Keeper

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
        self.state = State()
        self.statistics = DesignStatistics(problem, key, keep, self.sign)
        self.buffers = Buffers(most_outputs(problem.k), self.sign)
        self.log = PhaseLog(self.buffers, self.state)
        self.pairs = PairedRecord() if paired and not self.statistics.summaries.objective else None
        #: Tells whoever simulates of new designs, and their stream ids.
        self.share_designs: Callable[[Columns, Integers], None] = problem.add_designs
        self.any_dropped = False
        self._known: Known | None = None
        self._rows = np.empty(0, np.int64)
        self.update_excesses()

    def scratch_copy(self) -> "Ledger":
        """Return a copy to which guessed values of the objective can be added without effect."""
        other = copy.copy(self)
        other.state = self.state.scratch_copy()
        other.statistics = self.statistics.scratch_copy()
        other.buffers = Buffers(0, 1.0)
        other.log = PhaseLog(other.buffers, other.state)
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

    def view(self) -> View:
        statistics = self.statistics
        state = self.state
        if len(self._rows) != statistics.k:
            self._rows = np.arange(statistics.k)
        # Means can be aligned only while every design counts from the same number.
        aligning = state.noises and not state.skipped.any()
        view = View(
            self._rows,
            self.count,
            state.issued.copy() if len(state.issued) else self.count,
            self.mean,
            statistics.objective.variance,
            statistics.tie_breakers,
            state.excesses,
            np.r_[state.outliers, state.set_aside],
            self._expected_moves if aligning else None,
        )
        return view.in_groups(self.procedure.group) if self.statistics.summaries.wanted else view

    def skewness(self) -> list[Floats]:
        """Return that of the view's objective, and of each excess."""
        statistics = self.statistics
        signed = [statistics.objective.skewness()]
        for limit in self.procedure.goal.tracked:
            output = statistics.outputs.get(limit.output) or Estimates(statistics.k)
            signed.append(limit.sign * output.skewness())
        return [skewness / self.procedure.group**0.5 for skewness in signed]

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

    def _expected_moves(self, counts: Integers) -> list[Floats]:
        signs = [1, *(limit.sign for limit in self.procedure.goal.tracked)]
        pairs = zip(signs, self.state.noises, strict=True)
        return [sign * noise.still_to_come(counts) for sign, noise in pairs]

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

    def record_common_noise(self, requests: Requests, results: Observations) -> None:
        """Note how observations that are about to be counted will move the means."""
        statistics = self.statistics
        names = [limit.output for limit in self.procedure.goal.tracked]
        if not self.state.noises:
            self.state.noises = [CommonNoise() for _ in range(1 + len(names))]
        noises = self.state.noises
        noises[0].record(statistics.objective, self.count, requests, results.values)
        for name, noise in zip(names, noises[1:], strict=True):
            if name in results.outputs:
                before = statistics.outputs.get(name) or Estimates(statistics.k)
                noise.record(before, self.count, requests, results.outputs[name])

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
        if self.pairs:
            self.pairs.trim(self.statistics.objective, self.statistics.tie_breakers)

    def update_excesses(self) -> None:
        """Compare the outputs with their limits, and find the designs that are outliers."""
        statistics = self.statistics
        state = self.state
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
