"""One macro-replication of a study's cells, and its scores."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ..core import pareto
from ..core.arrays import Floats, Integers, Mask, Requests, expand
from ..core.streams import Key
from ..core.work import Functions, Kind, Observations, Task, Work
from ..engines.engine import Engine
from ..engines.local import LocalEngine
from ..errors import InputError
from ..ledger.ledger import Ledger
from ..models.problem import Problem
from ..noise.sample import usual_deviation
from ..options.failures import FailureOptions
from ..procedures.procedure import Procedure
from ..procedures.user_defined.user_procedure import UserProcedure
from ..running.preparing import policy_and_supplier
from ..scheduling.scheduler import Scheduler
from ..selection.batches import OverBudget, drive
from ..selection.core import SelectionCore
from .reuse import Reusing

TIE_TOLERANCE = 1e-9
_EFG_PHASES = ("seeding", "exploration", "greedy")
OUTCOMES = (
    "selected",
    "correct",
    "good",
    "opportunity_cost",
    "observations",
    "simulated",
    "wall_seconds",
    "utilization",
    *(f"{phase}_{what}" for phase in _EFG_PHASES for what in ("wall_seconds", "utilization")),
    # Of the designs other than the best that the greedy phase sampled:
    "rivals_share",
    "rivals_worst_true_mean",
    "rivals_mean_count",
    "best_share_of_greedy",
    "useful_utilization",
    "noise",  # of a user's model: the usual standard deviation within a design
    "failed_tries",
    "dropped",
    "feasible",
    "front_error",
)

#: Some of the `OUTCOMES`, by name.
Scores = dict[str, Any]


@dataclass
class Group:
    """The cells that share a problem."""

    problem: Problem
    rows: list[int]
    procedures: list[Procedure]
    delta: float | None
    minimize: bool
    truth: Floats | None = None
    #: With --trade-off: "min" or "max" for each of its outputs.
    goals: dict[str, str] | None = None
    asynchronous: bool = False

    def replicate(self, problem: Problem, engine: Engine, key: Key) -> Floats:
        """Run each cell once, and return a row of outcomes for each."""
        truth = self.problem.true_means(key) if self.truth is None else self.truth
        outcomes = [
            self._run(problem, procedure, engine, key, truth) for procedure in self.procedures
        ]
        return np.array(
            [[outcome.get(name, np.nan) for name in OUTCOMES] for outcome in outcomes], float
        )

    def _run(
        self, problem: Problem, procedure: Procedure, engine: Engine, key: Key, truth: Floats | None
    ) -> Scores:
        key = key._replace(common=procedure.paired)  # which `auto` may have chosen
        ledger = Ledger(
            problem,
            procedure,
            key,
            self.minimize,
            paired=key.common and (procedure.until_sure or procedure.may_stop_sharing),
        )
        counts_before: dict[str, Integers] = {}  # each phase

        def remember(phase: str) -> None:
            counts_before[phase] = ledger.count.copy()

        ledger.log.on_phase = remember
        scheduler = Scheduler(engine, ledger)
        policy, supplier = policy_and_supplier(scheduler, self.asynchronous)
        core = SelectionCore(ledger, policy, supplier, delta=self.delta)
        try:
            drive(core.batches(), scheduler.complete)
        except OverBudget as error:
            raise InputError(f"a replication of {procedure.name} {error}") from None
        scheduler.stop_guessing()

        chosen = ledger.state.conclusion.ranking
        assert chosen is not None
        outcome = {"selected": chosen[0]} | self._costs(ledger)
        if self.goals:
            return outcome | self._score_front(procedure, chosen)
        if truth is None:
            return outcome
        chosen = chosen[: procedure.top]
        signed = ledger.sign * truth
        if procedure.goal.limits:
            return outcome | _score_within(self._feasible(procedure), signed, chosen, self.delta)
        if "greedy" in counts_before:
            outcome |= _allocation(ledger.sign, truth, ledger.count - counts_before["greedy"])
        return outcome | score(signed, chosen, self.delta)

    def _costs(self, ledger: Ledger) -> Scores:
        log = ledger.log
        statistics = ledger.statistics
        costs: Scores = {
            "observations": ledger.state.spent,
            "simulated": ledger.buffers.simulated,
            "wall_seconds": log.total("wall_seconds"),
            "utilization": log.utilization(),
            "useful_utilization": log.utilization(useful=True),
        }
        if not self.problem.trusted:
            costs["noise"] = usual_deviation(statistics.objective, statistics.seeding)
            costs["failed_tries"] = statistics.failures.tries
            costs["dropped"] = statistics.dropped.sum()
        for phase in log.summary():
            costs[f"{phase.name}_wall_seconds"] = phase.wall_seconds
            costs[f"{phase.name}_utilization"] = phase.utilization
        return costs

    def _feasible(self, procedure: Procedure) -> Mask:
        excesses = [
            limit.sign * (cast(Floats, self.problem.true_output(limit.output)) - limit.bound)
            for limit in procedure.goal.limits
        ]
        return np.max([np.zeros(self.problem.k), *excesses], axis=0) <= 0

    def _score_front(self, procedure: Procedure, chosen: Integers) -> Scores:
        """Score a front by its error, as a share of each output's range on the true front."""
        truths: dict[str, Any] = {
            output: self.problem.true_output(output) for output in self.problem.demands.outputs
        }
        if (
            any(truth is None for truth in truths.values())
            or not (feasible := self._feasible(procedure)).any()
        ):
            return {}
        signed = (
            truths[name] * (1 if way == "min" else -1) for name, way in (self.goals or {}).items()
        )
        values = np.array([*signed]).T
        front = values[feasible][pareto.non_dominated(values[feasible])]
        spans = np.where(
            np.ptp(front, axis=0) > 0, np.ptp(front, axis=0), np.ptp(values, axis=0) + 1e-300
        )
        scores = {"front_error": pareto.error(front / spans, values[chosen] / spans)}
        return scores | ({"feasible": feasible[chosen].all()} if procedure.goal.limits else {})


def score(truth: Floats, chosen: Integers, delta: float | None) -> Scores:
    """Compare the chosen designs with the truly best ones, rank by rank. Larger is better."""
    ideal = np.sort(np.partition(truth, -len(chosen))[-len(chosen) :])
    shortfall = ideal - np.sort(truth[chosen])
    tolerance = TIE_TOLERANCE * min(1.0, float(np.ptp(truth)))
    correct = shortfall.max() <= tolerance
    good = np.nan if delta is None else correct or shortfall.max() < delta - tolerance
    return {"correct": correct, "good": good, "opportunity_cost": shortfall.mean()}


def _score_within(feasible: Any, truth: Floats, chosen: Integers, delta: float | None) -> Scores:
    """Score under limits. An infeasible selection is wrong, and has no opportunity cost."""
    if not feasible[chosen].all():
        return {"feasible": False, "correct": False, "good": np.nan if delta is None else False}
    return {"feasible": True, **score(np.where(feasible, truth, truth.min()), chosen, delta)}


def _allocation(sign: float, truth: Floats, gained: Integers) -> Scores:
    best = np.argmax(sign * truth)
    rivals = np.flatnonzero(gained)
    rivals = rivals[rivals != best]
    outcome = {
        "rivals_share": len(rivals) / max(1, len(truth) - 1),
        "best_share_of_greedy": gained[best] / max(1, gained.sum()),
    }
    if len(rivals):
        outcome["rivals_worst_true_mean"] = sign * (sign * truth[rivals]).min()
        outcome["rivals_mean_count"] = gained[rivals].mean()
    return outcome


class Replications(Work):
    """A study as an engine's work. A request is (group, first replication, count)."""

    def __init__(self, groups: list[Group]) -> None:
        self._groups = groups
        self.signature = groups[0].problem.signature

    def start(self, functions: Functions, poll: Callable[[], None]) -> None:
        for group in self._groups:
            group.problem.start(functions, poll)
            for procedure in group.procedures:
                if isinstance(procedure, UserProcedure):
                    procedure.start(functions)
        self._poll = poll
        self.kernel = self._groups[0].problem.kernel
        self.signature = self._groups[0].problem.signature

    def __getstate__(self) -> dict[str, Any]:
        return {"_groups": self._groups}

    def evaluate(self, task: Task, requests: Requests) -> Observations:
        if task.kind in (Kind.AUDIT, Kind.OBSERVE):  # a study of a user's model has one problem
            return self._groups[0].problem.evaluate(task, requests)
        group = self._groups[requests[0, 0]]
        numbers = expand(requests)[1]
        if task.kind == Kind.SOLVE:
            return Observations(group.problem.solve(numbers))
        keys = [task.key._replace(replication=number) for number in numbers.tolist()]
        return Observations(np.concatenate([self._replicate(group, key).ravel() for key in keys]))

    def _replicate(self, group: Group, key: Key) -> Floats:
        problem = group.problem
        # Only values are reused, and not other outputs or failed tries.
        plain = problem.demands.failures == FailureOptions() and not problem.demands.outputs
        plain &= not problem.demands.summaries and not any(x.until_sure for x in group.procedures)
        if len(group.procedures) > 1 and plain and not problem.summarizes:
            problem = Reusing(problem, key)
        engine = LocalEngine(work=problem)
        engine.tick = self._poll
        return group.replicate(problem, engine, key)
