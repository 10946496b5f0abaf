"""How often the audit warns, on sound models and on unsound ones."""

import argparse
import os
import random
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import mpi_rs
from mpi_rs.options.settings import read_settings
from mpi_rs.results.warnings import has
from mpi_rs.running.model_check import Check

HELD = {"rng": np.random.default_rng()}
STATE = {"calls": 0, "backlog": 0.0}


def system() -> float:
    return int.from_bytes(os.urandom(6)) / 2**48


def counting(design: dict[str, Any], rng: Any) -> float:
    STATE["calls"] += 1
    return rng.normal() + STATE["calls"] / 100


def carrying_over(design: dict[str, Any], rng: Any) -> float:
    STATE["backlog"] = STATE["backlog"] / 2 + rng.exponential()
    return STATE["backlog"]


SOUND: dict[str, Callable[..., Any] | str] = {
    "normal": lambda d, rng: rng.normal(d["x"]),
    "heavy tails": lambda d, rng: d["x"] + rng.standard_cauchy(),
    "equal means": lambda d, rng: rng.normal(0, 1 + d["x"]),
    "a plateau": lambda d, rng: rng.normal(min(d["x"], 1)),
    "a rare effect": lambda d, rng: rng.normal() - d["x"] * (rng.random() < 0.002),
    "counts": lambda d: np.random.poisson(1 + d["x"]),
    "rare event": lambda d, rng: rng.random() < 0.001 * (1 + d["x"]),
    "rare cost": lambda d: d["x"] / 7 + 100 * (random.random() < 0.0005),
    "held generator": lambda d: HELD["rng"].normal(d["x"]),
    "unseeded generator": lambda d: d["x"] * random.Random().random(),
    "vectorised": mpi_rs.vectorized(lambda d, rng: rng.exponential(1 + d["x"])),
    "rounding differs": lambda d, rng: rng.normal(1e6 + d["x"]) * (1 + 1e-15 * system()),
    "single precision": lambda d, rng: np.float32(rng.normal(9 + d["x"]) * (1 + 3e-7 * system())),
    "a program": "perl -e 'srand {seed}; print int(rand(3 + {x}))'",
}
UNSOUND: dict[str, Callable[..., Any] | str] = {
    "os.urandom": lambda d: d["x"] + system(),
    "os.urandom, a little": lambda d, rng: rng.normal() + system() / 10,
    "os.urandom, 0 or 1": lambda d: system() < 0.3,
    "counts its calls": counting,
    "carries a backlog over": carrying_over,
    "ignores its design": lambda d, rng: rng.poisson(3),
    "a program that ignores it": "perl -e 'srand {seed}; print rand' {x}",
    "fixed seed": lambda d: d["x"] + np.random.default_rng(1).normal(),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100, help="of each model")
    parser.add_argument("--only", default="", help="the models whose names have this text")
    runs, only = vars(parser.parse_args()).values()
    warnings.simplefilter("ignore", mpi_rs.ResultWarning)
    for kind, models in (("sound", SOUND), ("unsound", UNSOUND)):
        for name, model in (one for one in models.items() if only in one[0]):
            warned = 0
            for seed in range(runs):
                pick = random.Random(seed).choice
                options: Any = {
                    "procedure": pick(["efg++", "adaptive", "ea", "sh", "efg", "bi-pass"]),
                    "c": pick([10, 30, 100]),
                    "crn": pick([False, True]),
                }
                k = pick([3, 12] if isinstance(model, str) else [3, 12, 50])
                options |= (
                    {"command": model, "c": 10} if isinstance(model, str) else {"simulator": model}
                )
                designs = {"x": range(k), "name": [f"design {x}" for x in range(k)]}
                result = mpi_rs.select(designs=designs, seed=seed, quiet=True, **options)
                warned += bool(result.warnings)
            print(f"{kind:<8} {name:<26} warned in {warned} of {runs}", flush=True)
    checks(runs)


def checks(runs: int) -> None:
    """Run `check` on a program that ignores its design."""
    caught = 0
    for seed in range(runs):
        options = {"command": UNSOUND["a program that ignores it"], "seed": seed, "audit": False}
        found = Check(
            read_settings(options | {"designs": {"x": range(3 + seed % 20)}}, "run")
        ).run()
        caught += has(found.warnings, "no-effect")
    print(f"check caught a program that ignores its design in {caught} of {runs}")


if __name__ == "__main__":
    main()
