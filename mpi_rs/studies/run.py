"""A study from start to end, on rank 0."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from itertools import product
from typing import Any

import numpy as np

from ..arrays import Integers, make_requests
from ..engines.base import Engine
from ..errors import InputError
from ..interrupts import guard
from ..problems import build_problem
from ..procedures import procedure_class
from ..results.output import claim
from ..results.study import Cell, StudyResult
from ..selection import prepare_procedure, solve_all
from ..settings import GRID_OPTIONS, Settings, as_flag, read_settings, standard_names
from ..streams import Key
from ..supervisor import Supervisor
from ..work import Kind, Task
from .replication import OUTCOMES, Group, Replications

TASK_SECONDS = 0.1
MOST_CELLS_A_PROBLEM = 5000
MOST_TASK_CELLS = 5000


def grid_of_settings(given: Mapping[str, Any]) -> list[Settings]:
    """The settings of each combination of the options that are lists."""
    options = standard_names(given)
    axes = {}
    for name in GRID_OPTIONS:
        if isinstance(options.get(name), list | tuple | range | np.ndarray):
            axes[name] = list(options[name])
            if not axes[name]:
                raise InputError(f"{as_flag(name)} is an empty list. Give it at least one value.")
    return [
        read_settings(options | dict(zip(axes, combination, strict=True)), "study")
        for combination in product(*axes.values())
    ]


def run_study(
    grid: Sequence[Settings],
    engine: Engine,
    started: float | None = None,
    name_output: bool = False,
) -> StudyResult:
    """`grid` holds each cell's settings, which differ only in the problem and the procedure's."""
    settings = grid[0]
    for one in grid:
        procedure_class(one.procedure)
    if settings.part and settings.seed is None:
        raise InputError("--part needs --seed, so that the parts belong to one study. Add it.")
    with (
        guard.watching(0, settings.limits, settings.deadline(started)),
        claim(settings, name_output) as output,
    ):
        return _Study(grid, engine, Supervisor(StudyResult, settings, engine, output)).run()


class _Study:
    def __init__(
        self, grid: Sequence[Settings], engine: Engine, supervisor: Supervisor[StudyResult]
    ) -> None:
        self.grid, self.settings, self.engine, self.supervisor = grid, grid[0], engine, supervisor
        self.cells: list[Cell] = []
        groups: dict[str | None, Group] = {}
        for one in grid:
            if one.problem not in groups:
                problem = build_problem(one)
                delta = one.delta or problem.default_delta
                groups[one.problem] = Group(problem, [], [], delta, one.minimize)
            self._add_cell(groups[one.problem], one)
        self.groups = [group for group in groups.values() if group.rows]

        count, (part, parts) = self.settings.replications, self.settings.part or (0, 1)
        self.mine = np.arange(part, count, parts)
        self.outcomes = np.full((len(self.cells), count, len(OUTCOMES)), np.nan)
        self.started = time.perf_counter()

    def _add_cell(self, group: Group, settings: Settings) -> None:
        k, workers = group.problem.k, self.engine.workers if settings.sequential else 1
        if settings.batch and not settings.sequential:
            raise InputError(
                "--batch is per worker, but each replication here runs on one. Use --stage, or "
                "add --sequential."
            )
        procedure = prepare_procedure(group.problem, settings, workers)
        budget = procedure.budget if procedure.budget < procedure.UNLIMITED else None
        per_design = budget and (budget // k if budget % k == 0 else budget / k)
        name, parameters = group.problem.name, procedure.parameters
        cell = Cell(name, procedure.name, k, per_design, budget, group.delta, parameters)
        # A share that a procedure doesn't read would only repeat its cell.
        if cell not in self.cells:
            group.rows.append(len(self.cells))
            group.procedures.append(procedure)
            self.cells.append(cell)
        if len(group.rows) > MOST_CELLS_A_PROBLEM:
            raise InputError(f"{name} has over {MOST_CELLS_A_PROBLEM:,} cells. Split the study.")

    def run(self) -> StudyResult:
        settings, supervisor, problem = self.settings, self.supervisor, self.groups[0].problem
        self.engine.load(Replications(self.groups), settings.limits)
        identity = {"cells": [asdict(cell) for cell in self.cells]}
        identity |= {
            name: getattr(settings, name) for name in ("replications", "part", "true_mean")
        }
        supervisor.identify(problem.identity() | identity, problem)
        for name in GRID_OPTIONS:
            supervisor.record[name] = list(dict.fromkeys(getattr(one, name) for one in self.grid))
        if previous := supervisor.previous:
            if previous.status == "complete":
                return previous
            self.started -= previous.wall_seconds
            for column, name in enumerate(OUTCOMES):
                self.outcomes[:, :, column] = previous.replications.get(name, np.nan)
        self.key = Key(supervisor.seed, common=settings.crn)
        return supervisor.see_through(self._work, self._snapshot, self._position)

    def _pending(self, group: Group) -> Integers:
        return self.mine[np.isnan(self.outcomes[group.rows[0], self.mine, 0])]

    def _work(self) -> None:
        tasks, workers = len(self.groups) * len(self.mine), self.engine.workers
        if tasks < workers and not self.settings.sequential:
            self.supervisor.progress.say(
                f"{tasks} replications leave {workers - tasks} of the {workers} workers idle. "
                "Use fewer ranks, or --sequential."
            )
        for index, group in enumerate(self.groups):
            if group.problem.solvable and len(self._pending(group)):
                truth = solve_all(group.problem, self.engine, index)
                group.truth = None if np.isnan(truth).any() else truth
        if self.settings.sequential:
            self._in_turn()
        else:
            self._spread()

    def _in_turn(self) -> None:
        for group in self.groups:
            self.engine.load(group.problem, self.settings.limits)
            for number in self._pending(group).tolist():
                key = self.key._replace(replication=number)
                self.outcomes[group.rows, number] = group.replicate(group.problem, self.engine, key)

    def _spread(self) -> None:
        engine = self.engine
        if any(group.truth is not None for group in self.groups):
            engine.load(Replications(self.groups), self.settings.limits)
        seconds = np.full(len(self.groups), np.inf)  # a replication, as last measured

        def tasks() -> Iterator[tuple[Task, Any, int]]:
            for index, group in enumerate(self.groups):
                task = Task(Kind.REPLICATE, self.key, len(group.rows) * len(OUTCOMES))
                pending = self._pending(group)
                while len(pending):
                    most = min(MOST_TASK_CELLS // len(group.rows), len(pending) // engine.workers)
                    size = max(1, int(min(TASK_SECONDS / seconds[index], most, 1000)))
                    yield task, make_requests(np.full(size, index), pending[:size], 1), size
                    pending = pending[size:]

        queue, under_way = tasks(), 0
        idle = list(range(engine.workers))
        while True:
            while idle and (task := next(queue, None)):
                engine.submit(idle.pop(), *task)
                under_way += 1
            if not under_way:
                return
            before = engine.busy.sum()
            worker, requests, values = engine.collect()
            idle.append(worker)
            under_way -= 1
            index, numbers = requests[0, 0], requests[:, 1]
            rows = self.groups[index].rows
            seconds[index] = (engine.busy.sum() - before + 1e-9) / len(numbers)
            by_replication = values.reshape(len(numbers), len(rows), len(OUTCOMES))
            self.outcomes[np.ix_(rows, numbers)] = by_replication.swapaxes(0, 1)

    def _position(self) -> tuple[str, int, int | None]:
        done = int(np.count_nonzero(~np.isnan(self.outcomes[:, :, 0])))
        return "study", done, len(self.cells) * len(self.mine)

    def _snapshot(self, status: str) -> tuple[StudyResult, None]:
        supervisor, seconds = self.supervisor, time.perf_counter() - self.started
        outcomes = {name: self.outcomes[:, :, column] for column, name in enumerate(OUTCOMES)}
        summary = status, supervisor.seed, self.engine.workers, seconds, supervisor.path
        details = self.cells, supervisor.record, supervisor.provenance, outcomes
        return StudyResult(*summary, *details), None
