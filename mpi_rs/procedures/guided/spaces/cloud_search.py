"""Plans the rounds of a search in a space: which clouds there are, and which designs they try."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ....core.arrays import Floats, Integers, take_rows
from ...context import Context, Plan, no_floats
from ...ranking import capped
from .. import tuning
from ..history import History, outputs_of, ranked
from ..threads import on_one_thread
from .cloud import Cloud, Frame, Geometry
from .neighbourhood import Evidence
from .steering import Outlook


@dataclass
class Clouds:
    """The state of the search."""

    #: The fields of each cloud, best first, and how many there were at the start.
    clouds: dict[str, dict[str, Any]] | None = None
    most_clouds: int = 0
    #: The standard deviation of each ordered factor over the whole space.
    spread: Floats = field(default_factory=no_floats)
    #: The observations that the last round was planned on.
    counted: int | None = None


class CloudSearch:
    """The planner of rounds."""

    def __init__(self, context: Context, geometry: Geometry, paired: bool) -> None:
        self.context = context
        self.geometry = geometry
        self._paired = paired
        self._state = context.state(Clouds)
        self._points = np.empty((0, len(geometry.ordered)))
        self._factors = len(geometry.ordered)

    @property
    def points(self) -> Floats:
        """The point of each of the run's designs. One outside the ranges has NaN."""
        known = len(self._points)
        if known < len(self.context.view):
            new = take_rows(self.context.table(), slice(known, None))
            self._points = np.r_[self._points, self.geometry.space.points(new)]
        return self._points

    def has_results(self) -> bool:
        """Say whether any design within the ranges has a mean."""
        return bool(np.isfinite(self.context.view.mean + self.points.sum(axis=1)).any())

    def evidence(self, history: History) -> Evidence:
        view = self.context.view
        inside = ~np.isnan(self.points.sum(axis=1))
        out = view.failed
        # A design whose first observation failed has no batch, and yet shows where not to go.
        silent = np.flatnonzero(out & (view.count == 0))
        unknown = np.full((len(silent), history.values.shape[1]), np.nan)
        rows = history.extended(History(silent, -1 - silent, np.ones_like(silent), unknown))
        rows = History._make(column[inside[rows.designs]] for column in rows)
        units, levels = self.geometry.split(
            np.where(inside[:, None], self.points, self.geometry.space.low)
        )
        return Evidence(rows, units, levels, view.count, outputs_of(view)[1], out, self._paired)

    def each(self, budget: int) -> int:
        """Return the observations that a new design gets."""
        designs = tuning.MOST_DESIGNS + tuning.MORE_DESIGNS_A_FACTOR * self._factors
        return max(1, round(budget / designs))

    @on_one_thread()
    def anywhere(self, size: int, rng: np.random.Generator) -> Plan:
        """Plan `size` observations of designs from all over the space."""
        each = min(size, self.each(self.context.budget))
        points = self.geometry.drawer.anywhere(size // each, rng)
        counts = np.full(len(points), each)
        blocks = np.arange(len(points)) // (4 * tuning.BLOCK)
        return Plan(self.geometry.space.columns(points), counts, blocks)

    def outlook(self, cloud: Cloud, evidence: Evidence, trust: float) -> Outlook:
        return Outlook(Frame(self.geometry, cloud, self._state.spread), evidence, trust)

    @on_one_thread()
    def start(self, starting_points: Integers) -> None:
        """Make the first clouds, if there are none: over the whole space, these, and the peaks."""
        if self._state.clouds:
            return
        geometry = self.geometry
        state = self._state
        evidence = self.evidence(History.of(self.context))
        anywhere = geometry.drawer.anywhere(200, self.context.rng)
        whole = geometry.split(np.r_[anywhere, self.points[evidence.history.designs[:2]]])[0]
        spread = np.maximum(whole.std(axis=0), 1e-5)
        even = np.repeat(1 / geometry.sizes, geometry.sizes)
        clouds = [Cloud(whole.mean(axis=0), np.diag(spread**2), even)]
        most = tuning.MOST_CLOUDS
        if self._factors > tuning.MANY_FACTORS:
            most = tuning.MOST_CLOUDS_IN_MANY_FACTORS
        affordable = self.context.budget // (tuning.OBSERVATIONS_A_CLOUD * (self._factors + 2))
        more = min(most - 1, affordable)
        starts = list(zip(*self._nearest_to(starting_points), strict=True))
        peaks = _peaks(evidence, spread, more + len(starts))[: max(0, more - len(starts))]
        for units, levels in (*starts, *((evidence.units[i], evidence.levels[i]) for i in peaks)):
            shares = 0.3 * even
            shares[levels] += 0.7
            clouds.append(Cloud(units, np.diag((tuning.PEAK_WIDTH * spread) ** 2), shares))
        state.spread = spread
        state.clouds = _stored(clouds)
        state.most_clouds = len(clouds)

    def _nearest_to(self, designs: Integers) -> tuple[Floats, Integers]:
        """Return the places in the space that are nearest to these designs."""
        space = self.geometry.space
        rng = self.context.rng
        points = space.nearest_in_ranges(take_rows(self.context.table(), designs))
        points = self.geometry.drawer.near(space.to_unit(points), np.ones(self._factors), rng)
        return self.geometry.split(points[~np.isnan(points).any(axis=1)])

    def clouds(self) -> list[Cloud]:
        return [Cloud(**fields) for fields in (self._state.clouds or {}).values()]

    @on_one_thread()
    def plan(self, size: int, progress: float) -> Plan:
        """Move the clouds, and plan `size` observations of designs that are drawn from them."""
        state = self._state
        rng = self.context.rng
        history = History.of(self.context)
        evidence = self.evidence(history.save(self.context))
        if evidence.failed[evidence.history.designs].all():
            return self.anywhere(size, rng)
        trust = (progress - tuning.TRUST_FROM) / (tuning.TRUST_UNTIL - tuning.TRUST_FROM)
        trust = float(np.clip(trust, 0, 1))
        counted = int(history.counts.sum())
        news = min(1.0, (counted - (state.counted or 0)) / size)
        clouds = self.clouds()
        prospects = []
        rough = []
        for place, cloud in enumerate(clouds):
            outlook = self.outlook(cloud, evidence, trust)
            step = outlook.step()
            if place and state.counted is None:  # a peak's surroundings are still unknown
                step = step._replace(move=0 * step.move)
            else:
                rate = (
                    (1 - tuning.SETTLING * progress**2)
                    * news
                    * min(1, np.sqrt(size / len(clouds) / (outlook.frame.dimension + 3)))
                )
                clouds[place] = outlook.next_cloud(step, rate, rng)
            values = outlook.predict(outlook.place_of(step.move / 2)[None])[0]
            prospects.append((values, outlook.level_errors))
            rough.append(outlook.models[0].repeats < tuning.NOISELESS * outlook.models[0].scatter)
        frames = [Frame(self.geometry, cloud, state.spread) for cloud in clouds]
        kept = _thinned(frames, prospects, state.most_clouds, progress)
        state.counted = counted
        state.clouds = _stored([clouds[place] for place in kept])
        polled = self._poll(evidence, int(tuning.POLLED_SHARE * size * trust * rough[kept[0]]), rng)
        plan = self._draw([frames[place] for place in kept], size - len(polled), polled, rng)
        return plan._replace(leading=-float(prospects[kept[0]][0][0]))

    def _poll(self, evidence: Evidence, count: int, rng: np.random.Generator) -> Floats:
        """Return points that differ from the best tried design in one ordered factor each.

        This is the poll of a pattern search (Torczon, 1997). It finds the steps and kinks that a
        quadratic smooths away, but only if there is next to no noise.
        """
        history = evidence.history
        usable = ~evidence.failed[history.designs] & np.isfinite(history.values).all(axis=1)
        if not (count and usable.any() and self._factors):
            return self.points[:0]
        values = history.values[usable]
        size = len(self._state.spread)
        leader = history.designs[usable][ranked(values, values.std(axis=0))[:1].repeat(count)]
        ratio = tuning.LONGEST_POLL / tuning.SHORTEST_POLL
        moves = tuning.SHORTEST_POLL * ratio ** rng.random(count)
        moves *= rng.choice([-1, 1], count)
        units = (
            evidence.units[leader] + np.eye(size)[rng.integers(size, size=count)] * moves[:, None]
        )
        points = self.geometry.designs_near(units, evidence.levels[leader], np.ones(size), rng)
        return points[~np.isnan(points).any(axis=1)]

    def _draw(
        self, frames: list[Frame], size: int, polled: Floats, rng: np.random.Generator
    ) -> Plan:
        """Return each cloud's centre, then designs from each cloud, and then the polled ones."""
        share = size // len(frames)
        each = max(1, min(self.each(self.context.budget), share // 8))
        repeats = max(1 + (share > 5), round(tuning.CENTRE_SHARE * share))
        centres = [frame.draw(1, rng, 0, levels=frame.favourite_levels()) for frame in frames]
        drawn = [frame.draw(max(1, (share - repeats) // each), rng) for frame in frames]
        points = np.concatenate([*centres, *drawn])
        at_centres = sum(map(len, centres))
        if not len(points):
            return self.anywhere(size, rng)
        counts = np.where(np.arange(len(points)) < at_centres, repeats, each)
        blocks = [np.zeros(at_centres, np.int64)]
        for part in drawn:
            blocks.append(len(points) * len(blocks) + np.arange(len(part)) // tuning.BLOCK)
        points = np.r_[points, polled]
        counts = np.r_[capped(counts, size), [1] * len(polled)]
        blocks.append(np.full(len(polled), -1))
        designs = self.geometry.space.columns(points[counts > 0])
        return Plan(designs, counts[counts > 0], np.concatenate(blocks)[counts > 0])


def _stored(clouds: list[Cloud]) -> dict[str, dict[str, Any]]:
    return {str(place): cloud._asdict() for place, cloud in enumerate(clouds)}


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
    duration = tuning.THINNING_UNTIL - tuning.THINNING_FROM
    left = np.clip((tuning.THINNING_UNTIL - progress) / duration, 0, 1)

    def within(frame: Frame, other: Frame) -> bool:
        offset = frame.inward @ (other.centre - frame.centre)
        alike = np.array_equal(frame.favourite_levels(), other.favourite_levels())
        return alike and offset @ offset < frame.dimension

    kept: list[int] = []
    for place in ranked(values, errors.mean(axis=0)).tolist():
        own = frames[place]
        if not any(within(own, frames[other]) and within(frames[other], own) for other in kept):
            kept.append(place)
    return kept[: int(np.ceil(most**left))]
