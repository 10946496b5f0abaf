"""The checks that a run makes of a user's model: that it repeats, varies, and uses its design."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..core.streams import Key
from ..engines.engine import Engine
from ..inference.shape import usual_deviation
from ..models.problem import Problem
from ..results.warnings import Caveat, has
from ..scheduling.asynchronous import Collect, TimeIsUp
from ..selection.core import SelectionRun
from .audit import (
    FEWEST,
    MOST,
    Audit,
    AuditEntry,
    Repeat,
    allowance,
    suspicious,
    warnings_of,
)
from .effect import EffectCheck

AUDIT_AT = 0.6  # of the budget, where observations are slow; else the audit comes last
FEWEST_FOR_KEPT_DRAWS = 100  # observations in a run, beside which that check costs little


class RunChecks:
    """The audit and the search for an effect, as one run makes them."""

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
            Audit(*self._parts, self._entries, self._is_due)
            if audited and not problem.trusted
            else None
        )
        # What each check has found, once it has been made.
        self._of_audit: list[Caveat] | None = [] if problem.trusted else None
        self._of_effect: list[Caveat] | None = [] if problem.trusted else None
        #: The calls that the audit has made before the run's first observation.
        self._early_calls = 0

    @property
    def warnings(self) -> list[Caveat]:
        return (self._of_audit or []) + (self._of_effect or [])

    def look_for_kept_draws(self, budget: int) -> None:
        """Make the part of the audit that must precede the first observation, if it is needed."""
        problem, engine, key = self._parts
        is_needed = self.auditor and engine.ranks == 1 and not problem.is_program
        if not is_needed or budget < FEWEST_FOR_KEPT_DRAWS:
            return
        from .kept_draws import KeptDrawsCheck  # which a job with workers needn't load

        check = KeptDrawsCheck(problem, engine, key)
        if warning := check.warning():
            self._of_audit, self._of_effect = [warning], []
        self._early_calls = check.calls
        self._run().scheduler.simulated += check.calls

    def audit(self, collect: Collect | None = None) -> None:
        """Compute a few observations again. `collect` is for a run that is still sampling."""
        if self._of_audit is not None:
            return
        run, repeats, self._of_audit = self._run(), [], []
        with suppress(TimeIsUp):
            repeats = self.auditor.finish(collect) if self.auditor else []
            run.scheduler.simulated += len(repeats)
            if repeats and suspicious(self._problem, repeats, self._noise()):
                repeats = self._repeats(MOST, collect)
        if repeats or not (collect and self.auditor):  # else the time ran out before any came back
            means = run.ledger.mean
            all_equal = len(np.unique(means[np.isfinite(means)])) == 1
            needed = map(run.statistics.outputs.get, self._problem.demands.outputs)
            may_be_sound = all_equal and self._problem.is_program or usual_deviation(*needed) > 0
            self._of_audit = warnings_of(self._problem, repeats, self._noise(), may_be_sound)
        if has(self._of_audit, "not-repeatable"):
            self._of_effect = []

    def look_for_effect(self, collect: Collect | None = None) -> None:
        """See that designs differ, starting with the best and the worst if those are known."""
        if self._of_effect is not None:
            return
        run, effect, suspects = self._run(), EffectCheck(*self._parts, collect), []
        if (ranking := run.state.conclusion.ranking) is not None:
            worst = np.where(np.isfinite(run.ledger.mean), run.ledger.mean, np.inf).argmin()
            suspects = [int(ranking[0]), int(worst), *ranking[1:].tolist()]
        # A run that took long may well spend a little more before it is called worthless.
        self._of_effect = effect.warnings(
            suspects, run.log.total("wall_seconds") / 10 if self.auditor else None
        )
        run.scheduler.simulated += effect.calls

    def forgo(self) -> None:
        """Leave out the checks that haven't been made, since there is no time for them."""
        self._of_audit, self._of_effect = self._of_audit or [], self._of_effect or []

    def _noise(self) -> float:
        run = self._run()
        return usual_deviation(run.policy.batches.estimates_so_far(), run.statistics.seeding)

    def _repeats(self, count: int = 0, collect: Collect | None = None) -> list[Repeat]:
        repeats = Audit(*self._parts, lambda: self._entries(count)).finish(collect)
        self._run().scheduler.simulated += len(repeats)
        return repeats

    def _entries(self, count: int = 0) -> list[AuditEntry]:
        count = count or max(FEWEST, allowance(self._run().state.progress) - self._early_calls)
        return self.auditor.sample.choose(count) if self.auditor else []

    def _is_due(self) -> bool:
        run = self._run()
        return (
            self._of_audit is None and run.state.progress > AUDIT_AT * run.ledger.procedure.budget
        )
