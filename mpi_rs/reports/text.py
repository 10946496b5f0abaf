"""Summaries for people to read."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..core.safe_writing import kept_folder
from ..results.run import Candidate, Interval, Run
from ..results.study import Cell, Study
from ..results.warnings import Caveat, has, undermined
from .continuing_command import continuing_command

MOST_ROWS, MOST_OUTPUTS, MOST_MESSAGES = 20, 12, 8
UNFINISHED = {
    "running": "is still running, or was killed",
    "interrupted": "was interrupted",
    "failed": "failed",
}


def printable(value: Any) -> str:
    """Control characters in users' text must not reach a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def table(rows: Sequence[Sequence[Any]], left: int = 1, indent: str = "  ") -> list[str]:
    """The first `left` columns are aligned left."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        indent
        + "  ".join(
            cell.ljust(width) if i < left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    ]


def estimate(mean: float | None, interval: Interval | None) -> str:
    """With as many digits as the interval supports."""
    if mean is None or math.isnan(mean):
        return "-"
    half = (interval[1] - interval[0]) / 2 if interval else 0
    if not 1e-9 < half < 1e12:
        return f"{mean:.10g}" + (f" +/- {half:.2g}" if interval else "")
    digits = max(0, 1 - math.floor(math.log10(half)))
    return f"{mean:.{digits}f} +/- {half:.{digits}f}"


def design_text(design: dict[str, Any], most: int = 200) -> str:
    text = printable(", ".join(f"{name}={value}" for name, value in design.items()))
    return text if len(text) <= most else text[: most - 3] + "..."


def unfinished(result: Run) -> str:
    of = f" of {result.budget:,}" if result.budget else ""
    return (
        f"This run {UNFINISHED.get(result.status, result.status)} after "
        f"{result.observations:,}{of} "
        "observations. Nothing is selected, and there is no guarantee. Use --resume to go on."
    )


def warning_lines(warnings: list[Caveat]) -> list[str]:
    return [printable(f"WARNING ({one['code']}): {one['message']}") for one in warnings]


def wrapped(paragraphs: list[str]) -> list[str]:
    return [line for one in paragraphs for line in textwrap.wrap(one, 100, break_on_hyphens=False)]


def outputs_text(one: Candidate, names: Iterable[str] | None = None) -> str:
    shown = [name for name in one.outputs if names is None or name in names]
    more = ", ..." * (len(shown) > MOST_OUTPUTS)
    return (
        printable(
            ", ".join(f"{name} {estimate(**one.outputs[name])}" for name in shown[:MOST_OUTPUTS])
        )
        + more
    )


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
    tries, dropped, settings = (
        result.failures["observations"],
        result.failures["designs"],
        result.settings,
    )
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
    if settings["simulation_timeout"] and any(
        "ran past" in one["message"] for one in result.failure_messages
    ):
        said.append("Time-outs depend on the machine, so another run may differ.")
    if settings["workdir"] and result.output:
        said.append(
            "The first failed observations' folders are in "
            f"{printable(kept_folder(result.output))}."
        )
    return [" ".join(said)]


def failure_rows(result: Run) -> list[list[str]]:
    groups = result.failure_messages
    rows = [
        [f"{one['count']:,}", f"design {one['design']}", one["message"]]
        for one in groups[:MOST_MESSAGES]
    ]
    if rest := sum(one["count"] for one in groups[MOST_MESSAGES:]):
        rows.append([f"{rest:,}", "", "other messages"])
    return [["tries", "first on", "message"], *rows]


def settling(result: Run) -> tuple[str, str] | None:
    """A sentence, and the command that it leads to."""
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
    """What was found and how sure it is, in a sentence or two."""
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
    """What the reader must know before acting on a selection."""
    if not result.selected:
        return [unfinished(result)]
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
            "Use fewer ranks or, if the greedy phase is the slow one, "
            "async-efg++ or a larger --stage."
        )
    return said + result.notes


def candidate_rows(result: Run, design_width: int = 60) -> list[list[str]]:
    shown = result.top[:MOST_ROWS] + result.runners_up
    extras = {
        **{
            limit.output: lambda one, name=limit.output: (
                name in one.outputs and estimate(**one.outputs[name])
            )
            for limit in result.limits
        },
        "feasible": lambda one: one.feasible,
        "true mean": lambda one: one.true_mean is not None and f"{one.true_mean:.7g}",
        "confirmed": lambda one: (c := one.confirmation) and estimate(c.mean, c.interval),
        "behind by": lambda one: (
            (b := one.behind) and estimate(b.mean, b.interval) + (" (paired)" if b.pairs else "")
        ),
    }
    extras = {name: cell for name, cell in extras.items() if any(map(cell, shown))}

    def row(one: Candidate) -> list[str]:
        start = [
            "*" if one.behind is None else "",
            str(one.index),
            design_text(one.design, design_width),
        ]
        middle = [estimate(one.mean, one.interval), f"{one.count:,}"]
        return start + middle + [cell(one) or "" for cell in extras.values()]

    return [["", "index", "design", "mean", "count", *extras], *map(row, shown)]


def phase_rows(result: Run) -> list[list[str]]:
    named: list[tuple[str, Any]] = [*((one.name, one) for one in result.phases), ("total", result)]
    return [["phase", "observations", "seconds", "utilisation"]] + [
        [name, f"{one.observations:,}", f"{one.wall_seconds:.2f}", f"{one.utilization:.0%}"]
        for name, one in named
    ]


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


def describe_run(result: Run) -> str:
    lines = [printable(run_heading(result)), ""]
    lines += [*wrapped(warning_lines(result.warnings)), ""] if result.warnings else []
    if result.selected:
        lines += [f"Selected design {result.selected.index}: {design_text(result.selected.design)}"]
        if len(result.selected.outputs) > 1:
            lines += wrapped([f"Its outputs: {outputs_text(result.selected)}"])
        lines += ["", *table(candidate_rows(result), left=3)]
        if len(result.top) > MOST_ROWS:
            lines += [f"  ({len(result.top) - MOST_ROWS:,} more selected designs are in the file)"]
        lines += [""]
    lines += wrapped(cautions(result))
    if more := settling(result):
        lines += ["", *wrapped([more[0]]), *[f"  {more[1]}"] * bool(more[1])]
    if result.failure_messages:
        lines += ["", *wrapped(failure_sentences(result)), *table(failure_rows(result), left=3)]
    lines += ["", *table(phase_rows(result)), "", run_footer(result)]
    return "\n".join(lines + ([f"Results: {printable(result.output)}"] if result.output else []))


def cell_label(cell: Cell, cells: Sequence[Cell]) -> str:
    """The procedure, with the shares that set this cell apart."""
    twins = [other.parameters for other in cells if other.procedure == cell.procedure]
    varied = [
        f"{name}={cell.parameters.get(name)}"
        for name in ("seeding_share", "greedy_share")
        if len({twin.get(name) for twin in twins}) > 1
    ]
    return " ".join([cell.procedure, *varied])


def study_rows(result: Study) -> list[list[str]]:
    def share(value: float | None, interval: Interval | None) -> str:
        within = f" [{interval[0]:.3f}, {interval[1]:.3f}]" if interval else ""
        return "-" if value is None else f"{value:.3f}{within}"

    limited = any(cell.feasible is not None for cell in result.cells)
    headings = ["problem", "procedure", "c", "runs", "PCS", "PGS", "EOC", "observations"]
    return [headings + ["feasible"] * limited] + [
        [
            cell.problem,
            cell_label(cell, result.cells),
            f"{cell.budget_per_design:g}" if cell.budget_per_design else "-",
            str(cell.replications),
            share(cell.pcs, cell.pcs_interval),
            share(cell.pgs, cell.pgs_interval),
            estimate(cell.eoc, cell.eoc_interval),
            f"{cell.mean_observations:,.0f}" if cell.mean_observations else "-",
            *[share(cell.feasible, None)] * limited,
        ]
        for cell in result.cells
    ]


def study_notes(result: Study) -> list[str]:
    notes = []
    if not result.done.all():
        part = result.settings.get("part")
        state = f"is part {part[0]}/{part[1]}" if part else "is unfinished"
        if result.status != "complete" and part:
            state += ", and unfinished"
        notes.append(
            f"This study {state}: {result.done.sum():,} of {result.done.size:,} runs are in."
        )
    if any(cell.replications and cell.pcs is None for cell in result.cells):
        notes.append("Scores need true means: name their column with --true-mean.")
    if limits := result.settings.get("subject_to"):
        notes.append(
            printable(
                f"Best means best of the designs with {' and '.join(limits)}. EOC leaves out "
                "infeasible selections."
            )
        )
    if tries := int(np.nansum(result.replications.get("failed_tries", 0))):
        notes.append(
            f"Failed tries: {tries:,}. A dropped design still counts among the truly best."
        )
    deltas = ", ".join(f"{d:g}" for d in dict.fromkeys(c.delta for c in result.cells) if d)
    zone = f" Good means within {deltas} of the best." if deltas else ""
    level = "" if undermined(result.warnings) else "Intervals are at 95%."
    return [*notes, f"{level}{zone} Seed {result.seed}, {result.wall_seconds:.1f} s.".strip()]


def describe_study(result: Study) -> str:
    lines = [
        *table(study_rows(result), left=2, indent=""),
        "",
        *wrapped(warning_lines(result.warnings)),
        *study_notes(result),
    ]
    return "\n".join(lines + ([f"Results: {printable(result.output)}"] if result.output else []))
