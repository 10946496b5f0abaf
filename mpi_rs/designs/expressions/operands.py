"""A factor as an expression sees it: the values that it has at the places of some designs."""

import datetime
import numbers
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from decimal import Decimal
from enum import IntEnum
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from . import arithmetic
from .arithmetic import Numbers

#: For each text or other object that a comparison may meet, a number that gives its order.
Codes = Mapping[Hashable, int]


class Kind(IntEnum):
    """What a value is. The last two are no values, and the later of two such prevails."""

    NUMBER = 0
    LABEL = 1
    NONE = 2
    #: The result of something like 0 / 0.
    UNDEFINED = 3
    #: The result of arithmetic or ordering on None or a label, which is the writer's mistake.
    MISUSED = 4


class Values(NamedTuple):
    """A value for each design, or one for all. A label's number is its code, and None's is 0."""

    numbers: Numbers
    kinds: Any = np.zeros(1, np.int8)


class Operand(ABC):
    """One factor. A design's place is the number of its level, or a real factor's value."""

    #: Its levels that are neither numbers nor None, in their listed order.
    labels: Sequence[Hashable] = ()
    has_numbers, is_all_text = True, False
    #: Whether its numbers have been rounded.
    is_rounded = False

    @abstractmethod
    def at(self, places: Any, codes: Codes | None = None) -> Values:
        """Return its values. Without `codes`, those of its labels only tell them apart."""


class Real(Operand):
    is_rounded = True

    def at(self, places: Any, codes: Codes | None = None) -> Values:
        return Values(arithmetic.real(places))


class Stepped(Operand):
    """A range of evenly spaced levels."""

    def __init__(self, first: Fraction, step: Fraction, is_rounded: bool) -> None:
        self._first, self._step = (arithmetic.of_values([part]) for part in (first, step))
        self.is_rounded = is_rounded

    def at(self, places: Any, codes: Codes | None = None) -> Values:
        steps = arithmetic.multiply(arithmetic.of_integers(places), self._step)
        levels = arithmetic.add(steps, self._first)
        if not self.is_rounded:
            return Values(levels)
        first = abs(arithmetic.rounded(self._first).value)
        values = arithmetic.rounded(levels).value
        values = np.where(np.abs(values) <= arithmetic.TOLERANCE * first, 0, values)
        return Values(arithmetic.real(values))


class Listed(Operand):
    """Levels of any kinds, in the order of a list."""

    def __init__(self, levels: Any) -> None:
        self._levels, self.is_switch = levels, levels.dtype == bool
        self._cells = [*map(_plain, levels.tolist())] if levels.dtype == object else []
        if self._cells:
            kinds = [*map(_kind, self._cells)]
            labels = (cell for cell in self._cells if _kind(cell) == Kind.LABEL)
            self.labels, self.has_numbers = [*dict.fromkeys(labels)], Kind.NUMBER in kinds
            self.is_all_text = all(isinstance(cell, str) and cell for cell in self._cells)

    @cached_property
    def _values(self) -> Values:
        """All its levels. They are converted only if a constraint names the factor."""
        cells = self._cells or self._levels.tolist()
        kinds = np.array([*map(_kind, cells)], np.int8)
        plain = [0 if kind else cell for cell, kind in zip(cells, kinds.tolist(), strict=True)]
        return Values(arithmetic.of_values(plain), kinds)

    @property
    def is_rounded(self) -> bool:  # type: ignore[override]
        return isinstance(self._values.numbers, arithmetic.Rounded)

    def at(self, places: Any, codes: Codes | None = None) -> Values:
        (numbers, kinds), places = self._values, np.asarray(places).astype(np.int64, copy=False)
        if self.labels:
            codes = codes or codes_in_order(self.labels)
            coded = [codes[cell] if _kind(cell) == Kind.LABEL else 0 for cell in self._cells]
            numbers = arithmetic.choose(kinds == Kind.LABEL, arithmetic.of_integers(coded), numbers)
        return Values(arithmetic.take(numbers, places), kinds[places] if kinds.any() else kinds[:1])


def codes_in_order(labels: Sequence[Hashable]) -> Codes:
    """Return rising codes. That of empty text is 0, since it counts as false."""
    start = -labels.index("") if "" in labels else 1
    return {label: code for code, label in enumerate(labels, start)}


def _plain(cell: Any) -> Any:
    """Return a level as a Python number, None, or something that can be a dict's key."""
    if isinstance(cell, np.generic):
        return cell.item()
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    if isinstance(cell, Decimal) and not cell.is_finite():
        return float(cell)
    try:
        hash(cell)
    except TypeError:
        return repr(cell)
    return cell


def _kind(cell: Any) -> Kind:
    if isinstance(cell, numbers.Rational | float | Decimal):
        return Kind.NUMBER if cell == cell else Kind.UNDEFINED
    return Kind.NONE if cell is None else Kind.LABEL
