"""The account of a run: it numbers observations, counts their results, and shows the totals."""

from dataclasses import dataclass, field

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Columns, Floats, Integers, Requests
from ..core.observations import Observations
from ..core.streams import Key
from ..procedures.context import Context, Known, Status, View
from ..procedures.procedure import Procedure
from ..procedures.ranking import best
from ..results.penalties import ruled_out
from ..selection.source import ObservationSource
from .common_noise import CommonNoise
from .pairs import PairedRecord
from .phase_log import PhaseLog
from .state import State
from .statistics import DesignStatistics

BUSIEST = 8  # designs, among which the leader is sought while results are under way


@dataclass
class Ledger:
    """The one place where results enter the estimates, and are charged to the budget."""

    procedure: Procedure
    key: Key
    source: ObservationSource
    statistics: DesignStatistics
    state: State
    log: PhaseLog | None = None
    pairs: PairedRecord | None = None
    any_dropped: bool = False
    _known: Known | None = None
    _rows: Integers = field(default_factory=lambda: np.empty(0, np.int64))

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

    def view(self) -> View:
        statistics, state = self.statistics, self.state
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
        statistics, signed = self.statistics, [self.statistics.objective.skewness()]
        for limit in self.procedure.goal.tracked:
            output = statistics.outputs.get(limit.output) or Estimates(statistics.k)
            signed.append(limit.sign * output.skewness())
        return [skewness / self.procedure.group**0.5 for skewness in signed]

    def known(self) -> Known | None:
        """Return what --define tells of the designs without simulating, if that rules any out."""
        problem, k = self.statistics.problem, self.statistics.k
        if self.procedure.uses_known and (not self._known or len(self._known.within) < k):
            objective, within = problem.known_output(problem.demands.objective), np.ones(k, bool)
            for limit in self.procedure.goal.limits:
                if (values := problem.known_output(limit.output)) is not None:
                    within &= ~(limit.sign * (values - limit.bound) > 0)
            if objective is not None:  # one without a value is tried first, and fails as it should
                objective = np.nan_to_num(self.source.sign * objective, nan=np.finfo(float).max)
            self._known = Known(objective, within if within.any() else ~within)
        return self._known

    def truth(self) -> tuple[Floats, Floats]:
        """Return the true means, with larger as better, and the true standard deviations."""
        problem = self.statistics.problem
        means, deviations = problem.true_means(self.key), problem.true_deviations()
        assert means is not None and deviations is not None
        return self.source.sign * means, deviations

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
        before, state = self.statistics.k, self.state
        rows = self.statistics.add_designs(columns, self.source.add_designs)
        if more := self.statistics.k - before:
            state.skipped, state.issued = (
                np.pad(counts, (0, more * bool(len(counts))))
                for counts in (state.skipped, state.issued)
            )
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
        state, places = self.state, np.unique(blocks, return_inverse=True)[1]
        lengths = np.zeros(places.max() + 1, np.int64)
        np.maximum.at(lengths, places, counts)
        unused = state.numbers(np.arange(self.statistics.k), self.issued).max()
        numbers = (unused + np.cumsum(lengths) - lengths)[places]
        if not len(state.skipped):
            state.skipped = np.zeros(self.statistics.k, np.int64)
        idle = self.issued[designs] == self.count[designs]
        state.skipped[designs] += idle * (numbers - self.next_numbers(designs))

    def record_common_noise(self, requests: Requests, results: Observations) -> None:
        """Note how observations that are about to be counted will move the means."""
        statistics, names = self.statistics, [limit.output for limit in self.procedure.goal.tracked]
        noises = self.state.noises = self.state.noises or [CommonNoise() for _ in (0, *names)]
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
        statistics, state = self.statistics, self.state
        state.excesses = [
            limit.excess(statistics.outputs.get(limit.output), self.count)
            for limit in self.procedure.goal.tracked
        ]
        penalty = statistics.problem.demands.failures.penalty
        if statistics.penalties and penalty is not None:
            counts, variance = statistics.penalty_counts(), statistics.objective.variance()
            signed = self.source.sign * penalty
            state.outliers = np.flatnonzero(ruled_out(self.mean, variance, counts, signed))

    def notice_drops(self) -> None:
        """Take note that a design may have dropped out, and end a run that has none left."""
        self.any_dropped = bool((dropped := self.statistics.dropped).any())
        can_add = self.statistics.problem.drawer and self.procedure.traits.searches
        if self.any_dropped and dropped.all() and not can_add:
            raise self.statistics.failures.nothing_works("no design is left")

    def leader_is_due(self) -> bool:
        return bool(self.log and self.state.spent >= self.log.next_leader_at)

    def trace_leader(self, leader: int, mean: float | None = None) -> None:
        """Record the best design so far, with its sample mean unless another is given."""
        mean = self.mean[leader] if mean is None else mean
        if self.log and np.isfinite(mean):
            self.log.trace_leader(self.state.spent, int(leader), mean)
