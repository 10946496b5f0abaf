"""Computes one observation of a user's model alone."""

from collections.abc import Mapping
from typing import Any

from ..core.streams import Key, Stream
from ..errors import InputError
from ..models.building import build_user_problem
from ..models.problem import Demands
from ..options.settings import as_flag, read_settings, read_value
from ..options.values import whole
from ..process.interrupts import guard, last_words
from ..process.reaper import reaper
from .supervisor import timeouts_of


def replay_observation(given: dict[str, Any]) -> float:
    """`given` has the options of the run, and those that say which observation is meant."""
    number = _take_number(given, "observation")
    replication = _take_number(given, "replication")
    retry = _take_number(given, "retry")
    index = given.pop("index", None)
    if index is not None:
        index = read_value("--index", index, whole(0, 2**63 - 1))
    design = given.pop("design")
    confirming = given.pop("confirmation", False)
    if not isinstance(design, Mapping):
        raise InputError(f'the design is {design!r}. Give its columns, as in {{"stock": 3}}.')
    settings = read_settings({"crn": False} | given | {"designs": [design]}, "run")
    model = settings.model
    seed = settings.selection.seed
    if seed is None or (model.simulator is None and model.command is None):
        raise InputError(
            "replay needs the run's --seed, and its --simulator or --command. Add them."
        )
    stream = Stream.CONFIRMATION if confirming else Stream.OBSERVATIONS
    key = Key(seed, replication, stream, settings.procedure.crn)
    with guard.catching_signals(), guard.watching(0, timeouts_of(model)), last_words.armed():
        try:
            problem = build_user_problem(model, settings.table, Demands())
            return problem.replay(key.for_retry(retry), index, number)
        finally:
            reaper.sweep()


def _take_number(given: dict[str, Any], name: str) -> int:
    return read_value(as_flag(name), given.pop(name, 0), whole(0))
