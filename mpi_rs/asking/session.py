"""Takes a run's steps as its batches are answered, and saves it meanwhile."""

import json
import os
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from ..engines.local import LocalEngine
from ..errors import InputError, MpiRsError, OutputError, SimulatorError, tell
from ..options.settings import Settings
from ..process.interrupts import guard
from ..results.run import Run
from ..running.job import SelectionJob, spooling
from ..running.supervisor import LARGEST_SHARE_OF_TIME, Supervisor, claim_output
from .open_batch import OpenBatch, unknown_request
from .request import Request

# Saving may take a small share of the time that has passed. What isn't used adds up, so after a
# long experiment each of a burst of answers is saved at once.
FIRST_ALLOWANCE_SECONDS = 0.25
LARGEST_ALLOWANCE_SECONDS = 5.0
# Answers that couldn't be saved at once are saved when no more have come for this long.
IDLE_SECONDS = 0.5

#: The session that has each file open in this process.
_by_file: dict[Path, "Session"] = {}


class Session:
    """All that a `Selection` holds. It is apart, so that it can be closed when that is dropped."""

    def __init__(self, settings: Settings, largest_seed: int | None) -> None:
        self._settings = settings
        self._largest_seed = largest_seed
        self._batch: OpenBatch | None = None
        #: The finished run, or the error that has ended it.
        self.complete: Run | None = None
        self._error: BaseException | None = None
        self._is_closed = False
        self._process = os.getpid()
        self._allowance = FIRST_ALLOWANCE_SECONDS
        self._last_look = time.monotonic()
        self._timer: threading.Timer | None = None
        #: Whoever uses the session holds this. A future's callback may tell, from any thread.
        self.lock = threading.RLock()
        with ExitStack() as stack:
            self._open(stack)
            self._held = stack.pop_all()
        if self.complete:
            self.close()
        else:
            self._go_on()

    def _open(self, stack: ExitStack) -> None:
        settings = self._settings
        if settings.job.output:
            file = Path(settings.job.output).resolve()
            # In a notebook, the old selection is still there when its cell is run again.
            if file in _by_file:
                _by_file[file].close()
            _by_file[file] = self
            stack.callback(_by_file.pop, file)
        output = stack.enter_context(claim_output([settings], name_output=False))
        stack.enter_context(spooling(settings, output))
        self._engine = LocalEngine()  # which only keeps the account of observations
        self._supervisor = Supervisor(Run, settings, self._engine, output, time.monotonic())
        self._job = SelectionJob(settings, self._engine, self._supervisor)
        self.complete = self._job.complete_run()
        if not self.complete:
            self._job.begin()
            self._steps = self._job.batches()
            identity = json.dumps(self._supervisor.record["identity"], sort_keys=True)
            self._tag = f"{zlib.crc32(identity.encode()):08x}"

    def ask(self, most: int) -> list[Request]:
        self._check_usable()
        while self._batch:
            requests = self._batch.ask(most)
            if requests or not self._batch.is_answered:
                return requests
            self._go_on()  # the rest of the batch was of designs that have dropped out
        return []

    def tell(self, request_id: object, answer: Any) -> None:
        self._check_usable()
        if not self._batch or not isinstance(request_id, str):
            raise unknown_request(request_id)
        try:
            self._batch.tell(request_id, answer)
        except SimulatorError as error:
            self._deliver()
            error.add_note("The selection is still open, and asks for that observation again.")
            raise self._supervisor.stopped(error) from error.__cause__
        self._engine.book(0, 0.0, 1)
        if self._batch.is_answered:
            self._go_on()
        if self._batch and self._supervisor.output:
            self._save_if_due()

    def result(self) -> Run:
        if self.complete:
            return self.complete
        if not self._error:
            self._deliver()
        return self._job.snapshot("failed" if self._error else "running")[0]

    def close(self) -> None:
        if self._is_closed or os.getpid() != self._process:  # a forked child has only a copy
            return
        with self.lock:
            try:
                if self._batch and not self._error:
                    self._deliver()
                    self._supervisor.save_if_possible("interrupted")
            finally:
                self._release()

    def _release(self) -> None:
        self._is_closed = True
        if self._timer:
            self._timer.cancel()
        self._supervisor.progress.clear()
        self._held.close()

    def _check_usable(self) -> None:
        if self._error:
            raise self._error
        if self._is_closed and not self.complete:
            raise InputError(
                "this selection has been closed, or a newer one has taken over its file. To go on "
                "from that file, make a new one with the same options and resume=True."
            )

    def _deliver(self) -> None:
        if self._batch:
            with self._changing_the_run():
                self._batch.deliver()

    def _go_on(self) -> None:
        """Let the run take steps, until it needs an observation that it hasn't been told."""
        with self._changing_the_run():
            while not self._batch or self._batch.is_answered:
                if self._batch:
                    self._batch.deliver()
                batch = next(self._steps, None)
                if batch is None:
                    self._batch = None
                    self._job.check_model()
                    break
                self._batch = OpenBatch(batch, self._job.ledger, self._tag, self._largest_seed)
        if not self._batch:
            self._finish()

    def _finish(self) -> None:
        try:
            self.complete = self._supervisor.finish()
        except OutputError as error:
            self.complete = error.result
            raise
        finally:
            self._release()

    @contextmanager
    def _changing_the_run(self) -> Iterator[None]:
        """Hold back signals until the run's state is whole. An error in here ends the run."""
        try:
            with guard.catching_signals():
                yield
                guard.check()
        except MpiRsError as error:
            self._error = self._supervisor.stopped(error)
            self._release()
            raise self._error from error.__cause__
        except BaseException as error:
            self._error = error
            self._release()
            raise

    def _save_if_due(self) -> None:
        now = time.monotonic()
        waited = now - self._last_look
        if every := self._settings.job.checkpoint_every:
            if waited < every:
                return
        else:
            earned = LARGEST_SHARE_OF_TIME * waited
            self._allowance = min(self._allowance + earned, LARGEST_ALLOWANCE_SECONDS)
            self._last_look = now
            if self._allowance < 0:
                self._save_later()
                return
        self._save()

    def _save_later(self) -> None:
        if self._timer is None:
            self._timer = threading.Timer(IDLE_SECONDS, self._save_if_idle)
            self._timer.daemon = True
            self._timer.start()

    def _save_if_idle(self) -> None:
        with self.lock, suppress(MpiRsError):  # which the next `ask` or `tell` raises
            self._timer = None
            if self._is_closed:
                return
            if time.monotonic() - self._last_look < IDLE_SECONDS:
                self._save_later()
            else:
                self._save()

    def _save(self) -> None:
        started = time.monotonic()
        self._deliver()
        try:
            self._supervisor.save_if_possible("running")
        except OutputError as error:
            tell(f"{error} The run goes on.")
        self._last_look = time.monotonic()
        self._allowance -= self._last_look - started
