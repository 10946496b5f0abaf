"""A table of designs as named columns: making one, and telling tables and rows apart."""

import hashlib
import json
import numbers
import operator
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..core.arrays import Columns
from ..errors import InputError
from ..options.values import Written, WrittenFloat
from ..results.warnings import Caveat
from .size_limits import MOST_COLUMNS, MOST_ROWS

# What programs for the design of experiments add to a table. The second kind may also be real
# factors, so they count only beside the first.
_ORDER = re.compile(
    r"\[?(std|standard|run)[ _.-]?(order|no|number)\]?|std|run|rep(licat(e|ion))?", re.I
)
_BESIDE_ORDER = re.compile(
    r"center[ _.-]?(pt|point)|(pt|point|space)[ _.-]?type|blocks?|pattern", re.I
)


class Table(dict[str, Any]):
    """The columns of a table of designs, and what else its source has to say."""

    #: For a program, the cells of each column that Python would spell in another way.
    written: Columns = {}
    warnings: tuple[Caveat, ...] = ()
    #: If these are only the first designs of a space: the maker of more.
    drawer: Any = None


def as_written(cells: Iterable[str], column: Any) -> Any:
    """Return the texts as a column, or None if they are how Python spells the values anyway."""
    texts = list(cells)
    if all(map(operator.eq, texts, map(str, column.tolist()))):
        return None
    shared = {text: Written(text) for text in set(texts)}
    return np.fromiter(map(shared.__getitem__, texts), object, len(texts))


def as_column(values: Any) -> Any:
    """Return the cells as an array. Any but numbers reach the simulator just as they were given."""
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "biuf":
        return values
    cells = list(values)
    kinds = set(map(type, cells))
    if kinds == {str}:
        return np.fromiter(cells, object, len(cells))
    if kinds <= {bool, np.bool_}:
        return np.array(cells, bool)
    if bool not in kinds and all(issubclass(kind, numbers.Integral | float) for kind in kinds):
        column = np.array(cells)
        whole = all(issubclass(kind, numbers.Integral) for kind in kinds)
        if column.dtype.kind in ("iu" if whole else "f"):
            return column
    cells = [float(cell) if isinstance(cell, WrittenFloat) else cell for cell in cells]
    cells = [cell.item() if isinstance(cell, np.number | np.str_) else cell for cell in cells]
    return np.fromiter(cells, object, len(cells))


def positional_names(count: int) -> list[str]:
    return [f"x{i + 1}" for i in range(count)]


def as_columns(designs: Any) -> Columns:
    if hasattr(designs, "columns") and hasattr(designs, "iloc"):
        pairs = _from_data_frame(designs)
    elif isinstance(designs, Mapping):
        pairs = list(designs.items())
    elif isinstance(designs, np.ndarray) and designs.dtype.names:
        pairs = [(name, designs[name]) for name in designs.dtype.names]
    elif isinstance(designs, np.ndarray) and designs.ndim in (1, 2) and designs.dtype != object:
        by_column = np.atleast_2d(designs.T)
        pairs = list(zip(positional_names(len(by_column)), by_column, strict=True))
    elif isinstance(designs, Iterable) and not isinstance(designs, str | bytes | os.PathLike):
        pairs = _from_rows(designs if isinstance(designs, Sequence) else list(designs))
    else:
        raise InputError(
            f"the designs are {designs!r}. Give a list of mappings, a dict of columns, an array, "
            "a DataFrame or a file name."
        )
    return checked([(str(name), values) for name, values in pairs])


def _from_data_frame(frame: Any) -> list[tuple[Any, Any]]:
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index()
    pairs = []
    for place, name in enumerate(frame.columns):
        column = frame.iloc[:, place]
        has_numpy_type = isinstance(column.dtype, np.dtype)
        pairs.append((name, column.to_numpy() if has_numpy_type else column.tolist()))
    return pairs


def _from_rows(rows: Sequence[Any]) -> list[tuple[Any, Any]]:
    if len(rows) > MOST_ROWS:
        raise InputError(f"there are {len(rows):,} designs. Keep to {MOST_ROWS:,} or fewer.")

    def named(row: Any) -> Mapping[Any, Any]:
        if isinstance(row, Mapping):
            return row
        if hasattr(row, "_asdict"):
            return row._asdict()
        cells = row if isinstance(row, list | tuple | np.ndarray) else [row]
        return dict(zip(positional_names(len(cells)), cells, strict=True))

    mappings = [row if type(row) is dict else named(row) for row in rows]
    if not mappings:
        return []
    for index, row in enumerate(mappings):
        if row.keys() != mappings[0].keys():
            raise InputError(
                f"design {index} has the columns {list(row)}, "
                f"but design 0 has {list(mappings[0])}. "
                "Give every design the same ones."
            )
    return [(name, [row[name] for row in mappings]) for name in mappings[0]]


def checked(pairs: list[tuple[str, Any]]) -> Columns:
    if len(pairs) > MOST_COLUMNS:
        raise InputError(f"the designs have {len(pairs):,} columns. Keep to {MOST_COLUMNS:,}.")
    columns: Columns = {}
    for name, values in pairs:
        if name in columns or not name or "\0" in name:
            raise InputError(f"the column name {name!r} is repeated or unusable. Rename it.")
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(
                f"the column {name!r} is {values!r}. Give it a list, a value a design."
            )
        columns[name] = as_column(values)
    lengths = {name: len(column) for name, column in columns.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(
            f"the columns' lengths differ: {lengths}. Give each a value for every design, or use "
            "mpi_rs.grid for all their combinations."
        )
    count = max(lengths.values(), default=0)
    if not 0 < count <= MOST_ROWS:
        raise InputError(f"there are {count:,} designs. Give from 1 to {MOST_ROWS:,}.")
    return columns


def digest(columns: Columns) -> str:
    """Return a digest of a table's content, which doesn't depend on how it was saved."""

    def describe(cell: Any) -> Any:
        if isinstance(cell, np.ndarray):
            return cell.tolist()
        if isinstance(cell, set | frozenset):
            return sorted(map(repr, cell))
        return re.sub(r" at 0x[0-9a-f]+", "", repr(cell))

    hasher = hashlib.sha256()
    for name, column in sorted(columns.items()):
        hasher.update(f"{len(name)}:{name}:{column.dtype.kind}".encode(errors="replace"))
        if column.dtype == object:
            hasher.update(json.dumps(column.tolist(), default=describe, skipkeys=True).encode())
        else:
            hasher.update(column.astype("<f8" if column.dtype.kind == "f" else "<i8").data)
    return hasher.hexdigest()


def row_count(columns: Columns) -> int:
    return len(next(iter(columns.values())))


def order_columns(columns: Columns) -> list[str]:
    """Return the columns that say when or how often a design was to be run, and not what it is."""
    found = [name for name, column in columns.items() if _counts_runs(name, column)]
    if not all(map(_counts_replicates, found)):
        found += [name for name in columns if _BESIDE_ORDER.fullmatch(name.strip())]
    return found if len(found) < len(columns) else []


def _counts_runs(name: str, column: Any) -> bool:
    if column.dtype.kind not in "iu" or not _ORDER.fullmatch(name.strip()):
        return False
    distinct = len(np.unique(column))
    is_numbered = column.min() in (0, 1) and np.ptp(column) == distinct - 1
    return is_numbered and (distinct == len(column) or _counts_replicates(name))


def _counts_replicates(name: str) -> bool:
    return name.lower().startswith("rep")


def row_hashes(columns: Columns) -> Any:
    """Return a number for each row, which is the same only for equal rows."""
    hashes = np.zeros(row_count(columns), np.uint64)
    for column in columns.values():
        if column.dtype == object:
            column = np.fromiter(map(_cell_hash, column), np.int64, len(column))
        bits = column.astype(np.float64 if column.dtype.kind == "f" else np.int64).view(np.uint64)
        # An odd multiplier and a shift spread each bit over the whole word, and lose none.
        hashes = (hashes ^ bits) * np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(29)
    return hashes


def _cell_hash(cell: Any) -> int:
    if isinstance(cell, str):
        return hash((type(cell), cell))
    if type(cell) in (int, float, bool, list, tuple):
        return hash(repr(cell))
    return id(cell)


def describe_repeats(columns: Columns) -> tuple[str, ...]:
    """Return a sentence if some rows are the same design, and else nothing."""
    ignored = order_columns(columns)
    hashes = row_hashes({name: column for name, column in columns.items() if name not in ignored})
    ordered = np.sort(hashes)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if len(repeated) == 0:
        return ()
    first = np.flatnonzero(np.isin(hashes, repeated))[0]
    second = np.flatnonzero(hashes == hashes[first])[1]
    apart = f", apart from {', '.join(ignored)}" if ignored else ""
    return (
        f"Rows repeat{apart}: design {second} is the same as design {first}, and only "
        f"{len(hashes) - len(repeated):,} of the {len(hashes):,} differ. Each row competes as a "
        "design of its own, and is replicated anyway, so list each design once.",
    )
