"""Switches off each threshold of the model of noise in turn, and counts the false intervals.

A case is a table of tied designs with equal counts, and as many fresh observations of its first.
Their interval is judged. A line has the cases, by kind, designs and count,
in which a threshold's absence most raises the percent of false intervals, and their width.
"""

import argparse
import itertools
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from mpi_rs._native.estimates import Estimates
from mpi_rs.inference.claims import Mean
from mpi_rs.noise import thresholds
from mpi_rs.noise.sample import Sample
from mpi_rs.noise.shape import SIDES, Shape

#: The value that switches each off.
OFF = {
    "SIGNIFICANT": 0,
    "UNDERSTATEMENT": 1,
    "MORE_IF_UNSURE": 0,
    "MOST_GROWTH": 50,
    "MISSING_NEGATIVES": np.inf,
    "FEWEST_FOR_A_SIGN": 0,
    "MOST_LEFT_BY_A_JUMP": 2,
    "FALSE_JUMPS": 0,
    "MOST_LEFT_IF_FAR": 2,
    "FAR": 1e99,
    "VERY_SKEWED": np.inf,
    "LEAST_JUMP": 0,
    "ALIKE": 1e99,
    "NEAR": 0,
    "RISKIER": np.inf,
    "SLIGHT": 0,
    "FLAG_REPEATS": 0,
    "FEWEST_EQUAL": 2,
}
#: Each gives observations for a design's place from 0 to 1 in the table.
KINDS: dict[str, Any] = {
    "normal": lambda rng, place: rng.normal(1, 1, place.shape),
    "mixed noise": lambda rng, place: rng.normal(1, 100**place),
    "exponential": lambda rng, place: rng.exponential(1, place.shape),
    "lognormal": lambda rng, place: rng.lognormal(-0.5, 1, place.shape),
    "mixed tails": lambda rng, place: 1 + 100**place * (rng.lognormal(-0.5, 1, place.shape) - 1),
    "flag": lambda rng, place: 1.0 * (rng.random(place.shape) < np.where(place < 0.5, 0.02, 0.98)),
    "often zero": lambda rng, place: (
        rng.lognormal(size=place.shape) * (rng.random(place.shape) < 0.3)
    ),
    "seldom negative": lambda rng, place: rng.normal(1, 1, place.shape) ** 2 - 2.2 * (place == 0),
    "rare count": lambda rng, place: 20.0 * rng.poisson(0.05, place.shape),
    "rare loss": lambda rng, place: rng.normal(50 * (rng.random(place.shape) < 0.02)),
    "loss in a tail": lambda rng, place: (
        rng.lognormal(-0.5, 1, place.shape) + 200 * (rng.random(place.shape) < 0.01) - 2
    ),
}
#: The first design's true mean, where it isn't 1.
TRUE_MEANS = {"flag": 0.02, "often zero": 0.3 * np.exp(0.5), "seldom negative": -0.2}
DESIGNS = (3, 20)
COUNTS = (4, 15, 100)


class Case(NamedTuple):
    table: Estimates
    fresh: Sample
    truth: float


def draw(kind: str, designs: int, count: int, rng: np.random.Generator) -> Case:
    places = np.linspace(0, 1, designs).repeat(count)
    table = Estimates(designs)
    table.add(np.arange(designs), np.full(designs, count), KINDS[kind](rng, places))
    return Case(table, Sample.of(KINDS[kind](rng, np.zeros(count))), TRUE_MEANS.get(kind, 1))


def judge(cases: list[Case], wary: bool) -> tuple[float, float]:
    """Return the percent of false intervals, and their mean width."""
    false = []
    widths = []
    for table, fresh, truth in cases:
        shape = Shape.of(table).judged(False, [], [fresh])
        below, above = (Mean(fresh, shape).margin(side, wary=wary) for side in SIDES)
        if below + above == np.inf or (below + above == 0 and not shape.is_exact):
            false.append(False)  # no interval is given
            continue
        lowest = max(0, fresh.mean - below) if shape.is_never_negative else fresh.mean - below
        false.append(not lowest <= truth <= fresh.mean + above)
        widths.append(below + above)
    return 100 * float(np.mean(false)), float(np.mean(widths or 0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(OFF))
    parser.add_argument("--replications", type=int, default=300)
    parser.add_argument("--seed", type=int, default=2026)
    given = parser.parse_args()
    rng = np.random.default_rng(given.seed)
    cells = {
        cell: [draw(*cell, rng) for _ in range(given.replications)]
        for cell in itertools.product(KINDS, DESIGNS, COUNTS)
    }
    as_set = {(cell, wary): judge(cells[cell], wary) for cell in cells for wary in (False, True)}
    for name in given.names:
        wary = name == "SLIGHT"  # which only wary margins have
        with mock.patch.object(thresholds, name, OFF[name]):
            off = {cell: judge(cases, wary) for cell, cases in cells.items()}
        falser = max(cells, key=lambda cell: off[cell][0] - as_set[cell, wary][0])
        wider = max(cells, key=lambda cell: off[cell][1] / (as_set[cell, wary][1] or 1))
        print(
            f"{name:<21}false {as_set[falser, wary][0]:.1f} to {off[falser][0]:.1f} {falser}; "
            f"width x{off[wider][1] / (as_set[wider, wary][1] or 1):.2f} {wider}",
            flush=True,
        )


if __name__ == "__main__":
    main()
