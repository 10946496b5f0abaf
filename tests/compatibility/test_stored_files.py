"""What any release has stored opens whole, resumes with all its observations, and is continued."""

import json
import re
import tarfile
from functools import cache
from pathlib import Path

import first_release
import fourth_release
import h5py
import numpy as np
import pytest
import second_release
import third_release
from helpers import DATA, assert_same, kept, quick_only
from stored_runs import SEED, select

import mpi_rs
from mpi_rs.core.plain import plain
from mpi_rs.options.values import Written, typed

ARCHIVES = {
    first_release: "v1/unfinished.tar.xz",
    second_release: "second-release/files.tar.xz",
    third_release: "third-release/files.tar.xz",
    fourth_release: "fourth-release/files.tar.xz",
}
CASES = {
    f"{release.__name__}: {name}": (release, name, options)
    for release in ARCHIVES
    for name, options in release.stored_cases()
}
# A search takes seconds for each file, so the quick tests have just one.
QUICK = [case for case in CASES if not re.search("guided|space|timed|started", case)][::12]
QUICK.append("fourth_release: conditional, space")
OUR_OWN_PROCEDURES = ("adaptive", "guided", None)


@cache
def files_of(release):
    with tarfile.open(DATA / ARCHIVES[release]) as archive:
        return {member.name: archive.extractfile(member).read() for member in archive}


def unpack(release, name):
    """Write a case's files into the working folder, and return their paths."""
    paths = []
    for stored_name, content in files_of(release).items():
        if stored_name == f"{name}, finished" or stored_name.startswith(f"{name} at "):
            paths.append(Path(stored_name))
            paths[-1].write_bytes(content)
    return paths


def test_every_stored_file_belongs_to_a_case():
    for release in ARCHIVES:
        unpacked = [
            path.name for name, _ in release.stored_cases() for path in unpack(release, name)
        ]
        assert sorted(unpacked) == sorted(files_of(release))


@pytest.mark.parametrize("case", quick_only(QUICK, CASES))
def test_files_open_and_go_on(case):
    release, name, options = CASES[case]
    for path in unpack(release, name):
        before = opened_whole(path)
        if options.get("keep_observations"):
            assert_observations_keep_their_values(path, before, options)
        if before.status == "complete":
            assert_it_is_continued(path, before, options, release)
        else:
            assert_it_resumes(path, before, options, release)


@pytest.mark.thorough
@pytest.mark.parametrize("kept_rows", [slice(1), slice(None)])
def test_a_run_resumes_although_its_start_now_reads_otherwise(kept_rows):
    release, name, options = CASES["fourth_release: started"]
    start = {"x": [1.0, 6.5, 2.0, 3.0], "y": [3.0, 4.0, 5.0, 2.0], "gain": [-6.5, 0.0, None, None]}
    options = options | {"start_from": {name: start[name][kept_rows] for name in start}}
    for path in unpack(release, name)[1:]:
        assert_it_resumes(path, mpi_rs.load(path), options, release)


def opened_whole(path):
    """Load a file, and see that the result has all that h5py alone finds in it."""
    result = mpi_rs.load(path)
    tables = {"alternatives": result.alternatives, "seeding": result.seeding, "pairs": result.pairs}
    tables |= {"trace": result.trace, "failures": result.failure_log}
    tables |= {f"outputs/{name}": table for name, table in result.outputs.items()}
    with h5py.File(path) as file:
        summary = json.loads(file.attrs["summary"])
        assert list(file.get("outputs", ())) == list(result.outputs)
        assert list(file["designs"]) == list(result.designs)
        for group, table in tables.items():
            for name, dataset in file.get(group, {}).items():
                stored = dataset.asstr() if dataset.dtype == object else dataset
                np.testing.assert_array_equal(table[name], stored[()])
    assert_holds(plain(result.as_dict()), summary | {"output": str(path)})
    for candidate in result.top + result.runners_up:
        row = {name: column[candidate.index] for name, column in result.designs.items()}
        # Up to release 1.2, a column that mixed types was stored as text.
        assert as_texts(plain(row)) == as_texts(candidate.design)
    assert str(result)
    return result


def as_texts(design):
    return {name: "" if cell is None else str(cell) for name, cell in design.items()}


def assert_holds(loaded, stored):
    """Later releases may add keys, at any depth."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(loaded[key], value)
    elif isinstance(stored, list):
        for loaded_item, stored_item in zip(loaded, stored, strict=True):
            assert_holds(loaded_item, stored_item)
    else:
        assert loaded == stored


def assert_observations_keep_their_values(path, result, options):
    rows = kept(path)
    failed = set(zip(result.failure_log["design"], result.failure_log["observation"], strict=True))
    streams = result.alternatives.get("stream", np.arange(result.k))
    for place in range(0, len(rows["design"]), 97):
        row, number = int(rows["design"][place]), int(rows["number"][place])
        if (row, number) not in failed:
            design = {name: column.tolist()[row] for name, column in result.designs.items()}
            design = {name: typed(Written(cell)) for name, cell in as_texts(design).items()}
            which = {"seed": SEED, "index": int(streams[row]), "observation": number}
            # A greedy phase has each design's own streams, also under --crn.
            gains = [
                mpi_rs.replay(options["simulator"], design, objective="gain", crn=crn, **which)
                for crn in {False, result.settings["crn"]}
            ]
            assert pytest.approx(rows["gain"][place], rel=1e-12) in gains


def assert_it_resumes(path, before, options, release):
    kept_before = kept_observations(path, options)
    resumed = select(**options, output=path, resume=True)
    assert_nothing_lost(before, resumed)
    assert kept_before <= kept_observations(path, options)
    assert resumed.observations <= (resumed.budget or np.inf)
    if options.get("keep_observations"):
        numbers = [(design, number) for design, number, _ in kept_observations(path, options)]
        counted = resumed.alternatives["count"].sum() + np.sum(resumed.seeding.get("count", 0))
        assert len(set(numbers)) == len(kept(path)["design"]) == counted
    if follows_published_rules(options):
        assert_same(resumed, select(**options | {"keep_observations": False}))
    elif options.get("procedure") in OUR_OWN_PROCEDURES or "trade_off" in options:
        release.assert_good(resumed)


def follows_published_rules(options):
    """Say whether the run must end as an unbroken one does today."""
    is_published = options.get("procedure") not in OUR_OWN_PROCEDURES
    is_on_a_table = not getattr(options["designs"], "is_space", False)
    return is_published and is_on_a_table and not {"workers", "trade_off"} & options.keys()


def assert_it_is_continued(path, before, options, release):
    model = {name: options.get(name) for name in ("simulator", "designs", "arguments")}
    continued = select(**model, continue_from=path, budget=400)
    assert_nothing_lost(before, continued)
    assert continued.continued_from["observations"] == before.observations
    release.assert_good(continued)


def kept_observations(path, options):
    if not options.get("keep_observations"):
        return set()
    rows = kept(path)
    return set(zip(*(rows[name].tolist() for name in ("design", "number", "value")), strict=True))


def assert_nothing_lost(before, after):
    """Every design has at least its earlier observations, and exactly those if it has no more."""
    had = before.alternatives
    has = {name: column[: before.k] for name, column in after.alternatives.items()}
    assert after.status == "complete"
    assert (has["count"] >= had["count"]).all()
    if not before.seeding:
        same = has["count"] == had["count"]
        np.testing.assert_allclose(has["mean"][same], had["mean"][same], rtol=1e-12)
