"""The selected design is the one that is advised, and each thing has one figure."""

import itertools
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import codes, run, script, select

import mpi_rs
from mpi_rs.reports.formatting import estimate
from mpi_rs.results.penalties import penalty_wins
from mpi_rs.running.identity import changed_libraries

STAFF = {"staff": range(1, 7)}
CHEAPEST = {"objective": "cost", "minimize": True}


def flat(result):
    return " ".join(str(result).split())


def desk(design, rng):
    return {"cost": 40 * design["staff"], "wait": rng.exponential(12 / design["staff"] ** 2)}


def deceiving(calls_before_the_truth):
    """Return a model whose cheapest design seems within the limit, until the selection is over."""
    calls = itertools.count()

    def simulate(design, rng):
        is_late = next(calls) >= calls_before_the_truth
        wait = {1: 6 if is_late else 4.9, 2: 1}.get(design["staff"], 0.5)
        return {"cost": rng.normal(design["staff"], 0.1), "wait": rng.normal(wait, 0.1)}

    return simulate


@pytest.mark.parametrize("procedure", ["adaptive", "ea"])
def test_a_sure_design_that_is_all_but_as_good_is_selected(procedure):
    def simulate(design, rng):
        return {"cost": design["cost"], "wait": design["wait"] + rng.choice([-1, 1])}

    designs = {"cost": [100, 100.1, 150, 200], "wait": [4.999, 2, 1, 0]}
    reasons = set()
    for seed in range(6):
        options = {"procedure": procedure, "subject_to": "wait <= 5", "seed": seed, "baseline": 3}
        result = select(simulate, designs, **CHEAPEST, **options)
        assert (result.selected.index, result.selected.feasible) == (1, "yes")
        assert (result.baseline.rival, result.baseline.gain) == (1, pytest.approx(99.9))
        reasons.add(result.provenance["decided_by"])
    assert reasons - {"procedure"} == {"surely-feasible"}


@pytest.mark.parametrize("fresh", [{"baseline": 5, "budget": 330, "confirm": 15}, {"confirm": 15}])
def test_a_winner_that_fresh_observations_put_over_a_limit_gives_way(fresh):
    options = {"procedure": "ea", "budget": 300, "subject_to": "wait <= 5", "audit": False}
    result = select(deceiving(300), STAFF, **CHEAPEST, **options | fresh)
    assert (result.selected.design, result.selected.feasible) == ({"staff": 2}, "yes")
    assert (result.runners_up[0].index, result.runners_up[0].feasible) == (0, "no")
    assert (codes(result), result.observations <= result.budget) == ([], True)
    assert "which looked best until then" in result.notes[0]
    assert result.provenance["decided_by"] == "fresh-observations"
    if baseline := result.baseline:
        assert (baseline.rival, baseline.verdict) == (1, "better")
        assert baseline.gain == pytest.approx(4, abs=0.15)
    else:
        assert result.selected.confirmation.mean == pytest.approx(2, abs=0.15)


def test_with_no_other_design_such_a_winner_has_a_warning():
    options = {"procedure": "ea", "c": 50, "subject_to": "wait <= 5", "audit": False}
    result = select(deceiving(50), {"staff": [1]}, **CHEAPEST, **options, confirm=15)
    assert (codes(result), result.selected.feasible) == (["over-a-limit"], "no")
    assert "seems to break a limit" in flat(result)
    assert result.provenance["decided_by"] == "procedure"


def test_a_baseline_that_proves_better_is_selected():
    calls = itertools.count()

    def simulate(design, rng):
        return rng.normal(design["staff"] * (1 if next(calls) < 60 else -1), 0.1)

    options = {"procedure": "ea", "budget": 80, "confirm": 10, "audit": False}
    result = select(simulate, STAFF, baseline={"staff": 2}, **options)
    assert (result.selected.design, result.baseline.verdict) == ({"staff": 2}, "keep")
    assert result.selected.confirmation.mean == pytest.approx(result.baseline.mean)
    assert result.runners_up[0].behind.mean == -result.baseline.gain
    assert flat(result).startswith("Selected design: staff=2 (index 1)")
    assert result.provenance["decided_by"] == "baseline"


def test_a_confirmed_limit_is_shown_by_its_fresh_observations():
    result = select(desk, STAFF, **CHEAPEST, subject_to="wait <= 2", confirm=400)
    fresh = result.selected.confirmation.outputs["wait"]
    assert fresh["mean"] != result.selected.outputs["wait"]["mean"]
    assert f"wait {estimate(**fresh)} " in flat(result)


def test_two_days_without_a_wait_certify_nothing():
    def simulate(design, rng):
        wait = rng.exponential(100 / design["staff"]) * (design["staff"] > 1)
        return {"cost": design["staff"], "wait": wait}

    result = select(simulate, STAFF, **CHEAPEST, subject_to="wait <= 50", procedure="ea", c=2)
    assert (result.selected.design, result.selected.feasible) == ({"staff": 1}, "unsure")


def test_a_cost_without_noise_has_no_interval_and_a_sure_lead():
    result = select(desk, STAFF, **CHEAPEST, subject_to="wait <= 2", baseline=5)
    assert (result.procedure, result.noise_free) == ("adaptive", ["cost"])
    assert (result.selected.interval, result.selected.outputs["cost"]["interval"]) == (None, None)
    assert (result.baseline.gain, result.baseline.verdict) == (120, "better")
    assert "is ahead of each runner-up" in flat(result)
    assert not re.search(r"\+/- 0 |can't show", flat(result))


def test_with_nothing_feasible_no_lead_and_no_gain_is_claimed():
    result = select(desk, STAFF, **CHEAPEST, subject_to="wait <= 0.01", baseline=2)
    assert codes(result) == ["none-feasible"]
    assert not re.search("ahead|behind|Against the baseline", flat(result))
    assert "The gain over the baseline" not in result.charts()


def test_no_runner_up_shows_a_mean_and_every_design_its_values():
    def simulate(design, rng):
        return 5 * min(rng.poisson(20), design["stock"]) - 3 * design["stock"]

    result = select(simulate, {"stock": range(1, 51)}, procedure="adaptive", crn=True, baseline=29)
    assert re.search(r"Runners-up: design index count behind by", flat(result))
    assert not re.search(r"[Dd]esign \d", flat(result) + result._repr_html_())


def test_a_few_switches_of_many_are_named_and_the_rest_counted():
    rows = np.eye(30, dtype=int)[:3] + np.eye(30, dtype=int)[7]
    designs = {f"on{place}": column for place, column in enumerate(rows.T)}
    result = select(lambda design, rng: rng.normal(9 * design["on2"]), designs, procedure="ea")
    assert flat(result).startswith("Selected design: on2=1, on7=1, the other 28 are 0 (index 2)")


def test_a_penalty_is_no_reward_when_only_failures_are_left():
    means, failures = np.array([-1e20, -1e20]), np.array([5, 5])
    (warning,) = penalty_wins(np.array([0]), means, failures, -1e20, 1, str)
    assert "all failed" in warning["message"] and "reward" not in warning["message"]


def test_the_page_explains_a_limited_output_near_its_limit():
    def simulate(design, rng):
        wait = 10.0 ** (5 - design["a"] / 2) * (1 + design["b"]) * rng.uniform(0.9, 1.1)
        return {"cost": design["a"] - design["b"] / 9, "wait": wait}

    designs = mpi_rs.grid({"a": range(14), "b": range(3)})
    charts = select(simulate, designs, **CHEAPEST, subject_to="wait <= 5", c=10).charts()
    assert {"wait against a", "wait against b", "wait over a and b"} <= charts.keys()
    for title in ("cost against wait, with its limit", "wait against a"):
        ticks = re.findall(r">([0-9,.]+)</text>", charts[title].html)
        assert max(float(tick.replace(",", "")) for tick in ticks) < 50


@pytest.mark.parametrize(
    ("first", "second"), [("cost", "uptime"), ("-cost", "-up"), ("a=b", "P(up>=1)<2")]
)
def test_the_limit_for_picking_a_point_is_met_and_its_command_runs(first, second):
    script(
        "m.py",
        f"def f(d, rng): return {{{first!r}: rng.normal(10 * d['x'], 0.1), "
        f"{second!r}: rng.normal(1 - 0.0008 / (1 + d['x']), 1e-6)}}",
    )
    Path("x.csv").write_text("x\n" + "\n".join(map(str, range(1, 13))))
    words = "--simulator", "m.py:f", "--designs", "x.csv", "--budget", 600, "--seed", 2
    printed = run(*words, f"--trade-off={first}:min,{second}:max", "-o", "a.h5").out
    named = int(re.search(r"met by \(x=(\d+)\)", " ".join(printed.split()))[1])
    assert run(*shlex.split(re.search(r"mpi_rs (.*)", printed)[1])).returncode == 0
    picked = mpi_rs.load("a-more.h5")
    assert (picked.selected.design, picked.selected.feasible) == ({"x": named}, "yes")


def test_a_mistyped_level_of_the_baseline_is_refused_and_one_outside_the_space_is_named():
    def simulate(design, rng):
        return rng.normal(design["staff"])

    space = mpi_rs.space({"staff": {"from": 1, "to": 6}, "rule": ["first come", "plan 2"]})
    for rule in ("First come", "first_come", "frist come"):
        with pytest.raises(mpi_rs.InputError, match="Did you mean 'first come'"):
            select(simulate, space, baseline={"staff": 3, "rule": rule}, budget=60)
    for baseline in ({"staff": 3, "rule": "plan 3"}, {"staff": 9, "rule": "plan 2"}):
        result = select(simulate, space, baseline=baseline, budget=60)
        assert any("outside the space" in note for note in result.notes)
        assert result.selected.design != baseline


def test_a_new_numpy_is_named_under_any_procedure():
    was, now = ({"numpy": number, "scipy": number, "blas": "x"} for number in "12")
    assert changed_libraries(was, now, False) == ["NumPy has changed from 1 to 2"]
    assert len(changed_libraries(was, now, True)) == 2
