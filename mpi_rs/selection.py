"""One selection from start to end, on rank 0."""

from dataclasses import replace
from typing import Any

import numpy as np

from ._native.estimates import Estimates
from ._native.filling import Filler
from .arrays import Floats, make_requests
from .engines.base import Engine
from .errors import InputError
from .interrupts import guard
from .problems import build_problem
from .problems.base import Problem
from .procedures import TUNING_OPTIONS, build_procedure, procedure_class
from .procedures.base import Procedure
from .results.output import claim
from .results.run import Result
from .sampling.outcome import build_result
from .sampling.pairs import PairedRecord
from .sampling.session import Session
from .settings import Settings, as_flag
from .streams import Key, Stream
from .supervisor import Supervisor
from .work import Kind, Task


def prepare_procedure(problem: Problem, settings: Settings, workers: int) -> Procedure:
    procedure = build_procedure(problem.k, settings, workers)
    if procedure.needs_truth and problem.true_deviations() is None:
        raise InputError(
            f"{procedure.name} needs true means and variances, which only the built-in normal "
            "problems have. Use ocba, which estimates them."
        )
    return procedure


def open_session(
    problem: Problem, procedure: Procedure, engine: Engine, key: Key, minimize: bool
) -> Session:
    session = Session(problem, engine, key, minimize)
    session.cap = None if procedure.fixed_budget else procedure.budget
    if procedure.needs_truth:
        means, deviations = problem.true_means(key), problem.true_deviations()
        assert means is not None and deviations is not None
        procedure.oracle = session.sign * means, deviations
    return session


def solve_all(problem: Problem, engine: Engine, index: int = 0) -> Floats:
    """Every design's true mean, with the work shared out. `index` is the problem's in a study."""
    filler = Filler(np.array([[index, 0, problem.k]]))
    return np.concatenate([values for _, values in engine.run(Task(Kind.SOLVE, Key(0)), filler)])


def select_best(
    settings: Settings, engine: Engine, started: float | None = None, name_output: bool = False
) -> Result:
    """`started` is when --walltime began to count. With `name_output` a file is always written."""
    procedure_class(settings.procedure)  # before a long table is read
    with (
        guard.watching(0, settings.limits, settings.deadline(started)),
        claim(settings, name_output) as output,
    ):
        supervisor = Supervisor(Result, settings, engine, output)
        return _Selection(settings, engine, supervisor).run()


class _Selection:
    def __init__(self, settings: Settings, engine: Engine, supervisor: Supervisor[Result]) -> None:
        self.problem = problem = build_problem(settings)
        previous = supervisor.previous
        if previous and settings.batch and settings.batch == previous.settings["batch"]:
            # The stage decides the results, so it stays as it was on a new rank count.
            stage = previous.settings["identity"].get("stage")
            self.procedure = prepare_procedure(
                problem, replace(settings, batch=None, stage=stage), 1
            )
        else:
            self.procedure = prepare_procedure(problem, settings, engine.workers)
        self.settings, self.engine, self.supervisor = settings, engine, supervisor
        self.key = Key(supervisor.seed, common=settings.crn)
        self.truth = problem.true_means(self.key)
        if settings.truth and self.truth is None and not problem.solvable:
            raise InputError("--truth needs a built-in problem; your model has none. Remove it.")
        self.confirmation: Estimates | None = None

    def run(self) -> Result:
        settings, procedure, supervisor = self.settings, self.procedure, self.supervisor
        self.engine.load(self.problem, settings.limits)
        budget = procedure.budget if procedure.fixed_budget else None
        identity = {"procedure": procedure.name, "budget": budget, "confirm": settings.confirm}
        supervisor.identify(self.problem.identity() | identity | procedure.parameters, self.problem)
        if supervisor.previous and supervisor.previous.status == "complete":
            return supervisor.previous

        self.designs = self.problem.designs()
        self.session = session = open_session(
            self.problem, procedure, self.engine, self.key, settings.minimize
        )
        session.pairs = PairedRecord() if settings.crn else None
        session.announce = supervisor.progress.say
        session.on_phase = lambda: supervisor.progress.show(*self._position())
        if supervisor.checkpoint:
            session.restore(supervisor.checkpoint)
            supervisor.progress.say(f"resuming after {session.progress:,} observations")
        return supervisor.see_through(self._work, self._snapshot, self._position)

    def _warn(self) -> None:
        for name in TUNING_OPTIONS:
            if getattr(self.settings, name) is not None and name not in self.procedure.options:
                self.session.announce(f"{as_flag(name)} has no effect on {self.procedure.name}")
        for warning in self.procedure.warnings:
            self.session.announce(warning)

    def _work(self) -> None:
        session, settings = self.session, self.settings
        self._warn()
        if "ranking" not in session.memory:
            session.memory = {"ranking": self.procedure.run(session)}
            session.finish(int(session.memory["ranking"][0]))
        if settings.truth and self.truth is None:
            self.truth = solve_all(self.problem, self.engine)
        if settings.confirm:
            requests = make_requests(session.memory["ranking"][: settings.top], 0, settings.confirm)
            key = Key(self.key.seed, stream=Stream.CONFIRMATION)
            self.confirmation = session.statistics(requests, key, None)

    def _position(self) -> tuple[str, int, int | None]:
        total = self.procedure.budget if self.procedure.fixed_budget else None
        return self.session.ledger.current or "finishing", self.session.progress, total

    def _snapshot(self, status: str) -> tuple[Result, Any]:
        self.session.settle()
        result = build_result(
            self.session,
            self.procedure,
            complete=status == "complete",
            truth=self.truth,
            confirmation=self.confirmation,
            status=status,
            designs=self.designs,
            output=self.supervisor.path,
            settings=self.supervisor.record,
            provenance=self.supervisor.provenance,
        )
        return result, self.session.state()
