"""The policy of a run that never waits for a round: --asynchronous and --time-budget.

A plan's observations go into a queue, from which every free worker is served. As soon as the queue
is empty, the procedure makes its next plan, on what has been counted by then.

A result is counted only when all earlier observations of its design have been. Otherwise quick
observations would count sooner than slow ones, which biases the mean if run time depends on the
outcome.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Floats, Integers, Requests, first_occurrences, make_requests
from ..core.work import Observations
from ..engines.dispatcher import Demand, Serve, TimeIsUp
from ..errors import StoppedError
from ..ledger.ledger import CommittedPlan, State
from ..procedures.context import Plan, Status
from ..procedures.procedure import UNLIMITED
from ..procedures.ranking import best, capped, levelled
from ..selection.batches import FreshPlan, Steps, Waiting, by_design
from .scheduler import Scheduler
from .time_budget import TimeBudget
from .work_queue import WorkQueue

# The benchmark's section `wide` measures the result of the constants below.

# At the end, workers go on until the budget has been counted, since waiting for the last straggler
# would take longer. This share of the budget is the most that is started for that, and not used.
MOST_OVERTIME = 0.25
# One straggler holds up the counting of all its design's later results. So a run of few
# observations a worker puts at most this many workers on one design. A long run can afford more.
WORKERS_A_DESIGN = 64
SHORT_RUN = 80
# Results are counted at the end of each round, and within one after so many results or seconds.
COUNT_AFTER = 1 << 16
COUNT_EVERY_SECONDS = 1.0
# While a plan is made, idle workers get other work after this share of an observation's time.
IDLE_SHARE = 0.05
# Under a time budget, a round that takes this many times as long as planned is cut short. And the
# procedure starts again if the budget proves to be this many times what it was thought to be.
OVERRUN = 2
UNDERESTIMATE = 2
# The checks of a model are left out of a run with fewer observations than this. With many workers,
# the first check costs nothing beside the pilot.
FEWEST_CHECKED = 20
MANY_WORKERS = 8
MOST_FALLBACK_DESIGNS = 10_000  # since they are sorted each time that a few more are wanted


class Checks(Protocol):
    """The checks of a user's model, which a time budget leaves no room for after the selection."""

    def look_for_effect(self, serve: Serve) -> None: ...

    def audit(self, serve: Serve) -> None: ...


class Asynchronous(Waiting):
    """It keeps every worker busy. `Waiting` says what each method does for the core.

    It watches the workers and the clock, so it goes to the dispatcher itself and yields no batch.
    """

    def __init__(
        self, scheduler: Scheduler, time: TimeBudget | None = None, checks: Checks | None = None
    ) -> None:
        ledger = scheduler.ledger
        super().__init__(ledger)
        self._scheduler = scheduler
        self._engine = scheduler.engine
        self._time = time
        self._checks = checks if time else None
        self._queue = WorkQueue(scheduler, self.state, ledger.key)
        ledger.statistics.failures.early_results_are_in = self._queue.first_results_are_in
        self._buffer = ledger.buffers.of(ledger.key)
        self._arrived_when_counted = 0
        self._count_at = -math.inf
        self._planning_seconds = 0.0
        #: While a plan is being made in another thread, the phases that it has entered.
        self._entered: list[str] | None = None

    @property
    def remaining(self) -> int:
        in_time = self._time.observations_left() - len(self._queue) if self._time else math.inf
        return int(max(0, min(self._unissued, in_time)))

    @property
    def budget(self) -> int:
        return self.procedure.budget - self._unissued + self.remaining

    @property
    def narrowest(self) -> int:
        return int(self._engine.workers / WORKERS_A_DESIGN * self.delay_share)

    @property
    def delay_share(self) -> float:
        return min(1, SHORT_RUN * (self._engine.workers - 1) / max(1, self.budget))

    @property
    def _unissued(self) -> int:
        """What is left of the budget's count. It is negative while workers are on overtime."""
        return self.procedure.budget - self.state.spent - self._queue.outstanding

    def start(self) -> None:
        """Order again what an earlier job left unanswered, and learn the pace if time is short."""
        ledger = self.ledger
        owed = np.maximum(ledger.issued - ledger.count, 0)
        self.state.issued = ledger.count.copy()
        self._queue.issue(np.arange(len(owed)), owed)
        if self._time:
            self._pilot(self._time)

    def _pilot(self, time: TimeBudget) -> None:
        position = self.state.position
        queue = self._queue
        workers = self._engine.workers
        position.begun = position.begun or ["pilot"]
        self.enter(position.begun[-1])
        # A new run tries the designs in a random order, and any other goes on with its favourites.
        order = np.lexsort((self.ledger.statistics.tie_breakers, -self.state.issued))
        order = order[~self.ledger.statistics.dropped[order]][:MOST_FALLBACK_DESIGNS]
        if position.begun != ["pilot"] or self.procedure.continuing:
            order = order[: max(2, workers)]
        queue.fallback = order
        queue.fallback_room = self._unissued // 10
        before = self.state.issued[order]
        if self._checks and workers >= MANY_WORKERS:
            self._checks.look_for_effect(self._serve_check)
        while not (time.pace_is_known or self._time_is_up()) and self._unissued > 0:
            made = self.state.issued[order] - before
            size = min(max(1, workers // 4, int(made.sum()) // 4), self._unissued)
            running = queue.is_running(order)
            if not running.any():
                break
            queue.issue(order[running], levelled(made[running], size))
            self._serve_round()
            self._count()
        if self._checks and self.budget >= FEWEST_CHECKED:
            self._checks.look_for_effect(self._serve_check)
        self._count()

    def enter(self, phase: str) -> None:
        if self._entered is None:
            super().enter(phase)
        else:
            self._entered.append(phase)

    def has_more_room(self) -> bool:
        grown = self._has_outgrown_plans()
        if grown:
            self.state.lowest_budget = self.budget
        return grown

    def _has_outgrown_plans(self) -> bool:
        if not self._time or self.procedure.until_sure:
            return False
        state = self.state
        budget = max(1, self.budget)
        state.lowest_budget = min(state.lowest_budget or budget, budget)
        return budget > UNDERESTIMATE * state.lowest_budget and self.remaining > budget / 4

    def ask(self, step: Callable[[], Plan | None]) -> Plan | None:
        """The workers go on meanwhile, and a checkpoint gets the position from before the step."""
        engine = self._engine
        state = self.state
        position = state.position
        state.position = position.copy()
        entered: list[str] = []
        self._entered = entered
        self._queue.fallback_room = min(self._queue.fallback_room, self.remaining // 4)
        started = engine.now()
        idle_until = started + IDLE_SHARE * engine.seconds_per_observation()
        plan = engine.compute_beside(step, partial(self._serve, fall_back_at=idle_until))
        self._planning_seconds = engine.now() - started
        state.position = position
        self._entered = None
        for phase in entered:
            self.enter(phase)
        return plan

    def carry_out(self, plan: CommittedPlan) -> Steps[Floats]:
        yield from ()
        queue = self._queue
        engine = self._engine
        counts = capped(plan.counts, max(0, self._unissued))
        plan.done = True
        if counts.any():
            queue.issue(plan.designs, counts)
            queue.fallback = plan.designs[counts > 0][:MOST_FALLBACK_DESIGNS]
            queue.fallback_room = int(counts.sum())
            cut_at = math.inf
            pace = self._time.pace() if self._time else 0
            if pace:
                cut_at = engine.now() + OVERRUN * (len(queue) + engine.workers) / pace
            self._serve_round(cut_at)
            if engine.now() >= cut_at:
                queue.withdraw()
        self._count()
        return np.empty(0)

    def observe(self, plan: FreshPlan) -> Steps[list[Observations]]:
        """Under a time budget, only those that are in by the deadline count."""
        if not self._time:
            return (yield from super().observe(plan))
        requests = plan.requests()
        numbering = State(offset=plan.first_number, issued=np.zeros_like(self.ledger.count))
        queue = WorkQueue(self._scheduler, numbering, plan.key)
        queue.issue(plan.designs, requests[:, 2])
        self._scheduler.dispatcher.serve(queue, deadline=self._time.deadline)
        self._engine.recall()
        buffer = self.ledger.buffers.of(plan.key)
        requests[:, 2] = buffer.objective.ready_of_each(requests)
        return by_design(requests, buffer.take(requests))

    def finish(self) -> bool:
        """Idle workers sample the last plan's designs until the budget or the time is used up."""
        budget = self.procedure.budget
        queue = self._queue
        state = self.state
        engine = self._engine
        self._fall_back_on_finalists()
        overtime = int(MOST_OVERTIME * budget) if engine.workers > 1 else 0
        queue.fallback_room = self._unissued + overtime
        if self._checks and self.budget >= FEWEST_CHECKED and not self._has_outgrown_plans():
            self._checks.audit(self._serve_check)
        if state.position.state(Status).is_sure:  # which later results must not put in doubt
            return True
        self._count()
        while state.spent < budget and not self._time_is_up():
            if self._has_outgrown_plans():
                return False
            # Counting costs a pass over the designs, so it waits until that might end the run.
            wanted = min(max((budget - state.spent) // 2, 1), COUNT_AFTER)
            enough = partial(self._has_arrived, self._arrived_when_counted + wanted)
            until = self._count_at if self._time else math.inf
            self._serve(enough, until, fall_back_at=-math.inf)
            self._count()
            if not queue.is_running(queue.fallback).any():  # all have dropped out since
                self._fall_back_on_finalists()
            if not (engine.unanswered or queue.has_work or queue.fall_back()):
                break
        if not self.ledger.count.any():
            raise StoppedError("--time-budget ended before any observation had. Give it more time.")
        return True

    def _fall_back_on_finalists(self) -> None:
        """Have idle workers sample the last plan's designs, and then the most sampled ones."""
        state = self.state
        queue = self._queue
        running = queue.is_running(np.arange(len(state.issued)))
        planned = state.plan.designs if state.plan else np.empty(0, np.int64)
        planned = planned[running[planned]]
        # With thousands of workers on a few designs, stragglers would soon hold up all results.
        fewest = max(2, self.narrowest)
        busiest = best(
            np.where(running, state.issued, 0), self.ledger.statistics.tie_breakers, fewest
        )
        wanted = min(max(len(planned), fewest), MOST_FALLBACK_DESIGNS)
        queue.fallback = first_occurrences(np.r_[planned, busiest])[:wanted]

    def stop_early(self) -> None:
        self._count()

    def stopped_by(self) -> str:
        cause = super().stopped_by()
        is_short = self._time and self.state.spent < self.procedure.budget
        return "time" if cause == "budget" and is_short else cause

    def _has_arrived(self, results: int) -> bool:
        return self._buffer.objective.arrived >= results

    @property
    def _end(self) -> float:
        return self._time.end if self._time else math.inf

    def _time_is_up(self) -> bool:
        return self._engine.now() >= self._end

    def _serve_round(self, until: float = math.inf) -> None:
        """Serve the queue until the next round must be planned, for it to be ready in time."""
        engine = self._engine
        queue = self._queue

        def wants_more() -> bool:
            has_many = self._buffer.objective.arrived >= self._arrived_when_counted + COUNT_AFTER
            if has_many or engine.now() > self._count_at:
                self._count()
            if self._planning_seconds and engine.workers > 1:
                pace = engine.workers / (engine.seconds_per_observation() or math.inf)
                needed = self._planning_seconds * pace
                if needed >= 1:
                    return len(queue) <= min(needed, queue.fallback_room / 2)
            return queue.has_run_dry()

        self._serve(wants_more, until)

    def _serve(
        self, is_enough: Callable[[], bool], until: float, fall_back_at: float = math.inf
    ) -> None:
        """Keep the workers busy until `is_enough`, until the time, or until nothing is left to do.

        From the time `fall_back_at`, idle workers get the fallback designs.
        """
        self._queue.is_enough = is_enough
        self._queue.fall_back_at = fall_back_at
        self._scheduler.dispatcher.serve(self._queue, until=until, deadline=self._end)

    def _serve_check(self, check: Demand) -> None:
        """Serve a check of the model, while the other workers go on sampling."""
        assert self._time
        self._queue.fall_back_at = -math.inf
        give_up = self._engine.now() + self._time.patience
        if not self._scheduler.dispatcher.serve(check, self._queue, give_up, self._end):
            raise TimeIsUp

    def _count(self) -> None:
        """Count every result whose predecessors have all been counted."""
        ledger = self.ledger
        column = self._buffer.objective
        designs = np.flatnonzero(ledger.issued > ledger.count)
        owed = ledger.issued[designs] - ledger.count[designs]
        requests = make_requests(designs, ledger.next_numbers(designs), owed)
        room = self.procedure.budget - self.state.spent
        requests[:, 2] = capped(column.ready_of_each(requests), room)
        while len(requests := requests[requests[:, 2] > 0]):
            part = requests.copy()
            part[:, 2] = np.minimum(part[:, 2], self._until_next_stop(part[:, 0]))
            self._count_requests(part)
            requests[:, 1] += part[:, 2]
            requests[:, 2] -= part[:, 2]
            requests[ledger.mean[requests[:, 0]] == -np.inf, 2] = 0
        gap = max(COUNT_EVERY_SECONDS, self._engine.seconds_per_observation())
        self._arrived_when_counted = column.arrived
        self._count_at = self._engine.now() + gap

    def _until_next_stop(self, designs: Integers) -> Integers:
        """Return what these designs lack of the next count at which their luck is recorded."""
        group = self.procedure.group
        stops = np.r_[group * self.state.luck.stops if self.state.luck else (), UNLIMITED]
        counts = self.ledger.count[designs]
        return stops.astype(np.int64)[np.searchsorted(stops, counts, "right")] - counts

    def _count_requests(self, requests: Requests) -> None:
        ledger = self.ledger
        results = self._buffer.take(requests)
        if ledger.pairs:
            ledger.pairs.add(requests, results.values, requests[:, 2])
        ledger.statistics.record_details(ledger.key, requests, results)
        fresh = Estimates(len(requests))
        fresh.add(np.arange(len(requests)), requests[:, 2], results.values, results.dropped)
        ledger.add(requests[:, 0], fresh)
        self._queue.outstanding -= int(fresh.count.sum())
        if results.dropped is not None:
            self._queue.forget_dropped()
