"""What release 1.1 gave for a seed is no worse today, and its files open, resume and continue."""

import json
import tarfile

import numpy as np
import pytest
import third_release
from helpers import DATA, kept, quick_only
from recording import assert_nothing_lost
from third_release import contents, continued, decisions, run, summary, true_gain

import mpi_rs

RECORDED = json.loads((DATA / "third-release/recorded.json").read_text())
EXACT, FREE = dict(third_release.exact_runs()), dict(third_release.free_runs())


@pytest.fixture(scope="module")
def files():
    with tarfile.open(DATA / "third-release/files.tar.xz") as archive:
        return {member.name: archive.extractfile(member).read() for member in archive}


def unpacked(name, expected, files, folder):
    """Yield the path of each of a case's files, the finished one first, once it is seen to open."""
    for stop in [key for key in expected if key == "finished" or key.startswith("at ")]:
        path = folder / f"{stop}.h5"
        path.write_bytes(files[f"{name}, finished" if stop == "finished" else f"{name} {stop}"])
        assert contents(path) == expected[stop]
        yield path


@pytest.mark.parametrize("name", quick_only([*EXACT][::4], EXACT))
def test_exact_decisions(name, files, tmp_path):
    expected, options = RECORDED["exact"][name], EXACT[name]
    finished, *unfinished = unpacked(name, expected, files, tmp_path)
    assert summary(run(**options)) == expected["run"]
    for path in unfinished:
        resumed = run(**options, output=path, resume=True, keep_observations=True)
        assert summary(resumed) == expected["run"]
    if "space" in name:  # which is continued by guided
        assert_good(continued(options, finished), options)
    else:
        found = decisions(continued(options, finished))
        assert found == expected["continued"]


def assert_good(result, options):
    if result.front:
        # The true front has y = 4, and x from 0 to 6.
        xs, ys = (np.array([member.design[name] for member in result.front]) for name in "xy")
        assert xs.min() < 1 < 4 < xs.max() < 8
        assert np.median(np.abs(ys - 4)) <= 1
    elif "subject_to" in options:
        assert result.selected.design["x"] < 4.8
        assert true_gain(result.selected.design) > -1.5
    else:
        assert true_gain(result.selected.design) >= -0.5


@pytest.mark.parametrize("name", quick_only([*FREE][::7], FREE))
def test_decisions_that_may_improve(name, files, tmp_path):
    options = FREE[name]
    finished, *unfinished = unpacked(name, RECORDED["free"][name], files, tmp_path)
    assert_good(continued(options, finished), options)
    for path in unfinished:
        before, rows_before = mpi_rs.load(path), observations_in(path)
        resumed = run(**options, output=path, resume=True, keep_observations=True)
        assert_nothing_lost(before, resumed)
        assert_good(resumed, options)
        assert rows_before <= (rows := observations_in(path))
        counted = resumed.alternatives["count"].sum() + np.sum(resumed.seeding.get("count", 0))
        assert len({row[:2] for row in rows}) == len(kept(path)["design"]) == counted
        assert resumed.observations <= (options["budget"] or np.inf)


def observations_in(path):
    rows = kept(path)
    return set(zip(*(rows[name].tolist() for name in ("design", "number", "value")), strict=True))
