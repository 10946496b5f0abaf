"""The plans that follow a selection, on fresh observations: --baseline, --confirm, --scenario."""

import json
from dataclasses import asdict

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Integers
from ..core.plain import plain
from ..core.streams import Key, Stream
from ..core.work import Observations
from ..inference.comparison import BaselineJudge, rival_in_front
from ..inference.feasibility import Feasibility
from ..inference.scenarios import describe_scenario
from ..inference.snapshot import Snapshot, snapshot_of
from ..options.groups import ProcedureOptions
from ..options.values import typed
from ..procedures.procedure import COMPARED_SHARE, compared_count
from ..results.run import Comparison
from .answer import decide
from .baseline import Baseline
from .batches import FreshPlan, Steps, Waiting

#: The first observation number in a scenario, which no confirmation reaches.
SCENARIO_NUMBERS = 5 * 10**8


class FollowUp:
    """The steps after a selection. Each is recorded in the run's state, so none is done twice."""

    def __init__(
        self,
        policy: Waiting,
        options: ProcedureOptions,
        baseline: Baseline | None,
        scenarios: dict[str, dict[str, object]],
        first_number: int = 0,
    ) -> None:
        """`first_number` is past the fresh observations of any run that this one continues."""
        self._policy = policy
        self._ledger = policy.ledger
        self._procedure = policy.ledger.procedure
        self._state = policy.ledger.state
        self._options = options
        self._baseline = baseline
        self._scenarios = scenarios
        self._first_number = first_number
        #: The statistics of the selected designs' fresh observations, if they have had any.
        self.confirmation: Estimates | None = None

    @property
    def _ranking(self) -> Integers:
        assert self._state.conclusion.ranking is not None
        return self._state.conclusion.ranking

    def carry_out(self) -> Steps[None]:
        confirm = self._options.confirm
        top = self._procedure.top
        if self._baseline:
            yield from self._compare(self._baseline)
        if confirm and (top > 1 or not self._baseline):
            yield from self._confirm(confirm)
        if confirm:
            count = confirm
        elif self._baseline:
            count = self._state.conclusion.compared or self._procedure.split.compared
        else:
            count = compared_count(self._options, self._state.spent)
        yield from self.try_scenarios(self._ranking[:top], count)

    def _compare(self, baseline: Baseline) -> Steps[None]:
        conclusion = self._state.conclusion
        if not conclusion.comparison:
            count = self._compared_count()
            self._ledger.log.enter("baseline")
            comparison = yield from self._meet_baseline(self._row_of(baseline), count)
            comparison.index = baseline.row
            conclusion.comparison = json.dumps(plain(asdict(comparison)))
            self._ledger.log.close()
        if self._procedure.top == 1 and not self._options.trade_off and conclusion.fresh:
            self.confirmation = Estimates.from_arrays(conclusion.fresh)

    def _compared_count(self) -> int:
        """Return the fresh observations that the baseline gets, and as many for the winner."""
        conclusion = self._state.conclusion
        if not self._options.time_budget or self._options.confirm:
            return self._procedure.split.compared
        if not conclusion.compared:  # only now is it known how many fit in the time
            in_proportion = max(2, int(1.1 * COMPARED_SHARE * self._state.spent))
            conclusion.compared = min(self._procedure.split.compared, in_proportion)
        return conclusion.compared

    def _meet_baseline(self, baseline: int, count: int) -> Steps[Comparison]:
        """Compare the winner with the baseline, and decide the answer in the light of that."""
        ledger = self._ledger
        conclusion = self._state.conclusion
        goals = self._options.trade_off or {}
        if goals and conclusion.rival is None:
            (pilot,) = yield from self._charged([baseline], max(2, count // 4), skipped=count)
            front = self._ranking.tolist()
            conclusion.rival = rival_in_front(snapshot_of(ledger), pilot, front, goals)
        rival = int(self._ranking[0]) if conclusion.rival is None else conclusion.rival

        both = list(dict.fromkeys([baseline, rival]))
        parts = yield from self._charged(both, count)
        fresh = dict(zip(both, parts, strict=True))
        snapshot = snapshot_of(ledger)
        snapshot.note_fresh(np.array(both), parts)
        if not goals:
            self._judge_winner(snapshot, fresh[rival])

        judge = BaselineJudge(
            snapshot, self._procedure.goal.limits, baseline, fresh[baseline], goals
        )
        if goals or self._ranking[0] == rival:
            comparison = judge.against_fresh(rival, fresh[rival], ledger.key.common)
        else:  # the budget is spent, so the new winner has only the observations of the selection
            comparison = judge.against_earlier(int(self._ranking[0]))
        if comparison.verdict == "keep":
            decide(ledger, self._ranking, kept_baseline=baseline)

        of_winner = fresh.get(rival if goals else int(self._ranking[0]))
        conclusion.fresh = _statistics_of([of_winner]).arrays() if of_winner else None
        return comparison

    def _charged(
        self, designs: list[int], count: int, skipped: int = 0
    ) -> Steps[list[Observations]]:
        """Return `count` of each design, out of the budget. Under --crn, they share their luck."""
        ledger = self._ledger
        key = Key(ledger.key.seed, stream=Stream.CONFIRMATION, common=ledger.key.common)
        plan = FreshPlan(key, np.array(designs), self._first_number + skipped, count)
        parts = yield from self._policy.observe(plan)
        for design, part in zip(designs, parts, strict=True):
            ledger.charge(len(part.values))
            # A failure counts for a design that was in the running, but not for one that was added.
            if ledger.count[design]:
                self._tally_failures(plan, design, part)
        return parts

    def _tally_failures(self, plan: FreshPlan, design: int, part: Observations) -> None:
        requests = np.array([[design, plan.first_number, len(part.values)]])
        self._ledger.statistics.record_details(plan.key, requests, part, estimated=False)

    def _confirm(self, count: int) -> Steps[None]:
        """Observe the selected designs outside the budget, and again if that puts another first."""
        ledger = self._ledger
        key = Key(ledger.key.seed, stream=Stream.CONFIRMATION)
        needs_values = bool(self._procedure.goal.limits or ledger.statistics.summaries.wanted)
        while True:
            selected = self._ranking[: self._procedure.top]
            plan = FreshPlan(key, selected, self._first_number, count)
            if not (needs_values or self._options.time_budget):
                self.confirmation = yield from self._policy.summarise(plan)
                return
            parts = yield from self._policy.observe(plan)
            for design, part in zip(selected.tolist(), parts, strict=True):
                self._tally_failures(plan, design, part)
            judged = [entry["design"] for entry in self._state.conclusion.judged_afresh]
            if selected[0] not in judged:
                snapshot = snapshot_of(ledger)
                snapshot.note_fresh(selected, parts)
                self._judge_winner(snapshot, parts[0])
            if self._ranking[0] == selected[0]:
                self.confirmation = _statistics_of(parts)
                return

    def _judge_winner(self, snapshot: Snapshot, fresh: Observations) -> None:
        """Record what its fresh observations say of the winner's limits, and decide again."""
        limits = self._procedure.goal.limits
        if not limits or fresh.dropped_mask().any():
            return
        winner = int(self._ranking[0])
        verdict = Feasibility(snapshot, limits).verdict_with_fresh(winner, fresh)
        over = []
        for limit in limits:
            mean = snapshot.fresh_mean(fresh, limit.output).sample.mean
            if verdict != "yes" and limit.sign * (mean - limit.bound) > 0:
                over.append([limit.output, mean])
        judged = {"design": winner, "feasible": verdict, "over": over, "count": len(fresh.values)}
        conclusion = self._state.conclusion
        conclusion.judged_afresh = [*conclusion.judged_afresh, judged]
        decide(self._ledger, self._ranking)

    def try_scenarios(self, selected: Integers, count: int) -> Steps[None]:
        """Observe these designs and the baseline in each scenario, outside the run's account.

        All scenarios have the same random numbers, so that they differ only by their arguments.
        """
        if not self._scenarios:
            return
        ledger = self._ledger
        conclusion = self._state.conclusion
        conclusion.k = conclusion.k or ledger.statistics.k
        designs = selected.tolist()
        baseline = self._row_of(self._baseline) if self._baseline else None
        if baseline is not None and baseline not in designs:
            designs.append(baseline)
        for number, (name, arguments) in enumerate(self._scenarios.items()):
            if number < len(conclusion.scenarios):
                continue
            key = ledger.key._replace(stream=Stream.SCENARIOS + number)
            plan = FreshPlan(key, np.array(designs), SCENARIO_NUMBERS, count)
            parts = yield from self._policy.observe(plan)
            entry = describe_scenario(
                snapshot_of(ledger),
                dict(zip(designs, parts, strict=True)),
                selected.tolist(),
                baseline,
                self._procedure.goal.limits,
                ledger.key.common,
            )
            typed_arguments = {argument: typed(value) for argument, value in arguments.items()}
            entry = {"name": name, "arguments": typed_arguments} | entry
            conclusion.scenarios = [*conclusion.scenarios, json.dumps(plain(entry))]

    def _row_of(self, baseline: Baseline) -> int:
        """Return the baseline's row. One that isn't among the designs is added to them."""
        if baseline.row is not None:
            return baseline.row
        return int(self._ledger.add_designs(baseline.columns)[0])


def _statistics_of(parts: list[Observations]) -> Estimates:
    """Return a row of the objective's statistics for each part."""
    estimates = Estimates(len(parts))
    for row, part in enumerate(parts):
        estimates.add(np.array([row]), np.array([len(part.values)]), part.values, part.dropped)
    return estimates
