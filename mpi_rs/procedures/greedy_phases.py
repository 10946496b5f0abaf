"""Three ways to spend the rest of a budget on the `top` designs with the highest means."""

import math
from collections import Counter
from itertools import cycle

import numpy as np

from .._native.estimates import Estimates
from .._native.greedy import GreedyLoop
from .._native.leaderboard import Leaderboard
from ..arrays import Floats, make_requests
from .sampler import Request, Sampler

MOST_UNUSED = 0.09  # of the budget
DIRECT_STEPS = 1 << 18  # between looks at the clock
LARGEST_BATCH = 1 << 16
# A round of look-ahead gives each worker enough to dwarf a message, and no more. So with a slow
# simulator a round is one observation a worker.
ROUND_SECONDS, LONGEST_ROUND_SECONDS = 1e-3, 0.05
SAFE_LEAD = 4.0  # standard deviations


def one_at_a_time(sampler: Sampler, budget: int, top: int) -> None:
    """Exactly the sequential algorithm. Observations are computed ahead, and used in order."""
    loop = GreedyLoop(sampler.estimates, sampler.lots, sampler.offset, top)
    direct = sampler.source()
    while left := budget - sampler.spent:
        if direct:
            taken = min(left, max(top, DIRECT_STEPS - DIRECT_STEPS % top))
            loop.run_on(*direct, taken)
        elif (taken := loop.run(left)) == 0:
            seconds = max(sampler.seconds_per_observation(), 2e-6)
            fill = sampler.workers * max(1, int(ROUND_SECONDS / seconds))
            most = sampler.workers * max(1, int(LONGEST_ROUND_SECONDS / seconds))
            requests = loop.wanted(left, fill, most, int(MOST_UNUSED * budget) - loop.queued)
            loop.supply(requests, sampler.fetch(requests))
            continue
        sampler.charge(taken, loop.leader())


def in_stages(sampler: Sampler, budget: int, top: int, stage: int) -> None:
    """The leaders share each stage equally, and the last stage is cut to fit the budget."""
    estimates = sampler.estimates
    board, supply = Leaderboard(estimates.mean, sampler.lots), _Supply(sampler, budget)
    while left := budget - sampler.spent:
        size = min(max(stage, top), left)
        leaders = board.leaders(min(top, size))
        counts = (size + np.arange(len(leaders))[::-1]) // len(leaders)
        if top == 1 and sampler.workers > 1:
            values = supply.take(board, size, left)
        else:
            first = sampler.offset + estimates.count[leaders]
            values = sampler.fetch(make_requests(leaders, first, counts))
        estimates.add(leaders, counts, values)
        for design in leaders.tolist():
            board.update(design, estimates.mean[design])
        sampler.charge(size, board.leader())


class _Supply:
    """Hides the messages' delay by computing the leader's later stages early."""

    def __init__(self, sampler: Sampler, budget: int) -> None:
        self._sampler, self._room = sampler, int(MOST_UNUSED * budget)
        self._queued: dict[int, Floats] = {}
        self._stages: Counter[int] = Counter()

    def take(self, board: Leaderboard, size: int, left: int) -> Floats:
        sampler, leader = self._sampler, board.leader()
        values = self._queued.pop(leader, np.empty(0))
        self._room += len(values)
        self._stages[leader] += 1
        if len(values) < size:
            # Several stages go in one message where a stage is too quick to be worth its own.
            worth = 2 * ROUND_SECONDS * sampler.workers / sampler.seconds_per_observation()
            stages = max(1, min(int(min(worth, self._room)) // size, self._stages[leader]))
            count = min(stages * size, left) - len(values)
            first = sampler.offset + sampler.estimates.count[leader] + len(values)
            then = None
            slow = worth < 2 * size and count == size < left
            if slow and _keeps_lead(sampler.estimates, board, size):
                then = np.array([[leader, first + size, min(size, left - size)]])
            values = np.r_[values, sampler.fetch(np.array([[leader, first, count]]), then)]
        if len(values) > size:
            self._queued[leader] = values[size:]
            self._room -= len(values) - size
        return values[:size]


def _keeps_lead(estimates: Estimates, board: Leaderboard, stage: int) -> bool:
    """Whether a stage is very unlikely to cost the leader its place."""
    leader, *second = board.leaders(2).tolist()
    count = int(estimates.count[leader])
    if not second or count < max(4 * stage, 100):
        return False
    # The stage's own noise, and the error of the mean that it is expected to fall around.
    movement = math.sqrt(estimates.variance(leader) * stage / (count * (count + stage)))
    return bool(estimates.mean[leader] - estimates.mean[second[0]] > SAFE_LEAD * movement)


def asynchronously(sampler: Sampler, budget: int, top: int, batch: int) -> None:
    """Observations in flight count against the budget, so it is met exactly."""
    estimates = sampler.estimates
    board = Leaderboard(estimates.mean, sampler.lots)
    next_number = sampler.memory.setdefault("next_number", estimates.count + sampler.offset)
    places = cycle(range(top))

    def next_request(in_flight: int) -> Request | None:
        count = min(batch, LARGEST_BATCH, budget - sampler.spent - in_flight)
        if count == 0:
            return None
        design = board.leader() if top == 1 else int(board.leaders(top)[next(places)])
        first = int(next_number[design])
        next_number[design] = first + count
        return design, first, count

    for design, values in sampler.pipeline(next_request):
        board.update(design, estimates.add_to(design, values))
        sampler.charge(len(values), board.leader())
