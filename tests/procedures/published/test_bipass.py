import h5py
import numpy as np
import pytest
from helpers import assert_near, problem_of, run_json, select

import mpi_rs
from mpi_rs.core.streams import Key
from mpi_rs.procedures.published import bipass
from mpi_rs.procedures.published.constants import PASS_HORIZON, pass_constant


def test_the_constant_is_near_the_published_one():
    assert pass_constant(0.05, 10) == pytest.approx(8.6, abs=0.25)


@pytest.mark.parametrize(("alpha", "n0"), [(0.05, 10), (0.2, 5), (0.02, 100)])
def test_the_constant_holds_on_simulated_paths(alpha, n0):
    rng, paths, c = np.random.default_rng(1), 20_000, pass_constant(alpha, n0)
    ratio, sums, kept = np.sqrt(rng.chisquare(n0 - 1, paths) / (n0 - 1)), 0.0, 1.0
    times, room = np.geomspace(1, PASS_HORIZON + 1, 200), ratio * np.sqrt(c)
    for step, time in zip(np.diff(times), times[1:], strict=True):
        sums = sums + rng.normal(0, step**0.5, paths)
        before, room = room, np.maximum(ratio * np.sqrt((c + np.log(time)) * time) + sums, 0)
        kept = kept * -np.expm1(-2 * before * room / step)  # a Brownian bridge between the points
    assert_near(1 - kept.mean(), alpha, paths)


def test_it_is_the_published_rule_with_the_standards_variance():
    def spaced(design, rng):
        return rng.normal(design["x"] / 13, 1 + design["x"] % 2)

    k, designs = 40, {"x": range(40)}
    x = problem_of(simulator=spaced, designs=designs).observe(
        Key(1), np.array([[i, 0, 110] for i in range(k)])
    )
    x, c = x.values.reshape(k, -1), pass_constant(0.05, 10)
    result = select(spaced, designs, procedure="bi-pass", c=25)
    alive, counts, s2 = np.arange(k), np.zeros(k, int), x[:, :10].var(axis=1, ddof=1)
    while 1 < len(alive) <= (left := 25 * k - counts.sum()):
        counts[alive] += min(10, left // len(alive))
        mean, t = (
            x[alive, : counts.max()].mean(axis=1),
            counts.max()
            / np.maximum(
                s2[alive], s2[alive] * (1 - 2 / len(alive)) + s2[alive].sum() / len(alive) ** 2
            ),
        )
        alive = alive[t * (mean - mean.mean()) > -np.sqrt((c + np.log(t + 1)) * (t + 1))]
    assert result.alternatives["count"].tolist() == counts.tolist()
    assert sorted(result.survivors) == alive.tolist()
    assert 1 < len(alive) < k


@pytest.mark.parametrize("sigma", [0.01, 1, 30])
def test_few_tied_designs_are_dropped_and_many_with_a_smaller_constant(sigma, monkeypatch):
    def dropped():
        result = select(problem=f"sc-cv:k=4000,gap=0,sigma={sigma}", procedure="bi-pass", c=300)
        return 1 - len(result.survivors) / 4000

    assert (share := dropped()) <= 0.05
    monkeypatch.setattr(bipass, "pass_constant", lambda *given: pass_constant(*given) / 20)
    assert dropped() > share


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.thorough
def test_quiet_designs_among_noisy_ones_are_not_dropped_more(crn):
    simulate = mpi_rs.vectorized(lambda designs, rng: rng.normal(0, designs["sigma"]))
    options = {"designs": {"sigma": np.geomspace(0.1, 10, 30)}, "procedure": "bi-pass", "crn": crn}
    kept = [len(select(simulate, **options, seed=seed).survivors) / 30 for seed in range(150)]
    assert np.mean(kept) > 0.95 - 2 * np.std(kept) / 150**0.5


def test_survivors_are_reported_and_the_best_of_them_is_selected():
    printed = run_json("--problem", "em-cv:k=50,width=3", "--procedure", "bi-pass", "--minimize")
    result = mpi_rs.load(printed["output"])
    with h5py.File(printed["output"]) as file:
        kept = np.flatnonzero(file["alternatives/survived"][:])
    assert sorted(printed["survivors"]) == kept.tolist()
    best = kept[result.alternatives["mean"][kept].argmin()]
    assert result.selected.index == result.survivors[0] == best
    assert result.observations <= 5000
    said = " ".join(str(result).split())
    assert f"Survivors, {len(kept)} of 50" in said
    assert "nothing promises that it is the best" in said


def test_exact_ties_all_survive():
    designs = {"mean": [0.1] * 7 + [0.0]}
    result = select(lambda d, rng: d["mean"] + 0 * rng.random(), designs, procedure="bi-pass")
    assert result.survivors == list(range(7))
