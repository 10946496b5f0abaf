"""The `reproduce` command."""

import re
import secrets
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..core.safe_writing import check_replaceable
from ..errors import InputError, unknown
from ..models.building import built_in
from ..options import values
from ..options.groups import DEFAULT_BUDGET_PER_DESIGN
from ..options.settings import as_flag, read_settings, read_value
from ..reports.formatting import printable, table
from ..studies.reproduction import figure
from ..studies.reproduction.experiments import ALIASES, EXPERIMENTS
from ..studies.reproduction.points import STANDARD_ERRORS, Case, Point, compare, is_timing, measured
from ..studies.study import run_study
from .commands import Answer, Job

# For --quick. The largest k is raised where an experiment has no smaller one.
QUICK_K, QUICK_REPLICATIONS, QUICK_FLOW_LINE_REPLICATIONS = 256, 40, 2
QUICK_SLEEPING_PROBLEM = "flowline:s1=8,s2=8,delay=1"


def reproduce(options: dict[str, Any], job: Job) -> Answer:
    if "name" not in options:
        titles = {name: experiment.title for name, experiment in EXPERIMENTS.items()}
        return Answer("\n".join(table(list(titles.items()), left=2)), {"experiments": titles})
    name = _find(options.pop("name"))
    experiment, quick = EXPERIMENTS[name], options.pop("quick")

    def bound(name: str) -> float | None:
        given = options.pop(name, None)
        return None if given is None else read_value(as_flag(name), given, values.positive)

    least, most, only_c = map(bound, ("min_k", "max_k", "budget_per_design"))
    picture = Path(options.pop("figure")) if "figure" in options else None
    replaceable = bool(options.get("overwrite") or options.get("resume"))
    if picture:
        figure.check_drawable(picture)
        check_replaceable(picture, replaceable, "--overwrite")
    cases = list(experiment.cases(job.engine.workers))
    if quick and not most:
        most = max(QUICK_K, least or 0, min((case.k for case in cases), default=4096))

    def wanted(k: int) -> bool:
        return (least or 0) <= k <= (most or k)

    if experiment.compute:
        seed = read_settings(options, "study").selection.seed
        data: dict[str, Any] = {"seed": secrets.randbits(32) if seed is None else seed}
        points = list(experiment.compute(job.engine, data["seed"], wanted))
    else:
        budgets = (case.options.get("c", DEFAULT_BUDGET_PER_DESIGN) for case in cases)
        cases = [
            one
            for one, c in zip(cases, budgets, strict=True)
            if wanted(one.k) and only_c in (None, c)
        ]
        points, data = _run(name, cases, quick, options, job) if cases else ([], {})
    if not points:
        raise InputError(f"--min-k, --max-k and -c leave nothing of {name}. Loosen them.")
    compare(name, experiment, points, data.get("replications", 0))

    notes = _notes(points, data)
    if not picture and find_spec("matplotlib") is None:
        notes.append("For the figure, run in the mpi_rs checkout: pip install '.[plot]'")
    else:
        picture = picture or Path(data.get("output") or name).with_suffix(".png")
        if picture.exists() and not replaceable:
            notes.append(f"{printable(picture)} exists, so it was kept. Name another --figure.")
        else:
            figure.draw(picture, name, experiment, points)
            data["figure"] = str(picture)
    notes += [
        f"{key.title()}: {printable(data[key])}" for key in ("output", "figure") if key in data
    ]
    lines = [f"{name}: {experiment.title}", "", *_rows(points, experiment.axis), "", *notes]
    return Answer("\n".join(lines), {"name": name, **data, "points": list(map(asdict, points))})


def _find(given: str) -> str:
    def bare(name: str) -> str:
        return re.sub(r"[\W_]", "", name.lower().replace("figure", "fig"))

    for name in (*EXPERIMENTS, *ALIASES):
        if bare(name) == bare(given):
            return ALIASES.get(name, name)
    raise unknown("table or figure", given, EXPERIMENTS)


def _run(
    name: str, cases: list[Case], quick: bool, options: dict[str, Any], job: Job
) -> tuple[list[Point], dict[str, Any]]:
    experiment = EXPERIMENTS[name]
    replications, problem = experiment.replications, cases[0].options["problem"]
    if quick:
        replications = QUICK_FLOW_LINE_REPLICATIONS if "flowline" in problem else QUICK_REPLICATIONS
    if quick and "delay=1" in problem:
        small = {"problem": QUICK_SLEEPING_PROBLEM, "c": 20}
        cases = [case._replace(panel="k=147", options=case.options | small) for case in cases]
    shared = {"replications": replications, "sequential": experiment.sequential} | options
    # Two curves may pass through one cell, as widths of 2 and sqrt(k) do at k = 4.
    named = (one.options | {"problem": built_in(one.options["problem"]).name} for one in cases)
    cells = [read_settings(shared | one, "study") for one in named]
    grid = list(dict.fromkeys(cells))
    study = run_study(grid, job.engine, job.started, name_output=True)
    points = experiment.derive(
        list(measured(cases, list(map(grid.index, cells)), experiment.metrics, study))
    )
    replications = grid[0].study.replications
    return points, {"seed": study.seed, "replications": replications, "output": study.output}


def _rows(points: list[Point], axis: str) -> list[str]:
    def row(point: Point) -> list[str]:
        ours = "-" if point.value is None else f"{point.value:.{3 if point.interval else 6}g}"
        interval = "[{:.3g}, {:.3g}]".format(*point.interval) if point.interval else ""
        theirs = "" if point.published is None else f"{point.published:g}"
        start = [point.metric, point.panel, point.series, f"{point.x:g}"]
        return [*start, ours, interval, theirs, "differs" * point.differs]

    heading = ["metric", "problem", "series", axis, "ours", "95% interval", "published", ""]
    return table([heading, *map(row, points)], left=3, indent="")


def _notes(points: list[Point], data: dict[str, Any]) -> list[str]:
    runs = f", {data['replications']:,} replications" if "replications" in data else ""
    notes = [f"Seed {data['seed']}{runs}."]
    if judged := [p for p in points if p.published is not None and not is_timing(p.metric)]:
        notes.append(
            f"{sum(point.differs for point in judged)} of {len(judged)} values differ from the "
            f"published ones by more than rounding and {STANDARD_ERRORS} standard errors."
        )
    if any(is_timing(point.metric) for point in points):
        notes.append("Times and utilisation depend on the machine, so they aren't judged.")
    return notes
