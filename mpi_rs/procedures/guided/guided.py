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
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ...core.arrays import Columns, Integers, first_occurrences
from ...options.groups import ProcedureOptions
from ..adaptive.adaptive import adapt
from ..adaptive.constrained import feasible_first
from ..procedure import Procedure
from ..ranking import best, by_mean, finish_widely, levelled
from ..sampler import AsynchronousSampler, StepSampler
from .coordinates import build_coordinates

if TYPE_CHECKING:
    from .search import Search


FIELD_SHARE, RACE_SHARE = 0.15, 0.1
SMALLEST_FIELD, LARGEST_FIELD = 40, 20_000  # designs
MOST_ROUNDS, NARROWEST_ROUND = 16, 40  # observations
RACE_ROUNDS = 3
AMPLE, WEAK = 10, 0.3  # observations a design; and a share of the variance among true means
FEWEST_TO_JUDGE = 60  # designs in the field, below which no structure can be ruled out
# Without waiting: the share of the field that must be in before the search starts, and the most
# sampled designs that the last ranking considers, since results that came late may favour them.
FIELD_IN, FEWEST_IN, LAST_CONSIDERED = 0.5, 4, 30
BLIND_OBSERVATIONS = 20  # a design, where not all can be afforded


class Guided(Procedure):
    selects_several = True
    takes_constraints = continues = need_not_wait = searches = uses_linear_algebra = True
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

        search = Search(sampler, self.coordinates, self.paired, self.top, self._cache, self.anchors)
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
            int(FIELD_SHARE * sampler.budget), min(SMALLEST_FIELD, sampler.budget // 3), self.top
        )
        ample = sampler.budget >= AMPLE * self.k
        size = min(self.k, max(self.top, min(allowance // (1 + ample), LARGEST_FIELD)))
        field, each = sampler.rng.choice(self.k, size, replace=False), min(allowance // size, 5)
        field = first_occurrences(np.r_[self.anchors, field])[:size]
        tried, informed = np.flatnonzero(np.isfinite(sampler.mean)), False
        if len(tried) >= min(self.k, max(SMALLEST_FIELD, size // 2)):  # by an earlier run
            field = sampler.rng.choice(tried, min(len(tried), LARGEST_FIELD), replace=False)
            means, each = sampler.mean[field], int(np.median(sampler.count[field]))
            ample = sampler.count.sum() + sampler.remaining >= AMPLE * self.k
        elif sampler.asynchronous:
            means = sampler.mean[field := self.start_field(sampler, field, each)]
        else:
            means = sampler.sample(field, each)
        usable = np.isfinite(means) & ~np.isin(field, sampler.swamped)
        field, means = field[usable], means[usable]
        if self.coordinates.names and len(field) > 2:
            noise = sampler.variance[field] / (
                sampler.count[field] if sampler.asynchronous else each
            )
            found = sampler.plan(
                partial(survey, self.coordinates, field, means, noise * (not self.paired))
            )
            # With enough for every design, a weak trend isn't worth following. With very little,
            # there is no telling, and nothing better to do.
            strong, few = found.structured and found.explained > WEAK, len(field) < FEWEST_TO_JUDGE
            informed = strong if ample else found.structured or few
            sampler.memory.update(logs=found.logs, seeds=field[:0])
        sampler.memory["informed"] = informed
        if not informed:
            sampler.announce(self.notes(sampler)[0])

    def start_field(self, sampler: StepSampler, field: Integers, each: int) -> Integers:
        """Sample the field, and widen it until enough has come back. Return all that was tried."""
        room = max(0, len(field) - np.count_nonzero(sampler.issued))
        untried = field[sampler.issued[field] == 0][:room]
        field = np.r_[np.flatnonzero(sampler.issued), untried]
        sampler.sample(field, np.maximum(each - sampler.issued[field], 0))
        order = np.argsort(sampler.tie_breakers)
        wanted = min(self.k, max(FIELD_IN * len(field), FEWEST_IN))
        while sampler.remaining and np.count_nonzero(sampler.count) < wanted:
            order = order[~sampler.dropped[order]]
            least_sampled = order[np.argsort(sampler.issued[order], kind="stable")]
            sampler.sample(least_sampled[: len(field) // 20 + 1], 1)
        return order[np.isfinite(sampler.mean[order])][:LARGEST_FIELD]

    def search(self, sampler: StepSampler, search: "Search") -> None:
        reserve = max(int(RACE_SHARE * sampler.budget), min(self.top + 1, sampler.budget // 2))
        rounds = min(MOST_ROUNDS, max(3, sampler.budget * 3 // (4 * NARROWEST_ROUND)))
        for round in sampler.rounds(rounds):
            if (size := (sampler.remaining - reserve) // (rounds - round)) > 0:
                progress = round / (rounds - 1)
                designs, counts, learnt = sampler.plan(partial(search.plan, size, progress))
                sampler.sample(designs, counts)
                sampler.memory.update(learnt)

    def race(self, sampler: StepSampler, search: "Search") -> Integers:
        """Bring the favourites toward equal counts, halve them in rounds, and return the best."""
        memory = sampler.memory
        if sampler.begin("race") and "finalists" not in memory:
            tried = np.flatnonzero(sampler.count)
            entrants = memory.get("favourites", by_mean(tried, sampler)[: self.top + 7])
            entrants = np.union1d(np.r_[entrants, self.anchors], memory["seeds"])
            ranked = sampler.plan(partial(search.rank, entrants))
            memory["finalists"] = ranked[: max(self.top + 7, search.narrowest)]
        rounds = min(RACE_ROUNDS, max(1, int(RACE_SHARE * sampler.budget) // NARROWEST_ROUND))
        for round in sampler.rounds(rounds):
            finalists = memory["finalists"][
                : max(self.top + 2 ** (rounds - round) - 1, search.narrowest)
            ]
            counts = levelled(sampler.issued[finalists], sampler.remaining // (rounds - round))
            if len(finalists) and counts.any():
                sampler.sample(finalists[counts > 0], counts[counts > 0])
            memory["finalists"] = sampler.plan(partial(search.rank, finalists))
        if sampler.asynchronous:
            tried = np.flatnonzero(sampler.issued)
            finish_widely(cast(AsynchronousSampler, sampler), memory["finalists"], tried)
            late = best(
                sampler.count.astype(float),
                sampler.tie_breakers,
                LAST_CONSIDERED * (search.narrowest > 1),
            )
            memory["finalists"] = search.rank(np.union1d(memory["finalists"], late))
        tried = np.r_[memory["finalists"], by_mean(np.flatnonzero(sampler.count), sampler)]
        tried = tried[np.isfinite(sampler.mean[tried])]
        return first_occurrences(tried)[: self.top]

    def as_adaptive(self, sampler: StepSampler) -> Integers:
        """Spend the rest as `adaptive` would, on as many designs as the budget can tell apart."""
        memory = sampler.memory
        if sampler.begin("widening"):
            tried, each = np.flatnonzero(sampler.issued), int(sampler.count.max())
            each = min(each, 2) if sampler.asynchronous else each  # a pilot may have been uneven
            for_all = sampler.budget >= max(4, 2 * each) * self.k
            room = self.k if for_all else sampler.budget // BLIND_OBSERVATIONS
            others = np.flatnonzero(sampler.issued == 0)
            at_random = sampler.tie_breakers[others]
            others = others[best(at_random, at_random, max(0, room - len(tried)))]
            if self.continuing:
                others, each = others[: sampler.remaining // BLIND_OBSERVATIONS], 1
            entrants = np.r_[tried, others]
            each = max(each, 2) if sampler.budget >= 4 * len(entrants) else each
            if len(short := entrants[sampler.issued[entrants] < each]):
                sampler.sample(short, each - sampler.issued[short])
            memory["entrants"] = np.flatnonzero(sampler.issued)
        entrants = memory["entrants"]
        halving = self.paired or sampler.budget < 4 * len(entrants) and not self.continuing
        return adapt(self, sampler, entrants, halving, explore=False)

    def notes(self, sampler: StepSampler) -> list[str]:
        if sampler.memory["informed"]:
            return [
                f"guided learnt from {', '.join(self.coordinates.names)}. Finalists were ranked "
                "on their neighbours' observations too, so a runner-up's own mean may be better."
            ]
        reason = "neighbours told it nothing" if self.coordinates.names else "no column is a factor"
        return [f"guided found no structure: {reason}. It spent the rest as adaptive would."]
