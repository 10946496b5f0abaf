"""Every statement in a result is true about as often as it says, or isn't made."""

import math
import random

import numpy as np
import pytest
from helpers import codes, run, select, thorough
from scipy import stats

import mpi_rs
from benchmarks import calibration
from mpi_rs._native.estimates import Estimates
from mpi_rs.inference import claims
from mpi_rs.noise.sample import Sample
from mpi_rs.noise.shape import Shape
from mpi_rs.options.outputs import Limit
from mpi_rs.results.study import average, proportion

RUNS = 100


def shape_of(*rows):
    estimates = Estimates(len(rows))
    for place, row in enumerate(rows):
        estimates.add_to(place, np.asarray(row, float))
    return Shape.of(estimates)


def mean_of(*rows):
    """Return the first row's mean, in a run whose designs have these observations."""
    return claims.Mean((shape := shape_of(*rows)).sample(0), shape)


@pytest.mark.parametrize(
    "cell",
    [
        pytest.param(("normal", "ea", 500), marks=thorough),
        pytest.param(("lognormal", "ea", 500), marks=thorough),
        ("rare loss", "ea", 500),
        ("rare 0/1", "adaptive --crn", 500),
        ("rare count", "efg++", 500),
        pytest.param(("p95 normal", "ea", 500), marks=thorough),
        pytest.param(("ratio", "adaptive", 500), marks=thorough),
    ],
    ids=str,
)
def test_no_claim_is_false_too_often(cell):
    allowed = 0.05 + 3.5 * math.sqrt(0.05 * 0.95 / RUNS)
    rates = calibration.rates(*cell, range(RUNS))
    assert {claim: false for claim, (false, _) in rates.items() if false > allowed} == {}
    assert rates["gain"][1] < 0.3


@pytest.mark.parametrize("freedom", [1, 2, 5, 30, 199, 200, 201, 10**6])
def test_the_t_quantile_matches_scipy(freedom):
    assert claims.t_quantile(freedom, 0.025) == pytest.approx(stats.t.isf(0.025, freedom), rel=1e-6)
    # A verdict among many designs in doubt has so small a tail.
    assert claims.t_quantile(freedom, 1e-6) == pytest.approx(stats.t.isf(1e-6, freedom), rel=1e-4)


def test_a_studys_intervals_match_scipy_and_skip_missing_replications():
    values = np.r_[np.ones(7), np.zeros(13)]
    with_gap = np.r_[values, np.nan]
    wilsons = stats.binomtest(7, 20).proportion_ci(method="wilson")
    assert proportion(with_gap) == (0.35, pytest.approx(tuple(wilsons)))
    students = stats.ttest_1samp(values, 0).confidence_interval()
    assert average(with_gap) == (0.35, pytest.approx(tuple(students)))


def test_a_plain_run_doesnt_load_scipy():
    code = (
        "import sys, mpi_rs\n"
        "result = mpi_rs.select(problem='sc-cv:k=20', seed=1, quiet=True)\n"
        "print(len(result.selected.interval), 'scipy.special' in sys.modules)"
    )
    assert run(python=("-c", code)).out.split() == ["2", "False"]


def test_skewness_is_the_same_however_observations_are_grouped():
    values = 1e6 + np.random.default_rng(0).exponential(size=60)
    whole, part = Estimates(1), Estimates(1)
    whole.add_to(0, values[:25])
    part.add_to(0, values[25:])
    whole.merge(np.array([0]), part)
    assert whole.skewness()[0] == pytest.approx(stats.skew(values), rel=1e-6)


def test_a_continued_run_remembers_the_skewness():
    def simulate(design, rng):
        return rng.exponential(1 + design["x"])

    options = {"designs": {"x": [0, 5]}, "minimize": True, "keep_observations": True}
    select(simulate, **options, procedure="ea", c=200, output="a.h5")
    after = select(simulate, **options, continue_from="a.h5", budget=20, output="b.h5")
    assert (after.alternatives["skewness"] > 1).all()


@pytest.mark.parametrize("count", [3, 8, 30, 300])
def test_normal_outputs_keep_the_t_interval(count):
    rng, ratios = np.random.default_rng(count), []
    for _ in range(400):
        rows = rng.normal(np.arange(10)[:, None], np.linspace(1, 3, 10)[:, None], (10, count))
        low, high = mean_of(*rows).interval()
        ratios.append((high - low) / (2 * stats.t.ppf(0.975, count - 1) * stats.sem(rows[0])))
    assert np.median(ratios) == pytest.approx(1)
    assert np.mean(ratios) < 1.05


def test_a_chance_that_was_never_seen_has_an_interval_and_clears_no_limit():
    never = mean_of([0] * 8, [0, 1, 0])
    assert never.interval() == pytest.approx((0, 1 - 0.025 ** (1 / 8)))
    assert claims.verdict([(Limit("late", "<=", 0.01), mean_of([0] * 25, [0] * 25))]) == "unsure"
    assert claims.verdict([(Limit("late", "<=", 0.01), mean_of([0] * 400, [0, 1]))]) == "yes"


def test_another_designs_rare_loss_widens_an_interval_but_its_mere_noise_doesnt():
    rng = np.random.default_rng(1)
    own, other = rng.standard_normal((2, 40))
    plain = mean_of(own).interval()
    struck = mean_of(own, 7 + other + 60 * (np.arange(40) == 3)).interval()
    assert (struck[0] == pytest.approx(plain[0]), struck[1] > plain[1] + 1) == (True, True)
    assert mean_of(own, 500 + 100 * other).interval() == pytest.approx(plain)


def test_a_wait_that_was_always_zero_isnt_taken_for_exact():
    low, high = mean_of([0] * 8, [0, 3.5, 0, 1.2], [9, 4, 12]).interval()
    assert (low, high > 0.5) == (0, True)


def test_designs_that_have_agreed_so_far_may_still_differ():
    values = np.random.default_rng(2).poisson(5, 30) * 1.0
    for other in (values, values + 3):
        lead = claims.paired_difference(other, values, shape_of(values, other))
        assert lead.interval[1] - lead.interval[0] > 0.3


def test_one_observation_backs_nothing():
    alone = claims.Mean(Sample.of(np.array([1.0])), shape_of([1.0], [2.0, 3.0]))
    assert alone.interval() is None
    assert claims.verdict([(Limit("wait", "<=", 100), alone)]) == "unsure"


def test_no_gain_in_a_chance_has_an_interval_of_no_width():
    def simulate(design, rng):
        return float(rng.random() < design["p"])

    designs = {"p": [0.05, 0.01, 0.01, 0.01], "name": list("abcd")}
    options = {"budget": 500, "procedure": "adaptive", "minimize": True, "baseline": 0}
    found = [select(simulate, designs, seed=seed, **options).baseline for seed in range(25)]
    ends = [baseline.gain_interval for baseline in found if baseline.rival]
    assert all(high - low > 0.1 for low, high in ends)
    assert sum(low <= 0.04 <= high for low, high in ends) >= len(ends) - 3 > 10


def test_a_winner_among_ties_is_said_to_be_flattered_and_a_clear_one_isnt():
    tied = select(problem="sc-cv:k=50,gap=0.001", procedure="ea")
    assert 0.1 < tied.selected.selection_bias["mean"] < 0.4  # the standard error is 0.1
    assert "being picked may flatter it by" in str(tied)
    assert select(problem="sc-cv:k=50,gap=3", procedure="ea").selected.selection_bias is None


def frozen_by_python(design):
    random.seed(1)
    return design["x"] + random.Random(1).random()


def frozen_by_numpy(design):
    np.random.seed(1)
    return design["x"] + np.random.default_rng(1).random()


@pytest.mark.parametrize("model", [frozen_by_python, frozen_by_numpy])
def test_seeding_a_global_generator_doesnt_hide_a_frozen_one(model):
    assert codes(select(model, {"x": [1, 2, 3]}, procedure="ea", c=10)) == ["no-variation"]


def test_a_rare_event_from_a_reseeded_generator_is_no_frozen_seed():
    def simulate(design):
        random.seed(1)
        np.random.seed(1)
        return design["x"] + (random.random() < 1e-9)

    assert codes(select(simulate, {"x": [1, 2, 3]}, procedure="ea", c=10)) == []


def test_a_program_whose_cost_has_no_noise_is_sound():
    command = (
        """awk 'BEGIN {{ print "{{\\"cost\\": " ARGV[1] ", \\"wait\\": " ARGV[2] % 7 "}}" }}'"""
    )
    options = {"objective": "cost", "subject_to": "wait <= 9", "procedure": "ea", "c": 6}
    result = mpi_rs.select(
        command=command + " {x} {seed}", designs={"x": [2, 3]}, seed=1, quiet=True, **options
    )
    assert (codes(result), result.noise_free) == ([], ["cost"])


@pytest.mark.parametrize(("shift", "reaches_below"), [(0, False), (-0.01, True)])
def test_an_interval_reaches_below_zero_only_if_an_observation_did(shift, reaches_below):
    def waits(design, rng):
        return shift + rng.exponential(1 + design["x"]) * (rng.random() < 0.1)

    options = {"procedure": "ea", "c": 10, "minimize": True, "baseline": 30, "confirm": 40}
    result = select(waits, {"x": range(40)}, **options)
    assert (result.selected.interval[0] < 0) == reaches_below
