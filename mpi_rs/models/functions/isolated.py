"""--isolate: a Python model in a child process, whose death costs one observation."""

import faulthandler
import mmap
import os
import pickle
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._native.cursor import RequestCursor
from ...core.arrays import Columns, Integers, Requests, expand, take_rows
from ...core.streams import Key
from ...core.work import Observations, join
from ...errors import MpiRsError, SimulatorError
from ...process.interrupts import Abandoned, guard
from ...process.launcher import environment_for_children
from ...process.open_files import finish_open_files_in_child
from ...process.reaper import dismiss, end, how_it_ended, is_readable, reaper, terminate
from ..model import Blueprint, MarkedFunction, Model
from ..outputs.reading import Failure, timed_out
from ..user_code import loading
from ..user_code.inspection import Fingerprint
from ..user_code.module_state import ModuleState
from ..user_code.shipping import python_running, ship, unship
from .function import FunctionModel

LOOK_SECONDS = 0.02
WHEREABOUTS_BYTES = 24  # a serial number, a design and an observation's number
# A message starts with how it was pickled, in one byte, and its size.
HEADER_BYTES = 8
PICKLED = b"p"
SHIPPED = b"s"


class _Loaded(NamedTuple):
    """What the child says of its model, once it has loaded that."""

    kernel: str
    calls_many_rows: bool
    fingerprint: Fingerprint
    code_digest: str | None


class _Died(Exception):
    pass


class IsolatedModel(Model):
    """A model in a child process.

    `function` may be its FILE.py:NAME, which only the child imports.
    """

    def __init__(self, function: Any, blueprint: Blueprint, hash_seed: str = "") -> None:
        super().__init__(function, blueprint)
        blueprint = blueprint._replace(options=replace(blueprint.options, simulator=None))
        self._shipped = ship((function, blueprint, ModuleState([function])))
        self._hash_seed = hash_seed or os.environ.get("PYTHONHASHSEED", "0")
        self._names: list[str] = []
        self._start()

    def _start(self) -> None:
        # The child notes each observation here as it begins, so that its death can be located.
        with tempfile.TemporaryFile(dir=reaper.folder) as file:
            file.truncate(WHEREABOUTS_BYTES)
            self._whereabouts = _whereabouts_in(file.fileno())
            self._child = reaper.start(
                python_running(__name__),
                True,
                env=environment_for_children() | {"PYTHONHASHSEED": self._hash_seed},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                pass_fds=[file.fileno()],
            )
            try:
                self._loaded: _Loaded = self._exchange((file.fileno(), self._shipped))
            except _Died as death:
                raise SimulatorError(
                    f"the model's process {death} while it was imported."
                ) from None
        self.kernel = self._loaded.kernel
        self.calls_many_rows = self._loaded.calls_many_rows

    def _exchange(self, message: Any) -> Any:
        child = self._child
        watchdog = guard.watchdog
        seen = self._whereabouts.item(0)
        assert child.stdin and child.stdout
        try:
            with suppress(BrokenPipeError):
                _send(child.stdin.fileno(), message)
            while not is_readable(child.stdout, LOOK_SECONDS) and child.poll() is None:
                serial, design, number = self._whereabouts.tolist()
                if serial != seen:  # so that our own watchdog times it
                    seen = serial
                    watchdog.enter(design, number)
                guard.check()
            watchdog.leave()
            reply = _receive(child.stdout.fileno()) if is_readable(child.stdout, 0) else None
        except BaseException:
            watchdog.leave()
            terminate(child)
            raise
        if reply is None:
            with suppress(subprocess.TimeoutExpired):
                child.wait(5)
            end(child)
            guard.check()  # a signal to the whole job isn't the model's fault
            raise _Died(how_it_ended(child.returncode))
        if isinstance(reply, MpiRsError):
            raise reply
        return reply

    def observe(self, key: Key, designs: Columns, requests: Requests) -> Observations:
        if self._child.returncode is not None:
            self._start()
        self._whereabouts[1:] = requests[0, :2]
        try:
            observed, failure, self.mark, self._names = self._exchange(
                (key, designs, requests, self.auditing)
            )
        except Abandoned:
            error = timed_out(self.outputs.gather([]))
            if not isinstance(error, Failure):
                raise error from None
            return self._after_death(error, key, designs, requests)
        except _Died as death:
            failure = Failure(f"ended its process, which {death}.", *self._whereabouts.tolist()[1:])
            return self._after_death(failure, key, designs, requests)
        if failure:
            raise failure
        return observed

    def _after_death(
        self, failure: Failure, key: Key, designs: Columns, requests: Requests
    ) -> Observations:
        """Compute again what a dead child had done before its failure, and raise that.

        A call of many rows is halved instead, to find the observation that failed.
        """
        indexes, numbers = expand(requests)
        total = len(indexes)
        halving = self.calls_many_rows and total > 1
        if halving:
            sizes = [total // 2, total - total // 2]
        else:
            before = int(np.argmax((indexes == failure.design) & (numbers == failure.number)))
            sizes = [before] if before else []
        parts = [self.outputs.gather([])]
        cursor = RequestCursor(requests)
        for size in sizes:
            first_row = np.searchsorted(np.cumsum(requests[:, 2]), total - cursor.left, "right")
            some = cursor.take(size)
            their_designs = take_rows(designs, slice(first_row, first_row + len(some)))
            try:
                parts.append(self.observe(key, their_designs, some))
            except Failure as earlier:
                earlier.done = join([*parts, earlier.done])
                raise
        if halving:
            return join(parts)
        failure.done = join(parts)
        raise failure

    def fingerprint(self) -> Fingerprint:
        return self._loaded.fingerprint

    def output_names(self) -> list[str]:
        return self._names

    def code_digest(self) -> str | None:
        if isinstance(self._function, str):
            return self._loaded.code_digest
        return super().code_digest()

    def close(self) -> None:
        dismiss(self._child)


def model_in_this_process(function: Any, blueprint: Blueprint) -> Model:
    kind = function.kind_of_model() if isinstance(function, MarkedFunction) else FunctionModel
    return kind(function, blueprint)


def _whereabouts_in(descriptor: int) -> Integers:
    return np.frombuffer(mmap.mmap(descriptor, WHEREABOUTS_BYTES), np.int64)


def _send(descriptor: int, message: Any) -> None:
    try:
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        kind = PICKLED
        if b"__main__" in data:  # which is another module over there
            raise pickle.PicklingError
    except (pickle.PicklingError, AttributeError, TypeError):
        data = ship(message)
        kind = SHIPPED
    rest = memoryview(kind + len(data).to_bytes(HEADER_BYTES - 1, "little") + data)
    while rest:
        rest = rest[os.write(descriptor, rest) :]


def _receive(descriptor: int) -> Any:
    """Read one message, or return None at the end of the file."""
    data = bytearray()
    size = 0
    while len(data) < HEADER_BYTES + size:
        more = os.read(descriptor, 1 << 16)
        if not more:
            return None
        data += more
        if len(data) >= HEADER_BYTES:
            size = int.from_bytes(data[1:HEADER_BYTES], "little")
    content = bytes(data[HEADER_BYTES:])
    return pickle.loads(content) if data[:1] == PICKLED else unship(content)


def serve() -> None:
    """Act as the child: load the model, and answer calls until the pipe closes."""
    # The pipes move aside, so that the model can't read from them or print into them.
    orders = os.dup(0)
    replies = os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    faulthandler.enable()
    finish_open_files_in_child()
    descriptor, shipped = _receive(orders)
    guard.watchdog.mirror_to(_whereabouts_in(descriptor))
    try:
        simulator, blueprint, state = unship(shipped)
        state.apply()
        function = loading.load_function(simulator, loading.SIMULATOR)
        model = model_in_this_process(function, blueprint)
    except MpiRsError as error:
        _send(replies, error)
        return
    loaded = _Loaded(model.kernel, model.calls_many_rows, model.fingerprint(), model.code_digest())
    _send(replies, loaded)
    while order := _receive(orders):
        key, designs, requests, model.auditing = order
        observed = failure = None
        try:
            observed = model.observe(key, designs, requests)
        except Failure as caught:
            failure = caught
        _send(replies, (observed, failure, model.mark, model.output_names()))
