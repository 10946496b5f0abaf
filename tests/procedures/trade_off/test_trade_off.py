"""--trade-off finds the front, whatever the scales, and has all that other runs have."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_same, quick_only, run, select, stored, study, thorough
from hypothesis import given, settings
from hypothesis import strategies as st

import mpi_rs
from mpi_rs.core import pareto

GOALS = {"cost": "min", "fill": "max"}
TABLE = mpi_rs.grid({"stock": range(10), "waste": range(6)})
FRONT = [{"stock": stock, "waste": 0} for stock in range(10)]
MODEL = """
def f(design, rng):
    stock, waste = design["stock"], design["waste"]
    return {"cost": rng.normal(stock + 2 * waste, 0.5), "fill": rng.normal(stock - waste, 0.5)}
"""


def shop(design, rng, scale=1):
    stock, waste = design["stock"], design["waste"]
    fill = scale * rng.normal(stock - waste, 0.5)
    return {
        "cost": rng.normal(stock + 2 * waste, 0.5),
        "fill": fill,
        "room": rng.normal(stock, 0.1),
    }


def designs(result):
    return [one.design for one in result.front]


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([2, 3]), st.sampled_from([1, 7, 60, 1100]))
def test_the_geometry_agrees_with_comparing_every_pair(seed, outputs, size):
    rng = np.random.default_rng(seed)
    values = rng.integers(rng.integers(2, 40), size=(size, outputs)).astype(float)
    values[:, 0] -= rng.integers(2) * values[:, 1:].sum(axis=1) // 2
    beaten = ((values[:, None] >= values).all(2) & (values[:, None] > values).any(2)).any(1)
    front = pareto.non_dominated(values)
    assert sorted(front) == np.flatnonzero(~beaten).tolist()
    others = values + rng.normal(size=values.shape)
    expected = (values[front] - others[:, None]).max(axis=2).min(axis=1)
    np.testing.assert_allclose(pareto.lead(others, values[front], 5000), expected)


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize("procedure", ["ea", "adaptive", "guided"])
def test_it_finds_the_front_in_order(procedure, crn):
    result = select(
        shop, TABLE, trade_off=GOALS, procedure=procedure, c=40, crn=crn, output="run.h5"
    )
    assert (designs(result), result.selected, result.observations) == (FRONT, None, 2400)
    assert mpi_rs.load("run.h5").front == result.front
    assert result.to_dataframe()["front"].sum() == 10
    assert "fill against cost" in result.charts()


def test_effort_goes_along_the_whole_front_whatever_the_scale():
    plain, scaled = (
        select(shop, TABLE, trade_off="cost:min,fill:max", c=40, arguments={"scale": scale})
        for scale in (1, 2.0**-20)
    )
    np.testing.assert_array_equal(
        counts := plain.alternatives["count"], scaled.alternatives["count"]
    )
    assert counts[TABLE["waste"] == 0].min() > 3 * counts[TABLE["waste"] > 1].max()


@pytest.mark.parametrize("procedure", ["adaptive", "guided"])
@pytest.mark.parametrize("crn", [False, True])
def test_a_limit_cuts_the_front(procedure, crn):
    result = select(
        shop, TABLE, trade_off=GOALS, subject_to="room <= 5.5", c=40, procedure=procedure, crn=crn
    )
    assert designs(result) == FRONT[:6]


@pytest.mark.parametrize("procedure", ["adaptive", "guided"])
def test_three_outputs(procedure):
    def simulate(design, rng):
        a, b, waste = design.values()
        return dict(
            zip(
                "xyz",
                rng.normal([a + 2 * waste, b + 2 * waste, 2 * waste - a - b], 0.3),
                strict=True,
            )
        )

    table = mpi_rs.grid({"a": range(4), "b": range(4), "waste": range(4)})
    result = select(simulate, table, trade_off="x:min,y:min,z:min", c=30, procedure=procedure)
    assert sorted(one.index for one in result.front) == list(range(0, 64, 4))


@pytest.mark.parametrize("top", [9, 9.0])
def test_in_a_space(top):
    space = mpi_rs.space({"stock": {"from": 0, "to": top}, "waste": {"from": 0, "to": 5}})
    result = select(shop, space, trade_off=GOALS, budget=1200, crn=True)
    stocks = [one["stock"] for one in designs(result)]
    assert {one["waste"] for one in designs(result)} == {0}
    assert np.diff([0, *sorted(stocks), 9]).max() < 2.5


@pytest.mark.parametrize("budget", [1, 3, 10, 60])
@pytest.mark.parametrize("listed", [False, True])
def test_guided_takes_any_budget(budget, listed):
    space = TABLE if listed else mpi_rs.space({"stock": {"from": 0, "to": 9.0}, "waste": [0, 1]})
    result = select(shop, space, trade_off=GOALS, procedure="guided", budget=budget)
    assert (bool(result.front), result.observations <= budget) == (True, True)


@pytest.mark.parametrize("procedure", ["adaptive", "guided"])
@pytest.mark.parametrize("crn", quick_only([False], [False, True]))
def test_a_stopped_run_resumes_exactly_and_failures_are_left_out(procedure, crn):
    calls = []

    def simulate(design, rng):
        calls.append(design)
        if len(calls) in stops:
            raise RuntimeError("a passing fault")
        if design["stock"] == 4:
            raise mpi_rs.Infeasible
        return shop(design, rng)

    options, stops = (
        {"trade_off": GOALS, "procedure": procedure, "budget": 400, "crn": crn, "audit": False},
        (),
    )
    unbroken = select(simulate, TABLE, **options)
    assert 4 not in [one["stock"] for one in designs(unbroken)]
    calls.clear()
    for _ in (stops := (30, 150, 260, 380)):
        with pytest.raises(mpi_rs.SimulatorError):
            select(simulate, TABLE, output="run.h5", resume=True, **options)
    resumed = select(simulate, TABLE, output="run.h5", resume=True, **options)
    assert_same(resumed, unbroken)
    assert designs(resumed) == designs(unbroken)


def words():
    Path("m.py").write_text(MODEL)
    Path("run.toml").write_text(
        'simulator = "m.py:f"\nseed = 1\ntrade-off = { cost = "min", fill = "max" }\n'
        "[grid]\nstock = { from = 0, to = 9 }\nwaste = { from = 0, to = 5 }\n"
    )
    return "--config", "run.toml"


@pytest.mark.parametrize(
    "how",
    [
        ("-c", 40, "--asynchronous", "--crn"),
        pytest.param(("-c", 40, "--asynchronous", "--procedure", "guided"), marks=thorough),
        pytest.param(("--time-budget", "8s"), marks=thorough),
    ],
)
def test_without_waiting(how):
    assert designs(stored(*words(), *how, ranks=3)) == FRONT


def test_the_summary_gives_a_command_that_picks_a_point():
    printed = run(
        *words(), "-c", 40, "-o", "front.h5", "--baseline", "stock=5,waste=1", ranks=3
    ).out
    assert "is better than the baseline" in printed
    assert designs(mpi_rs.load("front.h5")) == FRONT
    command = next(line for line in printed.splitlines() if "--continue-from" in line)
    picked = stored(*shlex.split(command)[6:])
    assert (
        picked.front,
        picked.selected.design["waste"],
        picked.selected.design["stock"] in (5, 6),
    ) == (None, 0, True)


def test_a_point_can_be_picked_by_another_output_and_a_run_widened_to_a_front():
    first = select(shop, TABLE, trade_off=GOALS, c=40, output="front.h5")
    picked = select(
        shop,
        TABLE,
        continue_from="front.h5",
        objective="fill",
        subject_to="cost <= 6.5",
        budget=200,
        output="picked.h5",
    )
    assert (picked.selected.design, picked.alternatives["count"].sum()) == (
        FRONT[6],
        first.observations + 200,
    )
    again = select(shop, TABLE, continue_from="picked.h5", trade_off=GOALS, budget=200)
    assert designs(again) == FRONT[:7]


def test_a_study_scores_fronts():
    table = TABLE | {
        "true_cost": TABLE["stock"] + 2 * TABLE["waste"],
        "true_fill": TABLE["stock"] - TABLE["waste"],
    }
    result = study(shop, table, trade_off=GOALS, procedure="ea", c=[1, 30], replications=8)
    few, many = result.cells
    assert (few.front_error > 0, many.front_error, many.pcs) == (True, 0, None)
    assert "front error" in str(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trade_off": "cost:min"}, "two or three outputs"),
        ({"trade_off": "cost:min,cost:max"}, "two or three outputs"),
        ({"trade_off": "cost,fill"}, "each with min or max"),
        ({"objective": "cost"}, "--objective has no meaning"),
        ({"top": 2}, "--top has no meaning"),
        ({"procedure": "efg++"}, "one of: auto, ea, adaptive, guided"),
        ({"trade_off": "cost:min,filll:max"}, "not 'filll'.*--trade-off"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(mpi_rs.MpiRsError, match=message):
        select(shop, TABLE, **{"trade_off": GOALS} | options)
