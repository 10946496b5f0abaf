"""The points that aren't simply a study's scores."""

from collections.abc import Callable, Iterator
from itertools import groupby

import numpy as np

from ... import theory
from ...core.streams import Key
from ...engines.engine import Engine
from ...models.building import built_in
from ...process.interrupts import Timeouts
from ...running.job import solve_all
from ..replication import TIE_TOLERANCE
from .points import Point

FLOW_LINES = {
    3249: "flowline:s1=20,s2=20",
    11774: "flowline:s1=30,s2=30",
    27434: "flowline:s1=45,s2=30",
    41624: "flowline:s1=45,s2=45",
}
Wanted = Callable[[int], bool]


def with_limits(points: list[Point]) -> list[Point]:
    """Add the PCS that theory gives for the slippage configuration as k grows without bound."""
    limits = {"greedy": theory.greedy_pcs(0.1, 1, 100), "efg": theory.efg_pcs(0.1, 1, 80, 20)}
    return points + [
        Point(point.panel, f"{point.series} limit", point.x, "pcs", limits[point.series])
        for point in points
        if point.panel == "sc-cv" and point.series in limits
    ]


def near_optimal_shares(points: list[Point]) -> list[Point]:
    """Return the best p for each k, and the first and last whose PCS is within a tenth of its."""
    result = []
    for (panel, label), curve in groupby(points, lambda point: (point.panel, point.series)):
        k = int(label.removeprefix("k="))
        pcs = {point.x: point.value or 0.0 for point in curve}
        best = max(pcs, key=pcs.__getitem__)
        near = [p for p in pcs if pcs[p] >= 0.9 * pcs[best]]
        for series, p in (("lowest", near[0]), ("best", best), ("highest", near[-1])):
            result.append(Point(panel, series, k, "p", p))
    return result


def flow_line_facts(engine: Engine, seed: int, wanted: Wanted) -> Iterator[Point]:
    for k in filter(wanted, FLOW_LINES):
        problem = built_in(FLOW_LINES[k])
        engine.load(problem, Timeouts())
        truth = solve_all(problem, engine)
        behind = truth.max() - truth
        facts = {
            "highest mean": truth.max(),
            "gap": behind[behind > TIE_TOLERANCE].min(),
            "best designs": np.count_nonzero(behind <= TIE_TOLERANCE),
            "good designs": np.count_nonzero(behind < 0.01),
        }
        for name, value in facts.items():
            yield Point("flowline", name, k, "value", float(value))


def random_means(name: str) -> Callable[[Engine, int, Wanted], Iterator[Point]]:
    """Return a function that describes one draw of random means, as k grows."""

    def points(engine: Engine, seed: int, wanted: Wanted) -> Iterator[Point]:
        means = built_in(f"{name}:k=65536").true_means(Key(seed))
        assert means is not None
        sizes = [2**power for power in range(3, 17)]
        for k in filter(wanted, sizes):
            behind = np.sort(means[:k].max() - means[:k])
            yield Point(name, "gap", k, "gap", behind[1])
            for delta in (0.01, 0.05, 0.1):
                yield Point(name, f"delta={delta}", k, "good_designs", int((behind < delta).sum()))
        counts, edges = np.histogram(means, 20)
        middles = (edges[1:] + edges[:-1]) / 2
        for count, middle in zip(counts.tolist(), middles, strict=True):
            yield Point(f"{name}, k=65536", "designs", round(middle, 3), "histogram", count)

    return points
