"""Fits the objective again near its best alone.

Steep slopes around a hilltop make a wide surface expect wiggles on top of it too.
"""

import numpy as np

from ...core.arrays import Floats, Integers
from . import tuning
from .evidence import Evidence
from .output_model import OutputModel
from .predictions import Predictions
from .surface import Kind


def zoomed(
    evidence: Evidence, wide: list[OutputModel], pool: Integers, top: int
) -> tuple[list[OutputModel], Integers]:
    """Return the models with a local one for the objective, and the pool's part that it covers."""
    objective, found, context = wide[0], Predictions.of(wide, pool), evidence.context
    if objective.exact or (found.values[1:, found.values[0].argmin()] > 0).any():
        return wide, pool  # the answer lies on a limit, and not on a hilltop
    rows = np.flatnonzero(evidence.chosen & np.isfinite(evidence.rows.means[:, 0]))
    if len(rows) < tuning.ZOOM_FEWEST_FITTED:
        return wide, pool
    of_pool = objective.natural(found.values[0], found.errors[0])[0]
    of_rows = objective.natural(*objective.estimate(evidence.rows.designs[rows]))[0]
    deviation = objective.deviation_at(of_pool.min(keepdims=True))[0]
    depth = tuning.TOP_DEPTH * deviation / np.sqrt(context.view.count.sum() + context.remaining)
    level = max(_lowest(of_pool, top) + depth, _lowest(of_pool, top + tuning.ZOOM_SPARE_CANDIDATES))
    level = max(level, _lowest(of_rows, tuning.ZOOM_FEWEST_FITTED))
    local = evidence.model(0, rows[of_rows <= level], Kind.LOCAL)
    start, factors = objective.parameters.copy(), len(evidence.candidates.coordinates.names)
    start[factors : factors + 2] = local.parameters[factors : factors + 2]  # the two variances
    return [local.fit([start], tuning.ZOOM_STEPS), *wide[1:]], pool[of_pool <= level]


def _lowest(means: Floats, place: int) -> float:
    return np.sort(means)[:place][-1]
