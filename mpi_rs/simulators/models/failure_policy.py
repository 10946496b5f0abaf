"""What follows a failed observation: retries on new streams, and then --on-failure."""

from collections.abc import Callable

import numpy as np

from ..._native.filling import Filler
from ...core.arrays import Requests
from ...core.observations import DROPPED, FailedTries
from ...core.streams import Key
from ...options.groups import FailureOptions
from .outputs import Failure, Misuse, Observed, join

# After a failure the rest goes in small calls, so that each further one wastes little.
SMALL_CALL = 64


class Fatal(Exception):
    """A failure that ends the job, and the key of its last try."""

    def __init__(self, failure: Failure, key: Key) -> None:
        self.failure, self.key = failure, key


class Policy:
    def __init__(self, options: FailureOptions, call: Callable[[Key, Requests], Observed]) -> None:
        self._options, self._call = options, call
        # A design's first dropping observation. Nothing after it is used, so it isn't computed.
        self._dropped: dict[tuple[Key, int], int] = {}

    def observe(
        self, key: Key, requests: Requests, sure: bool
    ) -> tuple[Observed, list[FailedTries]]:
        """`sure` says that the observations will be used, and that no other run shares the key."""
        parts: list[Observed] = []
        failures: list[FailedTries] = []
        dropped = self._dropped if sure else dict(self._dropped)
        filler, size = Filler(requests), 2**62
        while filler.left:
            some = filler.copy().take(size)
            gone = (
                next(
                    (
                        row
                        for row, (design, first, _) in enumerate(some.tolist())
                        if dropped.get((key, design), first) < first
                    ),
                    None,
                )
                if dropped
                else None
            )
            if gone == 0:
                parts.append(Observed(np.full(some[0, 2], DROPPED), {}))
            else:
                try:
                    parts.append(self._call(key, some[:gone]))
                except Failure as failure:
                    last, tries = self._recover(key, failure)
                    parts.append(join([failure.done, last]))
                    failures.append(tries)
                    if last.values[0] == DROPPED:
                        dropped[key, failure.design] = failure.number
                    size = SMALL_CALL
            filler.take(len(parts[-1].values))
        return parts[0] if len(parts) == 1 else join(parts), failures

    def _recover(self, key: Key, failure: Failure) -> tuple[Observed, FailedTries]:
        options, design, number = self._options, failure.design, failure.number
        messages, retry = [failure.brief], 0
        while retry < options.retries and not (failure.infeasible or isinstance(failure, Misuse)):
            retry += 1
            try:
                observed = self._call(key.for_retry(retry), np.array([[design, number, 1]]))
                return observed, FailedTries(design, number, messages, "recovered")
            except Failure as again:
                failure = again
                messages.append(failure.brief)
        if isinstance(failure, Misuse) or (options.on_failure == "stop" and not failure.infeasible):
            raise Fatal(failure, key.for_retry(retry))
        if failure.infeasible or isinstance(options.on_failure, str):
            value, outcome = DROPPED, "infeasible" if failure.infeasible else "dropped"
        else:
            value, outcome = options.on_failure, "replaced"
        return Observed(np.array([value]), {}), FailedTries(design, number, messages, outcome)
