import numpy as np
import pytest
from helpers import assert_near, quick_only, run, run_json, study
from scipy import stats

from mpi_rs import InputError, theory
from mpi_rs.studies.replication import OUTCOMES
from mpi_rs.studies.reproduction.experiments import EXPERIMENTS
from mpi_rs.studies.reproduction.points import Point, compare


@pytest.mark.parametrize("x", [0.05, 0.1, 0.2, 0.5, 1, 3])
def test_crossing_time_equals_the_series(x):
    n = np.arange(1, 200_000)
    series = np.exp((stats.norm.sf(np.sqrt(n) * x) / n).sum())
    assert theory.crossing_time(x) == pytest.approx(series, rel=1e-9)
    assert theory.staying_probability(x) == pytest.approx(1 / series, rel=1e-9)


def test_known_values():
    assert theory.crossing_time(0.1, 80) == pytest.approx(90.22, abs=0.005)
    assert theory.crossing_time(0.2, 20) == pytest.approx(22.87, abs=0.005)
    assert theory.staying_probability(0.1, 80) == pytest.approx(0.650, abs=0.0005)
    limits = (
        theory.greedy_pcs(0.1, 1, 100),
        theory.greedy_pgs(0.1, 0.5, 100),
        theory.greedy_pcs(0.1, 1),
    )
    assert limits == pytest.approx((0.1245, 0.2438, 0.1334), abs=5e-5)
    assert theory.greedy_pcs(0.1, 1, 7) == 0
    assert theory.crossing_time(0.1, 80) - 80 < theory.greedy_budget_bound(0.1, 1, 80)
    assert 0 < theory.efg_plus_pcs(0.1, 1, 70, 200, 2) < theory.efg_pgs(0.1, 1, 70, 200)
    with pytest.raises(InputError, match="sigma"):
        theory.greedy_pcs(0.1, 0)


@pytest.mark.thorough
def test_simulated_pcs_approaches_the_limits():
    options = {"procedure": ["greedy", "efg"], "greedy_share": 0.5, "c": 20, "replications": 1000}
    greedy, efg = study(problem="sc-cv:k=1024,gap=0.4", **options).cells
    assert_near(greedy.pcs, theory.greedy_pcs(0.4, 1, 20), 1000)
    assert_near(efg.pcs, theory.efg_pcs(0.4, 1, 10, 10), 1000)


@pytest.mark.parametrize(("gap", "pcs"), [(0.1, 0.9), (0.5, 0.3), (3, 0.99)])
def test_the_cheapest_plan_reaches_its_target_and_none_cheaper_does(gap, pcs):
    n0, ng, _ = theory.cheapest_plan(gap, 1, pcs)
    assert theory.efg_pcs(gap, 1, n0, ng) == pytest.approx(pcs, abs=1e-5)
    for other in range(1, int(n0 + ng), 1 + n0 // 12):
        assert theory.efg_pcs(gap, 1, other, n0 + ng - other) <= pcs + 1e-5


def test_plan_gives_options_that_lead_to_its_n0():
    plan = run_json("plan", "--pcs", 0.9, "-k", 1000)["cheapest"]
    assert int((1 - plan["greedy_share"]) * plan["budget_per_design"]) == plan["n0"]
    assert "limits as k grows" in run("plan").out


# Table 1 has its own test, and the others have the cells of table-ec3 and figure-4.
LIKE_OTHERS = ("table-1", "table-ec1", "table-ec2", "table-ec4", "figure-ec1")


def test_experiments_ask_only_for_what_studies_record():
    for experiment in EXPERIMENTS.values():
        assert set(experiment.metrics) <= {"pcs", "pgs", *OUTCOMES}


@pytest.mark.parametrize(
    "name",
    quick_only(["figure-1"], [name for name in EXPERIMENTS if name not in LIKE_OTHERS]),
)
def test_every_experiment_runs_and_draws(name, tmp_path):
    cases = list(EXPERIMENTS[name].cases(1))
    words = ["--quick", "--seed", 1, "--figure", "figure.png"]
    if cases:
        words += ["--replications", 1, "--max-k", min(case.k for case in cases)]
        words += ["-c", cases[0].options.get("c", 100)]
    points = run_json("reproduce", name, *words)["points"]
    assert any(point["value"] is not None for point in points)
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_only_differences_beyond_sampling_error_are_flagged():
    points = [Point("k=3249", "sh", 50, "pcs", value) for value in (0.62, 0.70)]
    compare("table-2", EXPERIMENTS["table-2"], points, 500)
    assert [(point.published, point.differs) for point in points] == [(0.57, False), (0.57, True)]
