"""What each command does, on rank 0."""

import json
import os
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass, fields
from importlib import import_module
from typing import Any, TextIO

from ..core.plain import plain
from ..engines.engine import Engine
from ..errors import MpiRsError, OutputError, StoppedError, out_of_memory, tell
from ..launching.choice_of_job import carry_out
from ..options import values
from ..options.settings import read_value, with_config
from ..reports.readable import readable
from ..results.run import Run, blank_parts
from .parser import parse


@dataclass
class Job:
    engine: Engine
    started: float
    words: list[str]


@dataclass
class Answer:
    """What a command prints, for those that have no result of their own."""

    text: str
    data: dict[str, Any]
    exit_status: int = 0

    def __str__(self) -> str:
        return self.text

    def as_dict(self) -> dict[str, Any]:
        return self.data


def run(options: dict[str, Any], job: Job) -> Any:
    return carry_out("run", options, job.engine, job.started, name_output=True)


def study(options: dict[str, Any], job: Job) -> Any:
    return carry_out("study", options, job.engine, job.started, name_output=True)


def _handler(command: str) -> Callable[[dict[str, Any], Job], Any]:
    here = {"run": run, "study": study}
    return here.get(command) or getattr(import_module(f".{command}", __package__), command)


def _not_started(command: str, options: dict[str, Any]) -> Answer:
    """Return the answer of a job that was stopped during its start-up."""
    data: dict[str, Any] = {"seed": None, "workers": None, "wall_seconds": 0.0, "cells": []}
    if command == "run":
        keys = [*(one.name for one in fields(Run) if one.repr), "selected", "survivors", "leader"]
        data = dict.fromkeys(keys) | blank_parts()
        data |= {"observations": 0, "simulated": 0, "wall_seconds": 0.0}
    data |= {"status": "interrupted", "output": options.get("output"), "warnings": []}
    said = "The job stopped before it simulated anything, and changed no file."
    return Answer(said + " --walltime counts loading too." * ("walltime" in options), data)


def _print(answer: Any, as_json: bool, stdout: TextIO) -> None:
    text = ""
    if answer is not None:
        shown = readable(answer)
        text = json.dumps(plain(shown.as_dict()), indent=2) if as_json else str(shown)
        text += "\n"
    try:
        stdout.write(text)
        stdout.flush()
    except OSError as error:
        # Python would otherwise try the rest of the buffer again as it exits, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stdout.fileno())
        if isinstance(error, BrokenPipeError):  # as under `| head`
            return
        message = (
            f"standard output can't be written: {error.strerror}. Free some space, or send it "
            "elsewhere."
        )
        if saved := getattr(answer, "output", None):
            message += f" The result is safe in {saved}, and the report command prints it."
        raise OutputError(message) from error


def execute(words: list[str], engine: Engine, stdout: TextIO, started: float) -> int:
    """Print the answer or the error, and return the exit status."""
    as_json, failure = False, None
    try:
        with redirect_stdout(stdout):  # for --help and --version
            command, given = parse(words)
        options = with_config(given)
        as_json = read_value("--json", options.pop("json", False), values.flag)
        answer = _handler(command)(options, Job(engine, started, words))
    except SystemExit:
        answer = None
    except MemoryError:
        failure = out_of_memory("rank 0")
        answer = None
    except MpiRsError as error:
        failure = error
        has_failed = getattr(error.result, "status", None) == "failed"
        answer = None if has_failed else error.result  # such a run prints only its error
        if answer is None and isinstance(error, StoppedError):
            answer = _not_started(command, options)

    try:
        _print(answer, as_json, stdout)
    except OutputError as error:
        tell(f"error: {error}")
        if not failure:
            return error.exit_status
    if failure:
        tell(str(failure) if failure.exit_status == 75 else f"error: {failure}")
    return failure.exit_status if failure else getattr(answer, "exit_status", 0)
