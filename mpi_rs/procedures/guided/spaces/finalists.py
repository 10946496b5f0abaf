"""The end of a search in a space: which designs race, and how their results rank them.

Near the best, a model that rests on thousands of observations tells designs apart better than a
race can. So each finalist starts from the model's estimate, and its own fresh observations move it
as far as they show the model to be wrong.
"""

from dataclasses import dataclass, field

import numpy as np

from ....core.arrays import Floats, Integers, Mask, take_rows
from ...context import Context, no_floats, no_integers
from .. import tuning
from ..history import History, outputs_of, ranked
from ..threads import on_one_thread
from .cloud_search import CloudSearch
from .steering import Outlook


@dataclass
class Finalists:
    """The finalists, with a row each, and the columns of `History.values`."""

    finalists: Integers = field(default_factory=no_integers)
    is_baseline: Mask = field(default_factory=lambda: np.empty(0, bool))
    #: What the model expects of each, and their counts and means before the race.
    expected: Floats = field(default_factory=no_floats)
    counts_before: Integers = field(default_factory=no_integers)
    means_before: Floats = field(default_factory=no_floats)
    #: For each output: the variance of an observation that is its own, that which designs share
    #: under --crn, and the standard error of the model's overall level.
    noises: Floats = field(default_factory=no_floats)

    @on_one_thread()
    def choose(self, search: CloudSearch, starting_points: Integers, wanted: int) -> Floats:
        """Return the finalists' points, and note what is expected of them."""
        context = search.context
        geometry = search.geometry
        rng = search.context.rng
        evidence = search.evidence(History.of(context))
        outlook = search.outlook(search.clouds()[0], evidence, 1)
        step = outlook.step()
        frame = outlook.frame
        models = outlook.models
        repeats = outlook.repeats
        errors = np.maximum(np.sqrt(repeats / max(1, context.remaining / 5)), outlook.level_errors)
        effects = np.r_[1, step.multipliers] @ [
            model.coefficients[outlook.near.categories] for model in models
        ]
        parts = zip(geometry.starts, geometry.sizes, strict=True)
        outlook.levels = np.array([a + effects[a : a + n].argmin() for a, n in parts], np.int64)

        def best_of(points: Floats, margin: float, count: int) -> Floats:
            points = np.unique(points, axis=0)
            values = outlook.predict(*geometry.split(points))
            values[:, 1:] += margin * errors[1:]
            return points[ranked(values, errors)[:count]]

        found = []
        for margin in tuning.CLOUD_MARGINS if len(models) > 1 else (0.0,):
            place = outlook.place_of(
                outlook.step(margin * errors[1:]).move * (1 if margin else outlook.stride)
            )
            points = frame.draw(1, rng, 0, place, outlook.levels)
            count = max(1, (wanted + tuning.NEAR_OPTIMUM - 1) // (1 + 2 * (len(models) > 1)))
            # Rounding to whole levels, or a constraint, may have left a better design nearby.
            was_moved = geometry.region.discrete.any() or geometry.space.others
            for _ in range(tuning.POLISHING_ROUNDS if was_moved else 0):
                nearby = frame.draw(tuning.POLISHED, rng, 0.3, place, outlook.levels)
                points = best_of(np.r_[points, nearby], margin, 1)
                place = geometry.split(points)[0][0] if len(points) else place
            others = frame.draw(8 * count, rng, 0.5, place)
            found += [points, best_of(others, margin, count - 1)]
        found.append(frame.draw(1, rng, 0, levels=outlook.levels))

        seen, beliefs = _best_seen(outlook, errors, wanted + tuning.BEST_SEEN - 1)
        if (
            len(found[0]) and wanted == 1
        ):  # one that is next to the optimum would only split its vote
            units, levels = geometry.split(np.r_[found[0], search.points[seen]])
            distances = outlook.near.distances(units[1:] - units[0] + frame.centre)
            apart = distances > tuning.SAME_DISTANCE
            apart |= (levels[1:] != levels[0]).any(axis=1) | (not models[0].noise)
            seen = seen[apart]
            beliefs = beliefs[apart]
        starts = context.view.of(starting_points)
        inside = geometry.drawer.contains(take_rows(context.table(), starting_points))
        starts = starts.where(inside & np.isfinite(starts.all_means()).all(axis=0))
        means, variances = outputs_of(starts)
        points = np.concatenate(found)
        expected = outlook.predict(*geometry.split(points))
        doubt = 2 * np.sqrt(np.nan_to_num(variances) / starts.count[:, None])
        points = np.r_[search.points[seen], points, search.points[starts.designs]]
        expected = np.r_[beliefs, expected, means + doubt]
        distinct = np.sort(np.unique(points, axis=0, return_index=True)[1])
        distinct = distinct[ranked(expected[distinct], errors)][: max(1, context.remaining)]
        own = np.array([model.noise for model in models])
        self.noises = np.array([own, np.maximum(repeats - own, 0), outlook.level_errors])
        self.expected = expected[distinct]
        return points[distinct]

    def standings(self, context: Context, racing: Integers, paired: bool) -> Integers:
        """Return those of the `racing` finalists that haven't failed, best first.

        Each is judged by its expected value plus a share of its residual in the race. That share
        is the shrinkage weight misfit / (misfit + noise) of Efron and Morris (1975).
        """
        view = context.view.of(self.finalists)
        finalists = self.finalists
        expected = self.expected
        if len(expected) != len(finalists):
            raise FloatingPointError("no model chose the finalists")
        means, variances = outputs_of(view)
        counts = view.count - self.counts_before
        alive = ~view.failed & np.isin(finalists, racing)
        raced = alive & (counts > 0) & np.isfinite(means).all(axis=1)
        if not raced.any():
            return finalists[alive & (view.count > 0)]
        counts = counts[raced, None]
        before = self.counts_before[raced, None]
        fresh = (
            means[raced] + np.nan_to_num(means[raced] - self.means_before[raced]) * before / counts
        )
        own, shared, level = self.noises
        # Under --crn, only observations that the others haven't had bring the shared noise in.
        firsts = context.next_numbers(finalists[raced])[:, None] - counts
        usual = np.median(counts)
        unshared = np.where(
            firsts == np.median(firsts), np.abs(counts - usual) / np.maximum(counts, usual), 1
        )
        noise = (own + shared * unshared) / counts
        if not paired:  # a finalist may be much noisier than its neighbours
            noise = np.maximum(noise, np.nan_to_num(variances[raced]) / (counts + 2))
        noise = noise + 1e-300
        residuals = fresh - expected[raced]
        centre = np.average(residuals, axis=0, weights=np.broadcast_to(counts, residuals.shape))
        # The model is taken to be wrong only by as much as the residuals clearly exceed the noise.
        spread = ((residuals - centre) ** 2).sum(axis=0) / max(1, raced.sum() - 1)
        misfit = np.maximum(spread - 1.5 * noise.mean(axis=0), 0.05 * noise.min(axis=0))
        shrinkage = np.maximum(
            misfit / (misfit + noise),
            1 - 9 * noise / np.maximum((residuals - centre) ** 2, 9 * noise),
        )
        of_race = (own + shared) / counts.sum() + shared / counts.max()
        weight = level**2 / (level**2 + of_race + 1e-300)
        shift = (
            np.where(np.arange(len(own)) == 0, 1, np.maximum(weight, shrinkage.mean(axis=0)))
            * centre
        )
        beliefs = expected[raced] + shift + shrinkage * (residuals - centre)
        errors = np.sqrt(shrinkage * noise + weight * of_race)
        beliefs[:, 1:] += tuning.CLOUD_WINNER_MARGIN * errors[:, 1:]
        order = ranked(beliefs, np.sqrt(own + shared) + np.abs(beliefs).mean(axis=0))
        for place in np.flatnonzero(self.is_baseline[raced] & (beliefs[:, 1:] <= 0).all(axis=1)):
            error = np.sqrt(noise[place, 0] + noise[order[0], 0])
            if fresh[place, 0] - fresh[order[0], 0] < tuning.BASELINE_LEAD * error:
                order = np.r_[place, order[order != place]]
        return finalists[raced][order]


def _best_seen(outlook: Outlook, errors: Floats, count: int) -> tuple[Integers, Floats]:
    """Return the tried designs that look best, by the model and by their own departures from it."""
    near = outlook.near
    values = []
    for model in outlook.models:
        misfit = max(0, model.scatter - 1.3 * model.noise) / near.each
        weight = misfit / (misfit + model.noise / near.counts + 1e-300)
        values.append(near.terms @ model.coefficients + weight * model.residuals)
    table = np.array(values).T
    usable = np.flatnonzero(~near.failed & (near.nearness >= min(0.5, near.nearness.max())))
    margins = np.r_[0, tuning.CLOUD_WINNER_MARGIN * errors[1:]]
    order = usable[ranked(table[usable] + margins, errors)]
    order = order[np.sort(np.unique(near.designs[order], return_index=True)[1])][:count]
    return near.designs[order], table[order]
