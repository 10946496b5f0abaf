"""The end of a search in a space: which designs race, and how their results rank them.

Near the best, a model that rests on thousands of observations tells designs apart better than a
race can. So each finalist starts from the model's estimate, and its own fresh observations move it
as far as they show the model to be wrong.
"""

from typing import Any

import numpy as np

from ....core.arrays import Floats, Integers, take_rows
from ..threads import on_one_thread
from .cloud_search import CloudSearch, ranked
from .history import History, failed, outputs_of
from .steering import Outlook

NEAR_OPTIMUM, BEST_SEEN = 4, 3  # finalists of each kind, besides those of --top
# With limits, the model's optimum races at each of these margins, in standard errors of the race.
MARGINS = (0.5, 1.2, 2.5, 5.0, 12.0)
CAUTION = 1.0  # standard errors by which a winner should be inside each limit
# The baseline wins unless another beats it in the race by this many standard errors. A smaller gain
# couldn't be shown afterwards, and the model alone is no reason to change what works.
BASELINE_LEAD = 1.5
SAME_DISTANCE = 0.02  # squared, where 1 is typical of the cloud
_POLISHING_ROUNDS, _POLISHED = 4, 60


@on_one_thread()
def entrants(search: CloudSearch, anchors: Integers, wanted: int) -> dict[str, Any]:
    """Return the finalists' points, what is expected of each, and the noise of a comparison."""
    sampler, geometry, rng = search.sampler, search.geometry, search.sampler.rng
    evidence = search.evidence(History.of(sampler))
    outlook = search.outlook(search.clouds()[0], evidence, 1)
    step, frame, models = outlook.step(), outlook.frame, outlook.models
    repeats = outlook.repeats
    errors = np.maximum(np.sqrt(repeats / max(1, sampler.remaining / 5)), outlook.level_errors)
    effects = np.r_[1, step.multipliers] @ [
        one.coefficients[outlook.near.categories] for one in models
    ]
    parts = zip(geometry.starts, geometry.sizes, strict=True)
    outlook.levels = np.array([a + effects[a : a + n].argmin() for a, n in parts], np.int64)

    def best_of(points: Floats, margin: float, count: int) -> Floats:
        points = np.unique(points, axis=0)
        values = outlook.predict(*geometry.split(points))
        values[:, 1:] += margin * errors[1:]
        return points[ranked(values, errors)[:count]]

    found = []
    for margin in MARGINS if len(models) > 1 else (0.0,):
        place = outlook.place_of(
            outlook.step(margin * errors[1:]).move * (1 if margin else outlook.stride)
        )
        points = frame.draw(1, rng, 0, place, outlook.levels)
        count = max(1, (wanted + NEAR_OPTIMUM - 1) // (1 + 2 * (len(models) > 1)))
        # Rounding to whole levels, or a constraint, may have left a better design nearby.
        for _ in range(
            _POLISHING_ROUNDS if geometry.region.discrete.any() or geometry.space.others else 0
        ):
            points = best_of(
                np.r_[points, frame.draw(_POLISHED, rng, 0.3, place, outlook.levels)], margin, 1
            )
            place = geometry.split(points)[0][0] if len(points) else place
        others = frame.draw(8 * count, rng, 0.5, place)
        found += [points, best_of(others, margin, count - 1)]
    found.append(frame.draw(1, rng, 0, levels=outlook.levels))

    seen, beliefs = _best_seen(outlook, errors, wanted + BEST_SEEN - 1)
    if len(found[0]) and wanted == 1:  # one that is next to the optimum would only split its vote
        units, levels = geometry.split(np.r_[found[0], search.points[seen]])
        apart = outlook.near.distances(units[1:] - units[0] + frame.centre) > SAME_DISTANCE
        apart |= (levels[1:] != levels[0]).any(axis=1) | (not models[0].noise)
        seen, beliefs = seen[apart], beliefs[apart]
    means, variances = outputs_of(sampler)
    anchors = anchors[geometry.drawer.contains(take_rows(sampler.designs, anchors))]
    anchors = anchors[np.isfinite(means[anchors]).all(axis=1)]
    points = np.concatenate(found)
    expected = outlook.predict(*geometry.split(points))
    doubt = 2 * np.sqrt(np.nan_to_num(variances[anchors]) / sampler.count[anchors, None])
    points = np.r_[search.points[seen], points, search.points[anchors]]
    expected = np.r_[beliefs, expected, means[anchors] + doubt]
    distinct = np.sort(np.unique(points, axis=0, return_index=True)[1])
    distinct = distinct[ranked(expected[distinct], errors)][: max(1, sampler.remaining)]
    own = np.array([one.noise for one in models])
    noises = {"own": own, "shared": np.maximum(repeats - own, 0), "level": outlook.level_errors}
    return {"points": points[distinct], "expected": expected[distinct], "noises": noises}


def _best_seen(outlook: Outlook, errors: Floats, count: int) -> tuple[Integers, Floats]:
    """Return the tried designs that look best, by the model and by their own departures from it."""
    near, values = outlook.near, []
    for one in outlook.models:
        misfit = max(0, one.scatter - 1.3 * one.noise) / near.each
        heed = misfit / (misfit + one.noise / near.counts + 1e-300)
        values.append(near.terms @ one.coefficients + heed * one.residuals)
    table = np.array(values).T
    usable = np.flatnonzero(~near.failed & (near.nearness >= min(0.5, near.nearness.max())))
    order = usable[ranked(table[usable] + np.r_[0, CAUTION * errors[1:]], errors)]
    order = order[np.sort(np.unique(near.designs[order], return_index=True)[1])][:count]
    return near.designs[order], table[order]


def standings(
    search: CloudSearch, race: dict[str, Any], racing: Integers, paired: bool
) -> Integers:
    """Return the places of those of the `racing` finalists that haven't failed, best first."""
    sampler, finalists, expected = search.sampler, race["finalists"], race["expected"]
    means, variances = (one[finalists] for one in outputs_of(sampler))
    counts = sampler.count[finalists] - race["counts_before"]
    alive = ~failed(sampler)[finalists] & np.isin(np.arange(len(finalists)), racing)
    if not (raced := alive & (counts > 0) & np.isfinite(means).all(axis=1)).any():
        return np.flatnonzero(alive & (sampler.count[finalists] > 0))
    counts, before = counts[raced, None], race["counts_before"][raced, None]
    fresh = (
        means[raced] + np.nan_to_num(means[raced] - race["means_before"][raced]) * before / counts
    )
    own, shared, level = (race["noises"][name] for name in ("own", "shared", "level"))
    # Under --crn, only observations that the others haven't had bring the shared noise in.
    firsts = sampler.next_numbers(finalists[raced])[:, None] - counts
    usual = np.median(counts)
    unshared = np.where(
        firsts == np.median(firsts), np.abs(counts - usual) / np.maximum(counts, usual), 1
    )
    noise = (own + shared * unshared) / counts
    if not paired:  # a finalist may be much noisier than its neighbours
        noise = np.maximum(noise, np.nan_to_num(variances[raced]) / (counts + 2))
    noise = noise + 1e-300
    surprises = fresh - expected[raced]
    centre = np.average(surprises, axis=0, weights=np.broadcast_to(counts, surprises.shape))
    # The model is taken to be wrong only by as much as the surprises clearly exceed the noise.
    spread = ((surprises - centre) ** 2).sum(axis=0) / max(1, raced.sum() - 1)
    misfit = np.maximum(spread - 1.5 * noise.mean(axis=0), 0.05 * noise.min(axis=0))
    heed = np.maximum(
        misfit / (misfit + noise), 1 - 9 * noise / np.maximum((surprises - centre) ** 2, 9 * noise)
    )
    of_race = (own + shared) / counts.sum() + shared / counts.max()
    weight = level**2 / (level**2 + of_race + 1e-300)
    shift = np.where(np.arange(len(own)) == 0, 1, np.maximum(weight, heed.mean(axis=0))) * centre
    beliefs = expected[raced] + shift + heed * (surprises - centre)
    errors = np.sqrt(heed * noise + weight * of_race)
    beliefs[:, 1:] += CAUTION * errors[:, 1:]
    order = ranked(beliefs, np.sqrt(own + shared) + np.abs(beliefs).mean(axis=0))
    for place in np.flatnonzero(race["is_baseline"][raced] & (beliefs[:, 1:] <= 0).all(axis=1)):
        error = np.sqrt(noise[place, 0] + noise[order[0], 0])
        if fresh[place, 0] - fresh[order[0], 0] < BASELINE_LEAD * error:
            order = np.r_[place, order[order != place]]
    return np.flatnonzero(raced)[order]
