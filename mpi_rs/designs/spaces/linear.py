"""Finds what is linear in a constraint, so that it can be met by construction."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ..expressions.arithmetic import TOLERANCE, as_typed
from ..expressions.evaluation import Evaluator
from ..expressions.rules import Rules
from ..expressions.tree import Node
from .axes import LARGEST_EXACT, Axis

_MIRRORED = {">": "<", ">=": "<="}
# A strict inequality on real factors keeps this far from its bound, as a share of its range.
STRICT_GAP = 1e-9


class Row(NamedTuple):
    """The constraint that a weighted sum of coordinates lies from `low` to `high`."""

    weights: dict[str, float]
    low: float
    high: float
    #: The constraint that it comes from, as the user wrote it.
    source: str
    #: How far a strict inequality's `high` has been moved in.
    gap: float = 0.0
    #: Whether it may allow a little more than its constraint does.
    is_loose: bool = False


class NotLinear(Exception):
    """An expression has a product of factors, a function, or a factor that isn't a number."""


@dataclass(frozen=True)
class Terms:
    """A sum that is linear in the coordinates, once its conditions and listed levels are set."""

    constant: Fraction = Fraction(0)
    weights: dict[str, Fraction] = field(default_factory=dict)
    #: For a factor whose listed levels aren't evenly spaced numbers: what each level adds.
    tables: dict[str, Floats] = field(default_factory=dict)
    #: Conditions, each with what is added where it holds.
    gates: tuple[tuple[Node, "Terms"], ...] = ()
    is_rounded: bool = False
    #: Whether it has only sums and multiples of factors that always apply.
    is_plain: bool = True

    @property
    def is_constant(self) -> bool:
        return not (self.weights or self.tables or self.gates)

    def times(self, factor: Fraction | int) -> "Terms":
        return replace(
            self,
            constant=factor * self.constant,
            weights={name: factor * weight for name, weight in self.weights.items()},
            tables={name: float(factor) * table for name, table in self.tables.items()},
            gates=tuple((condition, terms.times(factor)) for condition, terms in self.gates),
        )


def total(parts: Sequence[Terms]) -> Terms:
    weights: dict[str, Fraction] = {}
    tables: dict[str, Floats] = {}
    for part in parts:
        weights |= {name: weights.get(name, 0) + weight for name, weight in part.weights.items()}
        tables |= {name: tables.get(name, 0) + table for name, table in part.tables.items()}
    return Terms(
        sum((part.constant for part in parts), Fraction(0)),
        weights,
        tables,
        tuple(gate for part in parts for gate in part.gates),
        any(part.is_rounded for part in parts),
        all(part.is_plain for part in parts),
    )


def of_float(number: float) -> Terms:
    if not math.isfinite(number):
        raise NotLinear
    return Terms(Fraction(str(number)), is_rounded=as_typed(number) is None)


def gated(condition: Node, terms: Terms) -> Terms:
    """Return terms that count only where a condition holds."""
    if terms.tables:
        raise NotLinear
    inner = ((Node("and", (condition, other)), part) for other, part in terms.gates)
    gates = ((condition, replace(terms, gates=())), *inner)
    return Terms(gates=gates, is_rounded=terms.is_rounded, is_plain=False)


ONE = Terms(Fraction(1))


class Linearizer:
    """Turns a space's expressions into terms, and terms into rows."""

    def __init__(self, factors: Sequence[Axis], rules: Rules) -> None:
        self.axes, self.rules = {axis.name: axis for axis in factors}, rules

    def split(self, node: Node, source: str) -> tuple[list[Row], Sequence[Node | None]]:
        """Return a constraint's plainly linear parts, and those that the rows don't vouch for."""
        rows, others = [], []
        for part in self.conjuncts(node):
            try:
                if part.operation not in ("==", "<", "<="):
                    raise NotLinear
                if not (terms := self.difference(part)).is_plain:
                    raise NotLinear
                rows.append(self.row(terms, part.operation, source))
                others += [part] * rows[-1].is_loose
            except (NotLinear, OverflowError):
                others.append(part)
        return rows, others

    def conjuncts(self, node: Node) -> Iterator[Node]:
        """Yield the conditions that must all hold, with no comparison as > or >=."""
        if node.operation == "and":
            for part in node.parts:
                yield from self.conjuncts(part)
        elif node.operation in _MIRRORED:
            yield from self.conjuncts(Node(_MIRRORED[node.operation], node.parts[::-1]))
        elif node.operation not in ("<", "<="):
            yield node
        else:
            left, right = node.parts
            if left.operation == "max":
                pairs = [(part, right) for part in left.parts]
            elif right.operation == "min":
                pairs = [(left, part) for part in right.parts]
            elif left.operation == "abs":
                pairs = [(left.parts[0], right), (Node("-", left.parts), right)]
            else:
                yield node
                return
            for pair in pairs:
                yield from self.conjuncts(Node(node.operation, pair))

    def difference(self, comparison: Node) -> Terms:
        left, right = map(self.terms, comparison.parts)
        return total([left, right.times(-1)])

    def terms(self, node: Node) -> Terms:
        """Return an expression as terms, or raise `NotLinear`."""
        try:
            return self._by_its_parts(node)
        except NotLinear:
            if (found := self.by_level(node)) is None:
                raise
            return found

    def _by_its_parts(self, node: Node) -> Terms:
        parts, value = node.parts, node.value
        match node.operation:
            case "constant" if isinstance(value, int | float):
                return Terms(Fraction(value)) if isinstance(value, int) else of_float(value)
            case "factor" if (step := (axis := self.axes[value]).step) is not None:
                is_rounded = axis.discrete and self.rules.operands[value].is_rounded
                found = Terms(axis.first, {value: step}, {}, (), is_rounded, axis.when is None)
                if axis.low < axis.high:
                    return found
                level = of_float(float(axis.low))
                constant, is_rounded = axis.first + step * level.constant, found.is_rounded
                return Terms(constant, {}, {}, (), is_rounded or level.is_rounded, found.is_plain)
            case "-":
                return self.terms(parts[0]).times(-1)
            case "+":
                return total([*map(self.terms, parts)])
            case "/" if (divisor := self.terms(parts[0])).is_constant and divisor.constant:
                return replace(divisor, constant=1 / divisor.constant)
            case "*":
                return self._product(parts)
            case "if":
                then, otherwise = map(self.terms, parts[1:])
                return total([otherwise, gated(parts[0], total([then, otherwise.times(-1)]))])
            case "or" if [part.operation for part in parts] == ["factor", "constant"]:
                if (applies := self.rules.when.get(parts[0].value)) and parts[1].value == 0:
                    return gated(applies, self.terms(parts[0]))
            case _ if _is_0_or_1(node) and self.by_level(node) is None:
                return gated(node, ONE)
        if node.operation == "or" and _is_0_or_1(node) and self.by_level(node) is None:
            return gated(node, ONE)
        raise NotLinear

    def _product(self, parts: Sequence[Node]) -> Terms:
        every = [*map(self.terms, parts)]
        varying = [pair for pair in zip(parts, every, strict=True) if not pair[1].is_constant]
        varying.sort(key=lambda pair: _is_0_or_1(pair[0]))
        found = varying[0][1] if varying else ONE
        for condition, _ in varying[1:]:
            if not _is_0_or_1(condition):
                raise NotLinear
            found = gated(condition, found)
        found = found.times(math.prod(terms.constant for terms in every if terms.is_constant))
        flags = total([replace(terms, weights={}, tables={}, gates=()) for terms in every])
        return replace(found, is_rounded=flags.is_rounded, is_plain=flags.is_plain)

    def by_level(self, node: Node) -> Terms | None:
        """Return an expression of at most one unevenly listed factor, by trying every level."""
        axes = [self.axes[name] for name in node.factors]
        varying = [axis for axis in axes if axis.low < axis.high]
        if len(varying) > 1 or varying and varying[0].step is not None:
            return None
        size = len(varying[0].levels) if varying else 1
        places = {name: np.full(size, axis.low) for name, axis in self.axes.items()}
        places |= {axis.name: np.arange(size) for axis in varying}
        values = Evaluator(self.rules.operands, places, {}).floats(node)
        if not varying:
            return replace(of_float(float(values[0])), is_plain=False)
        values = np.where(np.abs(values) < 1e150, values, np.nan)  # a level that can't be used
        return Terms(tables={varying[0].name: values}, is_plain=False)

    def row(self, terms: Terms, relation: str, source: str, gap: float = STRICT_GAP) -> Row:
        """Return the row by which terms without tables or gates are ==, < or <= zero."""
        weights = {name: weight for name, weight in terms.weights.items() if weight}
        if not weights:
            raise NotLinear
        axes, bound = [self.axes[name] for name in weights], -terms.constant
        if all(axis.discrete for axis in axes):
            return self._whole_row(weights, bound, relation, source, terms.is_rounded)
        scale = 1 / max(map(abs, weights.values()))
        scaled = {name: float(weight * scale) for name, weight in weights.items()}
        high = low = float(bound * scale)
        if relation == "<":
            # On a logarithmic range, the small values must stay apart too.
            sizes = (axis.low if axis.log else axis.high - axis.low for axis in axes)
            span = sum(abs(w) * size for w, size in zip(weights.values(), sizes, strict=True))
            least = sum(min(scaled[x.name] * x.low, scaled[x.name] * x.high) for x in axes)
            gap *= float(span * scale)
            high -= min(gap, (low - least) / 1000) if low > least else gap
        is_loose = relation == "<" and (high == low or any(axis.log for axis in axes))
        return Row(
            scaled, low if relation == "==" else -math.inf, high, source, low - high, is_loose
        )

    def _whole_row(
        self,
        weights: dict[str, Fraction],
        bound: Fraction,
        relation: str,
        source: str,
        rounded: bool,
    ) -> Row:
        # In whole numbers with no common divisor, the bound can be rounded and sums are exact.
        common = math.lcm(*(weight.denominator for weight in weights.values()))
        scale = Fraction(common, math.gcd(*(int(weight * common) for weight in weights.values())))
        size = sum(abs(weight) * int(self.axes[name].high) for name, weight in weights.items())
        if is_loose := rounded or size * scale >= LARGEST_EXACT:
            scale = 1 / max(map(abs, weights.values()))
            firsts = sum(
                abs(w * self.axes[x].first / (self.axes[x].step or 1)) for x, w in weights.items()
            )
            slack = 10 * TOLERANCE * float((size + firsts + abs(bound)) * scale)
            low, high = float(bound * scale) - slack, float(bound * scale) + slack
        else:
            # A bound far beyond any sum may be too large for a float.
            scaled = max(-2 * size * scale - 2, min(bound * scale, 2 * size * scale + 2))
            low = float(math.ceil(scaled))
            high = low - 1 if relation == "<" else float(math.floor(scaled))
        whole = {name: float(weight * scale) for name, weight in weights.items()}
        return Row(whole, low if relation == "==" else -math.inf, high, source, 0, is_loose)


def _is_0_or_1(node: Node) -> bool:
    if node.operation in ("and", "or"):
        return all(map(_is_0_or_1, node.parts))
    return node.is_condition
