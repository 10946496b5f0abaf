"""The details of a run's result, as tables and sentences, for the summary and the page."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.arrays import design_at
from ..core.pareto import spread_out
from ..core.safe_writing import kept_folder
from ..errors import counted
from ..options.outputs import summaries_named
from ..results.left_out import left_out_of_means
from ..results.naming import described, is_long, label_of, named, unused_labels
from ..results.run import Candidate, Interval, Run, objective_of
from .decision import fresh_outputs, is_over_a_limit, keeps_baseline, limits_text
from .formatting import estimate, printable, rounded_up

MOST_MESSAGES = 8


def failure_rows(result: Run) -> list[list[str]]:
    groups = result.failure_messages
    rows = [
        [f"{one['count']:,}", _design_of(result, one["design"]), one["message"]]
        for one in groups[:MOST_MESSAGES]
    ]
    if rest := sum(one["count"] for one in groups[MOST_MESSAGES:]):
        rows.append([f"{rest:,}", "", "other messages"])
    return [["tries", "first on", "message"], *rows]


def _design_of(result: Run, index: int) -> str:
    known = index < result.k
    return described(result, design_at(result.designs, index), most=36) if known else "the baseline"


def phase_rows(result: Run) -> list[list[str]]:
    named: list[tuple[str, Any]] = [*((one.name, one) for one in result.phases), ("total", result)]
    return [["phase", "observations", "seconds", "utilisation"]] + [
        [name, f"{one.observations:,}", f"{one.wall_seconds:.2f}", f"{one.utilization:.0%}"]
        for name, one in named
    ]


def figure(result: Run, name: str, mean: float | None, interval: Interval | None) -> str:
    """Write an output's estimate. A percentile that has no interval yet is marked as rough."""
    is_rough = name in result.summaries and name not in result.noise_free and not interval
    if is_rough and mean is not None and not np.isnan(mean):
        return f"roughly {float(f'{mean:.2g}'):g}"
    return estimate(mean, interval)


def _output_cell(result: Run, name: str, outputs: dict[str, dict[str, Any]]) -> str:
    if name not in outputs:
        return "-"
    return figure(result, name, outputs[name]["mean"], outputs[name]["interval"])


def output_rows(result: Run, most: int) -> list[list[str]]:
    """Return the winner's outputs, beside the baseline's. The objective and limits always show."""
    winner, baseline, objective = result.top[0], result.baseline, objective_of(result)
    fresh = winner.confirmation or winner
    ours = fresh_outputs(result) or winner.outputs
    ours = ours | {objective: {"mean": fresh.mean, "interval": fresh.interval}}
    needed = dict.fromkeys([objective, *(one.output for one in result.limits)])
    others = [name for name in ours if name not in needed]
    shown = [*needed, *others[: max(0, most - len(needed))]]
    kind = f"{'fresh ' * (fresh is not winner)}observation{'s' * (fresh.count != 1)}"
    counted = f"from {fresh.count:,} {kind}"
    theirs = {}
    if baseline and baseline.index != winner.index:
        theirs = baseline.outputs | {
            objective: {"mean": baseline.mean, "interval": baseline.interval}
        }
    rows = [["", "best other" if keeps_baseline(result) else "selected", "baseline", ""]] * bool(
        theirs
    )
    for name in shown:
        limits = [
            f"limit {one}".replace(f" {name} ", " ", 1)
            for one in result.limits
            if one.output == name
        ]
        cells = [_output_cell(result, name, outputs) for outputs in (ours, theirs) if outputs]
        is_fresh = fresh is not winner if name == objective else bool(fresh_outputs(result))
        notes = [counted] * (name == objective) + limits
        if name != objective and fresh is not winner and not is_fresh and name == shown[1]:
            notes.insert(0, f"from its {winner.count:,} earlier observations")
        if name in result.noise_free:
            notes.append("no noise")
        elif name in ours and not ours[name]["interval"] and result.can_tell and cells[0] != "-":
            enough = max(
                [10, *(x.fewest for x in summaries_named({name} & result.summaries.keys()))]
            )
            is_needed = name == objective or name in result.summaries
            notes.append(f"too few for an interval; --confirm {enough} gives one" * is_needed)
        elif not is_fresh and (bias := (winner.selection_bias or {}).get(name)):
            notes.append(f"being picked may flatter it by {rounded_up(bias)}")
        rows.append([label_of(result, name), *cells, "; ".join(filter(None, notes))])
    hidden = len(needed) + len(others) - len(shown)
    return rows + [["...", *[""] * (len(rows[0]) - 2), f"{hidden} more outputs"]] * bool(hidden)


def candidate_rows(
    result: Run, shown: list[Candidate], width: int, truth: bool = True
) -> list[list[str]]:
    """Return a row for each of these designs, with the columns that any of them has.

    A runner-up shows how far it is behind, and not its mean, which may rest on other days' luck.
    """
    first, objective = (result.top or shown)[0], objective_of(result)
    names = dict.fromkeys([*result.goals, *(one.output for one in result.limits)])

    def output(name: str) -> Callable[[Candidate], Any]:
        def cell(one: Candidate) -> Any:
            if one.confirmation and name in one.confirmation.outputs:
                return f"{figure(result, name, **one.confirmation.outputs[name])}, fresh"
            return name in one.outputs and figure(result, name, **one.outputs[name])

        return cell

    columns: list[tuple[str, Callable[[Candidate], Any]]] = [
        (
            label_of(result, objective),
            lambda one: not one.behind and figure(result, objective, one.mean, one.interval),
        ),
        *((label_of(result, name), output(name)) for name in names if name != objective),
        ("count", lambda one: f"{one.count:,}"),
        ("feasible", lambda one: one.feasible),
        (
            "true mean",
            lambda one: (
                truth and one.true_mean is not None and not result.front and f"{one.true_mean:.7g}"
            ),
        ),
        (
            "confirmed",
            lambda one: not one.behind and (c := one.confirmation) and estimate(c.mean, c.interval),
        ),
        (
            "behind by",
            lambda one: (b := one.behind) and figure(result, objective, b.mean, b.interval),
        ),
        ("passed over since", lambda one: why_passed_over(result, one)),
    ]
    if is_over_a_limit(result):  # the order then goes by the limits, and a lead means nothing
        del columns[-2:]
    columns = [(name, cell) for name, cell in columns if any(map(cell, shown))]
    reference = "the winner" if result.top else "the first"
    heading = (
        f"how it differs from {reference}" if is_long(result, first.design, width) else "design"
    )

    def row(one: Candidate) -> list[str]:
        design = described(result, one.design, None if one is first else first.design, width)
        star = "* " * (len(result.top) > 1 and one.behind is None)
        return [star + design, str(one.index), *(cell(one) or "" for _, cell in columns)]

    return [[heading, "index", *(name for name, _ in columns)], *map(row, shown)]


def why_passed_over(result: Run, rival: Candidate) -> str:
    """Give the reason why a runner-up that looks better than the selection wasn't selected."""
    if not (rival.behind and rival.behind.mean < 0):
        return ""
    if rival.feasible in ("no", "unsure"):
        return "it is over a limit" if rival.feasible == "no" else "it may be over a limit"
    if result.baseline and result.baseline.index == result.top[0].index != result.baseline.rival:
        return "it had no fresh test"
    if rival.count < result.top[-1].count / 2:
        return "it was tried less"
    return "its neighbours are worse" if result.procedure == "guided" else "its mean is less sure"


def spread_members(result: Run, count: int) -> list[Candidate]:
    """Return a few designs from all along the front, and the one that met the baseline."""
    front = result.front or []
    signs = [1 if way == "min" else -1 for way in result.goals.values()]
    values = (
        np.array([[one.outputs[name]["mean"] for name in result.goals] for one in front]) * signs
    )
    places, rival = spread_out(values, count), result.baseline and result.baseline.rival
    return [one for place, one in enumerate(front) if one.index == rival or place in places]


MOST_SURVIVORS = 5  # that are named
UNFINISHED = {
    "running": "is still running, or was killed",
    "interrupted": "was interrupted",
    "failed": "failed",
}


def unfinished(result: Run) -> list[str]:
    of = f" of {result.budget:,}" if result.budget else ""
    way_on = "Use --resume to go on, or --continue-from with a new budget."
    if not result.output:
        way_on = "To go on, give it to continue_from with a new budget."
    said = [
        f"This run {UNFINISHED.get(result.status, result.status)} after "
        f"{result.observations:,}{of} observations. Nothing is selected, and there is no "
        f"guarantee. {way_on}"
    ]
    if result.kernel == "told" and result.status != "failed":
        said = [
            f"This selection has counted {result.observations:,}{of} observations, and has "
            "selected nothing yet. Tell it the open requests, and ask for more."
        ]
    if leader := result.leader:
        said.append(
            f"Leader so far, NOT a selection: {described(result, leader.design, most=200)} "
            f"(index {leader.index}), with a mean of {leader.mean:.6g} "
            f"from {leader.count:,} observations."
        )
    return said


def failure_sentences(result: Run) -> list[str]:
    tries = result.failures["observations"]
    dropped = result.failures["designs"]
    settings = result.settings
    if not tries:
        return []
    said = [f"Failed tries: {tries:,}. Designs dropped: {dropped:,}."]
    if settings["retries"]:
        said.append(
            "A retry replaces a failure, which biases a mean if failures tend to strike in bad "
            "cases, or in good ones."
        )
    if not isinstance(settings["on_failure"], str):
        said.append(f"An observation whose tries all failed counted as {settings['on_failure']:g}.")
    if settings["simulation_timeout"]:
        said.append("Time-outs depend on the machine, so another run may differ.")
    if settings["workdir"] and result.output:
        said.append(
            "The first failed observations' folders are in "
            f"{printable(kept_folder(result.output))}."
        )
    return [" ".join(said)]


def _near_miss(result: Run, one: Candidate) -> str:
    names = dict.fromkeys(limit.output for limit in result.limits if limit.output in one.outputs)
    outputs = ", ".join(
        f"{label_of(result, name)} {estimate(**one.outputs[name])}" for name in names
    )
    return printable(
        f"{named(result, one.index)} at {estimate(one.mean, one.interval)}, with {outputs}"
    )


def details(result: Run) -> list[str]:
    """Return what a careful reader should know, besides the decision."""
    said = []
    if missed := "; ".join(_near_miss(result, one) for one in result.near_misses):
        said.append(f"Better, but narrowly missing a limit: {missed}.")
    if before := result.continued_from:
        source = printable(before["file"] or "an earlier result")
        said.append(
            f"The estimates include {before['observations']:,} earlier observations, from {source}."
        )
    if start := result.started_from:
        said.append(
            f"The search began with {counted(start['results'], 'result')} and "
            f"{counted(start['designs'], 'other design')} from "
            f"{printable(start['file'] or '--start-from')}"
            + f", and left out {counted(start['left_out'], 'row')}" * bool(start["left_out"])
            + ". No estimate includes those results."
        )
    if result.guarantee:
        said.append(f"The guarantee's terms: {result.guarantee['assumptions']}")
    if (winner := result.selected) and winner.selection_bias and not winner.confirmation:
        said.append(
            "A selected mean is optimistic, since its design was picked for looking good. "
            "--confirm N gives an unbiased one."
        )
    if result.front:
        said.append(
            "The front's means are optimistic, since its designs were picked for looking good."
        )
    if unused := unused_labels(result):
        said.append(printable(f"--label names no factor or output: {', '.join(unused)}."))
    return said + other_notes(result)


def other_notes(result: Run) -> list[str]:
    """Return the notes besides those on what the means leave out, which stand beside the means."""
    shown = left_out_of_means(result)
    return [note for note in result.notes if note not in shown]


def survivors_sentences(result: Run) -> list[str]:
    if not (survivors := result.survivors):
        return []
    more = f" and {len(survivors) - MOST_SURVIVORS:,} more" * (len(survivors) > MOST_SURVIVORS)
    listed = ", ".join(named(result, index) for index in survivors[:MOST_SURVIVORS])
    return [f"Survivors, {len(survivors):,} of {result.k:,}, best first: {listed}{more}."]


def goals_text(result: Run) -> str:
    """Say what the run looked for, as in "lowest cost"."""
    ways = {objective_of(result): "min" if result.settings["minimize"] else "max"} | result.goals
    parts = (
        f"{'lowest' if way == 'min' else 'highest'} {label_of(result, name)}"
        for name, way in ways.items()
    )
    within = f", subject to {limits_text(result)}" * bool(result.limits)
    return printable(" against ".join(parts)) + within


def front_sentence(result: Run) -> str:
    size = len(result.front or ())
    designs = f"{size:,} design{'s' * (size > 1)} that no other beats on every output"
    return f"The trade-off of {goals_text(result)}: the front has {designs}."


_WHY_SEPARATE = {
    "no-gain": "little shared luck",
    "rare-loss": "a rare loss struck",
    "limits": "better at a limit",
}


def run_heading(result: Run) -> str:
    among = f"a space of {len(result.designs)} factors" if result.space else f"{result.k:,} designs"
    shares_streams = result.settings["crn"] and not result.stopped_sharing
    common = ", common random numbers" if shares_streams else ""
    return f"{result.procedure} on {result.problem}, {among}{common}: {goals_text(result)}"


def choice_sentences(result: Run) -> list[str]:
    """Say in one line what the run chose by itself, if it chose anything."""
    left_open = result.settings.get("left_open") or ()
    if not (left_open or result.stopped_sharing):
        return []
    streams = "common random numbers" if result.settings["crn"] else "separate random numbers"
    if result.stopped_sharing:
        streams = f"separate random numbers ({_WHY_SEPARATE[result.stopped_sharing]})"
    if not left_open:
        return [f"The run went on with {streams}."]
    phases = {phase.name for phase in result.phases}
    has_handed_over = result.procedure == "guided" and "exploration" in phases
    procedure = "adaptive, then guided" if has_handed_over else result.procedure
    if "crn" not in left_open and not result.stopped_sharing:
        return [f"Method, chosen by the run: {procedure}."]
    return [f"Method, chosen by the run: {procedure}, with {streams}."]


def run_footer(result: Run) -> str:
    workers = f"{result.workers} worker{'s' * (result.workers > 1)}"
    unused = f"; {result.unused:,} observations computed ahead and never used" * bool(result.unused)
    return (
        f"Seed {result.seed}, {workers}, {result.kernel} kernel. "
        f"Useful utilisation {result.useful_utilization:.0%}{unused}."
    )
