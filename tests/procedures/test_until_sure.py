"""--until-sure."""

import numpy as np
import pytest
from helpers import assert_near, assert_same, codes, model, select, stored, study, thorough

import mpi_rs
from benchmarks.landscapes import two_hills
from benchmarks.until_sure import ADAPTIVE
from mpi_rs.errors import InputError
from mpi_rs.reports.run_summary import describe_run

SURE = {"until_sure": True, "delta": 0.2}
DESIGNS = {"x": range(12)}


@mpi_rs.vectorized
def rising(designs, rng):
    return {"gain": rng.normal(designs["x"] / 4), "wait": rng.exponential(1 + designs["x"])}


@mpi_rs.vectorized
def hill(designs, rng):
    return rng.normal(-((designs["a"] - 20) ** 2 + (designs["b"] - 7) ** 2) / 50)


def said(result):
    return " ".join(describe_run(result).split())


@pytest.mark.parametrize("name", ["sc-cv 10", "noisiest", "skewed min", "rare max"])
def test_it_selects_within_delta_where_that_is_hardest(name):
    options = ADAPTIVE[name]() | {"until_sure": True, "audit": False}
    assert_near(min(study(replications=30, **options).cells[0].pgs, 0.95), 0.95, 30)


@pytest.mark.parametrize("more", [{}, {"crn": True}, {"asynchronous": True}])
def test_it_stops_by_itself_and_sooner_for_less(more):
    options = {"objective": "gain", **SURE, **more}
    result = select(rising, DESIGNS, **options)
    assert (result.selected.index, result.stopped_by, result.budget) == (11, "sure", None)
    assert result.sureness >= 0.95
    assert "sure that it is within 0.2 of the best" in said(result)
    top = select(rising, DESIGNS, top=3, **options)
    assert {winner.index for winner in top.top} == {9, 10, 11}
    if not more.get("crn"):  # under which these designs differ by a constant
        assert select(rising, DESIGNS, **options | {"delta": 2}).observations < result.observations
        assert select(rising, DESIGNS, alpha=1e-6, **options).observations > result.observations


def test_a_limit_and_its_tolerance():
    options = {"objective": "gain", **SURE}
    result = select(rising, DESIGNS, subject_to="wait <= 5.5", **options)
    assert (result.selected.index, result.stopped_by) == (4, "sure")
    on_it = select(rising, DESIGNS, subject_to="wait <= 5 +/- 0.5", **options)
    assert on_it.selected.index in (3, 4)
    assert "meets the limits to within 0.5 in wait" in said(on_it)
    assert codes(select(rising, DESIGNS, subject_to="wait <= 0.5", **options)) == ["none-feasible"]


def test_a_limit_without_noise_has_no_tolerance():
    options = {"objective": "gain", "define": "cost=100 + x", "subject_to": "cost <= 107", **SURE}
    for seed in range(5):
        result = select(rising, DESIGNS, seed=seed, **options)
        assert result.selected.index == 7
    assert "to within" not in said(result)


@thorough
def test_a_search_finds_a_narrow_hill_that_its_first_stage_missed():
    options = two_hills() | {"procedure": "guided", "until_sure": True, "budget": None}
    assert study(**options, replications=2).cells[0].pgs > 0


def test_exact_ties_and_outputs_without_noise_end():
    assert select(lambda design, rng: rng.normal(), {"x": range(3)}, **SURE).stopped_by == "sure"
    exact = select(lambda design, rng: 2.0 + design["x"] // 6, DESIGNS, **SURE)
    assert exact.selected.index >= 6
    assert exact.observations < 500


def test_at_a_cap_it_says_how_sure_it_got_and_can_go_on():
    options = {"objective": "gain", "until_sure": True, "delta": 0.01}
    capped = select(rising, DESIGNS, budget=200, output="run.h5", **options)
    assert (capped.status, capped.stopped_by, capped.observations) == ("complete", "budget", 200)
    assert capped.sureness < 0.95
    assert "The budget ran out first" in said(capped)
    assert "continue_from='run.h5', until_sure=True, delta=0.01" in said(capped)
    assert select(rising, DESIGNS, continue_from="run.h5", **options).stopped_by == "sure"


@pytest.mark.parametrize(
    "designs",
    [
        mpi_rs.grid({"a": range(200), "b": range(200)}),
        mpi_rs.space({"a": {"from": 0.0, "to": 40.0}, "b": {"from": 0.0, "to": 40.0}}),
        mpi_rs.space({"a": {"from": 0, "to": 39}, "b": {"from": 0, "to": 39}}),
    ],
    ids=["table", "space", "listed space"],
)
def test_guided_stops_and_says_what_it_assumes(designs):
    result = select(hill, designs, procedure="guided", **SURE)
    design = result.selected.design
    assert (design["a"] - 20) ** 2 + (design["b"] - 7) ** 2 <= 0.2 * 50
    assert np.count_nonzero(result.alternatives["count"]) < 20_000
    assert result.stopped_by == "sure"
    assert "assumes that no design which the search passed over is better" in said(result)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"delta": None}, "needs --delta"),
        ({"procedure": "efg++"}, "adaptive"),
        ({"subject_to": "wait <= 0"}, r"\+/-"),
        ({"subject_to": "wait <= 3 +/- 0"}, "above 0"),
        ({"trade_off": "gain:max,wait:min", "objective": None}, "--until-sure"),
    ],
)
def test_what_makes_no_sense_is_refused_before_anything_is_simulated(options, words):
    with pytest.raises(InputError, match=words):
        select(lambda design: pytest.fail("simulated"), DESIGNS, **SURE | options)


@pytest.mark.parametrize("procedure", ["adaptive", "guided"])
def test_one_answer_on_any_rank_count(procedure):
    words = *model("normal", 30), "--until-sure", "--delta", 0.3, "--seed", 1
    assert_same(*(stored(*words, "--procedure", procedure, ranks=ranks) for ranks in (1, 3)))


def test_other_runs_say_what_stopped_them():
    assert select(rising, DESIGNS, objective="gain").stopped_by == "budget"
    assert select(rising, DESIGNS, objective="gain", time_budget="2s").stopped_by == "time"
