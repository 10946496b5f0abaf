"""The parts of the model-based search, against calculations that don't use them."""

import numpy as np
import pytest
from scipy import integrate, stats

from benchmarks import patches, sensitivity
from mpi_rs.procedures.guided import tuning
from mpi_rs.procedures.guided.coordinates import Coordinates
from mpi_rs.procedures.guided.output_model import Output, OutputModel, Sample
from mpi_rs.procedures.guided.penalties import penalised
from mpi_rs.procedures.guided.predictions import Predictions
from mpi_rs.procedures.guided.scales import ShiftedLog, as_chance
from mpi_rs.procedures.guided.surface import Kind, Sites


@pytest.mark.parametrize("bend", [-3, 0, 0.5, 12])
def test_a_scale_has_an_inverse_and_a_slope_also_beyond_its_range(bend):
    scale, means = ShiftedLog(2, 10, bend), np.array([-5, 2.5, 7, 11.9, 40])
    np.testing.assert_allclose(scale.back(scale.forward(means)), means, rtol=1e-7)
    rises = (scale.forward(means + 1e-5) - scale.forward(means - 1e-5)) / 2e-5
    np.testing.assert_allclose(scale.slope(means), rises, rtol=1e-3)


def test_only_an_output_of_zeros_and_ones_gets_the_log_odds():
    samples = [np.array(values) for values in ([0, 1, 1], [0, 0], [1, 0, 0, 0])]
    counts = np.array([*map(len, samples)])

    def scale(factor, zero):
        means = np.array([factor * sample.mean() + zero for sample in samples])
        return as_chance(
            counts, means, np.array([np.var(factor * s, ddof=1) for s in samples]), zero
        )

    assert scale(1, -0.1).low == -0.1 and scale(-1, 0.9).low == pytest.approx(-0.1)
    assert scale(0.5, 0) is None


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("kind", Kind)
def test_the_gradient_of_a_fit_agrees_with_finite_differences(kind, paired):
    rng, size = np.random.default_rng(0), 30
    coordinates = Coordinates(list("abc"), rng.random((size, 4)), np.array([0, 1, 2, 2]))
    counts = rng.integers(1, 5, size)
    means = np.exp(coordinates.points @ [3, 1, 0, 0.5] + rng.normal(0, 0.1, size))
    overlaps = 1.0 * np.minimum.outer(counts, counts) if paired else None
    sites = Sites(np.arange(size) % 25, counts, np.arange(size) > 20, overlaps)
    sample = Sample(sites, means, np.where(counts > 1, rng.random(size), np.nan))
    model = OutputModel(
        coordinates, Output(means.min(), np.ptp(means), 5, None, None), sample, kind
    )
    at = model.parameters + rng.normal(0, 0.3, len(model.parameters))
    steps = 1e-4 * np.eye(len(at))
    expected = [(model._cost(at + step)[0] - model._cost(at - step)[0]) / 2e-4 for step in steps]
    np.testing.assert_allclose(model._cost(at)[1], expected, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("mean", [-2, 0.5, 9])
def test_promise_is_the_expected_improvement_times_the_chance_of_feasibility(mean):
    spread = tuning.OPTIMISM * 0.7
    gain = integrate.quad(lambda y: -y * stats.norm.pdf(y, mean, spread), -20, 0, epsabs=0)[0]
    found = Predictions(np.arange(1), np.array([[mean], [0.3]]), np.array([[0.7], [0.2]]))
    assert found.promise(0.0)[0] == pytest.approx(np.log(gain * stats.norm.cdf(-1.5)))


def test_a_gap_is_a_penalty_unless_noise_can_bridge_it():
    means, quiet = np.array([1, 1.5, 2, 1.2, 1.7, 1000, 1000]), np.full(7, 0.01)
    assert penalised(means, quiet, False).tolist() == [False] * 5 + [True] * 2
    assert not penalised(means, np.r_[300.0**2, quiet[1:]], False).any()
    assert not penalised(means - 2000, quiet, True).any()  # all are within the limit


def test_the_benchmark_accounts_for_every_tuned_constant():
    listed = " ".join([*sensitivity.AFFECTED.values(), sensitivity.NOT_VARIED]).split()
    assert sorted(listed) == sorted(name for name in vars(tuning) if name.isupper())


def test_every_patch_of_the_benchmark_is_still_there_to_switch_off():
    for name, patch in patches.PATCHES.items():
        assert hasattr(patch.owner, patch.name), name


@pytest.mark.parametrize("kind", Kind)
def test_a_model_predicts_nothing_for_no_designs(kind):
    rng, size = np.random.default_rng(0), 12
    coordinates = Coordinates(list("ab"), rng.random((size, 2)), np.arange(2))
    means = coordinates.points.sum(axis=1)
    sites = Sites(np.arange(size), np.full(size, 3), np.zeros(size, bool), None)
    output = Output(means.min(), np.ptp(means), 5, None, None)
    model = OutputModel(coordinates, output, Sample(sites, means, np.full(size, 0.01)), kind)
    assert len(Predictions.of([model.fit([], 2)] * 2, np.arange(0)).within(2)) == 0
