"""A study from start to end, on rank 0."""

import math
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, count, product
from typing import Any

import numpy as np

from ..checks import audit
from ..checks.agreement import check_agreement
from ..checks.audit import (
    AuditEntry,
    SpotCheck,
    spot_checks_as_stored,
    stored_spot_checks,
    warnings_of,
)
from ..checks.effect import EffectCheck
from ..core.arrays import Integers, make_requests
from ..core.streams import Key
from ..core.work import Kind, Task, distinct_functions
from ..engines.dispatcher import Dispatcher, Piece, PieceList
from ..engines.engine import Engine, Reply
from ..errors import InputError
from ..models.problem import Problem
from ..options.groups import ProcedureOptions
from ..options.settings import GRID_OPTIONS, Settings, as_flag, read_settings, standard_names
from ..procedures import PROCEDURES, build_procedure, procedure_class, situation_of
from ..procedures.procedure import UNLIMITED, Situation
from ..procedures.user_defined.user_procedure import UserProcedure, name_of
from ..results.study import Cell, Study
from ..results.warnings import Caveat
from ..running.earlier.same_model import Earlier, compare_models
from ..running.job import solve_all
from ..running.preparing import demands_of, problem_for, with_direction
from ..running.supervisor import Headway, Supervisor, supervising
from .replication import OUTCOMES, Group, Replications

TASK_SECONDS = 0.1
MOST_CELLS_A_PROBLEM = 5000
MOST_TASK_CELLS = 5000
MOST_TASK_REPLICATIONS = 1000


def grid_of_settings(given: Mapping[str, Any], own_names: Collection[str] = ()) -> list[Settings]:
    """Return the settings of each combination of the options that are lists."""
    options = standard_names(given)
    axes = {}
    for name in GRID_OPTIONS:
        if isinstance(options.get(name), list | tuple | range | np.ndarray):
            axes[name] = list(options[name])
            if not axes[name]:
                raise InputError(f"{as_flag(name)} is an empty list. Give it at least one value.")
    return [
        read_settings(options | dict(zip(axes, combination, strict=True)), "study", own_names)
        for combination in product(*axes.values())
    ]


def run_study(
    grid: Sequence[Settings],
    engine: Engine,
    started: float | None = None,
    name_output: bool = False,
) -> Study:
    """`grid` holds each cell's settings, which differ only in the problem and the procedure's."""
    for one in grid:
        procedure_class(one.procedure.procedure)
    if grid[0].study.part and grid[0].selection.seed is None:
        raise InputError("--part needs --seed, so that the parts belong to one study. Add it.")
    grid = list(map(with_direction, grid))
    with supervising(Study, grid, engine, started, name_output) as supervisor:
        return _Study(list(map(supervisor.as_it_began, grid)), engine, supervisor).run()


class _Study:
    def __init__(
        self, grid: Sequence[Settings], engine: Engine, supervisor: Supervisor[Study]
    ) -> None:
        self.grid = grid
        self.options = grid[0].study
        self.engine = engine
        self.supervisor = supervisor
        self.cells: list[Cell] = []
        self.warnings: list[Caveat] = []
        self._spot_checks: list[SpotCheck] = []
        self._names: dict[Any, str] = {}
        self._functions = distinct_functions([one.procedure.procedure for one in grid])
        groups: dict[str | None, Group] = {}
        for one in grid:
            if one.model.problem not in groups:
                demands = demands_of(one, supervisor.output, False, supervisor.previous)
                problem = problem_for(one, demands, supervisor.previous)
                delta = one.procedure.delta or problem.default_delta
                groups[one.model.problem] = Group(
                    problem,
                    [],
                    [],
                    delta,
                    one.selection.minimize,
                    goals=one.procedure.trade_off,
                    asynchronous=one.procedure.asynchronous,
                )
            self._add_cell(groups[one.model.problem], one.procedure)
        self.groups = [group for group in groups.values() if group.rows]

        total = self.options.replications
        part, parts = self.options.part or (0, 1)
        self.mine = np.arange(part, total, parts)
        self.outcomes = np.full((len(self.cells), total, len(OUTCOMES)), np.nan)
        self.started = time.perf_counter()

    def _add_cell(self, group: Group, options: ProcedureOptions) -> None:
        k = group.problem.k
        workers = self.engine.workers if self.options.sequential else 1
        if options.batch and not self.options.sequential:
            raise InputError(
                "--batch is per worker, but each replication here runs on one. Use --stage, or "
                "add --sequential."
            )
        situation = situation_of(group.problem, options, workers)
        if procedure_class(options.procedure) is UserProcedure:
            situation = self._told_apart(situation, options.procedure)
        procedure = build_procedure(options, situation)
        for name in group.problem.demands.outputs if self.grid[0].table.true_mean else ():
            if group.problem.true_output(name) is None:
                raise InputError(
                    f"to judge selections under --subject-to, the table needs the true means of "
                    f"{name}. Add them, in a column named true_{name}."
                )
        budget = procedure.budget if procedure.budget < UNLIMITED else None
        per_design = budget and (budget // k if budget % k == 0 else budget / k)
        name = group.problem.name
        parameters = procedure.parameters
        cell = Cell(name, procedure.name, k, per_design, budget, group.delta, parameters)
        # A share that a procedure doesn't read would only repeat its cell.
        if cell not in self.cells:
            group.rows.append(len(self.cells))
            group.procedures.append(procedure)
            self.cells.append(cell)
        if len(group.rows) > MOST_CELLS_A_PROBLEM:
            raise InputError(f"{name} has over {MOST_CELLS_A_PROBLEM:,} cells. Split the study.")

    def _told_apart(self, situation: Situation, given: Any) -> Situation:
        """Name a user's procedure so that it gets a cell of its own, even if it is a lambda."""
        own_name = name_of(given)
        place = 0
        if callable(given):
            given = place = list(map(id, self._functions)).index(id(given))
        if given not in self._names:
            taken = {*PROCEDURES, *self._names.values()}
            names = (f"{own_name} ({n})" if n > 1 else own_name for n in count(1))
            self._names[given] = next(name for name in names if name not in taken)
        return replace(situation, label=self._names[given], function_place=place)

    def run(self) -> Study:
        supervisor = self.supervisor
        records = [one.record() for one in self.grid]
        self.engine.load(Replications(self.groups), supervisor.timeouts)
        identity = {"cells": [cell.identity() for cell in self.cells]}
        identity |= {name: records[0][name] for name in ("replications", "part", "true_mean")}
        supervisor.identify(identity, self.groups[0].problem, self.groups[0].procedures)
        for name in GRID_OPTIONS:
            supervisor.record[name] = list(dict.fromkeys(one[name] for one in records))
        self.key = Key(supervisor.seed, common=self.grid[0].procedure.crn)
        previous = supervisor.previous
        if previous:
            self._spot_checks = stored_spot_checks(previous.provenance)
            if not self.groups[0].problem.trusted:
                problem = self.groups[0].problem
                path = str(supervisor.path)
                earlier = Earlier(previous, path, path, "resumed", self._spot_checks)
                self.warnings = compare_models(
                    earlier,
                    supervisor.record,
                    problem,
                    self.engine,
                    self.key,
                    supervisor.progress.say,
                )
            if previous.status == "complete":
                return previous
            self.started -= previous.wall_seconds
            for column, name in enumerate(OUTCOMES):
                self.outcomes[:, :, column] = previous.replications.get(name, np.nan)
        check_agreement(self.groups[0].problem, self.engine, self.key)
        supervisor.begin(self._snapshot, self._headway, self._has_results)
        return supervisor.see_through(self._work)

    def _pending(self, group: Group) -> Integers:
        return self.mine[np.isnan(self.outcomes[group.rows[0], self.mine, 0])]

    def _work(self) -> None:
        tasks = len(self.groups) * len(self.mine)
        workers = self.engine.workers
        if tasks < workers and not self.options.sequential:
            self.supervisor.progress.say(
                f"{tasks} replications leave {workers - tasks} of the {workers} workers idle. "
                "Use fewer ranks, or --sequential."
            )
        for index, group in enumerate(self.groups):
            if group.problem.solvable and len(self._pending(group)):
                truth = solve_all(group.problem, self.engine, index)
                group.truth = None if np.isnan(truth).any() else truth
        problem = self.groups[0].problem
        entries = self._entries_to_audit(problem)
        self._spot_checks = self._spot_checks or [
            SpotCheck(entry.design, entry.number, entry.common, entry.value, {})
            for entry in entries
            if not np.isnan(entry.value)
        ]
        if self.options.sequential:
            self._in_turn()
        else:
            self._spread()
        if not problem.trusted:
            repeats = audit.compute_again(problem, self.engine, self.key, entries[::-1])
            deviation = np.fmax.reduce(self.outcomes[:, :, OUTCOMES.index("noise")], axis=None)
            all_equal = len({one.value for one in repeats}) == 1
            self.warnings += warnings_of(problem, repeats, deviation, all_equal)
            effect = EffectCheck(problem, self.engine, self.key)
            self.warnings += effect.warnings([], 0 if self.grid[0].model.audit else None)

    def _entries_to_audit(self, problem: Problem) -> list[AuditEntry]:
        """Make observations for the audit, since replications keep theirs to themselves."""
        if problem.trusted or not self.grid[0].model.audit:
            return []
        total = len(self.mine) * sum(cell.budget or cell.k for cell in self.cells)
        designs = np.linspace(0, problem.k - 1, audit.allowance(total) // 2).astype(int).tolist()
        blank = [AuditEntry(design, n, self.key.common) for n, design in enumerate(designs)]
        made = audit.compute_again(problem, self.engine, self.key, blank)
        return [one.first._replace(value=one.value, worker=one.worker) for one in made]

    def _in_turn(self) -> None:
        for group in self.groups:
            self.engine.load(group.problem, self.supervisor.timeouts)
            for number in self._pending(group).tolist():
                key = self.key._replace(replication=number)
                self.outcomes[group.rows, number] = group.replicate(group.problem, self.engine, key)

    def _spread(self) -> None:
        """Give whole replications to the workers."""
        if any(group.truth is not None for group in self.groups):
            self.engine.load(Replications(self.groups), self.supervisor.timeouts)
        pieces = chain.from_iterable(map(self._pieces_of, range(len(self.groups))))
        Dispatcher(self.engine).serve(PieceList(pieces))

    def _pieces_of(self, index: int) -> Iterator[Piece]:
        """Yield a group's pending replications, in pieces that the latest time says are short."""
        group = self.groups[index]
        task = Task(Kind.REPLICATE, self.key, len(group.rows) * len(OUTCOMES))
        seconds_each = math.inf

        def store(reply: Reply) -> None:
            nonlocal seconds_each
            assert reply.results
            numbers = reply.requests[:, 1]
            seconds_each = (reply.seconds + 1e-9) / len(numbers)
            outcomes = reply.results.values.reshape(len(numbers), len(group.rows), len(OUTCOMES))
            self.outcomes[np.ix_(np.array(group.rows), numbers)] = outcomes.swapaxes(0, 1)

        pending = self._pending(group)
        while len(pending):
            most = min(MOST_TASK_CELLS // len(group.rows), len(pending) // self.engine.workers)
            size = max(1, int(min(TASK_SECONDS / seconds_each, most, MOST_TASK_REPLICATIONS)))
            yield Piece(task, make_requests(np.full(size, index), pending[:size], 1), size, store)
            pending = pending[size:]

    def _headway(self) -> Headway:
        done = int(np.count_nonzero(~np.isnan(self.outcomes[:, :, 0])))
        return Headway("study", done, len(self.cells) * len(self.mine))

    def _has_results(self) -> bool:
        return not np.isnan(self.outcomes[:, :, 0]).all()

    def _snapshot(self, status: str) -> tuple[Study, None]:
        supervisor = self.supervisor
        seconds = time.perf_counter() - self.started
        outcomes = {name: self.outcomes[:, :, column] for column, name in enumerate(OUTCOMES)}
        summary = status, supervisor.seed, self.engine.workers, seconds, supervisor.path
        warnings = [*self.groups[0].problem.warnings, *self.warnings, *self.engine.warnings()]
        provenance = supervisor.provenance | spot_checks_as_stored(self._spot_checks)
        details = self.cells, supervisor.record, provenance, outcomes, warnings
        return Study(*summary, *details), None
