"""Judges from the first, random sample whether neighbours tell anything, and how far away."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Integers
from . import tuning
from .coordinates import Coordinates
from .neighbours import nearest_others
from .surface import Sites, Surface, Values
from .threads import on_one_thread


class Survey(NamedTuple):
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
        return Survey(False, 0)
    some = designs[: tuning.SURVEY_FITTED]
    ones = np.ones_like(some)
    surface, factors = (
        Surface(coordinates, Sites(some, ones, ones < 0, None)),
        len(coordinates.names),
    )
    fitted = ranks[: tuning.SURVEY_FITTED]
    standardised = (fitted - fitted.mean()) / (fitted.std() or 1)
    values, prior = (
        Values(standardised, np.full(len(some), 1e-3), np.zeros(len(some))),
        surface.prior(),
    )

    def cost(logs: Floats) -> tuple[float, Floats]:
        surface.use(logs)
        surface.condition(values)
        return -surface.evidence, surface.gradient()[0]

    for length in (0, -2):
        start = prior.centres.copy()
        start[:factors], start[factors + 1] = length, -1.5
        surface.use(prior.most_probable(cost, [start], 15)[0])
        surface.condition(values)
        # The values are standardised, so this is the evidence for no structure at all.
        none = -len(some) / 2 - np.log1p(tuning.LEVEL_VARIANCE * len(some)) / 2
        if structured := surface.evidence - none > tuning.SURVEY_LOG_RATIO + factors:
            break
    explained = 1 - surface.shape.own
    if len(designs) > tuning.SURVEY_FITTED:  # the whole sample shows fainter and finer structure
        lengths = surface.lengths if structured else 1
        around = ranks[nearest_others(coordinates.points[designs] / lengths, 6)].mean(axis=1)
        agreement = np.nan_to_num(np.corrcoef(ranks, around)[0, 1]) if around.std() else 0
        structured |= agreement * np.sqrt(len(designs)) > tuning.SURVEY_STANDARD_ERRORS
        explained = max(explained, agreement**2)
    reliability = 1 - np.nan_to_num(noise).mean() / means.var()
    return Survey(bool(structured), float(explained / max(reliability, 0.01)))
