"""The kinds of array that the package passes around."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
Columns = dict[str, NDArray[Any]]

# Rows of (design, first observation number, count).
Requests = NDArray[np.int64]


def make_requests(designs: Integers, first: ArrayLike, counts: ArrayLike) -> Requests:
    requests = np.empty((len(designs), 3), np.int64)
    requests[:, 0], requests[:, 1], requests[:, 2] = designs, first, counts
    return requests


def size_of(requests: Requests) -> int:
    """Return the requests' number of observations.

    NumPy's sum is slow for the usual one request.
    """
    return requests.item(2) if len(requests) == 1 else int(requests[:, 2].sum())


def positions(counts: Integers) -> Integers:
    """Return 0 to count - 1 for each count, end to end."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def expand(requests: Requests) -> tuple[Integers, Integers]:
    """Return the design and the observation number of every requested observation."""
    designs, first, counts = requests.T
    return np.repeat(designs, counts), np.repeat(first, counts) + positions(counts)


def rows_of(columns: Columns) -> Iterator[dict[str, Any]]:
    """Yield each row as a dict of Python values."""
    cells = zip(*(column.tolist() for column in columns.values()), strict=True)
    return (dict(zip(columns, row, strict=True)) for row in cells)


def take_rows(columns: Columns, indexes: Any) -> Columns:
    return {name: column[indexes] for name, column in columns.items()}


def design_at(columns: Columns, index: int) -> dict[str, Any]:
    return next(rows_of(take_rows(columns, [index])))


def appended(columns: Columns, rows: Columns) -> Columns:
    """Return the table with more rows. A cell keeps its type, even in a column of another."""
    kinds = {
        name: None if one.dtype.kind == rows[name].dtype.kind else object
        for name, one in columns.items()
    }
    return {
        name: np.concatenate([one, rows[name]], dtype=kinds[name]) for name, one in columns.items()
    }


def first_occurrences(indexes: Integers) -> Integers:
    """Return the indexes in their order, without repeats."""
    return indexes[np.sort(np.unique(indexes, return_index=True)[1])]


def quantile(values: Floats, share: float) -> float:
    """Return what NumPy's would, without the masked arrays that it takes long to import."""
    below, beyond = divmod(share * (len(values) - 1), 1)
    rest = np.partition(values, int(below))[int(below) :]
    return float(np.interp(beyond, (0, 1), (rest[0], rest[1:].min() if beyond else rest[0])))


def evenly_spread(count: int) -> Floats:
    """Return numbers from 0 to 1, of which any beginning covers that range evenly.

    They go round a circle in steps of the golden ratio.
    """
    return np.arange(count) * 0.618034 % 1
