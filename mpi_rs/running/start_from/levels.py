"""Finds the level of a factor that a cell stands for, however another program has written it."""

import math
import unicodedata
from bisect import bisect_left
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np

from ...designs.cells import is_dressed_number, number_in
from ...designs.expressions.arithmetic import TOLERANCE, as_typed
from ...designs.spaces.axes import Axis
from ...errors import InputError
from .source import SWITCHES, Source, unescaped

#: Stands for the level of a cell that has none.
NO_LEVEL: Any = object()
_LARGEST_SINGLE = float(np.finfo(np.float32).max)


def is_same_number(number: float, level: float, scale: float) -> bool:
    """Say whether two numbers differ only by rounding. `scale` is the factor's largest size.

    As in constraints, numbers that a person could have typed are exact.
    """
    if number == level:
        return True
    if not (math.isfinite(number) and math.isfinite(level)):
        return False
    if as_typed(number) is not None and as_typed(level) is not None:
        return False
    if number == 0 or level == 0:  # which a sum such as 0.3 - 3 * 0.1 misses
        return abs(number - level) <= TOLERANCE * scale
    # A tool may have held it in single precision, and pandas may then have misread the last bit.
    single = float(np.float32(level)) if abs(level) < _LARGEST_SINGLE else level
    return min(abs(number - level), abs(number - single)) <= TOLERANCE * abs(level)


def _identity(cell: Any) -> tuple[Any, str]:
    return type(cell), str(cell)


def _folded(cell: Any) -> str:
    """Ignore letter case, the kind of spaces, and how accents are encoded."""
    return " ".join(unicodedata.normalize("NFKC", str(cell)).casefold().split())


def _unambiguous(levels: Iterable[Any], key: Callable[[Any], Any]) -> dict[Any, Any]:
    """Return the levels by a key. A key that several of them share gives no level."""
    found: dict[Hashable, Any] = {}
    for level in levels:
        own = key(level)
        found[own] = NO_LEVEL if own in found else level
    return found


class ListedLevels:
    """The levels of a table's column, or of a space's list."""

    def __init__(self, column: Any, source: Source) -> None:
        self._source = source
        self._exact: dict[Hashable, Any] = {}
        if column.dtype == object:
            self._exact = {_identity(cell): cell for cell in column.tolist()}
            levels = list(self._exact.values())
            # A word in a column of a file has made text of that column's numbers.
            numeric = [level for level in levels if _is_number(number_in(level))]
            self._by_number = _unambiguous(numeric, number_in)
        else:
            levels = np.unique(column).tolist()
            self._by_number = {level: level for level in levels if level == level}
            levels = [level for level in levels if level != level]
        self._by_text = _unambiguous(levels, lambda level: str(level).strip())
        self._by_folded_text = _unambiguous(levels, _folded)
        self._numbers = sorted(self._by_number)
        self._scale = max((abs(one) for one in self._numbers if math.isfinite(one)), default=0)
        gaps = [level for level in levels if level is None or str(level) in ("", "nan")]
        self._gap = gaps[0] if gaps else NO_LEVEL
        self.has_text = any(isinstance(level, str) for level in levels)

    def level_of(self, cell: Any) -> Any:
        """Return the level that fits best: the same value, text or number, or else nearly so."""
        if _identity(cell) in self._exact:
            return self._exact[_identity(cell)]
        text = unescaped(str(cell)).strip()
        if text in self._by_text:
            return self._by_text[text]
        if self._gap is not NO_LEVEL and self._source.is_gap(cell):
            return self._gap
        number = self._source.number(cell)
        if number is not None:
            return self._level_near(number)
        folded = _folded(text)
        if folded in self._by_folded_text:
            return self._by_folded_text[folded]
        return self._by_number.get(SWITCHES.get(folded), NO_LEVEL)

    def _level_near(self, number: float) -> Any:
        place = bisect_left(self._numbers, number)
        neighbours = self._numbers[max(place - 1, 0) : place + 1]
        for level in sorted(neighbours, key=lambda level: abs(level - number)):
            if is_same_number(number, level, self._scale):
                return self._by_number[level]
        return NO_LEVEL


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and value == value


class RangeLevels:
    """The values of a space's range."""

    has_text = False

    def __init__(self, axis: Axis, source: Source) -> None:
        self._axis = axis
        self._source = source
        self._first, self._last = axis.values(np.array([axis.low, axis.high])).tolist()

    def level_of(self, cell: Any) -> Any:
        number = self._source.number(cell)
        if number is None:
            return NO_LEVEL
        nearest = min(max(number, self._first), self._last)
        if self._axis.discrete:
            steps = round((nearest - self._first) / float(self._axis.step or 1))
            nearest = self._axis.values(np.array([float(steps)])).item()
        scale = max(abs(self._first), abs(self._last))
        return nearest if is_same_number(number, nearest, scale) else NO_LEVEL


def levels_of_cells(cells: Any, levels: ListedLevels | RangeLevels, heading: str) -> Any:
    """Return each cell's level, or NO_LEVEL. Each distinct cell is looked up once."""
    known: dict[Hashable, Any] = {}
    found = np.empty(len(cells), object)
    for row, cell in enumerate(cells.tolist()):
        identity = _identity(cell)
        if identity not in known:
            known[identity] = levels.level_of(cell)
            if known[identity] is NO_LEVEL and not levels.has_text:
                _refuse_if_dressed(cell, heading)
        found[row] = known[identity]
    return found


def _refuse_if_dressed(cell: Any, heading: str) -> None:
    """Refuse a number that is formatted for display, since its row may well be a design."""
    if isinstance(cell, str) and number_in(cell) is cell and is_dressed_number(cell):
        raise InputError(
            f"it has {cell!r:.40} for {heading}, which is a number. Write it plainly, as in 1234.5."
        )
