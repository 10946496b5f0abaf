"""The types of a column's cells, which HDF5 holds only as text.

Each cell has a code. It either says how to read the cell's text, or is the cell's place in a list
of values in JSON. Nothing is pickled, so an object of a class that isn't listed here stays text.
"""

import datetime
import json
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from itertools import repeat
from pathlib import PosixPath
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Integers

TEXT = -1
INTEGER = -2
REAL = -3
NONE = -4
_LISTED = 0  # until the place in the list is known
_CODES = {str: TEXT, int: INTEGER, float: REAL, type(None): NONE}

_COLLECTIONS = {kind.__name__: kind for kind in (tuple, set, frozenset)}
#: The classes whose objects can be made again from their text.
_PARSERS: dict[type, Callable[[str], Any]] = {
    complex: complex,
    Decimal: Decimal,
    Fraction: Fraction,
    PosixPath: PosixPath,
    datetime.date: datetime.date.fromisoformat,
    datetime.time: datetime.time.fromisoformat,
    datetime.datetime: datetime.datetime.fromisoformat,
    np.datetime64: np.datetime64,
}
_PARSERS_BY_NAME = {kind.__name__: parse for kind, parse in _PARSERS.items()}


class CellTypes(NamedTuple):
    codes: Integers
    #: A list in JSON.
    values: str


class _UnknownClass(Exception):
    """A value is, or holds, an object that can't be made again."""


def types_of(column: Any, texts: Any) -> CellTypes:
    """Return what is needed to make a column of objects again from its stored texts."""
    classes = map(type, column.tolist())
    codes = np.fromiter(map(_CODES.get, classes, repeat(_LISTED)), np.int64, len(column))
    strings = np.flatnonzero(codes == TEXT)
    codes[strings[column[strings] != texts[strings]]] = _LISTED  # which HDF5 couldn't hold

    # The rows of a grid share their objects, so each is listed only once.
    rows = np.flatnonzero(codes == _LISTED)
    identities = np.fromiter(map(id, column[rows].tolist()), np.uint64, len(rows))
    _, firsts, places = np.unique(identities, return_index=True, return_inverse=True)
    codes[rows] = places
    values = []
    for row in rows[firsts].tolist():
        try:
            values.append(_encode(column[row]))
        except (_UnknownClass, RecursionError):
            values.append(texts[row])
    return CellTypes(codes, json.dumps(values))


def with_types(texts: Any, types: CellTypes) -> Any:
    """Return the column that some stored texts stand for."""
    column = np.where(types.codes == NONE, np.array(None), texts)
    for code, parse in ((INTEGER, int), (REAL, float)):
        rows = types.codes == code
        column[rows] = np.fromiter(map(parse, texts[rows]), object)
    values = np.fromiter(json.loads(types.values, object_hook=_decode), object)
    rows = types.codes >= 0
    column[rows] = values[types.codes[rows]]
    return column


def _encode(value: Any) -> Any:
    """Return a value as JSON can hold it. One of a class that JSON lacks is {class: content}.

    Subclasses don't count, since they would come back as something else.
    """
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if kind is list:
        return [_encode(item) for item in value]
    if kind in (tuple, set, frozenset):
        return {kind.__name__: [_encode(item) for item in value]}
    if kind is dict:
        return {"dict": [[_encode(key), _encode(item)] for key, item in value.items()]}
    if kind is bytes:
        return {"bytes": value.hex()}
    if kind is datetime.timedelta:
        return {"timedelta": [value.days, value.seconds, value.microseconds]}
    if kind in _PARSERS:
        return {kind.__name__: str(value)}
    if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biufU":
        return {"numpy": [value.dtype.str, _encode(value.tolist())]}
    raise _UnknownClass


def _decode(stored: dict[str, Any]) -> Any:
    ((kind, content),) = stored.items()
    if kind in _COLLECTIONS:
        return _COLLECTIONS[kind](content)
    if kind == "dict":
        return dict(content)
    if kind == "bytes":
        return bytes.fromhex(content)
    if kind == "timedelta":
        return datetime.timedelta(*content)
    if kind == "numpy":
        dtype, numbers = content
        return np.array(numbers, dtype)[()]
    return _PARSERS_BY_NAME[kind](content)
