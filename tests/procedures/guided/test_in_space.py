"""`guided` on a space finds good designs, and has all that a run on a table has."""

import shlex
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    assert_same,
    codes,
    kept,
    kill,
    rank_pids,
    run,
    run_json,
    select,
    started,
    stored,
    thorough,
    wait_until,
)
from procedures.guided.space_models import CONFIG, FACTORS, fragile, loss, ward

import mpi_rs
from mpi_rs.core.arrays import design_at

MODELS = Path(__file__).with_name("space_models.py")
SPACE = mpi_rs.space(FACTORS, "sum(beds) == 90")
COST = {"objective": "cost", "minimize": True}
BOTH = pytest.mark.parametrize("crn", [False, True])


def words(model="ward"):
    Path("run.toml").write_text(CONFIG)
    return "--config", "run.toml", "--simulator", f"{MODELS}:{model}"


def bowl(design, rng):
    return rng.normal(-sum((value - 3) ** 2 for value in design.values()), 0.1)


@BOTH
def test_it_finds_the_best_of_every_kind_of_factor(crn):
    result = select(ward, SPACE, budget=1000, crn=crn, top=2, confirm=20, **COST)
    assert all(loss(one.design) < 0.2 for one in result.top)
    assert (result.procedure, result.observations, result.warnings) == ("guided", 1000, [])
    assert result.k == len(result.designs["rule"]) == np.count_nonzero(result.alternatives["count"])
    assert result.selected.confirmation.count == 20
    assert result.trace["mean"][0] > result.trace["mean"][-2]
    assert "The best so far" in result.charts()


@pytest.mark.parametrize("budget", [1, 2, 5, 13, 40])
@pytest.mark.parametrize(
    "factors", [FACTORS, {"rule": ["a", "b"]}, {"x": 1}, {c: [*"abcd"] for c in "abcdefghijk"}]
)
def test_any_budget_and_any_space_give_an_answer(budget, factors):
    result = select(lambda design, rng: rng.random(), mpi_rs.space(factors), budget=budget)
    assert result.selected.count > 0
    assert result.observations == budget or len(factors) == 1 and result.observations < budget


def test_a_constant_model_gives_an_answer():
    assert select(lambda design, rng: 1.0, SPACE, budget=200).selected.mean == 1


def test_common_random_numbers_dont_fit_the_design_to_one_scenario():
    def simulate(design, rng):  # the best for one scenario is its own draws, and for all it is 0
        return -((np.array([*design.values()]) - rng.normal(size=4)) ** 2).sum()

    space = mpi_rs.space({"x": {"from": -5.0, "to": 5.0, "size": 4}})
    result = select(simulate, space, budget=1500, crn=True, output="run.h5", keep_observations=True)
    assert np.abs([*result.selected.design.values()]).max() < 0.3
    rows = kept("run.h5")
    assert len({*zip(rows["design"], rows["number"], strict=True)}) == 1500
    design = design_at(result.designs, rows["design"][900])
    assert (
        mpi_rs.replay(simulate, design, seed=1, observation=rows["number"][900], crn=True)
        == rows["value"][900]
    )


@BOTH
def test_a_limit_on_an_output_is_kept(crn):
    result = select(ward, SPACE, budget=2000, subject_to="first <= 12.5", crn=crn, **COST)
    assert result.selected.design["beds1"] in (11, 12)
    assert loss(result.selected.design) < 1.5  # the best that is allowed has 0.96


def test_failures_are_steered_around():
    result = select(fragile, SPACE, budget=1500, **COST)
    assert result.failures["designs"] > 10
    assert loss(result.selected.design) < 0.5


def test_one_answer_on_any_rank_count_and_after_a_kill():
    given = *words("fragile"), "--budget", 500, "--crn"
    unbroken = stored(*given)
    saving = "-o", "run.h5", "--resume", "--checkpoint-every", 0.05
    with started(*given, *saving, ranks=3, env={"NAP": "0.01"}) as job:
        wait_until(lambda: Path("run.h5").exists() and mpi_rs.load("run.h5").observations > 150)
        kill(rank_pids(job).values())
        job.wait()
    assert mpi_rs.load("run.h5").status == "running"
    resumed = stored(*given, *saving, ranks=2)
    assert_same(resumed, unbroken)
    assert resumed.top == unbroken.top


@pytest.mark.parametrize("listed", [False, True])
@BOTH
def test_a_run_that_is_stopped_anywhere_resumes_exactly(crn, listed):
    calls = []

    def simulate(design, rng):
        calls.append(design)
        if len(calls) in stops:
            raise RuntimeError("a passing fault")
        return bowl(design, rng)

    space, stops = mpi_rs.space({"x": {"from": 0, "to": 50 if listed else 50.0, "size": 2}}), ()
    options = {"budget": 300, "crn": crn, "audit": False}
    unbroken = select(simulate, space, **options)
    calls.clear()
    for stop in (stops := (3, 20, 100, 170, 285, 298)):
        with pytest.raises(mpi_rs.SimulatorError):
            select(simulate, space, output="run.h5", resume=True, **options)
        assert len(calls) == stop
    assert_same(select(simulate, space, output="run.h5", resume=True, **options), unbroken)


@pytest.mark.parametrize(
    "how",
    [
        ("--budget", 1500, "--asynchronous", "--crn"),
        pytest.param(("--time-budget", "8s"), marks=thorough),
    ],
)
def test_without_waiting(how):
    result = stored(*words(), *how, ranks=4)
    assert loss(result.selected.design) < 0.3
    assert result.budget in (None, result.observations)


def test_a_stream_follows_the_values():
    space = mpi_rs.space({"x": {"from": 0, "to": 9}})
    result = select(bowl, space, budget=200, output="run.h5", keep_observations=True)
    rows = kept("run.h5")
    for design, number, value in list(zip(*rows.values(), strict=True))[::40]:
        assert (
            mpi_rs.replay(
                bowl, design_at(result.designs, design), seed=1, observation=number, crn=True
            )
            == value
        )


def test_a_failure_names_a_command_that_repeats_it():
    Path("m.py").write_text(
        "def f(design, rng):\n    assert rng.random() < 0.9, design\n    return {'cost': 1}"
    )
    message = run(*words()[:2], "--simulator", "m.py:f", "--budget", 500, status=1).err
    command = next(line for line in message.splitlines() if "mpi_rs replay" in line)
    assert "AssertionError" in run(*shlex.split(command)[3:], status=1).err


def test_a_switch_that_is_on_isnt_said_to_be_on_a_bound():
    def simulate(design, rng):
        return rng.normal(3 * design["on"] - (design["x"] - 3) ** 2, 0.1)

    factors = {"x": {"from": 0.0, "to": 6.0}, "on": {"from": 0, "to": 1}}
    result = select(simulate, mpi_rs.space(factors), budget=500)
    assert (result.selected.design["on"], result.warnings) == (1, [])


@pytest.mark.parametrize("top", [2, 2.0])
def test_the_warning_on_a_bound_leads_to_a_wider_space(top):
    narrow = {"x": {"from": -20, "to": top}, "y": {"from": 0, "to": 30}}
    first = select(
        bowl, mpi_rs.space(narrow), budget=500, output="first.h5", keep_observations=True
    )
    assert codes(first) == ["on-a-bound"]
    assert "with x above 2. " in first.warnings[0]["message"]

    wider = mpi_rs.space(
        {"x": {"from": -10.0, "to": 10.0}, "y": {"from": 0, "to": 30, "step": 0.5}}
    )
    options = {"continue_from": "first.h5", "output": "more.h5", "keep_observations": True}
    more = select(bowl, wider, budget=600, **options)
    assert (abs(more.selected.design["x"] - 3) < 0.3, more.warnings) == (True, [])
    applying = first.alternatives["count"][first.designs["x"] >= -10].sum()
    assert (
        more.alternatives["count"].sum()
        == applying + 600
        == more.continued_from["observations"] + 600
    )
    rows = kept("more.h5")
    np.testing.assert_array_equal(np.bincount(rows["design"]), more.alternatives["count"])
    assert len({*zip(rows["design"], rows["number"], strict=True)}) == len(rows["value"])


@pytest.mark.parametrize("ends", [(3, 9), (3.0, 9.0), (-9.0, 9.0)])
def test_no_warning_for_an_idle_factor_or_a_best_right_on_the_end(ends):
    space = mpi_rs.space({"x": {"from": ends[0], "to": ends[1]}, "idle": {"from": 0, "to": 1}})

    def simulate(design, rng):
        return bowl({"x": design["x"]}, rng)

    with warnings.catch_warnings(action="error", category=mpi_rs.ResultWarning):
        for seed in range(3):
            select(simulate, space, budget=400, seed=seed)


def test_a_table_with_more_rows_keeps_every_observation():
    options = {"procedure": "adaptive", "keep_observations": True}
    first = select(bowl, {"x": [0, 1, 2, 5]}, output="first.h5", **options)
    earlier = "first.h5"
    for step, table in enumerate(([7, 2, 3, 1, 0, 5], [7, 2, 3, 1, 0, 5], [4, 7, 2, 3, 1, 0, 5])):
        more = select(
            bowl, {"x": table}, continue_from=earlier, budget=100, output=f"{step}.h5", **options
        )
        rows, earlier = kept(more.output), more.output
        noise = rows["value"] + (more.designs["x"][rows["design"]] - 3) ** 2
        assert len({*noise.round(10)}) == len(noise) == first.observations + 100 * (step + 1)
        assert np.abs(noise).max() < 0.6
        assert more.selected.design == {"x": 3}


def test_check_describes_a_space_and_advises_a_budget():
    Path("run.toml").write_text(CONFIG + "label = [1, 2, 3]\n")
    checked = run("check", "--config", "run.toml", "--simulator", f"{MODELS}:ward").out
    for text in (
        "a space of 6 factors",
        "real, log scale",
        "use the column label",
        "--budget 5000",
    ):
        assert text in checked


def test_a_program_gets_levels_as_they_are_written():
    Path("p.sh").write_text('case $2 in 1.10|1.20) echo "-$1";; *) exit 3;; esac\n')
    Path("p.toml").write_text("[space]\nx = { from = 0.0, to = 1.0 }\nv = [1.10, 1.20]\n")
    result = run_json(
        "--config", "p.toml", "--command", "sh p.sh {x} {v} {seed}", "--budget", 80, ranks=2
    )
    assert result["selected"]["design"]["x"] < 0.05


def test_another_procedure_gets_a_sample_of_the_space():
    result = select(ward, SPACE, budget=1000, procedure="adaptive", **COST)
    assert (result.k, result.observations) == (20, 1000)
