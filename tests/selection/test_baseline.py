"""--baseline: an honest gain over today's design, and the right verdict."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_near, quick_only, run, run_json, select, stored, thorough

import mpi_rs
from mpi_rs.reports.page import page

TABLE = {"x": range(8)}
MODEL = """
def f(design, rng):
    if design["x"] == 99:
        raise ValueError("no such design")
    return {"cost": rng.normal(20 - design["x"], 1), "wait": rng.normal(design["x"], 0.1)}
"""


def rising(design, rng):
    return rng.normal(design["x"], 1)


def costly(design, rng):
    return {"cost": rng.normal(20 - design["x"], 1), "wait": rng.normal(design["x"], 0.1)}


@mpi_rs.vectorized
def level(designs, rng):
    """All designs are equal, and share only part of their noise."""
    draws = rng.standard_normal((len(rng), 9))
    return draws[:, 8] + draws[np.arange(len(rng)), designs["x"].astype(int) % 8]


def words():
    Path("m.py").write_text(MODEL)
    Path("d.csv").write_text("x\n" + "".join(f"{x}\n" for x in range(8)))
    return (
        "--simulator",
        "m.py:f",
        "--designs",
        "d.csv",
        "--objective",
        "cost",
        "--minimize",
        "--seed",
        1,
    )


@pytest.mark.parametrize("crn", quick_only([True], [False, True]))
def test_picking_the_winner_doesnt_inflate_the_gain(crn):
    options = {"procedure": "ea", "c": 10, "baseline": 0, "crn": crn, "audit": False}
    found = [select(level, TABLE, seed=seed, **options).baseline for seed in range(150)]
    found = [one for one in found if one.rival != 0]
    assert_near(
        np.mean([one.gain_interval[0] < 0 < one.gain_interval[1] for one in found]),
        0.95,
        len(found),
    )
    gains = np.array([one.gain for one in found])
    assert abs(gains.mean()) < 4 * gains.std() / np.sqrt(len(gains))


@pytest.mark.parametrize(
    "procedure",
    [
        "efg++",
        "adaptive",
        "guided",
        "sh",
        "kt",
        lambda sampler: sampler.sample(range(8), 50).argmax(),
    ],
)
def test_any_procedure_pays_for_the_comparison_from_its_budget(procedure):
    options = {"delta": 0.5} if procedure == "kt" else {"budget": 800}
    result = select(rising, TABLE, procedure=procedure, baseline="x=2", confirm=40, **options)
    baseline = result.baseline
    assert (baseline.verdict, baseline.count, baseline.index, baseline.design) == (
        "better",
        40,
        2,
        {"x": 2},
    )
    assert baseline.gain == pytest.approx(result.selected.confirmation.mean - baseline.mean)
    assert abs(baseline.gain - 5) < 4 * np.sqrt(2 / 40)
    assert (result.phases[-1].name, result.phases[-1].observations) == ("baseline", 80)
    assert result.budget is None or result.observations <= result.budget == 800


def test_common_random_numbers_pair_the_comparison():
    low, high = select(rising, TABLE, baseline=2, crn=True).baseline.gain_interval
    assert (low, high) == pytest.approx((5, 5))


def test_a_better_baseline_outside_the_table_is_kept():
    result = select(
        costly, TABLE, objective="cost", minimize=True, baseline={"x": 9.5}, output="run.h5"
    )
    assert (result.baseline.verdict, result.baseline.index, result.k) == ("keep", None, 8)
    assert result.baseline.gain == pytest.approx(-2.5, abs=1)
    assert str(result).startswith("Keep the baseline: x=9.5\nIt isn't among the designs")
    assert "<h1>Keep the baseline: x=9.5" in page(result)
    assert mpi_rs.load("run.h5").baseline == result.baseline


def test_a_baseline_that_wins_is_kept():
    result = select(rising, TABLE, baseline="x=7")
    assert (result.baseline.verdict, result.baseline.gain) == ("keep", 0)
    assert "The baseline is itself the selected design" in str(result)


def test_a_tie_is_unclear():
    result = select(
        lambda design, rng: rng.random(), {"x": [1], "y": [1]}, baseline="x=2,y=1", crn=True
    )
    assert result.baseline.verdict == "unclear"
    assert "isn't shown to be better" in " ".join(str(result).split())


def test_a_baseline_that_breaks_a_limit_is_named_and_not_kept():
    options = {
        "objective": "cost",
        "minimize": True,
        "subject_to": "wait <= 4.5",
        "procedure": "adaptive",
    }
    result = select(costly, TABLE, baseline=7, **options)
    assert (result.baseline.feasible, result.baseline.verdict, result.baseline.gain < 0) == (
        "no",
        "better",
        True,
    )
    assert "The baseline breaks the limit wait <= 4.5" in str(result)


def test_guided_looks_around_the_baseline():
    def needle(design, rng):
        return rng.normal(
            design["a"] / 300
            + 3 * np.exp(-((design["a"] - 8) ** 2 + (design["b"] - 290) ** 2) / 12),
            0.05,
        )

    options = {"procedure": "guided", "budget": 2500, "baseline": "a=10,b=288"}
    result = select(needle, mpi_rs.grid({"a": range(300), "b": range(300)}), **options)
    assert (result.baseline.verdict, result.selected.mean > 2.5) == ("better", True)


@pytest.mark.parametrize(("today", "verdict"), [(70, "better"), (120, "keep")])
def test_in_a_space_and_outside_it(today, verdict):
    def simulate(design, rng):
        return rng.normal(sum(design.values()), 1)

    space = mpi_rs.space({"x": {"from": 0, "to": 100, "size": 5}}, "sum(x) <= 400")
    result = select(simulate, space, budget=800, baseline={"x": today})
    assert (result.baseline.verdict, result.observations) == (verdict, 800)
    assert 390 < sum(result.selected.design.values()) <= 400


def test_a_baseline_between_two_whole_levels_leaves_the_others_whole():
    def simulate(design, rng):
        assert design["n"] == 2.5 or type(design["n"]) is int
        return rng.normal(design["n"] + design["x"])

    space = mpi_rs.space({"n": {"from": 0, "to": 9}, "x": {"from": 0.0, "to": 1.0}})
    first = select(simulate, space, budget=200, baseline="n=2.5,x=0", output="first.h5")
    more = select(simulate, space, budget=200, continue_from="first.h5")
    assert (more.k > first.k, more.baseline.design["n"], more.selected.design["n"]) == (
        True,
        2.5,
        9,
    )
    assert "<svg" in page(mpi_rs.load("first.h5"))


def test_the_same_answer_on_3_ranks_and_after_a_failure_in_the_comparison():
    given = *words(), "--baseline", "x=2.5", "--crn"
    assert run_json(*given, ranks=3)["baseline"] == run_json(*given)["baseline"]
    failing = *words(), "--baseline", "x=99", "-o", "run.h5", "--resume"
    assert "no such design" in run("check", *failing[:-3], status=1).err
    assert "no such design" in run(*failing, status=1).err
    assert mpi_rs.load("run.h5").k == 8
    assert "The baseline failed" in run(*failing, "--on-failure", "drop").out
    assert (
        json.loads(run("report", "run.h5", "--json", "--html", "a.html").out)["baseline"]["gain"]
        is None
    )


@thorough
def test_within_a_time_budget():
    baseline = stored(*words(), "--baseline", "x=1.5", "--time-budget", "5s", ranks=3).baseline
    assert (baseline.verdict, baseline.gain) == ("better", pytest.approx(5.5, abs=1))


def test_a_continued_run_keeps_its_baseline():
    select(rising, TABLE, baseline=2, output="first.h5")
    more = select(rising, {"x": [9, *range(8)]}, continue_from="first.h5", budget=200)
    assert (more.baseline.design, more.baseline.index, more.baseline.verdict) == (
        {"x": 2},
        3,
        "better",
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": 16}, "the last is 15"),
        ({"baseline": "z=1"}, "unknown factor in --baseline"),
        ({"baseline": "x=1"}, "no value for rule. 2 designs"),
        ({"baseline": "x=six,rule=a"}, "is a number"),
        ({"baseline": "x=1,x=2"}, "each factor's value once"),
        ({"baseline": "today"}, "each factor's value once"),
        ({"baseline": 1, "procedure": "ea", "c": 1}, "comparison with --baseline"),
        ({"baseline": 1, "procedure": "guided", "budget": 100, "confirm": 50}, "minimum is 101"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(mpi_rs.InputError, match=message):
        select(rising, mpi_rs.grid({"x": range(8), "rule": ["a", "b"]}), **options)
