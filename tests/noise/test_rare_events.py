"""A run is sure only when it is, and a ratio without a value never wins."""

import numpy as np
import pytest
from helpers import assert_near, codes, select, thorough

import mpi_rs
from benchmarks import rare_losses
from mpi_rs.inference.findings import at_stake
from mpi_rs.reports.run_summary import describe_run


def said(result):
    return " ".join(describe_run(result).split())


@pytest.mark.parametrize("crn", [None, pytest.param(False, marks=thorough)])
@pytest.mark.parametrize("name", rare_losses.PROBLEMS)
def test_a_trace_of_a_rare_loss_keeps_it_from_being_falsely_sure(name, crn):
    outcomes = [rare_losses.run(rare_losses.PROBLEMS[name](), seed, crn=crn) for seed in range(8)]
    within = [one.is_within for one in outcomes if one.met_a_loss]
    assert_near(min(np.mean(within), 0.95), 0.95, len(within))


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize("objective", ["cost", "p90(cost)", "late"])
def test_a_run_is_never_surer_than_its_intervals(objective, crn):
    @mpi_rs.vectorized
    def simulate(designs, rng):
        cost = (1 + designs["x"] / 20) * rng.lognormal() + 30 * (rng.random() < 0.02)
        return {"cost": cost, "late": cost > 2}

    delta = 0.05 if objective == "late" else 0.5
    options = {"objective": objective, "minimize": True, "until_sure": True, "delta": delta}
    for seed in range(3):
        result = select(simulate, {"x": range(5)}, crn=crn, seed=seed, **options)
        assert result.is_sure
        assert all(at_stake(rival) <= delta for rival in result.runners_up)


def test_a_run_that_isnt_sure_doesnt_say_that_the_selection_will_do():
    def simulate(design, rng):
        return {"wait": rng.exponential(10 / (design["n"] + (design["power"] or 0)))}

    power = {"levels": [1, 2], "when": "heater == 'on'"}
    designs = mpi_rs.grid({"n": {"from": 1, "to": 8}, "heater": ["off", "on"], "power": power})
    options = {"define": {"total": "10 * n + 7 * (power or 0) + 4 * wait"}, "minimize": True}
    options |= {"objective": "p90(total)", "until_sure": True, "delta": 1, "budget": 4000}
    results = [select(simulate, designs, seed=seed, **options) for seed in range(4, 7)]
    unsure = [result for result in results if not result.is_sure]
    assert unsure and not any("will do" in said(result) for result in unsure)


def breaking(design, rng):
    return {"breaks": rng.random() < 1e-5 * (7 - design["x"]), "hours": rng.exponential()}


@pytest.mark.parametrize(
    "define",
    [
        {"cost": "1e6 * breaks + 100 * x"},
        {"cost": "1e6 * late + 100 * x", "late": "hours > 30"},
        {"cost": "1e6 * (1 - works) + 100 * x + hours", "works": "not breaks"},
    ],
)
def test_a_bound_on_a_flag_carries_through_its_price(define):
    options = {"define": define, "objective": "cost", "minimize": True, "budget": 1500}
    result = select(breaking, {"x": range(1, 7)}, until_sure=True, delta=50, **options)
    assert (result.stopped_by, result.sureness) == ("budget", 0)
    chance = 1 - 0.025 ** (1 / result.selected.count)  # Clopper and Pearson's bound
    assert result.selected.interval[1] >= result.selected.mean + 1e6 * chance
    assert result.selected.interval[0] >= result.selected.mean - 1


def test_a_condition_on_the_factors_alone_is_surely_met():
    options = {"objective": "w", "define": {"ok": "n >= 5"}, "subject_to": "ok >= 1"}
    result = select(lambda d, rng: {"w": rng.normal(-d["n"])}, {"n": range(1, 20)}, **options)
    assert (result.selected.design, result.selected.feasible) == ({"n": 5}, "yes")


def test_a_claim_says_how_rare_an_event_it_could_have_missed():
    result = select(lambda d, rng: rng.normal(9 * d["x"]), {"x": [0, 1]}, procedure="ea", c=300)
    assert (
        "300 observations in all could have missed a loss that happens less often than once in 100."
        in said(result)
    )


def test_a_run_that_cant_become_sure_says_so_and_ends():
    def simulate(design, rng):
        return rng.normal(design["x"]) - 1e12 * (rng.random() < 0.1) * (design["x"] == 0)

    result = select(simulate, {"x": range(3)}, until_sure=True, delta=0.1)
    assert (result.stopped_by, codes(result)) == ("gave-up", ["cannot-be-sure"])
    assert result.observations < 1000 and not result.is_sure


def treatment(design, rng):
    effect = rng.normal([-1, 0.5, 2, 4, 4.5][design["x"]], 0.3)
    return {"cost": rng.normal(100 * (1 + design["x"]), 5), "effect": effect}


@pytest.mark.parametrize("procedure", ["auto", "adaptive", "guided", "ea"])
@pytest.mark.parametrize(
    ("goal", "winner"),
    [
        ({"objective": "ratio(cost, effect)"}, 3),
        ({"objective": "cost", "subject_to": "ratio(cost, effect) <= 200"}, 2),
    ],
)
def test_a_negative_denominator_is_set_aside_and_named(goal, winner, procedure):
    options = {"minimize": True, "budget": 600, "procedure": procedure}
    result = select(treatment, {"x": range(5)}, **goal, **options)
    assert result.selected.index == winner
    assert 0 not in [rival.index for rival in result.runners_up]
    assert "while the mean of effect is 0 or less: (x=0)." in said(result)


@pytest.mark.parametrize("crn", [False, True])
def test_ratios_of_nothing_dont_disturb_the_choice_among_the_others(crn):
    def simulate(design, rng):
        solved = rng.random() < [0, 0.05, 0.3, 0.6, 0.9, 0][design["x"] - 1]
        return {"effort": rng.uniform(100, 200) * design["x"] if solved else 1000, "solved": solved}

    options = {"objective": "ratio(effort, solved)", "minimize": True, "budget": 1200, "crn": crn}
    winners = {
        select(simulate, {"x": range(1, 7)}, seed=s, **options).top[0].index for s in range(6)
    }
    assert winners == {4}


@pytest.mark.parametrize("crn", [None, False])
def test_wild_ratios_dont_disturb_the_choice_among_the_others(crn):
    @mpi_rs.vectorized
    def simulate(designs, rng):
        return {"cost": rng.normal(300, 30), "sales": rng.random() < 0.7 * 0.9 ** designs["x"]}

    options = {"objective": "ratio(cost, sales)", "minimize": True, "crn": crn}
    for seed in range(4):
        winner = select(simulate, {"x": range(50)}, seed=seed, **options).selected
        assert winner.index <= 1 and winner.interval[0] > 300


def test_a_baseline_without_a_value_is_said_to_have_none():
    options = {"objective": "ratio(cost, effect)", "minimize": True, "baseline": 0}
    assert "the baseline's ratio(cost, effect) has no value" in said(
        select(treatment, {"x": range(5)}, **options)
    )


def test_a_ratio_of_nothing_doesnt_hold_a_run_up():
    def simulate(design, rng):
        return {"calls": rng.poisson(design["n"]), "sales": rng.poisson(design["n"] ** 2 / 10)}

    options = {"objective": "ratio(sales, calls)", "until_sure": True, "delta": 0.2}
    result = select(simulate, {"n": range(8)}, budget=100_000, **options)
    assert result.is_sure and result.alternatives["count"][0] < 200
    assert "Set aside" in said(result)
