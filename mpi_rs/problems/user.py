"""The user's own problem: a table of designs, and a model."""

import json
import os
import shlex
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Columns, Floats, Requests
from ..errors import InputError, SimulatorError, tell, unknown
from ..interrupts import Abandoned, guard
from ..models import loading
from ..models.base import Failure, Model, rows_of
from ..models.command import CommandModel
from ..models.function import FunctionModel
from ..models.vectorized import Vectorized, VectorizedModel
from ..settings import Settings, as_flag
from ..streams import Key, Stream
from ..tables.columns import as_columns, digest
from .base import Problem


def build_user_problem(settings: Settings) -> "UserProblem":
    if settings.designs is None:
        raise InputError(
            "your model needs designs. Add --designs FILE, or a [grid] to the config file."
        )
    simulator = settings.simulator
    function = None if simulator is None else loading.load_function(simulator)
    if isinstance(settings.designs, str | os.PathLike):
        from ..tables.files import read_table

        columns = read_table(Path(settings.designs), settings)
    else:
        columns = as_columns(settings.designs)
    problem = UserProblem(columns, settings, function)
    model = problem.build_model(function)  # so that a bad one is refused once, on this rank
    if isinstance(model, CommandModel) and not model.seeded:
        tell(
            "--command has no {seed}, so the program must vary its own seed, and runs won't repeat"
        )
    return problem


class UserProblem(Problem):
    even_cost = False

    def __init__(self, columns: Columns, settings: Settings, function: Any) -> None:
        self._columns, self.k = columns, len(next(iter(columns.values())))
        # A function isn't sent to the workers: each imports it, or was given its own.
        self._simulator = settings.simulator if isinstance(settings.simulator, str) else None
        self._command, self._objective = settings.command, settings.objective
        self._timeout, self._function = settings.simulation_timeout, function
        self._model: Model | None = None
        self._function_name = getattr(function, "__name__", type(function).__name__)
        self.name = self._command or os.path.basename(self._simulator or self._function_name)
        self._truth = _true_means(columns, settings.true_mean)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_function": None, "_model": None}

    def build_model(self, function: Any) -> Model:
        if self._command:
            return CommandModel(self._command, self._columns, self._objective, self._timeout)
        if isinstance(function, Vectorized):
            return VectorizedModel(function, self._objective)
        return FunctionModel(function, self._objective)

    def start(self, simulator: Any, poll: Callable[[], None]) -> None:
        function = None if self._command else loading.load_function(self._simulator or simulator)
        self._model = self.build_model(function)
        self.kernel = self._model.kernel

    def designs(self) -> Columns:
        return self._columns

    def true_means(self, key: Key) -> Floats | None:
        return self._truth

    @cached_property
    def _digest(self) -> str:
        return digest(self._columns)

    def identity(self) -> dict[str, Any]:
        """The model's file may move; a change to its code is only reported."""
        name = self._simulator.rpartition(":")[2] if self._simulator else self._function_name
        model = {"command": self._command} if self._command else {"simulator": name}
        return model | {"objective": self._objective, "designs": self._digest}

    def code_digest(self) -> str | None:
        model = self.build_model(None) if self._command else None
        return (
            model.code_digest()
            if isinstance(model, CommandModel)
            else loading.code_digest(self._function)
        )

    def observe(self, key: Key, requests: Requests) -> Floats:
        return self.observe_rows(key, requests[:, 0], requests)

    def observe_rows(self, key: Key, rows: Any, requests: Requests) -> Floats:
        """`rows` says where in the table each request's design is."""
        assert self._model, "start() comes first"
        table = {name: column[rows] for name, column in self._columns.items()}
        try:
            return self._model.observe(key, table, requests)
        except Abandoned:
            guard.check()
            what = f"ran past --simulation-timeout ({guard.limits.timeout:g} s) on {guard.place}."
            failure = Failure(what, guard.watchdog.design, guard.watchdog.number)
        except Failure as caught:
            failure = caught
        design = rows_of(table)[int(np.argmax(requests[:, 0] == failure.design))]
        raise SimulatorError(
            f"on observation {failure.number} of design {failure.design}, {design!r:.500}, the "
            f"simulator {failure}\nTo repeat just that observation:\n  "
            + self._replay(key, design, int(failure.design), int(failure.number))
        ) from failure.__cause__

    def _replay(self, key: Key, design: dict[str, Any], index: int, number: int) -> str:
        options: dict[str, Any] = {"seed": key.seed, "index": index, "observation": number} | {
            name: value
            for name, value in (
                ("replication", key.replication),
                ("crn", key.common),
                ("confirmation", key.stream == Stream.CONFIRMATION),
                ("objective", self._objective),
            )
            if value
        }
        if not (self._command or self._simulator):
            keywords = ", ".join(f"{name}={value!r}" for name, value in options.items())
            return f"mpi_rs.replay({self._function_name}, {design!r}, {keywords})"
        model = {"command": self._command} if self._command else {"simulator": self._simulator}
        options = {**model, "design": json.dumps(design, default=str), **options}
        if self._timeout:
            options["simulation_timeout"] = self._timeout
        flags = (
            as_flag(name) + ("" if value is True else f" {shlex.quote(str(value))}")
            for name, value in options.items()
        )
        return f"python -m mpi_rs replay {' '.join(flags)}"


def _true_means(columns: Columns, name: str | None) -> Floats | None:
    if name is None:
        return None
    if name not in columns:
        raise unknown("column for --true-mean", name, columns)
    if columns[name].dtype.kind not in "iuf" or not np.isfinite(columns[name]).all():
        raise InputError(f"--true-mean names {name!r}. Give that column a number for every design.")
    return columns[name].astype(float)
