"""Estimates how much common random numbers would narrow the differences between designs."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Integers
from ..core.streams import Key, Stream

RESAMPLES = 200  # of the bootstrap, which is enough for a rough interval
FEWEST_STREAMS = 10  # with fewer, the bootstrap is far too sure
DOUBT_FACTOR = 5  # by which the ratio may then be off, either way
NEGLIGIBLE_RATIO = 1e-3  # the noise cancels all but exactly, which even a few streams show
LARGEST_RATIO = 2.0  # that of designs whose noises are exact opposites


class Gain(NamedTuple):
    #: The variance of a difference between designs with common random numbers, over that without.
    variance_ratio: float
    #: The range in which that ratio probably lies.
    interval: tuple[float, float]


def crn_gain(table: Floats, key: Key) -> Gain:
    """Return the share of a difference's variance that is left, with a 90% bootstrap interval.

    `table` has a row for each design and a column for each stream. Both are resampled, since the
    share depends as much on which designs are compared as on luck.
    """
    complete = ~np.isnan(table).any(axis=0)
    table = table[:, complete]
    if not table.size:
        return Gain(1.0, (0.0, LARGEST_RATIO))
    designs, streams = table.shape
    pairs = np.arange(designs - 1)
    ratio = _variance_ratio(table, pairs)

    rng = key.generator(Stream.PAIRINGS)
    resampled = []
    for _ in range(RESAMPLES):
        some_streams = rng.integers(streams, size=streams)
        some_pairs = rng.choice(pairs, len(pairs))
        resampled.append(_variance_ratio(table[:, some_streams], some_pairs))
    low, high = np.percentile(resampled, [5, 95]).tolist()
    if streams < FEWEST_STREAMS and ratio > NEGLIGIBLE_RATIO:
        low = min(low, ratio / DOUBT_FACTOR)
        high = max(high, min(DOUBT_FACTOR * ratio, LARGEST_RATIO))
    return Gain(ratio, (min(low, ratio), max(high, ratio)))


def _variance_ratio(table: Floats, pairs: Integers) -> float:
    """Pair i is that of the rows i and i + 1."""
    variances = table.var(axis=1)
    if_independent = (variances[1:] + variances[:-1])[pairs].sum()
    if not if_independent:
        return 1.0
    as_observed = np.diff(table, axis=0).var(axis=1)[pairs].sum()
    return float(as_observed / if_independent)
