"""Names for the kinds of array that the package passes around."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Columns = dict[str, NDArray[Any]]

# Rows of (design, first observation number, count).
Requests = NDArray[np.int64]


def make_requests(designs: Integers, first: ArrayLike, counts: ArrayLike) -> Requests:
    requests = np.empty((len(designs), 3), np.int64)
    requests[:, 0], requests[:, 1], requests[:, 2] = designs, first, counts
    return requests


def positions(counts: Integers) -> Integers:
    """0 .. count - 1 for each count, end to end."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def expand(requests: Requests) -> tuple[Integers, Integers]:
    """The design and the observation number of every requested observation."""
    designs, first, counts = requests.T
    return np.repeat(designs, counts), np.repeat(first, counts) + positions(counts)
