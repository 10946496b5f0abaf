"""An error carries the result so far, and a file is replaced only by results."""

import os
import signal
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import kept, run, script, select, study, thorough

import mpi_rs

DESIGNS = {"x": range(9)}


def simulate(design, rng):
    luck = rng.random()
    if luck < 0.004 and not Path("fixed").exists():
        raise OSError("the licence server is down")
    return {"gain": rng.normal(-abs(design["x"] - 3), 0.5), "luck": luck}


def error_of(**options):
    with pytest.raises(mpi_rs.SimulatorError, match="continue_from=error.result") as raised:
        select(simulate, DESIGNS, objective="gain", budget=5000, **options)
    Path("fixed").touch()
    return raised.value


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"procedure": "async-efg++", "seeding_share": 0.01, "greedy_share": 0.98},
        {"procedure": "adaptive", "crn": True},
        {"procedure": "guided", "asynchronous": True},
        {"procedure": "adaptive", "workers": 2},
        pytest.param({"procedure": "adaptive", "asynchronous": True, "workers": 2}, marks=thorough),
    ],
    ids=str,
)
def test_an_error_carries_a_result_that_can_be_continued(options):
    so_far = error_of(**options).result
    assert isinstance(so_far, mpi_rs.Result) and so_far.status == "failed"
    assert so_far.observations > 0 and not list(Path().glob("*.h5"))
    job = {"workers": options.get("workers"), "verbose": True}
    result = select(simulate, DESIGNS, continue_from=so_far, budget=300, **job)
    assert (result.selected.design, result.warnings) == ({"x": 3}, [])
    assert result.alternatives["count"].sum() == so_far.observations + result.observations
    assert result.continued_from["file"] is None
    assert "from an earlier result." in " ".join(str(result).split())


def test_a_finished_result_is_continued_as_its_file_is():
    Path("fixed").touch()
    options = {"simulator": simulate, "designs": DESIGNS, "keep_observations": True}
    first = select(**options, objective="gain", output="first.h5")
    from_file = select(**options, continue_from="first.h5", budget=200, output="file.h5")
    from_result = select(**options, continue_from=first, budget=200, output="result.h5")
    assert from_result.top == from_file.top
    np.testing.assert_array_equal(kept("result.h5")["luck"], kept("file.h5")["luck"])
    select(**options, objective="gain", output="first.h5", overwrite=True, seed=2)
    with pytest.raises(mpi_rs.InputError, match="first.h5 no longer holds"):
        select(**options, continue_from=first, budget=200, output="again.h5")


def test_a_failing_procedure_and_a_failing_study_carry_their_results():
    def procedure(sampler):
        sampler.sample(range(sampler.k), 5)
        raise KeyError("a slip")

    with pytest.raises(mpi_rs.ProcedureError) as raised:
        select(problem="em-cv:k=4", procedure=procedure)
    assert raised.value.result.observations == 20
    assert select(continue_from=raised.value.result, budget=40).status == "complete"
    with pytest.raises(mpi_rs.SimulatorError) as raised:
        study(simulate, DESIGNS, objective="gain", procedure="ea", c=1, replications=500)
    assert isinstance(raised.value.result, mpi_rs.StudyResult)


def test_an_unforeseen_error_carries_the_result(monkeypatch):
    def run_out(*arguments):
        raise MemoryError

    monkeypatch.setattr("mpi_rs.running.job.SelectionJob.check_model", run_out)
    with pytest.raises(MemoryError) as raised:
        select(problem="em-cv:k=4")
    assert raised.value.result.observations == 400


def test_a_warning_that_is_raised_carries_the_result():
    with warnings.catch_warnings(action="error"), pytest.raises(mpi_rs.ResultWarning) as raised:
        select(lambda design: design["x"], DESIGNS)
    assert raised.value.result.selected.design == {"x": 8}


def test_a_continued_run_that_fails_at_once_still_has_the_earlier_work():
    so_far = error_of(procedure="adaptive").result
    Path("fixed").unlink()
    for _ in range(2):
        with pytest.raises(
            mpi_rs.SimulatorError, match="give --retries.* observations so"
        ) as raised:
            select(simulate, DESIGNS, continue_from=so_far, budget=5000)
        assert raised.value.result.all_observations >= so_far.all_observations
        so_far = raised.value.result


@pytest.mark.parametrize("output", [None, pytest.param("run.h5", marks=thorough)])
def test_a_killed_worker_leaves_the_result_so_far(output):
    def killed_later(design, rng):
        time.sleep(0.005)
        begun.append(begun[0] if begun else time.monotonic())
        if time.monotonic() > begun[0] + 4:
            os.kill(os.getpid(), signal.SIGKILL)
        return rng.normal(design["x"])

    begun = []
    advice = "--resume -o run.h5" if output else "continue_from=error.result"
    with pytest.raises(mpi_rs.MpiRsError, match=advice) as raised:
        select(killed_later, DESIGNS, budget=10**5, workers=2, output=output)
    assert isinstance(raised.value.result, mpi_rs.Result)
    assert raised.value.result.observations > 0


def test_a_failure_is_tallied_by_the_first_line_of_its_message():
    def picky(design, rng):
        if design["x"] == 0:
            raise ValueError("1 validation error\nn_days\n  should be a number")
        return rng.random()

    (group,) = select(picky, DESIGNS, on_failure="drop").failure_messages
    assert group["message"] == "ValueError: 1 validation error"


def test_a_crash_in_a_script_that_named_no_file_leaves_one():
    script(
        "study.py",
        "import ctypes, mpi_rs\n"
        "def f(design, rng):\n"
        "    return ctypes.string_at(0) if rng.random() < 0.004 else rng.normal(design['x'])\n"
        "mpi_rs.select(f, {'x': range(9)}, budget=5000, seed=1)",
    )
    said = run(python=["study.py"], status=None).err
    (file,) = Path().glob("*.h5")
    assert f"The work so far is in {file}" in said
    assert mpi_rs.load(file).observations > 0


@pytest.mark.parametrize(
    "slip",
    [
        {"objective": "gian"},
        {"objective": "gian", "on_failure": "drop"},
        {"objective": "gian", "on_failure": -1, "checkpoint_every": 1e-6},
        {"objective": "gain", "walltime": "0.000001s"},
    ],
    ids=str,
)
@pytest.mark.parametrize("command", [select, study])
def test_a_file_is_not_replaced_by_a_run_without_results(command, slip):
    Path("fixed").touch()
    options = {"simulator": simulate, "designs": DESIGNS, "output": "run.h5", "overwrite": True}
    select(**options, objective="gain")
    before = Path("run.h5").read_bytes()
    with pytest.raises(mpi_rs.MpiRsError):
        command(**options, **slip)
    assert Path("run.h5").read_bytes() == before


def test_a_file_is_replaced_by_a_run_that_fails_after_some_results():
    select(problem="em-cv:k=4", output="run.h5")
    with pytest.raises(mpi_rs.SimulatorError, match="The work so far is in run.h5"):
        select(simulate, DESIGNS, objective="gain", budget=5000, output="run.h5", overwrite=True)
    assert mpi_rs.load("run.h5").k == 9
