"""The command line, with one more procedure: a hill climb that adds designs as it goes."""

import os
import sys
import time

import numpy as np

from mpi_rs.cli.main import main
from mpi_rs.procedures import PROCEDURES
from mpi_rs.procedures.context import Plan
from mpi_rs.procedures.procedure import Procedure

ROUNDS = 8


def simulate(design, rng):
    time.sleep(float(os.environ.get("NAP", 0)))
    if design["x"] == 3 and design["rule"] == "b":
        raise ValueError("this design is broken")
    return {"gain": rng.normal(-abs(design["x"] - 11)), "size": design["x"]}


class Climb(Procedure):
    def __init__(self, options, situation):
        super().__init__(options, situation)
        self.require(self.k)

    def plans(self, context):
        if context.once("exploration"):
            yield Plan(context.view.designs, 4)
        for _ in context.rounds("climbing", ROUNDS):
            best = context.table()["x"][np.nanargmax(context.view.mean)]
            yield Plan({"x": best + np.array([0, 1, 2, 2]), "rule": np.array([*"bbab"], object)}, 5)


PROCEDURES.places["climb"] = Climb
if __name__ == "__main__":
    sys.exit(main())
