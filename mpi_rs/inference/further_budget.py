"""Estimates how much more budget would decide a result that is too close to call."""

import math

from ..options.outputs import group_size
from ..results.run import Run
from ..results.stakes import either_will_do, negligible, open_verdicts

# Twice what would just do if the means stayed, since they move; and more again, since a procedure
# spends on other designs too. Halving and guided spend most there.
ALLOWANCE, WIDER_ALLOWANCE = 4, 12
MOST_TIMES = 50  # the budget so far, beyond which the designs are taken to tie
LEAST_SHARE = 0.25  # of that budget; less would hardly move the means
MOST_GROWTH = 50  # of a design's sample; a tie would otherwise need no end of observations


def further_budget(run: Run, searches: bool, growth_for_limits: dict[int, float]) -> int | None:
    """Return the observations that would narrow each open comparison's interval to exclude zero.

    Return None where the data can't back a figure: if most designs are untried, or for a tie.
    """
    spent = run.all_observations
    if run.space or (searches and spent < run.k):
        return None
    if not run.selected or not run.can_tell:
        return None
    last, wanted = run.top[-1], {}
    for one in run.contenders if run.selected.feasible != "no" else ():
        lead, growth = one.behind, 4.0
        if lead and lead.ends:
            half = (lead.ends[1] - lead.ends[0]) / 2
            if not half or either_will_do(run, one):
                continue
            # It is enough to show that what is at stake doesn't matter.
            growth = (half / (abs(lead.mean) + negligible(run) or half / MOST_GROWTH)) ** 2
        size = (lead and lead.pairs) or 2 / (1 / max(one.count, 1) + 1 / max(last.count, 1))
        wanted[one.index] = size * min(max(growth, 1), MOST_GROWTH)
    if wanted:
        wanted[last.index] = max(wanted.values())
    for one in open_verdicts(run):
        size = one.count * min(MOST_GROWTH, max(1, growth_for_limits[one.index]))
        wanted[one.index] = max(size, wanted.get(one.index, 0))
    if not wanted:
        return None
    allowance = WIDER_ALLOWANCE if run.settings["crn"] or searches else ALLOWANCE
    counts = run.alternatives["count"]
    more = sum(max(allowance * size - counts[index], size) for index, size in wanted.items())
    if not searches:  # adaptive wants two observations of every design, or two groups
        lacking = (2 * group_size(run.settings.get("summaries")) - counts).clip(0)
        more += (lacking * (1 - run.alternatives.get("ruled_out", 0))).sum()
    more = max(more, LEAST_SHARE * spent)
    return math.ceil(float(f"{more * 1.05:.2g}")) if more <= MOST_TIMES * spent else None
