"""The one loop that fills workers and collects their replies.

Whatever wants something computed is a `Demand`: a batch of a selection, the queue of an
asynchronous run, guesses, an audit, or the replications of a study.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from .._native.cursor import RequestCursor
from ..core.arrays import Requests, size_of
from ..core.work import Task
from .engine import Engine, Reply

# Queueing a worker's next piece saves it a wait, but that piece may be stuck behind a straggler. It
# pays for quick observations, and when the round trip is over this share of an observation's time.
NETWORK_SHARE = 0.03
# The delays of each worker's first tasks are mostly its start-up.
TIMED_A_WORKER = 3

# On an engine that can't scatter, a piece of a static batch takes about this long. That dwarfs an
# executor's own cost for a task.
PIECE_SECONDS = 0.2
LARGEST_PIECE = 1 << 17
PIECES_AHEAD = 4  # for each worker: how far such a batch may run ahead of its slowest piece


@dataclass(slots=True)
class Piece:
    """Work for one worker. Its `requests` must be an array of its own, by which it is known."""

    task: Task
    requests: Requests
    units: int
    on_reply: Callable[[Reply], None]
    #: If so, a failure of the model comes back in the reply. If not, it ends the run.
    may_fail: bool = False
    #: The worker that must do it, if the one that is free won't do.
    worker: int | None = None


class Demand(ABC):
    """Something that wants work done."""

    #: Whether a piece may wait behind another on a worker, where that pays.
    may_queue = False

    @abstractmethod
    def next_piece(self, worker: int) -> Piece | None:
        """Return work for this free worker, or None if there is none just now."""

    def settle(self) -> bool:
        """Use what has arrived, and say whether the demand is met."""
        return False

    def due(self) -> float:
        """Return the time at which it may have more work, although no reply has come."""
        return math.inf


class Dispatcher:
    """It serves demands on an engine. A reply goes to its piece, whichever is being served."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        #: A demand that gets the first offer of every free worker: the audit.
        self.urgent: Demand | None = None
        #: For each kind of task: the seconds that a unit took in the last piece of a static batch.
        self.seconds_a_unit: dict[int, float] = {}
        self._under_way: dict[int, Piece] = {}
        self._queueing_pays = False
        self._judged_until = -1

    def serve(
        self,
        demand: Demand,
        background: Demand | None = None,
        until: float = math.inf,
        deadline: float = math.inf,
    ) -> bool:
        """Keep the workers busy until the demand is met. Return False if time runs out first.

        Workers that it can't occupy go to the `background`. An observation in this very process is
        left to run past `until`, but is abandoned at the `deadline`.
        """
        engine = self.engine
        until = min(until, deadline)
        is_timed = until < math.inf
        # Behind a background that queues, no worker would ever be idle for the demand.
        may_queue = demand.may_queue or bool(background and background.may_queue)
        while not is_timed or engine.now() < until:
            self._hand_out(demand, may_queue)
            if demand.settle():
                return True
            wake_at = until
            if background:
                self._hand_out(background, background.may_queue)
                wake_at = min(until, background.due())
            reply = engine.collect(wake_at if engine.ranks > 1 else deadline)
            if reply:
                self._deliver(reply, demand)
        return demand.settle()

    def free_worker(self) -> int | None:
        """Return an idle worker or, where queueing pays, one that has nothing queued."""
        return self.engine.free_worker(self._queueing_pays)

    def _judge_queueing(self) -> None:
        engine = self.engine
        is_timed = engine.total_finished >= TIMED_A_WORKER * engine.workers
        is_distant = engine.loads.round_trip > NETWORK_SHARE * engine.seconds_per_observation()
        self._queueing_pays = engine.messages_matter() or (is_timed and is_distant)
        # Judging costs a tenth of a message, so it is done ever more seldom.
        self._judged_until = engine.total_finished + engine.total_finished // 32

    def _hand_out(self, demand: Demand, may_queue: bool) -> None:
        engine = self.engine
        if type(demand) is StaticBatch and engine.can_scatter:
            demand.scatter()
            return
        if engine.total_finished > self._judged_until:
            self._judge_queueing()
        queueing = may_queue and self._queueing_pays
        while (worker := engine.free_worker(queueing)) is not None:
            piece = self.urgent.next_piece(worker) if self.urgent else None
            piece = piece or demand.next_piece(worker)
            if piece is None:
                return
            if piece.worker is not None:
                worker = piece.worker
            self._under_way[id(piece.requests)] = piece
            engine.submit(worker, piece.task, piece.requests, piece.units)

    def _deliver(self, reply: Reply, demand: Demand) -> None:
        """Pass a reply on. This is the one place where a model's failure ends a run."""
        piece = self._under_way.pop(id(reply.requests), None)
        if piece is None and not reply.is_slice:  # it was recalled, but the engine couldn't stop it
            return
        if reply.error and not (piece and piece.may_fail):
            raise reply.error
        if piece:
            piece.on_reply(reply)
        else:
            assert isinstance(demand, StaticBatch)
            demand.take(reply)


class StaticBatch(Demand):
    """The requests at a cursor, whose replies are used in order.

    They go by scatter and gather if the engine can do that. Once `go_on` is false, the rest is left
    in the cursor.
    """

    def __init__(
        self,
        dispatcher: Dispatcher,
        task: Task,
        cursor: RequestCursor,
        use: Callable[[Reply], None],
        go_on: Callable[[], bool] = lambda: True,
    ) -> None:
        self._engine = dispatcher.engine
        self._seconds_a_unit = dispatcher.seconds_a_unit
        self._task = task
        self._cursor = cursor
        self._use = use
        self._go_on = go_on
        self._unused = cursor.left
        #: Without scatter: the pieces under way in their order, and the replies that came early.
        self._sent: deque[Requests] = deque()
        self._early: dict[int, Reply] = {}

    def settle(self) -> bool:
        is_under_way = self._unused > self._cursor.left
        return not is_under_way and not self._has_more()

    def scatter(self) -> None:
        while self._has_more() and self._engine.scatter(self._task, self._cursor):
            pass

    def take(self, reply: Reply) -> None:
        """Use the reply whose turn it is."""
        self._unused -= len(reply.requests) if self._task.whole else size_of(reply.requests)
        self._use(reply)

    def next_piece(self, worker: int) -> Piece | None:
        if len(self._sent) >= PIECES_AHEAD * self._engine.workers or not self._has_more():
            return None
        units = self._piece_size()
        requests = self._cursor.take(units)
        self._sent.append(requests)

        def put_in_order(reply: Reply) -> None:
            self._seconds_a_unit[self._task.kind] = reply.seconds / units + 1e-9
            self._early[id(requests)] = reply
            while self._sent and id(self._sent[0]) in self._early:
                self.take(self._early.pop(id(self._sent.popleft())))

        return Piece(self._task, requests, units, put_in_order)

    def _has_more(self) -> bool:
        return self._cursor.left > 0 and self._go_on()

    def _piece_size(self) -> int:
        if self._task.kind not in self._seconds_a_unit:
            return 1
        left = self._cursor.left
        in_time = PIECE_SECONDS / self._seconds_a_unit[self._task.kind]
        # Pieces shrink toward the end, so that the workers finish together; but not to crumbs.
        even_share = max(left / self._engine.workers, in_time / 20)
        return max(1, int(min(in_time, even_share, LARGEST_PIECE, left)))


class PieceList(Demand):
    """Some pieces, which are all to be done. Each is made only once a worker is free for it."""

    def __init__(self, pieces: Iterable[Piece]) -> None:
        self._pieces = iter(pieces)
        self._is_exhausted = False
        self._unanswered = 0

    def next_piece(self, worker: int) -> Piece | None:
        piece = next(self._pieces, None)
        if piece is None:
            self._is_exhausted = True
            return None
        on_reply = piece.on_reply

        def count(reply: Reply) -> None:
            self._unanswered -= 1
            on_reply(reply)

        piece.on_reply = count
        self._unanswered += 1
        return piece

    def settle(self) -> bool:
        return self._is_exhausted and not self._unanswered


#: Serves a demand until it is met: `Dispatcher.serve`, or the like in a run that is still sampling.
Serve = Callable[[Demand], object]


class TimeIsUp(Exception):
    """A `Serve` has waited as long as the time budget allows."""


def try_all(serve: Serve, work: list[tuple[Task, Requests]]) -> list[Reply]:
    """Return a reply for each task and its requests, in order. Any of them may have failed."""
    replies: dict[int, Reply] = {}

    def keep(reply: Reply) -> None:
        replies[id(reply.requests)] = reply

    pieces = [Piece(task, rows, size_of(rows), keep, may_fail=True) for task, rows in work]
    if pieces:
        serve(PieceList(pieces))
    return [replies[id(piece.requests)] for piece in pieces]
