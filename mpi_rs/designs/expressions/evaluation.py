"""Works out an expression's value for many designs at once."""

from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np

from ...core.arrays import Floats, Mask
from . import arithmetic
from .arithmetic import Numbers
from .operands import Kind, Operand, Values
from .tree import COMPARISONS, Node

_ARITHMETIC: dict[str, Callable[..., Numbers]] = {
    "+": lambda *parts: reduce(arithmetic.add, parts),
    "*": lambda *parts: reduce(arithmetic.multiply, parts),
    "-": arithmetic.negative,
    "/": arithmetic.inverse,
    "//": arithmetic.floor_divide,
    "%": arithmetic.modulo,
    "**": arithmetic.power,
    "abs": arithmetic.absolute,
}
_HOLDS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
# What each kind of value makes of a sum that it is in.
_IN_ARITHMETIC = np.array([0, Kind.MISUSED, Kind.MISUSED, Kind.UNDEFINED, Kind.MISUSED], np.int8)
_NONE = Values(arithmetic.of_integers([0]), np.array([Kind.NONE], np.int8))


class Evaluator:
    """Some designs, given by each factor's places."""

    def __init__(
        self, operands: Mapping[str, Operand], places: Mapping[str, Any], when: Mapping[str, Node]
    ) -> None:
        """`when` has the conditions of factors that apply only sometimes, each after its own."""
        self._operands, self._places = operands, places
        self.size = len(next(iter(places.values())))
        #: For each of those factors, the designs in which it doesn't apply.
        self.absent: dict[str, Mask] = {}
        for name, condition in when.items():
            self.absent[name] = ~self.holds(condition)

    def holds(self, node: Node) -> Mask:
        """Mark the designs for which a condition is true. One that has no value isn't."""
        return self.verdict(node)[0]

    def verdict(self, node: Node) -> tuple[Mask, Mask]:
        """Mark the designs for which it is true, and those for which it misuses None or text."""
        with np.errstate(all="ignore"):
            values = self._values(node)
        masks = _is_true(values), values.kinds == Kind.MISUSED
        return np.broadcast_to(masks[0], self.size), np.broadcast_to(masks[1], self.size)

    def floats(self, node: Node) -> Floats:
        """Return an expression's values, with NaN where it isn't a number."""
        with np.errstate(all="ignore"):
            numbers, kinds = self._values(node)
            floats = arithmetic.rounded(numbers).value
        return np.broadcast_to(np.where(kinds == Kind.NUMBER, floats, np.nan), self.size)

    def _values(self, node: Node) -> Values:
        operation = node.operation
        if operation == "factor":
            values = self._operands[node.value].at(self._places[node.value], node.codes)
            absent = self.absent.get(node.value)
            return values if absent is None else _choose(absent, _NONE, values)
        if operation == "constant":
            return _constant(node)
        # One part at a time, so that a long sum over a million designs takes little memory.
        parts = map(self._values, node.parts)
        if operation in ("and", "or"):
            return reduce(partial(_logic, operation == "or"), parts)
        if operation in ("min", "max"):
            return reduce(partial(_extreme, 1 if operation == "max" else -1), parts)
        if operation in ("+", "*"):
            return reduce(partial(_calculate, operation), parts, _calculate(operation, next(parts)))
        if operation in COMPARISONS:
            return _compare(operation, *parts)
        if operation == "not":
            part = next(parts)
            return _condition(~_is_true(part), _unknown(part))
        if operation == "if":
            condition, then, otherwise = parts
            chosen = _choose(_is_true(condition), then, otherwise)
            return _choose(_unknown(condition) > 0, condition, chosen)
        return _calculate(operation, *parts)


def _constant(node: Node) -> Values:
    if isinstance(node.value, str):
        code = node.codes[node.value] if node.codes else bool(node.value)
        return Values(arithmetic.of_integers([code]), np.array([Kind.LABEL], np.int8))
    return _NONE if node.value is None else Values(arithmetic.of_values([node.value]))


def _unknown(values: Values) -> Any:
    """Return the kinds where they are no value, and 0 elsewhere."""
    return values.kinds * (values.kinds >= Kind.UNDEFINED)


def _is_true(values: Values) -> Mask:
    return (values.numbers[0] != 0) & (values.kinds < Kind.NONE)


def _condition(holds: Mask, kinds: Any) -> Values:
    return Values(arithmetic.of_integers(holds), kinds)


def _choose(mask: Mask, these: Values, those: Values) -> Values:
    plain = not (these.kinds.any() or those.kinds.any())
    kinds = np.zeros(1, np.int8) if plain else np.where(mask, these.kinds, those.kinds)
    return Values(arithmetic.choose(mask, these.numbers, those.numbers), kinds)


def _calculate(operation: str, *parts: Values) -> Values:
    numbers = _ARITHMETIC[operation](*(part.numbers for part in parts))
    kinds = reduce(np.maximum, (_IN_ARITHMETIC[part.kinds] for part in parts))
    undefined = arithmetic.is_undefined(numbers)
    return Values(numbers, np.maximum(kinds, undefined * np.int8(Kind.UNDEFINED)))


def _orderable(left: Values, right: Values) -> Any:
    """Return 0 where two values can be put in order, and else the kind of the result."""
    alike = (left.kinds == right.kinds) & (left.kinds < Kind.NONE)
    return np.where(alike, 0, np.maximum(_IN_ARITHMETIC[left.kinds], _IN_ARITHMETIC[right.kinds]))


def _compare(operation: str, left: Values, right: Values) -> Values:
    signs = arithmetic.compare(left.numbers, right.numbers)
    if operation in _HOLDS:
        return _condition(_HOLDS[operation](signs, 0), _orderable(left, right))
    equal = (signs == 0) & (left.kinds == right.kinds)
    return _condition(equal == (operation == "=="), np.maximum(_unknown(left), _unknown(right)))


def _extreme(direction: int, left: Values, right: Values) -> Values:
    numbers, unordered = (
        arithmetic.extreme(direction, left.numbers, right.numbers),
        _orderable(left, right),
    )
    return Values(numbers, np.where(unordered, unordered, left.kinds))


def _logic(decisive: bool, left: Values, right: Values) -> Values:
    """Return Python's `or` for a `decisive` value of True, and its `and` for False.

    If the left side has no value, the right may still decide. So a guard works on either side.
    """
    unknown = _unknown(left), _unknown(right)
    left_decides = (_is_true(left) == decisive) & (unknown[0] == 0)
    right_decides = (_is_true(right) == decisive) & (unknown[1] == 0)
    return _choose(left_decides | ((unknown[0] > unknown[1]) & ~right_decides), left, right)
