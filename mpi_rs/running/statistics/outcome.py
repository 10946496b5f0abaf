"""Turns a session's state into a result, in the user's own sign."""

import math
from typing import Any

import numpy as np

from ..._native.estimates import Estimates
from ...core.arrays import Columns, Floats, Integers, design_at
from ...core.distributions import mean_interval, t_multiplier
from ...procedures.procedure import Procedure
from ...results.penalties import penalty_wins
from ...results.run import Candidate, Confirmation, Lead, Phase, Run
from ...results.warnings import Caveat, undermined
from ...sampling.session import Session
from ..auditing.verdict import noise
from .feasibility import Feasibility
from .further_budget import settling_budget

FEWEST_PAIRS = 3
NOTHING_VARIED = (
    "No design's observations varied, so there are no intervals. If the model has a rare event, it "
    "never happened, and a larger budget is needed to see it."
)


def build_result(
    session: Session,
    procedure: Procedure,
    complete: bool,
    truth: Floats | None,
    confirmation: Estimates | None,
    warnings: list[Caveat],
    **given: Any,
) -> Run:
    ledger, engine, sign = session.ledger, session.supply.engine, session.supply.sign
    estimates = session.batches.added_to(session.state.estimates)
    alternatives = _statistics(estimates, sign)
    if truth is not None:
        alternatives["true_mean"] = truth
    alternatives["dropped"] = (estimates.mean == -np.inf).astype(np.int8)
    journal, dropped = session.supply.journal, int(alternatives["dropped"].sum())
    if journal.penalties:
        alternatives["penalties"] = journal.penalty_counts()
    warnings = [*session.supply.problem.warnings, *warnings]
    candidates, near_misses, growth_for_limits = [], [], {}
    if complete:
        if (survivors := session.memory.get("survivors")) is not None:
            alternatives["survived"] = np.bincount(survivors, minlength=session.k).astype(np.int8)
        ranking, top = session.memory["ranking"], procedure.top
        candidates = _candidates(session, ranking, top, given["designs"], truth, confirmation)
        if journal.penalties:
            penalty = float(session.supply.problem.demands.failures.on_failure)
            means, counts = alternatives["mean"], alternatives["penalties"]
            warnings += penalty_wins(ranking[:top], means, counts, penalty, sign)
        if session.limits:
            feasibility, winner = Feasibility(session), candidates[0]
            if feasibility.seems_feasible(winner.index):
                near = feasibility.near_misses(ranking[:top])
                near_misses = _candidates(session, near, len(near), given["designs"], truth, None)
            else:
                warnings = [*warnings, _none_feasible(session, winner)]
            for one in candidates + near_misses:
                one.feasible = feasibility.verdict(one.index)
                growth_for_limits[one.index] = feasibility.growth_to_settle(one.index)

    notes, supported = (
        [*(session.memory.get("notes", []) if complete else []), *session.supply.problem.notes],
        not undermined(warnings),
    )
    if (
        complete
        and supported
        and not session.supply.problem.trusted
        and noise(session.state.estimates, session.state.seeded) == 0
    ):
        notes.append(NOTHING_VARIED)
        supported = False
    if complete and len(candidates) < procedure.top:
        notes.append(
            f"Only {len(candidates):,} designs were left, so fewer than --top are selected."
        )
    notes += [
        f"Design {one.index} dropped out during --confirm: it fails at times."
        for one in candidates[: procedure.top]
        if confirmation and not one.confirmation
    ]
    for candidate in () if supported else candidates + near_misses:
        if undermined(warnings):
            candidate.feasible = "unsure" if candidate.feasible == "yes" else candidate.feasible
            for output in candidate.outputs.values():
                output["interval"] = None
        for estimate in filter(None, (candidate, candidate.behind, candidate.confirmation)):
            estimate.interval = None  # type: ignore[attr-defined]

    observations, seconds, leaders, means = np.array(ledger.trace).reshape(-1, 4).T
    idle = np.zeros(engine.workers, np.int64)
    shape = len(ledger.phases), engine.workers
    run = Run(
        problem=session.supply.problem.name,
        procedure=procedure.name,
        k=session.k,
        budget=procedure.budget if procedure.budget < procedure.UNLIMITED else None,
        observations=session.progress,
        simulated=session.supply.simulated,
        seed=session.key.seed,
        workers=engine.workers,
        kernel="+".join(sorted(set(engine.kernels) - {""})),
        wall_seconds=ledger.total("wall_seconds"),
        utilization=utilization(ledger.total("busy_seconds"), ledger.total("available_seconds")),
        useful_utilization=utilization(ledger.useful_seconds(), ledger.total("available_seconds")),
        unused=max(0, int(ledger.total("simulated") - ledger.total("observations")))
        if complete
        else 0,
        top=candidates[: procedure.top],
        runners_up=candidates[procedure.top :],
        phases=phases_of(session),
        near_misses=near_misses,
        guarantee=_guarantee(procedure, journal.failures.tries, dropped)
        if complete and supported
        else None,
        failures={"observations": journal.failures.tries, "designs": dropped},
        failure_messages=journal.failures.groups(),
        failure_log=journal.failures.table(),
        settling_budget=None,
        pairs=session.pairs.table(session.memory["ranking"], sign)
        if complete and session.pairs
        else {},
        outputs={name: _statistics(one, 1) for name, one in journal.outputs.items()},
        notes=notes,
        warnings=warnings,
        alternatives=alternatives,
        seeding=_statistics(session.state.seeded, sign) if session.state.seeded else {},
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
                name: np.reshape([by_phase.get(phase, idle) for phase in ledger.phases], shape)
                for name, by_phase in (
                    ("busy_seconds", ledger.worker_seconds),
                    ("wall_seconds", ledger.job_seconds),
                    ("observations", ledger.worker_observations),
                )
            },
        },
        **given,
    )
    run.settling_budget = settling_budget(run, growth_for_limits)
    return run


def _none_feasible(session: Session, nearest: Candidate) -> Caveat:
    means = ", ".join(
        f"{name} is {nearest.outputs.get(name, {}).get('mean', math.nan):.4g}"
        for name in dict.fromkeys(limit.output for limit in session.limits)
    )
    return Caveat(
        code="none-feasible",
        message=(
            f"No design seems to meet {' and '.join(map(str, session.limits))}. Design "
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


def utilization(busy: float, available: float) -> float:
    return min(1.0, busy / available) if available else 0.0


def phases_of(session: Session) -> list[Phase]:
    return [
        Phase(
            name,
            int(totals["observations"]),
            int(totals["simulated"]),
            totals["wall_seconds"],
            utilization(totals["busy_seconds"], totals["available_seconds"]),
        )
        for name, totals in session.ledger.phases.items()
    ]


def _statistics(estimates: Estimates, sign: float) -> Columns:
    estimates = estimates.before_drops()
    mean = estimates.mean if sign > 0 else 0.0 - estimates.mean  # which is never -0.0
    return {"count": estimates.count, "mean": mean, "variance": estimates.variance()}


def _candidates(
    session: Session,
    ranking: Integers,
    top: int,
    designs: Columns,
    truth: Floats | None,
    fresh: Estimates | None,
) -> list[Candidate]:
    estimates, sign = session.state.estimates, session.supply.sign
    true_means = np.full(len(ranking), np.nan)
    if truth is not None:
        true_means = truth[ranking]
    elif session.supply.problem.solvable:
        true_means = session.supply.problem.solve(ranking)

    candidates = []
    for place, index in enumerate(ranking.tolist()):
        mean, count = sign * float(estimates.mean[index]) + 0.0, int(estimates.count[index])
        candidate = Candidate(index, design_at(designs, index), mean, count)
        candidate.interval = mean_interval(mean, estimates.variance_of(index), count)
        candidate.true_mean = None if np.isnan(true_means[place]) else float(true_means[place])
        for name, output in session.supply.journal.outputs.items():
            if count := int(output.count[index]):
                mean = float(output.mean[index])
                interval = mean_interval(mean, output.variance_of(index), count)
                candidate.outputs[name] = {"mean": mean, "interval": interval}
        if place >= top:
            candidate.behind = _lead(session, int(ranking[top - 1]), index)
        elif fresh and fresh.mean[place] != -np.inf:
            mean, count = sign * float(fresh.mean[place]) + 0.0, int(fresh.count[place])
            interval = mean_interval(mean, fresh.variance_of(place), count)
            assert interval
            candidate.confirmation = Confirmation(mean, count, interval)
        candidates.append(candidate)
    return candidates


def _lead(session: Session, ahead: int, behind: int) -> Lead:
    """How much better one design looks than another."""
    pairs = session.pairs.differences(ahead, behind) if session.pairs else np.empty(0)
    if len(pairs) >= FEWEST_PAIRS:
        mean = float(pairs.mean())
        return Lead(mean, mean_interval(mean, float(pairs.var(ddof=1)), len(pairs)), len(pairs))

    both, estimates = [ahead, behind], session.state.estimates
    mean, counts = float(estimates.mean[ahead] - estimates.mean[behind]), estimates.count[both]
    if counts.min() < 2:
        return Lead(mean, None, 0)
    errors, half = np.array([estimates.variance_of(one) for one in both]) / counts, 0.0
    if total := errors.sum():  # Welch's interval
        freedom = 1 / ((errors / total) ** 2 / (counts - 1)).sum()
        half = t_multiplier(max(1, int(freedom))) * math.sqrt(total)
    return Lead(mean, (mean - half, mean + half), 0)
