"""The model-based search for the best designs, within any limits. See docs/methods.md."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Integers, first_occurrences
from ..context import Plan, View
from ..goals.standing import Standing
from ..ranking import best, by_count
from . import tuning
from .allocation import chances_of, most_improving, most_telling
from .evidence import Evidence
from .model_search import ModelSearch
from .neighbours import find_peaks, other_hills
from .output_model import OutputModel
from .own_data import seeming_feasible
from .predictions import Predictions
from .search import Opinion
from .threads import on_one_thread
from .top_region import zoomed


@dataclass
class BestSearch(ModelSearch):
    def __post_init__(self) -> None:
        super().__post_init__()
        self._limits = len(self.procedure.goal.limits)
        at_a_limit = self._limits and not self.scarce
        self.race_share = tuning.RACE_SHARE_AT_A_LIMIT if at_a_limit else tuning.RACE_SHARE
        affordable = self.race_budget() // tuning.SMALLEST_RACE_ROUND
        self.race_rounds = min(tuning.MOST_RACE_ROUNDS, max(1, affordable))

    def race_budget(self) -> int:
        if self.context.budget <= tuning.NO_RACE and not (
            self._limits or self.procedure.continuing
        ):
            return min(self.top + 1, self.context.budget // 2)  # each finalist is only tried
        return super().race_budget()

    def rounds(self) -> int:
        if self.scarce:
            return super().rounds()
        return tuning.TABLE_ROUNDS if self.in_table else tuning.SPACE_ROUNDS

    def _fit(self, evidence: Evidence, seeds: Integers) -> list[OutputModel]:
        most = tuning.FITTED if self.in_table else tuning.SPACE_FITTED
        evidence.choose_near(seeds, tuning.SCARCE if self.scarce else most)
        return self.fit(evidence, restarts=False)

    def _heights(self, evidence: Evidence) -> tuple[Integers, Floats, Integers]:
        """Return the designs that have means, how good those are, and their counts."""
        rows = evidence.rows
        known = np.isfinite(rows.means[:, 0])
        designs = rows.designs[known]
        means = np.nan_to_num(rows.means[known].T)
        heights = -means[0]
        if self._limits:
            heights = -1.0 * np.argsort(Standing(heights, means[1:]).order())
        return designs, heights, rows.counts[known]

    def _by_own_means(self, evidence: Evidence) -> tuple[Integers, Integers]:
        """Return the designs whose own means are best, and those that beat all around them."""
        designs, heights, counts = self._heights(evidence)
        peaks = find_peaks(
            self.candidates.coordinates, designs, heights, counts, evidence.lengths()
        )
        order = np.argsort(-heights, kind="stable")
        return designs[order[: tuning.SEEDS // 2]], peaks[: tuning.PEAKS]

    def hilltops(self, winners: Integers) -> Integers:
        evidence = self.evidence(with_earlier=False)
        if not evidence.is_enough:
            return winners[:0]
        found = other_hills(self.candidates.coordinates, winners, *self._heights(evidence))
        return np.setdiff1d(found, evidence.excluded)

    def _screen(
        self, evidence: Evidence, models: list[OutputModel], seeds: Integers, final: bool = False
    ) -> tuple[Predictions, float]:
        """Return designs to consider, the most promising first, and the value that they must beat.

        Each generation is made around the most promising so far, or the best if it is `final`.
        """
        candidates = self.candidates
        rng = self.context.rng
        lengths = evidence.lengths()
        fitted = Predictions.of(models, np.unique(models[0].sample.sites.designs))
        to_beat = fitted.to_beat(self.top)
        seeds = np.union1d(seeds, fitted.ladder(3))
        count = tuning.SCREENED
        generations = tuning.GENERATIONS if self.scarce or final else 1
        if self.in_table and not (self.scarce or self._limits):  # the rounds themselves climb
            count = tuning.POOL + self.top
            generations = 0
        pool = candidates.around(seeds, count, lengths, rng)
        if evidence.chosen.all():  # the models know all that was tried, so they can judge anywhere
            pool = np.r_[pool, candidates.anywhere(count // 3, rng)]
        pool = np.setdiff1d(np.r_[seeds, pool], evidence.excluded)
        found = Predictions.of(models, pool if len(pool) else fitted.designs)
        for _ in range(generations):
            order = np.argsort(-found.promise(to_beat), kind="stable")
            parents = found.designs[order[: tuning.SEEDS]]
            parents = found.ladder(tuning.SEEDS) if final else np.r_[parents, found.ladder(3)]
            new = candidates.around(parents, count, lengths, rng)
            new = np.setdiff1d(new, np.r_[found.designs, evidence.excluded])
            if len(new):
                found = found.joined(Predictions.of(models, new))
        return found.at(np.argsort(-found.promise(to_beat), kind="stable")), to_beat

    @on_one_thread()
    def plan(self, size: int, progress: float) -> Plan:
        evidence = self.evidence()
        if not evidence.is_enough:
            return self.explore(size)
        rng = self.context.rng
        scouting = progress < tuning.SCOUTING
        seeds = self.favourites.seeds
        peaks = scouts = seeds[:0]
        if scouting or self.scarce or not len(seeds):
            leaders, peaks = self._by_own_means(evidence)
            peaks = np.r_[peaks, self.start.around] if scouting else peaks[:0]
            seeds = np.r_[seeds, leaders] if self.scarce or not len(seeds) else seeds
        seeds = np.union1d(seeds, peaks)
        models = self._fit(evidence, seeds)
        evidence.remember()
        found, to_beat = self._screen(evidence, models, seeds)
        if self.scarce and progress < tuning.IMPROVING:
            return self._improve(evidence, models, found, to_beat, size, progress)
        if len(peaks) and not evidence.chosen.all():
            count = int(tuning.SCOUTS_SHARE * size)
            scouts = self.candidates.beside(peaks, len(evidence.tried), count, rng)
        view = self.context.view
        fitted = np.intersect1d(evidence.fitted, evidence.tried)
        busiest = fitted[best(view.count[fitted], view.tie_breakers[fitted], tuning.BUSIEST)]
        if len(models) > 1:  # else a well known design far over a limit would serve as a control
            busiest = Predictions.of(models, busiest).within(2 * tuning.PLAUSIBLE)
        promising = found.designs[: tuning.POOL + self.top]
        pool = np.unique(np.r_[promising, found.ladder(tuning.SEEDS), busiest])
        if self.scarce:  # designs further off may tell most about those that are near
            pool = np.union1d(pool, rng.choice(found.designs, 2 * tuning.POOL))
        if not scouting and rng.random() < tuning.ZOOMING:
            models, pool = self._zoomed(evidence, models, pool)
        counts = self._compare(evidence, models, pool, size - len(scouts), progress)
        designs = np.r_[pool, scouts]
        counts = np.r_[counts, np.ones_like(scouts)]
        return self.candidates.plan(designs[counts > 0], counts[counts > 0])

    def _each(self, size: int, progress: float) -> int:
        """Return a pick's observations. Many picks explore, and few compare precisely."""
        picks = tuning.FIRST_PICKS + (tuning.LAST_PICKS - tuning.FIRST_PICKS) * progress
        picks *= 1 if self.in_table or self.scarce else tuning.SPACE_PICKS
        return max(1, int(size / max(picks, self.context.narrowest)))

    def _improve(
        self,
        evidence: Evidence,
        models: list[OutputModel],
        found: Predictions,
        to_beat: float,
        size: int,
        progress: float,
    ) -> Plan:
        """Plan a round by expected improvement, which suits scarce observations."""
        view = self.context.view
        rest = found.designs[tuning.SCREENED :]
        pending = np.setdiff1d(np.flatnonzero(view.issued > view.count), evidence.excluded)
        others = self.context.rng.permutation(rest)[: tuning.POOL]
        pool = np.r_[found.designs[: tuning.SCREENED], others]
        pool = np.union1d(pool, pending[-tuning.MOST_PENDING :])
        each = self._each(size, progress)
        count, issued = evidence.counts_of(pool)
        more = np.where(issued > count, issued - count, each)
        beliefs = [model.believe(pool, count, more, self.in_table) for model in models]
        counts = most_improving(pool, beliefs, to_beat, issued > count, each, size)
        self.favourites.seeds = found.at(np.flatnonzero(found.designs < len(view))).ladder(
            self.top + 2
        )
        return self.candidates.plan(pool[counts > 0], counts[counts > 0])

    def _compare(
        self,
        evidence: Evidence,
        models: list[OutputModel],
        pool: Integers,
        size: int,
        progress: float,
    ) -> Integers:
        """Return the observations of the pool that tell most about which design is best."""
        context = self.context
        each = self._each(size, progress)
        top = self.top
        count, issued = evidence.counts_of(pool)
        more = np.clip(issued // 2, each, max(each, size // max(4, context.narrowest)))
        if not (self.in_table or self.scarce):  # a little is enough to rule out an unknown design
            worth = np.max(
                [model.known_as_well_as(pool) for model in models[: 1 + self._limits]], 0
            )
            more = np.minimum(more, np.maximum(tuning.SURPLUS * worth, each // tuning.SPLIT + 1))
            more = more.astype(np.int64)
        beliefs = [
            model.believe(pool, count, issued - count + more, self.in_table) for model in models
        ]
        chances, doubts = chances_of(beliefs, top, context.rng)
        known = np.flatnonzero(pool < len(context.view))
        likely = known[np.argsort(-chances[known], kind="stable")[: tuning.SEEDS + top - 1]]
        leaders = Predictions.believed(pool, beliefs).at(known).ladder(top + 1)
        self.favourites.seeds = np.union1d(pool[likely[chances[likely] > 0]], leaders)
        return most_telling(beliefs, chances, doubts, more, issued - count, size)

    def _zoomed(
        self, evidence: Evidence, models: list[OutputModel], pool: Integers
    ) -> tuple[list[OutputModel], Integers]:
        # Under --crn the differences on a hilltop are clear already, and a local fit to them is
        # easily misled about which noise designs share. But a huge table's hilltop has more detail
        # than one fit can hold. Each branch has a hilltop of its own.
        huge = self.in_table and len(self.context.view) > tuning.HUGE_TABLE
        if self.scarce or (self.paired and not huge) or self.candidates.has_branches:
            return models, pool
        return zoomed(evidence, models, pool, self.top)

    @on_one_thread()
    def finalists(self, shown: Integers) -> Plan | None:
        evidence = self.evidence()
        if not evidence.is_enough:
            return None
        seeds = np.union1d(self.favourites.seeds, np.r_[self._by_own_means(evidence)[0][:1], shown])
        models = self._fit(evidence, seeds)
        found = self._screen(evidence, models, seeds, final=True)[0]
        wanted = self.top - 1 + 2**self.race_rounds
        if self._limits:
            wanted += 3 if self.scarce else 2
        wanted = max(wanted, self.context.narrowest)
        models, pool = self._zoomed(evidence, models, found.ladder(tuning.POOL + wanted))
        designs = Predictions.of(models, pool).ladder(min(wanted, max(1, self.context.remaining)))
        given = np.intersect1d(self.start.around, evidence.tried)
        designs = first_occurrences(np.r_[designs, shown, given])
        return self.candidates.plan(designs, 0 * designs)

    @on_one_thread()
    def _judge(self, designs: Integers) -> tuple[Predictions, Integers]:
        """Return predictions for the designs near the top, and the other designs.

        They rest on this run's observations alone, so that earlier results can't decide.
        """
        evidence = self.evidence(with_earlier=False)
        designs = np.setdiff1d(designs, evidence.excluded)
        if not len(designs) or not evidence.is_enough:
            return Predictions(designs[:0], np.empty((1, 0)), np.empty((1, 0))), designs
        models = self._fit(evidence, designs)[: 1 + self._limits]
        models, high = self._zoomed(evidence, models, designs)
        return Predictions.of(models, high), np.setdiff1d(designs, high)

    def keep(self, view: View, count: int) -> Integers:
        found, rest = self._judge(view.designs)
        return np.flatnonzero(np.isin(view.designs, np.r_[found.ladder(count), rest][:count]))

    @on_one_thread()
    def _ties_broken(self, ranked: Predictions) -> Predictions:
        """Let earlier results order the leaders that this run's observations can't tell apart."""
        if not self.start.earlier or not len(ranked.designs):
            return ranked
        values = ranked.values
        errors = ranked.errors
        tied = values[0] - values[0, 0] <= np.hypot(errors[0], errors[0, 0])
        tied &= (values[1:] + tuning.MARGIN * errors[1:] <= 0).all(axis=0)
        if not tied[0]:
            return ranked
        leaders = ranked.designs[tied]
        with_earlier = self._fit(self.evidence(), leaders)[0].estimate(leaders)[0]
        return ranked.at(
            np.r_[np.flatnonzero(tied)[np.argsort(with_earlier)], np.flatnonzero(~tied)]
        )

    def opinion(self, survivors: Integers) -> Opinion:
        known = self.context.view.where(self.candidates.usable()).estimated()
        raced = known.count[np.isin(known.designs, survivors)]
        least_count = np.median(raced) / 10 if len(raced) else 0
        others = by_count(known.where(known.count >= least_count))
        others = others[: tuning.SCARCE if self.scarce else tuning.BUSIEST]
        found, _ = self._judge(np.intersect1d(np.r_[survivors, others], known.designs))
        found = found.ranked(tuning.MARGIN)
        if self.scarce and self._limits:
            seem_feasible = np.isin(found.designs, seeming_feasible(known).designs)
            found = found.without_dear_caution(seem_feasible)
        found = self._ties_broken(found)
        # A design that meets the limits only by the luck of a few observations isn't moved up.
        return Opinion(found.within(tuning.PLAUSIBLE), found.designs)
