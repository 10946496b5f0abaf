"""A range in another tool's spelling is refused, and never taken for levels."""

import pytest
from scipy import stats

import mpi_rs

BUILDERS = pytest.mark.parametrize("build", [mpi_rs.space, mpi_rs.grid])


@BUILDERS
@pytest.mark.parametrize(
    ("given", "spelling"),
    [
        ((2, 64, "uniform"), '{"from": 2, "to": 64}'),
        ([0.001, 1.0, "log-uniform"], '{"from": 0.001, "to": 1.0, "log": True}'),
        ((1, 1024, "log-uniform", 2), '{"from": 1, "to": 1024, "log": True}'),
        (("quniform", 0, 10, 2), '{"from": 0, "to": 10}'),
        ((1, 9, int), '{"from": 1, "to": 9}'),
        ("tune.loguniform(1e-4, 1e-1)", '"from"'),
        (slice(0, 1, 0.1), '"from"'),
        (stats.loguniform(1, 10), '"from"'),
        (type("Float", (), {"__module__": "ray.tune.search.sample"})(), '"from"'),
    ],
)
def test_a_foreign_range_is_refused_with_our_spelling(build, given, spelling):
    with pytest.raises(mpi_rs.InputError, match="factor x .* another tool's") as refusal:
        build({"x": given})
    assert spelling in str(refusal.value)


@BUILDERS
@pytest.mark.parametrize(
    "given", [(1, 2, "auto"), ["uniform", "normal", 0], {"levels": [2, 64, "uniform"]}], ids=str
)
def test_levels_that_are_meant_are_taken(build, given):
    designs = build({"x": given})
    result = mpi_rs.select(lambda design, rng: rng.random(), designs, budget=60, seed=1, quiet=True)
    assert result.k == 3


def test_a_grid_may_list_distributions():
    demands = [stats.norm(), stats.expon()]
    assert mpi_rs.grid({"demand": demands})["demand"].tolist() == demands
