"""Python objects as named columns."""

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
    if hasattr(designs, "columns") and hasattr(designs, "iloc"):  # a pandas DataFrame
        pairs = [(name, designs.iloc[:, i]) for i, name in enumerate(designs.columns)]
        if any(name is not None for name in designs.index.names):
            return as_columns(designs.reset_index())
        pairs = [
            (n, c.to_numpy() if isinstance(c.dtype, np.dtype) else c.tolist()) for n, c in pairs
        ]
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
    for index, row in enumerate(mappings):
        if row.keys() != mappings[0].keys():
            raise InputError(
                f"design {index} has the columns {list(row)}, "
                f"but design 0 has {list(mappings[0])}. "
                "Give every design the same ones."
            )
    return [(name, [row[name] for row in mappings]) for name in (mappings[0] if mappings else ())]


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
    if not 0 < (count := max(lengths.values(), default=0)) <= MOST_ROWS:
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
