"""The cases on record for release 1.1 (commit 2945e27), and the script that made the record.

They cover what that release added: baselines, spaces, fronts, and timed and asynchronous runs. The
record is in tests/data/third-release, and is never made again.

`exact_runs` keep their decisions bit for bit. `free_runs` may come to decide better, so for those
the record holds the files, whose observations must all be kept.
"""

import json
import sys
import tarfile
import tempfile
import time
from contextlib import chdir, suppress
from pathlib import Path
from unittest import mock

import numpy as np
import second_release
from recording import digest, select

import mpi_rs
from benchmarks.virtual import predict
from mpi_rs.process.interrupts import guard

TABLE = mpi_rs.grid({"x": range(10), "y": range(8)})
LISTED = mpi_rs.space({"x": {"from": 0, "to": 9}, "y": {"from": 0, "to": 7}})
SPACE = mpi_rs.space({"x": {"from": 0.0, "to": 9.0}, "y": {"from": 0.0, "to": 7.0}})
DESIGNS = {"table": TABLE, "listed": LISTED, "space": SPACE}
TODAY, LIMIT, GOALS = {"x": 2, "y": 1}, "wait <= 4.5", "gain:max,wait:min"
SHARES = 0.04, 0.5, 0.86, 0.96
CALLS_LEFT = [iter(())]


def true_gain(design):
    return -((design["x"] - 6) ** 2 + (design["y"] - 4) ** 2) / 4


def simulate(design, rng, nap=0):
    """Three outputs and a rare failure. It asks the run to stop when `CALLS_LEFT` ends."""
    if next(CALLS_LEFT[0], None) == 0:
        guard.reason = "SIGTERM"
    if nap:
        time.sleep(nap)
    if (design["x"], design["y"]) == (9, 0):
        raise mpi_rs.Infeasible("too large")
    gain, wait = rng.normal(true_gain(design), 0.5), rng.normal(design["x"], 0.3)
    return {"gain": gain, "wait": wait, "late": rng.random() < design["x"] / 20}


def with_and_without_crn(cases):
    for crn in (False, True):
        for name, options in cases.items():
            goal = {} if "trade_off" in options else {"objective": "gain"}
            shared = {"simulator": simulate, "designs": TABLE, "budget": 900, "crn": crn}
            yield name + ", crn" * crn, shared | goal | options


def exact_runs():
    cases = {}
    for procedure in ("efg++", "sh", "ea", "adaptive"):
        chosen = {"procedure": procedure}
        cases[f"{procedure}, baseline"] = chosen | {"baseline": TODAY}
        cases[f"{procedure}, space"] = chosen | {"designs": SPACE}
    adaptive = {"procedure": "adaptive"}
    cases["adaptive, new baseline"] = adaptive | {"baseline": {"x": 2.5, "y": 1}, "confirm": 20}
    cases["adaptive, baseline, limit"] = adaptive | {"baseline": TODAY, "subject_to": LIMIT}
    cases["adaptive, baseline, top 3"] = adaptive | {"baseline": TODAY, "top": 3}
    return with_and_without_crn(cases)


def free_runs():
    """A run with `workers` has them on a virtual clock, so that its results come out of order."""
    cases, guided, wide = {}, {"procedure": "guided"}, {"asynchronous": True, "workers": 12}
    timed = {"time_budget": "2s", "budget": None, "arguments": {"nap": 0.002}}
    for name, designs in DESIGNS.items():
        search = guided | {"designs": designs}
        cases[f"guided, {name}"] = search | {"baseline": TODAY}
        cases[f"guided, {name}, limit"] = search | {"subject_to": LIMIT}
        cases[f"guided, {name}, front"] = search | {"trade_off": GOALS}
        cases[f"guided, {name}, asynchronous"] = search | wide
    adaptive = {"procedure": "adaptive"}
    cases["ea, front"] = {"procedure": "ea", "trade_off": GOALS}
    cases["adaptive, front"] = adaptive | {"trade_off": GOALS, "baseline": TODAY}
    cases["adaptive, front, asynchronous"] = adaptive | {"trade_off": GOALS} | wide
    cases["adaptive, asynchronous"] = adaptive | wide
    cases["adaptive, limit, asynchronous"] = adaptive | wide | {"subject_to": LIMIT}
    cases["async-efg++"] = {"procedure": "async-efg++", "greedy_share": 0.5, "workers": 12}
    cases["timed, table"] = timed | {"baseline": TODAY}
    cases["timed, space"] = timed | {"designs": SPACE}
    return with_and_without_crn(cases)


def run(workers=None, **options):
    def lognormal(designs, rng):
        return rng.lognormal(0, 1, len(designs))

    options = {name: one for name, one in options.items() if one is not None}
    if workers:
        return predict(workers, lognormal, seed=11, **options)
    return select(**options)


def continued(options, path, **more):
    """Go on with a row more in a table, or with the same space."""
    designs = options["designs"]
    if designs is TABLE:
        designs = {name: np.r_[3, column + 0] for name, column in TABLE.items()}
        designs["y"][0] = 8
    given = {"designs": designs, "arguments": options.get("arguments"), "budget": 400} | more
    return run(simulator=simulate, continue_from=path, **given)


def decisions(result):
    """What was sampled and selected, without the verdicts that later releases may correct."""
    tables = [result.alternatives, *(result.outputs[name] for name in sorted(result.outputs))]
    bits = digest(*(table[name] for table in tables for name in ("count", "mean", "variance")))
    phases = " ".join(f"{phase.name}={phase.observations}" for phase in result.phases)
    return f"{[one.index for one in result.top + result.runners_up]} {phases} {bits}"


def summary(result):
    compared = result.baseline and digest([result.baseline.mean, result.baseline.gain])
    return f"{decisions(result)} {compared}"


def contents(path):
    """What a file must still hold when it is opened."""
    result = mpi_rs.load(path)
    front = [one.index for one in result.front or ()]
    verdict = result.baseline and result.baseline.verdict
    return f"{second_release.summary_of_file(path)} {front} {verdict} {result.k}"


def record_files(name, options, archive, exact):
    whole = run(**options, output=f"{name}, finished", keep_observations=True)
    archive.add(f"{name}, finished")
    entry = {"finished": contents(f"{name}, finished")}
    if exact:
        entry["run"] = summary(whole)
        entry["continued"] = decisions(continued(options, f"{name}, finished"))
    for share in SHARES[1::2] if exact else SHARES:
        path = f"{name} at {share}"
        CALLS_LEFT[0] = iter(range(int(share * whole.observations), -1, -1))
        with suppress(mpi_rs.StoppedError):
            run(**options, output=path, keep_observations=True)
        CALLS_LEFT[0] = iter(())
        if mpi_rs.load(path).status != "complete":
            archive.add(path)
            entry[f"at {share}"] = contents(path)
    return entry


def record(folder):
    folder.mkdir(exist_ok=True)
    with (
        tarfile.open(folder / "files.tar.xz", "w:xz", preset=9) as archive,
        tempfile.TemporaryDirectory() as scratch,
        chdir(scratch),
        mock.patch("socket.gethostname", lambda: "host"),
        mock.patch("sys.argv", ["record"]),
    ):
        made = {
            "exact": {name: record_files(name, one, archive, True) for name, one in exact_runs()},
            "free": {name: record_files(name, one, archive, False) for name, one in free_runs()},
        }
    (folder / "recorded.json").write_text(json.dumps(made, indent=1) + "\n")


if __name__ == "__main__":
    import third_release  # so that the model has the module that it has in the tests

    third_release.record(Path(sys.argv[1]).resolve())
