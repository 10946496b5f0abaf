"""The luck that designs share under common random numbers. See "Shared luck" in docs/methods.md.

Two sample means share their luck only if they cover the same observation numbers. So all designs
are sampled along one ladder of counts. On each step of it, this records how far the designs' means
moved. Their average move is that step's luck, and what is left is each design's own noise.

A design that lags is credited with the luck that it has yet to meet, as by a control variate. Only
estimates are read, and no single observations, so this serves percentiles and ratios too.

Arrays have a row for each output: the objective, and then those that the goal tracks.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Floats, Integers
from ..context import View, no_floats, no_integers
from ..ranking import GROWTH, best
from . import tuning


@dataclass(frozen=True)
class Followed:
    """The designs whose moves are recorded, with a column each. A large table has only some here.

    A move is divided by its standard deviation for observations of variance 1. Call the result y
    for the design itself, and x for the average of the others that took the same step.
    """

    #: Their rows in the run's table, in order.
    designs: Integers
    #: The count at which each last stood on the ladder, or 0 if it hasn't, and its means there.
    counts: Integers
    means: Floats
    #: The steps that each has taken with others, and the sum of 1 over the number of those others.
    steps: Floats
    noise_of_luck: Floats
    #: The sums of products over those steps.
    xx: Floats
    xy: Floats
    yy: Floats

    @classmethod
    def starting(cls, designs: Integers, outputs: int) -> "Followed":
        count = len(designs)
        means, xx, xy, yy = np.zeros((4, outputs, count))
        steps, noise_of_luck = np.zeros((2, count))
        return cls(designs, np.zeros(count, np.int64), means, steps, noise_of_luck, xx, xy, yy)

    def at(self, places: Integers) -> "Followed":
        return Followed(*(column[..., places] for column in vars(self).values()))

    def joined(self, more: "Followed") -> "Followed":
        pairs = zip(vars(self).values(), vars(more).values(), strict=True)
        return Followed(*(np.concatenate(pair, axis=-1) for pair in pairs))


class Fit(NamedTuple):
    """The regression of one output's moves on its luck."""

    #: The share of the variance that designs don't share, over all of them.
    unshared: float
    #: The variance of one observation's shared noise.
    shared_variance: float
    #: For each followed design, and last for any other: its slope on the luck, that slope's
    #: variance, and the variance of its own noise.
    slopes: Floats
    slope_variances: Floats
    own_variances: Floats

    def for_sampling(self) -> "Fit":
        """Designs are sampled for looking good, which hides some of their noise from the fit."""
        return self._replace(own_variances=tuning.WIDENING**2 * self.own_variances)

    def for_ranking(self) -> "Fit":
        """Near ties mustn't be decided by how far each design's noise is from the average one."""
        return self._replace(own_variances=np.full_like(self.own_variances, self.own_variances[-1]))


def _slope_spread_and_noise(followed: Followed, output: int, rough: float) -> tuple[float, float]:
    """Return the variance among the designs' slopes, and that of their own noise, by moments."""
    has_line = (followed.steps > 1) & (followed.xx[output] > 0)
    if not has_line.any():
        return tuning.SLOPE_SPREAD**2, rough
    steps = followed.steps[has_line]
    xx, xy, yy = (sums[output, has_line] for sums in (followed.xx, followed.xy, followed.yy))
    slopes = xy / xx
    noise = max((yy - slopes * xy).sum(), 0) / (steps - 1).sum()
    found = max(((slopes - 1) ** 2 * xx - noise).sum(), 0) / xx.sum()
    expected = tuning.SPREAD_WEIGHT * tuning.SLOPE_SPREAD**2
    spread = (len(xx) * found + expected) / (len(xx) + tuning.SPREAD_WEIGHT)
    return spread, min(noise, rough)


@dataclass
class Luck:
    """The ladder, and the moves along it. Its arrays never change, so a copy may share them."""

    #: The counts at which designs stop, from the lowest up. Step j leads up to stop j.
    stops: Integers = field(default_factory=no_integers)
    #: For each step: the designs that have taken it, and the sum of their moves.
    takers: Floats = field(default_factory=no_floats)
    move_sums: Floats = field(default_factory=no_floats)
    followed: Followed | None = None

    # Recording

    def next_counts(self, counts: Integers, most: int) -> Integers:
        """Return each design's next stop. Beyond the last, it grows by a quarter, up to `most`."""
        places = np.searchsorted(self.stops, counts, "right")
        onward = counts + np.clip(np.ceil(GROWTH * counts).astype(np.int64), 1, most)
        known = self.stops[np.minimum(places, len(self.stops) - 1)] if len(self.stops) else onward
        return np.where(places < len(self.stops), known, onward)

    def expect(self, everyone: View, designs: Integers, targets: Integers) -> None:
        """Get ready for a plan that brings some of the run's designs to these counts."""
        view = everyone.of(designs)
        outputs = 1 + len(view.excesses)
        if self.followed is None:
            self.followed = Followed.starting(no_integers(), outputs)
            self.move_sums = np.zeros((outputs, 0))
            self._start_below(int(everyone.issued.max()))
        last_stop = self.stops[-1] if len(self.stops) else 0
        self._add_stops(np.unique(targets[targets > last_stop]))

        # The most sampled designs matter most, and a few from all over show the early luck.
        stride = -(-len(view) // tuning.FOLLOWED_OF_A_PLAN)
        busiest = best(targets, view.tie_breakers, tuning.FOLLOWED_OF_A_PLAN)
        wanted = np.union1d(view.designs[busiest], view.designs[::stride])
        new = np.setdiff1d(wanted, self.followed.designs, assume_unique=True)
        if len(new):
            followed = self.followed.joined(Followed.starting(new, outputs))
            priority = np.where(np.isin(followed.designs, wanted), np.inf, followed.counts)
            kept = np.argsort(-priority, kind="stable")[: tuning.MOST_FOLLOWED]
            self.followed = followed.at(kept[np.argsort(followed.designs[kept])])
            self.notice(everyone)

    def _start_below(self, highest: int) -> None:
        """Lay the ladder up to the highest count of an earlier run, whose luck isn't known."""
        stops = [0]
        while stops[-1] < highest:
            stops.append(min(highest, stops[-1] + max(1, math.ceil(GROWTH * stops[-1]))))
        self._add_stops(np.array(stops[1:], np.int64))

    def _add_stops(self, counts: Integers) -> None:
        if len(counts):
            self.stops = np.r_[self.stops, counts]
            self.takers = np.pad(self.takers, (0, len(counts)))
            self.move_sums = np.pad(self.move_sums, ((0, 0), (0, len(counts))))

    def notice(self, view: View) -> None:
        """Record the moves of the followed designs that have reached a new stop."""
        followed = self.followed
        if followed is None or not len(self.stops):
            return
        counts = view.count[followed.designs]
        steps = np.minimum(np.searchsorted(self.stops, counts), len(self.stops) - 1)
        arrived = np.flatnonzero((self.stops[steps] == counts) & (counts != followed.counts))
        if not len(arrived):
            return
        arrivals = view.of(followed.designs[arrived])
        means = arrivals.all_means()
        if arrivals.lacks_value is not None:
            means[:, arrivals.lacks_value] = np.nan
        if arrivals.wildest_variance < math.inf:
            means[:, arrivals.variance > arrivals.wildest_variance] = np.nan
        steps = steps[arrived]
        moves = means - followed.means[:, arrived]
        took_one_step = (steps > 0) & (followed.counts[arrived] == self.stops[steps - 1])
        counted = took_one_step & np.isfinite(moves).all(axis=0)
        counted &= ~np.isin(followed.designs[arrived], view.outliers)

        followed = followed.at(np.arange(len(counts)))  # a copy
        followed.counts[arrived] = counts[arrived]
        followed.means[:, arrived] = means
        self._add_moves(followed, arrived[counted], steps[counted], moves[:, counted])
        self.followed = followed

    def _add_moves(
        self, followed: Followed, places: Integers, steps: Integers, moves: Floats
    ) -> None:
        size = len(self.stops)
        self.takers = self.takers + np.bincount(steps, minlength=size)
        self.move_sums = self.move_sums + [np.bincount(steps, row, size) for row in moves]

        others = self.takers[steps] - 1
        has_company = others > 0
        places = places[has_company]
        steps = steps[has_company]
        others = others[has_company]
        moves = moves[:, has_company]
        scale = np.sqrt(self._spans()[steps])
        x = (self.move_sums[:, steps] - moves) / others / scale
        y = moves / scale
        followed.steps[places] += 1
        followed.noise_of_luck[places] += 1 / others
        followed.xx[:, places] += x * x
        followed.xy[:, places] += x * y
        followed.yy[:, places] += y * y

    def _spans(self) -> Floats:
        """Return the variance of a mean's move over each step, for observations of variance 1."""
        return np.r_[0, -np.diff(1 / self.stops)]

    # Estimating

    def fit(self, output: int, variances: Floats) -> Fit | None:
        """Regress the moves on the luck. `variances` are those of the followed designs.

        Return None if nothing has moved yet.
        """
        followed = self.followed
        assert followed
        steps = followed.steps
        xx = followed.xx[output]
        xy = followed.xy[output]
        yy = followed.yy[output]

        # Designs are sampled for looking good, so their means tend to fall together. That passes
        # for shared luck in the moves, but not in the observations' own variances.
        total = min(yy.sum(), steps @ np.nan_to_num(variances))
        if not total > 0:
            return None
        total /= steps.sum()

        # Equation L1. A first fit with a slope of 1 scales the prior of the slopes.
        rough = max((yy - 2 * xy + xx).sum(), 0) / (steps + followed.noise_of_luck).sum()
        spread, noise = _slope_spread_and_noise(followed, output, rough)
        usual_slope = max(0.0, 1 - noise / total)
        prior_weight = max(noise, 1e-24 * total) / spread
        slopes = (xy + prior_weight * usual_slope) / (xx + prior_weight)
        squares = yy - 2 * slopes * xy + slopes**2 * xx
        squares = np.maximum(squares + prior_weight * (slopes - usual_slope) ** 2, 0)
        freedom = steps + slopes**2 * followed.noise_of_luck
        usual = squares.sum() / freedom.sum()
        own = (squares + tuning.POOLED_STEPS * usual) / (freedom + tuning.POOLED_STEPS)
        slope_variances = np.maximum(own, noise) / (xx + prior_weight)
        return Fit(
            unshared=min(usual, rough) / total,
            shared_variance=max(0.0, total - usual),
            slopes=np.r_[slopes, usual_slope],
            slope_variances=np.minimum(np.r_[slope_variances, np.inf], spread),
            own_variances=np.r_[own, usual],
        )

    def fits(self, everyone: View) -> list[Fit | None]:
        """Return each output's fit. `everyone` is the view of the whole run."""
        if self.followed is None:
            return [None] * (1 + len(everyone.excesses))
        view = everyone.of(self.followed.designs).tamed()
        variances = [view.variance, *(variances for _, variances in view.excesses)]
        return [self.fit(output, own) for output, own in enumerate(variances)]

    def aligned(self, view: View, fits: list[Fit | None]) -> View:
        """Return the view with means that can be compared, and the errors of such comparisons.

        An output whose noise is hardly shared stays as it is.
        """
        pays = [fit is not None and fit.unshared < tuning.MOST_UNSHARED for fit in fits]
        followed = self.followed
        if not any(pays) or followed is None:
            return view
        found = np.minimum(np.searchsorted(followed.designs, view.designs), len(followed.steps) - 1)
        places = np.where(followed.designs[found] == view.designs, found, -1)
        means = [view.mean, *(excess for excess, _ in view.excesses)]
        variances = [view.variance, *(own for _, own in view.excesses)]

        # A design that is between two stops is judged as it stood on the last.
        stood_at = followed.counts[places]
        is_between = (places >= 0) & (stood_at > 0) & (view.count != stood_at)
        is_between &= view.count < self.next_counts(stood_at, 1)
        counts = np.where(is_between, stood_at, view.count)
        errors: list[Floats | None] = [None] * len(fits)
        for output in np.flatnonzero(pays):
            fit = fits[output]
            assert fit
            moves, errors[output] = self._still_to_come(
                output, fit, counts, variances[output], places
            )
            stood = np.where(is_between, followed.means[output, places], means[output])
            means[output] = np.where(np.isfinite(stood), stood, means[output]) + moves
        excesses = [(mean, old[1]) for mean, old in zip(means[1:], view.excesses, strict=True)]
        return replace(view, mean=means[0], excesses=excesses, paired_errors=errors)

    def _still_to_come(
        self, output: int, fit: Fit, counts: Integers, variances: Floats, places: Integers
    ) -> tuple[Floats, Floats]:
        """Return how far means should move by the highest of these counts, and their errors."""
        is_known = self.takers > 0
        luck = self.move_sums[output] / np.maximum(self.takers, 1)
        path = np.cumsum(luck)
        unknown_path = np.cumsum(np.where(is_known, 0, self._spans()))
        above = np.minimum(np.searchsorted(self.stops, counts), len(self.stops) - 1)
        last = above.max()
        unmet = path[last] - path[above]
        unknown = unknown_path[last] - unknown_path[above] + abs(1 / counts - 1 / self.stops[above])

        # A slope that was fitted on calm days says little of a far wilder one.
        unmet_span = 1 / self.stops[above] - 1 / self.stops[last]
        is_wild = unmet**2 > tuning.WILD**2 * np.nan_to_num(variances) * unmet_span
        slope_variances = np.where(is_wild, tuning.SLOPE_SPREAD**2, fit.slope_variances[places])

        # Equations L2 and L3.
        squared_errors = fit.own_variances[places] / counts
        squared_errors += slope_variances * unmet**2 + fit.shared_variance * unknown
        return fit.slopes[places] * unmet, np.sqrt(squared_errors)

    def rare_loss_at(self) -> int | None:
        """Return the first stop on whose step the objective met a loss far beyond all before."""
        steps = np.flatnonzero(self.takers > 0)
        luck = self.move_sums[0, steps] / self.takers[steps] / np.sqrt(self._spans()[steps])
        earlier = np.arange(len(steps))
        usual_square = (np.cumsum(luck**2) - luck**2) / np.maximum(earlier, 1)
        is_rare = (luck < 0) & (luck**2 > tuning.RARE_LOSS**2 * usual_square)
        is_rare &= earlier >= tuning.CALM_STEPS
        return int(self.stops[steps[is_rare][0]]) if is_rare.any() else None

    # Storing

    def state(self) -> dict[str, object]:
        return vars(self) | {"followed": self.followed and vars(self.followed)}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Luck":
        followed = Followed(**state["followed"]) if state["followed"] else None
        return cls(state["stops"], state["takers"], state["move_sums"], followed)
