"""The sampler that a user's procedure gets: it checks every call, and keeps a record of them."""

import sys
from collections.abc import Iterable, Mapping, Set
from functools import cached_property
from types import FrameType
from typing import Any

import numpy as np

from ..._native.estimates import Estimates
from ...core.arrays import Columns, Floats, Integers
from ...models.user_code.loading import outermost_users_frame, users_line
from ...process.interrupts import Abandoned, guard
from ..context import Context
from ..raw_sampler import RawSampler
from .call_record import CallRecord, Calls

MOST_EMPTY_CALLS = 10_000  # in a row
_REPEATABLE = (
    "Let it depend only on the sampler, draw from sampler.rng, and undo any edit that changes its "
    "decisions; or start afresh with --overwrite."
)


class BrokenRule(Exception):
    """A broken rule, as the end of a sentence about the procedure."""

    line = ""


class CheckedSampler:
    """A `Sampler` whose arrays are read-only, and change in place."""

    def __init__(self, context: Context, raw: RawSampler) -> None:
        self.k = len(context.view)
        self.rng = context.rng
        self._table = context.table
        self._raw = raw
        self._record = CallRecord(context.state(Calls)) if raw.saved else None
        # Its own statistics, since a resumed procedure must see them grow again.
        self._estimates = Estimates(self.k)
        self._variance = np.full(self.k, np.nan)
        self._remaining = raw.remaining + int(context.view.count.sum())
        self._ended: BaseException | None = None
        self._empty_calls = 0
        self._any_dropped = False
        self.frame: FrameType | None = None
        self.count = _read_only(self._estimates.count)
        self.mean = _read_only(self._estimates.mean)
        self.variance = _read_only(self._variance)

    @property
    def remaining(self) -> int:
        return self._remaining

    @cached_property
    def designs(self) -> Columns:
        return {name: _read_only(column) for name, column in self._table().items()}

    def sample(self, indexes: Any, counts: Any = 1) -> Floats:
        guard.deciding = False
        if self._ended is None:
            try:
                self.frame = self.frame or outermost_users_frame(sys._getframe(1))
                means = self._sample(indexes, counts)
                guard.deciding = True
                guard.check()
                return means
            except Exception as error:
                if isinstance(error, BrokenRule):
                    error.line = users_line(sys._getframe(1))
                self._ended = error
        # The reason is raised later, where the procedure's own `except` can't swallow it.
        raise Abandoned

    def _sample(self, indexes: Any, counts: Any) -> Floats:
        asked = as_indexes(indexes, self.k, "asked for")
        each, size = self._affordable(counts, len(asked))
        self._empty_calls += 1
        if self._empty_calls == MOST_EMPTY_CALLS:
            raise BrokenRule(
                f"asked for nothing, or only for dropped designs, {MOST_EMPTY_CALLS:,} times in a "
                "row. "
                "Let it return."
            )
        if not size:
            return np.full(len(asked), np.nan)
        if self._any_dropped:  # sampling those is free, and does nothing
            each = each * (self.mean[asked] != -np.inf)
        if len(asked) < 64 and len(set(asked.tolist())) == len(asked) and each.all():
            return self._observe(asked, each).mean
        designs, rows = np.unique(asked, return_inverse=True)
        totals = np.bincount(rows, each).astype(np.int64)
        means = np.full(len(designs), np.nan)
        means[self.mean[designs] == -np.inf] = -np.inf
        if totals.any():
            means[totals > 0] = self._observe(designs[totals > 0], totals[totals > 0]).mean
        return means[rows]

    def _affordable(self, counts: Any, designs: int) -> tuple[Integers, int]:
        """Return a count for each design, and their sum."""
        if type(counts) is int and counts >= 0:
            each = counts
            size = counts * designs
        else:
            each = _as_array(counts)
            whole = each.dtype.kind in "iuf" and np.isfinite(each).all() and not (each % 1).any()
            if not whole or (each < 0).any() or each.shape not in ((), (1,), (designs,)):
                raise BrokenRule(
                    f"gave the counts {counts!r:.80} for {designs:,} designs. Give one whole "
                    "number, 0 or more, or one for each design."
                )
            size = int(np.broadcast_to(each, designs).sum(dtype=float))
        if size > self._remaining:
            raise BrokenRule(
                f"asked for {size:,} observations, with {self._remaining:,} left in the budget. "
                "Keep within sampler.remaining."
            )
        return np.full(designs, each if designs else 0, np.int64), size

    def _observe(self, designs: Integers, counts: Integers) -> Estimates:
        record = self._record
        if record and not record.agrees(designs, counts):
            raise BrokenRule(
                f"decided differently when it was resumed: its call {record.position:,} of "
                f"`sample` is not the one in the file. {_REPEATABLE}"
            )
        fresh = record and record.recall(counts)
        if not fresh:
            fresh = self._raw.sample(designs, counts)
            if record:
                record.keep(fresh, counts)
        self._estimates.merge(designs, fresh)
        self._estimates.copy_variances(designs, self._variance)
        self._remaining -= int(fresh.count.sum())
        self._any_dropped |= fresh.mean.min() == -np.inf
        self._empty_calls = 0
        return fresh

    def raise_if_ended(self) -> None:
        if self._ended:
            raise self._ended from self._ended.__cause__

    def finish(self) -> None:
        if self._record and not self._record.exhausted:
            raise BrokenRule(
                f"decided differently when it was resumed: it returned after "
                f"{self._record.position:,} calls of `sample`, and the file has more. {_REPEATABLE}"
            )


def as_indexes(given: Any, k: int, verb: str, ordered: bool = False) -> Integers:
    """Read one index or several. Unless they are to be `ordered`, a set or a mask will do too."""
    indexes = np.atleast_1d(_as_array(None if ordered and isinstance(given, Set) else given))
    if indexes.dtype == bool and indexes.shape == (k,) and not ordered:
        return np.flatnonzero(indexes)
    if indexes.ndim > 1 or (len(indexes) and indexes.dtype.kind not in "iu"):
        what = verb if ordered else f"{verb} the designs {given!r:.80}"
        raise BrokenRule(f"{what}. Give a design's index, or a list of them, as integers.")
    indexes = indexes.astype(np.int64)
    if len(indexes) and indexes.view(np.uint64).max() >= k:  # negative ones become huge
        bad = indexes[(indexes < 0) | (indexes >= k)][0]
        what = f"{verb}, and" if ordered else f"{verb} design {bad}, but"
        raise BrokenRule(f"{what} indexes run from 0 to {k - 1:,}.")
    return indexes


def _as_array(given: Any) -> Any:
    if isinstance(given, range):
        return np.arange(given.start, given.stop, given.step)
    if isinstance(given, Set):
        given = sorted(given, key=repr)
    elif isinstance(given, Iterable) and not (
        isinstance(given, str | bytes | Mapping) or hasattr(given, "__array__")
    ):
        given = list(given)
    try:
        return np.asarray(given)
    except ValueError:  # ragged
        return np.asarray(None)


def _read_only(array: Any) -> Any:
    view = array.view()
    view.flags.writeable = False
    return view
