"""--retries, --on-failure and Infeasible."""

import math
from itertools import count
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import (
    FIXED_BUDGET,
    THOMPSON,
    assert_same,
    ended,
    failing,
    kept,
    kill,
    quick_only,
    rank_pids,
    run,
    select,
    started,
    stored,
    study,
    thorough,
    wait_until,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import mpi_rs

DESIGNS = {"x": list(range(12))}
EVERY = {name: {"procedure": name} for name in (*FIXED_BUDGET, THOMPSON)} | {
    "adaptive --crn": {"procedure": "adaptive", "crn": True},
    "guided --crn": {"procedure": "guided", "crn": True},
    "efg+ --top 3": {"procedure": "efg+", "top": 3},
    "limits": {"procedure": "adaptive", "subject_to": "size <= 9"},
    "limits --crn": {"procedure": "adaptive", "subject_to": "size <= 9", "crn": True},
    "guided limits": {"procedure": "guided", "subject_to": "size <= 9"},
    **{name: {"procedure": name, "delta": 0.5, "c": 1000} for name in ("kt", "gsp")},
    "bi-pass": {"procedure": "bi-pass"},
}


@pytest.mark.parametrize(
    "case",
    quick_only(["efg++", "adaptive", "kt", "limits"], EVERY),
    ids=lambda case: Path(case).name,
)
@settings(max_examples=6)
@given(
    seed=st.integers(0, 2**32),
    chances=st.lists(st.sampled_from([0, 0, 0.003, 0.03, 0.3, 1]), min_size=11, max_size=11),
    policy=st.sampled_from(["drop", "drop", -5]),
    retries=st.integers(0, 1),
)
def test_every_procedure_copes_with_failures_at_random_places(case, seed, chances, policy, retries):
    chances = [0, *chances]

    def simulate(design, rng):
        if rng.random() < chances[design["x"]]:
            raise ValueError("bad luck")
        return {"gain": rng.normal(design["x"], 0.3), "size": design["x"]}

    options = {"seed": seed, "on_failure": policy, "retries": retries, "objective": "gain"}
    result = select(simulate, DESIGNS, **options, **EVERY[case])
    table = result.alternatives
    dropped = table["dropped"] == 1
    assert result.observations <= (result.budget or math.inf)
    assert not dropped[[one.index for one in result.top + result.runners_up]].any()
    assert result.failures["designs"] == dropped.sum() <= result.failures["observations"]
    assert not dropped[np.equal(chances, 0)].any()
    assert np.abs(np.nan_to_num(table["mean"])).max() < 20
    if policy == "drop":
        np.testing.assert_array_equal(result.outputs["gain"]["count"], table["count"])
        sound = [x for x in range(10 if result.limits else 12) if not chances[x]]
        assert result.selected.index >= max(sound) - 1


@thorough
def test_failing_crashing_and_hanging_give_one_result_on_any_ranks_and_after_a_kill():
    words = [*failing("troubled", 12), "--objective", "gain", "--procedure", "adaptive", "-c", 30]
    words += ["--isolate", "--simulation-timeout", 1, "--retries", 2, "--on-failure", "drop"]
    expected = stored(*words)
    assert expected.selected.index == 9
    assert np.flatnonzero(expected.alternatives["dropped"]).tolist() == [10, 11]
    messages = " ".join(one["message"] for one in expected.failure_messages)
    assert len(expected.failure_messages) == 3
    assert all(part in messages for part in ("no convergence", "signal 11", "ran past"))
    assert all(part in str(expected) for part in ("no convergence", "biases a mean", "Time-outs"))

    words += ["-o", "run.h5", "--resume", "--checkpoint-every", 0.05]
    with started(*words, ranks=4, env={"NAP": "0.02"}) as job:
        wait_until(lambda: Path("run.h5").exists() and mpi_rs.load("run.h5").observations > 60)
        kill([*rank_pids(job).values(), job.pid])
        ended(job)
    assert mpi_rs.load("run.h5").status == "running"
    result = stored(*words, ranks=4)
    assert_same(result, expected)
    assert (result.failures, result.failure_messages) == (
        expected.failures,
        expected.failure_messages,
    )
    np.testing.assert_equal(result.outputs, expected.outputs)
    with h5py.File("run.h5") as file:
        assert len(file["failures/message"]) == result.failures["observations"]


def sometimes(design, rng):
    if rng.random() < 0.02:
        return math.nan
    return rng.normal(design["x"])


def test_a_job_that_a_failure_ended_goes_on_under_a_new_policy_and_no_further_change():
    options = {"procedure": "adaptive", "output": "run.h5", "resume": True}
    with pytest.raises(mpi_rs.SimulatorError, match="finite number"):
        select(sometimes, DESIGNS, **options)
    result = select(sometimes, DESIGNS, on_failure=0, **options)
    assert_same(result, select(sometimes, DESIGNS, procedure="adaptive", on_failure=0))
    with pytest.raises(mpi_rs.InputError, match="--on-failure was 0"):
        select(sometimes, DESIGNS, on_failure="drop", **options)


@pytest.mark.parametrize(
    "case",
    quick_only(
        ["kt", "limits --crn"],
        ["efg++", "kt", "adaptive --crn", "limits", "limits --crn", "guided limits"],
    ),
)
def test_outputs_and_failures_survive_a_stop_in_the_middle_of_any_batch(case, monkeypatch):
    def simulate(design, rng):
        if rng.random() < 0.005:
            raise ValueError("bad luck")
        return {"gain": rng.normal(design["x"] / 5), "size": rng.normal(design["x"])}

    options = {"objective": "gain", "on_failure": "drop", "keep_observations": True, **EVERY[case]}
    expected, ticks = select(simulate, DESIGNS, output="whole.h5", **options), count(1)

    def tick(self):
        if next(ticks) % 23 == 0:
            raise mpi_rs.StoppedError("stopped.")

    monkeypatch.setattr("mpi_rs.engines.local.LARGEST_PIECE", 4)
    monkeypatch.setattr("mpi_rs.running.supervisor.Supervisor._tick", tick)
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    stops = 0
    while stops < 500:
        try:
            result = select(simulate, DESIGNS, output="run.h5", resume=True, audit=False, **options)
            break
        except mpi_rs.StoppedError:
            stops += 1
    assert stops > 2
    assert_same(result, expected)
    assert result.failures == expected.failures
    np.testing.assert_equal(result.outputs, expected.outputs)
    np.testing.assert_equal(kept("run.h5"), kept("whole.h5"))


def test_infeasible_drops_under_any_policy_and_is_never_retried():
    def simulate(design, rng):
        if design["x"] > 8:
            raise mpi_rs.Infeasible("too large")
        return rng.normal(design["x"], 0.1)

    for options in ({}, {"retries": 3, "on_failure": 100}):
        result = select(simulate, DESIGNS, **options)
        assert (result.selected.index, result.failures) == (8, {"observations": 3, "designs": 3})
    assert result.to_dataframe()["dropped"].tolist() == [0] * 9 + [1] * 3


@pytest.mark.parametrize("policy", ["drop", 0])
@pytest.mark.parametrize("k", [3, 1000])
def test_a_model_that_always_fails_stops_early_under_any_policy(policy, k):
    with pytest.raises(mpi_rs.SimulatorError, match="(?s)bug in the model.*KeyError: 'y'") as error:
        select(lambda design, rng: design["y"], {"x": range(k)}, on_failure=policy)
    assert error.value.exit_status == 1


def test_a_guarantee_says_what_it_still_covers():
    def simulate(design, rng):
        return math.inf if design["x"] == 11 else rng.normal(design["x"])

    result = select(simulate, DESIGNS, procedure="kt", delta=1, on_failure="drop")
    assert result.selected.index == 10
    assert "doesn't cover dropped designs" in result.guarantee["assumptions"]


def test_a_study_counts_failed_tries():
    result = study(sometimes, DESIGNS, procedure=["ea", "efg"], retries=5, replications=3, c=50)
    assert 30 < result.replications["failed_tries"].sum() < 120  # 2% of 3,600
    assert "Failed tries" in str(result)


def test_a_failed_retry_can_be_replayed():
    def simulate(design, rng):
        raise ValueError(rng.integers(10**9))

    with pytest.raises(mpi_rs.SimulatorError, match="retry=2") as error:
        select(simulate, DESIGNS, retries=2, procedure="ea")
    with pytest.raises(mpi_rs.SimulatorError) as again:
        mpi_rs.replay(simulate, {"x": 0}, seed=1, index=0, observation=0, retry=2)
    assert error.value.__cause__.args == again.value.__cause__.args


def test_arguments_reach_the_model_and_are_checked_on_resume():
    words = [*failing("scaled"), "-c", 5, "--procedure", "ea", "-o", "run.h5", "--resume"]
    result = stored(*words, "--argument", "scale=-2", "--argument", "label=a=b")
    assert (result.selected.index, round(result.selected.mean)) == (0, 3)
    changed = run(*words, "--argument", "scale=2", "--argument", "label=a=b", status=2)
    assert "--argument scale was -2 and is now 2" in changed.err
    with pytest.raises(mpi_rs.InputError, match="Did you mean 'scale'"):
        select(words[1], DESIGNS, arguments={"scal": 1})
