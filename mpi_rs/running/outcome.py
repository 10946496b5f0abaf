"""Builds a run's result from a snapshot of its sampling, in the sign of the user's objective.

Any run has its totals and tables. A finished one also has its selection or front, with the claims
that `inference` makes about them.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Columns, Floats, Integers, take_rows
from ..designs.columns import as_column
from ..engines.engine import Engine
from ..errors import counted
from ..inference import verdicts
from ..inference.confirmation import (
    confirm_runners_up,
    confirm_selected,
    take_lead_from_comparison,
)
from ..inference.findings import describe_candidates, further_budget, selection_bias
from ..inference.snapshot import Snapshot
from ..ledger.phase_log import PhaseLog
from ..noise.sample import usual_deviation
from ..procedures import PROCEDURES
from ..procedures.context import Status
from ..procedures.procedure import Procedure
from ..results.left_out import left_out_of_means
from ..results.naming import named
from ..results.penalties import penalty_wins
from ..results.run import Candidate, Comparison, Json, Run, has_named_outputs, objective_of
from ..results.warnings import Caveat, has, undermined

NOTHING_VARIED = (
    "No design's observations varied, so there are no intervals. If the model has a rare event, it "
    "never happened, and a larger budget is needed to see it."
)


def build_result(
    snapshot: Snapshot,
    procedure: Procedure,
    engine: Engine,
    *,
    truth: Floats | None,
    confirmation: Estimates | None,
    warnings: list[Caveat],
    status: str,
    continued_from: Json | None,
    started_from: Json | None,
    output: str | None,
    settings: Json,
    provenance: Json,
) -> Run:
    """Return the result so far.

    `truth` has every design's true mean, and `confirmation` the fresh statistics of the selected
    ones. The keywords after those are the fields of the result that don't come from the sampling.
    """
    statistics = snapshot.statistics
    log = snapshot.log
    conclusion = snapshot.state.conclusion
    problem = statistics.problem
    failures = statistics.failures
    chosen = snapshot.state.position.state(Status).procedure
    alternatives = _alternatives(snapshot, truth)
    seeding = statistics.seeding or snapshot.seeding_so_far()
    run = Run(
        status=status,
        problem=problem.name,
        procedure=conclusion.procedure or chosen or procedure.name,
        k=statistics.k,
        budget=procedure.split.whole,
        observations=snapshot.state.progress,
        simulated=snapshot.simulated,
        seed=snapshot.seed,
        workers=engine.workers,
        kernel="+".join(sorted(set(engine.kernels) - {""})),
        wall_seconds=log.total("wall_seconds"),
        utilization=log.utilization(),
        useful_utilization=log.utilization(useful=True),
        unused=0,
        output=output,
        phases=log.summary(),
        notes=list(problem.notes),
        warnings=[*problem.warnings, *warnings],
        failures={"observations": failures.tries, "designs": int(alternatives["dropped"].sum())},
        failure_messages=failures.groups(),
        continued_from=continued_from,
        started_from=started_from,
        stopped_sharing=snapshot.state.stopped_sharing or None,
        settings=settings,
        provenance=provenance,
        designs=problem.designs(),
        alternatives=alternatives,
        seeding=_table(seeding, snapshot.sign) if seeding else {},
        by_worker=_by_worker(log, engine),
        trace=_trace(log, snapshot.sign),
        failure_log=failures.table(),
        pairs={},
        outputs={name: _table(estimates, 1) for name, estimates in statistics.outputs.items()},
        summaries=statistics.tables(),
    )
    if conclusion.k and conclusion.k < run.k:
        _leave_out_added_baseline(run, conclusion.k)
    if status == "complete":
        _add_answer(run, snapshot, procedure, truth, confirmation)
    if run.space:  # a baseline between two whole levels must not turn the stored numbers into text
        ranges = [name for name, factor in run.space["factors"].items() if "from" in factor]
        run.designs = run.designs | {name: as_column(run.designs[name]) for name in ranges}
    return run


# The tables


def _table(estimates: Estimates, sign: float) -> Columns:
    estimates = estimates.before_drops()
    return {
        "count": estimates.count,
        "mean": estimates.mean if sign > 0 else 0.0 - estimates.mean,  # which is never -0.0
        "variance": estimates.variance(),
        "skewness": (sign * estimates.skewness()).astype(np.float32),
    }


def _alternatives(snapshot: Snapshot, truth: Floats | None) -> Columns:
    statistics = snapshot.statistics
    table = _table(snapshot.estimates, snapshot.sign)
    if truth is not None:
        table["true_mean"] = truth
    table["dropped"] = (snapshot.estimates.mean == -np.inf).astype(np.int8)
    if statistics.penalties:
        table["penalties"] = statistics.penalty_counts()
    if statistics.problem.stream_ids is not None:
        table["stream"] = statistics.problem.stream_ids
    if len(snapshot.state.skipped):
        table["skipped"] = snapshot.state.skipped
    return table


def _by_worker(log: PhaseLog, engine: Engine) -> Columns:
    """Return the workers' table. Its figures have a row for each phase."""
    first_rank = 1 if engine.ranks > 1 else 0
    table: Columns = {
        "rank": first_rank + np.arange(engine.workers),
        "host": np.array(engine.hosts, object),
        "kernel": np.array(engine.kernels, object),
    }
    idle = np.zeros(engine.workers, np.int64)
    for name in ("busy_seconds", "wall_seconds", "observations"):
        rows = [log.by_worker.get(phase, {}).get(name, idle) for phase in log.phases]
        table[name] = np.reshape(rows, (len(log.phases), engine.workers))
    return table


def _trace(log: PhaseLog, sign: float) -> Columns:
    observations, seconds, leaders, means = np.array(log.trace).reshape(-1, 4).T
    return {
        "observations": observations.astype(np.int64),
        "seconds": seconds,
        "leader": leaders.astype(np.int64),
        "mean": sign * means + 0.0,  # which is never -0.0
    }


def _leave_out_added_baseline(run: Run, k: int) -> None:
    """Take off the row of a baseline that isn't among the k designs."""
    kept = slice(k)
    run.k = k
    run.designs = take_rows(run.designs, kept)
    run.alternatives = take_rows(run.alternatives, kept)
    run.seeding = take_rows(run.seeding, kept)
    run.outputs = {name: take_rows(table, kept) for name, table in run.outputs.items()}
    if np.array_equal(run.alternatives.get("stream", ()), np.arange(k)):
        del run.alternatives["stream"]


# The answer of a finished run


def _add_answer(
    run: Run,
    snapshot: Snapshot,
    procedure: Procedure,
    truth: Floats | None,
    confirmation: Estimates | None,
) -> None:
    log, conclusion = snapshot.log, snapshot.state.conclusion
    assert conclusion.ranking is not None
    run.notes = [*conclusion.notes, *run.notes]
    run.warnings += conclusion.warnings
    run.unused = max(0, int(log.total("simulated") - log.total("observations")))
    run.stopped_by = conclusion.stopped_by or "budget"
    run.scenarios = scenarios_of(conclusion.scenarios, undermined(run.warnings))
    if conclusion.ruled_out is not None and len(conclusion.ruled_out):
        is_ruled_out = np.isin(np.arange(run.k), conclusion.ruled_out)
        run.alternatives["ruled_out"] = is_ruled_out.astype(np.int8)
    if conclusion.comparison:
        _add_baseline(run, snapshot)
    if not undermined(run.warnings):
        run.noise_free = _noise_free_outputs(run, snapshot)
    if run.goals:
        _add_front(run, snapshot, conclusion.ranking, truth)
    else:
        _add_selection(run, snapshot, procedure, conclusion.ranking, truth, confirmation)
    if has_named_outputs(run):
        run.notes += left_out_of_means(run)


def _add_baseline(run: Run, snapshot: Snapshot) -> None:
    baseline = Comparison.from_dict(json.loads(snapshot.state.conclusion.comparison))
    drawer = snapshot.statistics.problem.drawer
    if drawer:
        row = {name: as_column([value]) for name, value in baseline.design.items()}
        if not drawer.contains(row)[0]:
            run.notes.append("The baseline lies outside the space, so it couldn't be selected.")
    if undermined(run.warnings) and baseline.rival != baseline.index:
        baseline.interval = None
        baseline.gain_interval = None
        baseline.verdict = "unclear"
    run.baseline = baseline


def _noise_free_outputs(run: Run, snapshot: Snapshot) -> list[str]:
    shapes = {name: snapshot.shape(name) for name in run.outputs}
    objective = objective_of(run)
    if objective not in shapes or shapes[objective].is_exact:
        shapes[objective] = snapshot.shape()  # which has any penalties too
    if not any(shape.varies for shape in shapes.values()):
        return []  # a rare event may just not have happened
    return [name for name, shape in shapes.items() if shape.is_exact]


def _add_front(run: Run, snapshot: Snapshot, front: Integers, truth: Floats | None) -> None:
    members = describe_candidates(snapshot, run.designs, front, len(front), truth)
    members.sort(key=lambda member: member.mean)
    run.front = members
    if run.limits:
        verdicts.judge_front(run, snapshot, members)
    if undermined(run.warnings):
        _withdraw_objective_claims(members)
        _withdraw_output_claims(members)
    run.warnings += _too_few_for_summaries(run, snapshot, members)


def _add_selection(
    run: Run,
    snapshot: Snapshot,
    procedure: Procedure,
    ranking: Integers,
    truth: Floats | None,
    confirmation: Estimates | None,
) -> None:
    conclusion = snapshot.state.conclusion
    candidates = describe_candidates(snapshot, run.designs, ranking, procedure.top, truth)
    run.top = candidates[: procedure.top]
    run.runners_up = candidates[procedure.top :]
    if snapshot.pairs:
        run.pairs = snapshot.pairs.table(ranking, snapshot.sign)
    if conclusion.survivors is not None:
        survived = np.bincount(conclusion.survivors, minlength=run.k)
        run.alternatives["survived"] = survived.astype(np.int8)
    run.warnings += _helped_by_penalty(run, snapshot)
    _add_selection_bias(run, snapshot)
    growth_for_limits = verdicts.judge_selection(run, snapshot, truth) if run.limits else {}

    if confirmation:
        confirm_selected(run, snapshot, confirmation)
    if conclusion.fresh_means:
        confirm_runners_up(run, snapshot)
    if run.baseline and run.baseline.rival != run.top[0].index:
        take_lead_from_comparison(run, run.baseline)
    if len(candidates) < procedure.top:
        run.notes.append(
            f"Only {len(candidates):,} designs were left, so fewer than --top are selected."
        )

    listed = candidates + run.near_misses
    if undermined(run.warnings):
        _withdraw_objective_claims(listed)
        _withdraw_output_claims(listed)
    elif _nothing_varied(run, snapshot):
        if not run.top[0].interval:
            run.notes.append(NOTHING_VARIED)
        if not snapshot.shape().is_binary:  # even a run of zeros bounds a chance
            _withdraw_objective_claims(listed)
    else:
        run.guarantee = _guarantee(run, procedure)
    run.warnings += _too_few_for_summaries(run, snapshot, run.top)

    run.sureness = _sureness(run, snapshot)
    if not run.is_sure:
        searches = PROCEDURES.get(run.procedure, procedure).traits.searches
        run.settling_budget = further_budget(run, searches, growth_for_limits)


def _add_selection_bias(run: Run, snapshot: Snapshot) -> None:
    winner = run.top[0]
    names = [objective_of(run), *(limit.output for limit in run.limits)]
    biases = selection_bias(snapshot, winner.index, run.limits)
    if any(biases):
        winner.selection_bias = {
            name: bias for name, bias in zip(names, biases, strict=True) if bias
        }


def _guarantee(run: Run, procedure: Procedure) -> Json | None:
    if not procedure.guarantee:
        return None
    guarantee = asdict(procedure.guarantee)
    if run.failures["observations"]:
        guarantee["assumptions"] += " It is about the observations as the failure policy left them."
        if run.failures["designs"]:
            guarantee["assumptions"] += (
                " It doesn't cover dropped designs. It covers the best of the rest only if no "
                "dropped design was its rival, since that may have eliminated it first."
            )
    return guarantee


def _sureness(run: Run, snapshot: Snapshot) -> float | None:
    """Return the level that --until-sure reached, if that claim still stands."""
    sureness = snapshot.state.conclusion.sureness
    if not sureness or undermined(run.warnings) or has(run.warnings, "over-a-limit"):
        return None
    if set(sureness["designs"].tolist()) != {candidate.index for candidate in run.top}:
        return None
    return sureness["level"]


# Warnings, and claims that the observations can't support


def _helped_by_penalty(run: Run, snapshot: Snapshot) -> list[Caveat]:
    if not snapshot.statistics.penalties:
        return []
    penalty = snapshot.statistics.problem.demands.failures.penalty
    if penalty is None:  # they are those of an earlier run
        return []
    winners = np.array([candidate.index for candidate in run.top])
    means, penalties = run.alternatives["mean"], run.alternatives["penalties"]
    return penalty_wins(winners, means, penalties, penalty, snapshot.sign, partial(named, run))


def _too_few_for_summaries(run: Run, snapshot: Snapshot, chosen: list[Candidate]) -> list[Caveat]:
    """Warn of a percentile that the chosen designs have too few observations for."""
    count = min(_largest_sample(candidate) for candidate in chosen)
    whose = "A front member's" if run.front else "The selection's"
    for summary in snapshot.statistics.summaries.wanted.values():
        if summary.share and count < summary.fewest and summary.name not in run.noise_free:
            message = (
                f"{whose} {summary.name} rests on {counted(count, 'observation')}, and it "
                f"takes {summary.fewest:,} to bound it. The true value may be far more extreme. "
                "Add budget with --continue-from, or use a percentile nearer to the middle."
            )
            return [Caveat(code="few-observations", message=message)]
    return []


def _largest_sample(candidate: Candidate) -> int:
    if candidate.confirmation:
        return max(candidate.count, candidate.confirmation.count)
    return candidate.count


def _nothing_varied(run: Run, snapshot: Snapshot) -> bool:
    """Say whether the objective never varied, with no sign that it is meant to be free of noise."""
    statistics = snapshot.statistics
    shape = snapshot.shape()
    if statistics.problem.trusted or run.noise_free or shape.varies or shape.is_priced:
        return False
    return usual_deviation(statistics.objective, statistics.seeding) == 0


def _withdraw_objective_claims(candidates: list[Candidate]) -> None:
    for candidate in candidates:
        candidate.interval = None
        candidate.selection_bias = None
        if candidate.confirmation:
            candidate.confirmation.interval = None
        if candidate.behind:
            candidate.behind.interval = None
            candidate.behind.exact = False


def _withdraw_output_claims(candidates: list[Candidate]) -> None:
    for candidate in candidates:
        if candidate.feasible == "yes":
            candidate.feasible = "unsure"
        for output in candidate.outputs.values():
            output["interval"] = None
        if candidate.confirmation:
            for output in candidate.confirmation.outputs.values():
                output["interval"] = None


def scenarios_of(stored: Sequence[str], unsound: bool) -> list[Json]:
    """Return the scenarios' entries. If the observations are `unsound`, they claim nothing."""
    return [json.loads(text, object_hook=_without_claims if unsound else None) for text in stored]


def _without_claims(entry: Json) -> Json:
    for name in entry:
        if name.endswith("interval"):
            entry[name] = None
    if entry.get("feasible") == "yes":
        entry["feasible"] = "unsure"
    return entry
