"""Proves that linear constraints can't be met, and finds the ones that clash.

A solver's word that a problem is infeasible is no proof, since its tolerances and its presolving
can err. So the solver only suggests a combination of the constraints that no point of a box can
meet (a Farkas certificate), and that is checked here. Whole numbers are dealt with by splitting the
box until every part has such a certificate.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ...core.arrays import Floats
from ..expressions.arithmetic import TOLERANCE
from .axes import Axis
from .linear import Row

MOST_BOXES = 100  # that are tried; a limit on time would make runs differ
# A certificate must hold by this share of the size of its terms. That covers the rounding in its
# check, and the tolerance to which a design meets a constraint on real factors.
MARGIN = 10 * TOLERANCE
NEARLY_WHOLE = 1e-6


class Box(NamedTuple):
    low: Floats
    high: Floats


class Inequalities(NamedTuple):
    """The constraints matrix @ point <= bounds."""

    matrix: Floats
    bounds: Floats


class Relaxation(NamedTuple):
    """The real point of a box that breaks the inequalities least, and their multipliers there."""

    point: Floats
    multipliers: Floats


def is_proved_empty(axes: Sequence[Axis], rows: Sequence[Row]) -> bool:
    """Say whether it is certain that no point meets the rows."""
    if any(row.low > row.high + row.gap for row in rows):
        return True
    inequalities = _inequalities(axes, rows)
    discrete = np.array([axis.discrete for axis in axes])
    low = np.array([axis.low for axis in axes], float)
    high = np.array([axis.high for axis in axes], float)
    open_boxes = [Box(low, high)]
    for _ in range(MOST_BOXES):
        box = open_boxes.pop()
        relaxation = _relax(inequalities, box)
        if relaxation is None:
            return False
        if not _rules_out(inequalities, relaxation.multipliers, box):
            point = relaxation.point
            fractions = np.where(discrete, np.abs(point - np.round(point)), 0)
            if fractions.max() < NEARLY_WHOLE:
                return False
            open_boxes += _split(box, point, int(fractions.argmax()))
        if not open_boxes:
            return True
    return False


def _inequalities(axes: Sequence[Axis], rows: Sequence[Row]) -> Inequalities:
    """Return the rows' finite sides. A strict inequality is loosened to include its bound."""
    matrix = np.array([[row.weights.get(axis.name, 0.0) for axis in axes] for row in rows])
    upper = np.array([row.high + row.gap for row in rows])
    lower = np.array([row.low for row in rows])
    bounds = np.r_[upper, -lower]
    finite = np.isfinite(bounds)
    return Inequalities(np.r_[matrix, -matrix][finite], bounds[finite])


def _relax(inequalities: Inequalities, box: Box) -> Relaxation | None:
    """Minimise the largest violation by linear programming. Return None if the solver fails."""
    # The solver sees coordinates from 0 to 1 and rows of size 1, so that units don't matter.
    spans = box.high - box.low
    with np.errstate(all="ignore"):
        matrix = inequalities.matrix * spans
        bounds = inequalities.bounds - inequalities.matrix @ box.low
        sizes = np.maximum(np.abs(matrix).max(axis=1), np.abs(bounds))
    if not np.isfinite(sizes).all():
        return None
    sizes[sizes == 0] = 1
    # The last variable is the violation.
    found = optimize.linprog(
        np.r_[np.zeros(len(spans)), 1],
        A_ub=np.c_[matrix / sizes[:, None], -np.ones(len(sizes))],
        b_ub=bounds / sizes,
        bounds=[(0, 1)] * len(spans) + [(0, None)],
    )
    if not found.success:
        return None
    point = np.clip(box.low + spans * found.x[:-1], box.low, box.high)
    return Relaxation(point, np.maximum(-found.ineqlin.marginals, 0) / sizes)


def _rules_out(inequalities: Inequalities, multipliers: Floats, box: Box) -> bool:
    """Say whether this weighted sum of the inequalities is broken all over the box."""
    weights = multipliers @ inequalities.matrix
    least_sum = np.minimum(weights * box.low, weights * box.high).sum()
    largest = np.maximum(np.abs(box.low), np.abs(box.high))
    size = multipliers @ (np.abs(inequalities.matrix) @ largest + np.abs(inequalities.bounds))
    return bool(least_sum > multipliers @ inequalities.bounds + MARGIN * size)


def _split(box: Box, point: Floats, axis: int) -> list[Box]:
    """Return the parts of a box whose whole numbers on an axis lie below and above a point."""
    below = Box(box.low, box.high.copy())
    below.high[axis] = np.floor(point[axis])
    above = Box(box.low.copy(), box.high)
    above.low[axis] = np.ceil(point[axis])
    return [below, above]


def clashing(axes: Sequence[Axis], rows: Sequence[Row]) -> list[str]:
    """Return a smallest set of constraints that can't all be met, of rows that can't."""
    guilty = list(dict.fromkeys(row.source for row in rows))
    for source in guilty[::-1]:
        rest = [row for row in rows if row.source in guilty and row.source != source]
        if rest and is_proved_empty(axes, rest):
            guilty.remove(source)
    return guilty
