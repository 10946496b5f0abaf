"""Simulators that only take time."""

import time
from typing import Any

import numpy as np

import mpi_rs


def sleep(design: dict[str, Any], rng: Any) -> float:
    time.sleep(design["seconds"])
    return rng.random()


def _after(seconds: float, design: dict[str, Any], rng: Any) -> float:
    time.sleep(seconds)
    return rng.normal() - ((design["x"] - 120) / 60) ** 2


def even(design: dict[str, Any], rng: Any) -> float:
    return _after(0.05, design, rng)


def lognormal(design: dict[str, Any], rng: Any) -> float:
    return _after(0.05 * rng.lognormal(-0.5, 1), design, rng)


def wide_hill(design: dict[str, Any], rng: Any) -> float:
    """Its time depends on the design too, or under --crn all designs would be slow together."""
    own = np.random.default_rng([design["x"], design["y"], rng.integers(2**62)])
    time.sleep(0.5 * own.lognormal(-0.5, 1))
    return rng.normal(-(((design["x"] - 19) / 12) ** 2) - ((design["y"] - 11) / 12) ** 2)


def gamma_hill(design: dict[str, Any], rng: Any) -> float:
    """Its times have a shape of 0.5, so that many are very short and a few are long."""
    own = np.random.default_rng([design["x"], design["y"], rng.integers(2**62)])
    time.sleep(own.gamma(0.5, 0.6))
    return rng.normal(-(((design["x"] - 15) / 9) ** 2) - ((design["y"] - 7) / 9) ** 2)


def pareto(design: dict[str, Any], rng: Any) -> float:
    return _after(0.03 * (1 + rng.pareto(2.5)), design, rng)


def by_design(design: dict[str, Any], rng: Any) -> float:
    return _after(0.005 * 40 ** (design["x"] / 200) * rng.uniform(0.5, 1.5), design, rng)


@mpi_rs.vectorized
def five_outputs(designs: dict[str, Any], rng: Any) -> dict[str, Any]:
    a, b, noise = designs["a"] / 1000, designs["b"] / 1000, rng.normal(size=(len(rng), 5)).T
    means = {"gain": a * b, "load": a + b, "first": a, "second": b, "gap": a - b}
    return {name: mean + 0.1 * one for (name, mean), one in zip(means.items(), noise, strict=True)}
