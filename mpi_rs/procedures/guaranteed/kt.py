"""The knockout tournament, KT, of Zhong and Hong (2022).

The designs are drawn into matches of up to 20. Each match is Kim and Nelson's (2001) procedure KN,
which samples until one design is left. The winners go on to the next round, on fresh observations
and with half the error probability.
"""

from typing import Any

import numpy as np

from ..._native import matches
from ...core.arrays import Floats, Integers, make_requests
from ..sampler import StepSampler
from .constants import kn_h_squared
from .precision import FixedPrecision

MATCH_SIZE = 20
# Each step computes this share of what a design has had, which bounds what goes unused.
LOOK_AHEAD = 1 / 8
MOST_AHEAD = 1 << 23  # observations in a step


class Kt(FixedPrecision):
    default_first_stage, skips_numbers = 20, True
    promise = (
        "With probability {confidence} or more, the selected design is the best, if the best true "
        "mean leads all others by {delta} or more."
    )
    assumptions = (
        "This assumes normal observations, independent within a design. Nothing is promised where "
        "the lead is smaller."
    )

    def run(self, sampler: StepSampler) -> Integers:
        sampler.begin("tournament")
        state = sampler.memory
        if not state:
            draw = np.argsort(sampler.rng.random(self.k))
            state.update(entrants=draw, round=1, number=0, taken=0)
        while len(state["entrants"]) > 1 or state["round"] == 1:
            self.step(sampler, state)
        # A close rival may have met the winner early, so runners-up go by their means.
        scores = sampler.mean - 2 * np.sqrt(sampler.variance / sampler.count)
        scores[state["entrants"]] = np.inf
        return self.best_by(scores, sampler)

    def step(self, sampler: StepSampler, state: dict[str, Any]) -> None:
        """Advance all of a round's matches. Every round has fresh observation numbers."""
        entrants, taken = state["entrants"], state["taken"]
        count = -(-len(entrants) // MATCH_SIZE)
        starts = np.arange(count + 1) * len(entrants) // count
        playing = np.flatnonzero(state["playing"]) if taken else np.arange(len(entrants))
        ahead = min(int(taken * LOOK_AHEAD) + 1, MOST_AHEAD // len(playing) + 1)
        ahead = ahead if taken else self.first_stage
        results = sampler.raw.observe(make_requests(entrants[playing], state["number"], ahead))
        values = results.values.reshape(len(playing), ahead)

        failed: Any = results.dropped_mask().reshape(values.shape).any(axis=1)
        if not taken:
            first = np.where(failed[:, None], 0, values) if failed.any() else values
            self.open_matches(sampler, state, starts, first)
        state["playing"][playing[failed]] = 0
        used = np.full(len(playing), ahead)
        before = sampler.count[entrants[playing]].sum()
        sound = values[~failed] if failed.any() else values
        standing = state["playing"], state["sums"], state["origins"], state["reach"]
        rules = sampler.tie_breakers[entrants], self.delta, taken, self.first_stage
        used[~failed] = matches.play(sound, starts, *standing, *rules)
        requests = make_requests(entrants[playing], state["number"], used)
        ends = (
            {design: first + count for design, first, count in requests.tolist()}
            if results.failures
            else {}
        )
        failures = [one for one in results.failures if one.number < ends[one.design]]
        results = results.rows((np.arange(ahead) < used[:, None]).ravel(), failures)
        sampler.raw.estimates.add(entrants[playing], used, results.values, results.dropped)
        state.update(taken=taken + ahead, number=state["number"] + ahead)
        match_of = np.searchsorted(starts, np.flatnonzero(state["playing"]), "right") - 1
        alone = np.bincount(match_of, minlength=count)[match_of] == 1
        winners = np.flatnonzero(state["playing"])[alone]
        state["winners"][match_of[alone]], state["playing"][winners] = entrants[winners], 0
        if not state["playing"].any():
            state.update(
                entrants=state["winners"][state["winners"] >= 0], round=state["round"] + 1, taken=0
            )
        looked_at = entrants[playing]
        spent = sampler.count[looked_at].sum() - before
        leader = looked_at[np.argmax(sampler.mean[looked_at])]
        sampler.raw.charge(int(spent), leader, requests, results)

    def open_matches(
        self, sampler: StepSampler, state: dict[str, Any], starts: Integers, first: Floats
    ) -> None:
        """Start a round.

        A design will be out once its sum trails another's by over `reach` - δ t / 2.
        """
        sizes = np.diff(starts)
        alpha = self.alpha / 2 ** state["round"]
        h_squared = np.repeat(kn_h_squared(np.maximum(sizes, 2.0), alpha, self.first_stage), sizes)
        reach = matches.difference_variances(first, starts, MATCH_SIZE)
        reach *= h_squared[:, None] / (2 * self.delta)
        state.update(
            reach=reach,
            playing=np.ones(len(first), np.uint8),
            sums=np.zeros(len(first)),
            origins=first[starts[:-1], 0],
            winners=np.full(len(sizes), -1),
        )
        most = np.maximum(np.ceil(2 * reach.max(axis=1) / self.delta), self.first_stage).sum()
        later = "; each later round has a twentieth of the designs" * (len(sizes) > 1)
        sampler.announce(
            f"kt's round {state['round']} needs at most {most:,.0f} observations, and fewer as "
            f"designs drop out{later}"
        )
