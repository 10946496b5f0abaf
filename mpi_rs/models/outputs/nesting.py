"""Gives dotted names to outputs within outputs, for Python models and programs' JSON alike."""

from collections.abc import Collection, Mapping
from dataclasses import fields, is_dataclass
from typing import Any, NamedTuple

import numpy as np

from .conversion import PLAIN_NUMBERS

#: Beyond this many in one answer, a record is opened only on the way to a needed output. A model
#: may return a whole network of its objects.
MOST_RECORDS = 1000
#: The usual types of values that aren't records.
LEAVES = PLAIN_NUMBERS | {str, type(None), list, tuple, np.ndarray}
_TEXT = frozenset({str})


class _Record(NamedTuple):
    prefix: str
    fields: Mapping[Any, Any]
    #: The ids of the records that lead to it, to any of which it may point back.
    path: tuple[int, ...]


def fields_of(value: Any) -> Mapping[Any, Any] | None:
    """Return the fields of a mapping, a named tuple or a dataclass, and None for all else."""
    if isinstance(value, tuple):
        return value._asdict() if hasattr(value, "_asdict") else None
    if isinstance(value, Mapping):
        return value
    if hasattr(value, "__array__"):  # a number or a column, whatever it is built as
        return None
    if hasattr(value, "_asdict"):
        return value._asdict()
    if is_dataclass(type(value)):
        return {field.name: getattr(value, field.name, None) for field in fields(value)}
    return None


def flattened(
    outputs: Mapping[Any, Any], needed: Collection[str] = (), lists_of_one: bool = False
) -> dict[str, Any]:
    """Name what nested records hold as a.b. Where two names agree, the less nested one counts.

    With `lists_of_one`, a list of one value is that value, which is how R writes JSON.
    """
    is_flat = LEAVES.issuperset(map(type, outputs.values())) and not lists_of_one
    if is_flat and _TEXT.issuperset(map(type, outputs)):
        return dict(outputs)
    flat: dict[str, Any] = {}
    waiting = [_Record("", outputs, (id(outputs),))]
    for prefix, record, path in waiting:
        for key, value in record.items():
            name = prefix + (key if isinstance(key, str) else str(key))
            if lists_of_one and isinstance(value, list) and len(value) == 1:
                value = value[0]
            inner = None if type(value) in LEAVES else fields_of(value)
            if inner is None:
                flat.setdefault(name, value)
            elif _leads_to(name, needed) or (len(waiting) < MOST_RECORDS and id(value) not in path):
                waiting.append(_Record(f"{name}.", inner, (*path, id(value))))
    return flat


def _leads_to(name: str, needed: Collection[str]) -> bool:
    prefix = f"{name.lower()}."  # a program's names match in any letter case
    return any(one.lower().startswith(prefix) for one in needed)
