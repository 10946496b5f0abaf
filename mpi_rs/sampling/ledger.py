"""Where a run's time and observations went: by phase, by worker, and the leader along the way."""

from typing import Any, NamedTuple

import numpy as np

from ..engines.engine import Engine

TRACE_POINTS = 512
_TOTALS = (
    "observations",
    "simulated",
    "wall_seconds",
    "busy_seconds",
    "available_seconds",
    "given",
    "given_seconds",
)


class Totals(NamedTuple):
    spent: int = 0
    simulated: int = 0
    #: The observations that the procedure has had, and their time inside the simulator.
    given: int = 0
    given_seconds: float = 0.0


class Ledger:
    """Phase totals carry over a resume. The workers are those of the latest job."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.phases: dict[str, dict[str, float]] = {}
        self.worker_seconds: dict[str, Any] = {}
        self.worker_observations: dict[str, Any] = {}
        self.job_seconds: dict[str, Any] = {}
        self.current: str | None = None
        self.trace: list[tuple[int, float, int, float]] = []
        self._trace_gap = 1
        #: The number of observations from which the trace wants its next point.
        self.next_leader_at = 0
        self.restart(Totals())

    def restart(self, totals: Totals) -> None:
        busy, finished = np.array(self._engine.busy), np.array(self._engine.finished)
        self._mark = self._engine.now(), busy, finished, totals

    def settle(self, now: Totals) -> None:
        """Book everything since the last mark to the current phase."""
        then, busy, finished, was = self._mark
        self.restart(now)
        if self.current is None:
            return
        name, wall, busy = self.current, self._mark[0] - then, self._mark[1] - busy
        spent, simulated, given, seconds = (a - b for a, b in zip(now, was, strict=True))
        amounts = spent, simulated, wall, float(busy.sum()), wall * len(busy), given, seconds
        totals = self.phases.setdefault(name, dict.fromkeys(_TOTALS, 0))
        for total, amount in zip(_TOTALS, amounts, strict=True):
            totals[total] += amount
        self.worker_seconds[name] = self.worker_seconds.get(name, 0) + busy
        self.job_seconds[name] = self.job_seconds.get(name, 0) + np.full(len(busy), wall)
        finished = self._mark[2] - finished
        self.worker_observations[name] = self.worker_observations.get(name, 0) + finished

    def total(self, name: str) -> float:
        return sum(phase[name] for phase in self.phases.values())

    def useful_seconds(self) -> float:
        """Inside the observations that were charged. kt leaves some of what it is given."""
        charged = self.total("observations") / max(1, self.total("given"))
        return self.total("given_seconds") * min(1, charged)

    def note_leader(self, spent: int, leader: int, mean: float) -> None:
        if len(self.trace) == TRACE_POINTS:
            self.trace = self.trace[::2]
            self._trace_gap = max(2 * self._trace_gap, (spent - self.trace[0][0]) // TRACE_POINTS)
        seconds = self.total("wall_seconds") + self._engine.now() - self._mark[0]
        self.trace.append((spent, seconds, leader, mean))
        self.next_leader_at = spent + self._trace_gap

    def state(self) -> dict[str, Any]:
        trace = np.array(self.trace, float).reshape(-1, 4)
        return {"phases": self.phases, "trace": trace, "trace_gap": self._trace_gap}

    def restore(self, state: dict[str, Any]) -> None:
        self.phases, self._trace_gap = state["phases"], state["trace_gap"]
        for phase in self.phases.values():  # which the first release's files lack
            phase.setdefault("given", phase["simulated"])
            phase.setdefault("given_seconds", phase["busy_seconds"])
        self.trace = [(int(a), b, int(c), d) for a, b, c, d in state["trace"].tolist()]
        self.next_leader_at = self.trace[-1][0] + self._trace_gap if self.trace else 0
