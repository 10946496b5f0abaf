"""`guided` with some tens of observations, and --start-from."""

from pathlib import Path

import numpy as np
import pytest
from helpers import run, run_json

import mpi_rs
from benchmarks import scarce, scarce_problems, space_problems
from benchmarks.spaces import solve
from mpi_rs.errors import InputError

REAL = {"from": 0.0, "to": 1.0}
SPACE = {"x": REAL, "y": REAL}


def bowl(design, rng):
    return {"cost": rng.normal(10 * (design["x"] - 0.7) ** 2 + 10 * (design["y"] - 0.2) ** 2, 0.1)}


def select(designs=None, **options):
    options = {"budget": 40, "objective": "cost", "minimize": True, "seed": 1} | options
    return mpi_rs.select(bowl, mpi_rs.space(SPACE) if designs is None else designs, **options)


def distance(result):
    return np.hypot(result.selected.design["x"] - 0.7, result.selected.design["y"] - 0.2)


def results(count, best=(0.7, 0.2)):
    x, y = np.random.default_rng(0).random((2, count))
    return {"x": x, "y": y, "cost": 10 * (x - best[0]) ** 2 + 10 * (y - best[1]) ** 2}


@pytest.mark.parametrize(
    ("name", "of_a_sobol_sample"),
    [pytest.param("branin", 1.25, marks=pytest.mark.thorough), ("tilted_bowl", 4.2)],
)
def test_scarce_observations_do_far_better_than_a_sample(name, of_a_sobol_sample):
    regrets = scarce.regrets(scarce_problems.PROBLEMS[name](), range(5))
    assert np.median(regrets) < of_a_sobol_sample / 2


def test_every_kind_of_factor_is_searched_on_a_hundred_observations():
    problem = space_problems.every_kind()
    assert np.median(scarce.regrets(problem, range(3), budget=100)) < 1.5


def test_a_cliff_near_the_best_doesnt_lead_the_search_astray():
    def simulate(design, rng):
        x = np.array([*design.values()])
        return rng.normal(10 * ((x - [0.6, 0.4, 0.5]) ** 2).sum() + 30 * (x.sum() < 1.25), 0.2)

    space = mpi_rs.space({"x": REAL | {"size": 3}})
    runs = [mpi_rs.select(simulate, space, budget=80, minimize=True, seed=n) for n in range(5)]
    winners = np.array([[*one.selected.design.values()] for one in runs])
    assert np.median(np.linalg.norm(winners - [0.6, 0.4, 0.5], axis=1)) < 0.12


def test_a_constraint_holds_for_every_design_of_a_scarce_search():
    result = solve(space_problems.wards(), budget=60, seed=1)
    assert (sum(result.designs.values()) == 350).all()


def test_twenty_observations_go_to_the_search_and_not_to_a_race():
    result = select(budget=20)
    assert {phase.name: phase.observations for phase in result.phases}["race"] <= 2
    assert distance(result) < 0.2


def test_a_tenth_of_the_budget_in_workers_is_kept_busy():
    def equal(designs, rng):
        return np.full(len(designs), 600.0)

    options = {"simulator": bowl, "designs": mpi_rs.space(SPACE), "minimize": True, "seed": 1}
    busy = scarce.predict(10, equal, budget=100, audit=False, **options)
    assert busy.wall_seconds <= 12 * 600
    assert busy.selected.design == select(budget=100).selected.design


def test_steps_without_noise_are_found_by_polling():
    def sawtooth(design, rng):
        x = np.array([*design.values()])
        return (x.sum() - 20) ** 2 / 10 + (x % 1).sum()

    space = mpi_rs.space({"x": {"from": 0.0, "to": 10.0, "size": 8}})
    result = mpi_rs.select(sawtooth, space, budget=1000, minimize=True, seed=1)
    assert result.selected.mean < 1  # a random design on the ridge has 4


def test_earlier_results_steer_the_search_and_enter_no_estimate():
    started, alone = (
        np.median([distance(select(budget=8, start_from=start, seed=seed)) for seed in range(7)])
        for start in (results(60), None)
    )
    assert started < alone / 2
    result = select(budget=8, start_from=results(60), output="run.h5")
    assert result.alternatives["count"].sum() == result.observations == 8
    used = {"file": None, "designs": 0, "results": 60, "left_out": 0}
    assert result.started_from == mpi_rs.load("run.h5").started_from == used
    assert select().started_from is None


@pytest.mark.parametrize("budget", [60, 600])
def test_stale_results_dont_decide_the_winner(budget):
    stale = results(100, best=(0.1, 0.9))
    assert distance(select(budget=budget, start_from=stale | {"cost": stale["cost"] - 50})) < 0.15


@pytest.mark.parametrize("budget", [40, 600])
@pytest.mark.parametrize("kind", ["space", "listed space", "table"])
def test_rows_without_outputs_are_tried_and_those_outside_are_counted(kind, budget, capsys):
    Path("start.csv").write_text("y;x;cost;note\n0,25;0,5;;a\n1;0;;b\n0,5;0,5;1,3;c\n0;7;2;d\n")
    steps = {"from": 0.0, "to": 1.0, "step": 0.01}
    designs = {
        "space": None,
        "listed space": mpi_rs.space({"x": steps, "y": steps}),
        "table": mpi_rs.grid(dict.fromkeys("xy", np.arange(101) / 100)),
    }[kind]
    result = select(designs, start_from="start.csv", budget=budget)
    assert result.procedure == "guided"
    assert result.started_from == {"file": "start.csv", "designs": 2, "results": 1, "left_out": 1}
    tried = result.alternatives["count"] > 0
    found = set(zip(result.designs["x"][tried], result.designs["y"][tried], strict=True))
    assert {(0.5, 0.25), (0, 1), (0.5, 0.5)} <= found
    assert "1 result of cost, and 2 designs to try. It has 1 row" in capsys.readouterr().err


def test_one_odd_cell_loses_only_its_own_row_and_a_missing_output_is_named(capsys):
    Path("start.csv").write_text("X,y,Cost,Late rate\n0.5,0.5,1,0\n0.2-0.3,0,2,0\n1,1,3,1\n")
    result = mpi_rs.select(
        lambda design, rng: bowl(design, rng) | {"late": 0.0},
        mpi_rs.space(SPACE),
        **{"objective": "cost", "subject_to": "late <= 0.5", "budget": 8, "seed": 1},
        start_from="start.csv",
    )
    assert (result.started_from["results"], result.started_from["left_out"]) == (2, 1)
    said = capsys.readouterr().err
    assert "such as x=0.2-0.3, y=0. It has no column for late, and these aren't used: L" in said


def test_a_word_among_results_is_the_cell_that_is_blamed():
    Path("start.csv").write_text("x,y,cost\n0.5,0.5,1.5\n0,0,TBD\n")
    with pytest.raises(InputError, match="'TBD' for cost in its row 2"):
        select(start_from="start.csv")


def test_the_most_observed_earlier_design_is_tried_again():
    start = {"x": [0, 0.1, 0.2, 0.6], "y": [0.2] * 4, "mean": [1, 2, 3, 4], "count": [1, 1, 1, 9]}
    result = select(budget=10, start_from=start)
    assert 0.6 in result.designs["x"][result.alternatives["count"] > 0]


def test_the_csv_of_an_earlier_run_is_read_as_its_results():
    grid = mpi_rs.grid(dict.fromkeys("xy", np.arange(30) / 29))
    earlier = select(grid, procedure="guided", output="first.h5")
    run("report", "first.h5", "--csv", "first.csv")
    tried = int(np.count_nonzero(earlier.alternatives["count"]))
    select(grid, start_from="first.csv", output="second.h5")
    said = run_json("report", "second.h5")["started_from"]
    assert said == {"file": "first.csv", "designs": 0, "results": tried, "left_out": 0}


def test_designs_to_try_take_at_most_half_of_the_budget():
    designs = {name: results(100)[name] for name in "xy"}
    assert select(start_from=designs).started_from["designs"] == 20


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ({"x": [0.5], "cost": [1]}, {}, "has no column y"),
        ({"x": [0.5], "y": [0.5], "cost": ["failed"]}, {}, "'failed' for cost in its row 1"),
        ({"x": [0.5], "y": [0.5], "cost": [np.inf]}, {}, "isn't a finite number"),
        ({"x": [0.5], "y": [0.5], "a": [1], "b": [2]}, {"objective": None}, "columns a, b"),
        ({"x": [0.5], "y": [0.5]}, {"procedure": "adaptive"}, "one of: auto, guided"),
        ("missing.csv", {}, "missing.csv"),
    ],
)
def test_a_start_that_cant_be_read_is_refused(table, options, message):
    with pytest.raises(InputError, match=message):
        select(start_from=table, **options)


def test_a_run_isnt_resumed_with_another_start_and_doesnt_overwrite_its_own():
    select(start_from=results(10), output="run.h5")
    with pytest.raises(InputError, match="--start-from have changed"):
        select(start_from=results(11), output="run.h5", resume=True)
    Path("start.h5").write_text("x,y\n0.5,0.5\n")
    with pytest.raises(mpi_rs.MpiRsError, match="start.h5"):
        select(start_from="start.h5", output="start.h5", overwrite=True)
    assert Path("start.h5").read_text() == "x,y\n0.5,0.5\n"
