"""The cases whose results are on record, and the script that made the record.

`tests/data/v1/recorded.json` and `unfinished.tar.xz` are from the release of format version 1, and
are never made again. To record a later release: python recording.py FOLDER
"""

import copy
import hashlib
import json
import os
import random
import sys
import tarfile
import tempfile
from contextlib import chdir, suppress
from pathlib import Path
from random import gauss
from unittest import mock

import numpy as np

import mpi_rs

PROCEDURES = """efg++ async-efg++ efg+ efg greedy ea sh modified-sh fbkt fbkt-seeding ocba
ocba-oracle adaptive kt gsp""".split()  # noqa: SIM905
SEVERAL = ["efg++", "async-efg++", "efg+", "efg", "greedy", "ea", "sh", "adaptive"]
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
    """`plain`, until it has been called `calls` times."""

    def __init__(self, calls=None):
        self.left = calls

    def __call__(self, design, rng):
        if self.left is not None:
            self.left -= 1
            if self.left < 0:
                raise OSError("stopped on purpose")
        return plain(design, rng)


def settings_of(procedure):
    for crn in (False, True)[: 1 + (procedure != "gsp")]:
        delta = {"delta": 0.6} if procedure in ("kt", "gsp") else {}
        yield procedure + " crn" * crn, {"procedure": procedure, "crn": crn} | delta


def runs():
    problems = {
        "flowline": {"problem": "flowline:s1=8,s2=6,warmup=40,jobs=10"},
        "normal": {"problem": "em-iv:k=70"},
        "function": {"simulator": plain, "designs": DESIGNS, "confirm": 5},
        "named": {"simulator": named, "designs": DESIGNS, "objective": "cost", "minimize": True},
        "vectorized": {"simulator": in_arrays, "designs": DESIGNS},
    }
    for procedure in PROCEDURES:
        for label, options in settings_of(procedure):
            for name, problem in problems.items():
                if procedure != "ocba-oracle" or name == "normal":
                    yield f"{label}, {name}", options | problem
            if procedure in SEVERAL:
                yield f"{label}, top 3", options | problems["function"] | {"top": 3}
    for top in (1, 3):
        yield f"stages of 7, top {top}", problems["flowline"] | {"stage": 7, "top": top}
    models = globals_only, reseeded, own_generators, by_name, spawning, fixed_data, forking
    for label, options in settings_of("ea"):
        options |= {"designs": {"x": range(3)}, "c": 3}
        yield f"{label}, command", options | {"command": AWK}
        for model in models:
            yield f"{label}, {model.__name__}", options | {"simulator": model}


def studies():
    shared = {"procedure": ["efg++", "efg+", "sh", "adaptive"], "c": [20, 30], "replications": 5}
    yield "built in", shared | {"problem": ["normal-cv:k=30", "flowline:s1=6,s2=5,warmup=20"]}
    yield "function", shared | {"simulator": plain, "designs": DESIGNS, "true_mean": "x"}


def unfinished():
    """Each is stopped at these shares of its observations."""
    for procedure in PROCEDURES:
        for label, options in settings_of(procedure) if procedure != "ocba-oracle" else ():
            for share in (0.1, 0.6, 0.95):
                yield f"{label} at {share}", options | {"designs": DESIGNS}, share


def select(**options):
    with mock.patch.dict(os.environ, MPI_RS_KERNEL="portable"):  # the one that all machines have
        return mpi_rs.select(seed=11, quiet=True, **options)


def study(**options):
    with mock.patch.dict(os.environ, MPI_RS_KERNEL="portable"):
        return mpi_rs.study(seed=11, quiet=True, **options)


def digest(*arrays):
    data = b"".join(np.nan_to_num(np.asarray(one, "<f8"), nan=-1).tobytes() for one in arrays)
    return hashlib.sha256(data).hexdigest()[:16]


def summary(result):
    if result.kind == "study":
        names = "selected", "correct", "opportunity_cost", "observations"
        return digest(*(result.replications[name] for name in names))
    tables = [result.alternatives, *[result.seeding] * bool(result.seeding)]
    shown = result.top + result.runners_up
    bits = digest(
        *(table[name] for table in tables for name in ("count", "mean", "variance")),
        [one.confirmation.mean for one in shown if one.confirmation],
        [one.behind.mean for one in shown if one.behind],
    )
    phases = " ".join(f"{phase.name}={phase.observations}" for phase in result.phases)
    return f"{[one.index for one in shown]} {phases} {bits}"


def assert_nothing_lost(before, after):
    """Every design has at least its earlier observations, and exactly those if it has no more."""
    had, has = before.alternatives, {n: one[: before.k] for n, one in after.alternatives.items()}
    assert after.status == "complete"
    assert (has["count"] >= had["count"]).all()
    if not before.seeding:
        same = has["count"] == had["count"]
        np.testing.assert_allclose(has["mean"][same], had["mean"][same], rtol=1e-12)


def record(folder):
    made = {
        "runs": {name: summary(select(**options)) for name, options in runs()},
        "studies": {name: summary(study(**options)) for name, options in studies()},
        "unfinished": {},
    }
    with (
        tarfile.open(folder / "unfinished.tar.xz", "w:xz") as archive,
        tempfile.TemporaryDirectory() as scratch,
        chdir(scratch),
        mock.patch("socket.gethostname", lambda: "host"),
    ):
        for name, options, share in unfinished():
            whole = select(simulator=Failing(), **options)
            with suppress(mpi_rs.SimulatorError):
                select(simulator=Failing(share * whole.observations), output=name, **options)
            archive.add(name)
            resumed = select(simulator=Failing(), output=name, resume=True, **options)
            made["unfinished"][name] = summary(resumed)
    (folder / "recorded.json").write_text(json.dumps(made, indent=1) + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
