"""Which of a table's columns are factors, and their levels."""

import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from ..core.arrays import Columns, Floats, Integers
from .cells import number_in

IDENTIFIER = re.compile(
    r"(.*[ _.-])?(id|index|key|no|nr)\.?|#|name|label|number|row|alternative|design|unnamed.*", re.I
)
_TRUTH = re.compile(r"(true|exact)[ _.-]?(mean|value)s?|truth", re.I)

# What programs for the design of experiments add to a table. The second kind may also be real
# factors, so they count only beside the first.
_ORDER = re.compile(
    r"\[?(std|standard|run)[ _.-]?(order|no|number)\]?|std|run|rep(licat(e|ion))?", re.I
)
_BESIDE_ORDER = re.compile(
    r"center[ _.-]?(pt|point)|(pt|point|space)[ _.-]?type|blocks?|pattern", re.I
)


def order_columns(columns: Columns) -> list[str]:
    """Return the columns that say when or how often a design was to be run, and not what it is."""
    k = len(next(iter(columns.values())))

    def counts_runs(name: str, column: Any) -> bool:
        if column.dtype.kind not in "iu" or not _ORDER.fullmatch(name.strip()):
            return False
        distinct = len(np.unique(column))
        numbered = column.min() in (0, 1) and np.ptp(column) == distinct - 1
        return numbered and (distinct == k or name.lower().startswith("rep"))

    found = [name for name, column in columns.items() if counts_runs(name, column)]
    if any(not name.lower().startswith("rep") for name in found):
        found += [name for name in columns if _BESIDE_ORDER.fullmatch(name.strip())]
    return found if len(found) < len(columns) else []


def row_hashes(columns: Columns) -> Any:
    """Return a number for each row, which is the same only for equal rows."""
    hashes = np.zeros(len(next(iter(columns.values()))), np.uint64)
    for column in columns.values():
        if column.dtype == object:
            column = np.fromiter(map(_cell_hash, column), np.int64, len(column))
        bits = column.astype(np.float64 if column.dtype.kind == "f" else np.int64).view(np.uint64)
        hashes = (hashes ^ bits) * np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(29)
    return hashes


def _cell_hash(cell: Any) -> int:
    if isinstance(cell, str):
        return hash((type(cell), cell))
    return hash(repr(cell)) if type(cell) in (int, float, bool, list, tuple) else id(cell)


def describe_repeats(columns: Columns) -> tuple[str, ...]:
    """Return a sentence if some rows are the same design, and else nothing."""
    ignored = order_columns(columns)
    hashes = row_hashes({name: one for name, one in columns.items() if name not in ignored})
    ordered = np.sort(hashes)
    if not len(repeated := ordered[1:][ordered[1:] == ordered[:-1]]):
        return ()
    first = np.flatnonzero(np.isin(hashes, repeated))[0]
    second = np.flatnonzero(hashes == hashes[first])[1]
    apart = f", apart from {', '.join(ignored)}" * bool(ignored)
    return (
        f"Rows repeat{apart}: design {second} is the same as design {first}, and only "
        f"{len(hashes) - len(repeated):,} of the {len(hashes):,} differ. Each row competes as a "
        "design of its own, and is replicated anyway, so list each design once.",
    )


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
    if column.dtype != object or not any(gaps := [cell in (None, "") for cell in _plain(column)]):
        return None
    cells = [np.nan if gap else number_in(x) for x, gap in zip(column.tolist(), gaps, strict=True)]
    return np.array(cells, float) if {*map(type, cells)} <= {int, float} and not all(gaps) else None


def _plain(column: Any) -> Iterator[Any]:
    return (cell if isinstance(cell, str | None) else 0 for cell in column.tolist())


def optional_levels(column: Any) -> Integers | None:
    """Return the ranks of such a column's numbers, with -1 for an empty cell; or else None."""
    if (numbers := optional_numbers(column)) is None:
        return None
    return np.where(np.isnan(numbers), -1, np.unique(numbers, return_inverse=True)[1])


def usable_factors(
    columns: Columns, withheld: Collection[str] = ()
) -> dict[str, tuple[Integers, int]]:
    """Return the levels of the columns that vary, and aren't identifiers, orders or true means."""
    k, found = len(next(iter(columns.values()))), {}
    withheld = [*withheld, *order_columns(columns)]
    for name, column in columns.items():
        levels, count = levels_of(column)
        is_text = column.dtype == object and optional_numbers(column) is None
        labels = (is_text and count > max(k / 2, 2)) or (
            count == k and IDENTIFIER.fullmatch(name.strip())
        )
        if count > 1 and not (labels or name in withheld or _TRUTH.fullmatch(name.strip())):
            found[name] = levels, count
    # A running number is an identifier if coarser columns already tell all the designs apart.
    coarse = [levels for levels, count in found.values() if count <= k / 2]
    for name in [name for name, (_, count) in found.items() if count == k and coarse]:
        unbroken = columns[name].dtype.kind in "iu" and np.ptp(columns[name]) == k - 1
        if unbroken and _distinct_rows(coarse) == k:
            del found[name]
    return found


def _distinct_rows(columns: list[Integers]) -> int:
    rows = columns[0]
    for levels in columns[1:]:
        rows = np.unique(rows * (levels.max() + 1) + levels, return_inverse=True)[1]
    return int(rows.max()) + 1
