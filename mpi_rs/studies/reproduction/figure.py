"""Draws an experiment: a panel for each metric and configuration, with published values marked."""

import math
from pathlib import Path
from typing import Any

from ...core.safe_writing import check_folder, replacing
from ...errors import InputError, import_extra
from .points import Experiment, Point

FORMATS = (".png", ".svg", ".pdf")

#: The points of one panel, by series.
Lines = dict[str, list[Point]]


def check_drawable(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"--figure is {path}. End its name in one of: {', '.join(FORMATS)}.")
    check_folder(path, "--figure")
    import_extra("matplotlib", "plot", "drawing the figure")


def draw(path: Path, name: str, experiment: Experiment, points: list[Point]) -> None:
    from matplotlib.figure import Figure

    panels = _panels(points)
    columns = _columns_for(len(panels))
    rows = math.ceil(len(panels) / columns)
    inches = (max(6.5, 4.6 * columns), 3.4 * rows + 0.5)
    figure = Figure(figsize=inches, layout="constrained")
    title = f"{name}: {experiment.title}"
    if any(point.published is not None for point in points):
        title += "\ncrosses are the published values"
    figure.suptitle(title, fontsize=11)
    for place, ((metric, panel), lines) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, place)
        x_label = "true mean" if metric == "histogram" else experiment.axis
        y_label = metric.upper() if len(metric) == 3 else metric  # as in PCS
        for series, line in lines.items():
            _draw_line(axes, series, line)
        if x_label == "k":
            axes.set_xscale("log", base=2)
        axes.set(title=panel, xlabel=x_label, ylabel=y_label)
        axes.grid(alpha=0.3)
        axes.legend(fontsize=7)
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=90)


def _panels(points: list[Point]) -> dict[tuple[str, str], Lines]:
    """Group the points that have a value, by their metric and panel."""
    panels: dict[tuple[str, str], Lines] = {}
    for point in points:
        if point.value is not None:
            lines = panels.setdefault((point.metric, point.panel), {})
            lines.setdefault(point.series, []).append(point)
    return panels


def _columns_for(panels: int) -> int:
    if panels == 4:
        return 2  # a square
    return min(panels, 3)


def _draw_line(axes: Any, series: str, line: list[Point]) -> None:
    style = ":" if series.endswith("limit") else ".-"
    xs = [point.x for point in line]
    values = [point.value for point in line]
    (drawn,) = axes.plot(xs, values, style, label=series)
    colour = drawn.get_color()

    bands = [(point.x, *point.interval) for point in line if point.interval]
    if bands:
        band_xs, lows, highs = zip(*bands, strict=True)
        axes.fill_between(band_xs, lows, highs, color=colour, alpha=0.15, linewidth=0)
    crosses = [(point.x, point.published) for point in line if point.published is not None]
    if crosses:
        cross_xs, published = zip(*crosses, strict=True)
        axes.plot(cross_xs, published, "x", color=colour)
