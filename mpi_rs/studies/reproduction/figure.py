"""Draws an experiment: a panel for each metric and configuration, with published values marked."""

from pathlib import Path
from typing import Any

from ...core.safe_writing import check_folder, replacing
from ...errors import InputError, import_extra
from .points import Experiment, Point

FORMATS = (".png", ".svg", ".pdf")


def check_drawable(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"--figure is {path}. End its name in one of: {', '.join(FORMATS)}.")
    check_folder(path, "--figure")
    import_extra("matplotlib", "plot", "drawing the figure")


def draw(path: Path, name: str, experiment: Experiment, points: list[Point]) -> None:
    from matplotlib.figure import Figure

    panels: dict[tuple[str, str], dict[str, list[Point]]] = {}
    for point in points:
        if point.value is not None:
            panels.setdefault((point.metric, point.panel), {}).setdefault(point.series, []).append(
                point
            )
    columns = len(panels) if len(panels) < 4 else 2 if len(panels) == 4 else 3
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(max(6.5, 4.6 * columns), 3.4 * rows + 0.5), layout="constrained")
    marked = "\ncrosses are the published values" * any(p.published is not None for p in points)
    figure.suptitle(f"{name}: {experiment.title}{marked}", fontsize=11)
    for place, ((metric, panel), lines) in enumerate(panels.items()):
        axes = figure.add_subplot(rows, columns, place + 1)
        for series, line in lines.items():
            _draw_line(axes, series, line)
        axis = "true mean" if metric == "histogram" else experiment.axis
        if axis == "k":
            axes.set_xscale("log", base=2)
        axes.set(title=panel, xlabel=axis, ylabel=metric.upper() if len(metric) == 3 else metric)
        axes.grid(alpha=0.3)
        axes.legend(fontsize=7)
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=90)


def _draw_line(axes: Any, series: str, line: list[Point]) -> None:
    style = ":" if series.endswith("limit") else ".-"
    (drawn,) = axes.plot([p.x for p in line], [p.value for p in line], style, label=series)
    colour = drawn.get_color()
    if bands := [(p.x, *p.interval) for p in line if p.interval]:
        axes.fill_between(*zip(*bands, strict=True), color=colour, alpha=0.15, linewidth=0)
    if theirs := [(p.x, p.published) for p in line if p.published is not None]:
        axes.plot(*zip(*theirs, strict=True), "x", color=colour)
