"""Two ways to spend the rest of a budget on the `top` designs with the highest means."""

import math
from dataclasses import dataclass
from itertools import cycle

from ..._native.greedy import GreedyLoop
from ..._native.leaderboard import Leaderboard
from ...core.arrays import Integers
from ...core.work import Observations
from ..context import Context
from ..ranking import contenders
from ..raw_sampler import RawSampler, Request

LARGEST_BATCH = 1 << 16
# A round of guesses gives each worker enough to dwarf a message. Longer ones waste more.
ROUND_SECONDS = 1e-3
LONGEST_ROUND_SECONDS = 5e-3
# Where a stage is worth a message anyway, wrong guesses of quick observations mostly load rank 0.
# So this much of the budget's spare share goes unused. The benchmark's section `rank0` set it.
HELD_BACK_SHARE = 0.07


def in_stages(context: Context, raw: RawSampler, top: int, stage: int) -> None:
    """Let the leaders share each stage equally. Stages of 1 are the one-at-a-time algorithm."""
    view = context.view
    loop = None
    while left := raw.remaining:
        if loop is None or loop.has_dropped:
            width = min(top, len(view) - int(view.dropped.sum()))
            # A step changes only its leaders' means, so most designs can never come to lead.
            steps = left // max(stage, width) + 2
            designs = contenders(raw.estimates.mean, steps * width)
            loop = GreedyLoop(raw.estimates, view.tie_breakers, designs, raw.offset, width, stage)
        if raw.advance(loop, left):
            continue
        seconds = raw.cheap_seconds()
        if seconds and (raw.workers > 1 or stage == 1):
            # A forecast would cost more than such observations, so the loop makes its own guesses.
            fill = raw.workers * max(1, int(ROUND_SECONDS / seconds))
            most = raw.workers * max(1, int(LONGEST_ROUND_SECONDS / seconds))
            room = raw.spare_room()
            if stage > 1:
                room -= int(HELD_BACK_SHARE * context.budget)
            likely = loop.likely(raw.buffer, left, fill, most, room)
            raw.fill(loop.needed(left), likely, ahead=loop.is_steady and raw.workers > 1)
        else:
            raw.fill(loop.needed(left))


@dataclass
class Numbering:
    #: For each design, the first observation number that hasn't been asked for. It changes in
    #: place, since no step of this phase is ever undone.
    next_number: Integers | None = None


def asynchronously(context: Context, raw: RawSampler, top: int, batch: int) -> None:
    """Give each free worker a batch of the leader. Those in flight count against the budget."""
    estimates = raw.estimates
    numbering = context.state(Numbering)
    board = Leaderboard(estimates.mean, context.view.tie_breakers)
    if numbering.next_number is None:
        numbering.next_number = estimates.count + raw.offset
    next_number = numbering.next_number
    turns = cycle(range(top))
    workers = raw.workers
    batch = min(batch, LARGEST_BATCH)

    def next_request(in_flight: int) -> Request | None:
        left = raw.remaining - in_flight
        # Batches shrink toward the end, so that workers finish together.
        count = batch if left >= batch * workers else -(-left // workers)
        if count == 0:
            return None
        design = board.leader()
        if top > 1:
            in_turn = board.leaders(top).item(next(turns))
            if estimates.mean[in_turn] > -math.inf:
                design = in_turn
        first = next_number.item(design)
        next_number[design] = first + count
        return design, first, count

    def use(request: Request, results: Observations) -> None:
        design = request[0]
        count_before = estimates.count.item(design)
        mean = estimates.add_to(design, results.values, results.dropped)
        board.update(design, mean)
        counted = estimates.count.item(design) - count_before
        raw.charge(counted, board.leader(), [request], results)

    raw.stream(next_request, use)
