"""Tells of a failed observation, with the command or the call that computes it again."""

import json
import shlex
from typing import Any, NamedTuple

from ..core.streams import FIRST_HASHED_ID, Key, Stream
from ..errors import harmless
from ..options.groups import ModelOptions
from ..options.settings import REPLAY_OPTIONS, as_words
from ..options.values import Written, typed
from .scenarios import arguments_in


class FailedObservation(NamedTuple):
    key: Key
    row: int
    stream_id: int
    number: int


def what_failed(
    what: str, failed: FailedObservation, design: dict[str, Any], model: ModelOptions
) -> str:
    """Say which observation it was. `what` ends a sentence about the simulator."""
    index = failed.row if failed.stream_id >= FIRST_HASHED_ID else failed.stream_id
    where = f"on observation {failed.number} of design {index}, {design!r:.500}"
    if failed.key.scenario is None:
        return f"{where}, the simulator {harmless(what)}"
    scenario = list(model.scenarios)[failed.key.scenario]
    return (
        f"{where}, in the scenario {harmless(scenario)}, the simulator {harmless(what)}\n"
        "The selection is kept, and --resume takes a corrected --scenario."
    )


def replay_command(
    failed: FailedObservation, design: dict[str, Any], model: ModelOptions, function_name: str
) -> str:
    """Return a command line, or a call of `mpi_rs.replay` if the model was given as a function."""
    options = {name: getattr(model, name) for name in REPLAY_OPTIONS if getattr(model, name)}
    options.pop("arguments", None)
    arguments = arguments_in(model, failed.key.scenario)
    if not (model.command or model.simulator):
        options.pop("simulation_timeout", None)  # which `mpi_rs.replay` doesn't take
        if arguments:
            options["arguments"] = {name: typed(value) for name, value in arguments.items()}
        options = _options_that_name(failed) | options
        keywords = ", ".join(f"{name}={value!r}" for name, value in options.items())
        return f"mpi_rs.replay({function_name}, {design!r}, {keywords})"

    if model.persistent:  # which gets numbers as numbers
        design = {column: typed(cell) for column, cell in design.items()}
    options["design"] = json.dumps(design, default=str)
    options["arguments"] = {}
    for name, value in arguments.items():
        reads_back = model.command or isinstance(value, Written) or typed(Written(value)) == value
        options["arguments"][name] = value if reads_back else f'"{value}"'
    return f"python -m mpi_rs replay {shlex.join(as_words(options | _options_that_name(failed)))}"


def _options_that_name(failed: FailedObservation) -> dict[str, int]:
    """Return the options of `replay` that pick out the observation's random numbers."""
    key = failed.key.for_the_model()
    options = {"seed": key.seed, "index": failed.stream_id, "observation": failed.number}
    unusual = {
        "replication": key.replication,
        "crn": key.common,
        "retry": key.retry,
        "confirmation": key.stream % 256 == Stream.CONFIRMATION,
    }
    return options | {name: value for name, value in unusual.items() if value}
