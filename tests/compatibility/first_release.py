"""The models and cases of the first release (commit 21a2488), whose files are in tests/data/v1."""

import copy
import os
import random
from random import gauss

import numpy as np

import mpi_rs

PUBLISHED = """efg++ async-efg++ efg+ efg greedy ea sh modified-sh fbkt fbkt-seeding ocba
ocba-oracle kt gsp""".split()  # noqa: SIM905
SEVERAL = ["efg++", "async-efg++", "efg+", "efg", "greedy", "ea", "sh"]
DESIGNS = {"x": range(14)}
AWK = "awk 'BEGIN {{ print ARGV[1] / 9 + ARGV[2] % 1000 / 400 }}' {x} {seed}"
GENERATOR, LEGACY, TWISTER = np.random.default_rng(1), np.random.RandomState(1), random.Random(1)
KEPT = {"template": np.random.default_rng(2), "seeded": random.Random(), "once": random.Random(3)}


def plain(design, rng):
    return rng.normal(design["x"] / 10, 1 + design["x"] % 3)


def named(design, rng):
    return {"cost": int(rng.poisson(5 + design["x"] % 5)), "wait": rng.random()}


@mpi_rs.vectorized
def in_arrays(designs, rng):
    return rng.normal(designs["x"] / 10) + rng.poisson(2)


def globals_only(design):
    return random.gauss(0, 1) + np.random.normal()


def reseeded(design):
    random.seed(42)
    np.random.seed(42)
    return random.random() + np.random.random()


def own_generators(design):
    return GENERATOR.normal() + 2 * LEGACY.normal() + 4 * TWISTER.random()


def by_name(design):
    return gauss(0, 1) + GENERATOR.normal()


def spawning(design, rng):
    random.Random()
    children = [*rng.spawn(2), np.random.default_rng(), np.random.RandomState()]
    children.append(np.random.default_rng(rng.bit_generator.seed_seq.spawn(1)[0]))
    return sum(child.random() * 2**place for place, child in enumerate(children))


def fixed_data(design, rng):
    """Generators that give the same data each time, or that the model seeds for itself."""
    if "data" not in KEPT:
        KEPT["data"] = KEPT["once"].random()
    KEPT["seeded"].seed(int(rng.integers(2**31)))
    fixed = copy.deepcopy(KEPT["template"]).random() + random.Random(5).random() + KEPT["data"]
    return fixed + KEPT["seeded"].random() + rng.random()


def forking(design):
    ours, theirs = os.pipe()
    if (child := os.fork()) == 0:
        os.write(theirs, repr(random.random() + np.random.random()).encode())
        os._exit(0)
    os.waitpid(child, 0)
    value = float(os.read(ours, 99))
    os.close(ours)
    os.close(theirs)
    return value


class Failing:
    """The model of the stored runs. It was made to fail on purpose, and no longer does."""

    def __call__(self, design, rng):
        return plain(design, rng)


def settings_of(procedure):
    for crn in (False, True)[: 1 + (procedure != "gsp")]:
        delta = {"delta": 0.6} if procedure in ("kt", "gsp") else {}
        yield procedure + " crn" * crn, {"procedure": procedure, "crn": crn} | delta


def published_runs():
    problems = {
        "flowline": {"problem": "flowline:s1=8,s2=6,warmup=40,jobs=10"},
        "normal": {"problem": "em-iv:k=70"},
        "function": {"simulator": plain, "designs": DESIGNS, "confirm": 5},
        "named": {"simulator": named, "designs": DESIGNS, "objective": "cost", "minimize": True},
        "vectorized": {"simulator": in_arrays, "designs": DESIGNS},
    }
    for procedure in PUBLISHED:
        for label, options in settings_of(procedure):
            for name, problem in problems.items():
                if procedure != "ocba-oracle" or name == "normal":
                    yield f"{label}, {name}", options | problem
            if procedure in SEVERAL:
                yield f"{label}, top 3", options | problems["function"] | {"top": 3}
    staged = {"procedure": "efg++", "stage": 7}
    for top in (1, 3):
        yield f"stages of 7, top {top}", problems["flowline"] | staged | {"top": top}
    models = globals_only, reseeded, own_generators, by_name, spawning, fixed_data, forking
    for label, options in settings_of("ea"):
        options |= {"designs": {"x": range(3)}, "c": 3}
        yield f"{label}, command", options | {"command": AWK}
        for model in models:
            yield f"{label}, {model.__name__}", options | {"simulator": model}


def published_studies():
    shared = {"procedure": ["efg++", "efg+", "sh"], "c": [20, 30], "replications": 5}
    yield "built in", shared | {"problem": ["normal-cv:k=30", "flowline:s1=6,s2=5,warmup=20"]}
    yield "function", shared | {"simulator": plain, "designs": DESIGNS, "true_mean": "x"}


def stored_cases():
    for procedure in (*PUBLISHED, "adaptive"):
        if procedure != "ocba-oracle":
            for name, options in settings_of(procedure):
                yield name, options | {"simulator": Failing(), "designs": DESIGNS}


def assert_good(result):
    assert result.selected.design["x"] >= 10
