"""Fresh observations after the selection, for --confirm and for the comparison with a baseline."""

from dataclasses import dataclass

import numpy as np

from ..._native.estimates import Estimates
from ...core.arrays import Integers, Requests, make_requests
from ...core.observations import Observations
from ...core.streams import Key, Stream
from ...sampling.selection_run import SelectionRun
from ...sampling.state import State
from ...sampling.time_budget import TimeBudget
from ...sampling.work_queue import WorkQueue


@dataclass
class FreshObservations:
    """They have a stream of their own, and stay out of the estimates."""

    run: SelectionRun
    time: TimeBudget | None
    #: The first observation number, which is past those of any run that this one continues.
    offset: int = 0

    def confirm(self, designs: Integers, count: int) -> Estimates:
        """Return the statistics of `count` of each design, which aren't charged to the budget."""
        key = Key(self.run.ledger.key.seed, stream=Stream.CONFIRMATION)
        requests, fresh = make_requests(designs, self.offset, count), Estimates(len(designs))
        if not self.time:
            return self.run.policy.batches.statistics(requests, key, None)
        results = self._by_the_deadline(requests, key, self.time.deadline)
        self.run.ledger.statistics.record_details(key, requests, results, estimated=False)
        fresh.add(np.arange(len(designs)), requests[:, 2], results.values, results.dropped)
        return fresh

    def observe(self, designs: Integers, count: int, first: int = 0) -> list[Observations]:
        """Return `count` of each design, and charge them. Under --crn, they share their luck."""
        ledger, requests = self.run.ledger, make_requests(designs, self.offset + first, count)
        key = Key(ledger.key.seed, stream=Stream.CONFIRMATION, common=ledger.key.common)
        if self.time:
            results = self._by_the_deadline(requests, key, self.time.deadline)
        else:
            results = self.run.policy.batches.observations(requests, key)
        # A failure counts for a design that was in the running, but not for one that was added.
        tried, counts = ledger.count[designs] > 0, requests[:, 2]
        failures = [failure for failure in results.failures if ledger.count[failure.design]]
        of_tried = results.rows(np.repeat(tried, counts), failures)
        ledger.statistics.record_details(key, requests[tried], of_tried, estimated=False)
        ledger.state.spent += len(results.values)
        ends = np.cumsum(counts)
        return [
            results.rows(slice(end - size, end)) for end, size in zip(ends, counts, strict=True)
        ]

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
