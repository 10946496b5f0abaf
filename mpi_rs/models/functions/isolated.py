"""--isolate: a Python model in a child process, whose death costs one observation."""

import faulthandler
import mmap
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..._native.cursor import RequestCursor
from ...core.arrays import Columns, Requests, expand, take_rows
from ...core.observations import Observations, join
from ...core.streams import Key
from ...errors import MpiRsError, SimulatorError
from ...options.groups import ModelOptions
from ...process.interrupts import Abandoned, guard
from ...process.launcher import environment_for_children
from ...process.open_files import finish_open_files_in_child
from ...process.reaper import dismiss, end, how_it_ended, is_readable, reaper, terminate
from ..model import Blueprint, Model
from ..outputs.reading import Failure, timed_out
from ..user_code import loading
from ..user_code.module_state import ModuleState
from ..user_code.shipping import python_running, ship, unship
from .function import FunctionModel
from .vectorized import VectorizedModel

LOOK_SECONDS = 0.02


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

    @staticmethod
    def suits(function: Any, options: ModelOptions) -> bool:
        return options.isolate

    def _start(self) -> None:
        # The child notes each observation here as it begins, so that its death can be located.
        with tempfile.TemporaryFile(dir=reaper.folder) as file:
            file.truncate(24)
            self._whereabouts = np.frombuffer(mmap.mmap(file.fileno(), 24), np.int64)
            environment = environment_for_children() | {"PYTHONHASHSEED": self._hash_seed}
            pipe, shared = subprocess.PIPE, [file.fileno()]
            streams: Any = {"stdin": pipe, "stdout": pipe, "pass_fds": shared}
            self._child = reaper.start(python_running(__name__), True, env=environment, **streams)
            try:
                about = self._exchange((shared[0], self._shipped))
                self.kernel, self.calls_many_rows, self._facts, self._digests = about
            except _Died as death:
                raise SimulatorError(
                    f"the model's process {death} while it was imported."
                ) from None

    def _exchange(self, message: Any) -> Any:
        child, seen, watchdog = self._child, self._whereabouts.item(0), guard.watchdog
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
            if not isinstance(error := timed_out(self.outputs.gather([])), Failure):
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
        place = int(np.argmax((indexes == failure.design) & (numbers == failure.number)))
        halving = self.calls_many_rows and len(indexes) > 1
        parts, cursor = [self.outputs.gather([])], RequestCursor(requests)
        for size in (len(indexes) // 2, len(indexes)) if halving else (place,) * (place > 0):
            row = int(
                np.searchsorted(np.cumsum(requests[:, 2]), len(indexes) - cursor.left, "right")
            )
            some = cursor.take(size)
            try:
                parts.append(
                    self.observe(key, take_rows(designs, slice(row, row + len(some))), some)
                )
            except Failure as earlier:
                earlier.done = join([*parts, earlier.done])
                raise
        if halving:
            return join(parts)
        failure.done = join(parts)
        raise failure

    def facts(self) -> tuple[str, dict[str, dict[str, str]]]:
        return self._facts

    def output_names(self) -> list[str]:
        return self._names

    def code_digests(self) -> list[str]:
        return self._digests if isinstance(self._function, str) else super().code_digests()

    def close(self) -> None:
        dismiss(self._child)


def model_in_this_process(function: Any, blueprint: Blueprint) -> Model:
    kind = VectorizedModel if VectorizedModel.suits(function, blueprint.options) else FunctionModel
    return kind(function, blueprint)


def _send(descriptor: int, message: Any) -> None:
    try:
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        kind = b"p"
        if b"__main__" in data:  # which is another module over there
            raise pickle.PicklingError
    except (pickle.PicklingError, AttributeError, TypeError):
        data, kind = ship(message), b"s"
    rest = memoryview(kind + len(data).to_bytes(7, "little") + data)
    while rest:
        rest = rest[os.write(descriptor, rest) :]


def _receive(descriptor: int) -> Any:
    """Read one message, or return None at the end of the file."""
    data, size = bytearray(), 8
    while len(data) < size:
        if not (more := os.read(descriptor, 1 << 16)):
            return None
        data += more
        size = 8 + int.from_bytes(data[1:8], "little") if len(data) >= 8 else 8
    read: Callable[[Any], Any] = pickle.loads if data[:1] == b"p" else unship
    return read(data[8:])


def serve() -> None:
    """Act as the child: load the model, and answer calls until the pipe closes."""
    orders, replies = os.dup(0), os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    faulthandler.enable()
    finish_open_files_in_child()
    descriptor, shipped = _receive(orders)
    guard.watchdog.mirror_to(np.frombuffer(mmap.mmap(descriptor, 24), np.int64))
    try:
        simulator, blueprint, state = unship(shipped)
        state.apply()
        model = model_in_this_process(
            loading.load_function(simulator, loading.SIMULATOR), blueprint
        )
    except MpiRsError as error:
        return _send(replies, error)
    _send(replies, (model.kernel, model.calls_many_rows, model.facts(), model.code_digests()))
    while order := _receive(orders):
        *call, model.auditing = order
        try:
            observed, told = model.observe(*call), None
        except Failure as failure:
            observed, told = None, failure
        _send(replies, (observed, told, model.mark, model.output_names()))
