"""Models for the tests of spaces."""

import math
import os
import time

import mpi_rs

FACTORS = {
    "beds": {"from": 0, "to": 100, "size": 3},
    "rate": {"from": 1e-4, "to": 1.0, "log": True},
    "rule": ["a", "b", "c"],
}
CONFIG = """
minimize = true
objective = "cost"
seed = 1
constraint = ["sum(beds) == 90"]
[space]
beds = { from = 0, to = 100, size = 3 }
rate = { from = 1e-4, to = 1.0, log = true }
rule = ["a", "b", "c"]
"""


def loss(design):
    """It is 0 at 20, 30 and 40 beds, a rate of 0.01 and rule b."""
    beds = sum(((design[f"beds{i}"] - 10 - 10 * i) / 10) ** 2 for i in (1, 2, 3))
    return beds + (math.log10(design["rate"]) + 2) ** 2 + (design["rule"] != "b")


def ward(design, rng):
    time.sleep(float(os.environ.get("NAP", 0)))
    assert design["beds1"] + design["beds2"] + design["beds3"] == 90
    return {"cost": rng.normal(loss(design), 0.3), "first": rng.normal(design["beds1"], 1)}


def fragile(design, rng):
    if design["beds1"] > 26:
        raise mpi_rs.Infeasible
    return ward(design, rng)
