from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import (
    DATA,
    MODELS,
    THOMPSON,
    assert_same,
    quick_only,
    resumed_at_every_batch,
    run,
    select,
    study,
    table,
)

import mpi_rs
from mpi_rs import InputError
from mpi_rs.procedures import PROCEDURES


class Flaky:
    """Fails on every `period`th call, wherever in the procedure that falls."""

    def __init__(self, period):
        self.period, self.calls = period, 0

    def __call__(self, design, rng):
        self.calls += 1
        if self.calls % self.period == 0:
            raise OSError("the licence server is down")
        return rng.normal(design["x"] / 10)


@pytest.mark.parametrize(
    "procedure",
    quick_only(
        ["efg++", "auto", "kt"],
        [*(n for n in PROCEDURES if n != "ocba-oracle"), THOMPSON],
    ),
    ids=lambda name: name.rpartition(":")[2],
)
@pytest.mark.parametrize("crn", [False, True])
def test_stopping_anywhere_changes_nothing(procedure, crn, monkeypatch):
    """Holds every registered procedure to the rules in `StepSampler`."""
    monkeypatch.setattr("mpi_rs.engines.local.LARGEST_PIECE", 8)
    options = {"procedure": procedure, "crn": crn and procedure != "gsp", "confirm": 150}
    options |= {"delta": 0.5} if procedure in ("kt", "gsp") else {}
    designs, simulate, stops = {"x": range(9)}, Flaky(97), 0
    while True:
        try:
            result = select(simulate, designs, output="run.h5", resume=True, **options)
            break
        except mpi_rs.SimulatorError:
            stops += 1
            assert stops < 300
    expected = select(Flaky(10**9), designs, **options)
    assert stops > 1
    assert_same(result, expected)
    assert result.selected.confirmation == expected.selected.confirmation
    assert [phase.observations for phase in result.phases] == [
        phase.observations for phase in expected.phases
    ]


@pytest.mark.parametrize("procedure", quick_only(["efg++", "sh", "bi-pass"], PROCEDURES))
@pytest.mark.parametrize("crn", [False, True])
def test_a_procedure_can_start_again_at_every_tick(procedure, crn, monkeypatch):
    """The same rules at every step, and not only where a failure happens to fall."""
    problem = "em-iv:k=9" if procedure == "ocba-oracle" else "flowline:s1=5,s2=3,warmup=9,jobs=4"
    options = {"problem": problem, "procedure": procedure, "crn": crn and procedure != "gsp"}
    options |= {"delta": 0.5} if procedure in ("kt", "gsp") else {"c": 90}
    expected = select(**options)
    result = resumed_at_every_batch(partial(select, **options), monkeypatch)
    assert_same(result, expected)


def test_a_complete_file_is_only_printed_and_gives_its_seed():
    first = select(Flaky(10**9), {"x": range(4)}, output="run.h5", seed=None)
    again = select(Flaky(1), {"x": range(4)}, output="run.h5", resume=True, seed=None)
    assert (again.seed, again.selected) == (first.seed, first.selected)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"c": 50}, "--budget"),
        ({"seed": 2}, "--seed"),
        ({"minimize": True}, "--minimize"),
        ({"procedure": "efg++"}, "--procedure was auto"),
        ({"designs": {"x": [0, 1, 2, 4]}}, "table of designs"),
    ],
)
def test_a_changed_setting_is_named_and_the_file_is_kept(change, named):
    options = {"simulator": Flaky(50), "designs": {"x": range(4)}, "output": "run.h5"}
    with pytest.raises(mpi_rs.SimulatorError):
        select(**options)
    before = Path("run.h5").read_bytes()
    with pytest.raises(InputError, match=named):
        select(**options | change, resume=True)
    assert Path("run.h5").read_bytes() == before


def test_changed_code_is_reported_and_the_run_goes_on():
    words = "--simulator", "sim.py:f", "--designs", table(), "-o", "run.h5", "--resume"
    Path("sim.py").write_text("from neighbour import f")
    Path("neighbour.py").write_text("def f(design, rng): return 1 / design['x']")
    run(*words, status=1)
    Path("neighbour.py").write_text("def f(design, rng): return 1 / (1 + design['x'])")
    assert "code has changed" in run(*words).err


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("truncated", "truncated"),
        ("text", "not an HDF5"),
        ("foreign", "not from mpi_rs"),
        ("newer", "newer"),
    ],
)
def test_an_unusable_file_is_explained_and_left_alone(damage, message):
    path, options = Path("run.h5"), {"problem": "sc-cv:k=4", "output": "run.h5"}
    select(**options)
    if damage in ("truncated", "text"):
        path.write_bytes(path.read_bytes()[:3000] if damage == "truncated" else b"notes" * 999)
    else:
        with h5py.File(path, "w" if damage == "foreign" else "r+") as file:
            file.attrs["format_version" if damage == "newer" else "owner"] = 2
    before = path.read_bytes()
    for action in (lambda: mpi_rs.load(path), lambda: select(**options, resume=True)):
        with pytest.raises(InputError, match=message):
            action()
    assert path.read_bytes() == before


def test_parts_of_a_study_merge_into_the_whole():
    options = {"problem": "em-cv:k=20", "procedure": ["efg", "sh"], "replications": 10}
    for part in range(3):
        study(**options, part=f"{part}/3", output=f"{part}.h5")
    assert "unfinished" in run("report", "0.h5", "1.h5").out
    run("report", "0.h5", "1.h5", "2.h5", "-o", "all.h5")
    merged = mpi_rs.load("all.h5")
    assert merged.status == "complete"
    assert [cell.eoc for cell in merged.cells] == [cell.eoc for cell in study(**options).cells]
    study(**options, seed=2, output="other.h5")
    assert "seed" in run("report", "0.h5", "other.h5", status=2).err


class TestFormatVersion1:
    """These files are never written again. Every release must open them."""

    def test_run(self):
        result = mpi_rs.load(DATA / "v1/run.h5")
        assert (result.k, result.observations, len(result.designs["x1"])) == (40, 4000, 40)
        again = select(problem="flowline:s1=6,s2=5", confirm=20)
        assert again.selected.design == result.selected.design
        np.testing.assert_allclose(
            again.alternatives["mean"], result.alternatives["mean"], rtol=1e-5
        )
        run("report", DATA / "v1/run.h5", "--csv", "run.csv", "--html", "run.html")

    def test_study(self):
        again = study(problem="em-cv:k=16", procedure=["efg", "sh"], replications=20)
        cells = mpi_rs.load(DATA / "v1/study.h5").cells
        assert [(cell.pcs, cell.eoc) for cell in cells] == [
            (cell.pcs, cell.eoc) for cell in again.cells
        ]

    def test_study_merges_with_a_part_from_this_release(self):
        options = {"problem": "em-cv:k=16", "procedure": ["efg", "sh"], "replications": 20}
        study(**options, part="0/2", output="new.h5")
        run("report", DATA / "v1/study.h5", "new.h5", "-o", "all.h5")
        assert mpi_rs.load("all.h5").status == "complete"

    def test_checkpoint(self):
        Path("run.h5").write_bytes((DATA / "v1/checkpoint.h5").read_bytes())
        assert 0 < mpi_rs.load("run.h5").observations < 600
        Path("fixed").touch()
        resumed = select(f"{MODELS}:raises", table(), output="run.h5", resume=True)
        assert_same(resumed, select(f"{MODELS}:normal", table(), procedure="efg++"))

    @pytest.mark.parametrize("name", ["efg++", "async-efg++", "fbkt", "sh-crn", "kt", "gsp"])
    def test_checkpoint_late_in_a_procedure(self, name):
        Path("run.h5").write_bytes((DATA / f"v1/checkpoint-{name}.h5").read_bytes())
        stored = mpi_rs.load("run.h5")
        options = {name: stored.settings[name] for name in ("procedure", "crn", "delta")}
        assert stored.status == "failed"
        resumed = select(f"{MODELS}:normal", table(), output="run.h5", resume=True, **options)
        assert_same(resumed, select(f"{MODELS}:normal", table(), **options))

    def test_checkpoint_of_a_procedure_that_now_decides_otherwise(self):
        Path("run.h5").write_bytes((DATA / "v1/checkpoint-adaptive.h5").read_bytes())
        stored = mpi_rs.load("run.h5")
        resumed = select(f"{MODELS}:normal", table(), output="run.h5", resume=True)
        assert (resumed.procedure, resumed.observations) == ("adaptive", stored.budget)
        assert (resumed.alternatives["count"] >= stored.alternatives["count"]).all()
