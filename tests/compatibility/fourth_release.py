"""The model and cases of release 1.2 (commit ad5c497), in tests/data/fourth-release.

They cover what that release added: percentiles and ratios, definitions, scenarios, conditional
factors, runs that stop when sure, and --start-from.

The files are never written again. To record a later release, copy this module, give it that
release's new cases, and run it with that release installed: python MODULE.py FOLDER
"""

import os
import sys
import tarfile
import tempfile
from contextlib import chdir, suppress
from pathlib import Path
from unittest import mock

from stored_runs import select

import mpi_rs
from mpi_rs.process.interrupts import guard

TABLE = mpi_rs.grid({"x": range(8), "y": range(3, 6)})
SPACE = mpi_rs.space({"x": {"from": 0.0, "to": 8.0}, "y": {"from": 2.0, "to": 6.0}})
HEATER = {"heater": ["off", "on"], "power": {"levels": [1, 2, 10], "when": "heater == 'on'"}}
CONDITIONAL_TABLE = mpi_rs.grid({"x": range(3, 8), "y": [4], **HEATER})
CONDITIONAL_SPACE = mpi_rs.space({"x": {"from": 0.0, "to": 8.0}, "y": [3, 4], **HEATER})
TODAY = {"x": 2, "y": 3}
SCENARIOS = {"busy": {"load": 1.5}, "calm": {"load": 0.5}}
#: A run is stopped after each of these shares of its model's calls.
SHARES = 0.05, 0.5, 0.9


class Calls:
    """Counts the model's calls, and stops the run at one of them."""

    made = 0
    stop_at = None


def true_gain(design):
    heating = 0.5 if design.get("power") == 2 else 0
    return heating - ((design["x"] - 6) ** 2 + (design["y"] - 4) ** 2) / 4


def simulate(design, rng, load=1.0):
    Calls.made += 1
    if Calls.made == Calls.stop_at:
        guard.reason = "SIGTERM"
    calls = 1 + rng.poisson(20 * load)
    return {
        "gain": rng.normal(true_gain(design), 0.5),
        "wait": load * rng.normal(design["x"], 0.3),
        "calls": calls,
        "answered": rng.binomial(calls, 0.9 + true_gain(design) / 20),
    }


def stored_cases():
    """A case with `workers` has them on a virtual clock, so that its results come out of order."""
    adaptive = {"procedure": "adaptive"}
    guided = {"procedure": "guided", "budget": 300}
    in_space = guided | {"designs": SPACE}
    sure = {"until_sure": True, "delta": 0.2, "budget": None}
    asynchronous = {"asynchronous": True, "workers": 6}
    definitions = {"cost": "10 * (8 - x) + y", "late": "wait > 4.5", "net": "gain - wait / 100"}
    cheapest = {"objective": "cost", "minimize": True, "subject_to": "late <= 0.3"}
    earlier = {"x": [1.0, 5.5, 7.0], "y": [3.0, 4.0, 5.0], "gain": [-6.5, 0.0, -0.5]}
    cases = {
        "percentile": adaptive | {"objective": "p20(gain)", "baseline": TODAY},
        "percentile, limit": adaptive | {"subject_to": "p80(wait) <= 4.6"},
        "percentile, space": in_space | {"objective": "p50(gain)"},
        "ratio": {"procedure": "ea", "objective": "ratio(answered, calls)"},
        "ratio, asynchronous": adaptive | asynchronous | {"objective": "ratio(answered, calls)"},
        "definition": {"procedure": "efg++", "define": definitions, "objective": "net"},
        "definition, known": adaptive | cheapest | {"define": definitions},
        "scenarios": adaptive | {"scenarios": SCENARIOS, "baseline": TODAY, "confirm": 40},
        "scenarios, space": in_space | {"scenarios": SCENARIOS, "confirm": 40},
        "conditional, table": adaptive | {"designs": CONDITIONAL_TABLE},
        "conditional, guided": guided | {"designs": CONDITIONAL_TABLE},
        "conditional, space": guided | {"designs": CONDITIONAL_SPACE},
        "sure": adaptive | sure | {"baseline": TODAY},
        "sure, limit": adaptive | sure | {"subject_to": "wait <= 4.5 +/- 0.2"},
        "sure, asynchronous": adaptive | sure | asynchronous,
        "sure, space": in_space | sure | {"delta": 0.5},
        "started": in_space | {"start_from": earlier},
    }
    usual = {"simulator": simulate, "designs": TABLE, "objective": "gain", "budget": 720}
    for name, options in cases.items():
        # Between them, the two variants have each way of numbering and of keeping observations.
        yield name, usual | options | {"keep_observations": True}
        yield f"{name}, crn", usual | options | {"crn": True}


def assert_good(result):
    design = result.selected.design
    if result.settings["objective"] == "cost":
        assert design == {"x": 4, "y": 3}
    elif result.limits:
        assert design["x"] == 4
    else:
        assert true_gain(design) >= -0.6


def record_case(name, options, archive):
    Calls.made, Calls.stop_at = 0, None
    select(**options, output=f"{name}, finished")
    archive.add(f"{name}, finished", filter=without_owner)
    all_calls = Calls.made
    for share in SHARES:
        path = f"{name} at {share}"
        Calls.made, Calls.stop_at = 0, int(share * all_calls)
        with suppress(mpi_rs.StoppedError):
            select(**options, output=path)
        guard.reason = None
        if mpi_rs.load(path).status != "complete":
            archive.add(path, filter=without_owner)


def without_owner(member):
    member.uname = member.gname = ""
    return member


def record(folder):
    folder.mkdir()
    system = os.uname()
    anonymous = os.uname_result((system.sysname, "host", "1", "1", system.machine))
    with (
        tarfile.open(folder / "files.tar.xz", "w:xz", preset=9) as archive,
        tempfile.TemporaryDirectory() as scratch,
        chdir(scratch),
        mock.patch("os.uname", lambda: anonymous),
    ):
        for name, options in stored_cases():
            record_case(name, options, archive)


if __name__ == "__main__":
    import fourth_release  # so that the model has the module that it has in the tests

    fourth_release.record(Path(sys.argv[1]).resolve())
