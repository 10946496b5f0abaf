"""The default for a user's model, and the one rule for shared and unshared noise."""

from functools import partial

import numpy as np
import pytest
from helpers import (
    assert_near,
    assert_same,
    model,
    resumed_at_every_batch,
    select,
    stored,
    study,
    thorough,
)

import mpi_rs
from benchmarks.choice_problems import PROBLEMS, hill, partly_shared_normal
from mpi_rs.reports.run_summary import describe_run


def solve(problem, **options):
    options = {"budget": problem.budget, "audit": False} | problem.options | options
    return select(mpi_rs.vectorized(problem.simulate), problem.designs, **options)


def shared_hill(budget):
    problem = hill(30, 0, budget)
    problem.simulate = lambda designs, rng: problem.true_mean(designs) + rng.normal()
    return problem


CHOICES = {
    "adaptive, with common random numbers": PROBLEMS["newsvendor"],
    "adaptive, with separate random numbers (little shared luck)": PROBLEMS["needle"],
    "adaptive, then guided, with separate random numbers (little shared luck)": lambda: hill(
        12, 0.8, 6000
    ),
    "adaptive, then guided, with separate random numbers (better at a limit)": PROBLEMS["staffing"],
    "guided, with separate random numbers (little shared luck)": lambda: hill(30, 0.2, 800),
    "guided, with common random numbers": lambda: shared_hill(800),
}


@pytest.mark.parametrize("choice", CHOICES)
def test_the_summary_has_a_line_on_what_it_chose(choice):
    result = solve(CHOICES[choice](), output="run.h5")
    assert (
        f"Method, chosen by the run: {choice}." in describe_run(mpi_rs.load("run.h5")).splitlines()
    )
    assert result.observations == result.budget


@pytest.mark.parametrize("choice", [pytest.param(one, marks=thorough) for one in CHOICES])
def test_a_run_that_is_resumed_at_every_step_chooses_and_selects_the_same(choice, monkeypatch):
    problem = CHOICES[choice]()
    expected = solve(problem)
    result = resumed_at_every_batch(partial(solve, problem), monkeypatch)
    assert_same(result, expected)
    assert (result.procedure, result.stopped_sharing) == (
        expected.procedure,
        expected.stopped_sharing,
    )


@pytest.mark.parametrize(("name", "share"), [("newsvendor", 0.88), ("shared_loss", 0.9)])
def test_it_is_right_where_sharing_streams_is_the_cure_and_where_it_is_the_trap(name, share):
    problem = PROBLEMS[name]()
    right = [problem.shortfall(solve(problem, seed=seed)) < 1e-9 for seed in range(15)]
    assert_near(min(np.mean(right), share), share, len(right))


@pytest.mark.parametrize("crn", [False, True])
def test_a_choice_of_streams_is_kept(crn):
    result = solve(PROBLEMS["needle"](), crn=crn, budget=5000)
    assert (result.settings["crn"], result.stopped_sharing) == (crn, None)


def test_one_day_on_which_the_model_fails_doesnt_drop_every_design():
    def simulate(design, rng):
        return rng.normal(design["x"]) / (rng.random() > 0.01)

    for seed in range(5):
        result = select(simulate, {"x": range(30)}, on_failure="drop", c=20, seed=seed)
        assert result.failures["designs"] < 15


@pytest.mark.parametrize("k", [1, 3, 19, 400])
@pytest.mark.parametrize("more", [{}, {"baseline": 0}, {"subject_to": "wait <= 3"}])
def test_it_takes_a_budget_of_twenty(k, more):
    def simulate(design, rng):
        return {"gain": rng.normal(design["x"]), "wait": rng.exponential()}

    result = select(simulate, {"x": range(k)}, objective="gain", budget=20, **more)
    assert result.status == "complete" and result.observations <= 20


def test_noise_that_is_all_shared_cancels_whatever_the_counts():
    gaps = np.random.default_rng(0).permutation(300) * 1e-4
    for seed in range(3):
        result = select(
            lambda design, rng: gaps[design["id"]] + rng.normal(),
            {"id": range(300)},
            procedure="adaptive",
            crn=True,
            c=10,
            top=3,
            seed=seed,
        )
        assert {one.index for one in result.top} == set(np.argsort(gaps)[-3:])
        assert len(set(result.alternatives["count"])) > 2


@pytest.mark.parametrize("objective", ["p90(y)", "ratio(y, n)"])
def test_shared_luck_cancels_in_a_percentile_and_in_a_ratio(objective):
    @mpi_rs.vectorized
    def simulate(designs, rng):
        noise = partly_shared_normal(rng, designs["id"], 0.9999)
        return {"y": 9 + designs["id"] % 7 / 50 + noise, "n": 1 + rng.random()}

    for seed in range(3):
        result = select(simulate, {"id": range(7)}, objective=objective, c=300, seed=seed)
        assert result.selected.index == 6


def test_designs_that_stop_sharing_never_meet_the_same_numbers_again():
    result = solve(PROBLEMS["needle"](), budget=6000)
    skipped = result.alternatives["skipped"]
    assert len(set(skipped[skipped > 0])) == np.count_nonzero(skipped) > 1
    more = solve(PROBLEMS["needle"](), budget=500, continue_from=result)
    assert (more.stopped_sharing, more.settings["procedure"]) == ("no-gain", "auto")
    assert "field" not in [phase.name for phase in more.phases]  # all were screened already


def test_a_study_makes_the_same_choices_as_a_run():
    problem = hill(30, 0.2, 800)
    designs = problem.designs | {"mean": problem.true_mean(problem.designs)}
    simulate = mpi_rs.vectorized(problem.simulate)
    found = study(simulate, designs, true_mean="mean", budget=800, replications=1)
    assert found.replications["selected"].item() == solve(problem).selected.index


def test_one_seed_gives_one_answer_on_any_rank_count():
    words = *model("normal", 40), "-c", 12, "--seed", 3
    assert_same(stored(*words), stored(*words, ranks=4))
