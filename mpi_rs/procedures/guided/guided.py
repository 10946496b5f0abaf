"""The phases of `guided`, which learns from neighbouring designs where to look.

1. The field: a random sample of the designs shows whether neighbours tell anything about each other
   (`survey.py`). If they don't, the rest of the budget is spent as `adaptive` would.
2. The search: each round fits a Gaussian process near the favourites, and samples where that tells
   most about which is best (`search.py`). This is stochastic kriging (Ankenman, Nelson and Staum,
   2010) on a moving region.
3. The race: the last favourites are brought to equal counts, and halved.

`make bench-guided` set the constants. A larger field misses fewer hills, and a longer race picks
better among near ties; both come out of the search.
"""

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.arrays import Columns, Integers, first_occurrences
from ...options.groups import ProcedureOptions
from ..adaptive.adaptive import adapt
from ..adaptive.constrained import feasible_first
from ..procedure import Procedure
from ..ranking import best, by_mean
from ..sampler import StepSampler
from .coordinates import build_coordinates

if TYPE_CHECKING:
    from .search import Search


FIELD_SHARE, RACE_SHARE = 0.15, 0.1
SMALLEST_FIELD, LARGEST_FIELD = 40, 20_000  # designs
MOST_ROUNDS, NARROWEST_ROUND = 16, 40  # observations
RACE_ROUNDS = 3
AMPLE, WEAK = 10, 0.3  # observations a design; and a share of the variance among true means
FEWEST_TO_JUDGE = 60  # designs in the field, below which no structure can be ruled out
BLIND_OBSERVATIONS = 20  # a design, where not all can be afforded


class Guided(Procedure):
    selects_several = True
    takes_constraints = continues = searches = uses_linear_algebra = True
    continued_by = "guided"
    reads = ("factors",)

    def prepare(self, options: ProcedureOptions, workers: int) -> None:
        self.require(self.top)
        self.paired, self._factors = options.crn, options.factors
        self.parameters = {"factors": list(options.factors)} if options.factors else {}
        self._cache: dict[str, Any] = {}

    def read_table(self, designs: Callable[[], Columns], withheld: Collection[str]) -> None:
        self.coordinates = build_coordinates(designs(), self._factors, withheld)

    def run(self, sampler: StepSampler) -> Integers:
        from .search import Search

        search = Search(sampler, self.coordinates, self.paired, self.top, self._cache)
        if sampler.begin("field"):
            self.try_field(sampler)
        if not sampler.memory["informed"]:
            return self.as_adaptive(sampler)
        if sampler.begin("search"):
            self.search(sampler, search)
        ranking = self.survivors_first(self.race(sampler, search), sampler)
        return feasible_first(ranking, sampler) if self.limits else ranking

    def try_field(self, sampler: StepSampler) -> None:
        from .survey import survey

        allowance = max(
            int(FIELD_SHARE * self.budget), min(SMALLEST_FIELD, self.budget // 3), self.top
        )
        ample = self.budget >= AMPLE * self.k
        size = min(self.k, max(self.top, min(allowance // (1 + ample), LARGEST_FIELD)))
        field, each = sampler.rng.choice(self.k, size, replace=False), min(allowance // size, 5)
        tried, informed = np.flatnonzero(np.isfinite(sampler.mean)), False
        if len(tried) >= min(self.k, max(SMALLEST_FIELD, size // 2)):  # by an earlier run
            field = sampler.rng.choice(tried, min(len(tried), LARGEST_FIELD), replace=False)
            means, each = sampler.mean[field], int(np.median(sampler.count[field]))
            ample = sampler.count.sum() + self.budget >= AMPLE * self.k
        else:
            means = sampler.sample(field, each)
        usable = np.isfinite(means) & ~np.isin(field, sampler.swamped)
        field, means = field[usable], means[usable]
        if self.coordinates.names and len(field) > 2:
            found = survey(
                self.coordinates, field, means, sampler.variance[field] / each * (not self.paired)
            )
            # With enough for every design, a weak trend isn't worth following. With very little,
            # there is no telling, and nothing better to do.
            strong, few = found.structured and found.explained > WEAK, len(field) < FEWEST_TO_JUDGE
            informed = strong if ample else found.structured or few
            sampler.memory.update(logs=found.logs, seeds=field[:0])
        sampler.memory["informed"] = informed
        if not informed:
            sampler.announce(self.notes(sampler)[0])

    def search(self, sampler: StepSampler, search: "Search") -> None:
        reserve = max(int(RACE_SHARE * self.budget), min(self.top + 1, self.budget // 2))
        rounds = min(MOST_ROUNDS, max(3, self.budget * 3 // (4 * NARROWEST_ROUND)))
        for round in sampler.rounds(rounds):
            if (size := (sampler.remaining - reserve) // (rounds - round)) > 0:
                designs, counts, learnt = search.plan(size, round / (rounds - 1))
                sampler.sample(designs, counts)
                sampler.memory.update(learnt)

    def race(self, sampler: StepSampler, search: "Search") -> Integers:
        """Bring the favourites toward equal counts, halve them in rounds, and return the best."""
        memory = sampler.memory
        if sampler.begin("race") and "finalists" not in memory:
            tried = np.flatnonzero(sampler.count)
            entrants = memory.get("favourites", by_mean(tried, sampler)[: self.top + 7])
            memory["finalists"] = search.rank(np.union1d(entrants, memory["seeds"]))[: self.top + 7]
        rounds = min(RACE_ROUNDS, max(1, int(RACE_SHARE * self.budget) // NARROWEST_ROUND))
        for round in sampler.rounds(rounds):
            finalists = memory["finalists"][: self.top + 2 ** (rounds - round) - 1]
            counts = levelled(sampler.count[finalists], sampler.remaining // (rounds - round))
            if len(finalists) and counts.any():
                sampler.sample(finalists[counts > 0], counts[counts > 0])
            memory["finalists"] = search.rank(finalists)
        tried = np.r_[memory["finalists"], by_mean(np.flatnonzero(sampler.count), sampler)]
        tried = tried[np.isfinite(sampler.mean[tried])]
        return first_occurrences(tried)[: self.top]

    def as_adaptive(self, sampler: StepSampler) -> Integers:
        """Spend the rest as `adaptive` would, on as many designs as the budget can tell apart."""
        memory = sampler.memory
        if sampler.begin("widening"):
            tried, each = np.flatnonzero(sampler.count), int(sampler.count.max())
            for_all = self.budget >= max(4, 2 * each) * self.k
            room = self.k if for_all else self.budget // BLIND_OBSERVATIONS
            others = np.flatnonzero(sampler.count == 0)
            at_random = sampler.tie_breakers[others]
            others = others[best(at_random, at_random, max(0, room - len(tried)))]
            if self.continuing:
                others, each = others[: sampler.remaining // BLIND_OBSERVATIONS], 1
            entrants = np.r_[tried, others]
            each = max(each, 2) if self.budget >= 4 * len(entrants) else each
            if len(short := entrants[sampler.count[entrants] < each]):
                sampler.sample(short, each - sampler.count[short])
            memory["entrants"] = np.flatnonzero(sampler.count)
        entrants = memory["entrants"]
        halving = self.paired or self.budget < 4 * len(entrants) and not self.continuing
        return adapt(self, sampler, entrants, halving, explore=False)

    def notes(self, sampler: StepSampler) -> list[str]:
        if sampler.memory["informed"]:
            return [
                f"guided learnt from {', '.join(self.coordinates.names)}. Finalists were ranked "
                "on their neighbours' observations too, so a runner-up's own mean may be better."
            ]
        reason = "neighbours told it nothing" if self.coordinates.names else "no column is a factor"
        return [f"guided found no structure: {reason}. It spent the rest as adaptive would."]


def levelled(count: Integers, size: int) -> Integers:
    """Return new observations, `size` in all, that raise the lowest counts to one level."""
    if not len(count):
        return count
    ordered = np.sort(count)
    level = int(((size + np.cumsum(ordered)) // np.arange(1, len(count) + 1)).min())
    more = np.maximum(level - count, 0)
    more[np.flatnonzero(count <= level)[: size - more.sum()]] += 1
    return more
