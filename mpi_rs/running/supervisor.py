"""Sees a run or a study through: resuming, progress, checkpoints, and stopping cleanly."""

import math
import os
import secrets
import shlex
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..core.plain import plain
from ..core.safe_writing import publish
from ..engines.engine import Engine
from ..errors import InputError, MpiRsError, OutputError, SimulatorError, StoppedError, tell
from ..ledger.odd_ratios import NoValue
from ..ledger.statistics import NothingWorks
from ..models.problem import Problem
from ..options.groups import JobOptions, ModelOptions
from ..options.settings import Grid, Settings
from ..procedures.procedure import Procedure
from ..process.interrupts import Timeouts, deadline_after, guard, last_words
from ..results.run import Run
from ..results.study import Study
from ..storage import hdf5
from ..storage.older_checkpoints import upgrade_settings
from ..storage.output import OutputFile, claim
from .identity import (
    Record,
    changed_libraries,
    describe,
    has_comparable_digests,
    identity_of,
    obstacles,
    policy_obstacles,
    policy_of,
    with_earlier_choices,
)
from .progress import Progress

CHECKPOINT_SECONDS = 60
LARGEST_SHARE_OF_TIME = 0.02  # that checkpoints take at the default interval
MENDING = "Mend the model or, if it only fails now and then, give --retries or --on-failure."
# A result that is passed on to a caller is renewed after these seconds, or a tenth of the run.
PASSING_ON_SECONDS = 2.0
RESULT_SO_FAR = "so-far"  # its file in the caller's folder

Outcome = TypeVar("Outcome", Run, Study)


class Headway(NamedTuple):
    """What the progress line shows."""

    label: str
    done: int
    total: int | None


@contextmanager
def supervising(
    kind: type[Outcome],
    grid: Sequence[Settings],
    engine: Engine,
    started: float | None,
    name_output: bool,
) -> Iterator["Supervisor[Outcome]"]:
    """Watch the clock and hold the output file. `grid` has the settings of a run, or of cells."""
    settings = grid[0]
    started = started or time.monotonic()
    with (
        guard.watching(
            0, timeouts_of(settings.model), deadline_after(settings.job.walltime, started)
        ),
        claim_output(grid, name_output) as output,
    ):
        yield Supervisor(kind, settings, engine, output, started)


def claim_output(
    grid: Sequence[Settings], name_output: bool
) -> AbstractContextManager[OutputFile | None]:
    """Hold the job's output file, which must be none of its inputs."""
    settings = grid[0]
    if settings.job.output is None and not name_output:
        return nullcontext()
    functions = [settings.model.simulator, *(one.procedure.procedure for one in grid)]
    inputs = [name.rpartition(":")[0] for name in functions if isinstance(name, str)]
    files = settings.table.designs, settings.procedure.continue_from, settings.procedure.start_from
    inputs += [os.fspath(file) for file in files if isinstance(file, str | os.PathLike)]
    return claim(settings.job, inputs)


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
        self._settings = settings
        self._engine = engine
        #: When the job was launched, and how long its last save took.
        self.started = started
        self.saving_seconds = 0.0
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
            upgrade_settings(stored.settings)
            self.previous = stored
        self._settings = self.as_it_began(settings)
        self._holds_another_run = bool(output and output.path.exists() and not self.previous)
        known_seed = self.previous.seed if self.previous else secrets.randbits(32)
        self.seed = known_seed if settings.selection.seed is None else settings.selection.seed
        self.record: Record = {}
        self.provenance: dict[str, Any] = {}

    def as_it_began(self, settings: Settings) -> Settings:
        """Return the settings, in which a resumed job's earlier choices fill what is left open."""
        if not (self.previous and settings.procedure.left_open):
            return settings
        return replace(
            settings, procedure=with_earlier_choices(settings.procedure, self.previous.settings)
        )

    @property
    def path(self) -> str | None:
        return str(self.output.path) if self.output else None

    def identify(
        self, identity: dict[str, Any], problem: Problem, procedures: Sequence[Procedure]
    ) -> None:
        """Record what decides the results, and refuse to resume if any of it has changed."""
        record = self._settings.record()
        identity = identity_of(self._settings, problem, identity | {"seed": self.seed})
        if isinstance(designs := self._settings.table.designs, Grid):
            record["config"] = designs.source
        self.record = plain(
            {**record, "seed": self.seed, "identity": identity, "setup": problem.setup()}
        )
        self.record["cells_as_written"] = problem.demands.cells_as_written
        self.provenance = {**describe(self._engine), "code": problem.code_digest()}
        recorded = _digests_of_users(procedures)
        if recorded:
            self.provenance["procedure_code"] = recorded
        if not self.previous:
            return
        unfinished = self.previous.status != "complete"
        # Its scenarios may change, so that a faulty one doesn't cost the selection.
        free = ["scenarios"] if unfinished else []
        self._refuse(obstacles(self.previous.settings, self.record, False, free))
        self._check_policy(self.previous)
        earlier: dict[str, Any] = dict(self.previous.provenance)
        earlier.pop("spot_checks", None)
        earlier.pop("decided_by", None)
        self.provenance["earlier_jobs"] = [*earlier.pop("earlier_jobs", []), earlier][-100:]
        if has_comparable_digests(earlier) and earlier.get("procedure_code") != recorded:
            self.progress.say(
                f"the procedure's code has changed since {self.path} was written. The work in "
                "it is kept; if the change affects it, start afresh with --overwrite."
            )
        searches = any(procedure.traits.searches for procedure in procedures)
        changes = changed_libraries(earlier, self.provenance, searches)
        if changes and unfinished:
            self.progress.say(
                f"since {self.path} was written, {'; '.join(changes)}. The run goes on soundly, "
                "but may not end exactly as an unbroken one would."
            )

    def _check_policy(self, previous: Outcome) -> None:
        """Refuse a new failure policy, unless it would have made no difference so far."""
        if isinstance(previous, Run):
            afresh = previous.status != "complete" and self.checkpoint is None
            harmless = afresh or not previous.failures["observations"]
        else:
            harmless = not np.nansum(previous.replications.get("failed_tries", 0))
        if not harmless:
            was = policy_of(previous.settings)
            self._refuse(policy_obstacles(was, self._settings.failures, continuing=False))

    def _refuse(self, changes: list[str]) -> None:
        if changes:
            raise InputError(
                f"{self.path} can't be resumed, because {'; '.join(changes)}. Put that back as it "
                "was, or start afresh with another --output. To add budget, use --continue-from."
            )

    def begin(
        self,
        snapshot: Callable[[str], tuple[Outcome, Any]],
        headway: Callable[[], Headway],
        has_results: Callable[[], bool],
    ) -> None:
        """Make the first checkpoint, which proves that the file can be written.

        `snapshot` gives the result so far under a status, and the state to resume from.
        `has_results` says whether the model has given this job anything yet.
        """
        self._has_results: Callable[[], bool] = has_results
        self._snapshot: Callable[[str], tuple[Outcome, Any]] = snapshot
        self._headway: Callable[[], Headway] = headway
        self.progress.start_from(headway().done)
        self._next_passing_on: float = time.monotonic() + PASSING_ON_SECONDS
        self._next_checkpoint: float = -math.inf
        if self._may_write():
            try:
                self._save("running")
            except OutputError as error:
                raise InputError(str(error)) from error
            self._schedule()

    def see_through(self, work: Callable[[], None]) -> Outcome:
        """Do the work, and save it now and then, at its end, and if it stops."""
        with self._ticking(), last_words.delivered_by(self._save_before_dying):
            try:
                work()
            except MpiRsError as error:
                raise self.stopped(error) from error.__cause__
            except Exception as error:
                self._attach_result(error)
                raise
        return self.finish()

    def finish(self) -> Outcome:
        result = self._snapshot("complete")[0]
        try:
            if self.output:
                self.output.write(result, None)
        except OutputError as error:
            result.output = None
            error.result = result
            raise
        return result

    def save_if_possible(self, status: str) -> None:
        if self._may_write():
            self._save(status)

    def _may_write(self) -> bool:
        """Say whether there is a file to write. Another run's is replaced only by some results."""
        if self._holds_another_run and self._has_results():
            self._holds_another_run = False
        return self.output is not None and not self._holds_another_run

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
            self.progress.show(*self._headway())
        if time.monotonic() > self._next_checkpoint and self._may_write():
            try:
                self._save("running")
            except OutputError as error:
                self.progress.say(f"{error} The run goes on.")
            self._schedule()
        if self._engine.callers_folder and time.monotonic() > self._next_passing_on:
            self._pass_on(self._engine.callers_folder)

    def _pass_on(self, folder: Path) -> None:
        """Give the process that started this job the result so far, in case the job is killed."""
        from ..models.user_code.shipping import ship

        started = time.monotonic()
        result = self._snapshot("failed")[0]
        if not self._may_write():
            result.output = None
        publish(folder / RESULT_SO_FAR, ship(result))
        now = time.monotonic()
        affordable = (now - started) / LARGEST_SHARE_OF_TIME
        self._next_passing_on = now + max(PASSING_ON_SECONDS, affordable, (now - self.started) / 10)

    def _schedule(self) -> None:
        default = max(CHECKPOINT_SECONDS, self.saving_seconds / LARGEST_SHARE_OF_TIME)
        self._next_checkpoint = time.monotonic() + (self._settings.job.checkpoint_every or default)

    def _save(self, status: str) -> None:
        assert self.output
        started = time.monotonic()
        self.output.write(*self._snapshot(status))
        self.saving_seconds = time.monotonic() - started

    def stopped(self, error: MpiRsError) -> MpiRsError:
        """Save, give the error the result so far, and add to its message what to do next."""
        is_early = isinstance(error, StoppedError)
        result, state = self._snapshot("interrupted" if is_early else "failed")
        if self.output and self._may_write():
            try:
                self.output.write(result, None if isinstance(error, NothingWorks) else state)
                advice = self._how_to_resume()
                if isinstance(error, NoValue):
                    advice = f"The work so far is in {self.path}."
            except OutputError as failure:
                error = OutputError(str(error))
                advice = str(failure)
                result.output = None
        elif self.output:
            advice = f"There were no results yet, so {self.path} is left as it was."
            result.output = None
        else:
            advice = where_the_work_is(result)
        if isinstance(error, SimulatorError) and error.observation:
            advice = f"{MENDING} {advice}"
        separator = " " if is_early else "\n"
        error.args = (f"{error}{separator}{advice}",)
        error.result = result
        return error

    def _how_to_resume(self) -> str:
        advice = f"The work so far is in {self.path}. {how_to_resume(str(self.path))}"
        if self._settings.job.overwrite:
            advice += " (and without --overwrite)"
        return advice

    def _attach_result(self, error: Exception) -> None:
        """Give an unforeseen error the result so far. The last checkpoint is safer, so it stays."""
        with suppress(Exception):
            result = self._snapshot("failed")[0]
            result.output = None
            error.result = result  # type: ignore[attr-defined]
            error.add_note(where_the_work_is(result))

    def _save_before_dying(self, error: MpiRsError) -> None:
        """Report a crash. No caller will get the error, so any results need a file."""
        if self.output or not self._has_results():
            tell(f"error: {self.stopped(error)}")
            return
        try:
            with claim(JobOptions(), []) as self.output:
                tell(f"error: {self.stopped(error)}")
        except InputError as failure:
            tell(f"error: {error}\nThe work so far is lost, since {failure}")


def _digests_of_users(procedures: Sequence[Procedure]) -> list[str] | None:
    """Return the digests of the code of those procedures that the user has written."""
    # Asking for their class would load it, and so lengthen the start of every run.
    digests = {one.code_digest() for one in procedures if hasattr(one, "code_digest")}
    return sorted(digest for digest in digests if digest) or None


def how_to_resume(path: str) -> str:
    return f"To go on, repeat the command with: --resume -o {shlex.quote(path)}"


def where_the_work_is(result: Run | Study) -> str:
    if isinstance(result, Study):
        return "The replications so far are in this error's `result`."
    if not result.all_observations:
        return "There were no results yet."
    return (
        f"The {result.all_observations:,} observations so far are in this error's `result`. "
        "To go on from them, call select with continue_from=error.result."
    )
