"""An expression once it has been read, with its groups of factors spelled out."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .operands import Codes

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_LOGIC = ("and", "or", "not")
# From the loosest to the tightest. Anything else needs no brackets.
_BINDING = [("if",), ("or",), ("and",), ("not",), COMPARISONS, ("+",), ("*", "//", "%"), ("-",)]
_BINDING += [("**",)]


class Mistake(Exception):
    """An expression can't be used. The message has the cause and the remedy."""


@dataclass(eq=False)
class Node:
    """An operation on its parts, or a "factor" or "constant" with its name or value.

    "+", "*", "and", "or", "min" and "max" take any number of parts. "-" negates its one part, and
    "/" inverts it. The parts of "if" are a condition, and the values if it holds and if not.
    """

    operation: str
    parts: tuple["Node", ...] = ()
    value: Any = None
    #: For a factor or a constant that holds text: the order that its comparison gives all texts.
    codes: Codes | None = None

    @cached_property
    def factors(self) -> frozenset[str]:
        """The names of the factors in it."""
        own = [self.value] * (self.operation == "factor")
        return frozenset(own).union(*(part.factors for part in self.parts))

    @property
    def is_condition(self) -> bool:
        return self.operation in (*COMPARISONS, *_LOGIC)

    def passed_on(self) -> Iterator["Node"]:
        """Yield the parts whose value may be its own, unchanged."""
        if self.operation in ("if", "and", "or", "min", "max"):
            for part in self.parts[self.operation == "if" :]:
                yield from part.passed_on()
        else:
            yield self

    def __str__(self) -> str:
        own = _binding(self)
        parts = [f"({part})" if _binding(part) <= own else str(part) for part in self.parts]
        match self.operation:
            case "factor" | "constant":
                return self.value if self.operation == "factor" else repr(self.value)
            case "abs" | "min" | "max":
                return f"{self.operation}({', '.join(map(str, self.parts))})"
            case "-" | "/" | "not":
                return {"-": "-", "/": "1 / ", "not": "not "}[self.operation] + parts[0]
            case "if":
                return f"{parts[1]} if {parts[0]} else {parts[2]}"
        return f" {self.operation} ".join(parts).replace("+ -", "- ").replace("* 1 / ", "/ ")


def _binding(node: Node) -> int:
    operation = "-" if node.operation == "/" else node.operation
    return next((place for place, names in enumerate(_BINDING) if operation in names), 99)


def joined(operation: str, parts: list[Node]) -> Node:
    return parts[0] if len(parts) == 1 else Node(operation, tuple(parts))
