"""Judges from the first, random sample whether neighbours tell anything, and how far away."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Integers
from .coordinates import Coordinates
from .neighbours import nearest_others
from .surface import OWN_VARIANCE, Sample, Surface, first_guess
from .threads import on_one_thread

# Asking for more evidence makes `guided` follow chance patterns less often, and miss faint trends
# more often. The shuffled table and the landscapes of `make bench-guided` measure both.
FITTED = 250  # designs
EVIDENCE = 6.0  # a log likelihood ratio; and 1 more for each factor
STANDARD_ERRORS = 6.0  # of the correlation between neighbours, in a sample too large to fit


class Survey(NamedTuple):
    logs: Floats
    structured: bool
    #: The share of the variance among the true means that neighbours account for.
    explained: float


@on_one_thread()
def survey(coordinates: Coordinates, designs: Integers, means: Floats, noise: Floats) -> Survey:
    """`noise` is the variance of each mean, or NaN."""
    # By ranks, so that a few wild means don't decide.
    ordered = np.sort(means)
    ranks = (np.searchsorted(ordered, means) + np.searchsorted(ordered, means, "right")) / len(
        designs
    )
    if not ranks.std():
        return Survey(first_guess(coordinates), False, 0)
    some = designs[:FITTED]
    sample = Sample(some, np.full(len(some), 2), ranks[:FITTED], np.zeros(len(some)))
    for length in (0, -2):
        logs = first_guess(coordinates)
        logs[: len(coordinates.names)], logs[OWN_VARIANCE] = length, -1.5
        surface = Surface(coordinates, sample, False, logs)
        surface.fit(15)
        if structured := surface.gain_over_none() > EVIDENCE + len(coordinates.names):
            break
    explained = 1 - surface.unexplained
    if len(designs) > FITTED:  # the whole sample shows fainter and finer structure
        lengths = surface.lengths if structured else 1
        around = ranks[nearest_others(coordinates.points[designs] / lengths, 6)].mean(axis=1)
        agreement = np.nan_to_num(np.corrcoef(ranks, around)[0, 1]) if around.std() else 0
        structured |= agreement * np.sqrt(len(designs)) > STANDARD_ERRORS
        explained = max(explained, agreement**2)
    reliability = 1 - np.nan_to_num(noise).mean() / means.var()
    logs = np.r_[surface.logs[:OWN_VARIANCE], first_guess(coordinates)[OWN_VARIANCE:]]
    return Survey(logs, bool(structured), float(explained / max(reliability, 0.01)))
