"""The command line, with one more procedure: a hill climb that adds designs as it goes."""

import os
import sys
import time

import numpy as np

from mpi_rs.cli.main import main
from mpi_rs.procedures import PROCEDURES
from mpi_rs.procedures.procedure import Procedure

ROUNDS = 8


def simulate(design, rng):
    time.sleep(float(os.environ.get("NAP", 0)))
    if design["x"] == 3 and design["rule"] == "b":
        raise ValueError("this design is broken")
    return {"gain": rng.normal(-abs(design["x"] - 11)), "size": design["x"]}


class Climb(Procedure):
    def prepare(self, options, workers):
        self.require(self.k)

    def run(self, sampler):
        if sampler.begin("exploration"):
            sampler.sample(np.arange(self.k), 4)
        sampler.begin("climbing")
        for _ in sampler.rounds(ROUNDS):
            best = sampler.designs["x"][np.nanargmax(sampler.mean)]
            near = {"x": best + np.array([0, 1, 2, 2]), "rule": np.array([*"bbab"], object)}
            sampler.sample(sampler.add_designs(near), 5)
        return self.best_by(sampler.mean, sampler)


PROCEDURES["climb"] = Climb
if __name__ == "__main__":
    sys.exit(main())
