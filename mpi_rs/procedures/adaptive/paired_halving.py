"""`adaptive --crn`: sequential halving (Karnin, Koren and Somekh, 2013) on cumulative means.

The budget is shared equally among the rounds. In each, all survivors get the same observation
numbers, so that their common noise cancels, and the better half stays.
"""

import numpy as np

from ...core.arrays import Floats, Integers
from ..paper.halving import halving_sizes
from ..ranking import best
from ..sampler import StepSampler
from ..standard_errors import AFFORDABLE_NOISY, Errors

# The most of a continued run's budget that brings earlier leaders to one count. More lets further
# designs back in, and leaves less to separate them. `python -m benchmarks.continuing` measures it.
LEVELLING_SHARE = 0.5


def halve_in_pairs(sampler: StepSampler, top: int) -> Integers:
    """Spend the budget, and return the last survivors."""
    sampler.begin("halving")
    memory, sizes = sampler.memory, halving_sizes(sampler.k, top)
    memory.setdefault("survivors", np.arange(sampler.k))
    for round in sampler.rounds(len(sizes)):
        survivors, left = memory["survivors"], sampler.remaining
        if each := max(left // (len(sizes) - round) // len(survivors), left >= len(survivors)):
            sampler.sample(survivors, each)
        scores = paired_scores(Errors(sampler, survivors), top)
        staying = [*sizes, top][round + 1]
        memory["survivors"] = survivors[best(scores, sampler.tie_breakers[survivors], staying)]
    return memory["survivors"]


def paired_scores(errors: Errors, top: int) -> Floats:
    """Return the means, less a penalty for noise if noisy designs could fill a half by luck."""
    crowded = np.count_nonzero(errors.excess) > AFFORDABLE_NOISY * top
    return errors.mean - crowded * errors.excess


def level_leaders(sampler: StepSampler, designs: Integers, top: int) -> Integers:
    """Bring the designs that lasted longest in an earlier run to one count, and return them."""
    memory = sampler.memory
    if sampler.begin("levelling"):
        designs = designs[~sampler.dropped[designs] & (sampler.issued[designs] > 0)]
        count, mean = sampler.issued[designs], sampler.mean[designs]
        order = np.lexsort((-sampler.tie_breakers[designs], -mean, -count))
        affordable = np.cumsum(count.max() - count[order]) <= LEVELLING_SHARE * sampler.remaining
        leaders = np.sort(designs[order[: max(top + 1, int(affordable.sum()))]])
        more = np.minimum(count.max() - sampler.issued[leaders], sampler.remaining)
        more = np.diff(np.minimum(np.cumsum(more), sampler.remaining), prepend=0)
        if more.any():
            sampler.sample(leaders[more > 0], more[more > 0])
        memory["leaders"] = leaders
    return memory["leaders"]
