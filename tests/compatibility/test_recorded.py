"""What the first release gave for a seed, every later one gives, bit for bit."""

import json
import tarfile
from pathlib import Path

import pytest
import recording
from helpers import DATA, quick_only

import mpi_rs

RECORDED = json.loads((DATA / "v1/recorded.json").read_text())
RUNS, STUDIES = dict(recording.runs()), dict(recording.studies())
UNFINISHED = {name: options for name, options, _ in recording.unfinished()}


@pytest.mark.parametrize("name", quick_only([*RECORDED["runs"]][::3], RECORDED["runs"]))
def test_run(name):
    assert recording.summary(recording.select(**RUNS[name])) == RECORDED["runs"][name]


@pytest.mark.parametrize("name", RECORDED["studies"])
def test_study(name):
    assert recording.summary(recording.study(**STUDIES[name])) == RECORDED["studies"][name]


@pytest.mark.parametrize("name", quick_only([*RECORDED["unfinished"]][::4], RECORDED["unfinished"]))
def test_unfinished_file(name):
    with tarfile.open(DATA / "v1/unfinished.tar.xz") as archive:
        Path("run.h5").write_bytes(archive.extractfile(name).read())
    assert mpi_rs.load("run.h5").status == "failed"
    options = UNFINISHED[name] | {"output": "run.h5", "resume": True}
    result = recording.select(simulator=recording.Failing(), **options)
    assert recording.summary(result) == RECORDED["unfinished"][name]
