"""Fills in what only a finished run has: its selection or front, and the claims about them."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from .._native.estimates import Estimates
from ..checks.audit import noise
from ..core.arrays import Floats, Integers
from ..designs.columns import as_column
from ..errors import counted
from ..procedures import PROCEDURES
from ..procedures.procedure import Procedure
from ..results.left_out import left_out_of_means
from ..results.naming import label_of, named, objective_of
from ..results.penalties import penalty_wins
from ..results.run import Candidate, Comparison, Confirmation, Lead, Run
from ..results.warnings import Caveat, has, undermined
from . import claims
from .candidates import describe_candidates, withdraw_intervals
from .feasibility import Feasibility
from .further_budget import further_budget
from .selection_bias import selection_bias
from .shape import Shape
from .snapshot import Snapshot

NOTHING_VARIED = (
    "No design's observations varied, so there are no intervals. If the model has a rare event, it "
    "never happened, and a larger budget is needed to see it."
)


def add_answer(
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
    run.stopped_by = conclusion.stopped_by or "budget"
    run.scenarios = scenarios_of(conclusion.scenarios, undermined(run.warnings))
    if (ruled_out := conclusion.ruled_out) is not None and len(ruled_out):
        run.alternatives["ruled_out"] = np.isin(np.arange(run.k), ruled_out).astype(np.int8)
    if conclusion.comparison:
        run.baseline = baseline = Comparison.from_dict(json.loads(conclusion.comparison))
        drawer, values = snapshot.statistics.problem.drawer, baseline.design.items()
        if drawer and not drawer.contains({name: as_column([cell]) for name, cell in values})[0]:
            run.notes.append("The baseline lies outside the space, so it couldn't be selected.")
        if undermined(run.warnings) and baseline.rival != baseline.index:
            baseline.interval, baseline.gain_interval, baseline.verdict = None, None, "unclear"
    shapes = {name: snapshot.shape(name) for name in run.outputs}
    if objective_of(run) not in shapes or shapes[objective_of(run)].is_exact:
        shapes[objective_of(run)] = snapshot.shape()  # which has any penalties too
    if not undermined(run.warnings) and any(shape.varies for shape in shapes.values()):
        run.noise_free = [name for name, shape in shapes.items() if shape.is_exact]
    if run.goals:
        _add_front(run, snapshot, procedure, conclusion.ranking, truth)
    else:
        _add_selection(run, snapshot, procedure, conclusion.ranking, truth, confirmation)
    run.notes += left_out_of_means(run)


def scenarios_of(stored: Sequence[str], unsound: bool) -> list[dict[str, Any]]:
    """Return the scenarios' entries. If the observations are `unsound`, they claim nothing."""

    def withdrawn(entry: dict[str, Any]) -> dict[str, Any]:
        entry |= {name: None for name in entry if name.endswith("interval")}
        return entry | ({"feasible": "unsure"} if entry.get("feasible") == "yes" else {})

    return [json.loads(text, object_hook=withdrawn if unsound else None) for text in stored]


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
            run.warnings.append(_over_a_limit(run, feasibility, members[0]))
    if undermined(run.warnings):
        withdraw_intervals(members, of_outputs=True)
    run.warnings += _too_few_for_summaries(run, snapshot, members)


def _add_selection(
    run: Run,
    snapshot: Snapshot,
    procedure: Procedure,
    ranking: Integers,
    truth: Floats | None,
    confirmation: Estimates | None,
) -> None:
    statistics, top, limits = snapshot.statistics, procedure.top, procedure.goal.limits
    candidates = describe_candidates(snapshot, run.designs, ranking, top, truth)
    run.top, run.runners_up = candidates[:top], candidates[top:]
    run.pairs = snapshot.pairs.table(ranking, snapshot.sign) if snapshot.pairs else {}
    if (survivors := snapshot.state.conclusion.survivors) is not None:
        run.alternatives["survived"] = np.bincount(survivors, minlength=run.k).astype(np.int8)
    if (
        penalty := statistics.problem.demands.failures.penalty
    ) is not None and statistics.penalties:
        run.warnings += _penalty_wins(run, penalty, snapshot.sign)
    names = [objective_of(run), *(limit.output for limit in limits)]
    biases = zip(names, selection_bias(snapshot, int(ranking[0]), limits), strict=True)
    run.top[0].selection_bias = {name: bias for name, bias in biases if bias} or None
    growth = _judge_by_limits(run, snapshot, truth) if limits else {}
    if confirmation:
        _add_confirmation(run, snapshot, confirmation)
    _add_fresh_means(candidates, snapshot)
    if (baseline := run.baseline) and baseline.rival != run.top[0].index:
        _take_lead_from_comparison(run, baseline)
    if len(candidates) < top:
        run.notes.append(
            f"Only {len(candidates):,} designs were left, so fewer than --top are selected."
        )
    unsound, shape = undermined(run.warnings), snapshot.shape()
    constant = (
        not (statistics.problem.trusted or run.noise_free or shape.varies)
        and noise(statistics.objective, statistics.seeding) == 0
    )
    run.notes += [NOTHING_VARIED] * (constant and not unsound and not run.top[0].interval)
    if unsound:
        withdraw_intervals(candidates + run.near_misses, of_outputs=True)
    elif constant and not shape.is_binary:
        withdraw_intervals(candidates + run.near_misses, of_outputs=False)
    elif not constant:
        run.guarantee = _guarantee(procedure, *run.failures.values())
    run.warnings += _too_few_for_summaries(run, snapshot, run.top)
    if sureness := snapshot.state.conclusion.sureness:
        stands = {*sureness["designs"].tolist()} == {winner.index for winner in run.top}
        is_refuted = has(run.warnings, "over-a-limit") or unsound
        run.sureness = sureness["level"] if stands and not is_refuted else None
    if not run.is_sure:
        searches = PROCEDURES.get(run.procedure, procedure).traits.searches
        run.settling_budget = further_budget(run, searches, growth)


def _too_few_for_summaries(run: Run, snapshot: Snapshot, chosen: list[Candidate]) -> list[Caveat]:
    count = min(max(x.count, x.confirmation.count if x.confirmation else 0) for x in chosen)
    whose = "A front member's" if run.front else "The selection's"
    for summary in snapshot.statistics.summaries.wanted.values():
        if summary.share and count < summary.fewest and summary.name not in run.noise_free:
            message = (
                f"{whose} {summary.name} rests on {counted(count, 'observation')}, and it "
                f"takes {summary.fewest:,} to bound it. The true value may be far more extreme. "
                "Add budget with --continue-from, or use a percentile nearer to the middle."
            )
            return [Caveat(code="few-observations", message=message)]
        if any(math.isnan(snapshot.mean(x.index, summary.name).sample.mean) for x in chosen):
            message = (
                f"{whose} {summary.name} has no value, since {summary.sources[-1]} adds up to 0 "
                "over its observations. Add budget with --continue-from, or compare the two "
                "outputs in another way with --define."
            )
            return [Caveat(code="few-observations", message=message)]
    return []


def _judge_by_limits(run: Run, snapshot: Snapshot, truth: Floats | None) -> dict[int, float]:
    """Give the verdicts and their warnings. Return how each sample must grow for a clear one."""
    feasibility, winner = Feasibility(snapshot, run.limits), run.top[0]
    afresh = {entry["design"]: entry for entry in snapshot.state.conclusion.judged_afresh}
    refuted = {design: entry for design, entry in afresh.items() if entry["over"]}
    if feasibility.seems_feasible(winner.index):
        near = feasibility.near_misses(np.array([design.index for design in run.top]))
        run.near_misses = describe_candidates(snapshot, run.designs, near, len(near), truth)
    shown = run.top + run.runners_up + run.near_misses
    for candidate in shown:
        verdict = afresh.get(candidate.index, {}).get("feasible")
        if run.baseline and run.baseline.index == candidate.index:
            verdict = verdict or run.baseline.feasible
        candidate.feasible = verdict or feasibility.verdict(candidate.index)
    for design, entry in refuted.items():
        means = ", ".join(f"{label_of(run, name)} is {mean:.4g}" for name, mean in entry["over"])
        said = f"On {entry['count']:,} fresh observations, the mean {means}"
        if design != winner.index:
            run.notes.append(f"{said} for {named(run, design)}, which looked best until then.")
            continue
        luck = ", perhaps by chance" * (entry["feasible"] != "no")
        message = (
            f"{said} for the selected design, which is over the limit{luck}. No other design "
            "surely meets the limits. Add budget with --continue-from, or loosen a limit."
        )
        run.warnings += [Caveat(code="over-a-limit", message=message)] * (
            feasibility.seems_feasible(design)
        )
    for candidate in run.top:
        if candidate.feasible != "yes" and not feasibility.seems_feasible(candidate.index):
            run.warnings.append(_over_a_limit(run, feasibility, candidate))
            break
    others = (x for x in feasibility.sure_designs() if x not in refuted and x != winner.index)
    in_doubt = winner.feasible != "yes" and not undermined(run.warnings)
    if in_doubt and (sure := next(others, None)) is not None:
        both = np.array([winner.index, sure])
        run.surely_feasible = describe_candidates(snapshot, run.designs, both, 1, truth)[1]
        run.surely_feasible.feasible = "yes"
    return {design.index: feasibility.growth_for_a_verdict(design.index) for design in shown}


def _add_confirmation(run: Run, snapshot: Snapshot, fresh: Estimates) -> None:
    """`fresh` has a row for each selected design."""
    rows = Shape.of(fresh, snapshot.sign)
    samples = [rows.sample(place) for place in range(len(run.top))]
    shape = snapshot.shape()
    for candidate, sample in zip(run.top, samples, strict=True):
        design = named(run, candidate.index)
        if np.isinf(sample.mean):
            run.notes.append(f"On fresh observations, {design} dropped out: it fails at times.")
            continue
        if sample.count < (run.settings["confirm"] or 0):
            run.notes.append(f"The time ran out after {sample.count:,} of --confirm for {design}.")
        if sample.count > 1 and snapshot.statistics.summaries.objective:
            candidate.confirmation = Confirmation(math.nan, sample.count, None)  # filled in next
        elif sample.count > 1:
            interval = claims.Mean(sample, shape).interval()
            candidate.confirmation = Confirmation(sample.mean, sample.count, interval)


def _add_fresh_means(candidates: list[Candidate], snapshot: Snapshot) -> None:
    """Give each design that has had fresh observations their means, also if it then gave way."""
    for candidate in candidates:
        stored = snapshot.state.conclusion.fresh_means
        own = {
            name: {"mean": mean, "count": count, "interval": interval and tuple(interval)}
            for design, name, count, mean, interval in stored
            if design == candidate.index and count > 1
        }
        if None in own and (candidate.confirmation or candidate.behind):
            candidate.confirmation = Confirmation(**own.pop(None))
            candidate.confirmation.outputs = {
                name: {"mean": x["mean"], "interval": x["interval"]} for name, x in own.items()
            }
        elif candidate.confirmation and math.isnan(candidate.confirmation.mean):
            candidate.confirmation = None


def _take_lead_from_comparison(run: Run, baseline: Comparison) -> None:
    """The baseline has been selected, so the design that it beat is behind by what it lost."""
    ends, exact = baseline.gain_interval, objective_of(run) in run.noise_free
    for candidate in run.runners_up:
        if candidate.index == baseline.rival and baseline.gain is not None:
            pairs = baseline.count * bool(run.settings["crn"])
            exact |= bool(ends and ends[0] == ends[1])
            candidate.behind = Lead(-baseline.gain, ends and (-ends[1], -ends[0]), pairs, exact)


def _over_a_limit(run: Run, feasibility: Feasibility, nearest: Candidate) -> Caveat:
    limits, design = " and ".join(map(str, run.limits)), named(run, nearest.index)
    figures = {x.output: nearest.outputs.get(x.output, {}).get("mean") for x in run.limits}
    means = ", ".join(
        f"{name} is {'unknown' if value is None or math.isnan(value) else f'{value:.4g}'}"
        for name, value in figures.items()
    )
    means = "mean " * figures.keys().isdisjoint(run.summaries) + means
    means += f", over the {counted(nearest.count, 'observation')} of the selection"
    if others := feasibility.count_seeming_feasible():
        remedy = (
            f"The means of {others:,} others do, but on so few observations that it may be luck."
        )
        if nearest is not (run.top or [nearest])[0]:
            remedy = f"The means of only {others:,} designs do."
        message = (
            f"The selection has {design}, which doesn't seem to meet {limits}: its {means}. "
            f"{remedy} Add budget, or loosen a limit."
        )
        return Caveat(code="over-a-limit", message=message)
    message = (
        f"No design that was tried seems to meet {limits}. The nearest is {design}: its "
        f"{means}. Loosen a limit, or add designs."
    )
    return Caveat(code="none-feasible", message=message)


def _penalty_wins(run: Run, penalty: float, sign: float) -> list[Caveat]:
    winners, table = np.array([winner.index for winner in run.top]), run.alternatives
    name = partial(named, run)
    return penalty_wins(winners, table["mean"], table["penalties"], penalty, sign, name)


def _guarantee(procedure: Procedure, failed_tries: int, dropped: int) -> dict[str, Any] | None:
    guarantee = asdict(procedure.guarantee) if procedure.guarantee else None
    if guarantee and failed_tries:
        guarantee["assumptions"] += " It is about the observations as the failure policy left them."
        if dropped:
            guarantee["assumptions"] += (
                " It doesn't cover dropped designs. It covers the best of the rest only if no "
                "dropped design was its rival, since that may have eliminated it first."
            )
    return guarantee
