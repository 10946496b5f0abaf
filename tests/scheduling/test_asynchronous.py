"""--asynchronous and --time-budget, mostly on a virtual clock, so that nothing is timed."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    codes,
    kept,
    kill,
    model,
    rank_pids,
    select,
    started,
    stored,
    study,
    thorough,
    under_way,
)

import mpi_rs
from benchmarks.virtual import VirtualEngine, predict
from mpi_rs.core.work import Kind
from mpi_rs.options.settings import read_settings
from mpi_rs.running.job import select_best

GRID = mpi_rs.grid({"x": range(12), "y": range(12)})
SOME_WAYS = pytest.mark.parametrize(
    ("procedure", "crn"),
    [
        ("adaptive", False),
        ("adaptive", True),
        ("guided", False),
        pytest.param("guided", True, marks=thorough),
    ],
)


def lognormal(designs, rng):
    return rng.lognormal(-0.5, 1, len(designs))


def hill(design, rng):
    gain = -abs(design["x"] - 7) - abs(design["y"] - 4)
    return {"gain": rng.normal(gain), "load": rng.normal(design["x"], 0.3)}


def on_hill(workers, law=lognormal, **options):
    given = {"simulator": hill, "designs": GRID, "objective": "gain", "seed": 1}
    return predict(workers, law, **given | options)


@SOME_WAYS
def test_workers_stay_busy_and_each_design_has_its_first_observations(procedure, crn):
    options = {"procedure": procedure, "crn": crn, "budget": 3000, "asynchronous": True}
    result = on_hill(40, **options, output="run.h5", keep_observations=True)
    assert (result.observations, result.alternatives["count"].sum()) == (3000, 3000)
    assert (result.selected.design, result.warnings) == ({"x": 7, "y": 4}, [])
    assert result.useful_utilization > 0.75
    rows = kept("run.h5")
    for index in np.unique(rows["design"]):
        assert rows["number"][rows["design"] == index].tolist() == list(
            range(result.alternatives["count"][index])
        )
    index, number, value = (rows[name][-1].item() for name in ("design", "number", "value"))
    design, which = {n: GRID[n][index] for n in GRID}, {"index": index, "observation": number}
    assert mpi_rs.replay(hill, design, seed=1, crn=crn, objective="gain", **which) == value


@SOME_WAYS
def test_limits_top_and_a_failure_policy(procedure, crn):
    def failing(design, rng):
        return 1 / 0 if (design["x"], design["y"]) == (5, 4) else hill(design, rng)

    options = {"procedure": procedure, "crn": crn, "budget": 4000, "asynchronous": True}
    result = on_hill(
        30, **options, simulator=failing, on_failure="drop", subject_to="load <= 5.5", top=3
    )
    assert {tuple(one.design.values()) for one in result.top} == {(5, 3), (5, 5), (4, 4)}
    assert (result.observations, result.failures["designs"]) == (4000, 1)


def test_a_failure_stops_the_run_and_it_resumes_to_its_exact_budget():
    def failing(design, rng):
        calls.append(1)
        return 1 / 0 if broken and len(calls) > 1000 else hill(design, rng)

    calls, broken = [], True
    options = {"procedure": "adaptive", "budget": 2000, "asynchronous": True, "simulator": failing}
    with pytest.raises(mpi_rs.SimulatorError, match="ZeroDivisionError"):
        on_hill(20, **options, output="run.h5")
    calls, broken = [], False
    result = on_hill(7, **options, output="run.h5", resume=True)
    assert (result.observations, result.selected.design) == (2000, {"x": 7, "y": 4})
    assert len(calls) < 1150


class SlowWhenGood(VirtualEngine):
    """An observation above zero takes ten times as long."""

    def submit(self, worker, task, requests, units):
        values = self.work.evaluate(task._replace(kind=Kind.OBSERVE), requests).values
        self._law = lambda designs, rng: np.where(values > 0, 10.0, 1.0) * rng.uniform(0.5, 1.5)
        super().submit(worker, task, requests, units)

    def collect(self, until=np.inf):
        if reply := super().collect(until):
            self.arrived += reply.results.values.tolist()
        return reply


@pytest.mark.parametrize(
    "limit", [{"time_budget": "70s"}, pytest.param({"budget": 600}, marks=thorough)], ids=str
)
def test_a_mean_is_unbiased_although_good_outcomes_are_slow(limit):
    options = {"problem": "sc-cv:k=2,gap=0", "procedure": "adaptive", "asynchronous": True} | limit
    total, count, SlowWhenGood.arrived = 0, 0, []
    for seed in range(25):
        settings = read_settings(options | {"seed": seed, "quiet": True}, "run")
        table = select_best(settings, SlowWhenGood(60, None, 0, False, seed)).alternatives
        total, count = total + table["count"] @ table["mean"], count + table["count"].sum()
    assert abs(total / count) < 4 / np.sqrt(count) < -np.mean(SlowWhenGood.arrived)


@pytest.mark.parametrize(("seconds", "procedure"), [(20, "guided"), (0.5, "adaptive")])
def test_a_time_budget_chooses_a_procedure_and_ends_in_time(seconds, procedure, capsys):
    result = on_hill(10, lambda designs, rng: seconds * lognormal(designs, rng), time_budget="4m")
    assert (result.procedure, result.budget, result.warnings) == (procedure, None, [])
    assert f"using {procedure}" in capsys.readouterr().err
    assert 230 < result.wall_seconds < 240
    assert result.phases[-1].name == ("race" if procedure == "guided" else "rounds")
    assert abs(result.selected.design["x"] - 7) + abs(result.selected.design["y"] - 4) <= 2


def test_slow_first_calls_are_not_taken_for_the_pace():
    calls = itertools.count()

    def law(designs, rng):
        return np.array([30.0 if next(calls) < 4 else 0.5 for _ in designs])

    result = on_hill(4, law, time_budget="4m")
    assert result.procedure == "adaptive"
    assert result.alternatives["count"].all()


def test_halving_reaches_its_final_although_good_designs_are_far_slower():
    def law(designs, rng):
        return np.where(np.isin(designs // 12, (6, 7, 8)), 2.0, 0.05)

    result = on_hill(8, law, time_budget="4m", procedure="adaptive", crn=True)
    counts = np.sort(result.alternatives["count"])
    assert result.selected.design == {"x": 7, "y": 4}
    assert counts[-2] > 3 * counts[-10]


def test_the_count_ends_a_run_before_the_time_does():
    result = on_hill(10, time_budget="1h", budget=900, procedure="adaptive", confirm=20)
    assert (result.observations, result.selected.confirmation.count) == (900, 20)
    assert result.wall_seconds < 200


def test_a_model_that_ignores_its_design_is_caught_within_the_time():
    result = on_hill(4, simulator=lambda design, rng: {"gain": rng.random()}, time_budget="3m")
    assert codes(result) == ["no-effect"]


def test_too_little_time_for_one_observation_is_explained():
    with pytest.raises(mpi_rs.StoppedError, match="before any observation"):
        on_hill(3, lambda designs, rng: np.full(len(designs), 99.0), time_budget="20s")


@pytest.mark.parametrize("ranks", [3, pytest.param(1, marks=thorough)])
def test_what_is_still_running_is_abandoned(ranks):
    Path("m.py").write_text(
        "import os, time\n"
        "def f(design, rng):\n"
        "    time.sleep(0.01 if time.time() < os.path.getmtime('start') + 1 else 300)\n"
        "    return rng.normal(design['x'], 0.1)\n"
        "open('start', 'w')\n"
    )
    result = stored("--simulator", "m.py:f", *model("slow")[2:], "--time-budget", "5s", ranks=ranks)
    assert (result.status, result.selected.index) == ("complete", 5)


@thorough
def test_a_killed_job_resumes_on_real_ranks():
    words = *model("slow", 30), "--procedure", "guided", "--asynchronous", "--budget", 600
    words += "-o", "run.h5", "--resume", "--checkpoint-every", 0.1
    with started(*words, ranks=4, env={"NAP": "0.05"}) as job:
        under_way()
        kill(rank_pids(job).values())
        job.wait()
    assert mpi_rs.load("run.h5").observations < 600
    result = stored(*words, ranks=3, env={"NAP": "0.002"})
    assert (result.observations, result.alternatives["count"].sum()) == (600, 600)


@pytest.mark.parametrize("procedure", ["adaptive", "guided"])
def test_a_run_is_continued_without_waiting(procedure):
    options = {"simulator": hill, "designs": GRID, "objective": "gain", "procedure": procedure}
    select(**options, crn=True, budget=700, output="first.h5")
    result = on_hill(
        20, continue_from="first.h5", crn=True, procedure=procedure, budget=900, asynchronous=True
    )
    assert (result.alternatives["count"].sum(), result.selected.design) == (
        mpi_rs.load("first.h5").observations + 900,
        {"x": 7, "y": 4},
    )


def test_a_study_takes_it_and_other_procedures_refuse_it():
    assert (
        study(problem="sc-cv:k=8,gap=2", procedure="adaptive", asynchronous=True, replications=3)
        .cells[0]
        .pcs
        == 1
    )
    for option in ({"asynchronous": True}, {"time_budget": "1m", "procedure": "sh"}):
        with pytest.raises(mpi_rs.InputError, match="one of: auto, adaptive, guided"):
            select(problem="sc-cv:k=8", **option)


def test_a_run_that_is_too_wide_is_told_of_the_option(capsys):
    for workers in (2, 40):
        on_hill(workers, procedure="adaptive", budget=400)
        assert ("--asynchronous keeps them busy" in capsys.readouterr().err) == (workers == 40)


def test_confirmation_is_cut_short_when_the_time_is_up():
    def law(designs, rng):
        return np.full(len(designs), 1.0)

    result = on_hill(2, law, time_budget="1m", confirm=500)
    assert 20 < result.selected.confirmation.count < 50
    assert "The time ran out after" in str(result.notes)


def test_a_design_that_drops_out_at_once_does_not_hold_up_the_field():
    def law(designs, rng):
        return np.where(designs == 0, 0.01, 50.0)

    def failing(design, rng):
        return rng.normal(1 / design["x"])

    options = {"procedure": "guided", "budget": 600, "asynchronous": True, "on_failure": "drop"}
    result = predict(200, law, simulator=failing, designs={"x": range(5)}, seed=1, **options)
    assert (result.observations, result.selected.index) == (600, 1)


def test_quick_failures_are_not_taken_for_a_broken_model_but_a_broken_one_stops_early():
    def law(designs, rng):
        return np.where(designs % 2, 9.0, 0.01)

    def failing(design, rng):
        calls.append(1)
        return rng.normal(design["x"]) if design["x"] % 2 and not broken else 1 / 0

    options = {"simulator": failing, "designs": {"x": range(400)}, "procedure": "adaptive", "c": 4}
    options |= {"asynchronous": True, "on_failure": -1e6, "seed": 1}
    calls, broken = [], False
    assert predict(100, law, **options).selected.index > 390
    calls, broken = [], True
    with pytest.raises(mpi_rs.SimulatorError, match="probably a bug in the model"):
        predict(100, law, **options)
    assert len(calls) < 1000
