"""Spells out the command, or the call, that computes one observation again."""

import json
import shlex
from typing import Any

from ..core.streams import Key, Stream
from ..options.groups import ModelOptions
from ..options.settings import REPLAY_OPTIONS, as_words
from ..options.values import Written, typed


def replay_command(
    model: ModelOptions, name: str, key: Key, design: dict[str, Any], index: int, number: int
) -> str:
    retry, stream = divmod(key.stream, 1 << 8)
    options: dict[str, Any] = {"seed": key.seed, "index": index, "observation": number}
    maybe = {"replication": key.replication, "crn": key.common, "retry": retry}
    maybe["confirmation"] = stream == Stream.CONFIRMATION
    options |= {option: value for option, value in maybe.items() if value}
    given = {option: getattr(model, option) for option in REPLAY_OPTIONS if getattr(model, option)}
    arguments = given.pop("arguments", {})
    if not (model.command or model.simulator):
        given.pop("simulation_timeout", None)  # which `mpi_rs.replay` doesn't take
        given |= {"arguments": {n: typed(one) for n, one in arguments.items()}} if arguments else {}
        keywords = ", ".join(f"{option}={value!r}" for option, value in (options | given).items())
        return f"mpi_rs.replay({name}, {design!r}, {keywords})"
    if model.persistent:  # which gets numbers as numbers
        design = {column: typed(cell) for column, cell in design.items()}
    given |= {"design": json.dumps(design, default=str), "arguments": {}}
    for argument, value in arguments.items():
        reads_back = model.command or isinstance(value, Written) or typed(Written(value)) == value
        given["arguments"][argument] = value if reads_back else f'"{value}"'
    return f"python -m mpi_rs replay {shlex.join(as_words(given | options))}"
