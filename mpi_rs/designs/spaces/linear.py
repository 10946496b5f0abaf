"""Finds the parts of a constraint that are linear, so that they can be met by construction."""

import ast
import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

from .axes import Axis

# A linear expression: the coefficient of each factor's coordinate, and under None the constant.
_Terms = dict[str | None, Fraction]
_MIRRORED = {ast.Gt: ast.Lt, ast.GtE: ast.LtE}
# A strict inequality on real factors keeps this far from its bound, as a share of its range.
STRICT_GAP = 1e-9


class Row(NamedTuple):
    """The constraint that a weighted sum of coordinates lies from `low` to `high`."""

    weights: dict[str, float]
    low: float
    high: float
    #: The constraint that it comes from, as the user wrote it.
    source: str


class _NotLinear(Exception):
    """An expression has a product of factors, a function, or a factor that isn't a number."""


def split(tree: ast.expr, source: str, axes: Mapping[str, Axis]) -> tuple[list[Row], list[str]]:
    """Return a constraint's linear parts, and the others as expressions."""
    rows, others = [], []
    for part in _conjuncts(tree):
        try:
            rows.append(_row(part, source, axes))
        except (_NotLinear, ZeroDivisionError, OverflowError, ValueError, RecursionError):
            others.append(ast.unparse(part))
    return rows, others


def _conjuncts(node: ast.expr) -> Iterator[ast.expr]:
    """Yield the conditions that must all hold, with each comparison as ==, < or <=."""
    match node:
        case ast.BoolOp(ast.And(), parts):
            for part in parts:
                yield from _conjuncts(part)
        case ast.Compare(left, [relation], [right]) if type(relation) in _MIRRORED:
            yield from _conjuncts(ast.Compare(right, [_MIRRORED[type(relation)]()], [left]))
        case ast.Compare(ast.Call(ast.Name("max"), [_, *_] as parts), [ast.Lt() | ast.LtE()]):
            for part in parts:
                yield from _conjuncts(ast.Compare(part, node.ops[:1], node.comparators[:1]))
        case ast.Compare(left, [ast.Lt() | ast.LtE()], [ast.Call(ast.Name("min"), [_, *_] as all)]):
            for part in all:
                yield from _conjuncts(ast.Compare(left, node.ops, [part]))
        case ast.Compare(ast.Call(ast.Name("abs"), [part]), [ast.Lt() | ast.LtE()]):
            for signed in (part, ast.UnaryOp(ast.USub(), part)):
                yield ast.Compare(signed, node.ops, node.comparators)
        case ast.Compare(left, [_, _, *_] as relations, rest):
            for one, relation, other in zip([left, *rest], relations, rest, strict=False):
                yield from _conjuncts(ast.Compare(one, [relation], [other]))
        case _:
            yield node


def _row(node: ast.expr, source: str, axes: Mapping[str, Axis]) -> Row:
    if not (isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.Lt | ast.LtE)):
        raise _NotLinear
    terms = _terms(ast.BinOp(node.left, ast.Sub(), node.comparators[0]), axes)
    bound, strict = -terms.pop(None, Fraction(0)), isinstance(node.ops[0], ast.Lt)
    weights = {name: weight for name, weight in terms.items() if name and weight}
    if not weights:
        raise _NotLinear
    if all(axes[name].discrete for name in weights):
        # In whole numbers with no common divisor, the bound can be rounded and sums are exact.
        common = math.lcm(*(one.denominator for one in weights.values()))
        scale = Fraction(common, math.gcd(*(int(one * common) for one in weights.values())))
        low = float(math.ceil(bound * scale))
        high = low - 1 if strict else float(math.floor(bound * scale))
    else:
        scale = 1 / max(map(abs, weights.values()))
        span = sum(abs(one) * (axes[name].high - axes[name].low) for name, one in weights.items())
        low = float(bound * scale)
        high = low - strict * STRICT_GAP * float(span * scale)
    scaled = {name: float(weight * scale) for name, weight in weights.items()}
    return Row(scaled, low if isinstance(node.ops[0], ast.Eq) else -math.inf, high, source)


def _terms(node: ast.expr, axes: Mapping[str, Axis]) -> _Terms:
    def constant(terms: _Terms) -> Fraction:
        if any(name is not None for name in terms):
            raise _NotLinear
        return terms.get(None, Fraction(0))

    def times(factor: Fraction | int, terms: _Terms) -> _Terms:
        return {name: factor * weight for name, weight in terms.items()}

    def total(*parts: _Terms) -> _Terms:
        added: _Terms = {}
        for part in parts:
            added |= {name: added.get(name, 0) + weight for name, weight in part.items()}
        return added

    match node:
        case ast.Constant(int() | float() as value):
            return {None: Fraction(str(value * 1))}
        case ast.Name(name) if name in axes and (step := (axis := axes[name]).step) is not None:
            if axis.low == axis.high:
                return {None: axis.first + step * Fraction(str(axis.low))}
            return {None: axis.first, name: step}
        case ast.UnaryOp(ast.USub(), operand):
            return times(-1, _terms(operand, axes))
        case ast.Call(ast.Name("sum"), parts, []):
            return total(*(_terms(one, axes) for one in parts))
        case ast.BinOp(left, ast.Add() | ast.Sub() as operation, right):
            sign = 1 if isinstance(operation, ast.Add) else -1
            return total(_terms(left, axes), times(sign, _terms(right, axes)))
        case ast.BinOp(left, ast.Mult(), right):
            one, other = sorted((_terms(left, axes), _terms(right, axes)), key=len)
            return times(constant(one), other)
        case ast.BinOp(left, ast.Div(), right):
            return times(1 / constant(_terms(right, axes)), _terms(left, axes))
    raise _NotLinear
