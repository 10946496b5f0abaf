"""Every numeric output is kept."""

import csv
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import FIXED_BUDGET, assert_same, kept, run, run_json, select

import mpi_rs

DESIGNS = {"x": list(range(6))}


def several(design, rng):
    cost = rng.normal(design["x"])
    return {"cost": cost, "a/b": 2 * cost, "late": cost > 3, "note": "text", "path": [1, 2]}


@mpi_rs.vectorized
def several_rows(designs, rng):
    cost = designs["x"] + rng.normal(size=len(designs["x"]))
    return {"cost": cost, "a/b": 2 * cost, "late": cost > 3}


@pytest.mark.parametrize("procedure", [*FIXED_BUDGET, "kt", "bi-pass"])
def test_outputs_and_kept_observations_are_those_behind_the_estimates(procedure):
    options = {"procedure": procedure, "delta": 0.5 if procedure == "kt" else None}
    result = select(
        several,
        DESIGNS,
        objective="cost",
        minimize=True,
        keep_observations=True,
        output="run.h5",
        **options,
    )
    table, rows = result.alternatives, kept("run.h5")
    assert list(result.outputs) == ["cost", "a/b", "late"]
    np.testing.assert_allclose(result.outputs["a/b"]["mean"], 2 * table["mean"])
    np.testing.assert_allclose(result.outputs["a/b"]["variance"], 4 * table["variance"])
    assert len({*zip(rows["design"], rows["number"], strict=True)}) == result.observations
    np.testing.assert_array_equal(rows["late"], rows["value"] > 3)
    again = mpi_rs.replay(
        several,
        {"x": int(rows["design"][-1])},
        seed=1,
        index=int(rows["design"][-1]),
        observation=int(rows["number"][-1]),
        crn=result.settings["crn"],
        objective="cost",
    )
    assert rows["value"][-1] == again


@pytest.mark.parametrize("simulate", [several, several_rows])
def test_they_reach_the_file_the_json_the_csv_the_frame_and_the_summary(simulate):
    result = select(simulate, DESIGNS, objective="cost", output="run.h5")
    mean = result.selected.mean
    assert mpi_rs.load("run.h5").selected == result.selected
    printed = run_json("report", "run.h5", "--csv", "run.csv")["selected"]["outputs"]
    assert printed["a/b"]["mean"] == pytest.approx(2 * mean)
    assert printed["cost"]["interval"] == pytest.approx(result.selected.interval)
    *_, last = csv.DictReader(Path("run.csv").read_text().splitlines())
    assert (
        float(last["a/b_mean"]) == result.to_dataframe()["a/b_mean"][5] == pytest.approx(2 * mean)
    )
    with h5py.File("run.h5") as file:
        assert file["outputs/cost/mean"][5] == pytest.approx(mean)
    assert "\n  a/b  " in str(result)


def test_an_output_that_comes_and_goes_matters_only_if_the_run_depends_on_it():
    def simulate(design, rng):
        cost = rng.normal(design["x"])
        return {"cost": cost} | (
            {"excess": cost} if cost > 4 else {"excess": None} if cost > 3 else {}
        )

    result = select(simulate, DESIGNS, objective="cost")
    assert_same(result, select(lambda design, rng: rng.normal(design["x"]), DESIGNS))
    assert 0 < result.outputs["excess"]["count"][5] < result.selected.count
    assert result.selected.outputs["excess"]["mean"] > result.selected.mean
    with pytest.raises(mpi_rs.SimulatorError, match="'excess'"):
        select(simulate, DESIGNS, objective="cost", subject_to="excess <= 9", procedure="ea")


@pytest.mark.parametrize("problem", ["em-cv:k=20", "flowline:s1=5,s2=3", "inventory:size=5"])
def test_built_in_problems_keep_their_observations_on_any_rank_count(problem):
    run("--problem", problem, "--seed", 1, "--keep-observations", "-o", "three.h5", ranks=3)
    result = select(problem=problem, keep_observations=True, output="one.h5")
    np.testing.assert_equal(kept("one.h5"), kept("three.h5"))
    assert len(kept("one.h5")["value"]) == result.observations


def test_keeping_observations_needs_a_file():
    with pytest.raises(mpi_rs.InputError, match="output file"):
        select(several, DESIGNS, objective="cost", keep_observations=True)
