"""Builds a run's result from a snapshot of its sampling, in the sign of the user's objective."""

import json
import math
from typing import Any

import numpy as np

from ..._native.estimates import Estimates
from ...core.arrays import Columns, Floats, Integers, take_rows
from ...designs.columns import as_column
from ...engines.engine import Engine
from ...options.constraints import Limit
from ...procedures import PROCEDURES
from ...procedures.procedure import Procedure
from ...results.penalties import penalty_wins
from ...results.run import Candidate, Comparison, Run, blank_parts
from ...results.warnings import Caveat, undermined
from ..auditing.verdict import noise
from .candidates import describe_candidates, withdraw_intervals
from .feasibility import Feasibility
from .further_budget import further_budget
from .snapshot import Snapshot

NOTHING_VARIED = (
    "No design's observations varied, so there are no intervals. If the model has a rare event, it "
    "never happened, and a larger budget is needed to see it."
)


def build_result(
    snapshot: Snapshot,
    procedure: Procedure,
    engine: Engine,
    truth: Floats | None,
    confirmation: Estimates | None,
    warnings: list[Caveat],
    **given: Any,
) -> Run:
    """`given` holds the fields of the result that don't come from the sampling."""
    statistics, log, sign = snapshot.statistics, snapshot.log, snapshot.sign
    problem, failures = statistics.problem, statistics.failures
    alternatives = _table(snapshot.estimates, sign) | (
        {} if truth is None else {"true_mean": truth}
    )
    alternatives["dropped"] = (snapshot.estimates.mean == -np.inf).astype(np.int8)
    if statistics.penalties:
        alternatives["penalties"] = statistics.penalty_counts()
    if problem.stream_ids is not None:
        alternatives["stream"] = problem.stream_ids
    if len(snapshot.state.skipped):
        alternatives["skipped"] = snapshot.state.skipped
    observations, seconds, leaders, means = np.array(log.trace).reshape(-1, 4).T
    idle, shape = np.zeros(engine.workers, np.int64), (len(log.phases), engine.workers)
    known: dict[str, Any] = dict(
        problem=problem.name,
        procedure=snapshot.state.conclusion.procedure or procedure.name,
        k=statistics.k,
        budget=procedure.whole_budget,
        observations=snapshot.state.progress,
        simulated=snapshot.simulated,
        seed=snapshot.seed,
        workers=engine.workers,
        kernel="+".join(sorted(set(engine.kernels) - {""})),
        wall_seconds=log.total("wall_seconds"),
        utilization=log.utilization(),
        useful_utilization=log.utilization(useful=True),
        unused=0,
        phases=log.summary(),
        failures={"observations": failures.tries, "designs": int(alternatives["dropped"].sum())},
        failure_messages=failures.groups(),
        failure_log=failures.table(),
        pairs={},
        outputs={name: _table(output, 1) for name, output in statistics.outputs.items()},
        notes=[*problem.notes],
        warnings=[*problem.warnings, *warnings],
        designs=problem.designs(),
        alternatives=alternatives,
        seeding=_table(seeding, sign)
        if (seeding := statistics.seeding or snapshot.seeding_so_far())
        else {},
        trace={
            "observations": observations.astype(np.int64),
            "seconds": seconds,
            "leader": leaders.astype(np.int64),
            "mean": sign * means + 0.0,
        },
        by_worker={
            "rank": np.arange(engine.workers) + (engine.ranks > 1),
            "host": np.array(engine.hosts, object),
            "kernel": np.array(engine.kernels, object),
            **{
                name: np.reshape(
                    [log.by_worker.get(phase, {}).get(name, idle) for phase in log.phases], shape
                )
                for name in ("busy_seconds", "wall_seconds", "observations")
            },
        },
    )
    run = Run(**blank_parts() | known | given)
    if (k := snapshot.state.conclusion.k or run.k) < run.k:
        _leave_out_added(run, k)
    if run.status == "complete":
        _add_answer(run, snapshot, procedure, truth, confirmation)
    if run.space:  # a baseline between two whole levels must not turn the stored numbers into text
        ranges = (name for name, factor in run.space["factors"].items() if "from" in factor)
        run.designs = run.designs | {name: as_column(run.designs[name]) for name in ranges}
    return run


def _add_answer(
    run: Run,
    snapshot: Snapshot,
    procedure: Procedure,
    truth: Floats | None,
    confirmation: Estimates | None,
) -> None:
    """Fill in what only a finished run has."""
    log, conclusion = snapshot.log, snapshot.state.conclusion
    assert conclusion.ranking is not None
    run.notes, run.warnings = [*conclusion.notes, *run.notes], [*run.warnings, *conclusion.warnings]
    run.unused = max(0, int(log.total("simulated") - log.total("observations")))
    if conclusion.comparison:
        run.baseline = baseline = Comparison.from_dict(json.loads(conclusion.comparison))
        if undermined(run.warnings) and baseline.rival != baseline.index:
            baseline.interval, baseline.gain_interval, baseline.verdict = None, None, "unclear"
    if run.goals:
        _add_front(run, snapshot, procedure, conclusion.ranking, truth)
    else:
        _add_selection(run, snapshot, procedure, conclusion.ranking, truth, confirmation)


def _leave_out_added(run: Run, k: int) -> None:
    """Take off the row of a baseline that isn't among the designs."""
    run.k, run.designs = k, take_rows(run.designs, slice(k))
    run.alternatives, run.seeding = (
        take_rows(part, slice(k)) for part in (run.alternatives, run.seeding)
    )
    run.outputs = {name: take_rows(table, slice(k)) for name, table in run.outputs.items()}
    if np.array_equal(run.alternatives.get("stream", ()), np.arange(k)):
        del run.alternatives["stream"]


def _add_front(
    run: Run, snapshot: Snapshot, procedure: Procedure, front: Integers, truth: Floats | None
) -> None:
    members = describe_candidates(snapshot, run.designs, front, len(front), truth)
    run.front = members = sorted(members, key=lambda one: one.mean)
    if procedure.goal.limits:
        feasibility = Feasibility(snapshot, procedure.goal.limits)
        for candidate in members:
            candidate.feasible = feasibility.verdict(candidate.index)
        if not any(feasibility.seems_feasible(candidate.index) for candidate in members):
            run.warnings.append(_over_a_limit(feasibility, procedure.goal.limits, members[0]))
    if undermined(run.warnings):
        withdraw_intervals(members, of_outputs=True)


def _add_selection(
    run: Run,
    snapshot: Snapshot,
    procedure: Procedure,
    ranking: Integers,
    truth: Floats | None,
    confirmation: Estimates | None,
) -> None:
    statistics, conclusion = snapshot.statistics, snapshot.state.conclusion
    top, table = procedure.top, run.alternatives
    candidates = describe_candidates(snapshot, run.designs, ranking, top, truth, confirmation)
    run.top = candidates[:top]
    run.runners_up = candidates[top:]
    run.pairs = snapshot.pairs.table(ranking, snapshot.sign) if snapshot.pairs else {}
    if (survivors := conclusion.survivors) is not None:
        table["survived"] = np.bincount(survivors, minlength=run.k).astype(np.int8)
    if (
        statistics.penalties
        and (penalty := statistics.problem.demands.failures.penalty) is not None
    ):
        run.warnings += penalty_wins(
            ranking[:top], table["mean"], table["penalties"], penalty, snapshot.sign
        )
    growth = {}
    if procedure.goal.limits:
        feasibility = Feasibility(snapshot, procedure.goal.limits)
        if feasibility.seems_feasible(ranking[0]):
            near = feasibility.near_misses(ranking[:top])
            run.near_misses = describe_candidates(snapshot, run.designs, near, len(near), truth)
        else:
            run.warnings.append(_over_a_limit(feasibility, procedure.goal.limits, candidates[0]))
        for candidate in candidates + run.near_misses:
            candidate.feasible = feasibility.verdict(candidate.index)
            growth[candidate.index] = feasibility.growth_for_a_verdict(candidate.index)
        if (
            conclusion.rival_feasible and candidates[0].feasible == "unsure"
        ):  # fresh observations may tell
            candidates[0].feasible = conclusion.rival_feasible
        sure = feasibility.best_sure() if candidates[0].feasible != "yes" else ()
        if len(sure) and not undermined(run.warnings):
            both = np.r_[ranking[0], sure]
            run.surely_feasible = describe_candidates(snapshot, run.designs, both, 1, truth)[1]
            run.surely_feasible.feasible = "yes"

    unsound = undermined(run.warnings)
    constant = (
        not statistics.problem.trusted and noise(statistics.objective, statistics.seeding) == 0
    )
    run.notes += [NOTHING_VARIED] * (constant and not unsound)
    if len(candidates) < top:
        run.notes.append(
            f"Only {len(candidates):,} designs were left, so fewer than --top are selected."
        )
    for place, candidate in enumerate(run.top if confirmation else ()):
        if confirmation and confirmation.mean[place] == -np.inf:
            run.notes.append(
                f"Design {candidate.index} dropped out on fresh observations: it fails at times."
            )
        elif confirmation and (count := confirmation.count[place]) < (run.settings["confirm"] or 0):
            run.notes.append(
                f"The time ran out after {count:,} of design {candidate.index}'s --confirm."
            )
    if unsound or constant:
        withdraw_intervals(candidates + run.near_misses, of_outputs=unsound)
    else:
        run.guarantee = _guarantee(procedure, *run.failures.values())
    run.settling_budget = further_budget(
        run, PROCEDURES.get(run.procedure, procedure).searches, growth
    )


def _over_a_limit(
    feasibility: Feasibility, limits: tuple[Limit, ...], nearest: Candidate
) -> Caveat:
    means = ", ".join(
        f"{name} is {nearest.outputs.get(name, {}).get('mean', math.nan):.4g}"
        for name in dict.fromkeys(limit.output for limit in limits)
    )
    if others := feasibility.count_seeming_feasible():
        message = (
            f"The selected design {nearest.index} doesn't seem to meet "
            f"{' and '.join(map(str, limits))}: its mean {means}. The means of {others:,} others "
            "do, but on so few observations that it may be luck. Add budget, or loosen a limit."
        )
        return Caveat(code="over-a-limit", message=message)
    return Caveat(
        code="none-feasible",
        message=(
            f"No design seems to meet {' and '.join(map(str, limits))}. Design "
            f"{nearest.index} is the nearest: its mean {means}. Loosen a limit, or add designs."
        ),
    )


def _guarantee(procedure: Procedure, failed_tries: int, dropped: int) -> dict[str, Any] | None:
    if (guarantee := procedure.guarantee()) and failed_tries:
        guarantee["assumptions"] += " It is about the observations as the failure policy left them."
        if dropped:
            guarantee["assumptions"] += (
                " It doesn't cover dropped designs. It covers the best of the rest only if no "
                "dropped design was its rival, since that may have eliminated it first."
            )
    return guarantee


def _table(estimates: Estimates, sign: float) -> Columns:
    estimates = estimates.before_drops()
    mean = estimates.mean if sign > 0 else 0.0 - estimates.mean  # which is never -0.0
    return {"count": estimates.count, "mean": mean, "variance": estimates.variance()}
