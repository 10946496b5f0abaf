"""The cheapest design within limits, on the kinds of output that real models have."""

import numpy as np
import pytest
from helpers import codes

import mpi_rs
from benchmarks import limit_problems, limits
from mpi_rs.procedures.guided import best_search, prior
from mpi_rs.procedures.guided.spaces import steering

REAL = {"from": 0.0, "to": 1.0}


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize("name", ["bottleneck", "clinic"])
def test_waits_that_span_orders_of_magnitude_lead_to_a_cheap_feasible_staffing(name, crn):
    problem = limit_problems.PROBLEMS[name]()
    result = limits.solve(problem, seed=1, crn=crn)
    means = problem.means(np.array([[*result.selected.design.values()]], float))
    assert means["wait"] <= 21 and means["cost"] <= 1.06 * problem.best
    assert "none-feasible" not in codes(result)


def test_a_limit_on_a_chance_is_approached_from_inside():
    problem = limit_problems.dose()
    designs = [limits.solve(problem, seed=seed).selected.design for seed in range(3)]
    means = problem.means(np.array([[*design.values()] for design in designs]))
    assert np.median(means["fails"]) <= 0.11 and np.median(means["cost"]) <= 1.06 * problem.best


def test_common_random_numbers_dont_hide_a_0_1_limit_that_most_designs_break():
    problem = limit_problems.capacities()
    for seed in range(3):
        winner = limits.solve(problem, seed=seed, crn=True, budget=1500).selected
        means = problem.means(np.array([[*winner.design.values()]]))
        assert means["short"] < 0.15 and means["cost"] < 1.25 * problem.best


def test_a_limit_stays_on_the_mean_of_a_skewed_output():
    """The median wait is 0.6 of the mean, so a limit on logarithms would select x near 0.3."""

    def simulate(design, rng):
        return {"x": design["x"], "wait": rng.lognormal(-0.5, 1) / (design["x"] + 0.01)}

    options = {"objective": "x", "minimize": True, "subject_to": "wait <= 2", "quiet": True}
    runs = [
        mpi_rs.select(simulate, mpi_rs.space({"x": REAL}), budget=400, seed=seed, **options)
        for seed in range(3)
    ]
    assert 0.43 <= np.median([run.selected.design["x"] for run in runs]) <= 0.65


def test_a_design_that_lies_exactly_on_a_limit_without_noise_is_selected():
    def simulate(design, rng):
        return {
            "gain": rng.normal(design["a"] + design["b"] / 2, 0.1),
            "staff": sum(design.values()),
        }

    grid = mpi_rs.grid({"a": range(12), "b": range(12)})
    options = {"objective": "gain", "subject_to": "staff <= 15", "procedure": "guided"}
    result = mpi_rs.select(simulate, grid, budget=300, seed=1, quiet=True, **options)
    assert result.selected.design == {"a": 11, "b": 4}


def test_a_limit_out_of_reach_gives_the_nearest_design_and_a_warning():
    def simulate(design, rng):
        cost = (design["x1"] - 3) ** 2 + (design["x2"] - 3) ** 2 + rng.normal()
        return {"cost": cost, "wait": 10 + design["x1"]}

    space = mpi_rs.space({"x": {"from": 0.0, "to": 10.0, "size": 3}})
    options = {"objective": "cost", "minimize": True, "subject_to": "wait <= 5", "crn": True}
    result = mpi_rs.select(simulate, space, budget=300, seed=1, quiet=True, **options)
    assert "none-feasible" in codes(result) and result.selected.design["x1"] < 0.1


def test_lucky_designs_are_neither_selected_nor_denied():
    """Half of the designs that were tried once didn't fail, though all fail every other time."""

    def simulate(design, rng):
        return {"cost": design["x"] + design["y"], "fails": float(rng.random() < 0.5)}

    options = {"objective": "cost", "minimize": True, "subject_to": "fails <= 0.05"}
    grid = mpi_rs.space({"x": REAL, "y": REAL})
    result = mpi_rs.select(simulate, grid, budget=450, seed=1, quiet=True, **options)
    assert (result.outputs["fails"]["mean"] == 0).any()
    assert "over-a-limit" in codes(result) and "none-feasible" not in codes(result)


@pytest.mark.parametrize("penalty", [1e3, 1e9])
def test_a_models_own_penalty_doesnt_bend_a_front(penalty):
    def simulate(design, rng):
        x, y = design["x"], design["y"]
        if x < 0.3:
            return {"cost": penalty, "wait": penalty}
        return {"cost": rng.normal(x, 0.01), "wait": rng.normal((1 - x) ** 2 + y, 0.01)}

    space, goals = mpi_rs.space({"x": REAL, "y": REAL}), "cost:min,wait:min"
    result = mpi_rs.select(simulate, space, budget=1000, trade_off=goals, seed=1, quiet=True)
    x, y = np.array([[*member.design.values()] for member in result.front]).T
    assert len(x) >= 4 and np.median(y) < 0.02 and 0.3 <= x.min() < 0.5 and x.max() > 0.8


def test_a_rare_large_loss_isnt_taken_for_a_penalty():
    def simulate(design, rng):
        return rng.normal(-design["x"], 0.01) + 300 * (rng.random() < 0.1 * design["x"])

    grid, options = mpi_rs.grid({"x": np.linspace(0, 1, 500)}), {"minimize": True, "quiet": True}
    runs = [
        mpi_rs.select(simulate, grid, procedure="guided", budget=3000, seed=seed, **options)
        for seed in range(3)
    ]
    assert np.median([run.selected.design["x"] for run in runs]) < 0.25


@pytest.mark.parametrize("budget", [100, 600])
def test_a_baseline_outside_the_space_is_never_selected(budget):
    real = {"from": 0.0, "to": 10.0}
    result = mpi_rs.select(
        lambda design, rng: rng.normal(design["a"] + design["b"]),
        mpi_rs.space({"a": real, "b": real}, "a + b <= 10"),
        baseline={"a": 6, "b": 6},
        budget=budget,
        seed=1,
        quiet=True,
    )
    assert 9 <= sum(result.selected.design.values()) <= 10


def test_a_design_that_its_own_observations_show_to_be_best_wins_whatever_the_model(monkeypatch):
    def simulate(design, rng):
        return {"cost": design["x"], "wait": rng.normal(30 - design["x"], 0.1)}

    def upside_down(cls, models, designs):
        found = of(models, designs)
        return found._replace(values=found.values * [[-1], [1]][: len(models)])

    of = best_search.Predictions.of
    monkeypatch.setattr(best_search.Predictions, "of", classmethod(upside_down))
    options = {"objective": "cost", "minimize": True, "subject_to": "wait <= 20.5"}
    grid = mpi_rs.grid({"x": range(30)})
    result = mpi_rs.select(simulate, grid, procedure="guided", budget=900, seed=1, **options)
    assert result.selected.design == {"x": 10}


@pytest.mark.parametrize("budget", [100, 600])
def test_a_fit_that_fails_leaves_the_search_to_sample_means(budget, monkeypatch, capsys):
    def fail(*given):
        raise np.linalg.LinAlgError("singular matrix")

    monkeypatch.setattr(prior.Prior, "most_probable", fail)
    monkeypatch.setattr(steering.Outlook, "step", fail)
    result = mpi_rs.select(
        lambda design, rng: rng.normal(-abs(design["x"] - 0.6), 0.01),
        mpi_rs.space({"x": REAL}),
        budget=budget,
        seed=1,
    )
    assert result.observations == budget and abs(result.selected.design["x"] - 0.6) < 0.05
    assert any("sample means" in note for note in result.notes)
    assert capsys.readouterr().err.count("a fit failed (singular matrix)") == 1
