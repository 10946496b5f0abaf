"""The knockout tournament, KT, of Zhong and Hong (2022).

The designs are drawn into matches of up to 20. Each match is Kim and Nelson's (2001) procedure KN,
which samples until one design is left. The winners go on to the next round, on fresh observations
and with half the error probability.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..._native import matches
from ...core.arrays import Floats, Integers, Requests, make_requests
from ...core.work import Observations
from ..context import Context, no_floats, no_integers
from ..procedure import DirectProcedure, Traits
from ..ranking import RUNNERS_UP, best
from ..raw_sampler import RawSampler
from .constants import kn_h_squared
from .precision import FixedPrecision

MATCH_SIZE = 20
# Each step computes this share of what a design has had, which bounds what goes unused.
LOOK_AHEAD = 1 / 8
MOST_AHEAD = 1 << 23  # observations in a step


@dataclass
class Tournament:
    """The state of the matches. Its arrays have a row for each entrant, unless they say not.

    They change in place, since no step of the tournament is ever undone.
    """

    entrants: Integers = field(default_factory=no_integers)
    #: The round from 1, the next observation number, and the observations taken in this round.
    round: int = 0
    number: int = 0
    taken: int = 0
    playing: NDArray[np.uint8] = field(default_factory=lambda: np.empty(0, np.uint8))
    sums: Floats = field(default_factory=no_floats)
    #: How far an entrant's sum may trail that of each other in its match, at the start.
    reach: Floats = field(default_factory=no_floats)
    #: For each match: the value that its sums are taken about, and its winner or -1.
    origins: Floats = field(default_factory=no_floats)
    winners: Integers = field(default_factory=no_integers)


class Kt(FixedPrecision, DirectProcedure):
    traits = Traits(fixed_budget=False, skips_numbers=True)
    direct_phase = "tournament"
    default_first_stage = 20
    promise = (
        "With probability {confidence} or more, the selected design is the best, if the best true "
        "mean leads all others by {delta} or more."
    )
    assumptions = (
        "This assumes normal observations, independent within a design. Nothing is promised where "
        "the lead is smaller."
    )

    def sample_directly(self, context: Context, raw: RawSampler) -> None:
        state = context.state(Tournament)
        if not state.round:
            state.entrants = np.argsort(context.rng.random(self.k))
            state.round = 1
        while len(state.entrants) > 1 or state.round == 1:
            self.step(context, raw, state)

    def rank(self, context: Context) -> Integers:
        # A close rival may have met the winner early, so runners-up go by their means.
        view = context.view
        scores = view.mean - 2 * np.sqrt(view.variance / view.count)
        scores[context.state(Tournament).entrants] = np.inf
        return best(scores, view.tie_breakers, self.top + RUNNERS_UP)

    def step(self, context: Context, raw: RawSampler, state: Tournament) -> None:
        """Advance all of a round's matches. Every round has fresh observation numbers."""
        match_count = -(-len(state.entrants) // MATCH_SIZE)
        starts = np.arange(match_count + 1) * len(state.entrants) // match_count
        is_opening = not state.taken
        if is_opening:
            places = np.arange(len(state.entrants))
            ahead = self.first_stage
        else:
            places = np.flatnonzero(state.playing)
            ahead = 1 + min(int(state.taken * LOOK_AHEAD), MOST_AHEAD // len(places))
        designs = state.entrants[places]
        results = raw.observe(make_requests(designs, state.number, ahead))

        values = results.values.reshape(len(designs), ahead)
        failed = np.asarray(results.dropped_mask().reshape(values.shape).any(axis=1))
        any_failed = failed.any()  # if none has, large arrays needn't be copied
        if is_opening:
            first = np.where(failed[:, None], 0, values) if any_failed else values
            self.open_matches(context, state, starts, first)
        state.playing[places[failed]] = 0
        used = np.full(len(designs), ahead)
        used[~failed] = matches.play(
            values[~failed] if any_failed else values,
            starts,
            state.playing,
            state.sums,
            state.origins,
            state.reach,
            context.view.tie_breakers[state.entrants],
            self.delta,
            state.taken,
            self.first_stage,
        )

        # Only the observations that a design had while it was in its match count.
        requests = make_requests(designs, state.number, used)
        results = _used_part(results, requests, ahead)
        count_before = raw.estimates.count[designs].sum()
        raw.estimates.add(designs, used, results.values, results.dropped)
        state.taken += ahead
        state.number += ahead
        _close_matches(state, starts)
        # The run may stop when it is charged, so the state must be whole by now.
        counted = int(raw.estimates.count[designs].sum() - count_before)
        leader = designs[np.argmax(raw.estimates.mean[designs])]
        raw.charge(counted, leader, requests, results)

    def open_matches(
        self, context: Context, state: Tournament, starts: Integers, first: Floats
    ) -> None:
        """Start a round.

        A design will be out once its sum trails another's by over `reach` - δ t / 2.
        """
        sizes = np.diff(starts)
        alpha = self.alpha / 2**state.round
        h_squared = kn_h_squared(np.maximum(sizes, 2.0), alpha, self.first_stage)
        state.reach = matches.difference_variances(first, starts, MATCH_SIZE)
        state.reach *= np.repeat(h_squared, sizes)[:, None] / (2 * self.delta)
        state.playing = np.ones(len(first), np.uint8)
        state.sums = np.zeros(len(first))
        state.origins = first[starts[:-1], 0]
        state.winners = np.full(len(sizes), -1)

        longest = np.ceil(2 * state.reach.max(axis=1) / self.delta)
        most = np.maximum(longest, self.first_stage).sum()
        message = (
            f"kt's round {state.round} needs at most {most:,.0f} observations, and fewer as "
            "designs drop out"
        )
        if len(sizes) > 1:
            message += "; each later round has a twentieth of the designs"
        context.announce(message)


def _used_part(results: Observations, used: Requests, ahead: int) -> Observations:
    """Return the `used` observations, of results that have `ahead` for each of those designs."""
    failures = []
    if results.failures:
        ends = {design: first + count for design, first, count in used.tolist()}
        failures = [tries for tries in results.failures if tries.number < ends[tries.design]]
    counts = used[:, 2]
    is_used = np.arange(ahead) < counts[:, None]
    return results.rows(is_used.ravel(), failures)


def _close_matches(state: Tournament, starts: Integers) -> None:
    """Note the winner of each match that has one design left, and end the round once all have."""
    playing = np.flatnonzero(state.playing)
    match_of = np.searchsorted(starts, playing, "right") - 1
    is_alone = np.bincount(match_of)[match_of] == 1
    winners = playing[is_alone]
    state.winners[match_of[is_alone]] = state.entrants[winners]
    state.playing[winners] = 0
    if not state.playing.any():
        state.entrants = state.winners[state.winners >= 0]
        state.round += 1
        state.taken = 0
