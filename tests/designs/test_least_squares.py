"""The solver that moves points into a space's linear constraints."""

import numpy as np
import pytest

from mpi_rs._native.least_squares import non_negative_least_squares
from mpi_rs.designs.spaces.region import shortest


def test_solutions_meet_the_conditions_of_optimality():
    rng = np.random.default_rng(1)
    for case in range(2000):
        rows, columns = rng.integers(1, 12, 2)
        # Small whole numbers give ties, zeros and dependent columns.
        matrix = (
            rng.integers(-2, 3, (rows, columns)) if case % 2 else rng.normal(size=(rows, columns))
        )
        target = rng.integers(-3, 4, rows)
        solution = non_negative_least_squares(matrix, target, 20 * columns)
        slopes = matrix.T @ (target - matrix @ solution)
        assert solution.min() >= 0, case
        assert slopes.max() < 1e-8, case
        assert np.abs(slopes[solution > 0]).max(initial=0) < 1e-8, case


def test_numbers_that_arent_finite_have_no_solution():
    assert non_negative_least_squares(np.array([[np.nan]]), np.ones(1), 20) is None


def test_the_shortest_step_into_some_inequalities():
    at_least = np.array([[-1.0, -1.0], [-1.0, 0.0]])
    assert shortest(at_least, np.array([-2.0, -1.5]))[0] == pytest.approx([1.5, 0.5])
    assert shortest(np.array([[1.0], [-1.0]]), np.array([-1.0, -1.0])) is None
