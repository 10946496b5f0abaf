"""A model that is a Python function, called once for each observation."""

import os
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import numpy as np

from ...core.arrays import Columns, Requests, rows_of
from ...core.observations import Observations
from ...core.streams import Key
from ...options.groups import ModelOptions
from ...process.interrupts import Abandoned, guard
from ..model import Blueprint, Model
from ..outputs.conversion import LARGEST_OUTPUT, PLAIN_NUMBERS
from ..outputs.reading import Failure, timed_out
from ..seeding.held_generators import ATOMS
from ..seeding.randomness import Randomness
from ..user_code.loading import folder_of, users_traceback
from .design_copies import FreshCells, WatchedDesign
from .signatures import model_call

# NumPy would compare a float32 with the range in single precision, where the range overflows.
_QUICK_TYPES = PLAIN_NUMBERS - {np.float32}


class FunctionModel(Model):
    kernel = "python"

    def __init__(self, function: Any, blueprint: Blueprint) -> None:
        super().__init__(function, blueprint)
        self._call = model_call(function, blueprint)
        self._randomness = Randomness(function)
        self._fresh = FreshCells(self._randomness.rng, self._randomness.own.reachable)
        self._folder = folder_of(function)
        self._process = os.getpid()

    @staticmethod
    def suits(function: Any, options: ModelOptions) -> bool:
        return function is not None

    def observe(self, key: Key, designs: Columns, requests: Requests) -> Observations:
        own = self._randomness.own
        while True:
            try:
                with self._folder:
                    values = self._randomness.keyed(key, lambda: self._call_each(designs, requests))
            except Failure:
                if not own.escaped():
                    raise
            else:
                if not own.escaped():
                    return values

    def _call_each(self, designs: Columns, requests: Requests) -> Observations:
        function = self._call
        rng = self._randomness.rng
        seed = self._randomness.seeding()
        enter = guard.watchdog.enter
        leave = guard.watchdog.leave
        objects = [name for name, column in designs.items() if column.dtype == object]
        if self.auditing:
            function = self._marking
        elif self.explaining:
            function = self._watching_reads
        values: list[float] = []
        # A bare number of these types, within this range, needs no reading.
        quick_types = _QUICK_TYPES if self.outputs.plain else frozenset()
        low, high = -LARGEST_OUTPUT, LARGEST_OUTPUT
        try:
            for design, (index, first, count) in zip(
                rows_of(designs), requests.tolist(), strict=True
            ):
                copy: Callable[[], Any] = design.copy  # a model may change its copy
                if any(type(design[name]) not in ATOMS for name in objects):
                    copy = partial(self._deep_copy, design)
                for number in range(first, first + count):
                    seed(index, number)
                    enter(index, number)
                    value = function(copy(), rng)
                    leave()
                    if not (type(value) in quick_types and low <= value <= high):
                        value = self.outputs.read(value, len(values))
                    values.append(value)
        except BaseException as error:
            leave()
            done = self.outputs.gather(values)
            if isinstance(error, Abandoned):
                raise timed_out(done) from None
            if os.getpid() != self._process:
                _end_forked_child(error)
            raise Failure.of(error, index, number, done) from (
                None if isinstance(error, Failure) else error
            )
        return self.outputs.gather(values)

    def _deep_copy(self, design: dict[str, Any]) -> dict[str, Any]:
        return {name: self._fresh(cell) for name, cell in design.items()}

    def _watching_reads(self, design: dict[str, Any], rng: Any) -> Any:
        return self._call(
            WatchedDesign(design, self.explanation.setdefault("columns_read", set())), rng
        )

    def _marking(self, design: dict[str, Any], rng: Any) -> Any:
        before = self._randomness.start_marking()
        value = self._call(design, rng)
        self.mark = self._randomness.mark(before)
        return value


def _end_forked_child(error: BaseException) -> NoReturn:
    """End a model's forked child as plain Python would, without unwinding into its parent's job."""
    code = error.code if isinstance(error, SystemExit) else users_traceback(error)
    if not isinstance(code, int | None):
        print(code, file=sys.stderr)
    sys.stdout.flush()
    os._exit(code or 0 if isinstance(code, int | None) else 1)
