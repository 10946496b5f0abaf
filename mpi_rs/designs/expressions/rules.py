"""The constraints and conditions of a grid or a space, which both judge their designs by."""

import graphlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Columns, Mask, design_at, rows_of
from ...errors import InputError
from . import syntax
from .evaluation import Evaluator
from .labels import order_labels
from .operands import Listed, Operand
from .syntax import Groups
from .tree import Mistake, Node

Constraint = str | Callable[[dict[str, Any]], Any]
Constraints = Constraint | Sequence[Constraint] | None
#: For each factor, the place of each of some designs. See `Operand`.
Places = Mapping[str, Any]
LONGEST_ECHO = 150  # characters of a constraint, in a message


class Rule(NamedTuple):
    """A constraint as the user gave it, and the part of it that is to hold. A function has none."""

    source: Constraint
    node: Node | None


def as_list(constraints: Constraints) -> list[Constraint]:
    given: Any = constraints if isinstance(constraints, list | tuple) else [constraints]
    for constraint in given:
        if constraint is not None and not isinstance(constraint, str) and not callable(constraint):
            raise InputError(
                f"the constraint is {constraint!r:.{LONGEST_ECHO}}. Give an expression in quotes, "
                'as in "a + b <= 10", a list of them, or a function of a design.'
            )
    return [constraint for constraint in given if constraint]


def name_of(constraint: Constraint) -> str:
    """Return what a message calls a constraint."""
    name = repr(getattr(constraint, "__name__", constraint))
    return name if len(name) <= LONGEST_ECHO else f"{name[: LONGEST_ECHO - 4]}...{name[-1]}"


class Rules:
    """The constraints on some factors, and the conditions under which each factor applies."""

    def __init__(
        self,
        operands: Mapping[str, Operand],
        groups: Groups,
        when: Mapping[str, Any],
        constraints: Constraints,
        make_columns: Callable[[Places], Columns],
    ) -> None:
        """`make_columns` gives the values of designs, as if every factor applied."""
        self.operands, self._groups, self._make_columns = operands, groups, make_columns
        self._conditional = set(when)
        #: The condition of each factor that has one, after those of the factors that it names.
        self.when = self._in_order({name: self._condition(name, when[name]) for name in when})
        self.constraints = [
            Rule(source, None if callable(source) else self._read(source, "the constraint", {}))
            for source in as_list(constraints)
        ]

    def _read(self, text: str, what: str, bound: Mapping[str, str]) -> Node:
        with _explaining(f"{what} {name_of(text)}"):
            node = syntax.read(text, self.operands, self._groups, bound)
            order_labels(node, self.operands)
            if not self._is_true_or_false(node):
                raise Mistake("it is not true or false. Compare it with something, as in: a <= 10")
        return node

    def _is_true_or_false(self, node: Node) -> bool:
        if node.operation == "factor":
            return isinstance(operand := self.operands[node.value], Listed) and operand.is_switch
        if node.operation in ("+", "*", "min", "max", "abs", "if"):
            return all(map(self._is_true_or_false, node.parts[node.operation == "if" :]))
        for part in node.parts if node.operation in ("and", "or", "not") else ():
            if part.operation == "constant" and not isinstance(part.value, bool):
                raise Mistake(
                    f"{str(part):.40} alone isn't a condition. Repeat the factor, or write a list, "
                    "as in: a in [1, 2]"
                )
            is_always_there = part.operation == "factor" and part.value not in self._conditional
            if is_always_there and self.operands[part.value].is_all_text:
                raise Mistake(
                    f"{part} holds text, which isn't true or false. Compare it with a level"
                )
            if part.is_condition:
                self._is_true_or_false(part)
        return node.is_condition or isinstance(node.value, bool)

    def _condition(self, name: str, text: Any) -> Node:
        if not isinstance(text, str):
            raise InputError(
                f"the `when` of {name} is {text!r:.60}. Give a condition in quotes, as in "
                "\"heater == 'on'\"."
            )
        # For a member of a group, another group of that size stands for its matching member.
        own = next((members for members in self._groups.values() if name in members), ())
        alike = (pair for pair in self._groups.items() if len(pair[1]) == len(own))
        bound = {group: members[own.index(name)] for group, members in alike}
        return self._read(text, f"the condition of {name},", bound)

    def _in_order(self, when: dict[str, Node]) -> dict[str, Node]:
        needs = {name: sorted(node.factors & when.keys()) for name, node in when.items()}
        try:
            return {name: when[name] for name in graphlib.TopologicalSorter(needs).static_order()}
        except graphlib.CycleError as error:
            circle = " on ".join(error.args[1][::-1][:6])
            raise InputError(
                f"whether a factor applies depends on itself: {circle}. Change a `when`."
            ) from None

    def evaluator(self, places: Places) -> Evaluator:
        return Evaluator(self.operands, places, self.when)

    def columns(self, places: Places) -> Columns:
        """Return the values of some designs, with None for a factor that doesn't apply."""
        columns = self._make_columns(places)
        for name, absent in self.evaluator(places).absent.items() if self.when else ():
            columns[name] = columns[name].astype(object)
            columns[name][absent] = None
        return columns

    def meet(self, rules: Sequence[Rule], places: Places, strictly: bool = False) -> Mask:
        """Mark the designs that meet all these rules.

        A rule may misuse None or text for a design that no other rule excludes. `strictly`, that is
        refused, and otherwise the design is left out.
        """
        size = len(next(iter(places.values())))
        left, culprits = np.arange(size), np.full(size, -1)
        for number, (source, node) in enumerate(rules):
            own = places if len(left) == size else _Some(places, left)
            if node is None:
                left = left[_called(source, self.columns(own))]
            elif len(left):
                holds, misused = self.evaluator(own).verdict(node)
                culprits[left[misused]], left = number, left[holds | misused]
        if strictly and len(wrong := left[culprits[left] >= 0]):
            raise self._misuse(rules[culprits[wrong[0]]], _Some(places, wrong[:1]))
        kept = np.zeros(size, bool)
        kept[left[culprits[left] < 0]] = True
        return kept

    def _misuse(self, rule: Rule, places: Places) -> InputError:
        assert rule.node
        values = design_at(self.columns(places), 0)
        odd = [name for name in values if not isinstance(values[name], int | float)]
        remedy = "Use None and text only with == and !="
        guardable = (x for x in odd if values[x] is None or self.operands[x].has_numbers)
        for name in [name for name in guardable if name in rule.node.factors][:1]:
            value = f"{values[name]!r:.40}"
            remedy = f"That happens where {name} is {value}. Begin it with `{name} == {value} or`"
            remedy += f", or write ({name} or 0) to count that as 0" * (values[name] is None)
        return InputError(
            f"the constraint {name_of(rule.source)} does arithmetic or ordering on something that "
            f"isn't a number. {remedy}."
        )


class _Some(Mapping[str, Any]):
    """The places of some of the designs. A factor's are picked out only if they are asked for."""

    def __init__(self, places: Places, rows: Any) -> None:
        self._places, self._rows = places, rows

    def __getitem__(self, name: str) -> Any:
        return self._places[name][self._rows]

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


@contextmanager
def _explaining(what: str) -> Iterator[None]:
    try:
        yield
    except Mistake as mistake:
        message = f"{what} can't be used: {mistake}"
        raise InputError(message + "." * (not message.endswith("?"))) from None


def _called(function: Any, columns: Columns) -> Mask:
    try:
        return np.array([bool(function(row)) for row in rows_of(columns)], bool)
    except Exception as error:
        raise InputError(
            f"the constraint {name_of(function)} raised {error!r:.200}. It must take a design, "
            "and return True or False."
        ) from error
