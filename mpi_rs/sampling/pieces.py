"""Judges from measured times how work is best cut up and handed out. No result depends on it."""

import math

from ..engines.engine import Engine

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
