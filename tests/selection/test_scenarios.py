"""--scenario."""

from pathlib import Path

import pytest
from helpers import assert_same, run, script, select, stored, table

import mpi_rs
from mpi_rs.errors import InputError
from mpi_rs.reports.run_summary import describe_run

DESIGNS = {"staff": range(1, 9)}
SCENARIOS = {"busy": {"demand": 1.5}, "<b>calm</b>": {"demand": 0.5}}
GOAL = {"objective": "cost", "minimize": True, "subject_to": "wait <= 2.2", "budget": 4000}
GOAL |= {"baseline": {"staff": 8}, "crn": False}


def desk(design, rng, demand=1.0):
    wait = rng.normal(10 * demand / design["staff"], 0.5)
    return {"cost": 10 * design["staff"] + wait, "wait": wait}


def test_the_winner_and_the_baseline_in_each_scenario():
    result = select(desk, DESIGNS, scenarios=SCENARIOS, output="run.h5", **GOAL)
    assert_same(result, select(desk, DESIGNS, **GOAL))
    assert result.selected.design == {"staff": 5}
    busy, calm = mpi_rs.load("run.h5").as_dict()["scenarios"]
    assert (busy["name"], busy["arguments"]) == ("busy", {"demand": 1.5})
    for scenario, demand in ((busy, 1.5), (calm, 0.5)):
        for who, staff in (("selected", 5), ("baseline", 8)):
            assert scenario[who]["count"] == result.baseline.count == 200
            wait = scenario[who]["outputs"]["wait"]["mean"]
            assert wait == pytest.approx(10 * demand / staff, abs=4 * 0.5 / 200**0.5)
        assert scenario["gain"] == pytest.approx(30 - 0.75 * demand, abs=4 * 0.05)
        assert scenario["gain_interval"][0] < scenario["gain"] < scenario["gain_interval"][1]
    verdicts = [one[who]["feasible"] for one in (busy, calm) for who in ("selected", "baseline")]
    assert verdicts == ["no", "yes", "yes", "yes"]
    assert "The selected design breaks a limit in: busy." in describe_run(result)
    assert "wait in each scenario" in result.charts()
    assert "<b>calm" not in result._repr_html_()


def test_afterwards_it_only_tries_the_stored_selection():
    calls = []

    def counted(design, rng, demand=1.0):
        calls.append(demand)
        return desk(design, rng, demand)

    first = select(counted, DESIGNS, output="run.h5", **GOAL)
    calls.clear()
    later = select(counted, DESIGNS, continue_from="run.h5", scenarios=SCENARIOS, output="more.h5")
    assert calls.count(1.5) == calls.count(0.5) == 2 * 200
    assert calls.count(1.0) < 400  # which show that the model is still the same
    assert (later.selected, later.baseline) == (first.selected, first.baseline)
    assert mpi_rs.load("more.h5").scenarios[0]["selected"]["feasible"] == "no"


def test_a_program_on_any_rank_count_with_a_config_file():
    script("model.sh", "#!/bin/sh\necho $(($1 * $3 + $2 % 5))\n")
    config = 'command = "./model.sh {x} {seed} {price}"\n[arguments]\nprice = 10\n'
    Path("run.toml").write_text(config + "[scenarios.dear]\nprice = 100\n")
    words = "--config", "run.toml", "--designs", table(3), "--seed", 1, "-c", 8, "--confirm", 6
    alone, parallel = (stored(*words, "--scenario", "free:price=0", ranks=n) for n in (1, 3))
    assert alone.scenarios == parallel.scenarios
    dear, free = (one["selected"]["mean"] for one in alone.scenarios)
    assert 0 <= free <= 4
    assert dear == pytest.approx(free + 200)  # on the same random numbers
    assert "dear (price=100)" in run("report", alone.output).out


def test_a_design_that_fails_in_a_scenario_keeps_its_selection():
    def fragile(design, rng, demand=1.0):
        if demand > 1:
            raise mpi_rs.Infeasible("overloaded")
        return rng.normal(design["staff"])

    result = select(fragile, DESIGNS, scenarios=SCENARIOS)
    assert result.selected.design == {"staff": 8}
    assert [one["selected"]["feasible"] for one in result.scenarios] == ["no", None]


def test_a_faulty_scenario_can_be_corrected_and_resumed():
    def fragile(design, rng, demand=1.0):
        if demand > 9 and rng.random() < 0.02:
            raise ArithmeticError("overloaded")
        return desk(design, rng, demand)

    with pytest.raises(mpi_rs.SimulatorError, match="takes a corrected --scenario"):
        select(fragile, DESIGNS, scenarios=["a:demand=2", "b:demand=11"], output="run.h5", **GOAL)
    options = GOAL | {"scenarios": ["a:demand=3", "b:demand=1.1"]}
    resumed = select(fragile, DESIGNS, output="run.h5", resume=True, **options)
    assert resumed.scenarios == select(fragile, DESIGNS, **options).scenarios
    with pytest.raises(InputError, match="--scenario has changed"):
        select(fragile, DESIGNS, output="run.h5", resume=True, scenarios="a:demand=2", **GOAL)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"scenarios": "busy:demnad=2"}, "--scenario busy: .*demnad"),
        ({"scenarios": "busy:staff=2"}, "which is a factor"),
        ({"scenarios": "busy:demand=+10%"}, "usually the number 1"),
        ({"scenarios": "demand=2"}, "a name and the arguments"),
        ({"scenarios": ["a:demand=2", "a:demand=3"]}, "different names"),
        ({"scenarios": SCENARIOS, "trade_off": "cost:min,wait:min"}, "--scenario"),
    ],
)
def test_what_makes_no_sense_is_refused_before_anything_is_simulated(options, said):
    with pytest.raises(InputError, match=said):
        select(lambda design, rng, demand=1: pytest.fail("simulated"), DESIGNS, **options)
