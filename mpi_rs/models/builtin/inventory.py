"""An (s, S) inventory policy, with exact means."""

import math
from functools import cached_property

import numpy as np

from ..._native import inventory
from ...core.arrays import Columns, Floats, Requests
from ...core.streams import Key
from ...core.work import Observations
from ..problem import Problem


class Inventory(Problem):
    kernel = "inventory"
    minimizes = True
    default_delta = 0.1
    choices = ("cost", "shortage")

    def __init__(self, size: int, periods: int, demand: float) -> None:
        self.k = size * size
        self._size = size
        self._periods = periods
        amounts = np.arange(int(demand + 12 * math.sqrt(demand)) + 30)
        logs = amounts * math.log(demand) - np.cumsum(np.log(np.maximum(amounts, 1))) - demand
        self._chances = np.exp(logs) / np.exp(logs).sum()
        self._cumulative = np.cumsum(self._chances)

    def designs(self) -> Columns:
        s, gap = np.divmod(np.arange(self.k), self._size)
        return {"s": s + 1, "S": s + gap + 2}

    def observe(self, key: Key, requests: Requests) -> Observations:
        rows = np.empty((requests[:, 2].sum(), 2))
        inventory.observe(key, requests, self._size, self._periods, self._cumulative, rows)
        named = self.demands.alone or self.demands.outputs
        outputs = dict(zip(self.choices, rows.T.copy(), strict=True)) if named else {}
        return Observations(rows[:, self.chosen].copy(), outputs)

    def true_output(self, name: str) -> Floats:
        return self._exact[self.choices.index(name)]

    def true_means(self, key: Key) -> Floats:
        return self._exact[self.chosen]

    @cached_property
    def _exact(self) -> Floats:
        """The stock's distance below S after ordering depends only on S - s."""
        size = self._size
        chances = self._chances
        demands = np.arange(len(chances))
        left = np.arange(2 * size + 1)[:, None] - demands
        holding = np.maximum(inventory.HOLDING_COST * left, -inventory.BACKORDER_COST * left)
        by_level = np.array([holding @ chances, (left < 0) @ chances])
        means = np.empty((2, size, size))
        for gap in range(1, size + 1):
            below = np.r_[1.0, np.zeros(gap - 1)]  # the chance of each distance
            visits = np.zeros(gap)
            ordering = 0.0
            for period in range(self._periods):
                if period:
                    after = np.convolve(below, chances)
                    below, orders = after[:gap], after[gap:]
                    ordering += orders @ (
                        inventory.ORDER_COST + inventory.UNIT_COST * np.arange(gap, len(after))
                    )
                    below[0] += orders.sum()
                visits += below
            levels = np.arange(1, size + 1)[:, None] + gap - np.arange(gap)
            means[:, :, gap - 1] = by_level[:, levels] @ visits + [[ordering], [0]]
        return means.reshape(2, -1) / self._periods
