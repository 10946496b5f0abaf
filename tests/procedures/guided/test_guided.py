import numpy as np
import pytest
from helpers import assert_same, problem_of, select, stored

import mpi_rs
from mpi_rs.core.streams import Key
from mpi_rs.designs.factors import usable_factors


@mpi_rs.vectorized
def bowl(designs, rng):
    depth = ((designs["a"] - 40) ** 2 + (designs["b"] - 15) ** 2) / 100 + 5 * (
        designs["kind"] != "q"
    )
    return rng.normal(size=len(depth)) - depth


GRID = mpi_rs.grid({"a": range(60), "b": range(60), "kind": ["p", "q", "r"]})


@pytest.mark.parametrize("crn", [False, True])
def test_it_finds_a_summit_with_far_fewer_observations_than_designs(crn):
    result = select(bowl, GRID, procedure="guided", budget=1500, crn=crn)
    design, table = result.selected.design, result.alternatives
    assert design["kind"] == "q"
    assert np.hypot(design["a"] - 40, design["b"] - 15) < 5
    assert result.observations <= 1500
    assert np.isnan(table["mean"][table["count"] == 0]).all()
    assert "never tried" in " ".join(str(result).split())


def test_without_structure_it_says_so_and_still_selects_well():
    means = np.random.default_rng(1).permutation(np.r_[2, np.linspace(-1, 1, 399)])
    result = select(
        lambda design, rng: rng.normal(means[design["x"]]),
        {"x": range(400)},
        procedure="guided",
        c=30,
    )
    assert result.selected.index == means.argmax()
    assert "no structure" in result.notes[0]


def test_identifiers_and_true_means_are_not_factors():
    columns = mpi_rs.grid({"a": range(4), "kind": ["p", "q"]})
    columns |= {"id": np.arange(8), "serial": np.arange(8) + 100, "true_mean": np.arange(8) / 2}
    columns |= {"who": np.array(list("abcdefgh"), object), "fixed": np.ones(8)}
    assert list(usable_factors(columns)) == ["a", "kind"]
    with pytest.raises(mpi_rs.InputError, match="Did you mean 'kind'"):
        select(bowl, GRID, procedure="guided", factors="a,kid")


def test_one_result_on_any_rank_count():
    words = "--problem", "flowline:s1=20,s2=20", "--procedure", "guided", "--budget", 2000
    alone = select(problem=words[1], procedure="guided", budget=2000)
    assert_same(alone, stored(*words, "--seed", 1, ranks=3))


def test_the_inventorys_exact_means_are_the_known_ones_and_match_its_simulation():
    problem = problem_of(problem="inventory")
    costs, shortages, designs = (
        problem.true_means(Key(0)),
        problem.true_output("shortage"),
        problem.designs(),
    )
    for allowed, best in ((1, (17, 53, 106.1684)), (0.05, (23, 58, 108.327))):
        index = np.argmin(np.where(shortages <= allowed, costs, np.inf))
        assert (designs["s"][index], designs["S"][index], costs[index]) == pytest.approx(
            best, abs=5e-4
        )
    result = select(problem="inventory:size=6,demand=4", procedure="ea", c=2000)
    small = problem_of(problem="inventory:size=6,demand=4")
    for name, output in result.outputs.items():
        errors = np.sqrt(output["variance"] / 2000)
        assert (np.abs(output["mean"] - small.true_output(name)) < 4.5 * errors + 1e-4).all()
