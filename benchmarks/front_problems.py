"""Problems with known fronts, and the distances by which a reported front is judged.

Both outputs are minimised. A and B are PyMOSO's test problems (Cooper, Hunter and Nagaraj, 2020),
written from their formulas.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mpi_rs.core import pareto
from mpi_rs.core.streams import Key
from mpi_rs.models.building import built_in

BUDGET = 20_000


class Lattice(NamedTuple):
    """A problem on two whole factors, each from 0 up to but not including `size`."""

    size: int
    #: The true means, with a row for each design in the order of a grid.
    truth: Any
    #: Gives the outputs for designs' numbers and a generator of random numbers for as many rows.
    simulate: Callable[[Any, Any], Any]

    def distances(self, reported: Any) -> tuple[float, float]:
        """Return the error and the Hausdorff distance, as shares of the true front's range."""
        front = self.truth[pareto.non_dominated(self.truth.round(9))]
        front, found = (one / np.ptp(front, axis=0) for one in (front, self.truth[reported]))
        apart = np.linalg.norm(front[:, None] - found, axis=2)
        return pareto.error(front, found), max(apart.min(axis=0).max(), apart.min(axis=1).max())


def inventory() -> Lattice:
    problem = built_in("inventory")

    def simulate(designs: Any, rng: Any) -> Any:
        numbers = (rng.random(len(designs)) * 2**40).astype(np.int64)
        found = problem.observe(Key(0, common=True), np.c_[designs, numbers, np.ones_like(designs)])
        return np.c_[found.outputs["cost"], found.outputs["shortage"]]

    return Lattice(
        100, np.c_[problem.true_output("cost"), problem.true_output("shortage")], simulate
    )


def problem_a() -> Lattice:
    a, b = np.array(np.divmod(np.arange(51**2), 51)) / 10

    def simulate(designs: Any, rng: Any) -> Any:
        x, y, noise = a[designs], b[designs], rng.standard_normal((len(designs), 3)).T ** 2
        return np.c_[(x - 2 * noise[0]) ** 2 + (y - noise[1]) ** 2, x**2 + (y - 2 * noise[2]) ** 2]

    return Lattice(51, np.c_[(a - 2) ** 2 + (b - 1) ** 2 + 10, a**2 + (b - 2) ** 2 + 8], simulate)


def problem_b() -> Lattice:
    a, b = np.divmod(np.arange(101**2), 101)
    narrow, broad = 4 - 3 * np.exp(-(((b - 20) / 2) ** 2)), 4 - 2 * np.exp(-(((b - 70) / 20) ** 2))
    first, depth = a / 25, np.where(b <= 40, narrow, broad)
    second = depth * np.maximum(1 - (first / depth) ** (0.25 + 3.75 * (depth - 1)), 0)

    def simulate(designs: Any, rng: Any) -> Any:
        noise = rng.standard_normal((len(designs), 2)).T ** 2
        return np.c_[noise[0] * first[designs], noise[0] * noise[1] * second[designs]]

    return Lattice(101, np.c_[first, second], simulate)


LATTICES = {one.__name__: one for one in (inventory, problem_a, problem_b)}


def report(name: str, label: str, solve: Callable[[Lattice, int, bool], Any], seeds: range) -> None:
    """Print a method's median distances, without and with common random numbers."""
    lattice, line = LATTICES[name](), f"{name:<12}{label:<16}"
    for crn in (False, True):
        found = [lattice.distances(solve(lattice, seed, crn)) for seed in seeds]
        line += "  error {:.3f}, Hausdorff {:.3f};".format(*np.median(found, axis=0))
    print(line, flush=True)
