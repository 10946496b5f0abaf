"""Decides which workers are lost, from when each was last heard.

A worker that has been quiet for a moment is pinged. It answers while it waits and between
observations. One that leaves a ping unanswered for --stuck-after is lost until it is heard again.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from ...errors import tell
from ...results.warnings import Caveat

# A loss is noticed up to three of these late. A shorter one means more pings to idle workers.
LONGEST_ROUND_SECONDS = 2.0
# Where the model's observations usually take longer than --stuck-after, silence is no sign of a
# loss. The limit is then this many times the usual observation.
SLOW_MODEL_FACTOR = 3
MOST_HOSTS_NAMED = 8  # keeps a message short in a large job
MOST_RANKS_NAMED = 8  # likewise, for each host


class Liveness:
    """Workers are numbered from 0, and `hosts` has the host of each."""

    def __init__(self, hosts: Sequence[str], ping: Callable[[int], None]) -> None:
        self._hosts = hosts
        self._ping = ping
        #: The seconds of silence after which a worker is lost.
        self.stuck_after = math.inf
        #: Set for a worker whenever a message comes from it.
        self.heard = [True] * len(hosts)
        self.lost: set[int] = set()
        self._ever_lost: set[int] = set()
        self._silence: dict[int, float] = {}  # of the workers that owe an answer to a ping
        self._last_round = -math.inf
        #: The workers' time in the simulator.
        self.seconds = 0.0
        #: The steps that they took in that time. They answer pings between steps.
        self.steps = 0

    @property
    def usual_step_seconds(self) -> float:
        return self.seconds / (self.steps or 1)

    def review(self, now: float) -> set[int]:
        """Ping quiet workers if a round is due, and return those newly lost or newly back."""
        interval = min(self.stuck_after / 4, LONGEST_ROUND_SECONDS)
        one_is_back = any(self.heard[worker] for worker in self.lost)
        if now < self._last_round + interval and not one_is_back:
            return set()
        # Time in which rank 0 wasn't listening, as when the job was suspended, hardly counts.
        elapsed = min(now - self._last_round, 2 * interval)
        self._last_round = now
        limit = max(self.stuck_after, SLOW_MODEL_FACTOR * self.usual_step_seconds)
        # If the model has turned out to be slow, some were never lost at all.
        self._ever_lost -= {worker for worker in self.lost if self._silence[worker] < limit}
        self._count_silence(elapsed)

        before = self.lost
        self.lost = {worker for worker, seconds in self._silence.items() if seconds >= limit}
        self._ever_lost |= self.lost
        gone = self.lost - before
        back = before - self.lost
        self._announce(gone, back, limit)
        return gone | back

    def _count_silence(self, elapsed: float) -> None:
        """Ping the workers that have fallen quiet, and add to the time of those pinged before."""
        for worker, heard in enumerate(self.heard):
            if heard:
                self.heard[worker] = False
                self._silence.pop(worker, None)
            elif worker in self._silence:
                self._silence[worker] += elapsed
            else:
                self._silence[worker] = 0.0
                self._ping(worker)

    def _announce(self, gone: set[int], back: set[int], limit: float) -> None:
        if gone:
            taker = "The other workers take" if len(self.lost) < len(self.heard) else "Rank 0 takes"
            tell(
                f"lost {self.name(gone)}: silent for over {limit:.3g} s (--stuck-after). "
                f"{taker} over."
            )
        if back:
            verb = "is" if len(back) == 1 else "are"
            tell(f"{self.name(back)} {verb} back.")

    def warnings(self) -> list[Caveat]:
        if not self._ever_lost:
            return []
        message = (
            f"The job lost {self.name(self._ever_lost)}, for a time or for good. Others computed "
            "the observations, so that cost only time. If single observations can take longer "
            "than --stuck-after, raise it; if not, have the host looked at."
        )
        return [Caveat(code="worker-lost", message=message)]

    def name(self, workers: Iterable[int]) -> str:
        """Name the workers' ranks by host, as in "ranks 2, 5 on node3"."""
        by_host = defaultdict(list)
        for worker in sorted(workers):
            by_host[self._hosts[worker]].append(worker + 1)
        named = [f"{name_ranks(ranks)} on {host}" for host, ranks in by_host.items()]
        more = len(named) - MOST_HOSTS_NAMED
        if more > 0:
            named = [*named[:MOST_HOSTS_NAMED], f"ranks on {more} more hosts"]
        return " and ".join(named)


def name_ranks(ranks: Sequence[int]) -> str:
    listed = ", ".join(map(str, ranks[:MOST_RANKS_NAMED]))
    more = len(ranks) - MOST_RANKS_NAMED
    if more > 0:
        listed += f" and {more} more"
    noun = "ranks" if len(ranks) > 1 else "rank"
    return f"{noun} {listed}"
