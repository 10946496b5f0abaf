"""Options from a TOML file."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core.textfiles import read_text
from ..errors import InputError
from . import values
from .settings import RIVALS, as_flag, read_value, standard_names

LARGEST_CONFIG = 16 << 20
_PATHS = ("designs", "output", "workdir", "continue_from", "start_from")


@dataclass(frozen=True)
class Grid:
    """A config file's [grid] or [space], which stands in for a table."""

    levels: dict[str, Any]
    constraint: Any
    source: str = ""
    is_space: bool = False


def with_config(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options given directly, over those of the file that `config` names."""
    direct = standard_names(given)
    if "config" not in direct:
        return direct
    stored = read_config(Path(direct.pop("config")))
    for rivals in (*RIVALS, ("overwrite", "resume")):
        if any(direct.get(name) for name in rivals):
            stored = {name: value for name, value in stored.items() if name not in rivals}
    if "problem" in direct:
        stored.pop("designs", None)
    readers = {"arguments": values.arguments, "labels": values.labels}
    for name, read in (
        readers | {"define": values.definitions, "scenarios": values.scenarios}
    ).items():
        if name in stored and name in direct:
            both = (read_value(as_flag(name), one[name], read) for one in (stored, direct))
            direct[name] = {key: value for one in both for key, value in (one or {}).items()}
    # One objective and a trade-off are rival questions, and the command line's wins.
    for ours, theirs in (("trade_off", ("objective", "minimize")), ("objective", ("trade_off",))):
        stored = {
            name: one for name, one in stored.items() if ours not in direct or name not in theirs
        }
    return stored | direct


def read_config(path: Path) -> dict[str, Any]:
    """Read a TOML file's options. File names in it are relative to its own folder."""
    import tomllib  # which a run without a config file needn't load

    text = read_text(path, "config file", LARGEST_CONFIG)
    try:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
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

    def located(name: str, value: Any) -> Any:
        if name == "procedure" and isinstance(value, list):
            return [located(name, one) for one in value]
        if isinstance(value, str) and value and (name in _PATHS or ".py:" in value):
            return os.path.join(path.parent, os.path.expanduser(value))
        return value

    for name in {*_PATHS, "simulator", "procedure"}.intersection(options):
        options[name] = located(name, options[name])
    if len(given := [name for name in ("designs", "grid", "space") if name in options]) > 1:
        both = " and ".join(name if name == "designs" else f"a [{name}]" for name in given[:2])
        raise InputError(f"{path} has both {both}. Keep one of them.")
    for kind in {"grid", "space"}.intersection(options):
        del options[kind]
        levels = tomllib.loads(text, parse_float=values.WrittenFloat)[kind]
        if not isinstance(levels, dict):
            raise InputError(f"{kind} in {path} must be a table: [{kind}], then a factor a line.")
        constraint = options.pop("constraint", None)
        inside = levels.get("constraint")  # TOML puts a key below the heading inside its table
        if isinstance(inside, str) or isinstance(inside, list) and re.search("[<>=]", str(inside)):
            del levels["constraint"]
            parts = (one if isinstance(one, list) else [one] for one in (constraint, inside))
            constraint = [one for part in parts for one in part] if constraint else inside
        options["designs"] = Grid(levels, constraint, str(path), kind == "space")
    return options
