"""What follows a selection on fresh observations: --baseline, --confirm and --scenario."""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from .._native.estimates import Estimates
from ..core.arrays import Integers
from ..core.plain import plain
from ..options.groups import ProcedureOptions
from ..procedures.procedure import COMPARED_SHARE, compared_count
from ..results.run import Run
from ..sampling.steps import Steps
from .statistics.answer import judged_afresh
from .statistics.fresh import FreshObservations
from .statistics.snapshot import snapshot_of

if TYPE_CHECKING:
    from .baseline import Baseline


class FollowUp:
    """The steps after a selection. Each is recorded in the run's state, so none is done twice."""

    def __init__(
        self,
        fresh: FreshObservations,
        options: ProcedureOptions,
        baseline: "Baseline | None",
        scenarios: dict[str, dict[str, Any]],
    ) -> None:
        self._fresh, self._sampling, self._options = fresh, fresh.run, options
        self._baseline, self._scenarios = baseline, scenarios
        self._procedure = fresh.run.ledger.procedure
        #: The statistics of the selected designs' fresh observations, if they have had any.
        self.confirmation: Estimates | None = None

    def carry_out(self) -> Steps[None]:
        options, procedure, state = self._options, self._procedure, self._sampling.state
        if self._baseline:
            yield from self._compare(self._baseline)
        if options.confirm and (procedure.top > 1 or not self._baseline):
            yield from self._confirm(options.confirm)
        count = compared_count(options, state.spent)
        if self._baseline:
            count = state.conclusion.compared or procedure.compared
        assert state.conclusion.ranking is not None
        selected = state.conclusion.ranking[: procedure.top]
        yield from self._try_scenarios(selected, options.confirm or count)

    def only_try(self, selected: Integers, run: Run) -> Steps[None]:
        """Try an earlier selection in the scenarios, for as long as it was compared or would be."""
        count = self._options.confirm or run.settings.get("confirm")
        count = count or (run.baseline and run.baseline.count)
        count = count or compared_count(self._options, run.observations)
        yield from self._try_scenarios(selected, count)

    def forget_scenarios(self) -> None:
        """Discard all that a resumed run had computed for scenarios that have since changed."""
        state, buffers = self._sampling.state, self._sampling.scheduler.buffers
        state.conclusion.scenarios = []
        if state.conclusion.ranking is not None:
            state.batch = None
        for key in [key for key in buffers if key.scenario is not None]:
            del buffers[key]

    def _confirm(self, count: int) -> Steps[None]:
        """Observe the selected designs afresh, and again if that puts another first."""
        conclusion, limits = self._sampling.state.conclusion, self._procedure.goal.limits
        while (ranking := conclusion.ranking) is not None:
            selected = ranking[: self._procedure.top]
            self.confirmation, fresh = yield from self._fresh.confirm(selected, count)
            if not fresh or any(x["design"] == ranking[0] for x in conclusion.judged_afresh):
                return
            (snapshot := snapshot_of(self._sampling)).note_fresh(ranking[: len(fresh)], fresh)
            advice = judged_afresh(snapshot, ranking, limits, fresh[0])
            if advice[0] == ranking[0] or len(conclusion.judged_afresh) > 1:
                return
            conclusion.ranking, self.confirmation = advice, None

    def _compare(self, baseline: "Baseline") -> Steps[None]:
        from .statistics.comparison import compare

        sampling, procedure, goals = self._sampling, self._procedure, self._options.trade_off
        conclusion, count, row = sampling.state.conclusion, procedure.compared, baseline.row
        if not conclusion.comparison:
            if self._options.time_budget and not self._options.confirm:
                count = min(count, max(2, int(1.1 * COMPARED_SHARE * sampling.state.spent)))
                conclusion.compared = count = conclusion.compared or count
            sampling.log.enter("baseline")
            row = int(sampling.ledger.add_designs(baseline.columns)[0]) if row is None else row
            found = yield from compare(self._fresh, row, count, goals)
            found.index = baseline.row
            conclusion.comparison = json.dumps(plain(asdict(found)))
            sampling.log.close()
        if procedure.top == 1 and not goals and conclusion.fresh:
            self.confirmation = Estimates.from_arrays(conclusion.fresh)

    def _try_scenarios(self, selected: Integers, count: int) -> Steps[None]:
        if not self._scenarios:
            return
        from .statistics.scenarios import try_scenario

        sampling, baseline, row = self._sampling, self._baseline, None
        conclusion = sampling.state.conclusion
        conclusion.k = conclusion.k or sampling.statistics.k
        if baseline and (row := baseline.row) is None:
            row = int(sampling.ledger.add_designs(baseline.columns)[0])
        for number, scenario in [*enumerate(self._scenarios.items())][len(conclusion.scenarios) :]:
            found = yield from try_scenario(self._fresh, number, scenario, selected, row, count)
            conclusion.scenarios = [*conclusion.scenarios, json.dumps(plain(found))]
