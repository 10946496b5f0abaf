"""The few sentences that a reader needs first: what to do, what it gains, and how sure that is."""

import math
from typing import NamedTuple

import numpy as np

from ..results.run import Candidate, Comparison, Run
from ..results.stakes import at_stake, either_will_do, sure_design_will_do
from ..results.warnings import has, undermined
from .continuing_command import continuing_command
from .formatting import MOST_ROWS, estimate, printable
from .naming import described, label_of, objective_of

MOST_CONFIRM_GROWTH = 20  # times the fresh observations so far, beyond which none are advised


class NextStep(NamedTuple):
    #: Without its full stop.
    sentence: str
    command: str = ""


def limits_text(run: Run) -> str:
    parts = (str(one._replace(output=label_of(run, one.output))) for one in run.limits)
    return printable(" and ".join(parts))


def keeps_baseline(run: Run) -> bool:
    """Say whether the decision is a baseline that isn't the selected design."""
    return bool((one := run.baseline) and one.verdict == "keep" and one.rival != one.index)


def gain_sentences(run: Run) -> list[str]:
    if not (baseline := run.baseline):
        return []
    rival = f"design {baseline.rival}"
    if baseline.mean is None and baseline.feasible == "no":
        return ["The baseline failed when it was simulated, so there is no gain to measure."]
    broken = ""
    if baseline.feasible == "no":
        broken = (
            f"The baseline breaks the limit {_broken(run, baseline)}. "
            if _broken(run, baseline)
            else "The baseline fails at times. "
        )
    elif _broken(run, baseline):
        broken = f"The baseline may break the limit {_broken(run, baseline)}. "
    if baseline.rival == baseline.index:
        if run.front:
            return [f"{broken}The baseline is itself on the front."]
        keep = ", so keep it" * (baseline.verdict == "keep")
        return [f"{broken}The baseline is itself the selected design{keep}."]
    if baseline.gain is None:
        return [f"{broken}Too few fresh observations came in to compare {rival} with the baseline."]
    fresh = f"on {baseline.count:,} fresh observations of each"
    if run.front:
        verdicts = {
            "better": f"Design {baseline.rival} is better than the baseline",
            "keep": f"Keep the baseline: it is better than {rival}, the nearest on the front",
            "unclear": f"Design {baseline.rival} comes nearest to beating the baseline on every "
            "output, but isn't shown to",
        }
        pairs = (
            (label_of(run, name), baseline.rival_outputs.get(name), baseline.outputs.get(name))
            for name in run.goals
        )
        both = "; ".join(
            f"{name} {estimate(**new)} against {estimate(**old)}"
            for name, new, old in pairs
            if new and old
        )
        return [printable(f"{broken}{verdicts[baseline.verdict]}. It has {both}, {fresh}.")]
    return [f"{broken}{_gain_text(run, baseline)}, {fresh}. {_verdict_text(baseline)}".strip()]


def _broken(run: Run, baseline: Comparison) -> str:
    over = (
        f"{one._replace(output=label_of(run, one.output))}, at {estimate(**output)}"
        for one in run.limits
        if (output := baseline.outputs.get(one.output))
        and one.sign * (output["mean"] - one.bound) > 0
    )
    return printable(" and ".join(over))


def _gain_text(run: Run, baseline: Comparison) -> str:
    gain, interval, name = (
        baseline.gain or 0,
        baseline.gain_interval,
        label_of(run, objective_of(run)),
    )
    way = "lower" if (gain > 0) == bool(run.settings["minimize"]) else "higher"
    # A percentage means something only if the baseline's mean is well away from zero.
    solid = (
        baseline.mean and baseline.interval and min(baseline.interval) * max(baseline.interval) > 0
    )
    share = abs(gain / baseline.mean) if solid and baseline.mean else math.inf
    percent = f" ({100 * share:.2g}%)" if 0 < share < 0.995 else ""
    return printable(
        f"Against the baseline, {name} is {estimate(abs(gain), interval)}{percent} {way}"
    )


def _verdict_text(baseline: Comparison) -> str:
    if baseline.verdict == "better":
        return (
            "" if baseline.feasible == "no" else "At the 95% level, the selected design is better."
        )
    if baseline.verdict == "keep":
        shown = "is worse" if (baseline.gain or 0) < 0 else "breaks a limit or fails"
        return f"The selected design {shown}, so keep the baseline."
    return "The selected design isn't shown to be better."


def feasibility_sentences(run: Run) -> list[str]:
    if not (run.selected and run.limits) or any(
        has(run.warnings, code) for code in ("none-feasible", "over-a-limit")
    ):
        return []
    verdicts = {
        "yes": f"It meets {limits_text(run)} at the 95% level.",
        "no": f"At the 95% level, it doesn't meet {limits_text(run)}.",
        "unsure": f"The observations can't yet show whether it meets {limits_text(run)}.",
    }
    said = verdicts[run.selected.feasible or "unsure"]
    if (safe := run.surely_feasible) and safe.behind:
        said += (
            f" The best that surely does is design {safe.index} "
            f"(with {described(run, safe.design, run.selected.design)}), which gives up "
            f"{estimate(safe.behind.mean, safe.behind.interval)} in "
            f"{label_of(run, objective_of(run))}."
        )
    elif run.open_misses:
        said += f" {_designs(run.open_misses).capitalize()} may be better, but may be over a limit."
    return [printable(said)]


def _designs(candidates: list[Candidate]) -> str:
    return f"design{'s' * (len(candidates) > 1)} {', '.join(str(one.index) for one in candidates)}"


def certainty_sentences(run: Run) -> list[str]:
    """Say how sure the selection is, against its runners-up and against what was never tried."""
    said = [_against_runners_up(run)] if run.selected and run.runners_up else []
    if run.guarantee:
        said.append(f"Guarantee: {run.guarantee['statement']}")
    if blind := [str(one.index) for one in run.top[:MOST_ROWS] if not one.count]:
        said.append(
            f"Selected but never simulated: design {', '.join(blind)}. An untried design's mean is "
            "NaN, which argmax and argsort take for the largest."
        )
    calls = run.alternatives["count"] + run.alternatives.get("dropped", 0)
    if run.space:
        said.append(f"The search tried {np.count_nonzero(calls):,} designs of the space.")
    elif untried := int(np.count_nonzero(calls == 0)):
        said.append(f"{untried:,} of the {run.k:,} designs were never tried.")
    return [" ".join(said)] * bool(said)


def _against_runners_up(run: Run) -> str:
    last, close = run.top[-1], run.contenders
    it = "It" if len(run.top) == 1 else f"Design {last.index}"
    if undermined(run.warnings) or last.interval is None and last.count > 1:
        return "The observations can't show how sure the selection is."
    if not close:
        within = " that seems to meet the limits" * bool(run.limits)
        return f"{it} is ahead of each runner-up{within} at the 95% level."
    unlisted = len(close) == len(run.runners_up) < run.k - len(run.top)
    said = f"{it} can't be told from {_designs(close)}{' and perhaps more' * unlisted}"
    stakes = [stake for one in close if (stake := at_stake(one)) is not None]
    if len(stakes) < len(close):
        return f"{said}: there are too few observations."
    most = f"{float(f'{max(stakes):.2g}'):g}"
    if all(either_will_do(run, one) for one in close):
        which = "either" if len(close) == 1 else "any of them"
        return f"{said}, but {which} will do: at most {most} is at stake."
    return f"{said}: up to {most} is at stake."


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
        and (gain := baseline.gain or 0) > 0
    ):
        # Twice what would just do, since the gain's estimate will move.
        if (growth := 2 * (baseline.gain_interval[1] / gain - 1) ** 2) <= MOST_CONFIRM_GROWTH:
            count = math.ceil(float(f"{growth * baseline.count:.2g}"))
            return NextStep(
                f"if the gain is as large as it seems, a run with --confirm {count} should show it"
            )
        return None
    if run.surely_feasible and sure_design_will_do(run):
        index = run.surely_feasible.index
        return NextStep(
            f"take design {index}, which is surely within the limits and all but as good"
        )
    if run.settling_budget:
        sentence = (
            f"this is too close to call. Roughly {run.settling_budget:,} more observations should "
            "settle it among these designs"
        )
        return _continuing(run, sentence, {"budget": run.settling_budget})
    if (
        not all(either_will_do(run, one) for one in run.contenders)
        and not run.guarantee
        and run.top[0].interval
    ):
        spent = run.observations + (run.continued_from or {}).get("observations", 0)
        budget = math.ceil(float(f"{3 * spent:.2g}"))
        effect = (
            "try more designs"
            if run.space or not run.alternatives["count"].all()
            else "about halve what is at stake"
        )
        sentence = f"this is too close to call. {budget:,} more observations would {effect}"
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
        return NextStep(f"{sentence}. With an output file, continue_from can go on from this run")
    return NextStep(sentence, printable(continuing_command(run, options)))


def _pick_a_point(run: Run) -> NextStep | None:
    front, (objective, *others) = run.front or [], run.goals
    if len(front) < 2 or not run.output:
        return None
    outputs = front[len(front) // 2].outputs
    limits = [
        f"{name} {'<=' if run.goals[name] == 'min' else '>='} {outputs[name]['mean']:.3g}"
        for name in others
    ]
    kept = (str(one) for one in run.limits if one.output not in others)
    options = {"objective": objective, "subject_to": [*kept, *limits]}
    budget = max(100, math.ceil(float(f"{run.observations / 4:.1g}")))
    if run.procedure != "guided":  # adaptive wants two observations of every design
        budget += int((2 - run.alternatives["count"]).clip(0).sum())
    sentence = "to pick a point, optimise one output within limits of your choice"
    return _continuing(run, sentence, options | {"budget": budget})
