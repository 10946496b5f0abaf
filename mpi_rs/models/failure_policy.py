"""Applies the failure policy: retries on new streams, and then what --on-failure says."""

from collections.abc import Callable

import numpy as np

from .._native.cursor import RequestCursor
from ..core.arrays import Requests
from ..core.observations import FailedTries, Observations, Outcome, dropping, join
from ..core.streams import Key
from ..options.failures import FailureOptions
from .outputs.reading import Failure, Misuse

# After a failure the rest goes in small calls, so that each further one wastes little.
SMALL_CALL = 64


class Fatal(Exception):
    """A failure that ends the job, and the key of its last try."""

    def __init__(self, failure: Failure, key: Key) -> None:
        self.failure, self.key = failure, key


class Policy:
    """The failure policy, wrapped around the calls of one model."""

    def __init__(
        self, options: FailureOptions, call: Callable[[Key, Requests], Observations]
    ) -> None:
        self._options, self._call = options, call
        # A design's first dropping observation. Nothing after it is used, so it isn't computed.
        self._dropped: dict[tuple[Key, int], int] = {}

    def observe(self, key: Key, requests: Requests, sure: bool) -> Observations:
        """Compute the requests, and apply the policy to each failure.

        `sure` says that the observations will be used, and that no other run shares the key.
        """
        parts: list[Observations] = []
        dropped = self._dropped if sure else dict(self._dropped)
        cursor, size = RequestCursor(requests), 2**62
        while cursor.left:
            some = cursor.copy().take(size)
            rows = enumerate(some.tolist() if dropped else ())
            gone = next(
                (i for i, (d, first, _) in rows if dropped.get((key, d), first) < first), None
            )
            failure = None
            try:
                parts.append(dropping(some[0, 2]) if gone == 0 else self._call(key, some[:gone]))
            except Failure as caught:
                failure = caught
            if failure:  # outside the handler, or a retry's traceback would have this one's too
                last, size = self._recover(key, failure), SMALL_CALL
                parts.append(join([failure.done, last]))
                if last.dropped is not None:
                    dropped[key, failure.design] = failure.number
            cursor.take(len(parts[-1].values))
        return join(parts)

    def _recover(self, key: Key, failure: Failure) -> Observations:
        """Return the one observation that takes the place of a failed one."""
        options, design, number = self._options, failure.design, failure.number
        messages, retry, outcome = [failure.brief], 0, Outcome.RECOVERED
        while retry < options.retries and not (failure.infeasible or isinstance(failure, Misuse)):
            retry += 1
            try:
                observed = self._call(key.for_retry(retry), np.array([[design, number, 1]]))
                break
            except Failure as again:
                failure = again
                messages.append(failure.brief)
        else:
            if failure.infeasible:
                observed, outcome = dropping(1), Outcome.INFEASIBLE
            elif isinstance(failure, Misuse) or options.stops:
                raise Fatal(failure, key.for_retry(retry))
            elif options.penalty is None:
                observed, outcome = dropping(1), Outcome.DROPPED
            else:
                observed, outcome = Observations(np.array([options.penalty])), Outcome.REPLACED
        return observed._replace(failures=[FailedTries(design, number, messages, outcome)])
