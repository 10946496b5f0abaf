"""Gives a Python model its own copy of each cell of a design that it could change."""

import copy
import random
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..seeding.randomness import NUMPY_GLOBAL, PYTHON_GLOBAL
from ..user_code.inspection import ATOMS, walk

# Larger cells are shared, and the audit is left to notice a change.
MOST_BYTES = 8 << 20
MOST_PARTS = 20_000
BYTES_AN_ITEM = 50  # roughly, in a container
MOST_PLANS = 10_000
_CONTAINERS = (list, dict, set, tuple, bytearray, np.ndarray)


class FreshCells:
    """A function that copies a cell, so that a model can't change the table."""

    def __init__(self, function: Any, rng: np.random.Generator) -> None:
        self._rng = rng
        # A model may tell these by their identity, as in `design["rule"] is FIFO`.
        self._named = {
            id(one): one for _, one in walk(function) if not issubclass(type(one), _CONTAINERS)
        }
        # By a cell's id: the cell, which keeps that id taken, and its stand-ins.
        self._plans: dict[int, tuple[Any, dict[int, Any] | None]] = {}

    def __call__(self, cell: Any) -> Any:
        if type(cell) in ATOMS:
            return cell
        if id(cell) not in self._plans:
            if len(self._plans) > MOST_PLANS:
                self._plans.clear()
            self._plans[id(cell)] = cell, self._stand_ins(cell)
        _, stand_ins = self._plans[id(cell)]
        if stand_ins is None:
            return cell
        try:
            return copy.deepcopy(cell, dict(stand_ins))
        except Exception:  # an open file, a lock or a library's handle
            self._plans[id(cell)] = cell, None
            return cell

    def copy_of(self, design: dict[str, Any]) -> dict[str, Any]:
        return {name: self(cell) for name, cell in design.items()}

    def _stand_ins(self, cell: Any) -> dict[int, Any] | None:
        """Return what replaces the parts that aren't copied, or None if the cell is too large."""
        stand_ins = {}
        size = 0
        for count, (_, part) in enumerate(walk(cell)):
            kind = type(part)
            if kind is np.ndarray:
                size += part.nbytes
            elif kind in _CONTAINERS:
                size += BYTES_AN_ITEM * len(part)
            if size > MOST_BYTES or count > MOST_PARTS:
                return None
            if id(part) in self._named or kind is object:
                stand_ins[id(part)] = part
            elif issubclass(kind, np.random.Generator):
                stand_ins[id(part)] = self._rng
            elif issubclass(kind, np.random.RandomState):
                stand_ins[id(part)] = NUMPY_GLOBAL
            elif kind is random.Random or part is PYTHON_GLOBAL:
                stand_ins[id(part)] = PYTHON_GLOBAL
        return stand_ins


class WatchedDesign(dict[str, Any]):
    """A design that notes which of its columns are read, for `check`."""

    def __init__(self, design: dict[str, Any], read: set[str]) -> None:
        super().__init__(design)
        self._read = read

    def __getitem__(self, name: str) -> Any:
        self._read.add(name)
        return super().__getitem__(name)

    def get(self, name: str, default: Any = None) -> Any:
        self._read.add(name)
        return super().get(name, default)

    def __iter__(self) -> Iterator[str]:
        # Having this method makes `**design` and `dict(design)` go through `__getitem__`.
        return super().__iter__()

    def __getattribute__(self, name: str) -> Any:
        if name in ("items", "values", "copy", "pop", "popitem", "setdefault"):
            self._read.update(self)
        return super().__getattribute__(name)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return dict, (dict(self),)

    def __repr__(self) -> str:
        return repr(dict(self))
