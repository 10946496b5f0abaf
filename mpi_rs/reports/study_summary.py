"""The summary of a study that the command line prints."""

from collections.abc import Sequence

import numpy as np

from ..results.run import Interval
from ..results.study import Cell, Study
from ..results.warnings import undermined
from .formatting import estimate, printable, table, warning_lines, wrapped


def cell_label(cell: Cell, cells: Sequence[Cell]) -> str:
    """Name a cell by its procedure, and by the shares that set it apart."""
    twins = [other.parameters for other in cells if other.procedure == cell.procedure]
    shares = ("seeding_share", "greedy_share")
    differing = (name for name in shares if len({twin.get(name) for twin in twins}) > 1)
    varied = [f"{name}={cell.parameters.get(name)}" for name in differing]
    return " ".join([cell.procedure, *varied])


def study_rows(result: Study) -> list[list[str]]:
    def share(value: float | None, interval: Interval | None) -> str:
        within = f" [{interval[0]:.3f}, {interval[1]:.3f}]" if interval else ""
        return "-" if value is None else f"{value:.3f}{within}"

    limited = any(cell.feasible is not None for cell in result.cells)
    fronts = bool(result.settings.get("trade_off"))
    scores = ["front error"] if fronts else ["PCS", "PGS", "EOC"]
    headings = ["problem", "procedure", "c", "runs", *scores, "observations"]

    def scored(cell: Cell) -> list[str]:
        if fronts:
            return [estimate(cell.front_error, cell.front_error_interval)]
        shares = [share(cell.pcs, cell.pcs_interval), share(cell.pgs, cell.pgs_interval)]
        return [*shares, estimate(cell.eoc, cell.eoc_interval)]

    return [headings + ["feasible"] * limited] + [
        [
            cell.problem,
            cell_label(cell, result.cells),
            f"{cell.budget_per_design:g}" if cell.budget_per_design else "-",
            str(cell.replications),
            *scored(cell),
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
    if goals := result.settings.get("trade_off"):
        columns = printable(", ".join(f"true_{name}" for name in goals))
        unscored = any(cell.replications and cell.front_error is None for cell in result.cells)
        notes.append(
            f"Scores need true means, in the columns {columns}, and likewise for any limit."
            if unscored
            else "A front's error is the most by which it misses or trails the true front, as a "
            "share of that front's range."
        )
    elif any(cell.replications and cell.pcs is None for cell in result.cells):
        notes.append("Scores need true means: name their column with --true-mean.")
    if limits := result.settings.get("subject_to"):
        best = f"Best means best of the designs with {printable(' and '.join(limits))}."
        notes.append(f"{best} EOC leaves out infeasible selections.")
    if tries := int(np.nansum(result.replications.get("failed_tries", 0))):
        notes.append(
            f"Failed tries: {tries:,}. A dropped design still counts among the truly best."
        )
    deltas = ", ".join(f"{d:g}" for d in dict.fromkeys(c.delta for c in result.cells) if d)
    zone = f" Good means within {deltas} of the best." if deltas and not goals else ""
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
