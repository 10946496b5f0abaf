"""Problems on which different procedures win. Larger is better in all of them.

The first six show the ways in which one fixed choice goes wrong. Of the others, tuning didn't use
those in `HELD_OUT`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import poisson

import mpi_rs

Table = dict[str, Any]


@dataclass
class Problem:
    designs: Any
    #: A vectorised model, and the true mean of its objective for the same columns.
    simulate: Callable[[Table, Any], Any]
    true_mean: Callable[[Table], Any]
    budget: int
    #: The true mean of the best answer, or their average under --top.
    best: float
    options: dict[str, Any] = field(default_factory=dict)
    #: What an answer loses by being over a limit, in units of the objective.
    fine: Callable[[Table], Any] = lambda designs: 0.0
    #: The names of a space's factors.
    factors: str = ""

    def shortfall(self, result: Any) -> float:
        chosen = {
            name: np.array([one.design[name] for one in result.top])
            for name in result.top[0].design
        }
        return self.shortfall_of(chosen)

    def shortfall_of(self, chosen: Table) -> float:
        return max(0.0, self.best - float(np.mean(self.true_mean(chosen) - self.fine(chosen))))


def on_table(designs: Table, simulate: Any, true_mean: Any, budget: int, **more: Any) -> Problem:
    problem = Problem(designs, simulate, true_mean, budget, best=0.0, **more)
    worth = np.sort(true_mean(designs) - problem.fine(designs))
    problem.best = float(worth[-problem.options.get("top", 1) :].mean())
    return problem


def unshared_uniform(rng: Any, label: Any) -> Any:
    """Return uniforms that are unrelated between labels, even on common random numbers."""
    bits = rng.seeds + np.asarray(label * 1e6).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for _ in range(2):
        bits = (bits ^ bits >> np.uint64(32)) * np.uint64(0xD6E8FEB86659FD93)
    return ((bits >> np.uint64(12)) + 0.5) / 2**52


def partly_shared_normal(rng: Any, label: Any, shared: float) -> Any:
    own = ndtri(unshared_uniform(rng, label))
    return shared**0.5 * rng.normal() + (1 - shared) ** 0.5 * own


def square_grid(side: int) -> Table:
    a, b = np.divmod(np.arange(side * side), side)
    return {"a": a, "b": b}


def newsvendor() -> Problem:
    """The README's example, in which nearly all the noise is shared."""

    def profit(stock: Any, demand: Any) -> Any:
        return 5 * np.minimum(demand, stock) - 3 * stock

    def true_mean(d: Table) -> Any:
        demands = np.arange(200)
        return profit(d["stock"][:, None], demands) @ poisson.pmf(demands, 20)

    designs = {"stock": np.arange(1, 51)}
    return on_table(designs, lambda d, rng: profit(d["stock"], rng.poisson(20)), true_mean, 5000)


def rare_failures() -> Problem:
    """A thousand unrelated designs that nearly always work, and share no noise."""
    chances = np.r_[0.99, np.linspace(0.85, 0.95, 999)]
    chances = np.random.default_rng(0).permutation(chances)

    def simulate(d: Table, rng: Any) -> Any:
        return 1.0 * (unshared_uniform(rng, d["id"]) < chances[d["id"]])

    return on_table({"id": np.arange(1000)}, simulate, lambda d: chances[d["id"]], 40_000)


def shared_loss() -> Problem:
    """A rare loss strikes all designs but the best on the same days. Until then it looks worst."""

    def simulate(d: Table, rng: Any) -> Any:
        usual = rng.normal(1, 0.1)
        is_bad_day = rng.random() < 0.02
        return usual + np.where(d["id"] > 0, 0.2 - 50 * is_bad_day, 0)

    return on_table({"id": np.arange(20)}, simulate, lambda d: np.where(d["id"], 0.2, 1), 2000)


def hill(side: int, noise: float, budget: int, needle: float = 0) -> Problem:
    """A smooth hill under noise that isn't shared, and perhaps one design far above its slope."""

    def true_mean(d: Table) -> Any:
        is_needle = (d["a"] == side - 4) & (d["b"] == 9)
        return needle * is_needle - 3 * (d["a"] / side - 0.3) ** 2 - 2 * (d["b"] / side - 0.6) ** 2

    def simulate(d: Table, rng: Any) -> Any:
        return true_mean(d) + noise * partly_shared_normal(rng, side * d["a"] + d["b"], 0)

    return on_table(square_grid(side), simulate, true_mean, budget)


def staffing() -> Problem:
    """The cheapest two teams whose mean wait is within a limit. Waits are skewed, and shared."""

    def wait(d: Table) -> Any:
        return 40 / (d["a"] + 2) + 25 / (d["b"] + 1.5)

    def profit(d: Table) -> Any:
        return -3.0 * d["a"] - 2.2 * d["b"]

    def simulate(d: Table, rng: Any) -> Any:
        noise = partly_shared_normal(rng, 14 * d["a"] + d["b"], 0.7)
        return {"profit": profit(d) + rng.normal(0, 2), "wait": wait(d) * np.exp(noise / 2 - 1 / 8)}

    options = {"objective": "profit", "subject_to": "wait <= 7.5"}

    def fine(d: Table) -> Any:
        return 20 * np.maximum(wait(d) - 7.5, 0)

    return on_table(square_grid(14), simulate, profit, 6000, options=options, fine=fine)


def shortlist() -> Problem:
    """The best five of 400 unrelated designs, whose noise is mostly shared and differs in size."""
    draws = np.random.default_rng(1)
    means = draws.normal(0, 0.3, 400)
    sizes = draws.uniform(0.7, 1.5, 400)

    def simulate(d: Table, rng: Any) -> Any:
        return means[d["id"]] + sizes[d["id"]] * partly_shared_normal(rng, d["id"], 0.8)

    designs = {"id": np.arange(400)}
    return on_table(designs, simulate, lambda d: means[d["id"]], 8000, options={"top": 5})


def bowl() -> Problem:
    """A space of three real factors, with few observations and noise that is half shared."""

    def true_mean(d: Table) -> Any:
        return -((d["x"] - 0.3) ** 2) - 2 * (d["y"] - d["x"] - 0.3) ** 2 - (d["z"] - 0.7) ** 2 / 2

    def simulate(d: Table, rng: Any) -> Any:
        return true_mean(d) + 0.1 * partly_shared_normal(rng, d["x"] + 3 * d["y"] + 7 * d["z"], 0.5)

    ranges = {name: {"from": 0.0, "to": 1.0} for name in "xyz"}
    return Problem(mpi_rs.space(ranges), simulate, true_mean, 1500, best=0.0, factors="xyz")


def suppliers() -> Problem:
    """The most profitable of 150 unrelated suppliers that are late at most a tenth of the time."""
    draws = np.random.default_rng(2)
    means = draws.normal(0, 1, 150)
    lateness = ndtr(-1.3 + 0.25 * means + draws.normal(0, 0.35, 150))

    def simulate(d: Table, rng: Any) -> Any:
        profit = means[d["id"]] + 3 * partly_shared_normal(rng, d["id"], 0.6)
        return {"profit": profit, "late": unshared_uniform(rng, d["id"] + 0.5) < lateness[d["id"]]}

    def fine(d: Table) -> Any:
        return 30 * np.maximum(lateness[d["id"]] - 0.1, 0)

    options = {"objective": "profit", "subject_to": "late <= 0.1"}
    designs = {"id": np.arange(150)}
    return on_table(designs, simulate, lambda d: means[d["id"]], 12_000, options=options, fine=fine)


def ridge() -> Problem:
    """The best three designs on a rough ridge, under noise that is half shared."""
    roughness = np.random.default_rng(3).normal(0, 0.04, 900)

    def true_mean(d: Table) -> Any:
        along = (d["a"] + d["b"]) / 60 - 0.55
        across = (d["a"] - d["b"]) / 30 - 0.15
        return roughness[30 * d["a"] + d["b"]] - 2 * along**2 - 4 * across**2

    def simulate(d: Table, rng: Any) -> Any:
        return true_mean(d) + partly_shared_normal(rng, 30 * d["a"] + d["b"], 0.5)

    return on_table(square_grid(30), simulate, true_mean, 27_000, options={"top": 3})


def warehouse() -> Problem:
    """The best two of 512 plans in three factors, with a step in one, and skewed, shared noise."""
    a, b, c = np.indices((8, 8, 8)).reshape(3, -1)

    def true_mean(d: Table) -> Any:
        bowl = (d["a"] - 4.6) ** 2 / 30 + (d["b"] - d["c"] - 1.2) ** 2 / 20 + (d["c"] - 3) ** 2 / 40
        return 0.1 * (d["a"] % 2) - bowl

    def simulate(d: Table, rng: Any) -> Any:
        noise = partly_shared_normal(rng, 64 * d["a"] + 8 * d["b"] + d["c"], 0.75)
        return true_mean(d) + 2 * (1 - np.exp(0.6 * noise - 0.18))

    return on_table({"a": a, "b": b, "c": c}, simulate, true_mean, 10_000, options={"top": 2})


def reorder_levels() -> Problem:
    """The best four of 300 stock policies under lumpy demand, of which they share most."""
    a, b = np.divmod(np.arange(300), 15)

    def usual_demand(d: Table) -> Any:
        return 8 + 3 * np.sqrt(d["b"])

    def true_mean(d: Table) -> Any:
        sold = -usual_demand(d) * np.expm1(-2 * d["a"] / usual_demand(d))
        return 4 * sold - 3 * d["a"] - 0.7 * d["b"]

    def simulate(d: Table, rng: Any) -> Any:
        chance = ndtr(partly_shared_normal(rng, 15 * d["a"] + d["b"], 0.85))
        sold = np.minimum(-usual_demand(d) * np.log(chance), 2 * d["a"])
        return 4 * sold - 3 * d["a"] - 0.7 * d["b"]

    return on_table({"a": a, "b": b}, simulate, true_mean, 9000, options={"top": 4})


def blend() -> Problem:
    """A space of two real factors, whose best design lies on a limit. No noise is shared."""

    def true_mean(d: Table) -> Any:
        return d["x"] + d["y"]

    def load(d: Table) -> Any:
        return d["x"] ** 2 + 2 * d["y"] ** 2

    def simulate(d: Table, rng: Any) -> Any:
        label = d["x"] + 3 * d["y"]
        return {
            "gain": true_mean(d) + 0.3 * partly_shared_normal(rng, label, 0),
            "load": load(d) + 0.3 * partly_shared_normal(rng, label + 5, 0),
        }

    def fine(d: Table) -> Any:
        return 3 * np.maximum(load(d) - 2 / 3, 0)

    ranges = {name: {"from": 0.0, "to": 1.0} for name in "xy"}
    options = {"objective": "gain", "subject_to": f"load <= {2 / 3}"}
    return Problem(mpi_rs.space(ranges), simulate, true_mean, 600, 1.0, options, fine, "xy")


PROBLEMS: dict[str, Callable[[], Problem]] = {
    "newsvendor": newsvendor,
    "rare_failures": rare_failures,
    "shared_loss": shared_loss,
    "scarce": lambda: hill(60, 0.2, 300),
    "noisy_hill": lambda: hill(25, 2.0, 7500),
    "needle": lambda: hill(18, 1.0, 32_400, needle=1.2),
    "staffing": staffing,
    "shortlist": shortlist,
    "bowl": bowl,
    "suppliers": suppliers,
    "ridge": ridge,
    "warehouse": warehouse,
    "reorder_levels": reorder_levels,
    "blend": blend,
}
HELD_OUT = ("suppliers", "reorder_levels", "blend")
