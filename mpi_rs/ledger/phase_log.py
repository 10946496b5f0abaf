"""Records where a run's time and observations went, by phase and by worker, and who led when."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..results.run import Phase
from .state import State

TRACE_POINTS = 512


class PhaseLog:
    """The phases' totals carry over a resume. The figures by worker are those of the latest job."""

    def __init__(self, scheduler: Any, state: State, on_phase: Callable[[str], None]) -> None:
        self._scheduler, self._engine, self._state = scheduler, scheduler.engine, state
        self._on_phase = on_phase
        #: For each phase, the growth of each of `_counters` during it.
        self.phases: dict[str, dict[str, float]] = {}
        #: For each phase: busy_seconds, wall_seconds and observations, with an entry a worker.
        self.by_worker: dict[str, dict[str, Any]] = {}
        self.current: str | None = None
        #: Rows of observations spent, seconds, the leader and its mean.
        self.trace: list[tuple[int, float, int, float]] = []
        self._trace_gap = 1
        #: The number of observations from which the trace wants its next point.
        self.next_leader_at = 0
        self._last = self._counters()

    def _counters(self) -> tuple[dict[str, float], dict[str, Any]]:
        engine, now = self._engine, self._engine.now()
        delivered, delivered_seconds = self._scheduler.delivered()
        return {
            "observations": self._state.progress,
            "simulated": self._scheduler.simulated,
            "wall_seconds": now,
            "busy_seconds": engine.total_busy,
            "available_seconds": now * engine.workers,
            "given": delivered,
            "given_seconds": delivered_seconds,
        }, {
            "busy_seconds": np.array(engine.busy),
            "wall_seconds": np.full(engine.workers, now),
            "observations": np.array(engine.finished),
        }

    def update(self) -> None:
        """Add everything since the last update to the current phase."""
        before, self._last = self._last, self._counters()
        for totals, was, now in zip((self.phases, self.by_worker), before, self._last, strict=True):
            if self.current:
                phase = totals.get(self.current, {})
                totals[self.current] = {
                    name: phase.get(name, 0) + (now[name] - was[name]) for name in now
                }

    def enter(self, phase: str) -> None:
        self.update()
        self.current = phase
        self._on_phase(phase)

    def close(self) -> None:
        """End the last phase. The callback is let go, since it may keep a whole run in memory."""
        self.update()
        self.current, self._on_phase = None, lambda phase: None

    def total(self, name: str) -> float:
        return sum(phase[name] for phase in self.phases.values())

    def utilization(self, useful: bool = False) -> float:
        """Return the share of the workers' time in the simulator, or in charged observations."""
        # kt doesn't use all that it is given.
        charged = min(1, self.total("observations") / max(1, self.total("given")))
        seconds = self.total("given_seconds") * charged if useful else self.total("busy_seconds")
        return _share(
            {"busy_seconds": seconds, "available_seconds": self.total("available_seconds")}
        )

    def summary(self) -> list[Phase]:
        return [
            Phase(
                name,
                int(totals["observations"]),
                int(totals["simulated"]),
                totals["wall_seconds"],
                _share(totals),
            )
            for name, totals in self.phases.items()
        ]

    def trace_leader(self, spent: int, leader: int, mean: float) -> None:
        if len(self.trace) == TRACE_POINTS:
            self.trace = self.trace[::2]
            self._trace_gap = max(2 * self._trace_gap, (spent - self.trace[0][0]) // TRACE_POINTS)
        seconds = self.total("wall_seconds") + self._engine.now() - self._last[0]["wall_seconds"]
        self.trace.append((spent, seconds, leader, mean))
        self.next_leader_at = spent + self._trace_gap

    def state(self) -> dict[str, Any]:
        trace = np.array(self.trace, float).reshape(-1, 4)
        return {"phases": self.phases, "trace": trace, "trace_gap": self._trace_gap}

    def restore(self, state: dict[str, Any]) -> None:
        self.phases, self._trace_gap = state["phases"], state["trace_gap"]
        for phase in self.phases.values():  # the first release's files lack these
            phase.setdefault("given", phase["simulated"])
            phase.setdefault("given_seconds", phase["busy_seconds"])
        self.trace = [(int(a), b, int(c), d) for a, b, c, d in state["trace"].tolist()]
        self.next_leader_at = self.trace[-1][0] + self._trace_gap if self.trace else 0


def _share(totals: dict[str, float]) -> float:
    return min(1.0, totals["busy_seconds"] / (totals["available_seconds"] or np.inf))
