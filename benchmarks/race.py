"""A fair final answer for a peer that only keeps a list of noisy trials."""

from collections.abc import Callable
from typing import Any

import numpy as np

RACE_SHARE, MOST_RACING = 0.2, 16

#: Takes some trials' places, a count and the round, and returns the total of so many observations
#: of each. Under common random numbers, the trials of one call share theirs.
Observe = Callable[[Any, int, int], Any]


def best_and_raced(values: Any, each: int, observe: Observe) -> dict[str, int]:
    """Return the place of the lowest trial, and that of the winner of a race among the lowest.

    A trial has had `each` observations. The race is sequential halving. It is held in place of the
    last trials, as if those hadn't been made, so both answers cost the same.
    """
    replaced = int(RACE_SHARE * len(values))
    left = replaced * each
    racing = np.argsort(values[: len(values) - replaced])[: min(MOST_RACING, max(2, left // 4))]
    totals, rounds = np.zeros(len(values)), int(np.ceil(np.log2(len(racing))))
    for round in range(rounds):
        totals[racing] += observe(racing, max(1, left // rounds // len(racing)), round)
        racing = racing[np.argsort(totals[racing])[: -(-len(racing) // 2)]]
    return {"best trial": int(np.argmin(values)), "race": int(racing[0])}
