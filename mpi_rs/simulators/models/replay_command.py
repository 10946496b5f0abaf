"""Spells out the command, or the call, that computes one observation again."""

import json
import shlex
from typing import Any

from ...core.streams import Key, Stream
from ...options.groups import ModelOptions
from ...options.settings import as_flag
from ...options.values import Written, typed


def replay_command(
    model: ModelOptions, name: str, key: Key, design: dict[str, Any], index: int, number: int
) -> str:
    retry, stream = divmod(key.stream, 1 << 8)
    maybe = {
        "replication": key.replication,
        "crn": key.common,
        "confirmation": stream == Stream.CONFIRMATION,
        "retry": retry,
        "objective": model.objective,
        "isolate": model.isolate,
    }
    options: dict[str, Any] = {"seed": key.seed, "index": index, "observation": number}
    options |= {name: value for name, value in maybe.items() if value}
    arguments = model.arguments or {}
    if not (model.command or model.simulator):
        options |= (
            {"arguments": {name: typed(one) for name, one in arguments.items()}}
            if arguments
            else {}
        )
        keywords = ", ".join(f"{name}={value!r}" for name, value in options.items())
        return f"mpi_rs.replay({name}, {design!r}, {keywords})"
    if model.persistent:  # which gets numbers as numbers
        design = {name: typed(cell) for name, cell in design.items()}
    pairs = [
        ("command", model.command),
        ("simulator", model.simulator),
        ("design", json.dumps(design, default=str)),
    ]
    pairs += [
        (name, getattr(model, name) or None)
        for name in (
            "persistent",
            "workdir",
            "result_file",
            "stdin",
            "largest_seed",
            "simulation_timeout",
        )
    ]
    pairs += [(name, one) for name in ("template", "link") for one in getattr(model, name) or ()]
    pairs += [("read", f"{name}={pattern}") for name, pattern in (model.read or {}).items()]
    pairs.append(("success_status", ",".join(map(str, model.success_status or ())) or None))
    for argument, value in arguments.items():
        reads_back = model.command or isinstance(value, Written) or typed(Written(value)) == value
        pairs.append(
            ("arguments", f"{argument}={value}" if reads_back else f'{argument}="{value}"')
        )
    flags = (
        as_flag(name) + ("" if value is True else f" {shlex.quote(str(value))}")
        for name, value in (*pairs, *options.items())
        if value is not None
    )
    return f"python -m mpi_rs replay {' '.join(flags)}"
