"""Computes one observation of a user's model alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .errors import InputError
from .interrupts import guard
from .problems.user import build_user_problem
from .settings import as_flag, read_settings, read_value
from .streams import Key, Stream
from .values import whole


def replay_observation(given: dict[str, Any]) -> float:
    index, number, replication = (
        read_value(as_flag(name), given.pop(name, 0), whole(0))
        for name in ("index", "observation", "replication")
    )
    design, confirming = given.pop("design"), given.pop("confirmation", False)
    if not isinstance(design, Mapping):
        raise InputError(f'the design is {design!r}. Give its columns, as in {{"stock": 3}}.')
    settings = read_settings(given | {"designs": [design]}, "run")
    if settings.seed is None or (settings.simulator is None and settings.command is None):
        raise InputError(
            "replay needs the run's --seed, and its --simulator or --command. Add them."
        )
    problem = build_user_problem(settings)
    problem.start(settings.simulator, guard.check)
    stream = Stream.CONFIRMATION if confirming else Stream.OBSERVATIONS
    key = Key(settings.seed, replication, stream, settings.crn)
    with guard.watching(0, settings.limits):
        return float(problem.observe_rows(key, [0], np.array([[index, number, 1]]))[0])
