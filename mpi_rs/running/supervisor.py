"""Sees a run or a study through: resuming, progress, checkpoints, and stopping cleanly."""

import math
import os
import secrets
import shlex
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

import numpy as np

from ..core.plain import plain
from ..engines.engine import Engine
from ..errors import InputError, MpiRsError, OutputError, StoppedError, tell
from ..options.config import Grid
from ..options.groups import ModelOptions
from ..options.settings import Settings
from ..procedures.procedure import Procedure
from ..process.deaths import last_words
from ..process.interrupts import Timeouts, guard
from ..results.run import Run
from ..results.study import Study
from ..sampling.failures import NothingWorks
from ..simulators.problem import Problem
from ..storage import hdf5
from ..storage.output import OutputFile, claim
from . import provenance, same_run
from .progress import Progress

CHECKPOINT_SECONDS = 60
LARGEST_SHARE_OF_TIME = 0.02  # that checkpoints take at the default interval

Outcome = TypeVar("Outcome", Run, Study)


@contextmanager
def supervising(
    kind: type[Outcome],
    grid: Sequence[Settings],
    engine: Engine,
    started: float | None,
    name_output: bool,
) -> Iterator["Supervisor[Outcome]"]:
    """Watch the clock and hold the output file. `grid` has the settings of a run, or of cells."""
    settings, started = grid[0], started or time.monotonic()
    functions = [settings.model.simulator, *(one.procedure.procedure for one in grid)]
    inputs = [name.rpartition(":")[0] for name in functions if isinstance(name, str)]
    files = settings.table.designs, settings.procedure.continue_from, settings.procedure.start_from
    inputs += [os.fspath(file) for file in files if isinstance(file, str | os.PathLike)]
    with (
        guard.watching(0, timeouts_of(settings.model), settings.job.deadline(started)),
        claim(settings.job, inputs, name_output) as output,
    ):
        yield Supervisor(kind, settings, engine, output, started)


def timeouts_of(options: ModelOptions) -> Timeouts:
    return Timeouts(options.stuck_after, options.simulation_timeout or math.inf)


class Supervisor(Generic[Outcome]):
    """The keeper of a job's output file, seed, progress display and checkpoints."""

    def __init__(
        self,
        kind: type[Outcome],
        settings: Settings,
        engine: Engine,
        output: OutputFile | None,
        started: float,
    ) -> None:
        self._settings, self._engine = settings, engine
        #: When the job was launched, and how long its last save took.
        self.started, self.saving_seconds = started, 0.0
        self.timeouts = timeouts_of(settings.model)
        self.output = output
        unit = "observations" if kind is Run else "replications"
        end = started + (settings.procedure.time_budget or math.inf)
        self.progress = Progress(settings.job.quiet, unit, end)
        self.previous: Outcome | None = None
        self.checkpoint: Any = None
        if output and settings.job.resume and output.path.exists():
            stored, self.checkpoint = hdf5.read(output.path, with_checkpoint=True)
            if not isinstance(stored, kind):
                raise InputError(
                    f"{output.path} holds a {stored.kind}, not a {kind.kind}. "
                    "Name another --output."
                )
            self.previous = stored
        known_seed = self.previous.seed if self.previous else secrets.randbits(32)
        self.seed = known_seed if settings.selection.seed is None else settings.selection.seed
        self.record: dict[str, Any] = {}
        self.provenance: dict[str, Any] = {}
        #: Whether what was computed ahead still holds.
        self.same_policy = True

    @property
    def path(self) -> str | None:
        return str(self.output.path) if self.output else None

    def identify(
        self, identity: dict[str, Any], problem: Problem, procedures: Sequence[Procedure]
    ) -> None:
        """Record what decides the results, and refuse to resume if any of it has changed."""
        record = self._settings.record()
        identity = same_run.identity_of(self._settings, problem, identity | {"seed": self.seed})
        if isinstance(designs := self._settings.table.designs, Grid):
            record["config"] = designs.source
        self.record = plain(
            {**record, "seed": self.seed, "identity": identity, "setup": problem.setup()}
        )
        self.record["cells_as_written"] = problem.demands.cells_as_written
        codes: Sequence[str | None] = problem.code_digests() or (None,)
        self.provenance = {**provenance.describe(self._engine), "code": codes[0]}
        # The digests to record, and those that release 1.0 would have.
        recorded, older = (
            sorted({digest for one in procedures for digest in one.code_digests()[which]}) or None
            for which in (slice(1), slice(-1, None))
        )
        self.provenance |= {"procedure_code": recorded} if recorded else {}
        if not self.previous:
            return
        unfinished = self.previous.status != "complete"
        free = ["scenarios"] * unfinished  # so that a faulty one doesn't cost the selection
        self._refuse(same_run.obstacles(self.previous.settings, self.record, False, free))
        self._check_policy(self.previous)
        earlier: dict[str, Any] = dict(self.previous.provenance)
        self.provenance["earlier_jobs"] = [*earlier.pop("earlier_jobs", []), earlier][-100:]
        self._edited = earlier.get("code") not in codes
        edits = {
            "simulator": self._edited,
            "procedure": earlier.get("procedure_code") not in (recorded, older),
        }
        for owner in filter(edits.get, edits):
            self.progress.say(
                f"the {owner}'s code has changed since {self.path} was written. The work in "
                "it is kept; if the change affects it, start afresh with --overwrite."
            )
        searches = any(procedure.searches for procedure in procedures)
        changes = provenance.changed_libraries(earlier, self.provenance, searches)
        if changes and unfinished:
            self.progress.say(
                f"since {self.path} was written, {'; '.join(changes)}. The run goes on soundly, "
                "but may not end exactly as an unbroken one would."
            )

    def _check_policy(self, previous: Outcome) -> None:
        """Refuse a new failure policy, unless it would have made no difference so far."""
        was, now = same_run.policy_of(previous.settings), self._settings.failures
        self.same_policy = was == now
        if isinstance(previous, Run):
            afresh = previous.status != "complete" and self.checkpoint is None
            harmless = afresh or not previous.failures["observations"]
        else:
            harmless = not np.nansum(previous.replications.get("failed_tries", 0))
        self._refuse([] if harmless else same_run.policy_obstacles(was, now, continuing=False))

    def check_context(self, still_the_same: Callable[[], bool | None]) -> None:
        """Refuse to resume if the values that the model holds have changed its answers."""
        if self.previous and (
            changes := same_run.doubts(self.previous.settings, self.record, self._edited)
        ):
            if (same := still_the_same()) is None:
                self.progress.say(
                    f"since {self.path} was written, {'; '.join(changes)}. If that affects its "
                    "observations, start afresh with --overwrite."
                )
            elif not same:
                self._refuse(changes)

    def _refuse(self, changes: list[str]) -> None:
        if changes:
            raise InputError(
                f"{self.path} can't be resumed, because {'; '.join(changes)}. Put that back as it "
                "was, or start afresh with another --output."
            )

    def see_through(
        self,
        work: Callable[[], None],
        snapshot: Callable[[str], tuple[Outcome, Any]],
        position: Callable[[], tuple[str, int, int | None]],
    ) -> Outcome:
        """`snapshot` gives the result so far under a status, and the state to resume from."""
        self._snapshot: Callable[[str], tuple[Outcome, Any]] = snapshot
        self._position: Callable[[], tuple[str, int, int | None]] = position
        self.progress.start_from(position()[1])
        if self.output:
            try:
                self._save("running")
            except OutputError as error:
                raise InputError(str(error)) from error
        self._schedule()
        with self._ticking(), last_words.delivered_by(lambda e: tell(f"error: {self._stopped(e)}")):
            try:
                work()
            except MpiRsError as error:
                raise self._stopped(error) from error.__cause__
        result = snapshot("complete")[0]
        try:
            if self.output:
                self.output.write(result, None)
        except OutputError as error:
            result.output, error.result = None, result
            raise
        return result

    @contextmanager
    def _ticking(self) -> Iterator[None]:
        self._engine.tick = self._tick
        try:
            yield
        finally:
            self._engine.tick = guard.check
            self.progress.clear()

    def _tick(self) -> None:
        guard.check()
        if self.progress.due():
            self.progress.show(*self._position())
        if self.output and time.monotonic() > self._next_checkpoint:
            try:
                self._save("running")
            except OutputError as error:
                self.progress.say(f"{error} The run goes on.")
            self._schedule()

    def _schedule(self) -> None:
        default = max(CHECKPOINT_SECONDS, self.saving_seconds / LARGEST_SHARE_OF_TIME)
        self._next_checkpoint = time.monotonic() + (self._settings.job.checkpoint_every or default)

    def _save(self, status: str) -> None:
        assert self.output
        started = time.monotonic()
        self.output.write(*self._snapshot(status))
        self.saving_seconds = time.monotonic() - started

    def _stopped(self, error: MpiRsError) -> MpiRsError:
        """Save, and add to the message what the user can do next."""
        early = isinstance(error, StoppedError)
        result, state = self._snapshot("interrupted" if early else "failed")
        advice = "Nothing was saved, because no output file was named."
        if self.output:
            try:
                self.output.write(result, None if isinstance(error, NothingWorks) else state)
                advice = (
                    f"The work so far is in {self.path}. To go on, repeat the command with: "
                    f"--resume -o {shlex.quote(str(self.path))}"
                )
                if self._settings.job.overwrite:
                    advice += " (and without --overwrite)"
            except OutputError as failure:
                error, advice = OutputError(str(error)), str(failure)
        error.args = (f"{error}{' ' if early else chr(10)}{advice}",)
        if isinstance(error, StoppedError):
            error.result = result
        return error
