"""What follows a selection on fresh observations: --baseline, --confirm and --scenario.

Fresh observations after the selection, for --confirm and for the comparison with a baseline.
"""

import json
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Integers, Requests, make_requests
from ..core.observations import Observations
from ..core.plain import plain
from ..core.streams import Key, Stream
from ..inference.snapshot import snapshot_of
from ..ledger.state import State
from ..options.groups import ProcedureOptions
from ..procedures.procedure import COMPARED_SHARE, compared_count
from ..results.run import Run
from ..scheduling.time_budget import TimeBudget
from ..scheduling.work_queue import WorkQueue
from .answer import judged_afresh
from .batches import Steps
from .core import SelectionRun

#: The first observation number in a scenario, which no confirmation reaches.
SCENARIO_NUMBERS = 5 * 10**8


@dataclass
class FreshObservations:
    """They have a stream of their own, and stay out of the estimates."""

    run: SelectionRun
    time: TimeBudget | None
    #: The first observation number, which is past those of any run that this one continues.
    offset: int = 0

    def confirm(self, designs: Integers, count: int) -> Steps[tuple[Estimates, list[Observations]]]:
        """Return the statistics of `count` of each design, which aren't charged to the budget.

        Under limits, and for a percentile or a ratio, each design's single observations come too.
        """
        ledger, batches = self.run.ledger, self.run.policy.batches
        key = Key(ledger.key.seed, stream=Stream.CONFIRMATION)
        requests = make_requests(designs, self.offset, count)
        if not (self.time or ledger.procedure.goal.limits or ledger.statistics.summaries.wanted):
            estimates = yield from batches.statistics(requests, key, None)
            return estimates, []
        results = yield from self._observations(requests, key)
        ledger.statistics.record_details(key, requests, results, estimated=False)
        parts = _split(results, requests)
        return statistics_of(parts), parts

    def observe(self, designs: Integers, count: int, first: int = 0) -> Steps[list[Observations]]:
        """Return `count` of each design, and charge them. Under --crn, they share their luck."""
        ledger, requests = self.run.ledger, make_requests(designs, self.offset + first, count)
        key = Key(ledger.key.seed, stream=Stream.CONFIRMATION, common=ledger.key.common)
        results = yield from self._observations(requests, key)
        # A failure counts for a design that was in the running, but not for one that was added.
        tried, counts = ledger.count[designs] > 0, requests[:, 2]
        failures = [failure for failure in results.failures if ledger.count[failure.design]]
        of_tried = results.rows(np.repeat(tried, counts), failures)
        ledger.statistics.record_details(key, requests[tried], of_tried, estimated=False)
        ledger.charge(len(results.values))
        return _split(results, requests)

    def in_scenario(self, number: int, designs: Integers, count: int) -> Steps[list[Observations]]:
        """Return `count` of each design in a scenario. They leave no trace in the run's account.

        All scenarios have the same random numbers, so that they differ only by their arguments.
        """
        key, requests = self.run.ledger.key, make_requests(designs, SCENARIO_NUMBERS, count)
        key = key._replace(stream=Stream.SCENARIOS + number)
        results = yield from self._observations(requests, key)
        return [
            part._replace(failures=[x for x in results.failures if x.design == design])
            for design, part in zip(designs.tolist(), _split(results, requests), strict=True)
        ]

    def _observations(self, requests: Requests, key: Key) -> Steps[Observations]:
        if self.time:
            return self._by_the_deadline(requests, key, self.time.deadline)
        return (yield from self.run.policy.batches.observations(requests, key))

    def _by_the_deadline(self, requests: Requests, key: Key, deadline: float) -> Observations:
        """Return those that are in by the deadline, and cut the requests' counts to match."""
        engine, buffer = self.run.scheduler.engine, self.run.scheduler.buffer(key)
        state = State(offset=int(requests[0, 1]), issued=0 * self.run.ledger.count)
        queue = WorkQueue(self.run.scheduler, self.run.ledger.statistics, state, key)
        queue.issue(requests[:, 0], requests[:, 2])
        while engine.now() < deadline:
            queue.hand_out()
            # A worker whose task was recalled is free again only once its answer is collected.
            if not (len(queue) or engine.unanswered):
                break
            queue.collect(deadline, deadline)
        engine.recall()
        requests[:, 2] = buffer.objective.ready_of_each(requests)
        return buffer.take(requests)


def _split(results: Observations, requests: Requests) -> list[Observations]:
    counts = requests[:, 2]
    ends = np.cumsum(counts)
    return [results.rows(slice(end - size, end)) for end, size in zip(ends, counts, strict=True)]


def statistics_of(parts: list[Observations]) -> Estimates:
    """Return a row of the objective's statistics for each part."""
    estimates = Estimates(len(parts))
    for row, part in enumerate(parts):
        estimates.add(np.array([row]), np.array([len(part.values)]), part.values, part.dropped)
    return estimates


if TYPE_CHECKING:
    from ..running.baseline import Baseline


class FollowUp:
    """The steps after a selection. Each is recorded in the run's state, so none is done twice."""

    def __init__(
        self,
        fresh: FreshObservations,
        options: ProcedureOptions,
        baseline: "Baseline | None",
        scenarios: dict[str, dict[str, Any]],
    ) -> None:
        self._fresh, self._sampling, self._options = fresh, fresh.run, options
        self._baseline, self._scenarios = baseline, scenarios
        self._procedure = fresh.run.ledger.procedure
        #: The statistics of the selected designs' fresh observations, if they have had any.
        self.confirmation: Estimates | None = None

    def carry_out(self) -> Steps[None]:
        options, procedure, state = self._options, self._procedure, self._sampling.state
        if self._baseline:
            yield from self._compare(self._baseline)
        if options.confirm and (procedure.top > 1 or not self._baseline):
            yield from self._confirm(options.confirm)
        count = compared_count(options, state.spent)
        if self._baseline:
            count = state.conclusion.compared or procedure.split.compared
        assert state.conclusion.ranking is not None
        selected = state.conclusion.ranking[: procedure.top]
        yield from self._try_scenarios(selected, options.confirm or count)

    def only_try(self, selected: Integers, run: Run) -> Steps[None]:
        """Try an earlier selection in the scenarios, for as long as it was compared or would be."""
        count = self._options.confirm or run.settings.get("confirm")
        count = count or (run.baseline and run.baseline.count)
        count = count or compared_count(self._options, run.observations)
        yield from self._try_scenarios(selected, count)

    def forget_scenarios(self) -> None:
        """Discard all that a resumed run had computed for scenarios that have since changed."""
        state, buffers = self._sampling.state, self._sampling.scheduler.buffers
        state.conclusion.scenarios = []
        if state.conclusion.ranking is not None:
            state.batch = None
        for key in [key for key in buffers if key.scenario is not None]:
            del buffers[key]

    def _confirm(self, count: int) -> Steps[None]:
        """Observe the selected designs afresh, and again if that puts another first."""
        conclusion, limits = self._sampling.state.conclusion, self._procedure.goal.limits
        while (ranking := conclusion.ranking) is not None:
            selected = ranking[: self._procedure.top]
            self.confirmation, fresh = yield from self._fresh.confirm(selected, count)
            if not fresh or any(x["design"] == ranking[0] for x in conclusion.judged_afresh):
                return
            (snapshot := snapshot_of(self._sampling)).note_fresh(ranking[: len(fresh)], fresh)
            advice = judged_afresh(snapshot, ranking, limits, fresh[0])
            if advice[0] == ranking[0] or len(conclusion.judged_afresh) > 1:
                return
            conclusion.ranking, self.confirmation = advice, None

    def _compare(self, baseline: "Baseline") -> Steps[None]:
        from ..inference.comparison import compare

        sampling, procedure, goals = self._sampling, self._procedure, self._options.trade_off
        conclusion, count, row = sampling.state.conclusion, procedure.split.compared, baseline.row
        if not conclusion.comparison:
            if self._options.time_budget and not self._options.confirm:
                count = min(count, max(2, int(1.1 * COMPARED_SHARE * sampling.state.spent)))
                conclusion.compared = count = conclusion.compared or count
            sampling.log.enter("baseline")
            row = int(sampling.ledger.add_designs(baseline.columns)[0]) if row is None else row
            found = yield from compare(self._fresh, row, count, goals)
            found.index = baseline.row
            conclusion.comparison = json.dumps(plain(asdict(found)))
            sampling.log.close()
        if procedure.top == 1 and not goals and conclusion.fresh:
            self.confirmation = Estimates.from_arrays(conclusion.fresh)

    def _try_scenarios(self, selected: Integers, count: int) -> Steps[None]:
        if not self._scenarios:
            return
        from ..inference.scenarios import try_scenario

        sampling, baseline, row = self._sampling, self._baseline, None
        conclusion = sampling.state.conclusion
        conclusion.k = conclusion.k or sampling.statistics.k
        if baseline and (row := baseline.row) is None:
            row = int(sampling.ledger.add_designs(baseline.columns)[0])
        for number, scenario in [*enumerate(self._scenarios.items())][len(conclusion.scenarios) :]:
            found = yield from try_scenario(self._fresh, number, scenario, selected, row, count)
            conclusion.scenarios = [*conclusion.scenarios, json.dumps(plain(found))]
