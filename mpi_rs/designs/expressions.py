"""Constraints on the factors of a grid or a space.

An expression takes only arithmetic and logic, so a config file can't run code.
"""

import ast
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Any

import numpy as np

from ..core.arrays import Columns, Mask, rows_of
from ..errors import InputError, unknown

_ROUNDING = 1e-12

Constraint = str | Callable[[dict[str, Any]], Any]
Constraints = Constraint | Sequence[Constraint] | None
#: For each factor that has a `size`, the names of its members.
Groups = Mapping[str, Sequence[str]]


def as_list(constraints: Constraints) -> list[Constraint]:
    given: Any = constraints if isinstance(constraints, list | tuple) else [constraints]
    for one in given:
        if one is not None and not isinstance(one, str) and not callable(one):
            raise InputError(
                f'the constraint is {one!r}. Give an expression in quotes, as in "a + b <= 10", '
                "a list of them, or a function of a design."
            )
    return [one for one in given if one]


def name_of(constraint: Constraint) -> str:
    return repr(getattr(constraint, "__name__", constraint))


def meets(constraint: Constraint, columns: Columns, groups: Groups | None = None) -> Mask:
    """Return a mask of the designs that meet the constraint."""
    if callable(constraint):
        try:
            return np.array([bool(constraint(row)) for row in rows_of(columns)], bool)
        except Exception as error:
            raise InputError(
                f"the constraint {name_of(constraint)} raised {error!r}. It must take a design, "
                "and return True or False."
            ) from error
    tree = parse(constraint, groups or {})
    with _explaining(constraint), np.errstate(all="ignore"):
        verdict = np.asarray(_evaluate(tree, columns))
        if verdict.dtype != bool:
            raise TypeError("it is not true or false")
    return np.broadcast_to(verdict, len(next(iter(columns.values()))))


def parse(constraint: str, groups: Groups) -> ast.expr:
    """Return an expression's tree, with groups and lists spelled out as a function's arguments."""
    with _explaining(constraint):
        tree = ast.parse(constraint.strip(), mode="eval").body
        for call in ast.walk(tree):
            if isinstance(call, ast.Call):
                given = [part for one in call.args for part in getattr(one, "elts", [one])]
                call.args = [member for one in given for member in _members(one, groups)]
        for node in ast.walk(tree):
            if isinstance(node, ast.Name) and node.id in groups:
                raise InputError(
                    f"in the constraint {constraint!r}, {node.id} is several factors. Name one, "
                    f"as in {groups[node.id][0]}, or write sum({node.id}), min or max."
                )
    return tree


def _members(node: ast.expr, groups: Groups) -> list[ast.expr]:
    if isinstance(node, ast.Name) and node.id in groups:
        return [ast.Name(name, ast.Load()) for name in groups[node.id]]
    return [node]


@contextmanager
def _explaining(constraint: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (SyntaxError, TypeError, ValueError, KeyError, AttributeError, RecursionError) as error:
        raise InputError(
            f"the constraint {constraint!r} can't be used ({error}). Write it with factors, "
            "numbers, + - * / // % **, comparisons, and, or, not, abs, sum, min and max."
        ) from None


def _equal(a: Any, b: Any) -> Any:
    """Compare with a tolerance, since shares such as 0.1 + 0.2 must count as 0.3."""
    if "f" in (np.asarray(a).dtype.kind, np.asarray(b).dtype.kind):
        return np.isclose(a, b, rtol=_ROUNDING, atol=0)
    return np.asarray(a == b)


_OPERATIONS: dict[Any, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.float_power,
    ast.USub: operator.neg,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Eq: _equal,
    ast.NotEq: lambda a, b: ~_equal(a, b),
    ast.Lt: lambda a, b: (a < b) & ~_equal(a, b),
    ast.LtE: lambda a, b: (a < b) | _equal(a, b),
    ast.Gt: lambda a, b: (a > b) & ~_equal(a, b),
    ast.GtE: lambda a, b: (a > b) | _equal(a, b),
    "abs": np.abs,
    "sum": lambda *values: sum(values),
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
}


def _evaluate(node: ast.expr, columns: Columns) -> Any:
    def values(*nodes: ast.expr) -> list[Any]:
        return [_evaluate(one, columns) for one in nodes]

    match node:
        case ast.Constant(value):
            return value
        case ast.Name(name):
            if name not in columns:
                raise unknown("factor in the constraint", name, columns)
            return columns[name]
        case ast.UnaryOp(operation, operand):
            return _OPERATIONS[type(operation)](*values(operand))
        case ast.BinOp(left, operation, right):
            return _OPERATIONS[type(operation)](*values(left, right))
        case ast.BoolOp(operation, operands):
            return reduce(_OPERATIONS[type(operation)], values(*operands))
        case ast.Compare(left, comparisons, rest):
            sides = values(left, *rest)
            tests = (_OPERATIONS[type(c)](*sides[i : i + 2]) for i, c in enumerate(comparisons))
            return reduce(np.logical_and, tests)
        case ast.Call(ast.Name(name), arguments, []) if name != "abs" or len(arguments) == 1:
            return _OPERATIONS[name](*values(*arguments))
    raise TypeError(f"{ast.unparse(node)} is not allowed")
