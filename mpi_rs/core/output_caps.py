"""Which named outputs are kept, when a model has more than fit in memory.

Those that the run needs always are. Of the others, those with the shortest names are, so that the
choice doesn't depend on the order in which observations arrive. Workers and buffers hold more than
the statistics keep, since observations that are computed ahead in vain bring names too.
"""

from collections import Counter
from collections.abc import Collection, Iterable

from .non_numbers import NonNumber

MOST_OUTPUTS = 100
MOST_OUTPUT_CELLS = 20_000_000
OUTPUTS_ALWAYS_KEPT = 8
#: Of one output. Text may be different in every call.
MOST_NON_NUMBERS = 10
#: How many times more than a cap is held on the way to it.
SLACK = 2


def most_outputs(k: int) -> int:
    """Return how many outputs a run on k designs keeps, besides those that it needs."""
    return max(OUTPUTS_ALWAYS_KEPT, min(MOST_OUTPUTS, MOST_OUTPUT_CELLS // max(k, 1)))


def shortest_first(name: str) -> tuple[int, str]:
    return len(name), name


def outputs_over_the_cap(names: Collection[str], needed: Collection[str], most: int) -> list[str]:
    """Return the outputs to leave out, the shortest name first."""
    if len(names) <= most:
        return []
    return sorted(set(names).difference(needed), key=shortest_first)[most:]


def non_numbers_over_the_cap(
    found: Collection[NonNumber], needed: Collection[str], most: int, slack: int = 1
) -> list[NonNumber]:
    """Return the non-numbers to leave out, where there is room for `most` outputs.

    The outputs take turns, so that one with many texts can't crowd out another's few.
    """
    if len(found) <= MOST_NON_NUMBERS:
        return []
    optional = (one for one in found if one.text or one.output not in needed)
    turns = _turns(optional)
    too_late = [one for one, turn in turns.items() if turn >= slack * MOST_NON_NUMBERS]
    others = turns.keys() - too_late
    in_order = sorted(others, key=lambda one: (turns[one], shortest_first(one.output)))
    # Text takes at least two places: one for any text, and one for each particular text.
    return too_late + in_order[2 * slack * most :]


def _turns(found: Iterable[NonNumber]) -> dict[NonNumber, int]:
    """Return the place of each among those of its own output, the shortest text first."""
    taken: Counter[str] = Counter()
    turns = {}
    for one in sorted(found, key=lambda one: (len(one.text), one.text, one.reason)):
        turns[one] = taken[one.output]
        taken[one.output] += 1
    return turns
