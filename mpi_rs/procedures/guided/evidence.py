"""What a step of the model-based search knows of the designs, and the models that it fits."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...core.arrays import Floats, Integers, Mask, first_occurrences
from ..context import Context
from ..goals.front import Front
from ..procedure import EarlierResults, Procedure
from . import tuning
from .candidates import Candidates
from .history import outputs_of
from .neighbours import distance_to
from .output_model import Output, OutputModel, Sample
from .penalties import penalised
from .scales import as_chance
from .surface import Kind, Sites


@dataclass
class Fitted:
    #: Each output's parameters from its last fit, by its number and the kind of surface.
    parameters: dict[str, Floats] | None = None


class Rows(NamedTuple):
    """Results with a row each, and a column for each output. Smaller is better in all."""

    designs: Integers
    counts: Integers
    means: Floats
    variances: Floats


class Evidence:
    """The results so far. The outputs are the objective, and then the goal's tracked ones.

    If any design has failed, whether it has is one more output, with a limit of one half.
    """

    def __init__(
        self,
        context: Context,
        procedure: Procedure,
        candidates: Candidates,
        earlier: EarlierResults | None,
    ) -> None:
        self.context = context
        self.candidates = candidates
        self._paired = context.shares_streams
        view = context.view
        goal = procedure.goal
        usable = candidates.usable()
        view = view.of(np.flatnonzero(usable & ((view.count > 0) | view.dropped)))
        means, variances = outputs_of(view)
        means[view.failed] = np.nan
        self._own = len(view)
        rows = Rows(view.designs, np.maximum(view.count, 1), means, variances)
        if earlier:
            designs = candidates.find(earlier.designs)
            more = Rows(designs, earlier.counts, earlier.values, np.nan * earlier.values)
            rows = Rows._make(map(np.concatenate, zip(rows, more, strict=True)))
        self._zeros = [0, *(-limit.sign * limit.bound for limit in goal.tracked)]
        #: The outputs that are limits.
        self.limited = [0 < output <= len(goal.limits) for output in range(len(self._zeros))]
        self._is_front = isinstance(goal, Front)
        failed = ~np.isfinite(rows.means).all(axis=1) & (np.arange(len(rows.designs)) < self._own)
        for means, variances, limited in zip(
            rows.means.T, rows.variances.T, self.limited, strict=True
        ):
            failed |= penalised(np.where(failed, np.nan, means), variances, limited)
        rows.means[failed] = np.nan
        #: The run's designs that have all their means.
        self.tried = view.designs[~failed[: self._own]]
        #: Those that have failed, have been given a penalty, or lie outside the space.
        self.excluded = np.r_[view.designs[failed[: self._own]], np.flatnonzero(~usable)]
        #: Marks the rows that are fitted.
        self.chosen = np.ones(len(failed), bool)
        self._failed = failed
        if failed.any():
            self.limited.append(True)
            rows = rows._replace(
                means=np.c_[rows.means, failed - 0.5],
                variances=np.c_[rows.variances, np.where(failed, np.nan, 0)],
            )
        self._parameters: dict[str, Floats] = {}
        self.rows = rows
        self._overlaps = (np.empty(0, np.int64), np.empty((0, 0)))

    @property
    def is_enough(self) -> bool:
        """Whether every output has enough means for a fit."""
        return bool(np.isfinite(self.rows.means).sum(axis=0).min() >= 2)

    def counts_of(self, designs: Integers) -> tuple[Integers, Integers]:
        """Return the observations that some candidates have had counted, and issued."""
        view = self.context.view
        known = designs < len(view)
        return view.count[designs * known] * known, view.issued[designs * known] * known

    @property
    def fitted(self) -> Integers:
        return self.rows.designs[self.chosen]

    def choose(self, most: int, pick: Callable[[Integers, int], Integers]) -> None:
        """Choose about `most` of the run's rows to fit, and some earlier results and failures.

        `pick` takes rows and a count, and returns the places of that many among them.
        """
        self.chosen[:] = False
        earlier = np.arange(len(self.chosen)) >= self._own
        for group, room in (
            (~self._failed & ~earlier, most),
            (~self._failed & earlier, min(most, tuning.MOST_EARLIER)),
            (self._failed, most // 2),
        ):
            rows = np.flatnonzero(group)
            self.chosen[rows[pick(rows, room)] if len(rows) > room else rows] = True

    def choose_near(self, seeds: Integers, most: int) -> None:
        """Choose each seed's nearest rows. The much sampled count as nearer."""

        def nearest(rows: Integers, count: int) -> Integers:
            coordinates = self.candidates.coordinates
            designs = self.rows.designs[rows]
            apart = distance_to(coordinates, designs, seeds[:count], self.lengths())
            apart /= self.rows.counts[rows, None]
            return first_occurrences(np.argsort(apart, 0, kind="stable")[:count].ravel())[:count]

        self.choose(most, nearest)

    def lengths(self) -> Floats:
        """Return each axis's length scale in the last fit: the shortest of any output."""
        coordinates = self.candidates.coordinates
        known = self.context.state(Fitted).parameters
        logs = [logs[coordinates.factor_of] for logs in (known or {}).values()]
        return np.exp(np.min(logs, axis=0)) if logs else np.ones(len(coordinates.factor_of))

    def model(self, output: int, places: Integers, kind: Kind) -> OutputModel:
        """Return an output's model on some rows, not yet fitted."""
        rows = self.rows
        known = np.isfinite(self.rows.means[:, output])
        places = places[known[places]]
        if len(places) < 2:
            places = np.flatnonzero(known)[: tuning.MOST_EARLIER]
        described = self._describe(output, known)
        # Shared luck doesn't shift log odds by a common amount, as it does other outputs.
        overlaps = self._overlaps_of(places) if self._paired and not described.logit else None
        sites = Sites(rows.designs[places], rows.counts[places], places >= self._own, overlaps)
        sample = Sample(sites, rows.means[places, output], rows.variances[places, output])
        if self.context.has_begun("exploration") and len(self.limited) == 1:
            sample = sample._replace(after_screening=True)
        if described.traded:
            sample = sample._replace(nearby=self._nearby_variances(output, places, known))
        return OutputModel(self.candidates.coordinates, described, sample, kind)

    def fit(self, steps: int, restarts: bool, kinds: tuple[Kind, ...]) -> list[OutputModel]:
        """Return each output's most probable model.

        A fit starts from the last one. With `restarts`, it may start from the priors instead.
        """
        known = self.context.state(Fitted).parameters or {}
        models = []
        for output in range(len(self.limited)):
            fitted = []
            for kind in kinds:
                model = self.model(output, np.flatnonzero(self.chosen), kind)
                starts = [model.parameters]
                name = f"{output} {kind.value}"
                last = known.get(name)
                if last is not None:
                    starts = [last, *starts] if restarts else [last]
                fitted.append(model.fit(starts, max(steps, tuning.FIRST_STEPS * (last is None))))
                self._parameters[name] = fitted[-1].parameters
            models.append(min(fitted, key=lambda model: model.cost))
        return models

    def remember(self) -> None:
        """Have the next step's fits start from this one's."""
        self.context.state(Fitted).parameters = self._parameters

    def _nearby_variances(self, output: int, places: Integers, known: Mask) -> Floats | None:
        """Return the pooled variance of each row's nearest others, if enough have a variance.

        They come from all the rows, since those that are fitted were chosen for their luck.
        """
        rows = self.rows
        others = np.flatnonzero(known & (rows.counts > 1) & np.isfinite(rows.variances[:, output]))
        if len(others) <= tuning.NEARBY:
            return None
        points = self.candidates.coordinates.points[rows.designs] / self.lengths()
        near = others[KDTree(points[others]).query(points[places], tuning.NEARBY + 1)[1]]
        freedom = np.minimum(rows.counts[near] - 1, tuning.MOST_NEARBY_FREEDOM)
        weights = np.where(near == places[:, None], 0, freedom)
        pooled = np.average(rows.variances[near, output], axis=1, weights=weights)
        return pooled + tuning.LEAST_NOISE_SHARE * pooled.mean() if pooled.any() else None

    def _overlaps_of(self, places: Integers) -> Floats:
        if not np.array_equal(places, self._overlaps[0]):
            overlaps = np.diag(1.0 * self.rows.counts[places])
            own = np.count_nonzero(places < self._own)
            overlaps[:own, :own] = self.candidates.overlaps(self.rows.designs[places[:own]])
            self._overlaps = places, overlaps
        return self._overlaps[1]

    def _describe(self, output: int, known: Mask) -> Output:
        means = self.rows.means[known, output]
        variances = self.rows.variances[known, output]
        if output == len(self._zeros):
            return Output(-0.5, 1, 0, 0, None)
        distinct = np.unique(means)
        limit = None
        low = distinct[0]
        span = np.ptp(distinct) or abs(distinct[0]) or 1
        shift = tuning.LEAST_SHIFT * (distinct[-(-(len(distinct) - 1) // 4)] - low)
        if self.limited[output]:
            limit = 0.0
            over = distinct[distinct > 0]
            # Designs that lie exactly on the limit meet it, and mustn't seem to be in doubt.
            if (means == 0).any() and (low == 0 or not np.nan_to_num(variances).any()):
                limit = over[0] / 2 if len(over) else span
            shift = tuning.LIMIT_SHIFT * min(limit - low, span) if limit > low else shift
        own = np.flatnonzero(known) < self._own
        counts = self.rows.counts[known]
        logit = own.any() and as_chance(
            counts[own], means[own], variances[own], self._zeros[output]
        )
        sharpest = np.log1p(span / (shift or span))
        traded = self._is_front and not self.limited[output]
        return Output(low, span, min(sharpest, 20), limit, logit or None, traded)
