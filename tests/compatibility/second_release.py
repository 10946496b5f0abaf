"""The cases on record for the second release (commit 3a79180), and the script that made the record.

They cover what that release added: limits, several outputs, failure policies, users' procedures,
bi-pass, guided, programs in folders, and continued runs. The record is in
tests/data/second-release, and is never made again.
"""

import json
import platform
import signal
import sys
import tarfile
import tempfile
from contextlib import chdir, suppress
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import recording
import scipy.linalg
from recording import digest, select, study
from threadpoolctl import threadpool_info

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
    """Several outputs, failures at the given rate, and SIGTERM when `CALLS_LEFT` ends."""

    def __init__(self, failure_rate=0.0):
        self.failure_rate = failure_rate

    def __call__(self, design, rng):
        if next(CALLS_LEFT[0], None) == 0:
            signal.raise_signal(signal.SIGTERM)
        x, y = design["x"], design.get("y", 4)
        if self.failure_rate and x == 13:
            raise mpi_rs.Infeasible("too large")
        if rng.random() < self.failure_rate:
            raise ArithmeticError(f"no convergence after {rng.integers(99)} steps")
        gain = rng.normal(x / 5 - (y - 4) ** 2 / 10)
        sometimes = {"overtime": rng.exponential()} if gain > 1 else {}
        return {"gain": gain, "wait": rng.normal(x), "late": rng.random() < x / 20} | sometimes


CALLS_LEFT = [iter(())]


def top_two(sampler):
    sampler.sample(range(sampler.k), 3)
    while sampler.remaining >= 4:
        sampler.sample(np.argsort(sampler.mean)[-2:], sampler.rng.integers(1, 3))
    return np.argsort(-sampler.mean)[:2]


def libraries():
    """What `guided`'s last bits depend on."""
    kernels = sorted({str(one.get("architecture")) for one in threadpool_info()} - {"None"})
    return f"{platform.machine()} {kernels} numpy {np.__version__} scipy {scipy.__version__}"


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


def runs():
    yield from python_runs()
    programs = {"designs": {"x": range(4)}, "procedure": "adaptive", "c": 5}
    folder = {"command": "sh solve.sh", "workdir": "case", "template": "deck", "result_file": "out"}
    folder |= {"arguments": {"load": 3}, "objective": "gain", "subject_to": "wait <= 5.5"}
    yield "a folder", programs | folder | {"retries": 3}
    yield "persistent", programs | {"command": "sh serve.sh", "persistent": True}
    yield "isolated", dict(python_runs())["adaptive, drop"] | {"isolate": True}
    inventory = {"problem": "inventory:size=12", "subject_to": "shortage <= 9", "c": 10}
    yield "inventory", inventory | {"procedure": "adaptive"}


def studies():
    shared = {"procedure": ["bi-pass", top_two, "adaptive"], "c": 30, "replications": 4}
    yield "built in", shared | {"problem": "em-cv:k=20"}
    model = {"simulator": Model(0.1), "designs": DESIGNS, "objective": "gain", "true_mean": "x"}
    yield "failing", shared | model | POLICIES["drop"]


def stored_runs():
    """These are kept as files too: finished, to be continued, and stopped, to be resumed."""
    for name, options in python_runs():
        if any(word in name for word in ("limit", "drop", "outputs", "adaptive")):
            keeping = name.startswith(("adaptive", "efg++"))
            yield name, options | {"keep_observations": keeping}


def continued(options, path):
    again = {name: options[name] for name in ("simulator", "designs")}
    return select(**again, continue_from=path, budget=300)


def write_programs():
    for name, text in FILES.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)


def summary(result):
    if result.kind == "study":
        names = "failed_tries", "dropped"
        return f"{recording.summary(result)} {digest(*(result.replications[n] for n in names))}"
    tables = [result.outputs[name] for name in sorted(result.outputs)]
    shown = result.top + result.runners_up + result.near_misses
    bits = digest(
        *(table[name] for table in tables for name in ("count", "mean", "variance")),
        result.alternatives["dropped"],
        *(result.failure_log[name] for name in ("design", "observation", "retry")),
        [one.index for one in shown],
        result.survivors or [],
    )
    verdicts = "".join((one.feasible or "-")[0] for one in shown)
    return f"{recording.summary(result)} {verdicts} {result.failures['observations']} {bits}"


def summary_of_file(path):
    with h5py.File(path) as file:
        kept = [one[()] for _, one in sorted(file.get("observations", {}).items())]
    return f"{summary(mpi_rs.load(path))} {digest(*(np.sort(one) for one in kept))}"


def record(folder):
    with (
        tarfile.open(folder / "files.tar.xz", "w:xz") as archive,
        tempfile.TemporaryDirectory() as scratch,
        chdir(scratch),
        mock.patch("socket.gethostname", lambda: "host"),
    ):
        write_programs()
        made = {
            "libraries": libraries(),
            "runs": {name: summary(select(**options)) for name, options in runs()},
            "studies": {name: summary(study(**options)) for name, options in studies()},
            "files": {},
        }
        for name, options in stored_runs():
            whole = select(**options, output=f"{name}, finished")
            archive.add(f"{name}, finished")
            entry = {"finished": summary_of_file(f"{name}, finished")}
            entry["continued"] = summary(continued(options, f"{name}, finished"))
            for share in (0.3, 0.93):
                CALLS_LEFT[0] = iter(range(int(share * whole.observations), -1, -1))
                with suppress(mpi_rs.StoppedError):
                    select(**options, output=f"{name} at {share}")
                CALLS_LEFT[0] = iter(())
                if mpi_rs.load(f"{name} at {share}").status != "complete":
                    archive.add(f"{name} at {share}")
                    select(**options, output=f"{name} at {share}", resume=True)
                    entry[f"at {share}"] = summary_of_file(f"{name} at {share}")
            made["files"][name] = entry
    (folder / "recorded.json").write_text(json.dumps(made, indent=1) + "\n")


if __name__ == "__main__":
    import second_release  # so that the model has the module that it has in the tests

    second_release.record(Path(sys.argv[1]).resolve())
