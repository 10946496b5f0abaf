"""The panels of a trade-off: the front, and how the factors change along it."""

from itertools import combinations
from typing import Any

import numpy as np

from ..results.naming import label_of
from . import charts, maps
from .charts import Series
from .details import spread_members
from .landscape import Landscape
from .panels import Panel

MOST_MEMBERS, MOST_OTHERS, MOST_FACTORS = 150, 900, 4


def front_panels(land: Landscape) -> list[Panel]:
    run, members = land.run, spread_members(land.run, MOST_MEMBERS)
    others = np.setdiff1d(land.tried, [one.index for one in run.front or ()])
    others = others[np.argsort(-land.count[others], kind="stable")[:MOST_OTHERS]]
    panels = []
    for pair in combinations(run.goals, 2):
        titles = [label_of(run, name) for name in pair]
        known = run.baseline and all(name in run.baseline.outputs for name in pair)
        chart = maps.front_chart(
            np.array([_ends(one.outputs, pair) for one in members]),
            np.array([run.outputs[name]["mean"][others] for name in pair]).T,
            land.within[others],
            np.array(_ends(run.baseline.outputs, pair)) if run.baseline and known else None,
            titles,
            joined=len(run.goals) == 2,
        )
        ways = (
            f"{title} {'low' if run.goals[name] == 'min' else 'high'}"
            for name, title in zip(pair, titles, strict=True)
        )
        note = f"The aim is {' and '.join(ways)}. A grey design beyond the front "
        note += "loses in another output, or " * (len(run.goals) > 2)
        note += "has too few observations to be trusted, and may only have been lucky."
        panels.append(Panel(f"{titles[1]} against {titles[0]}", chart, note))

    means, rows = np.array([one.mean for one in members]), [one.index for one in members]
    varying = [one for one in land.factors if one.places is not None and np.ptp(one.column[rows])]
    if len(members) > 2 and np.ptp(means):
        varying.sort(key=lambda one: -abs(np.corrcoef(means, one.column[rows])[0, 1]))
        for factor in varying[:MOST_FACTORS]:
            series = Series("", means.tolist(), factor.column[rows].tolist())
            panels.append(
                Panel(f"{factor.title} along the front", charts.lines([series], land.objective))
            )
    return panels


def _ends(outputs: dict[str, dict[str, Any]], names: tuple[str, ...]) -> list[list[float]]:
    """Return each output's mean, and the two ends of its interval."""
    return [
        [(one := outputs[name])["mean"], *(one["interval"] or [one["mean"]] * 2)] for name in names
    ]
