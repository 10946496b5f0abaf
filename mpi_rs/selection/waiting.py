"""The policy of a run that waits: all of a plan is counted before the next one is made."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Floats, Integers, Requests, make_requests
from ..core.observations import Observations
from ..core.streams import Key
from ..errors import StoppedError
from ..ledger.ledger import Ledger
from ..ledger.state import CommittedPlan
from ..procedures.context import Plan, Status
from ..procedures.ranking import capped
from .batches import Batches, Steps

_NO_REQUESTS = np.empty((0, 3), np.int64)


class OverBudget(StoppedError):
    """A procedure with a guarantee has reached the budget, which for it is only a cap."""


class FreshPlan(NamedTuple):
    """A plan after the selection. Its stream is its own, and it stays out of the estimates."""

    key: Key
    designs: Integers
    first_number: int
    each: int

    def requests(self) -> Requests:
        return make_requests(self.designs, self.first_number, self.each)


class Waiting:
    """It runs each plan as one static batch. `Context` says what its properties mean."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.state = ledger.state
        self.procedure = ledger.procedure
        self.batches = Batches(ledger)
        #: The requests of the batch under way.
        self.asking = _NO_REQUESTS
        self._planned = self.procedure.budget

    @property
    def budget(self) -> int:
        return self.procedure.budget

    @property
    def remaining(self) -> int:
        return self.procedure.budget - self.state.spent

    @property
    def narrowest(self) -> int:
        return 0

    @property
    def delay_share(self) -> float:
        return 0.0

    def start(self) -> None:
        """Get ready, once any saved state has been restored."""

    def enter(self, phase: str) -> None:
        if self.ledger.log.current != phase:
            self.ledger.log.enter(phase)

    def has_more_room(self) -> bool:
        """Say whether the budget has outgrown the procedure's plans, and take it as the new one."""
        return False

    def ask(self, step: Callable[[], Plan | None]) -> Plan | None:
        """Let the procedure take its next step."""
        return step()

    def carry_out(self, plan: CommittedPlan) -> Steps[Floats]:
        """Sample what a plan asks for, mark it as done, and return the new observations' means."""
        counts = plan.counts
        means = np.full(len(plan.designs), np.nan)
        if self.ledger.any_dropped:
            dropped = self.ledger.mean[plan.designs] == -np.inf
            counts = np.where(dropped, 0, counts)
            means[dropped] = -np.inf
        strict = self.procedure.traits.fixed_budget and not self.procedure.traits.needs_truth
        if strict and counts.sum() > self.remaining:
            counts = capped(counts, self.remaining)
        if plan.seeding:
            yield from self._seed(plan.designs, int(counts[0]))
        elif counts.all() and len(counts):
            fresh = yield from self.sample(plan.designs, counts)
            means = fresh.mean
        elif counts.any():
            fresh = yield from self.sample(plan.designs[counts > 0], counts[counts > 0])
            means[counts > 0] = fresh.mean
        plan.done = True
        return means

    def observe(self, plan: FreshPlan) -> Steps[list[Observations]]:
        """Return each design's fresh observations."""
        requests = plan.requests()
        results = yield from self.batches.observations(requests, plan.key)
        return by_design(requests, results)

    def summarise(self, plan: FreshPlan) -> Steps[Estimates]:
        """Return only a row of statistics for each design, so that any count fits in memory."""
        return self.batches.statistics(plan.requests(), plan.key, None)

    def finish(self) -> bool:
        """End the sampling. Return False instead if there proves to be room for more plans."""
        return True

    def stop_early(self) -> None:
        """Count what has arrived, since an error or a signal ends the run here."""

    def stopped_by(self) -> str:
        """Say what has ended the sampling."""
        by_itself = (
            self.state.position.state(Status).is_sure or not self.procedure.traits.fixed_budget
        )
        return "sure" if by_itself else "budget"

    def sample(self, designs: Integers, counts: Integers) -> Steps[Estimates]:
        """Run a static batch of distinct designs, count it, and return its own statistics."""
        ledger = self.ledger
        requests = make_requests(designs, ledger.next_numbers(designs), counts)
        self.check_budget(requests)
        self.asking = requests
        fresh = yield from self.batches.statistics(
            requests, ledger.key, ledger.pairs, estimated=True
        )
        self.asking = _NO_REQUESTS
        ledger.add(designs, fresh)
        return fresh

    def _seed(self, designs: Integers, count: int) -> Steps[None]:
        ledger = self.ledger
        statistics = ledger.statistics
        requests = make_requests(designs, self.state.offset, count)
        seeding = yield from self.batches.statistics(requests, ledger.key, ledger.pairs)
        statistics.seeding = seeding
        ledger.charge(int(seeding.count.sum()))
        self.state.offset += count
        for design in designs[seeding.mean == -np.inf].tolist():
            statistics.objective.drop(design)
        ledger.notice_drops()

    def check_budget(self, requests: Requests) -> None:
        """Stop a procedure that decides its own sample size, if these would pass its cap."""
        if not self.procedure.traits.fixed_budget:
            self._planned = self.state.spent + int(requests[:, 2].sum())
            if self._planned > self.procedure.budget:
                raise OverBudget(
                    f"stopped at the budget of {self.procedure.budget:,}, with no guarantee. The "
                    f"next step alone needs --budget {self._planned}; raise the budget well past "
                    "that, or remove it."
                )

    def spare_room(self) -> int:
        """Return how many more observations may be computed ahead, and perhaps never used."""
        return (
            int(self.procedure.traits.spare_share * self._planned) - self.ledger.buffers.ordered()
        )


def by_design(requests: Requests, results: Observations) -> list[Observations]:
    """Split the results of requests for distinct designs."""
    parts = []
    start = 0
    for design, _, count in requests.tolist():
        failures = [failure for failure in results.failures if failure.design == design]
        parts.append(results.rows(slice(start, start + count), failures))
        start += count
    return parts
