"""A report as one self-contained HTML page. All text passes through `safe`."""

from typing import Any, BinaryIO

from ..results.run import Run
from ..results.study import Cell, Study
from . import charts, run_page, study_summary
from .charts import Row, Series, safe
from .panels import Panel, side_by_side, styled, table, warning_boxes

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
    title, body = run_page.title_and_body(result) if isinstance(result, Run) else _study(result)
    return title, styled(body)


def _study(result: Study) -> tuple[str, str]:
    cells = result.cells
    # Curves run over the budget where it varies, and else over k.
    by_budget = len({cell.budget_per_design for cell in cells} - {None}) > 1

    def panel_of(cell: Cell) -> str:
        name, _, keys = cell.problem.partition(":")
        kept = [key for key in keys.split(",") if not key.startswith(("k=", "s1=", "s2="))]
        return cell.problem if by_budget else " ".join([name, *kept]).strip()

    panels = []
    for metric in ("pcs", "pgs", "eoc", "front_error"):
        title = metric.upper() if len(metric) == 3 else "Front error"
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
                rows = [Row(label, points[0][1], points[0][2]) for label, points in lines.items()]
                chart = charts.intervals(rows, title)
            else:
                series = [
                    Series(label, *zip(*sorted(points, key=lambda point: point[0]), strict=True))
                    for label, points in lines.items()
                ]
                axis = "observations a design" if by_budget else "designs"
                chart = charts.lines(
                    series, axis, log_x=True, y_range=(0, 1) * (metric in ("pcs", "pgs"))
                )
            panels.append(Panel(f"{title}: {name}", chart))
    notes = "".join(f"<li>{safe(note)}</li>" for note in study_summary.study_notes(result))
    return "Study", (
        f"<h1>Study of {len(cells):,} cells</h1>{warning_boxes(result.warnings)}"
        f'<ul class="cautions">{notes}</ul>'
        f"{side_by_side(panels)}{table(study_summary.study_rows(result), left=2)}"
    )
