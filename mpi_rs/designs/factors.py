"""Which of a table's columns are factors, and their levels."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from ..core.arrays import Columns, Floats, Integers
from .cells import number_in
from .columns import order_columns, row_count

IDENTIFIER = re.compile(
    r"(.*[ _.-])?(id|index|key|no|nr)\.?|#|name|label|number|row|alternative|design|unnamed.*", re.I
)
_TRUTH = re.compile(r"(true|exact)[ _.-]?(mean|value)s?|truth", re.I)


def levels_of(column: Any) -> tuple[Integers, int]:
    """Return each design's level, numbered in order, and how many there are."""
    if column.dtype == object:
        texts = [
            cell if isinstance(cell, str) else re.sub(" at 0x[0-9a-f]+", "", repr(cell))
            for cell in column.tolist()
        ]
        places = {text: place for place, text in enumerate(sorted(set(texts)))}
        return np.fromiter(map(places.__getitem__, texts), np.int64, len(texts)), len(places)
    distinct, levels = np.unique(column, return_inverse=True)
    return levels, len(distinct)


def optional_numbers(column: Any) -> Floats | None:
    """Return a column of numbers and empty cells as floats, with NaN for those; or else None."""
    if column.dtype != object:
        return None
    cells = column.tolist()
    gaps = [isinstance(cell, str | None) and not cell for cell in cells]
    if all(gaps) or not any(gaps):
        return None
    numbers = [np.nan if gap else number_in(cell) for cell, gap in zip(cells, gaps, strict=True)]
    if set(map(type, numbers)) <= {int, float}:
        return np.array(numbers, float)
    return None


def optional_levels(column: Any) -> Integers | None:
    """Return the ranks of such a column's numbers, with -1 for an empty cell; or else None."""
    if (numbers := optional_numbers(column)) is None:
        return None
    return np.where(np.isnan(numbers), -1, np.unique(numbers, return_inverse=True)[1])


def usable_factors(
    columns: Columns, withheld: Collection[str] = ()
) -> dict[str, tuple[Integers, int]]:
    """Return the levels of the columns that vary, and aren't identifiers, orders or true means."""
    k = row_count(columns)
    withheld = [*withheld, *order_columns(columns)]
    found = {}
    for name, column in columns.items():
        if name in withheld or _TRUTH.fullmatch(name.strip()):
            continue
        levels, count = levels_of(column)
        if count > 1 and not _is_label(name, column, count):
            found[name] = levels, count
    # A running number is an identifier if coarser columns already tell all the designs apart.
    coarse = [levels for levels, count in found.values() if count <= k / 2]
    running_numbers = [
        name
        for name, (_, count) in found.items()
        if count == k and columns[name].dtype.kind in "iu" and np.ptp(columns[name]) == k - 1
    ]
    if coarse and running_numbers and _distinct_rows(coarse) == k:
        for name in running_numbers:
            del found[name]
    return found


def _is_label(name: str, column: Any, levels: int) -> bool:
    """Say whether a column with so many levels only names the designs."""
    is_text = column.dtype == object and optional_numbers(column) is None
    if is_text and levels > max(len(column) / 2, 2):
        return True
    return levels == len(column) and bool(IDENTIFIER.fullmatch(name.strip()))


def _distinct_rows(columns: list[Integers]) -> int:
    rows = columns[0]
    for levels in columns[1:]:
        rows = np.unique(rows * (levels.max() + 1) + levels, return_inverse=True)[1]
    return int(rows.max()) + 1
