"""The one thing that is most worth doing after a run, and the command for it."""

import math
from typing import NamedTuple

from ..inference.findings import either_will_do, open_verdicts
from ..options.outputs import Limit, group_size
from ..results.naming import named
from ..results.run import Candidate, Run
from .continuing_command import continuing_command
from .formatting import printable, rounded_up

MOST_CONFIRM_GROWTH = 20  # times the fresh observations so far, beyond which none are advised


class NextStep(NamedTuple):
    #: Without its full stop.
    sentence: str
    command: str = ""


def next_step(run: Run) -> NextStep | None:
    """Return the one thing that is most worth doing next, if the data point to any."""
    if run.status != "complete" or any(one["code"] != "worker-lost" for one in run.warnings):
        return None  # a warning has its own remedy
    if run.front:
        return _pick_a_point(run)
    if (baseline := run.baseline) and baseline.verdict == "keep":
        return None
    if (
        baseline
        and baseline.verdict == "unclear"
        and baseline.gain_interval
        and baseline.gain_interval[0] <= 0
        and (gain := baseline.gain or 0) > 0
    ):
        # Twice what would just do, since the gain's estimate will move.
        if (growth := 2 * (1 - baseline.gain_interval[0] / gain) ** 2) <= MOST_CONFIRM_GROWTH:
            count = math.ceil(float(f"{growth * baseline.count:.2g}"))
            return NextStep(
                f"if the gain is as large as it seems, a run with --confirm {count} should show it"
            )
        return None
    close = not all(either_will_do(run, one) for one in run.contenders)
    doubt = "this is too close to call" if close else "which designs meet the limits is still open"
    if run.sureness is not None and not run.is_sure:
        options = {
            "until_sure": True,
            "delta": run.settings["delta"],
            "alpha": run.settings["alpha"],
        }
        options = {name: value for name, value in options.items() if value}
        return _continuing(run, "go on until it is sure", options)
    if run.settling_budget:
        sentence = (
            f"{doubt}. Roughly {run.settling_budget:,} more observations may settle it among "
            "these designs"
        )
        return _continuing(run, sentence, {"budget": run.settling_budget})
    if (close or open_verdicts(run)) and not (run.guarantee or run.is_sure) and run.can_tell:
        spent = run.all_observations
        budget = math.ceil(float(f"{3 * spent:.2g}"))
        effect = (
            "try more designs"
            if run.space or not run.alternatives["count"].all()
            else f"about halve {'what is at stake' if close else 'the intervals'}"
        )
        sentence = f"{doubt}. {budget:,} more observations would {effect}"
        return _continuing(run, sentence, {"budget": budget})
    idle = run.useful_utilization < 0.5 and not run.warnings
    if run.workers > 1 and idle and run.wall_seconds > 5:
        remedy = (
            "a larger budget"
            if run.settings.get("asynchronous")
            else "--asynchronous with adaptive or guided"
        )
        return NextStep(
            f"only {run.useful_utilization:.0%} of the workers' time counted. "
            f"Use fewer ranks, or {remedy}"
        )
    return None


def _continuing(run: Run, sentence: str, options: dict[str, object]) -> NextStep:
    if not run.output:
        return NextStep(f"{sentence}. To go on, call select again with continue_from=result")
    return NextStep(sentence, printable(continuing_command(run, options)))


def _pick_a_point(run: Run) -> NextStep | None:
    front, (objective, *others) = run.front or [], run.goals
    if len(front) < 2 or not run.output:
        return None
    middle = front[len(front) // 2]
    limits = [str(_limit_met_by(run, middle, name)) for name in others]
    kept = (str(one) for one in run.limits if one.output not in others)
    options = {"objective": objective, "subject_to": [*kept, *limits]}
    budget = max(100, math.ceil(float(f"{run.observations / 4:.1g}")))
    if run.procedure != "guided":  # adaptive wants two observations of every design
        budget += int(
            (2 * group_size(run.settings.get("summaries")) - run.alternatives["count"])
            .clip(0)
            .sum()
        )
    sentence = "to pick a point, optimise one output within limits of your choice"
    sentence += f". These are met by {named(run, middle.index)}"
    return _continuing(run, sentence, options | {"budget": budget})


def _limit_met_by(run: Run, member: Candidate, output: str) -> Limit:
    """Return a limit that a design of the front meets, in enough digits to part it from others."""
    sign = 1 if run.goals[output] == "min" else -1
    own = member.outputs[output]
    loosest = max(sign * end for end in own["interval"] or [own["mean"]])
    means = [sign * other.outputs[output]["mean"] for other in run.front or ()]
    room = (max(means) - min(means)) / (4 * len(means))
    bounds = (float(rounded_up(loosest, digits)) for digits in range(3, 13))
    bound = next((bound for bound in bounds if loosest <= bound <= loosest + room), loosest)
    return Limit(output, "<=" if sign > 0 else ">=", sign * bound)
