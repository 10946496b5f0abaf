"""Bayesian weighted least squares, in which the data choose how far each term is shrunk.

The terms come in groups, whose prior variances maximise the evidence (MacKay, 1992). So a hundred
factors on few observations get little more than slopes, and three on many get the full model.
Under common random numbers, each block of designs that shared them has a random effect.
"""

import numpy as np
from scipy import linalg

from ....core.arrays import Floats
from ...stopping import stop_if_asked
from .. import tuning
from .neighbourhood import Neighbourhood


class Regression:
    """The fit of a neighbourhood's terms to values that have a variance of about 1."""

    coefficients: Floats
    covariance: Floats
    #: Without the blocks' effects.
    residuals: Floats

    def __init__(self, near: Neighbourhood, values: Floats) -> None:
        self._near, self._values = near, values
        #: The variance about the model, for one observation: its noise, and the model's misfit.
        self.scatter = 0.3 * near.each
        self._priors = (0.3 / np.maximum(np.bincount(near.groups), 1))[near.groups]
        for name in ("bowl", "skew"):
            self._priors[near.place[name]] = 0.3 / max(1, near.size)
        self._gram, self._lost, self._repetition = near.gram, 0.0, 1.0
        # The variance of a block's effect, in units of the scatter.
        self._sharing = 3.0
        if near.blocks is not None:
            order = np.argsort(near.blocks, kind="stable")
            starts = np.flatnonzero(np.diff(near.blocks[order], prepend=-1))
            self._block_terms = np.add.reduceat((near.terms * near.weights[:, None])[order], starts)
            self._block_counts = near.counts[order][starts]
            # In few dimensions, the designs of a block tell much the same about its luck.
            self._repetition += near.frame.growth * 4 / max(1, near.frame.dimension)
        for iteration in range(tuning.REGRESSION_ITERATIONS):
            stop_if_asked()
            if near.blocks is not None and iteration % 2 == 0:
                self._allow_for_blocks()
            self._update(self._solve())

    def _block_sums(self, values: Floats | float) -> Floats:
        assert self._near.blocks is not None
        return np.bincount(self._near.blocks, self._near.weights * values).astype(float)

    def _allow_for_blocks(self) -> None:
        # Times a block's weighted sum of residuals, this estimates the block's effect.
        self._pull = 1 / (self._block_counts / self._sharing + self._block_sums(1))
        rooted = self._block_terms * np.sqrt(self._pull)[:, None]
        self._gram = self._near.gram - rooted.T @ rooted
        self._lost = float(self._pull @ self._block_sums(self._near.nearness))

    def _without_blocks(self, values: Floats) -> Floats:
        if (blocks := self._near.blocks) is None:
            return values
        return values - (self._pull * self._block_sums(values))[blocks]

    def _coefficients_for(self, values: Floats) -> Floats:
        near = self._near
        return self._solver @ (near.terms.T @ (near.weights * self._without_blocks(values)))

    def misses(self, values: Floats | None = None) -> float:
        """Return the sum of squared residuals that other values would leave, or that its own do."""
        near, values = self._near, self._values if values is None else values
        residuals = self._without_blocks(values - near.terms @ self._coefficients_for(values))
        return float(near.weights @ residuals**2)

    def _solve(self) -> Floats:
        """Fit under the present variances, and return how far the data determine each term."""
        near, priors, slopes = self._near, self._priors, self._near.place["slopes"]
        priors[0] = 1e4
        priors[slopes] = np.maximum(
            priors[slopes], tuning.FREE_SLOPE * self.scatter / near.observations
        )
        roots = np.sqrt(priors / (self.scatter * self._repetition))
        inverse = _inverse(self._gram * (scales := np.outer(roots, roots)))
        self._solver = inverse * scales
        self.covariance = self._solver * (self.scatter * self._repetition)
        self.coefficients = self._coefficients_for(self._values)
        return np.maximum(1 - inverse.diagonal(), 0)

    def _update(self, determined: Floats) -> None:
        """Estimate the variances from the fit."""
        near = self._near
        departures = self._values - near.terms @ self.coefficients
        self.residuals = self._without_blocks(departures)
        freedom = max(near.nearness.sum() - self._lost - determined.sum(), 0)
        squares = near.weights @ self.residuals**2
        self.scatter = max((squares + 0.5 * self.scatter) / (freedom + 0.5), 1e-11)
        if near.blocks is not None:
            totals, effects = self._block_sums(1), self._pull * self._block_sums(departures)
            nearness = totals / self._block_sums(1 / near.nearness)
            seen = nearness @ (self._block_counts * effects**2) / (nearness @ (self._pull * totals))
            self._sharing = float(np.clip(seen / self.scatter, 0.02, 1e9))
        # A little of the old value stays, so that no group is switched off on thin evidence. A
        # term's own variance then lies between its group's and its square.
        groups, own = near.groups, self.coefficients**2
        old = np.bincount(groups, self._priors) / np.maximum(np.bincount(groups), 1)
        shared = (np.bincount(groups, own) + 0.2 * old) / (np.bincount(groups, determined) + 0.2)
        self._priors = np.maximum((own + shared[groups]) / (determined + 1), 1e-14)


def _inverse(gram: Floats) -> Floats:
    """Return the inverse of a Gram matrix plus the identity."""
    diagonal = np.diag_indices(len(gram))
    gram[diagonal] = np.maximum(gram[diagonal], 0) + 1
    for jitter in (1e-13, 1e-9, 1e-5, 1):
        gram[diagonal] *= 1 + jitter
        factor, failed = linalg.lapack.dpotrf(gram, lower=True)
        if not failed:
            break
    inverse = linalg.lapack.dpotri(factor, lower=True)[0]
    return inverse + np.tril(inverse, -1).T
