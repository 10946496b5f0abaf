"""Records where a run's time and observations went, by phase and by worker, and who led when."""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ..core.arrays import Floats
from ..results.run import Phase
from .buffers import Buffers

TRACE_POINTS = 512

#: Totals by their names, which stored files hold.
Totals = dict[str, float]
TotalsByWorker = dict[str, Floats]


class Meter(Protocol):
    """The account of the workers' time that an engine keeps."""

    workers: int
    busy: list[float]
    finished: list[int]
    total_busy: float

    def now(self) -> float: ...


class _NoWorkers:
    """The meter of a run that nobody times."""

    def __init__(self) -> None:
        self.workers = 0
        self.busy: list[float] = []
        self.finished: list[int] = []
        self.total_busy = 0.0

    def now(self) -> float:
        return 0.0


class PhaseLog:
    """The phases' totals carry over a resume. The figures by worker are those of the latest job.

    No decision depends on it.
    """

    def __init__(self, buffers: Buffers, progress: Callable[[], int]) -> None:
        """`progress` gives the run's observations so far."""
        self._buffers = buffers
        self._progress = progress
        #: Is told of each phase as it begins.
        self.on_phase: Callable[[str], None] = _ignore
        #: For each phase, the growth of each of the counters during it.
        self.phases: dict[str, Totals] = {}
        #: For each phase: busy_seconds, wall_seconds and observations, with an entry a worker.
        self.by_worker: dict[str, TotalsByWorker] = {}
        self.current: str | None = None
        #: Rows of observations spent, seconds, the leader and its mean.
        self.trace: list[tuple[int, float, int, float]] = []
        self._trace_gap = 1
        #: The number of observations from which the trace wants its next point.
        self.next_leader_at: float = 0
        self.watch(_NoWorkers())

    def watch(self, meter: Meter) -> None:
        """Count time from now on, by this meter."""
        self._meter = meter
        self._read_counters()

    def stop_tracing(self) -> None:
        self.next_leader_at = math.inf

    def _read_counters(self) -> None:
        meter = self._meter
        now = meter.now()
        delivered, delivered_seconds = self._buffers.delivered()
        self._counters: Totals = {
            "observations": self._progress(),
            "simulated": self._buffers.simulated,
            "wall_seconds": now,
            "busy_seconds": meter.total_busy,
            "available_seconds": now * meter.workers,
            "given": delivered,
            "given_seconds": delivered_seconds,
        }
        self._counters_by_worker: TotalsByWorker = {
            "busy_seconds": np.array(meter.busy),
            "wall_seconds": np.full(meter.workers, now),
            "observations": np.array(meter.finished),
        }

    def update(self) -> None:
        """Add everything since the last update to the current phase."""
        before = self._counters
        before_by_worker = self._counters_by_worker
        self._read_counters()
        if self.current:
            _add_growth(self.phases.setdefault(self.current, {}), before, self._counters)
            by_worker = self.by_worker.setdefault(self.current, {})
            _add_growth(by_worker, before_by_worker, self._counters_by_worker)

    def enter(self, phase: str) -> None:
        self.update()
        self.current = phase
        self.on_phase(phase)

    def close(self) -> None:
        """End the last phase. The callback is let go, since it may keep a whole run in memory."""
        self.update()
        self.current = None
        self.on_phase = _ignore

    def total(self, name: str) -> float:
        return sum(phase[name] for phase in self.phases.values())

    def utilization(self, useful: bool = False) -> float:
        """Return the share of the workers' time in the simulator, or in charged observations."""
        seconds = self.total("busy_seconds")
        if useful:
            # kt doesn't use all that it is given.
            charged = min(1, self.total("observations") / max(1, self.total("given")))
            seconds = self.total("given_seconds") * charged
        return _share(seconds, self.total("available_seconds"))

    def summary(self) -> list[Phase]:
        return [
            Phase(
                name,
                int(totals["observations"]),
                int(totals["simulated"]),
                totals["wall_seconds"],
                _share(totals["busy_seconds"], totals["available_seconds"]),
            )
            for name, totals in self.phases.items()
        ]

    def trace_leader(self, spent: int, leader: int, mean: float) -> None:
        if len(self.trace) == TRACE_POINTS:
            self.trace = self.trace[::2]
            self._trace_gap = max(2 * self._trace_gap, (spent - self.trace[0][0]) // TRACE_POINTS)
        seconds = self.total("wall_seconds") + self._meter.now() - self._counters["wall_seconds"]
        self.trace.append((spent, seconds, leader, mean))
        self.next_leader_at = spent + self._trace_gap

    def state(self) -> dict[str, Any]:
        trace = np.array(self.trace, float).reshape(-1, 4)
        return {"phases": self.phases, "trace": trace, "trace_gap": self._trace_gap}

    def restore(self, state: dict[str, Any]) -> None:
        self.phases = state["phases"]
        self._trace_gap = state["trace_gap"]
        for phase in self.phases.values():  # the first release's files lack these
            phase.setdefault("given", phase["simulated"])
            phase.setdefault("given_seconds", phase["busy_seconds"])
        self.trace = [
            (int(spent), seconds, int(leader), mean)
            for spent, seconds, leader, mean in state["trace"].tolist()
        ]
        self.next_leader_at = self.trace[-1][0] + self._trace_gap if self.trace else 0


def _ignore(phase: str) -> None:
    pass


def _add_growth(totals: dict[str, Any], before: dict[str, Any], now: dict[str, Any]) -> None:
    for name in now:
        totals[name] = totals.get(name, 0) + (now[name] - before[name])


def _share(seconds: float, available_seconds: float) -> float:
    return min(1.0, seconds / (available_seconds or math.inf))
