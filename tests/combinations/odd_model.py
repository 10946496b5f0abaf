"""A model with every awkward kind of output, for the test of combinations."""

import math

import mpi_rs

KINDS = "normal", "constant", "exact", "binary", "rare", "huge", "tiny", "skewed", "whole"
TROUBLES = "none", "infeasible region", "failing region", "fails at random", "nearly all infeasible"


def true_mean(design):
    y = design.get("y") or 0
    return -((design["x"] - 3) ** 2) / 9 - y**2 + (design.get("rule") == "b") / 2


def simulate(design, rng, kind="normal", trouble="none", shift=0):
    x, mean, luck = design["x"], true_mean(design), rng.random()
    if trouble == "infeasible region" and x > 4 or trouble == "nearly all infeasible" and x >= 1:
        raise mpi_rs.Infeasible("too large")
    if trouble == "failing region" and x > 4 or trouble == "fails at random" and luck < 0.03:
        raise ArithmeticError("no convergence")

    def output(mean):
        noise = rng.normal()
        return {
            "normal": mean + noise,
            "constant": 1.0,
            "exact": mean,
            "binary": mean + noise > 0,
            "rare": mean + noise > 2.5,
            "huge": 1e100 * (mean + noise),
            "tiny": 1e-100 * (mean + noise),
            "skewed": math.exp(min(mean, 9) + 2 * noise),
            "whole": round(mean + noise),
        }[kind]

    # `luck` differs between any two observations of a design, so it shows one that counts twice.
    return {
        "gain": output(mean),
        "wait": output(x / 3 + shift),
        "late": luck < x / 12,
        "luck": luck,
    }


def top_two(sampler):
    sampler.sample(range(sampler.k), min(1, sampler.remaining // sampler.k))
    while sampler.remaining >= 2 and sampler.count.all():
        sampler.sample(sampler.mean.argsort()[-2:], 1)
    return (-sampler.mean).argsort()
