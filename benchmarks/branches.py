"""How often `guided` finds the best blend of at most three of twelve shares that add up to 1.

Each seed draws its own problem. A blend is found if it has the right ingredients, or as good ones:
it must be within 1% of the best, as a share of the distance from the best to the median blend.
"""

import argparse
import itertools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import mpi_rs

MOST_USED, NOISE, CLOSE = 3, 0.1, 0.01  # the noise is a share of that distance too
Loss = Callable[[Any], Any]


def quadratic(size: int, rng: np.random.Generator) -> Loss:
    """Match five properties of a target, which a blend of all the ingredients has."""
    properties = rng.standard_normal((size, 5))
    target = rng.dirichlet(np.ones(size) / 2) @ properties
    return lambda x: ((x @ properties - target) ** 2).sum(axis=1)


def diminishing(size: int, rng: np.random.Generator) -> Loss:
    """Each ingredient helps by the root of its share, and pairs help or harm each other."""
    worth, pairs = rng.uniform(0.5, 1.5, size), rng.normal(0, 0.5, (size, size))
    return lambda x: -np.sqrt(x) @ worth + ((x @ pairs) * x).sum(axis=1)


def set_up_costs(size: int, rng: np.random.Generator) -> Loss:
    """A portfolio, in which holding an asset at all has a cost."""
    returns, exposures = rng.uniform(0, 1, size), rng.normal(0.5, 0.7, (size, size // 2))
    fees = rng.uniform(0, 0.15, size)
    return lambda x: ((x @ exposures) ** 2).mean(axis=1) * 2 - x @ returns + (x > 0) @ fees


KINDS = {kind.__name__: kind for kind in (quadratic, diminishing, set_up_costs)}


def _every_blend(size: int, parts: int = 40) -> Any:
    cuts = np.array([*itertools.combinations_with_replacement(range(parts + 1), MOST_USED - 1)])
    shares = np.diff(cuts, prepend=0, append=parts) / parts
    chosen = itertools.combinations(range(size), MOST_USED)
    return np.concatenate([shares @ np.eye(size)[list(used)] for used in chosen])


def gap(kind: str, seed: int, size: int = 12, budget: int = 5000, **options: Any) -> float:
    loss = KINDS[kind](size, np.random.default_rng(seed))
    every = loss(_every_blend(size))
    best, unit = every.min(), np.median(every) - every.min()

    @mpi_rs.vectorized
    def simulate(designs: dict[str, Any], rng: Any) -> Any:
        return loss(np.array([*designs.values()]).T) + NOISE * unit * rng.standard_normal()

    factors = {"x": {"from": 0.0, "to": 1.0, "size": size}}
    space = mpi_rs.space(factors, ["sum(x) == 1", f"sum(x > 0) <= {MOST_USED}"])
    options |= {"budget": budget, "minimize": True, "seed": seed, "quiet": True}
    winner = mpi_rs.select(simulate, space, procedure="guided", **options).top[0]
    return float((loss(np.array([[*winner.design.values()]]))[0] - best) / unit)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--replications", type=int, default=10)
    parser.add_argument("--seed", type=int, default=2026)
    given = parser.parse_args()
    warnings.simplefilter("ignore", mpi_rs.ResultWarning)
    for kind in given.kinds:
        gaps = np.array([gap(kind, given.seed + n) for n in range(given.replications)])
        print(f"{kind:<14}found in {(gaps <= CLOSE).sum()} of {len(gaps)}; gaps", gaps.round(3))


if __name__ == "__main__":
    main()
