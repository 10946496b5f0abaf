"""The details of a run's result, in sentences for --verbose and the page's notes."""

from ..core.safe_writing import kept_folder
from ..errors import counted
from ..results.left_out import left_out_of_means
from ..results.naming import described, label_of, named, unused_labels
from ..results.run import Candidate, Run, objective_of
from .decision import limits_text
from .formatting import estimate, printable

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


def run_heading(result: Run) -> str:
    among = f"a space of {len(result.designs)} factors" if result.space else f"{result.k:,} designs"
    common = ", common random numbers" if result.settings["crn"] else ""
    return f"{result.procedure} on {result.problem}, {among}{common}: {goals_text(result)}"


def run_footer(result: Run) -> str:
    workers = f"{result.workers} worker{'s' * (result.workers > 1)}"
    unused = f"; {result.unused:,} observations computed ahead and never used" * bool(result.unused)
    return (
        f"Seed {result.seed}, {workers}, {result.kernel} kernel. "
        f"Useful utilisation {result.useful_utilization:.0%}{unused}."
    )
