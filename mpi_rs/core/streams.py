"""The keys of random streams.

An observation is a pure function of its key, its design and its number. Rank, batch size and
arrival order never enter, which is what makes runs repeatable on any rank count and resumable.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from .arrays import Columns, Integers

# Recorded in every file. Raise it whenever the same key would give other numbers.
STREAM_VERSION = 1
# Stream ids from here up are hashes of a design's values, and those below are row numbers.
FIRST_HASHED_ID = 1 << 62


class Stream(IntEnum):
    OBSERVATIONS = 0
    CONFIRMATION = 1
    TIE_BREAKS = 2
    PAIRINGS = 3
    TRUE_MEANS = 4
    DELAYS = 5
    #: This and the numbers after it stand for the scenarios, in their order. A model sees each as
    #: the stream of confirmation.
    SCENARIOS = 16


class Key(NamedTuple):
    """What selects a family of random streams, which has one for each design and observation."""

    seed: int
    replication: int = 0
    stream: int = Stream.OBSERVATIONS
    common: bool = False  # common random numbers: the design is left out of the key

    def for_retry(self, retry: int) -> "Key":
        return self._replace(stream=self.stream + (retry << 8))

    @property
    def retry(self) -> int:
        """How many tries of an observation come before the one with this key."""
        return self.stream >> 8

    @property
    def scenario(self) -> int | None:
        """The number of the scenario that its stream stands for, if it does for one."""
        number = self.stream % 256 - Stream.SCENARIOS
        return None if number < 0 else number

    def for_the_model(self) -> "Key":
        """Return the key that a model draws with. All scenarios share their random numbers."""
        if self.scenario is None:
            return self
        return self._replace(stream=self.stream - self.stream % 256 + Stream.CONFIRMATION)

    def generator(self, stream: Stream, index: int = 0) -> "np.random.Generator":
        """Return a generator for random choices that aren't observations."""
        counter = np.array([0, index, stream, 0], np.uint64)
        key = np.array([self.seed, self.replication], np.uint64)
        return np.random.Generator(np.random.Philox(counter=counter, key=key))


def stream_ids(columns: Columns) -> Integers:
    """Return the id of the streams of each design that is added in mid-run.

    A design in a table has its row number for an id. An added one has a hash of its values, so that
    its observations don't depend on when it was first tried. 2 and 2.0 are the same value.
    """
    hashes = np.zeros(len(next(iter(columns.values()))), np.uint64)
    for name, column in sorted(columns.items()):
        if column.dtype == object:
            bits = np.array([_cell_bits(cell) for cell in column.tolist()], np.uint64)
        else:
            bits = (column.astype(np.float64) + 0.0).view(np.uint64)
        hashes = _mixed(_mixed(hashes ^ np.uint64(_cell_bits(name))) ^ bits)
    return (hashes >> np.uint64(2)).astype(np.int64) + FIRST_HASHED_ID


def _cell_bits(cell: Any) -> int:
    if isinstance(cell, int | float):
        return int(np.float64(cell + 0.0).view(np.uint64))
    import hashlib

    return int.from_bytes(hashlib.blake2b(repr(cell).encode(), digest_size=8).digest(), "little")


def _mixed(bits: Any) -> Any:
    """Scramble 64-bit words one to one, with the constants of Vigna's SplitMix64."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return bits
