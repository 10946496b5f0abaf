"""What an audit's second computations, and a run's variances, say about a model."""

import math
from collections.abc import Sequence

import numpy as np

from ..._native.estimates import Estimates
from ...core.arrays import design_at
from ...results.warnings import Caveat
from ...simulators.problem import Problem
from .audit import MOST, Repeat


def differs(one: float, other: float, deviation: float) -> bool:
    """Say whether two values differ by more than rounding.

    `deviation` is an observation's noise.
    """
    size = max(abs(one), abs(other))
    rounding = max(1e-13 * size, min(2e-5 * max(size, deviation), 0.01 * deviation))
    if all(abs(x) < 1e38 and float(np.float32(x)) == x and x % 0.25 for x in (one, other)):
        rounding = max(rounding, 1e-6 * size)
    return abs(one - other) > rounding


def noise(*samples: Estimates | None) -> float:
    """Return the usual standard deviation within a design.

    It is 0 if only rounding varied, and NaN if unknown.
    """
    found = []
    for estimates in samples:
        if (
            estimates is not None
            and (known := (estimates.count > 1) & np.isfinite(estimates.mean)).any()
        ):
            deviation = np.sqrt(estimates.variance()[known])
            varied = deviation[deviation > 1e-13 * np.abs(estimates.mean[known])]
            found.append(float(np.median(varied)) if len(varied) else 0.0)
    return max(found, default=math.nan)


def not_repeatable(
    problem: Problem, repeats: Sequence[Repeat], deviation: float, output: str = ""
) -> Caveat | None:
    """Return a warning if any repeat differs. `output` names it, if it isn't the objective."""
    if math.isnan(deviation):  # with one observation a design, their spread must do
        deviation = float(np.std([one.first.value for one in repeats] or [0]))
    different = [one for one in repeats if differs(one.first.value, one.value, deviation)]
    if not different:
        return None
    first, value = different[0][:2]
    gave = f"{output} {first.value!r}".strip()
    resumed = "a model that changed before the run was resumed; " * (first.worker < 0)
    return Caveat(
        code="not-repeatable",
        message=(
            f"The model doesn't repeat. Observation {first.number} of design {first.design}, "
            f"{design_at(problem.designs(), first.design)!r:.200}, gave {gave} and then "
            f"{value!r}; {len(different)} of the {len(repeats)} computed again differed. The "
            f"selection may be wrong. Likely causes: {resumed}{problem.causes()}. If it is meant "
            "not to repeat, and its observations are independent, add --no-audit."
        ),
    )


def drew(repeats: Sequence[Repeat]) -> bool:
    """Say whether the model drew from its keyed streams, and didn't seed them itself."""
    marks = {one.mark for one in repeats}
    streams = {(one.first.number, -1 if one.first.common else one.first.design) for one in repeats}
    return any(marks) and (len(marks) > 1 or len(streams) == 1)


def suspicious(problem: Problem, repeats: Sequence[Repeat], deviation: float) -> bool:
    """Say whether the audit may have passed by chance, since the model uses no keyed stream."""
    unkeyed = not problem.is_program and not any(one.mark for one in repeats)
    chance = len(repeats) < MOST and not any(math.isnan(one.value) for one in repeats)
    return unkeyed and chance and deviation > 0 and not not_repeatable(problem, repeats, deviation)


def no_variation() -> Caveat:
    return Caveat(
        code="no-variation",
        message=(
            "No design's observations varied. The likely cause is a fixed seed, as in "
            "default_rng(42) inside the model: every observation is then the same sample, and the "
            "selection may be wrong. Draw from rng, or pass {seed} to a program's generator. A "
            "model with no randomness at all needs only --procedure ea -c 1."
        ),
    )


def warnings_of(
    problem: Problem, repeats: Sequence[Repeat], deviation: float, may_be_sound: bool
) -> list[Caveat]:
    """Return the warnings that the audit's results call for.

    A model that draws and never varies has a rare event. A program's draws can't be seen, so it
    `may_be_sound` only if all its designs gave the same, or another needed output varied.
    """
    if found := not_repeatable(problem, repeats, deviation):
        return [found]
    rare = drew(repeats) or may_be_sound
    return [no_variation()] if deviation == 0 and not rare else []
