"""The summary of a run that the command line prints, and the rows of its tables."""

from typing import Any

from ..results.run import Candidate, Run
from . import sentences
from .formatting import MOST_ROWS, design_text, estimate, printable, table, warning_lines, wrapped

MOST_MESSAGES = 8


def failure_rows(result: Run) -> list[list[str]]:
    groups = result.failure_messages
    rows = [
        [f"{one['count']:,}", f"design {one['design']}", one["message"]]
        for one in groups[:MOST_MESSAGES]
    ]
    if rest := sum(one["count"] for one in groups[MOST_MESSAGES:]):
        rows.append([f"{rest:,}", "", "other messages"])
    return [["tries", "first on", "message"], *rows]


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
        start = ["*" * (one.behind is None), str(one.index), design_text(one.design, design_width)]
        middle = [estimate(one.mean, one.interval), f"{one.count:,}"]
        return start + middle + [cell(one) or "" for cell in extras.values()]

    return [["", "index", "design", "mean", "count", *extras], *map(row, shown)]


def phase_rows(result: Run) -> list[list[str]]:
    named: list[tuple[str, Any]] = [*((one.name, one) for one in result.phases), ("total", result)]
    return [["phase", "observations", "seconds", "utilisation"]] + [
        [name, f"{one.observations:,}", f"{one.wall_seconds:.2f}", f"{one.utilization:.0%}"]
        for name, one in named
    ]


def describe_run(result: Run) -> str:
    lines = [printable(sentences.run_heading(result)), ""]
    lines += [*wrapped(warning_lines(result.warnings)), ""] if result.warnings else []
    if result.selected:
        lines += [f"Selected design {result.selected.index}: {design_text(result.selected.design)}"]
        if len(result.selected.outputs) > 1:
            lines += wrapped([f"Its outputs: {sentences.outputs_text(result.selected)}"])
        lines += ["", *table(candidate_rows(result), left=3)]
        if len(result.top) > MOST_ROWS:
            lines += [f"  ({len(result.top) - MOST_ROWS:,} more selected designs are in the file)"]
        lines += [""]
    lines += wrapped(sentences.cautions(result))
    if more := sentences.further_budget_advice(result):
        lines += ["", *wrapped([more[0]]), *[f"  {more[1]}"] * bool(more[1])]
    if result.failure_messages:
        lines += [
            "",
            *wrapped(sentences.failure_sentences(result)),
            *table(failure_rows(result), left=3),
        ]
    lines += ["", *table(phase_rows(result)), "", sentences.run_footer(result)]
    return "\n".join(lines + ([f"Results: {printable(result.output)}"] if result.output else []))
