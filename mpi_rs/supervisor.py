"""Sees a run or a study through: resuming, progress, checkpoints, and stopping cleanly."""

import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

from . import provenance
from .engines.base import Engine
from .errors import InputError, MpiRsError, OutputError, StoppedError
from .interrupts import guard
from .problems.base import Problem
from .progress import Progress
from .results import storage
from .results.output import OutputFile
from .results.run import Result
from .results.study import StudyResult
from .settings import Settings, as_flag
from .streams import STREAM_VERSION

CHECKPOINT_SECONDS = 60
LARGEST_SHARE_OF_TIME = 0.02  # that checkpoints take at the default interval

Outcome = TypeVar("Outcome", Result, StudyResult)


class Supervisor(Generic[Outcome]):
    def __init__(
        self, kind: type[Outcome], settings: Settings, engine: Engine, output: OutputFile | None
    ) -> None:
        self._settings, self._engine, self._output = settings, engine, output
        self.path = str(output.path) if output else None
        self.progress = Progress(
            settings.quiet, "observations" if kind is Result else "replications"
        )
        self.previous: Outcome | None = None
        self.checkpoint: Any = None
        if output and settings.resume and output.path.exists():
            stored, self.checkpoint = storage.read(output.path, with_checkpoint=True)
            if not isinstance(stored, kind):
                raise InputError(
                    f"{output.path} holds a {stored.kind}, not a {kind.kind}. "
                    "Name another --output."
                )
            self.previous = stored
        known_seed = self.previous.seed if self.previous else secrets.randbits(32)
        self.seed = known_seed if settings.seed is None else settings.seed
        self.record: dict[str, Any] = {}
        self.provenance: dict[str, Any] = {}

    def identify(self, identity: dict[str, Any], problem: Problem) -> None:
        """Record what decides the results, and refuse to resume if any of it has changed."""
        settings = self._settings
        identity = storage.plain(
            {**identity, "seed": self.seed, "stream_version": STREAM_VERSION}
            | {name: getattr(settings, name) for name in ("minimize", "crn", "top")}
        )
        self.record = storage.plain({**settings.record(), "seed": self.seed, "identity": identity})
        self.provenance = {**provenance.describe(self._engine), "code": problem.code_digest()}
        if not self.previous:
            return
        if changes := differences(self.previous.settings["identity"], identity):
            raise InputError(
                f"{self.path} can't be resumed, because {'; '.join(changes)}. Put that back as it "
                "was, or start afresh with another --output."
            )
        earlier: dict[str, Any] = dict(self.previous.provenance)
        self.provenance["earlier_jobs"] = [*earlier.pop("earlier_jobs", []), earlier][-100:]
        if earlier["code"] != self.provenance["code"]:
            self.progress.say(
                f"the simulator's code has changed since {self.path} was written. The observations "
                "in it are kept; if the change affects them, start afresh with --overwrite."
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
        if self._output:
            try:
                self._save("running")
            except OutputError as error:
                raise InputError(str(error)) from error
        self._schedule(0.0)
        with self._ticking():
            try:
                work()
            except MpiRsError as error:
                raise self._stopped(error) from error.__cause__
        result = snapshot("complete")[0]
        try:
            if self._output:
                self._output.write(result, None)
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
        if self._output and time.monotonic() > self._next_checkpoint:
            started = time.monotonic()
            try:
                self._save("running")
            except OutputError as error:
                self.progress.say(f"{error} The run goes on, and will try again.")
            self._schedule(time.monotonic() - started)

    def _schedule(self, last_took: float) -> None:
        default = max(CHECKPOINT_SECONDS, last_took / LARGEST_SHARE_OF_TIME)
        self._next_checkpoint = time.monotonic() + (self._settings.checkpoint_every or default)

    def _save(self, status: str) -> None:
        assert self._output
        self._output.write(*self._snapshot(status))

    def _stopped(self, error: MpiRsError) -> MpiRsError:
        """Save, and add to the message what the user can do next."""
        early = isinstance(error, StoppedError)
        result, state = self._snapshot("interrupted" if early else "failed")
        advice = "Nothing was saved, because no output file was named."
        if self._output:
            try:
                self._output.write(result, state)
                advice = (
                    f"The work so far is in {self.path}. To go on, repeat the command with: "
                    f"--resume -o {storage.quoted(self.path)}"
                )
                if self._settings.overwrite:
                    advice += " (and without --overwrite)"
            except OutputError as failure:
                error, advice = OutputError(str(error)), str(failure)
        error.args = (f"{error}{' ' if early else chr(10)}{advice}",)
        if isinstance(error, StoppedError):
            error.result = result
        return error


def differences(was: dict[str, Any], now: dict[str, Any]) -> list[str]:
    changes = []
    for name in {**was, **now}:
        if was.get(name) == now.get(name):
            continue
        if name == "designs":
            changes.append("the content of the table of designs has changed")
        elif name == "stream_version":
            changes.append("it was written by a version of mpi_rs with other random streams")
        elif name == "cells":
            changes.append("the study's problems, procedures, budgets or shares have changed")
        else:
            changes.append(f"{as_flag(name)} was {was.get(name)} and is now {now.get(name)}")
    return changes
