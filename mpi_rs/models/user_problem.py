"""The user's own problem: a table of designs, and a model."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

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
from ..core.observations import Observations
from ..core.streams import FIRST_HASHED_ID, Key, Stream, stream_ids
from ..core.work import Functions, Kind, Task
from ..designs.columns import Table, as_column, describe_repeats, digest
from ..errors import InputError, SimulatorError, harmless, tell, unknown
from ..options.groups import ModelOptions, TableOptions
from ..options.settings import PROGRAM_OPTIONS, as_flag
from ..options.values import typed
from ..process.deaths import last_words
from ..process.interrupts import guard
from .failure_policy import Fatal, Policy
from .functions.function import FunctionModel
from .functions.isolated import IsolatedModel
from .functions.signatures import defaults_of
from .functions.vectorized import VectorizedModel
from .model import Blueprint, Model
from .outputs.derivation import Derivation
from .outputs.reading import Failure
from .problem import TOLD, Demands, Problem
from .programs.command import CommandModel
from .programs.persistent import PersistentModel
from .replay_command import replay_command
from .scenarios import arguments_in, check_changes
from .seeding.turns import this_thread
from .told import ToldModel
from .user_code import loading
from .user_code.model_setup import describe_value, setup_signature

MOST_TRIED_FOR_NAMES = 3  # designs, in case the first ones fail
#: The first that suits is used. To add one, write its file and add it here.
KINDS: list[type[Model]] = [
    ToldModel,
    PersistentModel,
    CommandModel,
    IsolatedModel,
    VectorizedModel,
    FunctionModel,
]


def build_user_problem(
    options: ModelOptions, table: TableOptions, demands: Demands
) -> "UserProblem":
    from ..designs.load import load_designs  # workers have no use for the readers

    for name in ("isolate",) if options.command else PROGRAM_OPTIONS:
        if getattr(options, name):
            raise InputError(
                f"{as_flag(name)} is for a {'--simulator' if options.command else '--command'}. "
                "Remove it."
            )
    function = _load(options.simulator, options)  # before a long table is read
    as_written = bool(options.command) and demands.cells_as_written
    designs = load_designs(table, as_written, demands.first_designs)
    return UserProblem(designs, options, function, table, demands)


def _load(simulator: Any, options: ModelOptions) -> Any:
    if simulator is None or options.isolate:
        return simulator
    with guard.importing():
        return loading.load_function(simulator, loading.SIMULATOR)


class UserProblem(Problem):
    even_cost = trusted = False
    #: The columns whose cells have differed in type since a design was added.
    _mixed: frozenset[str] = frozenset()
    _scenario: tuple[int, Model] | None = None

    def __init__(
        self,
        columns: Table,
        options: ModelOptions,
        function: Any,
        table: TableOptions,
        demands: Demands,
    ) -> None:
        self._columns, self._written = dict(columns), columns.written
        self._spellings = (
            columns.drawer.space.spellings() if columns.drawer and options.command else {}
        )
        self._given = self._spelled(self._columns) | self._written  # to the model
        if columns.drawer:
            self.drawer, self.stream_ids = columns.drawer, stream_ids(columns)
        self.k = len(next(iter(columns.values())))
        self.demands = demands
        true_mean = table.true_mean
        # A function isn't sent to the workers: each imports it, or was given its own.
        self._simulator = options.simulator if isinstance(options.simulator, str) else None
        self._options = replace(options, simulator=self._simulator)
        self._function_name = loading.name_of(function)
        self.name = options.command or os.path.basename(self._simulator or self._function_name)
        self.withheld = (true_mean or "", *(f"true_{name}" for name in demands.outputs))
        self._truth, self._folder = _true_means(columns, true_mean), os.getcwd()
        self._derivation = Derivation(options, demands, _levels(columns) if options.define else {})
        self.needed_outputs = self._derivation.needed_outputs
        self.blueprint = self._draw_up(table.missing)
        self._build(function)
        self._model.check_designs(self._given)
        self._check_scenarios()
        repeats = describe_repeats(self._given)
        self.notes, self.warnings = (*self._model.notes, *repeats), columns.warnings
        for advice in (*self._model.advice, *repeats, *(one["message"] for one in self.warnings)):
            tell(advice)

    def _draw_up(self, missing: str | None) -> Blueprint:
        """Return the blueprint of a model that is asked only for what it simulates."""
        derivation, definitions = self._derivation, self._derivation.definitions
        return Blueprint(
            replace(self._options, objective=derivation.model_objective),
            list(self._columns),
            self.demands._replace(outputs=derivation.model_outputs),
            missing,
            (*definitions.arguments, *definitions.simulated) if definitions else (),
            derivation.guardable,
        )

    def _model_in(self, scenario: int | None) -> Model:
        """Return the model with a scenario's arguments. Only the latest such model is kept."""
        if scenario is None:
            return self._model
        if not self._scenario or self._scenario[0] != scenario:
            self._leave_scenario()
            options = replace(
                self.blueprint.options, arguments=arguments_in(self._options, scenario)
            )
            model = type(self._model)(self.function, self.blueprint._replace(options=options))
            self._scenario = scenario, model
        return self._scenario[1]

    def _leave_scenario(self) -> None:
        if self._scenario:
            self._scenario[1].close()
        self._scenario = None

    def _check_scenarios(self) -> None:
        defaults = defaults_of(self.function) if self._options.scenarios else {}
        for scenario, name in enumerate(self._options.scenarios or ()):
            check_changes(self._options, name, self._columns.keys(), defaults)
            try:
                self._model_in(scenario).check_designs(take_rows(self._given, slice(1)))
            except InputError as error:
                raise InputError(f"--scenario {name}: {error}") from None
        self._leave_scenario()

    def __getstate__(self) -> dict[str, Any]:
        # Each process builds its own.
        local = ("_model", "_scenario", "_policy", "function", "drawer")
        return {name: value for name, value in vars(self).items() if name not in local}

    def _build(self, function: Any) -> None:
        if function is None and not self._options.command:
            raise InputError("a rank was given no simulator. Give every rank's call the same one.")
        kind = next(kind for kind in KINDS if kind.suits(function, self._options))
        self.function, self.is_program = function, kind.is_program
        self._model: Model = kind(function, self.blueprint)
        self._policy = Policy(self.demands.failures, self._call)
        self.kernel, (code, self._setup) = self._model.kernel, self._model.facts()
        self.signature = f"{code}:{setup_signature(self._setup)}"

    def start(self, functions: Functions, poll: Callable[[], None]) -> None:
        if not hasattr(self, "_model"):
            self._build(_load(self._located() or functions.simulator, self._options))
        if this_thread.sharing and self._options.simulation_timeout and not self.is_program:
            raise InputError(
                "--simulation-timeout can't interrupt a Python model in a thread, where this "
                "executor runs it. Remove it, or use an executor of processes."
            )

    def close(self) -> None:
        self._leave_scenario()
        self._model.close()

    def _located(self) -> str | None:
        """Return where the simulator is, after moving to rank 0's folder if paths need that."""
        place = (self._simulator or "").rpartition(":")[0]
        package = place.partition(".")[0]
        words = (self._options.command or "").replace("'", " ").replace('"', " ").split()
        words += [place, package, f"{package}.py"] if place else []
        there = [word for word in words if os.path.exists(os.path.join(self._folder, word))]
        if not all(map(os.path.exists, there)) or (
            self._options.workdir and os.path.isdir(self._folder)
        ):
            os.chdir(self._folder)
        if self._simulator and place in there and place.endswith(".py"):
            return os.path.join(self._folder, self._simulator)
        return self._simulator

    def setup(self) -> dict[str, dict[str, str]]:
        return self._setup

    def output_names(self) -> list[str]:
        return [*self._model.output_names(), *(self._options.define or ())]

    def own_names(self) -> list[str]:
        for row in np.unique(np.linspace(0, self.k - 1, MOST_TRIED_FOR_NAMES, dtype=int)).tolist():
            try:
                self._call(Key(0, stream=Stream.CONFIRMATION), np.array([[row, 0, 1]]))
                break
            except Failure:  # which the run itself will meet, if it matters
                if self._model.output_names():
                    break
        return self._model.output_names()

    def known_output(self, name: str | None) -> Floats | None:
        return self._derivation.known(name, self._columns, self._options.arguments)

    def causes(self) -> str:
        return self._model.causes()

    def causes_of_no_effect(self) -> str:
        return self._model.causes_of_no_effect()

    def unused_columns(self) -> list[str] | None:
        unused, definitions = self._model.unused_columns(), self._derivation.definitions
        return unused and [x for x in unused if not definitions or x not in definitions.factors]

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

    def designs(self) -> Columns:
        return self._columns

    def true_means(self, key: Key) -> Floats | None:
        return self._truth

    def true_output(self, name: str) -> Floats | None:
        column = self._columns.get(f"true_{name}")
        return None if column is None else _true_means(self._columns, f"true_{name}")

    @cached_property
    def _digest(self) -> str:
        return digest(self._columns)

    def identity(self) -> dict[str, Any]:
        """Return what must be unchanged.

        The model's file may move, and an edit is only reported.
        """
        options = self._options
        name = self._simulator.rpartition(":")[2] if self._simulator else self._function_name
        model = {"command": options.command} if options.command else {"simulator": name}
        arguments = {
            name: describe_value(typed(value)) for name, value in (options.arguments or {}).items()
        }
        more = {
            "arguments": arguments,
            "define": options.define,
            "scenarios": options.scenarios
            and {
                name: {key: describe_value(typed(value)) for key, value in changes.items()}
                for name, changes in options.scenarios.items()
            },
            "persistent": options.persistent,
            "result_file": options.result_file,
            "spelling": self._written and digest(self._written),
            **self._model.identity(),
        }
        given = {name: value for name, value in more.items() if value}
        designs = (
            {"space": self.drawer.space.description()} if self.drawer else {"designs": self._digest}
        )
        return model | {"objective": options.objective} | designs | given

    def code_digests(self) -> list[str]:
        return self._model.code_digests()

    def _spelled(self, columns: Columns) -> Columns:
        return columns | {
            name: np.array([texts.get(cell, cell) for cell in columns[name].tolist()], object)
            for name, texts in self._spellings.items()
        }

    def check_designs(self, columns: Columns) -> None:
        """Refuse designs that the model can't be given."""
        self._model.check_designs(self._spelled(columns))

    def add_designs(self, columns: Columns, stream_ids: Integers) -> None:
        self._model.check_designs(given := self._spelled(columns))
        self._mixed |= {
            name
            for name, one in self._columns.items()
            if one.dtype.kind != columns[name].dtype.kind
        }
        known = np.arange(self.k) if self.stream_ids is None else self.stream_ids
        self.stream_ids, self.k = np.r_[known, stream_ids], self.k + len(stream_ids)
        plain = not (self._spellings or self._written)
        self._columns = appended(self._columns, columns)
        self._given = self._columns if plain else appended(self._given, given)

    def start_with(self, columns: Columns, stream_ids: Integers) -> None:
        """Replace the first designs of a space, before any worker has the problem."""
        self._columns, self._given = columns, self._spelled(columns)
        self.stream_ids, self.k = stream_ids, len(stream_ids)

    def evaluate(self, task: Task, requests: Requests) -> Observations:
        if task.kind == Kind.OBSERVE:
            return self.observe(task.key, requests, sure=self.demands.alone and not task.spare)
        return super().evaluate(task, requests)

    def observe(self, key: Key, requests: Requests, sure: bool = False) -> Observations:
        try:
            return self._policy.observe(key, requests, sure)
        except Fatal as fatal:
            failure = fatal.failure
            raise self._explain(
                str(failure), fatal.key, failure.design, failure.number
            ) from failure.__cause__

    def audit(self, key: Key, requests: Requests) -> Floats:
        rows, self._model.auditing = [], True
        try:
            for design, number in zip(*expand(requests), strict=True):
                value = np.nan
                with suppress(Failure):  # a passing failure here must not cost the result
                    value = self._call(key, np.array([[design, number, 1]])).values[0]
                rows += [value, self._model.mark]
        finally:
            self._model.auditing = False
        return np.array(rows)

    def replay(self, key: Key, stream_id: int | None, number: int) -> float:
        """Compute one observation of the table's only design, on the streams with this id.

        Without an id, the streams follow the design's values, as in a space.
        """
        self.stream_ids = stream_ids(self._columns) if stream_id is None else np.array([stream_id])
        try:
            return float(self._call(key, np.array([[0, number, 1]])).values[0])
        except Failure as failure:
            raise self._explain(str(failure), key, 0, number) from failure.__cause__

    def _call(self, key: Key, requests: Requests) -> Observations:
        rows, scenario, model_key = requests[:, 0], key.scenario, key.for_the_model()
        watchdog, table = guard.watchdog, take_rows(self._given, rows)
        if self._mixed and self._model.calls_many_rows:  # which computes with whole columns
            table |= {name: as_column(table[name].tolist()) for name in self._mixed}
        if self.stream_ids is not None:
            requests = make_requests(self.stream_ids[requests[:, 0]], *requests.T[1:])
        last_words.explain = lambda what: self._explain(
            what, key, self.row_of(watchdog.design), watchdog.number
        )

        def completed(observed: Observations) -> Observations:
            if not self._derivation.definitions:
                return observed
            designs, arguments = (
                take_rows(self._columns, rows),
                arguments_in(self._options, scenario),
            )
            returned = self._model_in(scenario).output_names()
            return self._derivation.complete(observed, designs, requests, arguments, returned)

        try:
            try:
                observed = self._model_in(scenario).observe(model_key, table, requests)
            except Failure as failure:
                failure.done = completed(failure.done)
                raise
            return completed(observed)
        except Failure as failure:
            failure.design = self.row_of(failure.design)
            raise
        finally:
            last_words.explain = None

    def row_of(self, stream_id: int) -> int:
        return (
            stream_id if self.stream_ids is None else int((self.stream_ids == stream_id).argmax())
        )

    def _explain(self, what: str, key: Key, row: int, number: int) -> SimulatorError:
        stream_id = row if self.stream_ids is None else int(self.stream_ids[row])
        index = row if stream_id >= FIRST_HASHED_ID else stream_id
        design = design_at(self._given, row)
        shown = f"{design_at(self._columns, row)!r:.500}"
        scenario, key, derivation = key.scenario, key.for_the_model(), self._derivation
        if is_scenario := scenario is not None:
            shown += f", in the scenario {harmless([*self._options.scenarios][scenario])}"
        is_known = derivation.definitions and derivation.definitions.is_known(derivation.objective)
        objective = derivation.model_objective if is_known else derivation.objective
        options = replace(
            self._options, objective=objective, arguments=arguments_in(self._options, scenario)
        )
        lines = [
            f"on observation {number} of design {index}, {shown}, the simulator {harmless(what)}"
        ]
        if is_scenario:
            lines.append("The selection is kept, and --resume takes a corrected --scenario.")
        if self.kernel != TOLD:
            command = replay_command(options, self._function_name, key, design, stream_id, number)
            lines.append(f"To repeat just that observation:\n  {command}")
        error = SimulatorError("\n".join(lines))
        error.observation = row, number
        return error


def _levels(table: Table) -> Columns:
    """Return values of each factor, with every text that it may have."""
    operands = table.drawer.space.rules.operands if table.drawer else {}
    return dict(table) | {
        name: np.array([*operand.labels, *[0] * operand.has_numbers], object)
        for name, operand in operands.items()
    }


def _true_means(columns: Columns, name: str | None) -> Floats | None:
    if name is None:
        return None
    if name not in columns:
        raise unknown("column for --true-mean", name, columns)
    if columns[name].dtype.kind not in "iuf" or not np.isfinite(columns[name]).all():
        raise InputError(
            f"the column {name!r} should hold true means. Give it a number for every design."
        )
    return columns[name].astype(float)
