"""Chooses, for a point, which branch of each constraint it is to meet.

A constraint with `or`, a count of conditions, or unevenly listed levels allows several pieces of
the space, some of which no random point would hit. Each piece is linear. The choice is greedy: it
makes the cheapest changes until the rest can be met by moving the coordinates.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ..expressions.tree import COMPARISONS, Node
from .linear import ONE, NotLinear, Row, Terms, gated, of_float, total
from .space import DIGITS, Space

NEVER = 1e6  # the cost of a condition that no change can bring about
FEWER = 0.25  # the chance that a random choice goes one step further than a count needs
PASSES = 3  # over the constraints, while one changes a listed level that another has used
# For each relation, and whether it is to hold: the sign of the terms, and their relation to zero.
_AIMS = {
    "<=": {True: [(1, "<=")], False: [(-1, "<")]},
    "<": {True: [(1, "<")], False: [(-1, "<=")]},
    "==": {True: [(1, "==")], False: [(1, "<"), (-1, "<")]},
}
_OPPOSITES = {">": "<=", ">=": "<", "!=": "=="}


class Piece(NamedTuple):
    """A row, before it is made: a test, its aim, and the choices that settle its terms."""

    test: "Test"
    sign: int
    relation: str
    open_gates: tuple[int, ...]
    levels: tuple[int, ...]


class Choice(NamedTuple):
    """A way to make a condition true or false, and how far the point must move for it."""

    cost: float
    pieces: tuple[Piece, ...] = ()
    #: The levels that listed factors must take, by their axes.
    levels: tuple[tuple[int, int], ...] = ()


class Sum(NamedTuple):
    """The linear part of some terms in floats, and its range over the box."""

    weights: list[tuple[int, float]]
    constant: float
    least: float
    most: float

    def signed(self, sign: int, point: list[float]) -> tuple[float, float, float]:
        """Return its value at a point and the ends of its range, times the sign."""
        value = self.constant
        for axis, weight in self.weights:
            value += weight * point[axis]
        return (value, self.least, self.most) if sign > 0 else (-value, -self.most, -self.least)


@dataclass(eq=False)
class Test:
    """A condition, as terms that are compared with zero. Without terms, it can only be checked."""

    node: Node
    terms: Terms | None = None
    relation: str = "<="
    #: Whether the condition holds where that comparison doesn't.
    opposite: bool = False
    own: Sum | None = None
    gates: Sequence[tuple["Test", Sum]] = ()
    tables: Sequence[tuple[int, Floats]] = ()

    def walk(self) -> Iterator["Test"]:
        yield self
        for test, _ in self.gates:
            yield from test.walk()

    def alternatives(self, wanted: bool = True) -> list[Node]:
        """Return the conditions that tell apart the ways in which it can hold."""
        operation, inner = self.node.operation, [test for test, _ in self.gates]
        if operation == "not" and inner:
            return inner[0].alternatives(not wanted)
        if operation not in ("and", "or"):
            return [node for test in inner for node in (test.node, negation(test.node))]
        if (operation == "or") == wanted:
            return [test.node if wanted else negation(test.node) for test in inner]
        return [node for test in inner for node in test.alternatives(wanted)]


def negation(node: Node) -> Node:
    opposites = _OPPOSITES | {other: relation for relation, other in _OPPOSITES.items()}
    if node.operation in opposites:
        return Node(opposites[node.operation], node.parts)
    return Node("not", (node,))


class Branches:
    """The conditions of a space that are met by choosing a branch."""

    def __init__(self, space: Space) -> None:
        self._space, self._linearizer = space, space.linearizer
        self._places = {axis.name: place for place, axis in enumerate(space.axes)}
        sources = [(str(source), node) for source, node in space.others if node]
        for name, condition in space.rules.when.items():
            sources.append((f"when {name} applies", Node("or", (condition, negation(condition)))))
        tests = [(source, self._test(node)) for source, node in sources]
        self.tests = [test for _, test in tests if test.terms]
        #: Those of `when`, which every point meets, and which only serve to reach both branches.
        self._optional = {test for _, test in tests[len(tests) - len(space.rules.when) :]}
        #: How many of the space's other constraints a choice of branches can meet.
        self.constraints_met = len(set(self.tests) - self._optional)
        #: For each branch: its constraint as the user wrote it, and the condition that marks it.
        self.marks = [(source, mark) for source, test in tests for mark in test.alternatives()]
        every = [inner for test in self.tests for inner in test.walk()]
        self._checked = [test for test in every if not test.terms]
        self._listed = sorted({axis for test in every for axis, _ in test.tables})
        self._rows: dict[Piece, Row | None] = {}

    def _test(self, node: Node) -> Test:
        try:
            terms, relation, opposite = self._compared(node)
            gates = [(self._test(inner), self._sum(part)) for inner, part in terms.gates]
            tables = [(self._places[name], table) for name, table in terms.tables.items()]
            return Test(node, terms, relation, opposite, self._sum(terms), gates, tables)
        except (NotLinear, OverflowError):
            return Test(node)

    def _compared(self, node: Node) -> tuple[Terms, str, bool]:
        """Return the terms and relation of a condition's test, and whether it is the opposite."""
        operation, linearizer = node.operation, self._linearizer
        if operation in ("==", "!="):
            for side, other in (node.parts, node.parts[::-1]):
                applies = side.operation == "factor" and linearizer.rules.when.get(side.value)
                if applies and other.operation == "constant" and other.value is None:
                    return gated(applies, ONE), "<=", operation == "!="
                if side.operation == "*" and other.operation == "constant" and other.value == 0:
                    zeros = (Node("==", (part, other)) for part in side.parts if part.factors)
                    terms, relation, _ = self._compared(Node("or", tuple(zeros)))
                    return terms, relation, operation == "!="
        if (
            operation not in ("or", "and")
            and node.is_condition
            and (by_level := linearizer.by_level(node))
        ):
            return by_level, "==", True
        if operation in ("and", "or", "not"):
            count = total([gated(part, ONE) for part in node.parts])
            needed = Terms(Fraction(len(node.parts) if operation == "and" else 1))
            return (count if operation == "not" else total([needed, count.times(-1)])), "<=", False
        if operation in COMPARISONS:
            relation = _OPPOSITES.get(operation, operation)
            return linearizer.difference(node), relation, operation in _OPPOSITES
        return linearizer.terms(node), "==", True

    def _sum(self, terms: Terms) -> Sum:
        weights, constant = np.zeros(len(self._places)), float(terms.constant)
        for name, weight in terms.weights.items():
            weights[self._places[name]] = weight
        ends = np.array([weights * self._space.low, weights * self._space.high])
        least, most = (constant + float(end.sum()) for end in (ends.min(axis=0), ends.max(axis=0)))
        return Sum([pair for pair in enumerate(weights.tolist()) if pair[1]], constant, least, most)

    def choose(
        self, points: Floats, noises: Floats, rng: np.random.Generator
    ) -> tuple[Floats, list[frozenset[Piece]]]:
        """Return the points with their listed levels settled, and the pieces of each one's branch.

        That is the nearest branch, give or take the point's noise, in ranges of a factor. With
        infinite noise it is any branch.
        """
        points, space = points.copy(), self._space
        points[:, self._listed] = np.floor(points[:, self._listed] + 0.5)
        whole = np.where([axis.discrete for axis in space.axes], np.floor(points + 0.5), points)
        evaluator = space.evaluator(whole) if self._checked else None
        truths = {test: evaluator.holds(test.node) for test in self._checked if evaluator}
        needed, branches = [test for test in self.tests if test not in self._optional], []
        for place, point in enumerate(points.tolist()):
            known = {test: bool(holds[place]) for test, holds in truths.items()}
            for _ in range(PASSES):
                before, pieces = point.copy(), set[Piece]()
                for test in needed if noises[place] == 0 else self.tests:
                    chooser = _Chooser(space, point, known, float(noises[place]), rng)
                    choice = chooser.choose(test, True)
                    pieces.update(choice.pieces)
                    for axis, level in choice.levels:
                        point[axis] = level
                if len(self.tests) == 1 or before == point:
                    break
            points[place] = point
            branches.append(frozenset(pieces))
        return points, branches

    def rows(self, pieces: frozenset[Piece]) -> list[Row]:
        """Return a branch's rows, in an order that is the same in every process."""
        for piece in pieces - self._rows.keys():
            self._rows[piece] = self._row(piece)
        rows = filter(None, map(self._rows.__getitem__, pieces))
        return sorted(rows, key=lambda row: (sorted(row.weights.items()), row.low, row.high))

    def _row(self, piece: Piece) -> Row | None:
        terms = piece.test.terms
        assert terms
        parts = [replace(terms, tables={}, gates=())]
        parts += [part for (_, part), on in zip(terms.gates, piece.open_gates, strict=True) if on]
        try:
            for table, level in zip(terms.tables.values(), piece.levels, strict=True):
                parts.append(of_float(float(table[level])))
            # A factor that has to be used must differ from zero in the digits that are kept.
            gap = 10.0 ** (1 - DIGITS)
            return self._linearizer.row(total(parts).times(piece.sign), piece.relation, "", gap)
        except (NotLinear, OverflowError):
            return None


class _Chooser:
    """The choices for one point."""

    def __init__(
        self,
        space: Space,
        point: list[float],
        known: dict[Test, bool],
        noise: float,
        rng: np.random.Generator,
    ) -> None:
        self._space, self._point, self._known, self._rng = space, point, known, rng
        self._at_random, self._noise = noise == math.inf, noise
        self._made: dict[tuple[Test, bool], Choice] = {}

    def choose(self, test: Test, wanted: bool) -> Choice:
        if not test.terms:
            return Choice(NEVER * (self._known[test] != wanted))
        if (choice := self._made.get((test, wanted))) is None:
            aims = _AIMS[test.relation][wanted != test.opposite]
            choice = min((self._toward(test, *aim) for aim in aims), key=lambda found: found.cost)
            self._made[test, wanted] = choice
        return choice

    def _toward(self, test: Test, sign: int, relation: str) -> Choice:
        """Return the cheapest way that is found to have the signed terms so related to zero."""
        own = test.own
        assert own
        value, least, most = own.signed(sign, self._point)
        reach, moves = most - least, least < most
        options = [self._of_gate(*gate, sign, relation, moves) for gate in test.gates]
        options += [self._of_table(axis, sign * table) for axis, table in test.tables]
        if (picks := self._settle(options, least, most, relation, test)) is None:
            return Choice(NEVER)
        cost, pieces, levels = 0.0, list[Piece](), list[tuple[int, int]]()
        for each, pick in zip(options, picks, strict=True):
            option = each[pick]
            value, reach = value + option.value, reach + option.most - option.least
            cost += option.choice.cost
            pieces += option.choice.pieces
            levels += option.choice.levels
        if reach:
            cost += (abs(value) if relation == "==" else max(value, 0)) / reach
            gates, places = picks[: len(test.gates)], picks[len(test.gates) :]
            pieces.append(Piece(test, sign, relation, tuple(gates), tuple(places)))
        if not test.gates:
            luck = self._rng.random()
            cost = luck if self._at_random else cost + self._noise * luck
        return Choice(cost, tuple(pieces), tuple(levels))

    def _of_gate(
        self, test: Test, part: Sum, sign: int, relation: str, moves: bool
    ) -> list["_Option"]:
        """Return the options of a gate: that it is shut, and that it is open."""
        value, least, most = part.signed(sign, self._point)
        # An inequality that holds with the worse option holds with either, which leaves that free.
        worse = None if relation == "==" or least < 0 < most else most > 0
        # With coordinates to move too, the better one gives them more room, and so wins a tie.
        free = Choice(
            0.3 * self._rng.random() if self._at_random and moves else 1e-9 if moves else -1e-9
        )
        shut = free if worse is False else self.choose(test, False)
        opened = free if worse else self.choose(test, True)
        return [_Option(shut, 0, 0, 0), _Option(opened, value, least, most)]

    def _of_table(self, axis: int, table: Floats) -> list["_Option"]:
        distances = np.abs(np.arange(len(table)) - self._point[axis]) / (len(table) - 1)
        distances = np.sign(distances) if self._space.axes[axis].categorical else distances
        costs = distances * (1 + 0.5 * self._rng.random(len(table))) + NEVER * ~np.isfinite(table)
        values = np.where(np.isfinite(table), table, 0).tolist()
        return [
            _Option(Choice(cost, (), ((axis, level),)), value, value, value)
            for level, (cost, value) in enumerate(zip(costs.tolist(), values, strict=True))
        ]

    def _settle(
        self, options: list[list["_Option"]], least: float, most: float, relation: str, test: Test
    ) -> list[int] | None:
        """Pick an option of each, so that the sum can be related to zero; or return None."""
        size = abs(least) + abs(most) + sum([abs(each[-1].most) for each in options])
        margin = 1e-12 * size or 1e-300
        top, bottom = (
            -margin if relation == "<" else margin,
            -margin if relation == "==" else -math.inf,
        )
        if not options:
            return [] if least <= top and most >= bottom else None
        costs = [[option.choice.cost for option in each] for each in options]
        picks = [row.index(min(row)) for row in costs]
        counts = self._at_random and relation != "==" and test.node.operation in COMPARISONS
        further = self._rng.geometric(1 - FEWER) - 1 if counts else 0
        for _ in range(4 * len(options) + 1):
            chosen = [each[pick] for each, pick in zip(options, picks, strict=True)]
            low = least + sum([option.least for option in chosen])
            high = most + sum([option.most for option in chosen])
            if not (off := max(low - top, bottom - high, 0)) and not further:
                return picks
            further, changes = further - (not off), []
            for place, now in enumerate(chosen):
                for pick, other in enumerate(options[place]):
                    gain = now.least - other.least
                    if off and other is not now:
                        gain = off - max(low - gain - top, bottom - high + now.most - other.most, 0)
                    if gain > 0 and costs[place][pick] < NEVER:
                        price = (abs(costs[place][pick] - now.choice.cost) + 1e-6) / gain
                        changes.append((price, place, pick, gain))
            if not changes and (not off or relation != "=="):
                return None if off else picks
            if not changes:  # a sum of levels may need a step aside
                place = int(self._rng.integers(len(options)))
                picks[place] = int(self._rng.integers(len(options[place])))
            changed: set[int] = set()
            for _, place, pick, gain in sorted(changes):
                if changed and (place in changed or gain > off):
                    break
                picks[place], off = pick, off - gain
                changed.add(place)
        return None


class _Option(NamedTuple):
    """One state of a gate or one level, with what it adds at the point and over the box."""

    choice: Choice
    value: float
    least: float
    most: float
