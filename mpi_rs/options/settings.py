"""Turns what was given, as keywords, flags or a config file, into the groups of options.

`with_config` adds a config file's options to the others. `read_settings` then reads each value,
refuses options that clash, and fills in those that follow from others.
"""

import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import Field, dataclass, fields
from pathlib import Path
from typing import Any

from ..core.textfiles import read_text
from ..errors import InputError, unknown
from . import groups, values
from .declaring import Trait
from .failures import FailureOptions
from .outputs import read_limits, summary_named

#: Values by their options' names. It holds only those that were given, which Settings can't tell.
Given = dict[str, Any]

LARGEST_CONFIG = 16 << 20
_PLURALS = ("arguments", "labels", "scenarios")  # whose flags are singular
_ALIASES = {"c": "budget_per_design"} | {name.removesuffix("s"): name for name in _PLURALS}
_TABLES = ("designs", "start_from")
_PATHS = ("designs", "output", "workdir", "continue_from", "start_from")
# Each set is ways of saying one thing, so at most one of its options may be given.
_RIVALS = (
    ("problem", "simulator", "command"),
    ("budget_per_design", "budget"),
    ("stage", "batch"),
    ("overwrite", "resume"),
)
# A config file's entries in these are added to, not replaced.
_MERGED = {
    "arguments": values.arguments,
    "labels": values.labels,
    "define": values.definitions,
    "scenarios": values.scenarios,
}


@dataclass(frozen=True)
class Grid:
    """A config file's [grid] or [space], which stands in for a table."""

    levels: Mapping[str, Any]
    constraint: Any
    source: str = ""
    is_space: bool = False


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
        """Return the options as the output file stores them."""
        return {
            name: _as_stored(name, value)
            for group in vars(self).values()
            for name, value in vars(group).items()
        }


def _as_stored(name: str, value: Any) -> Any:
    """Return a plain value as it is. A Python object, such as a table, is only named."""
    is_table = name in _TABLES and isinstance(value, tuple)
    if isinstance(value, str | int | float | tuple | values.Arguments | None) and not is_table:
        return value
    return f"<{getattr(value, '__qualname__', type(value).__name__)}>"


GROUPS: dict[str, Any] = {group.name: group.type for group in fields(Settings)}


def _all_options() -> Iterator[Field[Any]]:
    for group in GROUPS.values():
        yield from fields(group)


def options_of(command: str) -> dict[str, Field[Any]]:
    return {one.name: one for one in _all_options() if one.metadata["only"] in ("", command)}


def options_with(trait: Trait) -> list[str]:
    """Return the names of the options that have any of these traits."""
    return [one.name for one in _all_options() if one.metadata["traits"] & trait]


PROGRAM_OPTIONS = options_with(Trait.FOR_PROGRAMS)
GRID_OPTIONS = options_with(Trait.VARIES_IN_STUDIES)
REPLAY_OPTIONS = options_with(Trait.FOR_PROGRAMS | Trait.RUNS_THE_MODEL)


def as_flag(name: str) -> str:
    if name in _PLURALS:
        name = name.removesuffix("s")
    return "--" + name.replace("_", "-")


def as_words(options: Mapping[str, Any]) -> list[str]:
    """Spell options as a command line would. One that is None is left out."""
    words = []
    for name, value in options.items():
        for item in _one_for_each_flag(name, value):
            if item is True:
                words.append(as_flag(name))
            elif item is False:
                words.append(as_flag(f"no_{name}"))
            elif str(item).startswith("-"):  # which as a word of its own would be taken for a flag
                words.append(f"{as_flag(name)}={item}")
            else:
                words += [as_flag(name), str(item)]
    return words


def _one_for_each_flag(name: str, value: Any) -> list[Any]:
    if value is None:
        return []
    if name == "scenarios" and isinstance(value, dict):
        return [f"{title}:{','.join(_assignments(changes))}" for title, changes in value.items()]
    if isinstance(value, dict):
        return _assignments(value)
    if name == "success_status" and value:
        return [",".join(map(str, value))]
    if isinstance(value, list | tuple):
        return list(value)
    return [value]


def _assignments(table: Mapping[str, Any]) -> list[str]:
    return [f"{name}={value}" for name, value in table.items()]


def standard_names(given: Mapping[str, Any]) -> Given:
    """Return the options under their keywords, without those that are None.

    Config files and keywords may also write `budget-per-design` or `c`.
    """
    result: Given = {}
    for name, value in given.items():
        if value is None:
            continue
        standard = _ALIASES.get(name, name.replace("-", "_"))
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


def with_config(given: Mapping[str, Any]) -> Given:
    """Return the options given directly, over those of the file that `config` names."""
    direct = standard_names(given)
    if "config" not in direct:
        return direct
    stored = read_config(Path(direct.pop("config")))
    for name in _overruled_by(direct):
        stored.pop(name, None)
    for name, read in _MERGED.items():
        if name in stored and name in direct:
            stored_entries = read_value(as_flag(name), stored[name], read) or {}
            direct_entries = read_value(as_flag(name), direct[name], read) or {}
            direct[name] = {**stored_entries, **direct_entries}
    return stored | direct


def _overruled_by(direct: Given) -> list[str]:
    """Return the options of a config file that would clash with those given directly."""
    overruled: list[str] = []
    for rivals in _RIVALS:
        if any(direct.get(name) for name in rivals):
            overruled += rivals
    if "problem" in direct:
        overruled.append("designs")
    # One objective and a trade-off are rival questions.
    if "trade_off" in direct:
        overruled += ["objective", "minimize"]
    if "objective" in direct:
        overruled.append("trade_off")
    return overruled


def read_config(path: Path) -> Given:
    """Read a TOML file's options. File names in it are relative to its own folder."""
    import tomllib  # which a run without a config file needn't load

    text = read_text(path, "config file", LARGEST_CONFIG)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        options = standard_names(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write one option a line, with text in straight "
            'quotes, as in: procedure = "efg++"'
        ) from None
    if not options:
        raise InputError(
            f"the config file {path} holds no options. Write one a line, as in: c = 100"
        )
    for name in (*_PATHS, "simulator", "procedure"):
        if name in options:
            options[name] = _located(name, options[name], path.parent)

    tables = [name for name in ("designs", "grid", "space") if name in options]
    if len(tables) > 1:
        both = " and ".join(name if name == "designs" else f"a [{name}]" for name in tables[:2])
        raise InputError(f"{path} has both {both}. Keep one of them.")
    for kind in ("grid", "space"):
        if kind in options:
            del options[kind]
            # Parsed again, since a program gets a level's digits as they were written.
            levels = tomllib.loads(text, parse_float=values.WrittenFloat)[kind]
            options["designs"] = _as_grid(kind, levels, options.pop("constraint", None), path)
    return options


def _located(name: str, value: Any, folder: Path) -> Any:
    """Return an option's value, with any file that it names taken from this folder."""
    if name == "procedure" and isinstance(value, list):
        return [_located(name, procedure, folder) for procedure in value]
    if isinstance(value, str) and value and (name in _PATHS or ".py:" in value):
        return os.path.join(folder, os.path.expanduser(value))
    return value


def _as_grid(kind: str, levels: Any, constraint: Any, path: Path) -> Grid:
    if not isinstance(levels, dict):
        raise InputError(f"{kind} in {path} must be a table: [{kind}], then a factor a line.")
    # TOML puts a key below the heading inside its table, where it looks like a factor.
    inside = levels.get("constraint")
    if isinstance(inside, str) or (isinstance(inside, list) and re.search("[<>=]", str(inside))):
        del levels["constraint"]
        constraint = _as_list(constraint) + _as_list(inside) if constraint else inside
    return Grid(levels, constraint, str(path), is_space=kind == "space")


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def read_settings(
    given: Mapping[str, Any], command: str, own_names: Collection[str] = ()
) -> Settings:
    """Return the checked options of a command, with their defaults.

    `own_names` are outputs of the model that only look like a percentile or a ratio.
    """
    options = _read_values(given, command)
    _refuse_rivals(options)
    if is_space(options.get("designs")):
        _check_for_a_space(options, command)
    if options.get("until_sure"):
        _check_for_until_sure(options)
    if "time_budget" in options:
        options["asynchronous"] = True
    if "trade_off" in options:
        _check_for_a_trade_off(options)
        # Every run has an objective, so the first of the outputs serves as that.
        name, direction = next(iter(options["trade_off"].items()))
        options["objective"] = name
        options["minimize"] = direction == "min"
    options["summaries"] = _summaries_asked_for(options, own_names) or None
    options.setdefault("procedure", _default_procedure(options))
    if options["procedure"] == "auto":
        _leave_to_auto(options)
    if options.get("resume") and "output" not in options:
        raise InputError("--resume needs to know the file. Add --output FILE.")
    return Settings(**{name: _filled(group, options) for name, group in GROUPS.items()})


def _read_values(given: Mapping[str, Any], command: str) -> Given:
    known = options_of(command)
    options = {}
    for name, value in standard_names(given).items():
        if name not in known:
            raise unknown(f"option of {command}", name, known)
        options[name] = read_value(as_flag(name), value, known[name].metadata["read"])
    return options


def _filled(group: Any, options: Given) -> Any:
    return group(**{one.name: options[one.name] for one in fields(group) if one.name in options})


def _refuse_rivals(options: Given) -> None:
    for rivals in _RIVALS:
        flags = [as_flag(name) for name in rivals if options.get(name)]
        if len(flags) > 1:
            raise InputError(f"{' and '.join(flags)} can't be used together. Keep one of them.")


def _check_for_a_space(options: Given, command: str) -> None:
    if command == "study":
        raise InputError(
            "a study scores selections against a table's true means, so it can't take a space. "
            "Give it a table or a grid, or repeat a run with several seeds."
        )
    has_an_end = "budget" in options or "time_budget" in options or options.get("until_sure")
    may_only_add_scenarios = options.get("scenarios") and "continue_from" in options
    if "budget_per_design" in options or not (has_an_end or may_only_add_scenarios):
        raise InputError(
            "a space has no set number of designs, so it needs --budget with the observations "
            "in all, as in --budget 5000, --time-budget or --until-sure. Give one of those, "
            "and no -c."
        )


def _check_for_until_sure(options: Given) -> None:
    if "delta" not in options and "trade_off" not in options:
        raise InputError(
            "--until-sure needs --delta, the difference in the objective that is too small to "
            "matter. Add it."
        )
    for limit in read_limits(options.get("subject_to") or []):
        if not limit.tolerance:
            raise InputError(
                f"--until-sure could never settle a design that lies on the limit {limit}. Say "
                f"how near may count either way, as in '{limit} +/- 0.01'."
            )


def _check_for_a_trade_off(options: Given) -> None:
    of_one_design = ("objective", "minimize", "until_sure", "scenarios")
    clashing = [as_flag(name) for name in of_one_design if options.get(name)]
    if options.get("top", 1) > 1:
        clashing.append("--top")
    if "confirm" in options and "baseline" not in options:
        clashing.append("--confirm without --baseline")
    if clashing:
        raise InputError(
            f"--trade-off selects no single design, so {clashing[0]} has no meaning. Remove one."
        )


def _summaries_asked_for(options: Given, own_names: Collection[str]) -> tuple[str, ...]:
    """Return the names in the objective, limits and trade-off that are percentiles or ratios."""
    names = [options.get("objective", "")]
    names += [limit.output for limit in read_limits(options.get("subject_to") or [])]
    names += options.get("trade_off", ())
    outputs = {*own_names, *(options.get("define") or ()), *(options.get("read") or ())}
    summaries = [name for name in names if summary_named(name) and name not in outputs]
    return tuple(dict.fromkeys(summaries))


def _default_procedure(options: Given) -> str:
    """A built-in problem gets the paper's procedure, unless it can't do what is asked for."""
    is_users_model = "simulator" in options or "command" in options
    beyond_the_paper = ("start_from", "until_sure", "time_budget", "trade_off", "subject_to")
    if is_users_model or options["summaries"] or any(map(options.get, beyond_the_paper)):
        return "auto"
    return groups.ProcedureOptions.procedure


def _leave_to_auto(options: Given) -> None:
    """Record what is left open, and make the choices that need no observations."""
    options["left_open"] = ("procedure",) if "crn" in options else ("procedure", "crn")
    # On shared streams, one day on which the model fails would drop every design that reached it.
    options.setdefault("crn", options.get("on_failure") != "drop")
    if is_space(options.get("designs")) or "start_from" in options:
        options["procedure"] = "guided"
