"""The knockout tournament, KT, of Zhong and Hong (2022).

The designs are drawn into matches of up to 20. Each match is Kim and Nelson's (2001) procedure KN,
which samples until one design is left. The winners go on to the next round, on fresh observations
and with half the error probability.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..._native import matches
from ...core.arrays import Floats, Integers, make_requests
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
    """The state of the matches. Its arrays have a row for each entrant, unless they say not."""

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
            state.entrants, state.round = np.argsort(context.rng.random(self.k)), 1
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
        entrants, taken = state.entrants, state.taken
        count = -(-len(entrants) // MATCH_SIZE)
        starts = np.arange(count + 1) * len(entrants) // count
        playing = np.flatnonzero(state.playing) if taken else np.arange(len(entrants))
        ahead = min(int(taken * LOOK_AHEAD) + 1, MOST_AHEAD // len(playing) + 1)
        ahead = ahead if taken else self.first_stage
        results = raw.observe(make_requests(entrants[playing], state.number, ahead))
        values = results.values.reshape(len(playing), ahead)

        failed = np.asarray(results.dropped_mask().reshape(values.shape).any(axis=1))
        if not taken:
            first = np.where(failed[:, None], 0, values) if failed.any() else values
            self.open_matches(context, state, starts, first)
        state.playing[playing[failed]] = 0
        used = np.full(len(playing), ahead)
        before = raw.estimates.count[entrants[playing]].sum()
        sound = values[~failed] if failed.any() else values
        standing = state.playing, state.sums, state.origins, state.reach
        rules = context.view.tie_breakers[entrants], self.delta, taken, self.first_stage
        used[~failed] = matches.play(sound, starts, *standing, *rules)
        requests = make_requests(entrants[playing], state.number, used)
        ends = (
            {design: first + count for design, first, count in requests.tolist()}
            if results.failures
            else {}
        )
        failures = [tries for tries in results.failures if tries.number < ends[tries.design]]
        results = results.rows((np.arange(ahead) < used[:, None]).ravel(), failures)
        raw.estimates.add(entrants[playing], used, results.values, results.dropped)
        state.taken, state.number = taken + ahead, state.number + ahead
        match_of = np.searchsorted(starts, np.flatnonzero(state.playing), "right") - 1
        alone = np.bincount(match_of, minlength=count)[match_of] == 1
        winners = np.flatnonzero(state.playing)[alone]
        state.winners[match_of[alone]], state.playing[winners] = entrants[winners], 0
        if not state.playing.any():
            state.entrants = state.winners[state.winners >= 0]
            state.round, state.taken = state.round + 1, 0
        looked_at = entrants[playing]
        spent = raw.estimates.count[looked_at].sum() - before
        leader = looked_at[np.argmax(raw.estimates.mean[looked_at])]
        raw.charge(int(spent), leader, requests, results)

    def open_matches(
        self, context: Context, state: Tournament, starts: Integers, first: Floats
    ) -> None:
        """Start a round.

        A design will be out once its sum trails another's by over `reach` - δ t / 2.
        """
        sizes = np.diff(starts)
        alpha = self.alpha / 2**state.round
        h_squared = np.repeat(kn_h_squared(np.maximum(sizes, 2.0), alpha, self.first_stage), sizes)
        reach = matches.difference_variances(first, starts, MATCH_SIZE)
        reach *= h_squared[:, None] / (2 * self.delta)
        state.reach, state.playing = reach, np.ones(len(first), np.uint8)
        state.sums, state.origins = np.zeros(len(first)), first[starts[:-1], 0]
        state.winners = np.full(len(sizes), -1)
        most = np.maximum(np.ceil(2 * reach.max(axis=1) / self.delta), self.first_stage).sum()
        later = "; each later round has a twentieth of the designs" * (len(sizes) > 1)
        context.announce(
            f"kt's round {state.round} needs at most {most:,.0f} observations, and fewer as "
            f"designs drop out{later}"
        )
