"""Moves and reshapes a cloud by what its local models say.

The centre takes a Newton step within the cloud's reach, the ranges and the linear constraints, with
the limits on outputs made linear, as in sequential quadratic programming. The cloud is then
reshaped so that the objective curves equally in every direction: narrow across a valley, and wide
along it or in an idle factor. It narrows as the centre arrives, but only while the curvature still
stands out from the noise. A cloud that stays wide averages noise away far better than a narrow one.
"""

from typing import NamedTuple

import numpy as np

from ....core.arrays import Floats, Integers
from ....designs.spaces.region import shortest
from .. import tuning
from .cloud import Cloud, Frame
from .local_model import LocalModel
from .neighbourhood import Evidence, Neighbourhood


class Step(NamedTuple):
    """A move of the centre, in the frame's coordinates."""

    move: Floats
    #: The curvature of the objective plus the limits that bind, each times its multiplier.
    curvature: Floats
    #: How steeply the objective presses against the constraints that bind, as a curvature.
    pressure: Floats
    multipliers: Floats
    gain: float


class Outlook:
    """A cloud's local models, and the moves that they advise."""

    def __init__(self, frame: Frame, evidence: Evidence, trust: float) -> None:
        self.frame, self.near = frame, Neighbourhood(frame, evidence)
        outputs = range(evidence.history.values.shape[1])
        self.models = [LocalModel(self.near, output, trust) for output in outputs]
        self.trust, self.stride = trust, 1 - (1 - tuning.LAST_STRIDE) * trust
        self.levels = frame.favourite_levels()
        further = tuning.STEP_IN_MANY_DIMENSIONS * np.sqrt(frame.dimension)
        self.radius = tuning.LONGEST_STEP + further
        #: The standard error of each model near the centre.
        self.errors = np.sqrt([model.scatter / self.near.observations for model in self.models])
        #: The variance of one design's observations, or the model's scatter until that is known.
        self.repeats = np.array(
            [model.repeats if model.repeats < np.inf else model.scatter for model in self.models]
        )
        self.level_errors = np.maximum(
            2 * self.errors, np.sqrt(3 * self.repeats / self.near.observations)
        )

    def predict(self, units: Floats, levels: Integers | None = None) -> Floats:
        """Return a row of predicted outputs for each place, by default in the favourite levels."""
        chosen = np.tile(self.levels, (len(units), 1)) if levels is None else levels
        terms = self.near.terms_at(units, chosen)
        return terms @ np.array([model.coefficients for model in self.models]).T

    def place_of(self, move: Floats) -> Floats:
        return np.clip(self.frame.centre + self.frame.outward @ move, 0, 1)

    def step(self, margins: Floats | None = None) -> Step:
        """Return the best move that keeps each limited output its margin inside the limit."""
        objective, *limited = self.models
        margins = tuning.CENTRE_MARGIN * self.level_errors[1:] if margins is None else margins
        excesses = self.predict(self.frame.centre[None])[0, 1:] + margins
        slopes = np.array([model.slope for model in limited]).reshape(len(limited), self.near.size)
        step = self._solve(objective.curvature, slopes, excesses)
        for _ in range(2 * bool(limited)):  # again, with the limits' own curvature
            pairs = list(zip(step.multipliers, limited, strict=True))
            curvature = objective.curvature + sum(
                weight * model.curvature for weight, model in pairs
            )
            bends = np.array([step.move @ model.curvature @ step.move / 2 for model in limited])
            step = self._solve(curvature, slopes, excesses + bends)
        return step

    def _walls(self) -> tuple[Floats, Floats]:
        """Return the ranges and the linear inequalities, as rows and bounds on a move."""
        frame, region = self.frame, self.frame.geometry.region
        rows = ~region.equalities
        matrix = (region.matrix[rows][:, frame.geometry.ordered] * frame.slopes) @ frame.outward
        sums = region.matrix[rows] @ frame.point
        walls = np.r_[frame.outward, -frame.outward, matrix, -matrix]
        room = np.r_[
            1 - frame.centre, frame.centre, region.upper[rows] - sums, sums - region.lower[rows]
        ]
        lengths = np.linalg.norm(walls, axis=1)
        reachable = (room < self.radius * lengths) & (lengths > 0)
        return walls[reachable], np.maximum(room[reachable], 0) + 1e-9 * lengths[reachable]

    def _solve(self, curvature: Floats, slopes: Floats, excesses: Floats) -> Step:
        objective, basis = self.models[0], self.frame.basis
        values, vectors = np.linalg.eigh(basis.T @ curvature @ basis)
        vectors, (walls, room) = basis @ vectors, self._walls()
        slope, rows = objective.slope @ vectors, np.r_[walls, slopes] @ vectors
        # A limit that is out of reach is approached as far as it can be.
        owed = np.minimum(excesses, 0.6 * self.radius * np.linalg.norm(rows[len(walls) :], axis=1))
        damping = 2 * self.errors[0] + 1e-3 * np.abs(values).max(initial=0) + 1e-300
        damping = max(damping, 1e-2 * np.linalg.norm(slope) / self.radius)
        move, multipliers = np.zeros(len(values)), np.zeros(len(rows))
        for _ in range(14):
            scales = (np.maximum(values, 0) + damping) ** -0.5
            newton = -slope * scales**2
            if not (found := shortest(rows * scales, np.r_[room, -owed] - rows @ newton)):
                owed = np.minimum(owed, 0.4 * owed)
                continue
            move, multipliers = newton + scales * found[0], found[1]
            if (length := np.linalg.norm(move) / self.radius) <= 1.05:
                break
            damping, owed = damping * max(1.6, length), np.minimum(owed, 0.95 * owed)
        move /= max(1, np.linalg.norm(move) / self.radius)
        lengths = np.linalg.norm(rows, axis=1) + 1e-300
        normals = rows @ vectors.T
        pressure = (normals.T * (multipliers / lengths)) @ normals
        limits = multipliers[len(walls) :]
        gain = abs(slope @ move + values @ move**2 / 2)
        return Step(vectors @ move, curvature, pressure, limits, float(gain))

    def next_cloud(self, step: Step, rate: float, rng: np.random.Generator) -> Cloud:
        """Return the cloud after a step. `rate` is 1 if a whole round's results were new."""
        frame, objective = self.frame, self.models[0]
        values, vectors = np.linalg.eigh(
            frame.basis.T @ (step.curvature + step.pressure) @ frame.basis
        )
        values, vectors = np.maximum(values, 0), frame.basis @ vectors
        weights = np.r_[1, step.multipliers] ** 2
        noise = np.sqrt(weights @ [model.noise for model in self.models] / self.near.observations)
        growth = (frame.growth + objective.growth()) / 2
        # Scatter beyond the noise is the model's misfit, which only narrowing can cure.
        fit = min(1, 1.2 * objective.noise / objective.scatter)
        change = tuning.LATE_NARROWING - tuning.EARLY_NARROWING
        power = tuning.EARLY_NARROWING + change * self.trust
        floor, place = (
            tuning.CLEAR_CURVATURE * noise * fit * (1 - growth) ** power,
            self.near.place["slopes"],
        )
        # What is still to gain: the step's part, and what the slope's uncertainty may hide.
        doubts = np.einsum("ij,ij->j", vectors, objective.covariance[place, place] @ vectors)
        curvatures = values + tuning.CLEAR_CURVATURE * self.errors[0] + 1e-300
        hidden = fit * (doubts / curvatures).sum() / 2
        curved = max(1.0, values.sum() ** 2 / (values @ values + 1e-300))
        aim = max(
            floor,
            tuning.WIDTH_FOR_DISTANCE
            * 2
            * (step.gain + hidden)
            / np.sqrt(curved * max(1, frame.dimension)),
            1e-300,
        )
        ratios = np.sqrt(aim / (values + 0.3 * aim) * 1.3)
        factors = np.clip(ratios, tuning.MOST_NARROWING, tuning.MOST_WIDENING) ** rate
        root = frame.outward @ (vectors * np.sqrt(factors))
        centre = self.inside(self.place_of(step.move * self.stride), frame.spread)
        memories = np.array(tuning.HEADING_MEMORIES)
        headings = memories[:, None] * frame.headings + (centre - frame.centre)
        return Cloud(centre, root @ root.T, self._next_shares(step, rate, rng), growth, headings)

    def inside(self, centre: Floats, spread: Floats) -> Floats:
        """Return the nearest place that meets the linear constraints, which a log scale bends."""
        geometry, spreads = self.frame.geometry, np.ones(len(self.frame.geometry.ordered))
        point, slopes = geometry.at(centre)
        spreads[geometry.ordered] = spread * slopes
        point = geometry.region.nearest(point[None], spreads)
        return centre if np.isnan(point).any() else geometry.split(point)[0][0]

    def _next_shares(self, step: Step, rate: float, rng: np.random.Generator) -> Floats:
        """Move each category's share toward its chance of being the best."""
        geometry, place, shares = (
            self.frame.geometry,
            self.near.categories,
            self.frame.shares.copy(),
        )
        effects = np.r_[1, step.multipliers] @ [model.coefficients[place] for model in self.models]
        covariance = self.models[0].covariance[place, place]
        floor = tuning.CATEGORY_FLOOR * min(1, 3 / max(1, len(geometry.sizes)))
        for start, size in zip(geometry.starts, geometry.sizes, strict=True):
            own = slice(start, start + size)
            block = covariance[own, own]
            errors = np.sqrt(
                np.maximum(block.diagonal() - 2 * block.mean(axis=0) + block.mean(), 0)
            )
            draws = effects[own] + 1.5 * errors * rng.standard_normal((200, size))
            chances = np.bincount(draws.argmin(axis=1), minlength=size) / len(draws)
            aim = (1 - floor) * chances + floor / size
            shares[own] += tuning.CATEGORY_RATE * rate * (aim - shares[own])
        return shares
