"""How often --until-sure selects within delta, and how many observations it takes."""

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import mpi_rs
from mpi_rs.models.building import built_in
from mpi_rs.options.outputs import USUAL_TOLERANCE

from . import landscapes, limit_problems, limits

LEAD = 1.001  # of the best design, in units of delta, so that only it is a good selection


def table(draw: Callable[..., Any], delta: float, **columns: Any) -> dict[str, Any]:
    """Return the options of a table with a column `mean`, for a vectorised model."""
    return {
        "simulator": mpi_rs.vectorized(draw),
        "designs": {"x": np.arange(len(columns["mean"]))} | columns,
        "true_mean": "mean",
        "delta": delta,
    }


def slippage(k: int, usual: float, delta: float, sign: int = 1) -> Any:
    return usual + sign * LEAD * delta * (np.arange(k) == k // 2)


def _normal(designs: Any, rng: Any) -> Any:
    return rng.normal(designs["mean"], designs["deviation"])


def _lognormal(designs: Any, rng: Any) -> Any:
    return designs["mean"] * rng.lognormal(-0.5, 1)


def _flag(designs: Any, rng: Any) -> Any:
    return rng.random() < designs["mean"]


def _staffing(designs: Any, rng: Any) -> Any:
    wait = rng.exponential(designs["true_wait"])
    return {"profit": rng.normal(designs["mean"], 1), "wait": wait}


def _noisiest() -> dict[str, Any]:
    means = slippage(100, 0, 0.2)
    return table(_normal, 0.2, mean=means, deviation=np.where(means > 0, 10, 1))


def _limited() -> dict[str, Any]:
    """Each design earns just over delta more than the last. The first over the limit is 3% over."""
    steps = np.arange(-20, 10)
    options = table(_staffing, 0.1, mean=0.1 * LEAD * steps, true_wait=10.3 + 0.6 * steps.clip(-15))
    return options | {"objective": "profit", "subject_to": "wait <= 10"}


ADAPTIVE: dict[str, Callable[[], dict[str, Any]]] = {
    "sc-cv 10": lambda: {"problem": "sc-cv:k=10,gap=0.1001", "delta": 0.1},
    "sc-cv 1000": lambda: {"problem": "sc-cv:k=1000,gap=0.1001", "delta": 0.1},
    "em-dv": lambda: {"problem": "em-dv:k=1000", "delta": 0.1},
    "flowline": lambda: {"problem": "flowline:s1=20,s2=20", "delta": 0.02},
    "noisiest": _noisiest,
    "skewed max": lambda: table(_lognormal, 0.2, mean=slippage(50, 1, 0.2)),
    "skewed min": lambda: (
        table(_lognormal, 0.2, mean=slippage(50, 1, 0.2, -1)) | {"minimize": True}
    ),
    "0/1": lambda: table(_flag, 0.05, mean=slippage(50, 0.3, 0.05)),
    "rare max": lambda: table(_flag, 0.02, mean=slippage(50, 0.01, 0.02)),
    "rare min": lambda: table(_flag, 0.02, mean=slippage(50, 0.03, 0.02, -1)) | {"minimize": True},
    "limit": _limited,
}


GUIDED = [*(f"{name} guided" for name in landscapes.PROBLEMS), "clinic"]
CLINIC_DELTA = 25  # the price of the cheapest member of staff


def clinic(replications: int, seed: int, **ways: Any) -> str:
    problem, good, spent = limit_problems.clinic(), [], []
    for number in range(seed, seed + replications):
        sure = {"budget": None, "until_sure": True, "delta": CLINIC_DELTA}
        result = limits.solve(problem, seed=number, **sure, **ways)
        means = problem.means(np.array([[*result.top[0].design.values()]], float))
        within = means["wait"][0] <= (1 + USUAL_TOLERANCE) * problem.limits["wait"]
        good.append(within and means["cost"][0] < problem.best + CLINIC_DELTA)
        spent.append(result.observations)
    return f"guided {np.mean(good):.3f} after {np.mean(spent):,.0f}"


def searching(name: str, **more: Any) -> str:
    if name == "clinic":
        return clinic(**more)
    options = landscapes.PROBLEMS[name.removesuffix(" guided")]() | {"budget": None}
    if "problem" in options:
        options["delta"] = built_in(options["problem"]).default_delta
    return measure(options, "guided", **more)


def measure(options: dict[str, Any], procedure: str, **more: Any) -> str:
    sure = {"until_sure": True} if procedure in ("adaptive", "guided") else {}
    (cell,) = mpi_rs.study(**options | sure | more, procedure=procedure, quiet=True).cells
    return f"{procedure} {cell.pgs:.3f} after {cell.mean_observations:,.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=[*ADAPTIVE, *GUIDED])
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--searches", type=int, default=50, help="replications of guided")
    parser.add_argument("--rivals", type=int, default=20, help="replications of kt and gsp")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--crn", action="store_true")
    parser.add_argument("--asynchronous", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore", mpi_rs.ResultWarning)
    ways = {"crn": given.crn, "asynchronous": given.asynchronous, "seed": given.seed}
    for name in given.problems:
        if name in GUIDED:
            print(f"{name:<22}", searching(name, replications=given.searches, **ways), flush=True)
            continue
        options = ADAPTIVE[name]() | {"audit": False}
        said = [measure(options, "adaptive", replications=given.replications, **ways)]
        for rival in ("kt", "gsp") if given.rivals and "subject_to" not in options else ():
            said.append(measure(options, rival, replications=given.rivals, seed=given.seed))
        print(f"{name:<22}", *said, sep="  ", flush=True)


if __name__ == "__main__":
    main()
