"""Reads what was given into the groups of options."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import Field, dataclass, fields
from typing import Any

from ..errors import InputError, unknown
from . import groups
from .declaring import Trait
from .failures import FailureOptions
from .groups import CHOSEN_BY_PACE
from .outputs import read_limits, summary_named
from .values import Arguments

_PLURALS = ("arguments", "labels", "scenarios")  # whose flags are singular
_ALIASES = {"c": "budget_per_design"} | {name[:-1]: name for name in _PLURALS}
_TABLES = ("designs", "start_from")
# Each set is ways of saying one thing, so at most one of its options may be given.
RIVALS = (("problem", "simulator", "command"), ("budget_per_design", "budget"), ("stage", "batch"))


@dataclass(frozen=True)
class Settings:
    """All the groups, for the code that hands each to its part."""

    model: groups.ModelOptions
    failures: FailureOptions
    table: groups.TableOptions
    procedure: groups.ProcedureOptions
    selection: groups.SelectionOptions
    study: groups.ReplicationOptions
    job: groups.JobOptions

    def record(self) -> dict[str, Any]:
        """Return the options as the output file stores them. A Python object is only named."""
        plain = (str, int, float, tuple, Arguments, type(None))
        return {
            name: value
            if isinstance(value, plain) and not (name in _TABLES and isinstance(value, tuple))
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
GRID_OPTIONS = options_with(Trait.VARIES_IN_STUDIES)
REPLAY_OPTIONS = options_with(Trait.FOR_PROGRAMS | Trait.RUNS_THE_MODEL)


def as_flag(name: str) -> str:
    return "--" + (name[:-1] if name in _PLURALS else name.replace("_", "-"))


def standard_names(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options under their keywords, without those that are None.

    Config files and keywords may also write `budget-per-design` or `c`.
    """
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


def is_space(designs: Any) -> bool:
    return getattr(designs, "is_space", False) is True


def read_settings(
    given: Mapping[str, Any], command: str, own_names: Collection[str] = ()
) -> Settings:
    """`own_names` are outputs of the model that only look like a percentile or a ratio."""
    known, read = options_of(command), {}
    for name, value in standard_names(given).items():
        if name not in known:
            raise unknown(f"option of {command}", name, known)
        read[name] = read_value(as_flag(name), value, known[name].metadata["read"])
    for rivals in (*RIVALS, ("overwrite", "resume")):
        both = [as_flag(name) for name in rivals if read.get(name)]
        if len(both) > 1:
            raise InputError(f"{' and '.join(both)} can't be used together. Keep one of them.")
    if is_space(read.get("designs")):
        if command == "study":
            raise InputError(
                "a study scores selections against a table's true means, so it can't take a space. "
                "Give it a table or a grid, or repeat a run with several seeds."
            )
        ends = read.keys() & {"budget", "time_budget"} or read.get("until_sure")
        ends = ends or (read.get("scenarios") and "continue_from" in read)
        if not ends or "budget_per_design" in read:
            raise InputError(
                "a space has no set number of designs, so it needs --budget with the observations "
                "in all, as in --budget 5000, --time-budget or --until-sure. Give one of those, "
                "and no -c."
            )
        read = {"procedure": "guided"} | read
    if "start_from" in read:
        read = {"procedure": "guided"} | read
    if read.get("until_sure"):
        read = _for_until_sure(read)
    if "time_budget" in read:
        read = {"procedure": CHOSEN_BY_PACE} | read | {"asynchronous": True}
    if "trade_off" in read:
        read = _for_a_trade_off(read)
    limits = read_limits(read.get("subject_to") or [])
    names = [read.get("objective", ""), *(x.output for x in limits), *read.get("trade_off", ())]
    own_names = {*own_names, *(read.get("define") or ()), *(read.get("read") or ())}
    summaries = tuple(x for x in dict.fromkeys(names) if summary_named(x) and x not in own_names)
    read["summaries"] = summaries or None
    if "subject_to" in read or summaries:  # which the usual procedure can't take
        read = {"procedure": "adaptive"} | read
    if read.get("resume") and "output" not in read:
        raise InputError("--resume needs to know the file. Add --output FILE.")
    parts = (
        (group, {one.name for one in fields(group)} & read.keys()) for group in GROUPS.values()
    )
    return Settings(*(group(**{name: read[name] for name in names}) for group, names in parts))


def _for_until_sure(read: dict[str, Any]) -> dict[str, Any]:
    if "delta" not in read and "trade_off" not in read:
        raise InputError(
            "--until-sure needs --delta, the difference in the objective that is too small to "
            "matter. Add it."
        )
    for limit in read_limits(read.get("subject_to") or []):
        if not limit.tolerance:
            raise InputError(
                f"--until-sure could never settle a design that lies on the limit {limit}. Say "
                f"how near may count either way, as in '{limit} +/- 0.01'."
            )
    return {"procedure": "adaptive"} | read


def _for_a_trade_off(read: dict[str, Any]) -> dict[str, Any]:
    """Make the first of the outputs the objective, since every run has one."""
    clashing = [as_flag(name) for name in ("objective", "minimize") if read.get(name)]
    clashing += [as_flag(name) for name in ("until_sure", "scenarios") if read.get(name)]
    clashing += ["--top"] * (read.get("top", 1) > 1)
    clashing += ["--confirm without --baseline"] * ("confirm" in read and "baseline" not in read)
    if clashing:
        raise InputError(
            f"--trade-off selects no single design, so {clashing[0]} has no meaning. Remove one."
        )
    name, way = next(iter(read["trade_off"].items()))
    return {"procedure": "adaptive"} | read | {"objective": name, "minimize": way == "min"}


def as_words(options: Mapping[str, Any]) -> list[str]:
    """Spell options as a command line would. One that is None is left out."""
    words = []
    for name, value in options.items():
        if name == "scenarios" and isinstance(value, dict):
            changes = {key: (f"{x}={y}" for x, y in one.items()) for key, one in value.items()}
            value = [f"{key}:{','.join(one)}" for key, one in changes.items()]
        elif isinstance(value, dict):
            value = [f"{key}={one}" for key, one in value.items()]
        elif name == "success_status" and value:
            value = ",".join(map(str, value))
        for one in value if isinstance(value, list | tuple) else [value] * (value is not None):
            flag = as_flag(f"no_{name}" if one is False else name)
            if isinstance(one, bool):
                words.append(flag)
            else:  # a word that begins with a dash would be taken for a flag
                words += [f"{flag}={one}"] if str(one).startswith("-") else [flag, str(one)]
    return words
