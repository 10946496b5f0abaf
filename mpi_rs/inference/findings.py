"""How sure a selection is. See docs/claims.md.

That is the leading designs' means and leads, how much being picked flatters the winner, what is
at stake where a runner-up is close, and the further budget that would settle it.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..core.arrays import Columns, Floats, Integers, design_at, quantile
from ..noise.shape import Shape
from ..options.outputs import Limit, group_size
from ..procedures.ranking import best
from ..results.run import Candidate, Lead, Run
from . import claims

if TYPE_CHECKING:  # a report of a stored run needs none of the sampling
    from .snapshot import Snapshot


# The leading designs


def describe_candidates(
    snapshot: "Snapshot", designs: Columns, ranking: Integers, top: int, truth: Floats | None
) -> list[Candidate]:
    """Describe a ranking whose first `top` are selected."""
    problem = snapshot.statistics.problem
    if truth is not None:
        true_means = truth[ranking]
    elif problem.solvable:
        true_means = problem.solve(ranking)
    else:
        true_means = np.full(len(ranking), np.nan)

    candidates = []
    for place, index in enumerate(ranking.tolist()):
        own = snapshot.mean(index)
        candidate = Candidate(
            index, design_at(designs, index), own.sample.mean, own.sample.count, own.interval()
        )
        if not np.isnan(true_means[place]):
            candidate.true_mean = float(true_means[place])
        for name, output in snapshot.statistics.outputs.items():
            if output.count[index]:
                candidate.outputs[name] = snapshot.mean(index, name).as_dict()
        if place >= top:
            candidate.behind = lead_of(snapshot, int(ranking[top - 1]), index)
        candidates.append(candidate)
    return candidates


def lead_of(snapshot: "Snapshot", ahead: int, behind: int) -> Lead:
    """Return how much better one design looks than another."""
    sign = snapshot.sign
    paired = None
    if snapshot.pairs:
        first, second = snapshot.pairs.shared(ahead, behind)
        if len(first) >= claims.FEWEST_PAIRS:
            paired = claims.paired_difference(sign * first, sign * second, snapshot.shape(), sign)
    if paired and snapshot.state.conclusion.stopped_by != "sure":
        return paired
    separate = claims.difference(snapshot.mean(ahead), snapshot.mean(behind), sign)
    # Stopping when sure may have ruled a design out in either way. The one that did is shown.
    if paired and paired.ends and separate.ends and separate.ends[0] > paired.ends[0]:
        return separate
    return paired or separate


# The winner's selection bias

BOOTSTRAP_DRAWS = 300
MOST_RIVALS = 1000
#: A rival has at least this share of the winner's observations. Others have been ruled out.
LEAST_SHARE_OF_RIVAL = 0.1
OUT_OF_REACH = 4  # standard errors over a limit, from which no draw brings a rival within
#: A smaller bias, in standard errors, costs a 95% interval under one point of its level.
LEAST_BIAS = 0.2
STOPPING_BIAS = 0.7  # standard errors, the least for a limited output whose tail may be unseen
FEWEST_TO_TRUST = 10  # observations, below which the bootstrap may overlook a bias
POOLED_RIVALS = 10  # the nearest, whose variance counts in the winner's standard error
POOLED_WEIGHT = 40  # of that variance, in observations


def selection_bias(snapshot: "Snapshot", winner: int, limits: tuple[Limit, ...]) -> list[float]:
    """Return the bias of the winner's objective and then of each limited output, or 0 if slight.

    This is a parametric bootstrap. Noise is added to the rivals' means, and the selection is made
    again. The bias is the average noise of the design that then wins, in the direction that helps
    it. The arrays here have a row for the objective, and then one for each limit.
    """
    count = snapshot.estimates.count
    is_rival = count >= max(1, LEAST_SHARE_OF_RIVAL * count[winner])
    rivals = np.flatnonzero(is_rival & np.isfinite(snapshot.estimates.mean))
    if len(rivals) < 2 or count[winner] < 2:
        return [0.0] * (1 + len(limits))

    own_means = [snapshot.mean(winner), *(snapshot.mean(winner, limit.output) for limit in limits)]
    worse_sides = [-snapshot.sign, *(limit.sign for limit in limits)]
    margins = []
    unseen_tails = []  # a winner with a long tail may be one whose tail hasn't shown yet
    for mean, side in zip(own_means, worse_sides, strict=True):
        margin = mean.margin(side)
        margins.append(margin)
        unseen_tails.append(np.nan_to_num(mean.margin(side, wary=True) - margin))
    errors = np.array([_standard_error(mean.shape, winner, rivals) for mean in own_means])
    errors[0] *= _share_of_own_noise(snapshot, winner)

    costs = _costs(snapshot, rivals, limits)
    # Only luck may have put the winner inside a limit, so it is moved as near as its margin allows.
    is_winner = rivals == winner
    for excesses, margin in zip(costs[1:], margins[1:], strict=True):
        room = np.nan_to_num(-np.minimum(excesses[is_winner], 0))
        excesses[is_winner] += np.minimum(margin, room)
    bias = _luck_of_winners(costs, errors, snapshot.statistics.tie_breakers[rivals])

    # A design that seems over a limit gets no more observations, which flatters one that goes on.
    may_have_stopped = np.array(unseen_tails) > errors / 2
    may_have_stopped[0] = False
    matters = (bias > LEAST_BIAS) | may_have_stopped | (count[winner] < FEWEST_TO_TRUST)
    bias = np.maximum(bias, np.where(may_have_stopped, STOPPING_BIAS, 0))
    return np.where(matters, bias * errors + unseen_tails, 0).clip(0).tolist()


def _costs(snapshot: "Snapshot", rivals: Integers, limits: tuple[Limit, ...]) -> Floats:
    """Return the rivals' objective, signed so that smaller is better, and their excesses."""
    rows = [-snapshot.sign * snapshot.shape().mean[rivals]]
    for limit in limits:
        rows.append(limit.sign * (snapshot.shape(limit.output).mean[rivals] - limit.bound))
    return np.array(rows)


def _luck_of_winners(costs: Floats, errors: Floats, tie_breakers: Floats) -> Floats:
    """Return by how many standard errors the winner of a draw is flattered, on average."""
    within_reach = (costs[1:] <= OUT_OF_REACH * errors[1:, None]).all(axis=0)
    scores = np.where(within_reach, -costs[0], -np.inf)
    costs = costs[:, best(scores, tie_breakers, MOST_RIVALS)]

    # The axes are output, draw and rival. Half of the draws are antithetic.
    outputs, rivals = costs.shape
    noise = np.random.default_rng(0).standard_normal((outputs, BOOTSTRAP_DRAWS // 2, rivals))
    noise = np.concatenate([noise, -noise], axis=1)
    drawn = costs[:, None] + errors[:, None, None] * noise
    is_feasible = np.all(drawn[1:] <= 0, axis=0)
    draws_with_winner = np.flatnonzero(is_feasible.any(axis=1))
    winners = np.where(is_feasible, drawn[0], np.inf).argmin(axis=1)[draws_with_winner]
    return -noise[:, draws_with_winner, winners].sum(axis=1) / max(1, len(winners))


def _standard_error(shape: Shape, winner: int, rivals: Integers) -> float:
    """Return the winner's standard error. The luck in its mean may have shrunk its variance."""
    count = shape.count[winner]
    if count < 2:
        return 0.0
    distances = np.abs(shape.mean[rivals] - shape.mean[winner])
    nearest = rivals[np.argsort(distances)[:POOLED_RIVALS]]
    freedom = np.maximum(shape.count[nearest] - 1, 0)
    pooled_variance = np.nan_to_num(shape.variance[nearest]) @ freedom / max(1, freedom.sum())
    own_variance = shape.variance[winner]
    weight = POOLED_WEIGHT / (POOLED_WEIGHT + count)
    variance = own_variance + weight * max(0, pooled_variance - own_variance)
    return float(np.sqrt(variance / count))


def _share_of_own_noise(snapshot: "Snapshot", winner: int) -> float:
    """Return the share of the winner's deviation that common random numbers don't cancel."""
    if not snapshot.pairs:
        return 1.0
    others_counts = snapshot.estimates.count.copy()
    others_counts[winner] = 0
    ours, theirs = snapshot.pairs.shared(winner, int(others_counts.argmax()))
    if len(ours) < claims.FEWEST_PAIRS:
        return 1.0
    variance_if_independent = ours.var() + theirs.var()
    if variance_if_independent == 0:
        return 1.0
    return min(1.0, float(np.sqrt((ours - theirs).var() / variance_if_independent)))


# What is at stake in a close result

#: Without --delta, a difference is negligible under this share of the winner's lead over the median
#: tried design.
NEGLIGIBLE_SHARE_OF_LEAD = 0.02
#: A search tries mostly designs near the best. So it is also negligible under both this share of
#: the winner's mean, and that of the standard deviation among the designs' means.
NEGLIGIBLE_SHARE_OF_MEAN = 0.01
NEGLIGIBLE_SHARE_OF_SPREAD = 0.1


def at_stake(runner_up: Candidate) -> float | None:
    """Return the most by which a runner-up may be better than the selection, at the 95% level."""
    if runner_up.behind and runner_up.behind.ends:
        least_lead = runner_up.behind.ends[0]
        return max(0.0, -least_lead)
    return None


def negligible(run: Run) -> float:
    """Return the difference in the objective below which either of two designs will do."""
    means = run.alternatives["mean"]
    return negligible_difference(means, run.top[-1].mean, run.settings.get("delta"))


def negligible_difference(means: Floats, winner: float, delta: float | None) -> float:
    """Do the same from the designs' means and the winner's."""
    if delta:
        return delta
    known = means[np.isfinite(means)]
    by_lead = NEGLIGIBLE_SHARE_OF_LEAD * abs(winner - quantile(known, 0.5))
    by_mean = NEGLIGIBLE_SHARE_OF_MEAN * abs(winner)
    by_spread = NEGLIGIBLE_SHARE_OF_SPREAD * float(np.std(known))
    return float(max(by_lead, min(by_mean, by_spread)))


def either_will_do(run: Run, runner_up: Candidate) -> bool:
    if run.sureness is not None and not run.is_sure:  # --until-sure couldn't show that
        return False
    stake = at_stake(runner_up)
    return stake is not None and stake <= negligible(run)


def open_verdicts(run: Run) -> list[Candidate]:
    """Return the designs whose meeting the limits is in doubt, and would make a real difference."""
    better = [one for one in run.open_misses if abs(one.mean - run.top[-1].mean) > negligible(run)]
    return [one for one in run.top[:1] + better if one.feasible == "unsure"]


# The budget that would settle a close result

#: Twice what would just do if the means stayed, since they move; and more again, since a procedure
#: spends on other designs too.
ALLOWANCE = 4
WIDER_ALLOWANCE = 12  # under shared streams and in a search, which spend most there
MOST_BUDGETS = 50  # times the budget so far, beyond which the designs are taken to tie
LEAST_BUDGETS = 0.25  # times that budget; less would hardly move the means
MOST_GROWTH = 50  # of a design's sample; a tie would otherwise need no end of observations
GROWTH_WITHOUT_INTERVAL = 4.0


def further_budget(run: Run, searches: bool, growth_for_limits: dict[int, float]) -> int | None:
    """Return the observations that would narrow each open comparison's interval to exclude zero.

    Return None where the data can't back a figure: if most designs are untried, or for a tie.
    """
    spent = run.all_observations
    if run.space or (searches and spent < run.k):
        return None
    if not run.selected or not run.can_tell:
        return None
    wanted = _wanted_counts(run, growth_for_limits)
    if not wanted:
        return None

    allowance = WIDER_ALLOWANCE if run.settings["crn"] or searches else ALLOWANCE
    counts = run.alternatives["count"]
    more = sum(max(allowance * count - counts[index], count) for index, count in wanted.items())
    if not searches:  # adaptive wants two observations of every design, or two groups
        lacking = (2 * group_size(run.settings.get("summaries")) - counts).clip(0)
        more += lacking.sum(where=run.alternatives.get("ruled_out", 0) == 0)
    more = max(more, LEAST_BUDGETS * spent)
    if more > MOST_BUDGETS * spent:
        return None
    return math.ceil(float(f"{more * 1.05:.2g}"))  # two digits, and never rounded down


def _wanted_counts(run: Run, growth_for_limits: dict[int, float]) -> dict[int, float]:
    """Return the count that each design in doubt needs, if the means stay as they are."""
    last = run.top[-1]
    wanted = {}
    if run.top[0].feasible != "no":
        for contender in run.contenders:
            growth = _growth_to_separate(run, contender)
            if growth is not None:
                wanted[contender.index] = _compared_count(contender, last) * _bounded(growth)
    if wanted:
        wanted[last.index] = max(wanted.values())
    for candidate in open_verdicts(run):
        count = candidate.count * _bounded(growth_for_limits[candidate.index])
        wanted[candidate.index] = max(count, wanted.get(candidate.index, 0))
    return wanted


def _growth_to_separate(run: Run, contender: Candidate) -> float | None:
    """Return by what factor a comparison's samples must grow, or None if it needs no more."""
    lead = contender.behind
    if not lead or not lead.ends:
        return GROWTH_WITHOUT_INTERVAL
    margin = (lead.ends[1] - lead.ends[0]) / 2
    if margin == 0 or either_will_do(run, contender):
        return None
    # It is enough to show that what is at stake doesn't matter.
    wanted_margin = abs(lead.mean) + negligible(run)
    if wanted_margin == 0:
        return MOST_GROWTH
    return (margin / wanted_margin) ** 2


def _compared_count(contender: Candidate, last_selected: Candidate) -> float:
    """Return the pairs that a lead rests on, or else the harmonic mean of the two counts."""
    if contender.behind and contender.behind.pairs:
        return contender.behind.pairs
    return 2 / (1 / max(contender.count, 1) + 1 / max(last_selected.count, 1))


def _bounded(growth: float) -> float:
    return min(max(1, growth), MOST_GROWTH)
