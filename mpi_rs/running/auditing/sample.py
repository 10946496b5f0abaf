"""Keeps a few of a run's observations, so that the audit can compute them again."""

import math
from collections import Counter, deque
from collections.abc import Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._native.cursor import RequestCursor
from ...core.arrays import Integers, Requests, expand
from ...core.observations import Observations

EARLY, LATE = 256, 64  # observations kept from the start of the run, and from its end


class AuditEntry(NamedTuple):
    """One observation that may be computed again."""

    design: int
    number: int
    common: bool
    value: float = 0.0
    #: Who computed it; -1 in an earlier job.
    worker: int = -1


class AuditSample:
    """The run's first observations, and some of its last, which are of the leading designs."""

    def __init__(self) -> None:
        self._early: list[AuditEntry] = []
        self._late: deque[AuditEntry] = deque(maxlen=LATE)

    def notice(
        self, common: bool, requests: Requests, results: Observations, by: Integers | int
    ) -> None:
        """`by` is the worker, or how many of the values, in order, each worker computed."""
        # Those that failed at first may well not fail again.
        failed, values = {one[:2] for one in results.failures}, results.values
        if room := EARLY - len(self._early):
            designs, numbers = expand(RequestCursor(requests).take(room))
            places = np.arange(len(designs))
            workers = np.full_like(places, by if isinstance(by, int) else 0)
            workers += np.searchsorted(np.cumsum(by)[:-1], places, "right")
            rows = zip(
                *(one.tolist() for one in (designs, numbers, values[:room], workers)), strict=True
            )
            self._early += [
                AuditEntry(design, number, common, *rest)
                for design, number, *rest in rows
                if (design, number) not in failed and not math.isnan(rest[0])
            ]
        elif not failed and results.dropped is None:
            design, first, count = requests[-1].tolist()
            worker = by if isinstance(by, int) else int(by.nonzero()[0][-1])
            self._late.append(
                AuditEntry(design, first + count - 1, common, float(values[-1]), worker)
            )

    def choose(self, count: int) -> list[AuditEntry]:
        """Return the entries likeliest to differ, with distinct numbers where possible."""
        early, seen = self._early, Counter(one.value for one in self._early)
        # Where values are seldom equal, twins are the mark of workers that read each other's files.
        twins = sorted(
            (one for one in early if 1 < seen[one.value] <= 64 and 4 * len(seen) > len(early)),
            key=lambda one: one.value,
        )
        pairs = ([a, b] for a, b in pairwise(twins) if a.value == b.value and a.design != b.design)
        twins = next(pairs, [])
        # A rare value is the least likely to come back by chance.
        rarest = sorted(_spread(early), key=lambda one: seen[one.value])
        late = _spread(self._late)
        mixed = []  # two early ones for each late one
        for i, one in enumerate(rarest):
            mixed += [one, *late[i // 2 : i // 2 + i % 2]]
        numbers: Counter[int] = Counter()
        order = {}
        for one in dict.fromkeys(mixed):
            order[one] = (seen[one.value] > len(early) / 2, numbers[one.number] > 0)
            numbers[one.number] += 1
        return list(dict.fromkeys([*twins, *sorted(order, key=order.__getitem__)]))[:count]

    def state(self) -> Any:
        return np.array([*self._early, *self._late], float).reshape(-1, len(AuditEntry._fields))

    def restore(self, state: Any) -> None:
        kept = [
            AuditEntry(int(a), int(b), bool(c), value, -1) for a, b, c, value, _ in state.tolist()
        ]
        self._early, self._late = kept[:EARLY], deque(kept[EARLY:], LATE)


def _spread(entries: Iterable[AuditEntry]) -> list[AuditEntry]:
    """Return the entries in an order of which any beginning covers the whole."""
    return [one for _, one in sorted(enumerate(entries), key=lambda pair: pair[0] * 0.618034 % 1)]
