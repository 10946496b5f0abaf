"""Builds a run's result from a snapshot of its sampling, in the sign of the user's objective."""

from typing import Any

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Columns, Floats, take_rows
from ..designs.columns import as_column
from ..engines.engine import Engine
from ..inference.findings import add_answer
from ..inference.snapshot import Snapshot
from ..procedures.procedure import Procedure
from ..results.run import Run, blank_parts
from ..results.warnings import Caveat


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
        phases=log.summary(),
        failures={"observations": failures.tries, "designs": int(alternatives["dropped"].sum())},
        failure_messages=failures.groups(),
        failure_log=failures.table(),
        pairs={},
        summaries=statistics.summaries.arrays(),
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
        add_answer(run, snapshot, procedure, truth, confirmation)
    if run.space:  # a baseline between two whole levels must not turn the stored numbers into text
        ranges = (name for name, factor in run.space["factors"].items() if "from" in factor)
        run.designs = run.designs | {name: as_column(run.designs[name]) for name in ranges}
    return run


def _leave_out_added(run: Run, k: int) -> None:
    """Take off the row of a baseline that isn't among the designs."""
    run.k, run.designs = k, take_rows(run.designs, slice(k))
    run.alternatives, run.seeding = (
        take_rows(part, slice(k)) for part in (run.alternatives, run.seeding)
    )
    run.outputs = {name: take_rows(table, slice(k)) for name, table in run.outputs.items()}
    if np.array_equal(run.alternatives.get("stream", ()), np.arange(k)):
        del run.alternatives["stream"]


def _table(estimates: Estimates, sign: float) -> Columns:
    estimates = estimates.before_drops()
    mean = estimates.mean if sign > 0 else 0.0 - estimates.mean  # which is never -0.0
    table = {"count": estimates.count, "mean": mean, "variance": estimates.variance()}
    return table | {"skewness": (sign * estimates.skewness()).astype(np.float32)}
