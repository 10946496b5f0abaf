"""The models and cases of release 1.0 (commit 3a79180), in tests/data/second-release.

They cover what that release added: limits, several outputs, failure policies, users' procedures,
bi-pass, guided, and programs in folders.
"""

from pathlib import Path

import numpy as np

import mpi_rs

DESIGNS = {"x": range(14)}
GRID = {"x": [x for x in range(12) for _ in range(10)], "y": list(range(10)) * 12}
POLICIES = {
    "drop": {"on_failure": "drop", "retries": 1},
    "penalty": {"on_failure": -1.5},
    "retries": {"retries": 6},
}
PROCEDURES = ["efg++", "async-efg++", "efg+", "sh", "fbkt", "ocba", "adaptive", "kt", "bi-pass"]
FILES = {
    "case/deck": "{x} {seed} {load}\n",
    "case/solve.sh": """awk '{ if ($2 % 11 == 0) exit 3
        printf "{\\"gain\\": %.6f, \\"wait\\": %.6f}", $1 / $3 + $2 % 1000 / 400,
            $1 + $2 % 7 }' deck > out""",
    "serve.sh": 'while read line; do x=${line#*x\\": }; seed=${line##* }; echo '
    "${x%%\\}*}.${seed%\\}}; done",
}


class Model:
    """Several outputs, and failures at the given rate."""

    def __init__(self, failure_rate=0.0):
        self.failure_rate = failure_rate

    def __call__(self, design, rng):
        x, y = design["x"], design.get("y", 4)
        if self.failure_rate and x == 13:
            raise mpi_rs.Infeasible("too large")
        if rng.random() < self.failure_rate:
            raise ArithmeticError(f"no convergence after {rng.integers(99)} steps")
        gain = rng.normal(x / 5 - (y - 4) ** 2 / 10)
        sometimes = {"overtime": rng.exponential()} if gain > 1 else {}
        return {"gain": gain, "wait": rng.normal(x), "late": rng.random() < x / 20} | sometimes


def top_two(sampler):
    sampler.sample(range(sampler.k), 3)
    while sampler.remaining >= 4:
        sampler.sample(np.argsort(sampler.mean)[-2:], sampler.rng.integers(1, 3))
    return np.argsort(-sampler.mean)[:2]


def python_runs():
    for crn in (False, True):
        base = {"simulator": Model(), "designs": DESIGNS, "objective": "gain", "c": 30, "crn": crn}
        grid = base | {"designs": GRID, "procedure": "guided", "c": 4}
        cases = {"guided": grid, "guided, limit": grid | {"subject_to": "wait <= 7.5"}}
        cases["guided, drop"] = grid | {"simulator": Model(0.04)} | POLICIES["drop"]
        cases["guided, penalty"] = grid | {"simulator": Model(0.04)} | POLICIES["penalty"]
        for procedure in ("adaptive", "ea"):
            limits = {"procedure": procedure, "subject_to": ["wait <= 7.5", "late <= 0.5"]}
            cases[f"{procedure}, limits"] = base | limits
            cases[f"{procedure}, limits, top 2, lowest"] = (
                base | limits | {"top": 2, "minimize": True}
            )
        for procedure in (*PROCEDURES, top_two):
            name = getattr(procedure, "__name__", procedure)
            chosen = (
                base
                | {"procedure": procedure}
                | ({"delta": 0.8, "c": None} if name == "kt" else {})
            )
            cases[f"{name}, outputs"] = chosen | {"confirm": 4}
            for policy, options in POLICIES.items():
                cases[f"{name}, {policy}"] = chosen | {"simulator": Model(0.1)} | options
        yield from ((f"{name}{', crn' * crn}", options) for name, options in cases.items())


def published_runs():
    """A run under limits is left out, since the rule that ranks its designs is our own."""
    for name, options in python_runs():
        if options["procedure"] not in ("adaptive", "guided") and "subject_to" not in options:
            yield name, options
    programs = {"designs": {"x": range(4)}, "procedure": "ea", "c": 5}
    folder = {"command": "sh solve.sh", "workdir": "case", "template": "deck", "result_file": "out"}
    folder |= {"arguments": {"load": 3}, "objective": "gain"}
    yield "a folder", programs | folder | {"retries": 3}
    yield "persistent", programs | {"command": "sh serve.sh", "persistent": True}
    yield "isolated", dict(python_runs())["sh, drop"] | {"isolate": True}
    yield "inventory", {"problem": "inventory:size=12", "c": 10, "procedure": "ea"}


def published_studies():
    shared = {"procedure": ["bi-pass", top_two], "c": 30, "replications": 4}
    yield "bi-pass, built in", shared | {"problem": "em-cv:k=20"}
    model = {"simulator": Model(0.1), "designs": DESIGNS, "objective": "gain", "true_mean": "x"}
    yield "bi-pass, failing", shared | model | POLICIES["drop"]


def stored_cases():
    for name, options in python_runs():
        if any(word in name for word in ("limit", "drop", "outputs", "adaptive")):
            keeping = name.startswith(("adaptive", "efg++"))
            yield name, options | {"keep_observations": keeping}


def write_programs():
    for name, text in FILES.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)


def assert_good(result):
    x = result.selected.design["x"]
    y = result.selected.design.get("y", 4)
    if result.settings["minimize"]:
        assert x <= 3
        return
    best = 7 if result.settings["subject_to"] else 11
    # A model that fails at random loses its best designs, since those are sampled most.
    allowance = 1.5 if result.failures["designs"] else 1
    assert x <= best + 1 or not result.settings["subject_to"]
    if result.failures["designs"] > 1 and result.settings["crn"]:
        return  # on shared streams it loses every design that is sampled up to the same day
    assert x / 5 - (y - 4) ** 2 / 10 > best / 5 - allowance
