"""Plans the rounds of a search in a space: which clouds there are, and which designs they try."""

from typing import Any, NamedTuple

import numpy as np

from ....core.arrays import Floats, Integers, take_rows
from ...ranking import capped
from ...sampler import StepSampler
from ..threads import on_one_thread
from .cloud import BLOCK, Cloud, Frame, Geometry
from .history import History, failed, outputs_of
from .neighbourhood import Evidence
from .steering import Outlook

# `make bench-guided` set these constants.
# Besides the cloud that starts over the whole space, one starts on a peak of the field for each so
# many observations a factor. More clouds find a second hill more often, and take from the first.
OBSERVATIONS_A_CLOUD, MOST_CLOUDS, MOST_CLOUDS_IN_MANY_FACTORS, MANY_FACTORS = 50, 6, 2, 12
PEAK_WIDTH = 0.3  # of the spread of the whole space
# Between these shares of the rounds, the clouds are thinned out to one.
THINNING_FROM, THINNING_UNTIL = 0.12, 0.45
# Between these, the models go over from leading well to being unbiased.
TRUST_FROM, TRUST_UNTIL = 0.35, 0.65
SETTLING = 0.5  # by this share, a cloud changes shape more slowly at the end
CENTRE_SHARE = 0.1  # of a round, which measures the noise and the progress
# A run tries at most about this many designs, and so many more for each factor. A larger budget
# observes each more often, so that fitting costs no more.
MOST_DESIGNS, MORE_DESIGNS_A_FACTOR = 2000, 80


class Plan(NamedTuple):
    """The designs of one round."""

    points: Floats
    counts: Integers
    #: Under --crn, the designs of one block get the same observation numbers.
    blocks: Integers
    #: What to keep in the sampler's memory.
    learnt: dict[str, Any]
    #: The estimated mean of the first design, if that is the best so far.
    leading: float | None = None


class CloudSearch:
    """The planner of rounds. All that it learns is kept in the sampler's memory, so it resumes."""

    def __init__(self, sampler: StepSampler, geometry: Geometry, paired: bool) -> None:
        self.sampler, self.geometry, self._paired = sampler, geometry, paired
        self._points = np.empty((0, len(geometry.ordered)))
        self._factors = len(geometry.ordered)

    @property
    def points(self) -> Floats:
        """The point of each of the sampler's designs. One outside the ranges has NaN."""
        if (known := len(self._points)) < self.sampler.k:
            new = take_rows(self.sampler.designs, slice(known, None))
            self._points = np.r_[self._points, self.geometry.space.points(new)]
        return self._points

    def evidence(self, history: History) -> Evidence:
        sampler, inside = self.sampler, ~np.isnan(self.points.sum(axis=1))
        out = failed(sampler)
        # A design whose first observation failed has no batch, and yet shows where not to go.
        silent = np.flatnonzero(out & (sampler.count == 0))
        unknown = np.full((len(silent), history.values.shape[1]), np.nan)
        rows = history.extended(History(silent, -1 - silent, np.ones_like(silent), unknown))
        rows = History._make(one[inside[rows.designs]] for one in rows)
        units, levels = self.geometry.split(
            np.where(inside[:, None], self.points, self.geometry.space.low)
        )
        return Evidence(
            rows, units, levels, sampler.count, outputs_of(sampler)[1], out, self._paired
        )

    def each(self, budget: int) -> int:
        """Return the observations that a new design gets."""
        return max(1, round(budget / (MOST_DESIGNS + MORE_DESIGNS_A_FACTOR * self._factors)))

    @on_one_thread()
    def field(self, size: int, rng: np.random.Generator) -> Plan:
        """Plan `size` observations of designs from all over the space."""
        each = min(size, self.each(self.sampler.budget))
        points = self.geometry.drawer.anywhere(size // each, rng)
        return Plan(points, np.full(len(points), each), np.arange(len(points)) // (4 * BLOCK), {})

    def outlook(self, cloud: Cloud, evidence: Evidence, trust: float) -> Outlook:
        return Outlook(Frame(self.geometry, cloud, self.sampler.memory["spread"]), evidence, trust)

    @on_one_thread()
    def first_clouds(self, anchors: Integers) -> dict[str, Any]:
        """Return the clouds to start from: one over the whole space, then the anchors and peaks."""
        geometry, sampler = self.geometry, self.sampler
        evidence = self.evidence(History.of(sampler))
        anywhere = geometry.drawer.anywhere(200, sampler.rng)
        whole = geometry.split(np.r_[anywhere, self.points[evidence.history.designs[:2]]])[0]
        spread = np.maximum(whole.std(axis=0), 1e-5)
        even = np.repeat(1 / geometry.sizes, geometry.sizes)
        clouds = [Cloud(whole.mean(axis=0), np.diag(spread**2), even)]
        most = MOST_CLOUDS if self._factors <= MANY_FACTORS else MOST_CLOUDS_IN_MANY_FACTORS
        more = min(most - 1, sampler.budget // (OBSERVATIONS_A_CLOUD * (self._factors + 2)))
        starts = [(units, levels) for units, levels in zip(*self._anchored(anchors), strict=True)]
        peaks = _peaks(evidence, spread, more + len(starts))[: max(0, more - len(starts))]
        for units, levels in (*starts, *((evidence.units[i], evidence.levels[i]) for i in peaks)):
            shares = 0.3 * even
            shares[levels] += 0.7
            clouds.append(Cloud(units, np.diag((PEAK_WIDTH * spread) ** 2), shares))
        return {"spread": spread, "clouds": _stored(clouds), "most_clouds": len(clouds)}

    def _anchored(self, anchors: Integers) -> tuple[Floats, Integers]:
        """Return the places in the space that are nearest to these designs."""
        space, rng = self.geometry.space, self.sampler.rng
        points = space.nearest_in_ranges(take_rows(self.sampler.designs, anchors))
        points = self.geometry.drawer.near(space.to_unit(points), np.ones(self._factors), rng)
        return self.geometry.split(points[~np.isnan(points).any(axis=1)])

    def clouds(self) -> list[Cloud]:
        return [Cloud(**one) for one in self.sampler.memory["clouds"].values()]

    @on_one_thread()
    def plan(self, size: int, progress: float) -> Plan:
        """Move the clouds, and plan `size` observations of designs that are drawn from them."""
        sampler, memory, rng = self.sampler, self.sampler.memory, self.sampler.rng
        history = History.of(sampler)
        evidence = self.evidence(history)
        if evidence.failed[evidence.history.designs].all():
            return self.field(size, rng)._replace(learnt={"history": history._asdict()})
        trust = float(np.clip((progress - TRUST_FROM) / (TRUST_UNTIL - TRUST_FROM), 0, 1))
        counted = int(history.counts.sum())
        news = min(1.0, (counted - memory.get("counted", 0)) / size)
        clouds, prospects = self.clouds(), []
        for place, cloud in enumerate(clouds):
            outlook = self.outlook(cloud, evidence, trust)
            step = outlook.step()
            if place and "counted" not in memory:  # a peak's surroundings are still unknown
                step = step._replace(move=0 * step.move)
            else:
                rate = (
                    (1 - SETTLING * progress**2)
                    * news
                    * min(1, np.sqrt(size / len(clouds) / (outlook.frame.dimension + 3)))
                )
                clouds[place] = outlook.next_cloud(step, rate, rng)
            values = outlook.predict(outlook.place_of(step.move / 2)[None])[0]
            prospects.append((values, outlook.level_errors))
        frames = [Frame(self.geometry, one, memory["spread"]) for one in clouds]
        kept = _thinned(frames, prospects, memory["most_clouds"], progress)
        plan = self._draw([frames[one] for one in kept], size, rng)
        learnt = {"history": history._asdict(), "counted": counted}
        learnt["clouds"] = _stored([clouds[one] for one in kept])
        return plan._replace(learnt=learnt, leading=-float(prospects[kept[0]][0][0]))

    def _draw(self, frames: list[Frame], size: int, rng: np.random.Generator) -> Plan:
        """Return each cloud's centre, and then designs from each cloud."""
        share = size // len(frames)
        each = max(1, min(self.each(self.sampler.budget), share // 8))
        repeats = max(1 + (share > 5), round(CENTRE_SHARE * share))
        centres = [one.draw(1, rng, 0, levels=one.favourite_levels()) for one in frames]
        drawn = [one.draw(max(1, (share - repeats) // each), rng) for one in frames]
        points, at_centres = np.concatenate([*centres, *drawn]), sum(map(len, centres))
        if not len(points):
            return self.field(size, rng)
        counts = np.where(np.arange(len(points)) < at_centres, repeats, each)
        blocks = [np.zeros(at_centres, np.int64)]
        for one in drawn:
            blocks.append(len(points) * len(blocks) + np.arange(len(one)) // BLOCK)
        counts = capped(counts, size)
        return Plan(points[counts > 0], counts[counts > 0], np.concatenate(blocks)[counts > 0], {})


def _stored(clouds: list[Cloud]) -> dict[str, Any]:
    return {str(place): one._asdict() for place, one in enumerate(clouds)}


def ranked(values: Floats, errors: Floats) -> Integers:
    """Order rows of outputs: those within the limits by the objective, and then the nearest."""
    over = np.maximum(values[:, 1:], 0) / np.maximum(errors[..., 1:], 1e-300)
    return np.lexsort((values[:, 0], over.sum(axis=1)))


def _peaks(evidence: Evidence, spread: Floats, count: int) -> list[int]:
    """Return good designs that lie far from any better one."""
    history = evidence.history
    usable = np.flatnonzero(
        ~evidence.failed[history.designs] & np.isfinite(history.values).all(axis=1)
    )
    if not len(usable) or not count:
        return []
    values = history.values[usable]
    order = history.designs[usable[ranked(values, values.std(axis=0))]]
    order = order[: min(300, max(count, len(order) // 4))]
    places = evidence.units[order] / spread
    apart = np.array(
        [np.inf]
        + [
            (
                ((places[:i] - places[i]) ** 2).sum(axis=1)
                + 2 * (evidence.levels[order[:i]] != evidence.levels[order[i]]).sum(axis=1)
            ).min()
            for i in range(1, len(order))
        ]
    )
    # Nearest-better clustering (Preuss, 2010), with a preference for the better designs.
    return order[
        np.argsort(-apart / np.sqrt(5 + np.arange(len(order))), kind="stable")[:count]
    ].tolist()


def _thinned(
    frames: list[Frame], prospects: list[tuple[Floats, Floats]], most: int, progress: float
) -> list[int]:
    """Return the clouds that go on, best first. One that has met a better one ends."""
    values, errors = map(np.array, zip(*prospects, strict=True))
    values[:, 1:] -= 2 * errors[:, 1:]
    left = np.clip((THINNING_UNTIL - progress) / (THINNING_UNTIL - THINNING_FROM), 0, 1)

    def within(one: Frame, other: Frame) -> bool:
        offset = one.inward @ (other.centre - one.centre)
        alike = np.array_equal(one.favourite_levels(), other.favourite_levels())
        return alike and offset @ offset < one.dimension

    kept: list[int] = []
    for place in ranked(values, errors.mean(axis=0)).tolist():
        own = frames[place]
        if not any(within(own, frames[one]) and within(frames[one], own) for one in kept):
            kept.append(place)
    return kept[: int(np.ceil(most**left))]
