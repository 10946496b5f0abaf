"""Writes into a finished run whether its designs meet their limits, and warns where they don't."""

import math

import numpy as np

from ..core.arrays import Floats
from ..errors import counted
from ..results.naming import label_of, named
from ..results.run import Candidate, Run
from ..results.warnings import Caveat, undermined
from .feasibility import Feasibility
from .findings import describe_candidates
from .snapshot import Snapshot


def judge_front(run: Run, snapshot: Snapshot, members: list[Candidate]) -> None:
    """Give each member of a front its verdict."""
    feasibility = Feasibility(snapshot, run.limits)
    for member in members:
        member.feasible = feasibility.verdict(member.index)
    if not any(feasibility.seems_feasible(member.index) for member in members):
        run.warnings.append(_over_a_limit(run, feasibility, members[0]))


def judge_selection(run: Run, snapshot: Snapshot, truth: Floats | None) -> dict[int, float]:
    """Give each listed design its verdict. Return how each sample must grow for a clear one."""
    feasibility = Feasibility(snapshot, run.limits)
    winner = run.top[0]
    if feasibility.seems_feasible(winner.index):
        near = feasibility.near_misses(np.array([candidate.index for candidate in run.top]))
        run.near_misses = describe_candidates(snapshot, run.designs, near, len(near), truth)

    listed = run.top + run.runners_up + run.near_misses
    fresh_verdicts = _fresh_verdicts(run, snapshot)
    for candidate in listed:
        index = candidate.index
        candidate.feasible = fresh_verdicts.get(index) or feasibility.verdict(index)

    refuted = _report_refuted(run, snapshot, feasibility)
    for candidate in run.top:
        if candidate.feasible != "yes" and not feasibility.seems_feasible(candidate.index):
            run.warnings.append(_over_a_limit(run, feasibility, candidate))
            break

    if winner.feasible != "yes" and not undermined(run.warnings):
        for design in feasibility.sure_designs():
            if design != winner.index and design not in refuted:
                both = np.array([winner.index, design])
                _, run.surely_feasible = describe_candidates(snapshot, run.designs, both, 1, truth)
                run.surely_feasible.feasible = "yes"
                break
    return {one.index: feasibility.growth_for_a_verdict(one.index) for one in listed}


def _fresh_verdicts(run: Run, snapshot: Snapshot) -> dict[int, str | None]:
    """Return the verdicts that fresh observations have given, by design."""
    verdicts = {}
    if run.baseline and run.baseline.index is not None:
        verdicts[run.baseline.index] = run.baseline.feasible
    for entry in snapshot.state.conclusion.judged_afresh:
        verdicts[entry["design"]] = entry["feasible"]
    return verdicts


def _report_refuted(run: Run, snapshot: Snapshot, feasibility: Feasibility) -> set[int]:
    """Tell of the designs that fresh observations have put over a limit, and return them."""
    latest = {entry["design"]: entry for entry in snapshot.state.conclusion.judged_afresh}
    refuted = {design: entry for design, entry in latest.items() if entry["over"]}
    for design, entry in refuted.items():
        means = ", ".join(f"{label_of(run, name)} is {mean:.4g}" for name, mean in entry["over"])
        said = f"On {entry['count']:,} fresh observations, the mean {means}"
        if design != run.top[0].index:
            run.notes.append(f"{said} for {named(run, design)}, which looked best until then.")
        elif feasibility.seems_feasible(design):  # else its own means earn it a warning
            doubt = "" if entry["feasible"] == "no" else ", perhaps by chance"
            message = (
                f"{said} for the selected design, which is over the limit{doubt}. No other design "
                "surely meets the limits. Add budget with --continue-from, or loosen a limit."
            )
            run.warnings.append(Caveat(code="over-a-limit", message=message))
    return set(refuted)


def _over_a_limit(run: Run, feasibility: Feasibility, chosen: Candidate) -> Caveat:
    """Warn of a chosen design whose own means break a limit."""
    limits = " and ".join(str(limit) for limit in run.limits)
    design = named(run, chosen.index)
    means = _limited_means(run, chosen)
    others = feasibility.count_seeming_feasible()
    if not others:
        message = (
            f"No design that was tried seems to meet {limits}. The nearest is {design}: its "
            f"{means}. Loosen a limit, or add designs."
        )
        return Caveat(code="none-feasible", message=message)

    if run.top and chosen is not run.top[0]:
        reason = f"The means of only {others:,} designs do."
    else:
        reason = (
            f"The means of {others:,} others do, but on so few observations that it may be luck."
        )
    message = (
        f"The selection has {design}, which doesn't seem to meet {limits}: its {means}. "
        f"{reason} Add budget, or loosen a limit."
    )
    return Caveat(code="over-a-limit", message=message)


def _limited_means(run: Run, candidate: Candidate) -> str:
    """Write, for instance, "mean wait is 3.2, over the 40 observations of the selection"."""
    names = dict.fromkeys(limit.output for limit in run.limits)
    figures = []
    for name in names:
        mean = candidate.outputs[name]["mean"] if name in candidate.outputs else math.nan
        figures.append(f"{name} is unknown" if math.isnan(mean) else f"{name} is {mean:.4g}")
    text = ", ".join(figures)
    if not any(name in run.summaries for name in names):  # a percentile or a ratio is no mean
        text = f"mean {text}"
    return f"{text}, over the {counted(candidate.count, 'observation')} of the selection"
