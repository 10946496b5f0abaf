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
MOST_HOSTS_NAMED = MOST_RANKS_NAMED = 8


class Liveness:
    """Workers are numbered from 0, and `hosts` has the host of each."""

    def __init__(self, hosts: Sequence[str], ping: Callable[[int], None]) -> None:
        self._hosts, self._ping = hosts, ping
        #: The seconds of silence after which a worker is lost.
        self.stuck_after = math.inf
        #: Set for a worker whenever a message comes from it.
        self.heard = [True] * len(hosts)
        self.lost: set[int] = set()
        self._ever_lost: set[int] = set()
        self._silence: dict[int, float] = {}  # of the workers that owe an answer to a ping
        self._last_round = -math.inf
        #: The workers' time in the simulator, and its steps, between which they answer pings.
        self.seconds, self.steps = 0.0, 0

    def review(self, now: float) -> set[int]:
        """Ping quiet workers if a round is due, and return those newly lost or newly back."""
        interval = min(self.stuck_after / 4, LONGEST_ROUND_SECONDS)
        if now < self._last_round + interval and not any(self.heard[w] for w in self.lost):
            return set()
        # Time in which rank 0 wasn't listening, as when the job was suspended, hardly counts.
        elapsed, self._last_round = min(now - self._last_round, 2 * interval), now
        limit = max(self.stuck_after, SLOW_MODEL_FACTOR * self.seconds / (self.steps or 1))
        self._ever_lost -= {w for w in self.lost if self._silence[w] < limit}  # a slow model
        for worker, heard in enumerate(self.heard):
            if heard:
                self.heard[worker] = False
                self._silence.pop(worker, None)
            elif worker in self._silence:
                self._silence[worker] += elapsed
            else:
                self._silence[worker] = 0.0
                self._ping(worker)

        before = self.lost
        self.lost = {worker for worker, seconds in self._silence.items() if seconds >= limit}
        self._ever_lost |= self.lost
        if gone := self.lost - before:
            taker = "The other workers take" if len(self.lost) < len(self.heard) else "Rank 0 takes"
            tell(
                f"lost {self.name(gone)}: silent for over {limit:.3g} s (--stuck-after). "
                f"{taker} over."
            )
        if back := before - self.lost:
            tell(f"{self.name(back)} {'is' if len(back) == 1 else 'are'} back.")
        return before ^ self.lost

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
        return " and ".join(named[:MOST_HOSTS_NAMED] + [f"ranks on {more} more hosts"] * (more > 0))


def name_ranks(ranks: Sequence[int]) -> str:
    more = len(ranks) - MOST_RANKS_NAMED
    listed = ", ".join(map(str, ranks[:MOST_RANKS_NAMED])) + f" and {more} more" * (more > 0)
    return f"rank{'s' * (len(ranks) > 1)} {listed}"
