"""Throughput of a three-station flow line with finite buffers and production blocking."""

import os
import time
from collections.abc import Callable
from typing import Any

from ..._native import generators
from ..._native.flowline import Line, available_kernels
from ...core.arrays import Columns, Floats, Integers, Requests, expand
from ...core.streams import Key, Stream
from ...core.work import Functions, Observations
from ...errors import InputError, SimulatorError
from ...process.interrupts import Abandoned, guard
from ..problem import Problem, room_for


def choose_kernel() -> str:
    available = available_kernels()
    wanted = os.environ.get("MPI_RS_KERNEL") or available[0]
    if wanted not in available:
        raise InputError(
            f"MPI_RS_KERNEL is {wanted!r}, which is not a kernel that this processor can run. "
            f"Unset it, or choose from: {', '.join(available)}."
        )
    return wanted


class FlowLine(Problem):
    solvable = True
    default_delta = 0.01
    notes = (
        "A flow-line observation is jobs / time, which overestimates the steady-state throughput, "
        "so means sit above true means.",
    )

    def __init__(self, s1: int, s2: int, warmup: int, jobs: int, delay: float) -> None:
        self.k = (s1 - 1) * (s1 - 2) // 2 * (s2 - 1)
        self._model = s1, s2, warmup, jobs
        self._delay = delay
        self._line: Line | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_line": None}

    def start(self, functions: Functions, poll: Callable[[], None]) -> None:
        self.kernel = choose_kernel()
        self._line = Line(*self._model, self.kernel)

    @property
    def line(self) -> Line:
        return self._line or Line(*self._model, choose_kernel())

    def designs(self) -> Columns:
        return dict(zip(("x1", "x2", "x3", "b2", "b3"), self.line.columns(self.k), strict=True))

    def observe(self, key: Key, requests: Requests) -> Observations:
        values = room_for(requests)
        self.line.observe(key, requests, values)
        if self._delay:
            self._sleep(key, requests)
        return Observations(values)

    def _sleep(self, key: Key, requests: Requests) -> None:
        """Act as a slow simulator: sleep 0.5 to 1.5 times the delay for each observation."""
        states = generators.seed_states(Key(*key[:2], Stream.DELAYS), *expand(requests), 0)
        milliseconds = self._delay * (generators.draw(states, "uniform", 1).sum() + len(states) / 2)
        try:
            guard.watchdog.enter(requests[0, 0], requests[0, 1])
            time.sleep(milliseconds / 1000)
            guard.watchdog.leave()
        except Abandoned:
            guard.check()
            raise SimulatorError(
                f"design {requests[0, 0]} ran past --simulation-timeout. Raise it, or lower delay."
            ) from None

    def solve(self, designs: Integers) -> Floats:
        return self.line.throughputs(designs)
