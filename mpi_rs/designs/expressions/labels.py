"""Gives the texts that meet in a comparison an order, and refuses those that no factor has."""

import difflib
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from .operands import Operand, codes_in_order
from .tree import COMPARISONS, Mistake, Node

MOST_SHOWN = 8  # levels


def order_labels(node: Node, operands: Mapping[str, Operand]) -> None:
    """Set the codes of every factor and constant that is compared as text."""
    for part in node.parts:
        order_labels(part, operands)
    if node.operation not in COMPARISONS:
        return
    sides = [[*side.passed_on()] for side in node.parts]
    leaves = [leaf for side in sides for leaf in side if not leaf.parts]
    names = [leaf.value for leaf in leaves if leaf.operation == "factor"]
    listed = {name: operands[name].labels for name in names if operands[name].labels}
    texts = [leaf.value for leaf in leaves if leaf.operation == "constant" and _is_text(leaf)]
    if not (listed or texts):
        return
    every = [*dict.fromkeys(label for labels in listed.values() for label in labels)]
    ordered = node.operation not in ("==", "!=") or any(
        side.operation in ("min", "max") for side in node.parts
    )
    by_spelling = bool(every) and all(map(_has_own_order, every))
    for text in texts if names and not (ordered and by_spelling) else ():
        if text not in every:
            raise _no_such_level(text, names, every)
    kinds = [_kinds_of(side, operands) for side in sides]
    if kinds in ([{"text"}, {"number"}], [{"number"}, {"text"}]):
        raise Mistake(f"{str(node):.80} compares text with a number. Put a level in quotes")
    every = [*dict.fromkeys([*every, *texts])]
    if ordered:
        every = _sorted(every) if by_spelling or not listed else _in_listed_order(listed)
    for leaf in leaves:
        leaf.codes = codes_in_order(every) if leaf is leaves[0] else leaves[0].codes


def _is_text(constant: Node) -> bool:
    return isinstance(constant.value, str)


def _kinds_of(leaves: list[Node], operands: Mapping[str, Operand]) -> set[str]:
    kinds = set()
    for leaf in leaves:
        if leaf.operation == "factor":
            operand = operands[leaf.value]
            kinds |= {*["text"] * bool(operand.labels), *["number"] * operand.has_numbers}
        elif leaf.operation != "constant" or leaf.value is not None:
            kinds.add("text" if _is_text(leaf) else "number")
    return kinds


def _has_own_order(label: Hashable) -> bool:
    """Say whether a label is compared by its spelling, as a date is, and not by its place."""
    return not isinstance(label, str) or any(map(str.isdigit, label))


def _sorted(labels: list[Any]) -> list[Hashable]:
    try:
        return sorted(labels)
    except TypeError:
        raise Mistake("it orders levels that have no order. Use == or != for them") from None


def _in_listed_order(listed: Mapping[str, Sequence[Hashable]]) -> list[Hashable]:
    longest = [*sorted(listed.values(), key=len)[-1]]
    for labels in listed.values():
        if [label for label in longest if label in labels] != list(labels):
            raise Mistake(
                f"words are ordered as they are listed, and {' and '.join([*listed][:2])} don't "
                "agree. List them in one order for both"
            )
    return longest


def _no_such_level(text: str, names: list[str], levels: list[Hashable]) -> Mistake:
    said = f"{' or '.join([*dict.fromkeys(names)][:3])} has no level {text!r:.60}"
    if not levels:
        return Mistake(f"{said}, nor any other text. Write a number, True or False without quotes")
    spellings = {str(level).strip().lower(): level for level in levels}
    if near := difflib.get_close_matches(text.strip().lower()[:100], spellings, 1):
        return Mistake(f"{said}. Did you mean {spellings[near[0]]!r:.60}?")
    shown = ", ".join(f"{level!r:.30}" for level in levels[:MOST_SHOWN])
    return Mistake(f"{said}. Choose from {shown}{', ...' * (len(levels) > MOST_SHOWN)}")
