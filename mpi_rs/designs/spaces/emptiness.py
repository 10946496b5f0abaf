"""Proves that linear constraints can't be met, and finds the ones that clash."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from .axes import Axis
from .linear import Row

MOST_NODES = 300  # of an integer program; a limit on time would make runs differ
# HiGHS drops tiny coefficients, and is unsure of whole numbers past about a million.
SMALLEST_WEIGHT, LARGEST_WHOLE, SLACK = 1e-7, 1e6, 1e-9
_INFEASIBLE = 2  # SciPy's status


def is_proved_empty(axes: Sequence[Axis], rows: Sequence[Row]) -> bool:
    """Say whether no point meets the rows. Wherever the solver could err, they are made looser."""
    lower, upper = np.array([(row.low, row.high + row.gap) for row in rows]).T
    if (lower > upper).any():
        return True
    matrix = np.array([[row.weights.get(axis.name, 0.0) for axis in axes] for row in rows])
    low, high = np.array([(axis.low, axis.high) for axis in axes], float).T
    whole = np.array([axis.discrete and axis.high <= LARGEST_WHOLE for axis in axes])
    # The other coordinates go from 0 to 1, so that their units don't matter.
    units = np.where(whole, 1, high - low)
    slack = 1e-12 * (np.abs(matrix) @ np.maximum(np.abs(low), np.abs(high)))
    exact = ~matrix[:, ~whole].any(axis=1) & (matrix % 1 == 0).all(axis=1)
    exact &= np.abs(matrix).max(axis=1) <= LARGEST_WHOLE
    shift, matrix, high = matrix @ low, matrix * units, (high - low) / units
    scales = np.where(exact, 1, np.abs(matrix).max(axis=1))
    matrix /= scales[:, None]
    tiny = np.abs(matrix) < SMALLEST_WEIGHT
    slack = ~exact * (SLACK + slack / scales + np.abs(matrix * tiny) @ high)
    ends = (lower - shift) / scales - slack, (upper - shift) / scales + slack
    found = optimize.milp(
        np.zeros(len(axes)),
        constraints=optimize.LinearConstraint(matrix * ~tiny, *np.clip(ends, -1e19, 1e19)),
        integrality=whole,
        bounds=optimize.Bounds(0, high),
        options={"node_limit": MOST_NODES},
    )
    return found.status == _INFEASIBLE


def clashing(axes: Sequence[Axis], rows: Sequence[Row]) -> list[str]:
    """Return a smallest set of constraints that can't all be met, of rows that can't."""
    guilty = list(dict.fromkeys(row.source for row in rows))
    for source in guilty[::-1]:
        rest = [row for row in rows if row.source in guilty and row.source != source]
        if rest and is_proved_empty(axes, rest):
            guilty.remove(source)
    return guilty
