"""The checks that a run makes of a user's model: that it repeats, varies, and uses its design."""

import math
from contextlib import suppress

import numpy as np

from ..core.arrays import Integers, Requests, make_requests
from ..core.streams import Key
from ..core.work import Observations
from ..engines.dispatcher import Serve, TimeIsUp
from ..noise.sample import usual_deviation
from ..results.warnings import Caveat, has
from ..scheduling.scheduler import Scheduler
from .audit import (
    FEWEST,
    MOST,
    Audit,
    AuditEntry,
    AuditSample,
    Repeat,
    SpotCheckSample,
    allowance,
    compute_again,
    suspicious,
    warnings_of,
)
from .effect import EffectCheck

AUDIT_AT = 0.6  # of the budget, where observations are slow; else the audit comes last
FEWEST_FOR_KEPT_DRAWS = 100  # observations in a run, beside which that check costs little


class RunChecks:
    """The audit and the search for an effect, as one run makes them.

    Unless `is_audited`, it simulates nothing, and says only what the run's own results show.
    """

    def __init__(self, scheduler: Scheduler, is_audited: bool) -> None:
        self._engine = scheduler.engine
        self._ledger = scheduler.ledger
        self._problem = scheduler.ledger.problem
        self._key = scheduler.ledger.key
        self._serve = scheduler.dispatcher.serve
        self.is_audited = is_audited and not self._problem.trusted
        self.sample = AuditSample()
        self.spot_checks = SpotCheckSample()
        self._audit = Audit(self._problem, self._engine, self._key, self._entries, self._is_due)
        if self.is_audited:
            scheduler.witness = self
            scheduler.dispatcher.urgent = self._audit
        # What each check has found, once it has been made.
        self._of_audit: list[Caveat] | None = None
        self._of_effect: list[Caveat] | None = None
        if self._problem.trusted:
            self.forgo()
        #: The calls that the audit has made before the run's first observation.
        self._early_calls = 0

    @property
    def warnings(self) -> list[Caveat]:
        return (self._of_audit or []) + (self._of_effect or [])

    def notice(
        self, key: Key, requests: Requests, results: Observations, by: Integers | int
    ) -> None:
        if results.sums is not None:  # of which only each request's first value is known
            requests = make_requests(requests[:, 0], requests[:, 1], 1)
        self.sample.notice(key.common, requests, results, by)
        self.spot_checks.notice(key.common, requests, results)

    def look_for_kept_draws(self) -> None:
        """Make the part of the audit that must precede the first observation, if it is needed."""
        is_needed = self.is_audited and self._engine.ranks == 1 and not self._problem.is_program
        if not is_needed or self._ledger.procedure.budget < FEWEST_FOR_KEPT_DRAWS:
            return
        marks = set()
        for _ in range(2):
            entry = AuditEntry(0, 0, self._key.common)
            (repeat,) = compute_again(self._problem, self._engine, self._key, [entry])
            self._early_calls += 1
            self._ledger.buffers.simulated += 1
            if math.isnan(repeat.value):
                return
            marks.add(repeat.mark)
        if len(marks) == 1:  # the first call has drawn what its repeat did
            return
        from .kept_draws import kept_draws_warning

        warning = kept_draws_warning(self._problem, self._key)
        if warning:
            self._of_audit = [warning]
            self._of_effect = []

    def audit(self, serve: Serve | None = None) -> None:
        """Compute a few observations again. `serve` is for a run that is still sampling."""
        if self._of_audit is not None:
            return
        self._of_audit = []
        repeats: list[Repeat] = []
        if self.is_audited:
            with suppress(TimeIsUp):
                repeats = self._finish(self._audit, serve)
                if repeats and suspicious(self._problem, repeats, self._noise()):
                    larger = Audit(
                        self._problem, self._engine, self._key, lambda: self.sample.choose(MOST)
                    )
                    repeats = self._finish(larger, serve)
            if serve and not repeats:  # the time ran out before any came back
                return
        self._of_audit = warnings_of(self._problem, repeats, self._noise(), self._may_be_sound())
        if has(self._of_audit, "not-repeatable"):
            self._of_effect = []

    def _finish(self, audit: Audit, serve: Serve | None) -> list[Repeat]:
        repeats = audit.finish(serve or self._serve, is_sampling=serve is not None)
        self._ledger.buffers.simulated += len(repeats)
        return repeats

    def _may_be_sound(self) -> bool:
        """Say whether an objective that never varied may be that of a sound model."""
        means = self._ledger.mean
        if self._problem.is_program and len(np.unique(means[np.isfinite(means)])) == 1:
            return True
        outputs = self._ledger.statistics.outputs
        return usual_deviation(*(outputs.get(name) for name in self._problem.demands.outputs)) > 0

    def look_for_effect(self, serve: Serve | None = None) -> None:
        """See that designs differ, starting with the best and the worst if those are known."""
        if self._of_effect is not None:
            return
        ledger = self._ledger
        ranking = ledger.state.conclusion.ranking
        suspects = []
        if ranking is not None:
            worst = np.where(np.isfinite(ledger.mean), ledger.mean, np.inf).argmin()
            suspects = [int(ranking[0]), int(worst), *ranking[1:].tolist()]
        # A run that took long may well spend a little more before it is called worthless.
        seconds = ledger.log.total("wall_seconds") / 10 if self.is_audited else None
        effect = EffectCheck(self._problem, self._engine, self._key, serve or self._serve)
        self._of_effect = effect.warnings(suspects, seconds)
        ledger.buffers.simulated += effect.calls

    def forgo(self) -> None:
        """Leave out the checks that haven't been made."""
        self._of_audit = self._of_audit or []
        self._of_effect = self._of_effect or []

    def _noise(self) -> float:
        return usual_deviation(self._ledger.estimates_so_far(), self._ledger.statistics.seeding)

    def _entries(self) -> list[AuditEntry]:
        count = allowance(self._ledger.state.progress) - self._early_calls
        return self.sample.choose(max(FEWEST, count))

    def _is_due(self) -> bool:
        ledger = self._ledger
        return self._of_audit is None and ledger.state.progress > AUDIT_AT * ledger.procedure.budget
