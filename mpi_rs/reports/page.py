"""A report as one self-contained HTML page. All text passes through `safe`."""

from typing import Any, BinaryIO

import numpy as np

from ..results.run import Run, swamped_designs
from ..results.study import Cell, Study
from . import charts, formatting, run_summary, sentences, study_summary
from .charts import Series, safe
from .explanation import explaining_panels
from .panels import Panel, side_by_side, styled, table

MOST_POINTS = 300
MOST_STUDY_PANELS = 24


def write(result: Run | Study, file: BinaryIO) -> None:
    file.write(page(result).encode(errors="backslashreplace"))


def page(result: Run | Study) -> str:
    title, body = title_and_body(result)
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{safe(title)}</title></head>\n<body>{body}</body></html>\n"
    )


def title_and_body(result: Run | Study) -> tuple[str, str]:
    title, body = _run(result) if isinstance(result, Run) else _study(result)
    return title, styled(body)


def _warnings(result: Run | Study) -> str:
    lines = formatting.warning_lines(result.warnings)
    return "".join(f'<p class="warning" role="alert">{safe(line)}</p>' for line in lines)


def _run(result: Run) -> tuple[str, str]:
    title, candidates, more = "No selection yet", "", ""
    if result.selected:
        title = f"Design {result.selected.index}: {formatting.design_text(result.selected.design)}"
        candidates = table(run_summary.candidate_rows(result, design_width=400), left=3)
    if advice := sentences.further_budget_advice(result):
        more = f"<li>{safe(advice[0])} <code>{safe(advice[1])}</code></li>"
    cautions = "".join(f"<li>{safe(caution)}</li>" for caution in sentences.cautions(result))
    return title, (
        f'<p class="note">{safe(sentences.run_heading(result))}</p><h1>{safe(title)}</h1>'
        f'<p class="answer">{safe(sentences.answer(result))}</p>{_warnings(result)}'
        f'<ul class="cautions">{cautions}{more}</ul>{side_by_side(explaining_panels(result))}'
        f"<h2>The contenders, and the run</h2>{candidates}{side_by_side(run_panels(result))}"
        f'<p class="note">{safe(sentences.run_footer(result))}</p>'
    )


def run_panels(result: Run) -> list[Panel]:
    phases = Panel("Phases", table(run_summary.phase_rows(result), left=1))
    panels = _contenders(result), _budget(result), _leader(result), _workers(result), phases
    return list(filter(None, panels))


def _contenders(result: Run) -> Panel | None:
    candidates, swamped = (
        result.top[: formatting.MOST_ROWS] + result.runners_up,
        swamped_designs(result),
    )
    shown = [one for one in candidates if one.count and not swamped[one.index]]
    if not shown:
        return None
    rows = [(str(one.index), one.mean, one.interval, one.behind is None) for one in shown]
    axis = "mean" + ", with its 95% interval" * any(one.interval for one in shown)
    return Panel("The winner and the contenders", charts.intervals(rows, axis))


def _budget(result: Run) -> Panel | None:
    counts = np.sort(result.alternatives["count"])[::-1]
    if not (counts := counts[counts > 0]).size:
        return None
    ranks = np.unique(np.geomspace(1, len(counts), MOST_POINTS).round().astype(int))
    line = Series("", ranks.tolist(), counts[ranks - 1].tolist())
    many = len(counts) > 20
    chart = charts.lines([line], "designs, most sampled first", many, many, [0] * (not many))
    few = max(1, len(counts) // 100)
    return Panel(
        "Where the budget went: observations a design",
        chart,
        f"The most sampled {f'{few:,} designs' if few > 1 else 'design'} got "
        f"{counts[:few].sum() / counts.sum():.0%} of the observations behind the estimates.",
    )


def _leader(result: Run) -> Panel | None:
    spent, leaders, means = (result.trace[name] for name in ("observations", "leader", "mean"))
    spent, means, leaders = (
        one[~swamped_designs(result)[leaders]] for one in (spent, means, leaders)
    )
    if not len(spent):
        return None
    if result.space:
        return Panel(
            "The best so far",
            charts.lines([Series("", spent.tolist(), means.tolist())], "observations"),
            "The estimated mean of the leading design, as the search went on.",
        )
    changes = np.flatnonzero(np.diff(leaders)) + 1
    since = changes[-1] if len(changes) else 0
    series = [Series("earlier leaders", spent[: since + 1].tolist(), means[: since + 1].tolist())]
    series.append(Series(f"design {leaders[-1]}", spent[since:].tolist(), means[since:].tolist()))
    return Panel(
        "The leader's mean over time",
        charts.lines(series[not since :], "observations"),
        f"Design {leaders[-1]} has led at each recorded point since observation {spent[since]:,}.",
    )


def _workers(result: Run) -> Panel | None:
    table = result.by_worker
    phases = zip(result.phases, table["busy_seconds"], table["wall_seconds"], strict=True)
    shares = (
        (one.name, np.minimum(100 * busy / wall, 100)) for one, busy, wall in phases if wall.all()
    )
    series = [Series(name, table["rank"].tolist(), share.tolist()) for name, share in shares]
    if not series:
        return None
    if result.workers == 1:
        rows = [(one.label, one.y[0], (0.0, one.y[0]), False) for one in series]
        return Panel("Utilisation of the one worker", charts.intervals(rows, "%"))
    return Panel("Utilisation by worker, %", charts.lines(series, "rank", y_range=(0, 100)))


def _study(result: Study) -> tuple[str, str]:
    cells = result.cells
    # Curves run over the budget where it varies, and else over k.
    by_budget = len({cell.budget_per_design for cell in cells} - {None}) > 1

    def panel_of(cell: Cell) -> str:
        name, _, keys = cell.problem.partition(":")
        kept = [key for key in keys.split(",") if not key.startswith(("k=", "s1=", "s2="))]
        return cell.problem if by_budget else " ".join([name, *kept]).strip()

    panels = []
    for metric in ("pcs", "pgs", "eoc"):
        curves: dict[str, dict[str, list[tuple[float, float, Any]]]] = {}
        for cell in cells:
            x = cell.budget_per_design if by_budget else cell.k
            if x and (value := getattr(cell, metric)) is not None:
                curve = curves.setdefault(panel_of(cell), {}).setdefault(
                    study_summary.cell_label(cell, cells), []
                )
                curve.append((x, value, getattr(cell, f"{metric}_interval")))
        for name, lines in list(curves.items())[:MOST_STUDY_PANELS]:
            if all(len(points) == 1 for points in lines.values()):
                rows = [
                    (label, points[0][1], points[0][2], False) for label, points in lines.items()
                ]
                chart = charts.intervals(rows, metric.upper())
            else:
                series = [
                    Series(label, *zip(*sorted(points, key=lambda point: point[0]), strict=True))
                    for label, points in lines.items()
                ]
                axis = "observations a design" if by_budget else "designs"
                chart = charts.lines(series, axis, log_x=True, y_range=(0, 1) * (metric != "eoc"))
            panels.append(Panel(f"{metric.upper()}: {name}", chart))
    notes = "".join(f"<li>{safe(note)}</li>" for note in study_summary.study_notes(result))
    return "Study", (
        f"<h1>Study of {len(cells):,} cells</h1>{_warnings(result)}"
        f'<ul class="cautions">{notes}</ul>'
        f"{side_by_side(panels)}{table(study_summary.study_rows(result), left=2)}"
    )
