import numpy as np
import pytest
from helpers import assert_same, quick_only, run, run_json, select, study
from scipy import integrate, stats

import mpi_rs
from mpi_rs.core.streams import Key, Stream
from mpi_rs.models.building import built_in
from mpi_rs.procedures.published import gsp, kt
from mpi_rs.procedures.published.constants import rinott_h, screening_eta


@pytest.mark.parametrize(
    ("k", "confidence", "n0", "h"),
    [
        (2, 0.95, 20, 2.4525),
        (10, 0.95, 20, 3.8753),
        (1000, 0.95, 20, 6.3316),
        (57624, 0.975, 50, 7.5087),
    ],
)
def test_rinotts_constant(k, confidence, n0, h):
    assert rinott_h(k, confidence, n0) == pytest.approx(h, abs=5e-5)


def test_eta():
    assert screening_eta(57624, 0.025, 50) == pytest.approx(0.8587, abs=5e-5)


@pytest.mark.parametrize("n0", [5, 50, 1000])
@pytest.mark.parametrize("k", [2, 10**7])
def test_constants_solve_their_equations_at_the_extremes(k, n0):
    chi2, h, eta = stats.chi2(n0 - 1), rinott_h(k, 0.975, n0), screening_eta(k, 0.025, n0)
    t = np.linspace(np.log(chi2.ppf(1e-20)), np.log(chi2.isf(1e-20)), 1201)
    x = np.exp(t)
    density = chi2.pdf(x) * x
    lost = integrate.simpson(
        stats.norm.sf(h / np.sqrt((n0 - 1) * (1 / x + 1 / x[:, None]))) * density, x=t
    )
    assert integrate.simpson(np.exp((k - 1) * np.log1p(-lost)) * density, x=t) == pytest.approx(
        0.975, abs=1e-6
    )
    dropped = integrate.simpson(4 * stats.norm.sf(eta * np.sqrt(x)) * chi2.sf(x) * density, x=t)
    assert dropped == pytest.approx(-np.expm1(np.log(0.975) / (k - 1)), rel=1e-3)


def coverage(procedure):
    options = {"procedure": procedure, "delta": 0.04, "replications": 400}
    return (
        study(problem=f"sc-cv:k=10,gap=0.04,sigma={1 if procedure == 'gsp' else 0.2}", **options)
        .cells[0]
        .pcs
    )


LEAST_COVERAGE = 0.95 - 2 * (0.05 * 0.95 / 400) ** 0.5


@pytest.mark.parametrize("procedure", quick_only(["kt"], ["kt", "gsp"]))
def test_coverage_at_the_edge_of_the_zone_and_not_with_halved_constants(procedure, monkeypatch):
    assert coverage(procedure) >= LEAST_COVERAGE
    for module, name, factor in (
        (gsp, "rinott_h", 2),
        (gsp, "screening_eta", 2),
        (kt, "kn_h_squared", 4),
    ):
        whole = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, f=whole, by=factor: f(*given) / by)
    assert coverage(procedure) < LEAST_COVERAGE


def test_a_match_is_kn_one_observation_at_a_time():
    k, n0, delta = 12, 20, 0.3
    problem = built_in(f"em-iv:k={k}")
    x = problem.observe(Key(1), np.array([[i, 0, 3000] for i in range(k)])).values.reshape(k, -1)
    h2 = (n0 - 1) * ((2 * 0.025 / (k - 1)) ** (-2 / (n0 - 1)) - 1)
    s2, alive, counts = (
        np.var(x[:, None, :n0] - x[:, :n0], axis=2, ddof=1),
        list(range(k)),
        np.full(k, n0 - 1),
    )
    while len(alive) > 1:
        counts[alive] += 1
        t = counts.max()
        mean, w = x[:, :t].mean(axis=1), np.maximum(0, h2 * s2 / (2 * delta * t) - delta / 2)
        alive = [i for i in alive if all(mean[j] - mean[i] <= w[i, j] for j in alive)]
    result = select(problem=f"em-iv:k={k}", procedure="kt", delta=delta)
    assert result.alternatives["count"].tolist() == counts.tolist()
    assert [result.selected.index] == alive


@pytest.mark.parametrize("procedure", ["kt", "gsp"])
@pytest.mark.parametrize("keys", ["k=1", "k=2", "k=45,gap=0,sigma=0", "k=45,gap=0,sigma=1"])
def test_ties_and_zero_variance_end(procedure, keys):
    result = select(problem=f"sc-cv:{keys}", procedure=procedure, delta=0.5)
    assert result.status == "complete"
    assert "95%" in result.guarantee["statement"]
    if "sigma=0" in keys:
        assert result.selected.index == Key(1).generator(Stream.TIE_BREAKS).random(45).argmax()


@pytest.mark.parametrize("procedure", ["kt", "gsp"])
def test_a_capped_run_has_no_guarantee_and_resumes(procedure):
    words = "--problem", "em-cv:k=50", "--procedure", procedure, "--delta", 0.1, "--seed", 1
    job = run(*words, "--budget", 4000, "-o", "run.h5", status=75)
    assert "no guarantee" in job.err
    assert "needs at most" in job.err
    capped = mpi_rs.load("run.h5")
    assert (capped.guarantee, capped.selected) == (None, None)
    assert capped.observations <= 4000
    assert run_json(*words, "--budget", 10**7, "-o", "run.h5", "--resume", ranks=3)["guarantee"]
    assert_same(mpi_rs.load("run.h5"), select(problem="em-cv:k=50", procedure=procedure, delta=0.1))
