"""A normal prior for a model's parameters, and the search for their most probable values."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ...core.arrays import Floats

#: Returns minus the log likelihood of some parameters, and its gradient.
Cost = Callable[[Floats], tuple[float, Floats]]


class Prior(NamedTuple):
    """Independent normal distributions, each cut off at both ends."""

    centres: Floats
    spreads: Floats
    lowest: Floats
    highest: Floats

    def most_probable(self, cost: Cost, starts: list[Floats], steps: int) -> tuple[Floats, float]:
        """Climb the posterior density for about so many steps, from the best of the starts.

        Return the parameters, and minus the logarithm of their density.
        """

        def penalised(parameters: Floats) -> tuple[float, Floats]:
            (value, gradient), strain = cost(parameters), (parameters - self.centres) / self.spreads
            if not np.isfinite(value + gradient.sum()):
                raise FloatingPointError("a likelihood isn't finite")
            return value + float(strain @ strain) / 2, gradient + strain / self.spreads

        start, *others = (start.clip(self.lowest, self.highest) for start in starts)
        if others:
            start = min((start, *others), key=lambda parameters: penalised(parameters)[0])
        if not steps:
            return start, np.nan
        bounds = optimize.Bounds(self.lowest, self.highest)
        options = {"maxfun": steps, "maxls": 5, "ftol": 1e-4}
        found = optimize.minimize(
            penalised, start, method="L-BFGS-B", jac=True, bounds=bounds, options=options
        )
        return found.x, found.fun
