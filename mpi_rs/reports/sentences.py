"""What a run's result means, in sentences for the summary and the page."""

from collections.abc import Iterable

import numpy as np

from ..core.safe_writing import kept_folder
from ..results.run import Candidate, Run
from ..results.warnings import has, undermined
from .continuing_command import continuing_command
from .formatting import MOST_ROWS, design_text, estimate, printable

MOST_OUTPUTS = 12
UNFINISHED = {
    "running": "is still running, or was killed",
    "interrupted": "was interrupted",
    "failed": "failed",
}


def unfinished(result: Run) -> str:
    of = f" of {result.budget:,}" if result.budget else ""
    return (
        f"This run {UNFINISHED.get(result.status, result.status)} after "
        f"{result.observations:,}{of} "
        "observations. Nothing is selected, and there is no guarantee. Use --resume to go on, or "
        "--continue-from with a new budget."
    )


def leader_sentence(leader: Candidate) -> str:
    return (
        f"Leader so far, NOT a selection: design {leader.index} ({design_text(leader.design)}), "
        f"with a mean of {leader.mean:.6g} from {leader.count:,} observations."
    )


def outputs_text(one: Candidate, names: Iterable[str] | None = None) -> str:
    shown = [name for name in one.outputs if names is None or name in names]
    more = ", ..." * (len(shown) > MOST_OUTPUTS)
    listed = (f"{name} {estimate(**one.outputs[name])}" for name in shown[:MOST_OUTPUTS])
    return printable(", ".join(listed)) + more


def limits_text(result: Run) -> str:
    return printable(" and ".join(map(str, result.limits)))


def feasibility_sentences(result: Run) -> list[str]:
    if not (result.selected and result.limits):
        return []
    index, limits = result.selected.index, limits_text(result)
    verdicts = {
        "yes": f"Design {index} meets {limits} at the 95% level, allowing for its selection.",
        "no": f"At the 95% level, design {index} doesn't meet {limits}.",
        "unsure": f"The observations can't yet show whether design {index} meets {limits}.",
    }
    names = [limit.output for limit in result.limits]
    missed = "; ".join(
        f"design {one.index} ({design_text(one.design, 60)}) at "
        f"{estimate(one.mean, one.interval)}, "
        f"with {outputs_text(one, names)}"
        for one in result.near_misses
    )
    said = [
        f"Feasible: {result.selected.feasible}. {verdicts[result.selected.feasible or 'unsure']}"
    ]
    return said + [f"Better, but narrowly missing a limit: {missed}."] * bool(missed)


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


def further_budget_advice(result: Run) -> tuple[str, str] | None:
    """Return a sentence on how much more would decide a close result, and the command for it."""
    if not result.settling_budget:
        return None
    sentence = (
        f"This is too close to call. Roughly {result.settling_budget:,} more observations would "
        "settle it, unless it is nearly a tie"
    )
    if not result.output:
        return f"{sentence}. A run with an output file can be given more with continue_from.", ""
    return f"{sentence}:", printable(continuing_command(result))


def answer(result: Run) -> str:
    """Say what was found and how sure it is, in a sentence or two."""
    if not (winner := result.selected):
        return ""
    name = result.settings["objective"] or next(iter(result.outputs), "")
    goal = f"{'lowest' if result.settings['minimize'] else 'highest'} mean {name}".strip()
    value, codes = estimate(winner.mean, winner.interval), [one["code"] for one in result.warnings]
    if "none-feasible" in codes:
        return (
            f"No design seems to meet {limits_text(result)}. "
            f"This one comes nearest, with {outputs_text(winner)}."
        )
    within = f" that seem to meet {limits_text(result)}" if result.limits else ""
    among = f"the designs{within}" if within else f"the {result.k:,} designs"
    doubts = ["a runner-up may be as good"] * bool(result.contenders)
    doubts += ["it may be over a limit"] * (winner.feasible not in (None, "yes"))
    doubts += ["a better design may be within the limits"] * bool(result.open_misses)
    sure = "At the 95% level, it is ahead of each runner-up" + " and within the limits" * bool(
        within
    )
    if winner.interval is None:
        sure = "The observations can't show how sure that is"
    elif doubts:
        sure = f"That isn't settled: {'; '.join(doubts)}"
    return f"Of {among}, this one is selected for the {goal}, at {value}. {sure}."


def cautions(result: Run) -> list[str]:
    """Return what the reader must know before acting on a selection."""
    if not result.selected:
        return [unfinished(result), *([leader_sentence(one)] if (one := result.leader) else [])]
    said = feasibility_sentences(result)
    if before := result.continued_from:
        said.append(
            f"The estimates include {before['observations']:,} earlier observations, from "
            f"{printable(before['file'])}."
        )
    if survivors := result.survivors:
        more = f" and {len(survivors) - MOST_ROWS:,} more" * (len(survivors) > MOST_ROWS)
        listed = ", ".join(map(str, survivors[:MOST_ROWS]))
        said.append(f"Survivors, {len(survivors):,} of {result.k:,}, best first: {listed}{more}.")
    calls = result.alternatives["count"] + result.alternatives.get("dropped", 0)
    if untried := int(np.count_nonzero(calls == 0)):
        said.append(
            f"{untried:,} of the {result.k:,} designs were never tried, and nothing is guaranteed "
            "about them."
        )
    if blind := [str(one.index) for one in result.top[:MOST_ROWS] if not one.count]:
        said.append(
            f"Selected but never simulated: design {', '.join(blind)}. An untried design's mean is "
            "NaN, which argmax and argsort take for the largest."
        )
    if result.guarantee:
        said.append(f"Guarantee: {result.guarantee['statement']} {result.guarantee['assumptions']}")
    judged = result.selected.interval is not None or (
        result.selected.count < 2 and not undermined(result.warnings)
    )
    if judged and (close := [str(one.index) for one in result.contenders]):
        unlisted = len(close) == len(result.runners_up) < result.k - len(result.top)
        said.append(
            f"At the 95% level, design {result.top[-1].index} can't be told from "
            f"design{'s' * (len(close) > 1)} {', '.join(close)}{', and perhaps more' * unlisted}."
        )
    elif judged and result.runners_up:
        which = "that seems to meet the limits" if result.limits else "shown"
        said.append(
            f"At the 95% level, design {result.top[-1].index} is ahead of each runner-up {which}."
        )
    if not result.selected.confirmation and result.k > 1 and judged and not blind:
        said.append(
            "A selected mean is optimistic, since its design was picked for looking good. "
            "--confirm N gives an unbiased one."
        )
    idle = result.useful_utilization < 0.5 and not has(result.warnings, "worker-lost")
    if result.workers > 1 and idle and result.wall_seconds > 5:
        said.append(
            f"Only {result.useful_utilization:.0%} of the workers' time counted. "
            + (
                "Use fewer ranks, or a larger budget."
                if result.settings.get("asynchronous")
                else "Use fewer ranks, or --asynchronous with adaptive or guided, or async-efg++."
            )
        )
    return said + result.notes


def run_heading(result: Run) -> str:
    goal = "lowest" if result.settings["minimize"] else "highest"
    common = ", common random numbers" if result.settings["crn"] else ""
    within = f", subject to {limits_text(result)}" * bool(result.limits)
    task = f"{goal} mean of {result.k:,} designs{within}{common}"
    return f"{result.procedure} on {result.problem}: {task}"


def run_footer(result: Run) -> str:
    workers = f"{result.workers} worker{'s' * (result.workers > 1)}"
    unused = f"; {result.unused:,} observations computed ahead and never used" * bool(result.unused)
    return (
        f"Seed {result.seed}, {workers}, {result.kernel} kernel. "
        f"Useful utilisation {result.useful_utilization:.0%}{unused}."
    )
