"""An (s, S) inventory: order up to S whenever the stock falls to s or below."""

from typing import Any

import numpy as np

WEEKS, MEAN_DEMAND = 52, 10
ORDER_COST, HOLDING_COST, SHORTAGE_COST = 64, 1, 9


def simulate(design: dict[str, Any], rng: np.random.Generator) -> float:
    """The mean weekly cost of one year."""
    stock, cost = design["S"], 0
    for demand in rng.poisson(MEAN_DEMAND, WEEKS).tolist():
        if stock <= design["s"]:
            stock, cost = design["S"], cost + ORDER_COST
        stock -= demand
        cost += HOLDING_COST * stock if stock > 0 else -SHORTAGE_COST * stock
    return cost / WEEKS
