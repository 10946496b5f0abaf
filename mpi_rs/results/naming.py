"""What reports call a run's factors, outputs and designs."""

from collections import Counter
from numbers import Number
from string import digits
from typing import Any

from ..core.arrays import design_at
from ..core.plain import printable
from .run import Run, objective_of

FEW_FACTORS = 6  # with more, a runner-up shows only how it differs
MANY_FACTORS = 10  # from which those that are switched off aren't listed
ROOM_FOR_THE_REST = len(" and 99 more")  # characters


def label_of(run: Run, name: str) -> str:
    """Return a name's --label. That of a factor with a `size` serves all its members."""
    labels = run.settings.get("labels") or {}
    stem = name.rstrip(digits)
    if name not in labels and run.space and stem in labels and stem not in run.designs:
        return f"{labels[stem]} {name[len(stem) :]}"
    return labels.get(name, name)


def assignments(run: Run, design: dict[str, Any]) -> list[str]:
    return [printable(f"{label_of(run, name)}={value}") for name, value in design.items()]


def _is_off(value: Any) -> bool:
    return value is None or (isinstance(value, Number) and value == 0)


def essentials(run: Run, design: dict[str, Any]) -> list[str]:
    """Return a design's assignments. If it has many, and most are off, those are only counted."""
    off = Counter(str(value) for value in design.values() if _is_off(value))
    value, count = off.most_common(1)[0] if off else ("", 0)
    if len(design) < MANY_FACTORS or 2 * count <= len(design):
        return assignments(run, design)
    rest = {name: own for name, own in design.items() if str(own) != value}
    if not rest:
        return [f"all {count} are {value}"]
    return [*assignments(run, rest), f"the other {count} are {value}"]


def is_long(run: Run, design: dict[str, Any], most: int) -> bool:
    """Say whether other designs are better shown by how they differ from this one."""
    return len(design) > FEW_FACTORS or len(", ".join(assignments(run, design))) > most - 4


def described(
    run: Run, design: dict[str, Any], beside: dict[str, Any] | None = None, most: int = 60
) -> str:
    """Write a design in about `most` characters; with many factors, as it differs from `beside`."""
    parts = essentials(run, design)
    if beside is not None and is_long(run, beside, most):
        changed = {name: one for name, one in design.items() if str(one) != str(beside[name])}
        parts = assignments(run, changed) or ["the same values"]
    shown = len(parts)
    room = most
    while shown > 1 and len(", ".join(parts[:shown])) > room:
        shown -= 1
        room = most - ROOM_FOR_THE_REST
    text = ", ".join(parts[:shown])
    if len(text) > most:
        text = text[: most - 3] + "..."
    if shown < len(parts):
        text += f" and {len(parts) - shown} more"
    return text


def named(run: Run, index: int, most: int = 48) -> str:
    """Name a design in a sentence by its values. With many, by how it differs from the winner."""
    design = design_at(run.designs, index)
    winner = run.selected
    if winner and winner.index != index and is_long(run, winner.design, most):
        return f"the design with {described(run, design, winner.design, most)}"
    return f"({described(run, design, most=most)})"


def unused_labels(run: Run) -> list[str]:
    """Return the names of --label that are neither a factor nor an output."""
    known = {*run.designs, *run.outputs, objective_of(run)}
    if run.space:
        known.update(name.rstrip(digits) for name in run.designs)
    return [name for name in run.settings.get("labels") or () if name not in known]
