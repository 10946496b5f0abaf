"""Has an engine's workers compute what a selection asks for.

Quick and even observations of a batch go out by scatter and gather. All others go point to point,
to whichever worker is free, and wait in a result buffer until their turn. Workers that the batch
can't occupy compute what will probably be asked for next.
"""

import math
from functools import partial
from typing import Protocol

from ..core.arrays import Integers, Requests, size_of
from ..core.streams import Key, Stream
from ..core.work import Observations, Task
from ..engines.dispatcher import Demand, Dispatcher, Piece, StaticBatch
from ..engines.engine import Engine, Reply
from ..errors import SimulatorError
from ..ledger.ledger import Ledger
from ..selection.batches import Batch

# The constants below were set by the benchmark's sections `uneven`, `scaling` and `network`.

# Quicker observations go by scatter and gather, which costs rank 0 less but waits for every worker.
# Among very many workers, rank 0's cost counts for more.
SLOW_SECONDS = 2.5e-4
SLOW_SECONDS_A_WORKER = 5e-6
# A user's model may be uneven, so it counts as quick only after this many observations a worker.
TRIALS_A_WORKER = 16
# Larger pieces mean fewer messages, but a longer wait for the last one. The largest one's values
# just fit a receive buffer.
LARGEST_PIECE = 4080
LONGEST_PIECE_SECONDS = 0.1
# A piece must dwarf its message, and all workers' messages together must leave rank 0 mostly free.
SHORTEST_PIECE_SECONDS = 2e-3
SHORTEST_SECONDS_A_WORKER = 2.5e-4
MESSAGE_SECONDS = 5e-5  # of rank 0's time for a task and its reply, with cold caches


class Witness(Protocol):
    """The audit's sample of the results, some of which it will compute again."""

    def notice(
        self, key: Key, requests: Requests, results: Observations, by: Integers | int
    ) -> None:
        """Take note of results, and of the workers that computed them."""


class Sizes:
    """Judges from measured times how work is best cut up. No result depends on it."""

    def __init__(self, engine: Engine, even_cost: bool) -> None:
        self._engine = engine
        self._even_cost = even_cost
        workers = engine.workers
        self._slow_seconds = max(SLOW_SECONDS, SLOW_SECONDS_A_WORKER * workers)
        self._shortest_seconds = max(SHORTEST_PIECE_SECONDS, SHORTEST_SECONDS_A_WORKER * workers)

    def _seconds(self) -> float:
        """Return an observation's time, or 0 before the first."""
        mean = self._engine.seconds_per_observation()
        # The mean starts high, with every worker's first call in it.
        return min(mean, self._engine.least_seconds) if self._even_cost else mean

    def cheap_seconds(self) -> float | None:
        """Return an observation's time if it is short and even, and else None."""
        engine = self._engine
        seconds = self._seconds()
        if seconds >= self._slow_seconds:
            return None
        is_untried = engine.total_finished < TRIALS_A_WORKER * engine.workers
        if not self._even_cost and (engine.uneven or is_untried):
            return None
        return max(seconds, 1e-6)

    def share(self, total: int) -> int:
        """Return the size of piece with which a few observations are all back soonest.

        Rank 0 sends one message after another, so very quick ones are best not spread over all.
        """
        return max(math.ceil(total / self._engine.workers), self._worth_a_message(total))

    def of_round(self, total: int) -> int:
        """Return the size of piece for a round of quick guesses, which may be a long one."""
        return max(min(self.share(total), self.next(total)), self._worth_a_message(total))

    def _worth_a_message(self, total: int) -> int:
        return int(math.sqrt(total * MESSAGE_SECONDS / (self._seconds() or math.inf)))

    def next(self, left: int) -> int:
        """Return the next piece's size. Pieces start small, and shrink again toward the end."""
        workers = self._engine.workers
        seconds = self._seconds() or math.inf
        shortest = self._shortest_seconds / seconds
        longest = LONGEST_PIECE_SECONDS / seconds
        size = max(min(left / (3 * workers - 2), longest), shortest)
        timed = self._engine.total_finished / workers
        return max(1, int(min(size, LARGEST_PIECE, timed)))

    def smallest(self) -> int:
        """Return the fewest observations that are worth a message."""
        return self.next(0)


class Scheduler:
    """Joins a ledger to an engine."""

    def __init__(self, engine: Engine, ledger: Ledger) -> None:
        self.engine = engine
        self.ledger = ledger
        self.workers = engine.workers
        self.dispatcher = Dispatcher(engine)
        self.sizes = Sizes(engine, ledger.problem.even_cost)
        self.cheap_seconds = self.sizes.cheap_seconds
        self.witness: Witness | None = None
        #: The guesses for idle workers, if any are made.
        self.look_ahead: Demand | None = None
        #: The replies that have gone to the buffers, and those that came back without results.
        self.replies = 0
        self.empty_replies = 0
        #: The errors of guesses, by key, design and number. Each is raised once it is needed.
        self._failed_guesses: dict[tuple[Key, int, int], SimulatorError] = {}
        ledger.share_designs = engine.add_designs
        ledger.log.watch(engine)

    def complete(self, batch: Batch) -> None:
        self.raise_known_failure(batch.task.key, batch.requests)
        scatters = partial(self._scatters, batch.task)
        while not batch.is_complete:
            if scatters():
                # Such observations are quicker made again than picked out of the buffer.
                use = partial(self._use_at_once, batch)
                demand = StaticBatch(self.dispatcher, batch.task, batch.rest, use, scatters)
                self.dispatcher.serve(demand)
            else:
                self.dispatcher.serve(_PointToPoint(self, batch), self.look_ahead)

    def _scatters(self, task: Task) -> bool:
        if task.whole:
            return True
        if self.workers == 1 and not self.ledger.buffers.of(task.key).objective.size:
            return True
        return self.cheap_seconds() is not None

    def _use_at_once(self, batch: Batch, reply: Reply) -> None:
        batch.use(reply.requests, self.pass_through(reply, size_of(reply.requests)))

    def stop_guessing(self) -> None:
        """Stop computing ahead, and give up what was."""
        self.look_ahead = None
        self.engine.recall()

    def piece_of(self, task: Task, requests: Requests) -> Piece | None:
        """Return the piece for requests that a buffer has ordered, if there are any."""
        if not len(requests):
            return None
        if not task.spare:
            self.raise_known_failure(task.key, requests)
        return Piece(task, requests, size_of(requests), self.receive, may_fail=task.spare)

    def raise_known_failure(self, key: Key, needed: Requests) -> None:
        """Raise the error of any of these that failed as a guess. Another try might hide it."""
        for (failed_key, design, number), error in self._failed_guesses.items():
            designs, first, counts = needed.T
            is_asked_for = (designs == design) & (first <= number) & (number < first + counts)
            if failed_key == key and is_asked_for.any():
                raise error

    def receive(self, reply: Reply) -> None:
        """Put a reply's results in their buffer, or note there that they won't come."""
        self.replies += 1
        if reply.results:
            if self.witness:
                _show(self.witness, reply)
            self.ledger.buffers.put(reply.task, reply.requests, reply.results, reply.seconds)
            return
        self.empty_replies += 1
        self.ledger.buffers.of(reply.task.key).objective.fail(reply.requests)
        if reply.error and reply.error.observation:
            self._failed_guesses[reply.task.key, *reply.error.observation] = reply.error

    def pass_through(self, reply: Reply, count: int) -> Observations:
        """Return the results of a reply of `count` observations, which are used at once."""
        results = reply.results
        assert results
        if self.witness:
            _show(self.witness, reply)
        self.ledger.buffers.pass_through(reply.task, count, results, reply.seconds)
        return results


def _show(witness: Witness, reply: Reply) -> None:
    if reply.results and reply.task.key.stream == Stream.OBSERVATIONS:
        by = reply.worker if reply.shares is None else reply.shares
        witness.notice(reply.task.key, reply.requests, reply.results, by)


class _PointToPoint(Demand):
    """A batch that goes out in pieces.

    It gives way once its observations prove cheap enough to scatter, and when a guess that it may
    have counted on comes back empty.
    """

    may_queue = True

    def __init__(self, scheduler: Scheduler, batch: Batch) -> None:
        self._scheduler = scheduler
        self._batch = batch
        self._empty_replies = scheduler.empty_replies
        batch.ask_again()

    def next_piece(self, worker: int) -> Piece | None:
        scheduler = self._scheduler
        if not self._batch.unasked or scheduler.cheap_seconds() is not None:
            return None
        requests = self._batch.ask(scheduler.sizes.next(self._batch.unasked))
        return scheduler.piece_of(self._batch.task, requests)

    def settle(self) -> bool:
        batch = self._batch
        batch.catch_up()
        if batch.is_complete or self._scheduler.empty_replies > self._empty_replies:
            return True
        return not batch.awaits_answers and self._scheduler.cheap_seconds() is not None
