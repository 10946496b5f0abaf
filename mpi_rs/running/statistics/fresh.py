"""Fresh observations after the selection, for --confirm and for the comparison with a baseline."""

from dataclasses import dataclass

import numpy as np

from ..._native.estimates import Estimates
from ...core.arrays import Integers, Requests, make_requests
from ...core.observations import Observations
from ...core.streams import Key, Stream
from ...sampling.selection_run import SelectionRun
from ...sampling.state import State
from ...sampling.steps import Steps
from ...sampling.time_budget import TimeBudget
from ...sampling.work_queue import WorkQueue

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
