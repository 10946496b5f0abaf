"""Turns a run's requests into tasks for an engine, and hands the results back in order.

Quick and even observations of a static batch go out by scatter and gather. All others go point to
point, to whichever worker is free, and wait in a result buffer until their turn. Workers that the
request under way can't occupy compute what will probably be asked for next.

Judges from measured times how work is best cut up and handed out. No result depends on it.
"""

import math
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from .._native.cursor import RequestCursor
from .._native.estimates import CompiledSimulator
from ..core.arrays import Columns, Integers, Requests, size_of
from ..core.observations import Observations, most_outputs
from ..core.streams import Key, Stream
from ..core.work import Kind, Task
from ..engines.engine import Engine, Reply
from ..errors import SimulatorError
from ..ledger.buffers import ResultBuffer
from ..models.problem import Problem
from ..procedures.raw_sampler import Request
from ..selection.source import ObservationSource
from .look_ahead import Forecast, LookAhead

# The constants below were set by the benchmark's sections `uneven`, `scaling` and `network`.

# Quicker observations go by scatter and gather, which costs rank 0 less but waits for every worker.
# Among very many workers, rank 0's cost counts for more.
SLOW_SECONDS, SLOW_SECONDS_A_WORKER = 2.5e-4, 5e-6
# A user's model may be uneven, so it counts as quick only after this many observations a worker.
TRIALS_A_WORKER = 16
# Larger pieces mean fewer messages, but a longer wait for the last one. The largest one's values
# just fit a receive buffer.
LARGEST_PIECE, LONGEST_PIECE_SECONDS = 4080, 0.1
# A piece must dwarf its message, and all workers' messages together must leave rank 0 mostly free.
SHORTEST_PIECE_SECONDS, SHORTEST_SECONDS_A_WORKER = 2e-3, 2.5e-4
# Queueing a worker's next piece saves it a wait, but that piece may be stuck behind a straggler. It
# pays for observations quicker than this, or when the round trip is over a share of one.
QUEUEING_SECONDS, NETWORK_SHARE = 5e-3, 0.03
# The delays of each worker's first tasks are mostly its start-up.
TIMED_A_WORKER = 3
MESSAGE_SECONDS = 5e-5  # of rank 0's time for a task and its reply, with cold caches


class Pieces:
    """The rules for the size of a task, and for queueing one behind another."""

    def __init__(self, engine: Engine, even_cost: bool) -> None:
        self._engine, self._even_cost = engine, even_cost
        self._queueing, self._judged_until = False, -1

    def _seconds(self) -> float:
        """Return an observation's time, or 0 before the first."""
        mean = self._engine.seconds_per_observation()
        # The mean starts high, with every worker's first call in it.
        return min(mean, self._engine.least_seconds) if self._even_cost else mean

    def cheap_seconds(self) -> float | None:
        """Return an observation's time if it is short and even, and else None."""
        engine, seconds = self._engine, self._seconds()
        untried = engine.total_finished < TRIALS_A_WORKER * engine.workers
        slow = seconds >= max(SLOW_SECONDS, SLOW_SECONDS_A_WORKER * engine.workers)
        if slow or (not self._even_cost and (engine.uneven or untried)):
            return None
        return max(seconds, 1e-6)

    def share(self, total: int) -> int:
        """Return the size of piece with which a few observations are all back soonest.

        Rank 0 sends one message after another, so very quick ones are best not spread over all.
        """
        return max(-(-total // self._engine.workers), self._worth_a_message(total))

    def of_round(self, total: int) -> int:
        """Return the size of piece for a round of quick guesses, which may be a long one."""
        return max(min(self.share(total), self.size(total)), self._worth_a_message(total))

    def _worth_a_message(self, total: int) -> int:
        return int(math.sqrt(total * MESSAGE_SECONDS / (self._seconds() or math.inf)))

    def quick(self) -> bool:
        """Say whether a message takes a noticeable share of an observation's time."""
        return (
            self._engine.ranks > 1 and 0 < self._engine.seconds_per_observation() < QUEUEING_SECONDS
        )

    def free_worker(self) -> int | None:
        """Return an idle worker or, where queueing pays, one that has nothing queued."""
        engine = self._engine
        if engine.total_finished > self._judged_until:  # judging costs a tenth of a message
            self._judged_until = engine.total_finished + engine.total_finished // 32
            timed = engine.total_finished >= TIMED_A_WORKER * engine.workers
            distant = engine.loads.round_trip > NETWORK_SHARE * engine.seconds_per_observation()
            self._queueing = self.quick() or (timed and distant)
        return engine.free_worker(self._queueing)

    def size(self, left: int) -> int:
        """Return the next piece's size. Pieces start small, and shrink again toward the end."""
        engine, workers = self._engine, self._engine.workers
        seconds = self._seconds() or math.inf
        shortest = max(SHORTEST_PIECE_SECONDS, SHORTEST_SECONDS_A_WORKER * workers) / seconds
        size = max(min(left / (3 * workers - 2), LONGEST_PIECE_SECONDS / seconds), shortest)
        return max(1, int(min(size, LARGEST_PIECE, engine.total_finished / workers)))


class Auditor(Protocol):
    """The audit, which samples the results and borrows workers to compute some again."""

    def notice(
        self, key: Key, requests: Requests, results: Observations, by: Integers | int
    ) -> None:
        """Take note of results, and of the workers that computed them."""

    def offer(self, worker: int) -> bool:
        """Say whether it has given this free worker a task."""

    def receive(self, reply: Reply) -> None: ...


class Scheduler(ObservationSource):
    """The `ObservationSource` of a real run. That protocol describes its methods."""

    def __init__(
        self,
        problem: Problem,
        engine: Engine,
        minimize: bool,
        forecast: Forecast | None = None,
        auditor: Auditor | None = None,
    ) -> None:
        self.problem, self.engine, self.auditor = problem, engine, auditor
        self.workers, self.sign = engine.workers, -1.0 if minimize else 1.0
        self._pieces = Pieces(engine, problem.even_cost)
        self._look_ahead = forecast and LookAhead(engine, self._pieces, forecast)
        self.buffers: dict[Key, ResultBuffer] = {}
        #: The errors of guesses, by key, design and number. Each is raised once it is needed.
        self._failed_guesses: dict[tuple[Key, int, int], SimulatorError] = {}
        #: The observations that have been computed, whether or not they were used.
        self.simulated = 0
        self._unbuffered, self._unbuffered_seconds = 0, 0.0

    def buffer(self, key: Key) -> ResultBuffer:
        if key not in self.buffers:
            self.buffers[key] = ResultBuffer(most_outputs(self.problem.k))
        return self.buffers[key]

    def buffered(self) -> int:
        return sum(buffer.objective.size for buffer in self.buffers.values())

    def delivered(self) -> tuple[int, float]:
        """Return how many observations the ledger has had, and their seconds in the simulator."""
        columns = [buffer.objective for buffer in self.buffers.values()]
        return (
            self._unbuffered + sum(column.taken for column in columns),
            self._unbuffered_seconds + sum(column.taken_seconds for column in columns),
        )

    def cheap_seconds(self) -> float | None:
        return self._pieces.cheap_seconds()

    def piece_size(self) -> int:
        """Return the fewest observations that are worth a message."""
        return self._pieces.size(0)

    def turn_size(self) -> int:
        """Return how many observations of one design are best computed together."""
        return max(1, self.piece_size() // 8)

    def add_designs(self, columns: Columns, stream_ids: Integers) -> None:
        self.engine.add_designs(columns, stream_ids)

    def batch(
        self, task: Task, requests: Requests, done: int
    ) -> Iterator[tuple[Requests, Observations]]:
        cursor, buffer = RequestCursor(requests, task.whole), self.buffer(task.key)
        cursor.take(done)
        self._raise_known_failure(task.key, requests)

        def scattering() -> bool:
            alone = self.workers == 1 and not buffer.objective.size
            return task.whole or alone or self.cheap_seconds() is not None

        while cursor.left:
            if not scattering():
                for ready in self._arrivals(task, cursor):
                    yield (piece := cursor.take(ready)), buffer.take(piece)
                continue
            # Such observations are quicker made again than picked out of the buffer.
            before = self.engine.total_busy
            for piece, results, by in self.engine.run(task, cursor, scattering):
                self._book(size_of(piece), self.engine.total_busy - before)
                before = self.engine.total_busy
                yield piece, self._accept(task, piece, results, by)

    def _arrivals(self, task: Task, cursor: RequestCursor) -> Iterator[int]:
        """Order a batch point to point, and yield how many at the cursor can be taken.

        It ends early, once nothing is under way, if the observations prove cheap enough to scatter.
        """
        column, unordered = self.buffer(task.key).objective, cursor.copy()
        while cursor.left:
            if ready := column.ready(cursor):
                yield ready
                unordered.take(max(0, unordered.left - cursor.left))
            elif self.cheap_seconds() is None:
                until = self._occupy_workers(task, unordered)
                if not column.ready(cursor) and self._collect(until):
                    unordered = cursor.copy()
            elif unordered.left == cursor.left:
                return
            elif self._collect():
                unordered = cursor.copy()

    def fill(
        self, key: Key, needed: Requests, likely: Requests | None = None, ahead: bool = False
    ) -> None:
        if likely is not None:
            self._compute_guesses(Task(Kind.OBSERVE, key, spare=True), RequestCursor(likely), ahead)
        awaited, unordered = RequestCursor(needed), RequestCursor(needed)
        column, share = self.buffer(key).objective, self._pieces.share(awaited.left)
        while column.ready(awaited) < awaited.left:
            if self._collect(self._occupy_workers(Task(Kind.OBSERVE, key), unordered, share)):
                unordered = RequestCursor(needed)

    def _compute_guesses(self, task: Task, guesses: RequestCursor, ahead: bool) -> None:
        """Hand out all the guesses, and wait for them; or, if `ahead`, only for earlier ones."""
        engine, size, sent = self.engine, self._pieces.of_round(guesses.left), 0
        while True:
            while guesses.left and (worker := self.free_worker()) is not None:
                self._send(worker, task, guesses, size)
                sent += 1
            if not guesses.left and engine.unanswered <= sent * ahead:
                return
            self._collect()

    def stream(
        self,
        key: Key,
        in_flight: dict[Request, None],
        next_request: Callable[[int], Request | None],
    ) -> Iterator[tuple[Request, Observations]]:
        engine, buffer = self.engine, self.buffer(key)
        lost, size = list(in_flight), sum(count for _, _, count in in_flight)
        # The buffer would add a fifth to the cost of a message. So only the requests that overlap
        # what was computed ahead pass through it, and a task of their own tells the others apart.
        overlapping: dict[Request, Requests] = {}
        direct, buffered = Task(Kind.OBSERVE, key), Task(Kind.OBSERVE, key)
        while True:
            for request, rows in list(overlapping.items()) if overlapping else ():
                if buffer.objective.ready(RequestCursor(rows)) == request[2]:
                    del in_flight[request], overlapping[request]
                    size -= request[2]
                    yield request, buffer.take(rows)
            if (worker := self.free_worker()) is not None:
                if new := lost.pop() if lost else next_request(size):
                    size += 0 if new in in_flight else new[2]
                    in_flight[new], rows = None, np.array(new, np.int64, ndmin=2)
                    if buffer.objective.size and buffer.objective.states(rows).any():
                        overlapping[new] = rows
                        self._send(worker, buffered, RequestCursor(rows), new[2])
                    else:
                        engine.submit(worker, direct, rows, new[2])
                    continue
                if not in_flight:  # with no worker free, there may be more to ask for
                    return
            reply = engine.collect()
            if reply and reply.task is direct and reply.results:
                ((design, first, count),) = reply.requests.tolist()
                del in_flight[design, first, count]
                size -= count
                self._book(count, reply.seconds)
                yield (
                    (design, first, count),
                    self._accept(direct, reply.requests, reply.results, reply.worker),
                )
            elif reply and self.receive(reply):
                for request, rows in overlapping.items():
                    self._send(reply.worker, buffered, RequestCursor(rows), request[2])

    def compiled_simulator(self, key: Key) -> CompiledSimulator | None:
        return self.problem.compiled_simulator(key) if self.engine.ranks == 1 else None

    def book_direct(self, observations: int, seconds: float) -> None:
        self._book(observations, seconds)
        self.engine.book(0, seconds, observations)
        self.engine.tick()

    def finish(self) -> None:
        """Stop computing ahead, and give up what was."""
        self._look_ahead = None
        self.engine.recall()

    def free_worker(self) -> int | None:
        """Return a worker that can take a task, and that the audit has no use for."""
        while (worker := self._pieces.free_worker()) is not None:
            if not (self.auditor and self.auditor.offer(worker)):
                break
        return worker

    def _send(
        self, worker: int, task: Task, cursor: RequestCursor, size: int, guessed: bool = False
    ) -> None:
        requests = self.buffer(task.key).objective.order(cursor, size, not guessed)
        if not task.spare:
            self._raise_known_failure(task.key, requests)
        if units := size_of(requests):
            self.engine.submit(worker, task, requests, units)

    def _raise_known_failure(self, key: Key, needed: Requests) -> None:
        """Raise the error of any of these that failed as a guess. Another try might hide it."""
        for (failed_key, design, number), error in self._failed_guesses.items():
            designs, first, counts = needed.T
            is_asked_for = (designs == design) & (first <= number) & (number < first + counts)
            if failed_key == key and is_asked_for.any():
                raise error

    def hand_out(self, task: Task, cursor: RequestCursor, most: int = LARGEST_PIECE) -> None:
        """Give each free worker a piece of at most `most` of the cursor's observations."""
        while cursor.left and (worker := self.free_worker()) is not None:
            self._send(worker, task, cursor, min(most, self._pieces.size(cursor.left)))

    def _occupy_workers(
        self, task: Task, cursor: RequestCursor, most: int = LARGEST_PIECE
    ) -> float:
        """Hand out the requests, and then guesses. Return when to try again if no reply comes."""
        self.hand_out(task, cursor, most)
        if cursor.left or not self._look_ahead or self.cheap_seconds() is not None:
            return math.inf
        while (worker := self.free_worker()) is not None:
            if not (guess := self._look_ahead.next_guess()):
                return self._look_ahead.due()
            spare = Task(Kind.OBSERVE, guess[0], spare=True)
            self._send(worker, spare, guess[1], self._pieces.size(0), guessed=True)
        return math.inf

    def _collect(self, until: float = math.inf) -> bool:
        """Wait for a reply. Say whether guesses have failed, which may now need ordering again."""
        reply = self.engine.collect(until)
        return reply is not None and self.receive(reply)

    def receive(self, reply: Reply) -> bool:
        """Put a reply's results in their buffer. Say whether it has none, as a failed guess."""
        if self.auditor and reply.task.kind == Kind.AUDIT:
            self.auditor.receive(reply)
            return False
        if self._look_ahead:
            self._look_ahead.news += 1
        buffer, requests = self.buffer(reply.task.key), reply.requests
        if not reply.results:
            buffer.objective.fail(requests)
            if reply.error and reply.error.observation:
                self._failed_guesses[reply.task.key, *reply.error.observation] = reply.error
            return True
        self.simulated += len(reply.results.values)
        buffer.put(
            requests, self._accept(reply.task, requests, reply.results, reply.worker), reply.seconds
        )
        return False

    def _accept(
        self, task: Task, requests: Requests, results: Observations, by: Integers | int
    ) -> Observations:
        """Take in a worker's results. This is the one place where minimising becomes maximising."""
        if self.auditor and task.key.stream == Stream.OBSERVATIONS:
            self.auditor.notice(task.key, requests, results, by)
        if self.sign < 0:
            results.values[:: task.width] *= -1
            if results.sums is not None:
                results.sums[:, ::2] *= -1
        return results

    def _book(self, count: int, seconds: float) -> None:
        """Account for observations that reach the ledger without passing through a buffer."""
        self.simulated += count
        self._unbuffered += count
        self._unbuffered_seconds += seconds
