"""What the second release gave for a seed is unchanged, and its files open, resume and continue."""

import json
import tarfile

import pytest
import second_release
from helpers import DATA, quick_only
from recording import select, study
from second_release import summary, summary_of_file

RECORDED = json.loads((DATA / "second-release/recorded.json").read_text())
RUNS, STUDIES = dict(second_release.runs()), dict(second_release.studies())
STORED = dict(second_release.stored_runs())


def repeats_here(name):
    return "guided" not in name or RECORDED["libraries"] == second_release.libraries()


@pytest.fixture(scope="module")
def files():
    with tarfile.open(DATA / "second-release/files.tar.xz") as archive:
        return {one.name: archive.extractfile(one).read() for one in archive}


@pytest.mark.parametrize("name", quick_only([*RECORDED["runs"]][::3], RECORDED["runs"]))
def test_run(name):
    if not repeats_here(name):
        pytest.skip("guided repeats only with the same libraries and BLAS kernel")
    second_release.write_programs()
    assert summary(select(**RUNS[name])) == RECORDED["runs"][name]


@pytest.mark.parametrize("name", RECORDED["studies"])
def test_study(name):
    assert summary(study(**STUDIES[name])) == RECORDED["studies"][name]


@pytest.mark.parametrize("name", quick_only([*RECORDED["files"]][::5], RECORDED["files"]))
def test_files(name, files, tmp_path):
    expected, options = RECORDED["files"][name], STORED[name]
    (path := tmp_path / "finished").write_bytes(files[f"{name}, finished"])
    assert summary_of_file(path) == expected["finished"]
    found = {"continued": summary(second_release.continued(options, path))}
    for stop in expected.keys() - {"finished", "continued"}:
        (path := tmp_path / stop).write_bytes(files[f"{name} {stop}"])
        assert select(**options, output=path, resume=True).status == "complete"
        found[stop] = summary_of_file(path)
    if repeats_here(name):
        assert found == {stop: expected[stop] for stop in found}
