"""The checks that a run makes of a user's model: that it repeats, varies, and heeds its design."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ...core.streams import Key
from ...engines.engine import Engine
from ...results.warnings import Caveat, has
from ...sampling.asynchronous_session import TimeIsUp
from ...sampling.audit_sample import AuditEntry
from ...sampling.selection_run import SelectionRun
from ...simulators.problem import Problem
from . import audit, verdict
from .effect import EffectCheck

AUDIT_AT = 0.6  # of the budget, where observations are slow; else the audit comes last


class RunChecks:
    def __init__(
        self,
        problem: Problem,
        engine: Engine,
        key: Key,
        audited: bool,
        run: Callable[[], SelectionRun],
    ) -> None:
        """`run` gives the selection, which is built later because it needs `auditor`."""
        self._parts, self._problem, self._run = (problem, engine, key), problem, run
        self.auditor = (
            audit.Audit(*self._parts, self._entries, self._is_due)
            if audited and not problem.trusted
            else None
        )
        self.warnings: list[Caveat] = []
        self._done = problem.trusted

    def finish(self, collect: audit.Collect | None = None) -> None:
        """Make the checks, unless that has been done. `collect` is for a run that is still sampling."""
        if self._done:
            return
        self._done, run, repeats = True, self._run(), []
        with suppress(TimeIsUp):
            repeats = self.auditor.finish(collect) if self.auditor else []
            run.scheduler.simulated += len(repeats)
            if repeats and verdict.suspicious(self._problem, repeats, self._noise()):
                repeats = self._repeats(audit.MOST, collect)
        means = run.session.mean
        all_equal = len(np.unique(means[np.isfinite(means)])) == 1
        if repeats or not collect or not self.auditor:  # else the time ran out before any came back
            self.warnings = verdict.warnings_of(self._problem, repeats, self._noise(), all_equal)
        if has(self.warnings, "not-repeatable"):
            return
        effect, known = EffectCheck(*self._parts, collect), np.isfinite(means)
        ranking = run.state.memory.get("ranking", [np.where(known, means, -np.inf).argmax()])
        winner, *runners_up = map(int, ranking)
        # A run that took long may well spend a little more before it is called worthless.
        seconds = run.log.total("wall_seconds") / 10 if self.auditor else None
        worst = int(np.where(known, means, np.inf).argmin())
        self.warnings += effect.warnings([winner, worst, *runners_up], seconds)
        run.scheduler.simulated += effect.calls

    def still_the_same(self) -> bool | None:
        """Say whether the model still gives the file's observations, or None if nobody can tell."""
        repeats = self._repeats()
        return (
            not verdict.not_repeatable(self._problem, repeats, self._noise()) if repeats else None
        )

    def _noise(self) -> float:
        run = self._run()
        return verdict.noise(run.session.batches.estimates_so_far(), run.statistics.seeding)

    def _repeats(self, count: int = 0, collect: audit.Collect | None = None) -> list[audit.Repeat]:
        repeats = audit.Audit(*self._parts, lambda: self._entries(count)).finish(collect)
        self._run().scheduler.simulated += len(repeats)
        return repeats

    def _entries(self, count: int = 0) -> list[AuditEntry]:
        count = count or audit.allowance(self._run().state.progress)
        return self.auditor.sample.choose(count) if self.auditor else []

    def _is_due(self) -> bool:
        run = self._run()
        return run.state.progress > AUDIT_AT * run.session.procedure.budget
