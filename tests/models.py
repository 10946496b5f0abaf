"""Simulators that the tests give to the program."""

import ctypes
import os
import random
import sys
import time
from random import seed

import numpy as np

import mpi_rs

LONG_LIVED = np.random.default_rng(1)


def normal(design, rng):
    return rng.normal(design["x"] / 10)


def slow(design, rng, shift=0):
    time.sleep(float(os.environ.get("NAP", 0.002)))
    return rng.normal(design["x"] / 10 + shift)


def logged(design, rng):
    value = slow(design, rng)
    with open("values.log", "a") as log:
        log.write(f"{design['x']} {value!r}\n")
    return value


def whole_numbers(design, rng):
    return int(rng.integers(3))


def chatty(design, rng):
    print("from Python")
    os.write(1, b"from C\n")
    return rng.random()


def python_global(design):
    return random.gauss(0, 1)


def numpy_global(design, rng):
    return np.random.normal()


def python_reseeded(design):
    seed(42)
    return random.gauss(0, 1)


def numpy_reseeded(design):
    np.random.seed(42)
    return np.random.normal()


def long_lived(design):
    return LONG_LIVED.normal()


def unseeded(design):
    return np.random.default_rng().normal()


def spawning(design, rng):
    one, other = rng.spawn(2)
    return (one.normal() - other.normal()) / 2**0.5


@mpi_rs.vectorized
def in_arrays(designs, rng):
    return rng.normal(size=(len(rng), 4)).sum(axis=1) / 2


@mpi_rs.vectorized
def row_by_row(designs, rng):
    return (rng.poisson(400) - 400) / 20 + rng.uniform(-0.025, 0.025)


def raises(design, rng):
    value = rng.normal(design["x"] / 10)
    if design["x"] == 3 and value > 1.5 and not os.path.exists("fixed"):
        raise ValueError("no such stock")
    return value


def exits(design, rng):
    return sys.exit(0) if design["x"] == 3 else 1.0


def crashes(design, rng):
    return ctypes.string_at(0) if design["x"] == 3 else 1.0


def fails_while_others_sleep(design, rng):
    return 1 / 0 if design["x"] == 0 else time.sleep(1000)


def stuck(design, rng):
    if design["x"] == 3:
        open("stuck", "w").close()
        time.sleep(1000)
    return 1.0


def heavy_imports(design, rng):
    return sum(name in sys.modules for name in ("h5py", "scipy", "matplotlib", "pandas"))
