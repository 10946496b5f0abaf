"""Percentiles and ratios in the place of means."""

from pathlib import Path

import numpy as np
import pytest
from helpers import assert_near, assert_same, codes, kept, run, select, stored, study
from scipy import stats

import mpi_rs
from mpi_rs._native.order_statistics import OrderStatistics
from mpi_rs.errors import InputError
from mpi_rs.reports.run_summary import describe_run

DESIGNS = {"x": range(8)}
MODEL = """
def simulate(design, rng):
    served = 1 + rng.poisson(3)
    return {"wait": rng.normal(design["x"], 4 - design["x"] / 2), "served": served}
"""


def spreading(design, rng):
    """The mean rises with x, and the 95th percentile is lowest at x = 7."""
    return {"wait": rng.normal(design["x"] / 2, 4 - design["x"] / 2), "cost": design["x"]}


def queue(design, rng):
    """At x = 0, the mean of the days' ratios is lowest, and the ratio of means highest."""
    served, x = (1, 20)[rng.integers(2)], design["x"]
    each = (1 + 2 * x if served == 1 else 3 - x / 4) * rng.lognormal(-0.005, 0.1)
    return {"waited": served * each, "served": served}


@pytest.mark.parametrize("share", [0.01, 0.5, 0.95, 0.999])
@pytest.mark.parametrize("draw", ["normal", "poisson", "standard_cauchy"])
def test_a_percentile_is_numpys_whatever_the_batches(share, draw):
    values = getattr(np.random.default_rng(1), draw)(size=20_000) * 1.0
    whole, pieces, row = OrderStatistics(share, 1), OrderStatistics(share, 1), np.array([0])
    whole.add(np.zeros(len(values), np.int64), values)
    for end in range(777, len(values) + 777, 777):
        part = values[end - 777 : end]
        pieces.add(np.zeros(len(part), np.int64), part)
        assert pieces.estimates(row)[1] == pytest.approx(np.quantile(values[:end], share))
        saved, pieces = pieces.arrays(), OrderStatistics(share, 1)
        pieces.restore(saved, row)
    np.testing.assert_equal(whole.arrays(), pieces.arrays())
    assert whole.arrays()["size"] < 1000


@pytest.mark.parametrize("procedure", ["adaptive", "guided", "ea"])
@pytest.mark.parametrize("crn", [False, True])
def test_the_best_percentile_and_ratio_are_selected_and_not_the_best_mean(procedure, crn):
    options = {"minimize": True, "budget": 12_000, "procedure": procedure, "crn": crn}
    options |= {"keep_observations": True, "output": "run.h5", "overwrite": True}
    winner = select(spreading, DESIGNS, objective="p95(wait)", **options).selected
    own = (rows := kept("run.h5"))["design"] == 7
    assert (winner.index, winner.count) == (7, own.sum())
    assert winner.mean == pytest.approx(np.percentile(rows["wait"][own], 95))
    assert winner.outputs["p95(wait)"]["mean"] == winner.mean
    assert winner.outputs["wait"]["mean"] == pytest.approx(rows["wait"][own].mean())

    winner = select(queue, DESIGNS, objective="ratio(waited, served)", **options).selected
    own = (rows := kept("run.h5"))["design"] == 7
    assert winner.index == 7
    assert winner.mean == pytest.approx(rows["waited"][own].sum() / rows["served"][own].sum())


def test_a_limit_on_a_percentile():
    # The 95th percentile is 6.58 - 0.32 x, so x = 4 is the first within the limit.
    result = select(
        spreading, DESIGNS, objective="cost", minimize=True, subject_to="p95(wait) <= 5.47", c=5000
    )
    assert (result.selected.index, result.selected.feasible) == (4, "yes")


def test_a_trade_off_with_a_percentile_and_a_ratio():
    result = select(spreading, DESIGNS, trade_off="cost:min,p95(wait):min", c=4000)
    assert [member.index for member in result.front] == [*range(8)]
    result = select(queue, DESIGNS, trade_off="ratio(waited, served):min,served:max", c=100)
    assert [*result.goals] == ["ratio(waited, served)", "served"]


@pytest.mark.parametrize("crn", [pytest.param(False, marks=pytest.mark.thorough), True])
def test_the_intervals_of_a_percentile_and_of_its_gain_cover(crn):
    @mpi_rs.vectorized
    def skewed(designs, rng):
        return {"wait": (1 + designs["x"]) * rng.lognormal()}

    truth, covered = stats.lognorm(1).ppf(0.9), []
    for seed in range(100):
        options = {"baseline": 1, "confirm": 60, "budget": 400, "crn": crn, "audit": False}
        result = select(
            skewed, {"x": [0, 3]}, objective="p90(wait)", minimize=True, seed=seed, **options
        )
        own, gain = result.selected.confirmation.interval, result.baseline.gain_interval
        covered.append([own[0] <= truth <= own[1], gain[0] <= 3 * truth <= gain[1]])
    for share in np.mean(covered, axis=0):
        assert_near(min(share, 0.95), 0.95, 100)


def test_a_percentile_of_too_few_observations_is_not_trusted():
    options = {"objective": "cost", "minimize": True, "procedure": "ea", "c": 100}
    result = select(spreading, DESIGNS, subject_to="p99(wait) <= 100", **options)
    assert result.selected.outputs["p99(wait)"]["interval"] is None
    assert (result.selected.feasible, codes(result)) == ("unsure", ["few-observations"])
    assert "roughly" in describe_run(result)


def test_a_ratio_to_nothing_never_wins():
    def idle(design, rng):
        return {"waited": rng.normal(5), "served": design["x"] == 3}

    options = {"objective": "ratio(waited, served)", "c": 40}
    for minimize in (False, True):
        assert select(idle, DESIGNS, minimize=minimize, **options).selected.index == 3
    with pytest.raises(mpi_rs.SimulatorError, match="denominator whose mean is above 0") as stop:
        select(idle, {"x": [0, 1]}, output="run.h5", **options)
    assert stop.value.result.observations == 80 and "--resume" not in str(stop.value)
    with pytest.raises(mpi_rs.SimulatorError) as again:
        select(idle, {"x": [0, 1]}, continue_from="run.h5", **options)
    assert again.value.result.alternatives["count"].sum() > 80


def test_an_output_that_is_really_so_named_keeps_its_meaning():
    def both(design, rng):
        return {"p95(wait)": rng.normal(design["x"]), "wait": rng.normal(-design["x"])}

    result = select(both, DESIGNS, objective="p95(wait)")
    assert (result.selected.index, result.procedure, result.summaries) == (7, "adaptive", {})


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"objective": "p100(wait)"}, "from p1 to p99.9"),
        ({"objective": "p95(wait)", "procedure": "efg++"}, "adaptive"),
        ({"objective": "p95(wait)", "budget": 20, "procedure": "adaptive"}, "The minimum is"),
        ({"objective": "ratio(wait, cost)", "on_failure": 5}, "needs two"),
    ],
)
def test_what_makes_no_sense_is_refused(options, said):
    with pytest.raises(InputError, match=said):
        select(spreading, DESIGNS, **options)


def test_a_continued_run_counts_the_earlier_observations():
    options = {"keep_observations": True, "budget": 900}
    select(spreading, DESIGNS, objective="p80(wait)", output="run.h5", **options)
    winner = select(spreading, DESIGNS, continue_from="run.h5", output="2.h5", **options).selected
    rows = kept("2.h5")
    assert len(rows["wait"]) == 1800
    own = rows["wait"][rows["design"] == winner.index]
    assert winner.mean == pytest.approx(np.percentile(own, 80))


def test_a_study_scores_a_percentile_against_its_column():
    designs = {"x": range(8), "truth": 6.58 - 0.32 * np.arange(8)}
    options = {"objective": "p95(wait)", "minimize": True, "true_mean": "truth", "c": 500}
    assert study(spreading, designs, replications=4, **options).cells[0].pcs == 1


def test_one_answer_on_any_rank_count():
    Path("model.py").write_text(MODEL)
    Path("designs.csv").write_text("x\n1\n2\n3\n4\n")
    model = "--simulator", "model.py:simulate", "--designs", "designs.csv", "--seed", 1
    goal = "--objective", "p90(wait)", "--subject-to", "ratio(wait, served) <= 0.8"
    alone, parallel = (stored(*model, *goal, ranks=ranks) for ranks in (1, 3))
    assert_same(alone, parallel)
    np.testing.assert_equal(alone.summaries, parallel.summaries)
    assert "p90(wait)" in run("check", *model, *goal).out
