"""--resume: the run in the output file, as the start of this job."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ... import __version__
from ...checks.audit import SpotCheck
from ...core.arrays import Columns, Floats, take_rows
from ...engines.engine import Engine
from ...ledger.ledger import Ledger
from ...models.problem import Problem
from ...models.user_problem import UserProblem
from ...options.groups import ProcedureOptions
from ...results.run import Run
from ...storage import checkpoint, hdf5
from ...storage.output import OutputFile
from ..identity import Record, policy_of
from . import matching
from .same_model import Earlier, spot_checks_of


class ResumedRun:
    """The stored run. It has no checkpoint if it is complete, or if nothing in it has worked."""

    def __init__(self, run: Run, saved: checkpoint.Saved | None, output: OutputFile) -> None:
        self.run = run
        self._saved = saved
        self._output = output

    @property
    def has_checkpoint(self) -> bool:
        return bool(self._saved)

    @property
    def audit_sample(self) -> Floats | None:
        return self._saved.get("witnesses") if self._saved else None

    def as_it_began(self, options: ProcedureOptions) -> ProcedureOptions:
        """The stage decides the results, so it stays as it was on a new rank count."""
        settings = self.run.settings
        if options.batch and options.batch == settings["batch"]:
            return replace(options, batch=None, stage=settings["identity"].get("stage"))
        return options

    def keep_first_designs(self, problem: Problem) -> None:
        """Have a run of a space begin with the designs that it began with."""
        if problem.drawer and self._saved:
            assert isinstance(problem, UserProblem)
            matching.keep_first_designs(self.run, checkpoint.first_designs(self._saved), problem)

    def keep_designs_of_start(self, problem: Problem) -> None:
        """Add those that --start-from gave it, too."""
        if problem.drawer and self._saved:
            count = checkpoint.first_designs(self._saved)
            matching.add_remaining_first_designs(self.run, count, problem)

    def digest_of_start(self, digest: str) -> str:
        """Another release may have read --start-from otherwise, which must not strand its run."""
        if self.run.provenance["mpi_rs"] == __version__:
            return digest
        return self.run.settings["identity"].get("start_from", digest)

    def restore(self, ledger: Ledger, record: Record) -> None:
        assert self._saved
        same_policy = policy_of(self.run.settings) == policy_of(record)
        checkpoint.restore(ledger, self._saved, same_policy)
        ledger.statistics.restore_tables(self.run.summaries, np.arange(ledger.statistics.k))
        if self.run.settings["identity"].get("scenarios") != record["identity"].get("scenarios"):
            _forget_scenarios(ledger)

    def kept_observations(self) -> Iterator[Columns]:
        return hdf5.observation_blocks(self._output.whole_path)

    def earlier(self) -> Earlier:
        return self._earlier_with(spot_checks_of(self.run, self._saved))

    def earlier_if_complete(
        self, problem: Problem, engine: Engine, checks: list[SpotCheck] | None
    ) -> Earlier:
        """The same for a complete run, of whose space this job has drawn only a few designs.

        `checks` take the place of its own, if those are in another run's rows.
        """
        if checks is not None:
            return self._earlier_with(checks)
        checks = spot_checks_of(self.run, None)
        if checks and problem.drawer:
            space = problem.drawer.space
            rows = [check.design for check in checks]
            designs = space.columns(space.points(take_rows(self.run.designs, rows)))
            checks = [check._replace(design=row) for row, check in enumerate(checks, problem.k)]
            engine.add_designs(designs, self.run.alternatives["stream"][rows])
        return self._earlier_with(checks)

    def _earlier_with(self, checks: list[SpotCheck]) -> Earlier:
        path = str(self._output.path)
        return Earlier(self.run, path, path, "resumed", checks)


def _forget_scenarios(ledger: Ledger) -> None:
    """Discard all that was computed for scenarios that have since changed."""
    state = ledger.state
    state.conclusion.scenarios = []
    if state.conclusion.ranking is not None:
        state.batch = None
    for key in list(ledger.buffers.by_key):
        if key.scenario is not None:
            del ledger.buffers.by_key[key]
