"""Recognises a model's own penalty: a huge value that it returns for an impossible design."""

import numpy as np

from ...core.arrays import Floats, Mask
from . import tuning


def penalised(means: Floats, variances: Floats, limited: bool) -> Mask:
    """Mark the means that lie beyond a huge gap. Smaller is better, and a limit is at zero.

    A rare, large loss also leaves a gap at first. But it soon shows in some design's variance, and
    then no mean is marked.
    """
    ordered = np.sort(means[np.isfinite(means)])
    gaps, better = np.diff(ordered), np.arange(1, len(ordered))
    noise = np.sqrt(np.nan_to_num(variances[np.isfinite(means)]).max(initial=0))
    huge = gaps > tuning.PENALTY_GAP * np.maximum(ordered[:-1] - ordered[:1], noise)
    huge &= np.cumsum(gaps > 0) >= tuning.PENALTY_FEWEST_BETTER
    many_are_better = better >= tuning.PENALTY_LEAST_SHARE * len(ordered)
    rest_are_equal = tuning.PENALTY_GAP * (ordered[-1:] - ordered[1:]) < gaps
    huge &= many_are_better | rest_are_equal
    huge &= (ordered[1:] > 0) | (not limited)
    return means > ordered[huge.argmax()] if huge.any() else np.zeros(len(means), bool)
