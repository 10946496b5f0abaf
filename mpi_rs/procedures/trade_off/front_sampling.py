"""`adaptive` under --trade-off: effort goes to the designs that may lie beyond the front.

With independent streams, each round grows the samples of the designs whose intervals reach furthest
past the front. That evens out the doubt along all of it. With --crn, survivors keep equal counts,
and those furthest behind the front leave.
"""

from typing import cast

import numpy as np

from ...core.arrays import Integers
from ..adaptive.optimism import grow
from ..ranking import best, capped, levelled
from ..sampler import AsynchronousSampler, StepSampler, narrowest_round
from .estimates import Outputs, counted
from .pareto import non_dominated

# `python -m benchmarks.fronts` set these constants. More optimism finds designs that started
# badly, and leaves less for those on the front. More caution reports fewer that were only lucky,
# and leaves more gaps.
FIRST_STAGE_SHARE, ROUNDS = 0.08, 50
FIRST_OPTIMISM, LAST_OPTIMISM, CAUTION = 2.4, 1.6, 1.0
FEWEST_SURVIVORS, SURVIVORS_A_MEMBER = 8, 1.5


def find_front(sampler: StepSampler, entrants: Integers, goals: int, paired: bool) -> Integers:
    """Spend the rest of the budget on the entrants, and return their front."""
    if sampler.begin("exploration"):
        each = 1 if paired else max(2, int(FIRST_STAGE_SHARE * sampler.budget / len(entrants)))
        more = capped(np.maximum(each - sampler.issued[entrants], 0), sampler.remaining)
        if more.any():
            sampler.sample(entrants[more > 0], more[more > 0])
    contenders = (_halve if paired else _sample_by_reach)(sampler, entrants, goals)
    if sampler.asynchronous:
        cast(AsynchronousSampler, sampler).finish(contenders)
    field = counted(sampler, contenders if paired else entrants, goals)
    field = field if len(field.designs) else counted(sampler, entrants, goals)
    return front_of(field, 0 if paired else CAUTION)


def front_of(field: Outputs, caution: float) -> Integers:
    """Return the designs of the cautious front, less any whose own means another of them beats."""
    if not len(field.designs):
        return field.designs
    rows = field.front(caution)
    return field.designs[rows[non_dominated(field.values[rows, : field.goals])]]


def _level(sampler: StepSampler, designs: Integers, size: int) -> None:
    designs = designs[~sampler.dropped[designs]]
    if (counts := levelled(sampler.issued[designs], size)).any():
        sampler.sample(designs[counts > 0], counts[counts > 0])


def _sample_by_reach(sampler: StepSampler, entrants: Integers, goals: int) -> Integers:
    narrowest = narrowest_round(sampler)
    sampler.begin("rounds")
    for round in sampler.rounds(ROUNDS):
        if not (size := sampler.remaining // (ROUNDS - round)):
            continue
        field = counted(sampler, entrants, goals, pending=True)
        if not len(field.designs):
            _level(sampler, entrants, size)
            continue
        optimism = FIRST_OPTIMISM + (LAST_OPTIMISM - FIRST_OPTIMISM) * (round / ROUNDS) ** 2
        issued, tie_breakers = sampler.issued[field.designs], sampler.tie_breakers[field.designs]
        # Until some noise has been seen, the least sampled designs are the most in doubt.
        reach = field.reach(optimism) if field.errors.any() else -issued.astype(float)
        rows, counts = grow(reach, issued, tie_breakers, size, -(-size // max(4, narrowest)))
        sampler.sample(field.designs[rows], counts)
    field = counted(sampler, entrants, goals)
    return field.designs[field.front()] if len(field.designs) else entrants


def _halve(sampler: StepSampler, entrants: Integers, goals: int) -> Integers:
    memory, rounds = sampler.memory, max(1, int(np.log2(len(entrants) / FEWEST_SURVIVORS)) + 2)
    sampler.begin("halving")
    memory.setdefault("survivors", entrants)
    for round in sampler.rounds(rounds):
        survivors = memory["survivors"]
        _level(sampler, survivors, sampler.remaining // (rounds - round))
        field = counted(sampler, survivors, goals)
        if round + 1 < rounds and len(field.designs):
            # The error that designs share moves the whole front, and matters only at a limit.
            reach = field.reach(0.0, of_limits=2.5)
            fewest = SURVIVORS_A_MEMBER * np.count_nonzero(reach >= 0) + FEWEST_SURVIVORS / 2
            staying = max(int(fewest), len(reach) // 2)
            rows = best(reach, sampler.tie_breakers[field.designs], staying)
            waiting = survivors[(sampler.count < sampler.issued / 2)[survivors]]
            memory["survivors"] = np.union1d(field.designs[rows], waiting)
    return memory["survivors"]
