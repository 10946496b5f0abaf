"""Reads what was given into the groups of options."""

from collections.abc import Callable, Mapping
from dataclasses import Field, dataclass, fields
from typing import Any

from ..errors import InputError, unknown
from .groups import (
    FailureOptions,
    JobOptions,
    ModelOptions,
    ProcedureOptions,
    ReplicationOptions,
    SelectionOptions,
    TableOptions,
    Trait,
)
from .values import Arguments

# In a study these may be lists, whose combinations are its cells.
GRID_OPTIONS = (
    "problem",
    "procedure",
    "budget_per_design",
    "budget",
    "seeding_share",
    "greedy_share",
)
_ALIASES = {"c": "budget_per_design", "argument": "arguments"}
# Each set is ways of saying one thing, so at most one of its options may be given.
RIVALS = (("problem", "simulator", "command"), ("budget_per_design", "budget"), ("stage", "batch"))


@dataclass(frozen=True)
class Settings:
    """All the groups, for the code that hands each to its part."""

    model: ModelOptions
    failures: FailureOptions
    table: TableOptions
    procedure: ProcedureOptions
    selection: SelectionOptions
    study: ReplicationOptions
    job: JobOptions

    def record(self) -> dict[str, Any]:
        """For the output file: what was given as a Python object is only named."""
        plain = (str, int, float, tuple, Arguments, type(None))
        return {
            name: value
            if isinstance(value, plain) and (name != "designs" or not isinstance(value, tuple))
            else f"<{getattr(value, '__qualname__', type(value).__name__)}>"
            for group in vars(self).values()
            for name, value in vars(group).items()
        }


GROUPS: dict[str, Any] = {group.name: group.type for group in fields(Settings)}


def options_of(command: str) -> dict[str, Field[Any]]:
    declared = (one for group in GROUPS.values() for one in fields(group))
    return {one.name: one for one in declared if one.metadata["only"] in ("", command)}


def options_with(trait: Trait) -> list[str]:
    """Return the names of the options that have any of these traits."""
    declared = (one for group in GROUPS.values() for one in fields(group))
    return [one.name for one in declared if one.metadata["traits"] & trait]


PROGRAM_OPTIONS = options_with(Trait.FOR_PROGRAMS)


def as_flag(name: str) -> str:
    return "--argument" if name == "arguments" else "--" + name.replace("_", "-")


def standard_names(given: Mapping[str, Any]) -> dict[str, Any]:
    """Config files and keywords may write `budget-per-design` or `c`. None means not given."""
    result: dict[str, Any] = {}
    for name, value in given.items():
        standard = _ALIASES.get(name, name.replace("-", "_"))
        if value is not None:
            if standard in result:
                raise InputError(f"{as_flag(standard)} is given twice. Remove one.")
            result[standard] = value
    return result


def read_value(name: str, value: Any, read: Callable[[Any], Any]) -> Any:
    try:
        return read(value)
    except ValueError as expected:
        raise InputError(f"{name} is {value!r}, but must be {expected}.") from None


def read_settings(given: Mapping[str, Any], command: str) -> Settings:
    known, read = options_of(command), {}
    for name, value in standard_names(given).items():
        if name not in known:
            raise unknown(f"option of {command}", name, known)
        read[name] = read_value(as_flag(name), value, known[name].metadata["read"])
    for rivals in (*RIVALS, ("overwrite", "resume")):
        both = [as_flag(name) for name in rivals if read.get(name)]
        if len(both) > 1:
            raise InputError(f"{' and '.join(both)} can't be used together. Keep one of them.")
    if read.get("resume") and "output" not in read:
        raise InputError("--resume needs to know the file. Add --output FILE.")
    return Settings(
        *(
            group(**{one.name: read[one.name] for one in fields(group) if one.name in read})
            for group in GROUPS.values()
        )
    )
