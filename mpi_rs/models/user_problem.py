"""The user's own problem: a table of designs, and a model of one of several kinds."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.arrays import (
    Columns,
    Floats,
    Integers,
    Requests,
    appended,
    design_at,
    expand,
    make_requests,
    take_rows,
)
from ..core.streams import Key, Stream, stream_ids
from ..core.work import Functions, Kind, Observations, Task
from ..designs.columns import Table, as_column, describe_repeats, digest
from ..errors import InputError, SimulatorError, tell, unknown
from ..options.groups import ModelOptions, TableOptions
from ..options.values import typed
from ..process.interrupts import guard, last_words
from .failure_messages import FailedObservation, replay_command, what_failed
from .model import Blueprint, FailurePolicy, Fatal, MarkedFunction, Model
from .outputs.reading import Failure, needs_of
from .problem import Demands, Problem
from .scenarios import ScenarioModels, arguments_in
from .seeding.turns import this_thread
from .user_code import loading
from .user_code.inspection import Setup, describe_value
from .user_code.shipping import follow_paths

if TYPE_CHECKING:
    pass

MOST_TRIED_FOR_NAMES = 3  # designs, in case the first ones fail
# The attributes that aren't sent to the workers.
_OF_ONE_PROCESS = ("function", "drawer", "_model", "_scenarios", "_policy")


def kind_of_model(function: Any, options: ModelOptions) -> type[Model]:
    """Choose the kind of model, and import only that one."""
    if options.command is not None and options.persistent:
        from .programs.persistent import PersistentModel

        return PersistentModel
    if options.command is not None:
        from .programs.command import CommandModel

        return CommandModel
    if options.isolate:
        from .functions.isolated import IsolatedModel

        return IsolatedModel
    if isinstance(function, MarkedFunction):  # a vectorised one, or answers that are told
        return function.kind_of_model()
    from .functions.function import FunctionModel

    return FunctionModel


def load_simulator(simulator: Any, options: ModelOptions) -> Any:
    """Return the function, unless there is none or only a child process is to import it."""
    if simulator is None or options.isolate:
        return simulator
    with guard.importing():
        return loading.load_function(simulator, loading.SIMULATOR)


class UserProblem(Problem):
    even_cost = False
    trusted = False

    def __init__(
        self,
        table: Table,
        options: ModelOptions,
        function: Any,
        table_options: TableOptions,
        demands: Demands,
    ) -> None:
        self.demands = demands
        # A function isn't sent to the workers: each imports it, or was given its own.
        simulator = options.simulator if isinstance(options.simulator, str) else None
        self._options = replace(options, simulator=simulator)
        self._folder = os.getcwd()
        self._function_name = loading.name_of(function)
        self.name = options.command or os.path.basename(simulator or self._function_name)

        self._take_table(table)
        true_mean = table_options.true_mean
        self._truth = None if true_mean is None else _true_means(table, true_mean)
        self.withheld = (true_mean or "", *(f"true_{name}" for name in demands.outputs))

        self._draw_up_blueprint(table, table_options.missing)
        self._build_model(function)
        self._model.check_designs(self._given)
        if options.scenarios:
            self._scenarios.check(self._given)

        repeats = describe_repeats(self._given)
        self.notes = (*self._model.notes, *repeats)
        self.warnings = table.warnings
        for advice in (*self._model.advice, *repeats, *(one["message"] for one in self.warnings)):
            tell(advice)

    # The table of designs.

    def _take_table(self, table: Table) -> None:
        self._columns = dict(table)
        self.k = len(next(iter(table.values())))
        # For a program: a file's cells, or a space's levels, as the user has written them.
        self._written = table.written
        self._spellings = {}
        if table.drawer:
            self.drawer = table.drawer
            self.stream_ids = stream_ids(table)
            if self._options.command:
                self._spellings = table.drawer.space.spellings()
        # The table as the model gets it.
        self._given = self._spelled(self._columns) | self._written
        # The columns whose cells have differed in type since a design was added.
        self._mixed: set[str] = set()

    def _spelled(self, columns: Columns) -> Columns:
        return columns | {
            name: np.array([texts.get(cell, cell) for cell in columns[name].tolist()], object)
            for name, texts in self._spellings.items()
        }

    def designs(self) -> Columns:
        return self._columns

    def check_designs(self, columns: Columns) -> None:
        """Refuse designs that the model can't be given."""
        self._model.check_designs(self._spelled(columns))

    def add_designs(self, columns: Columns, stream_ids: Integers) -> None:
        given = self._spelled(columns)
        self._model.check_designs(given)
        for name, column in self._columns.items():
            if column.dtype.kind != columns[name].dtype.kind:
                self._mixed.add(name)
        known_ids = np.arange(self.k) if self.stream_ids is None else self.stream_ids
        self.stream_ids = np.r_[known_ids, stream_ids]
        self.k += len(stream_ids)
        self._columns = appended(self._columns, columns)
        if self._spellings or self._written:
            self._given = appended(self._given, given)
        else:
            self._given = self._columns

    def start_with(self, columns: Columns, stream_ids: Integers) -> None:
        """Replace the first designs of a space, before any worker has the problem."""
        self._columns = columns
        self._given = self._spelled(columns)
        self.stream_ids = stream_ids
        self.k = len(stream_ids)

    def row_of(self, stream_id: int) -> int:
        if self.stream_ids is None:
            return stream_id
        return int((self.stream_ids == stream_id).argmax())

    def true_means(self, key: Key) -> Floats | None:
        return self._truth

    def true_output(self, name: str) -> Floats | None:
        column = f"true_{name}"
        return _true_means(self._columns, column) if column in self._columns else None

    # The model, which each process builds for itself.

    def _draw_up_blueprint(self, table: Table, missing: str | None) -> None:
        """The model is asked only for what it simulates, and --define adds the rest."""
        needs = needs_of(self._options.objective, self.demands)
        self._objective = needs.objective
        defined_from: tuple[str, ...] = ()
        if self._options.define:
            from .outputs import derivation  # which most workers needn't load

            self.derivation = derivation.Derivation(self._options, needs, _levels(table))
            needs = self.derivation.model_needs
            definitions = self.derivation.definitions
            defined_from = (*definitions.arguments, *definitions.simulated)
        self.needed_outputs = needs.kept
        options = replace(self._options, objective=needs.objective)
        demands = self.demands._replace(outputs=needs.outputs)
        self.blueprint = Blueprint(
            options, list(table), demands, missing, defined_from, needs.guardable
        )

    def _build_model(self, function: Any) -> None:
        if function is None and not self._options.command:
            raise InputError("a rank was given no simulator. Give every rank's call the same one.")
        self.function = function
        kind = kind_of_model(function, self._options)
        self._model: Model = kind(function, self.blueprint)
        if self._options.scenarios:
            self._scenarios = ScenarioModels(kind, function, self.blueprint)
        self._policy = FailurePolicy(self.demands.failures, self._call)
        self.kernel = self._model.kernel
        self.is_program = kind.is_program
        self.can_be_called = kind.can_be_called
        self._fingerprint = self._model.fingerprint()
        self.signature = self._fingerprint.signature

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _OF_ONE_PROCESS}

    def start(self, functions: Functions, poll: Callable[[], None]) -> None:
        if not hasattr(self, "_model"):
            simulator = follow_paths(self._options, self._folder) or functions.simulator
            self._build_model(load_simulator(simulator, self._options))
        if this_thread.sharing and self._options.simulation_timeout and not self.is_program:
            raise InputError(
                "--simulation-timeout can't interrupt a Python model in a thread, where this "
                "executor runs it. Remove it, or use an executor of processes."
            )

    def close(self) -> None:
        if self._options.scenarios:
            self._scenarios.close()
        self._model.close()

    # Observations.

    def evaluate(self, task: Task, requests: Requests) -> Observations:
        if task.kind == Kind.AUDIT:
            return Observations(self.audit(task.key, requests))
        assert task.kind == Kind.OBSERVE
        return self.observe(task.key, requests, sure=self.demands.alone and not task.spare)

    def observe(self, key: Key, requests: Requests, sure: bool = False) -> Observations:
        try:
            return self._policy.observe(key, requests, sure)
        except Fatal as fatal:
            failure = fatal.failure
            error = self._error(str(failure), fatal.key, failure.design, failure.number)
            raise error from failure.__cause__

    def audit(self, key: Key, requests: Requests) -> Floats:
        values_and_marks = []
        self._model.auditing = True
        try:
            for row, number in zip(*expand(requests), strict=True):
                value = np.nan
                with suppress(Failure):  # a passing failure here must not cost the result
                    value = self._call_once(key, row, number)
                values_and_marks += [value, self._model.mark]
        finally:
            self._model.auditing = False
        return np.array(values_and_marks)

    def replay(self, key: Key, stream_id: int | None, number: int) -> float:
        """Compute one observation of the table's only design, on the streams with this id.

        Without an id, the streams follow the design's values, as in a space.
        """
        self.stream_ids = stream_ids(self._columns) if stream_id is None else np.array([stream_id])
        try:
            return self._call_once(key, 0, number)
        except Failure as failure:
            raise self._error(str(failure), key, 0, number) from failure.__cause__

    def _call_once(self, key: Key, row: int, number: int) -> float:
        return float(self._call(key, np.array([[row, number, 1]])).values[0])

    def _call(self, key: Key, requests: Requests) -> Observations:
        """Call the model, which knows a design by its stream id and not by its row."""
        rows = requests[:, 0]
        designs = take_rows(self._given, rows)
        if self._mixed and self._model.calls_many_rows:  # which computes with whole columns
            designs |= {name: as_column(designs[name].tolist()) for name in self._mixed}
        if self.stream_ids is not None:
            requests = make_requests(self.stream_ids[rows], requests[:, 1], requests[:, 2])

        def explain_a_death(what: str) -> SimulatorError:
            watchdog = guard.watchdog
            return self._error(what, key, self.row_of(watchdog.design), watchdog.number)

        last_words.explain = explain_a_death
        try:
            scenario = key.scenario
            model = self._model if scenario is None else self._scenarios.model_in(scenario)
            if not self.derivation:
                return model.observe(key.for_the_model(), designs, requests)
            return self.derivation.observe(
                lambda: model.observe(key.for_the_model(), designs, requests),
                take_rows(self._columns, rows),
                requests,
                arguments_in(self._options, scenario),
                model.output_names,
            )
        except Failure as failure:
            failure.design = self.row_of(failure.design)
            raise
        finally:
            last_words.explain = None

    def _error(self, what: str, key: Key, row: int, number: int) -> SimulatorError:
        stream_id = row if self.stream_ids is None else int(self.stream_ids[row])
        failed = FailedObservation(key, row, stream_id, number)
        message = what_failed(what, failed, design_at(self._columns, row), self._options)
        if self.can_be_called:
            options = replace(self._options, objective=self._objective)
            if self.derivation and self.derivation.definitions.is_known(self._objective):
                options = self.blueprint.options  # since `replay` needs a simulated objective
            design = design_at(self._given, row)
            command = replay_command(failed, design, options, self._function_name)
            message += f"\nTo repeat just that observation:\n  {command}"
        error = SimulatorError(message)
        error.observation = row, number
        return error

    # What is known of the model, for checks and for later jobs.

    def output_names(self) -> list[str]:
        return [*self._model.output_names(), *(self._options.define or ())]

    def own_names(self) -> list[str]:
        for row in np.unique(np.linspace(0, self.k - 1, MOST_TRIED_FOR_NAMES, dtype=int)).tolist():
            try:
                self._call_once(Key(0, stream=Stream.CONFIRMATION), row, 0)
                break
            except Failure:  # which the run itself will meet, if it matters
                if self._model.output_names():
                    break
        return self._model.output_names()

    def usual_arguments(self) -> Mapping[str, Any]:
        return self._options.arguments or {}

    def causes(self) -> str:
        return self._model.causes()

    def causes_of_no_effect(self) -> str:
        return self._model.causes_of_no_effect()

    def unused_columns(self) -> list[str] | None:
        unused = self._model.unused_columns()
        if unused and self.derivation:
            return [name for name in unused if name not in self.derivation.definitions.factors]
        return unused

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Make calls slower, and have them leave what `check` shows in `explanation`."""
        self._model.explaining = True
        try:
            yield
        finally:
            self._model.explaining = False

    @property
    def explanation(self) -> dict[str, Any]:
        return self._model.explanation

    def setup(self) -> Setup:
        return self._fingerprint.setup

    def code_digest(self) -> str | None:
        return self._model.code_digest()

    @cached_property
    def _table_digest(self) -> str:
        return digest(self._columns)

    def identity(self) -> dict[str, Any]:
        """Return what must be unchanged. The model's file may move, and an edit is only told of."""
        options = self._options
        identity: dict[str, Any] = {}
        if options.command:
            identity["command"] = options.command
        elif options.simulator:
            identity["simulator"] = options.simulator.rpartition(":")[2]
        else:
            identity["simulator"] = self._function_name
        identity["objective"] = options.objective
        if self.drawer:
            identity["space"] = self.drawer.space.description()
        else:
            identity["designs"] = self._table_digest
        scenarios = options.scenarios or {}
        optional = {
            "arguments": _described(options.arguments or {}),
            "define": options.define,
            "scenarios": {name: _described(changes) for name, changes in scenarios.items()},
            "persistent": options.persistent,
            "result_file": options.result_file,
            "spelling": digest(self._written) if self._written else None,
            **self._model.identity(),
        }
        return identity | {name: value for name, value in optional.items() if value}


def _described(arguments: Mapping[str, Any]) -> dict[str, str]:
    return {name: describe_value(typed(value)) for name, value in arguments.items()}


def _levels(table: Table) -> Columns:
    """Return values of each factor, with every text that it may have."""
    levels = dict(table)
    if table.drawer:
        for name, operand in table.drawer.space.rules.operands.items():
            any_number = [0] if operand.has_numbers else []
            levels[name] = np.array([*operand.labels, *any_number], object)
    return levels


def _true_means(columns: Columns, name: str) -> Floats:
    if name not in columns:
        raise unknown("column for --true-mean", name, columns)
    if columns[name].dtype.kind not in "iuf" or not np.isfinite(columns[name]).all():
        raise InputError(
            f"the column {name!r} should hold true means. Give it a number for every design."
        )
    return columns[name].astype(float)
