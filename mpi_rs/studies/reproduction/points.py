"""What an experiment is made of, and how its values are held against the published ones."""

import csv
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from importlib.resources import files
from typing import Any, NamedTuple

from ...engines.engine import Engine
from ...results.run import Interval
from ...results.study import Study, average

# Wide, because an experiment compares up to hundreds of values.
STANDARD_ERRORS = 3


class Case(NamedTuple):
    """A cell of a study, and its place in the figure."""

    panel: str
    series: str
    x: float
    k: int
    options: dict[str, Any]


@dataclass
class Point:
    panel: str
    series: str
    x: float
    metric: str
    value: float | None
    interval: Interval | None = None
    published: float | None = None
    #: Whether it is further from the published value than sampling error explains.
    differs: bool = False


@dataclass
class Experiment:
    title: str
    #: Given the number of workers.
    cases: Callable[[int], Iterable[Case]] = lambda workers: ()
    axis: str = "k"
    metrics: tuple[str, ...] = ("pcs",)
    replications: int = 1000
    #: Whether times are measured, so that each replication needs all the ranks.
    sequential: bool = False
    #: Turns the study's points into the figure's.
    derive: Callable[[list[Point]], list[Point]] = lambda points: points
    #: For what needs no selections: the points for a seed, and a test of each k.
    compute: Callable[[Engine, int, Callable[[int], bool]], Iterable[Point]] | None = None
    #: Half a unit in the published values' last digit.
    rounding: float = 0.0005


def measured(
    cases: list[Case], rows: list[int], metrics: tuple[str, ...], study: Study
) -> Iterator[Point]:
    for metric in metrics:
        for case, row in zip(cases, rows, strict=True):
            cell = study.cells[row]
            if metric in ("pcs", "pgs"):
                value = getattr(cell, metric)
                interval = getattr(cell, f"{metric}_interval")
            else:
                value, interval = average(study.replications[metric][row])
            yield Point(case.panel, case.series, case.x, metric, value, interval)


def compare(name: str, experiment: Experiment, points: list[Point], replications: int) -> None:
    """Give each point its published value, and flag those that differ. Times are never flagged."""
    published = _published_values(name)
    for point in points:
        theirs = published.get((point.panel, point.series, point.x, point.metric))
        point.published = theirs
        if theirs is None or point.value is None:
            continue
        allowed = experiment.rounding
        if point.metric in ("pcs", "pgs"):
            error = _standard_error(point.value, replications, theirs, experiment)
            allowed += STANDARD_ERRORS * error
        point.differs = not is_timing(point.metric) and abs(point.value - theirs) > allowed


def _published_values(experiment: str) -> dict[tuple[str, str, float, str], float]:
    """Return an experiment's values, by panel, series, x and metric."""
    lines = files(__package__).joinpath("published.csv").read_text().splitlines()
    rows = csv.DictReader(line for line in lines if not line.startswith("#"))
    return {
        (row["panel"], row["series"], float(row["x"]), row["metric"]): float(row["value"])
        for row in rows
        if row["experiment"] == experiment
    }


def _standard_error(ours: float, our_count: int, theirs: float, experiment: Experiment) -> float:
    """Return that of the difference of two proportions, which are pooled as if they were equal."""
    their_count = experiment.replications
    theirs = min(theirs, 1 - experiment.rounding)  # a published 1 may have been rounded up
    pooled = (our_count * ours + their_count * theirs) / (our_count + their_count)
    return math.sqrt(pooled * (1 - pooled) * (1 / our_count + 1 / their_count))


def is_timing(metric: str) -> bool:
    return metric.endswith(("seconds", "utilization"))
