"""What a reader needs first: what to do, what it gains, how sure that is, and the next step."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..errors import counted
from ..inference.findings import at_stake, either_will_do, negligible, open_verdicts
from ..options.outputs import Limit, group_size, summary_named
from ..results.naming import label_of, named
from ..results.run import Candidate, Comparison, Run, objective_of
from ..results.warnings import has
from .continuing_command import continuing_command
from .formatting import estimate, printable, rounded_up

MOST_NAMED = 2  # designs in a sentence
BARELY_TRIED = 3  # observations, up to which a runner-up's interval is too wide to be worth quoting
#: An event of the chance p is missed by n observations in 5% of runs if n p is this.
MISSED_EVENTS = 3
_ENDED_EARLY = {
    "budget": "The budget ran out first.",
    "time": "The time budget ran out first.",
    "gave-up": "It gave up.",
}


def limits_text(run: Run) -> str:
    parts = (str(one._replace(output=label_of(run, one.output))) for one in run.limits)
    return printable(" and ".join(parts))


def is_over_a_limit(run: Run) -> bool:
    """Say whether the selection itself seems to break a limit, so that its lead means nothing."""
    return has(run.warnings, "none-feasible") or has(run.warnings, "over-a-limit")


def breaking_words(run: Run) -> str:
    """Say how far such a selection is shown to break a limit."""
    is_clear = has(run.warnings, "none-feasible") or any(x.feasible == "no" for x in run.top)
    return "seems to break a limit" if is_clear else "may break a limit"


def keeps_baseline(run: Run) -> bool:
    """Say whether the advice is to keep a baseline that isn't among the run's designs."""
    baseline, winner = run.baseline, run.selected
    return bool(
        baseline and winner and baseline.verdict == "keep" and winner.index != baseline.index
    )


def gain_sentences(run: Run) -> list[str]:
    if not (baseline := run.baseline):
        return []
    rival = named(run, baseline.rival)
    if baseline.mean is None and baseline.feasible == "no":
        return ["The baseline failed when it was simulated, so there is no gain to measure."]
    broken = ""
    if baseline.feasible == "no":
        broken = (
            f"The baseline breaks the limit {_broken(run, baseline.outputs)}. "
            if _broken(run, baseline.outputs)
            else "The baseline fails at times. "
        )
    elif _broken(run, baseline.outputs):
        broken = f"The baseline may break the limit {_broken(run, baseline.outputs)}. "
    if baseline.rival == baseline.index:
        if run.front:
            return [f"{broken}The baseline is itself on the front."]
        keep = ", so keep it" * (baseline.verdict == "keep")
        return [f"{broken}The baseline is itself the selected design{keep}."]
    if is_over_a_limit(run) and baseline.verdict != "keep":
        return [broken.strip()] * bool(broken)
    ratio = summary_named(objective_of(run)) if run.summaries.get(objective_of(run)) else None
    if baseline.mean is None and baseline.count > 1 and ratio and not ratio.share:
        return [
            printable(
                f"{broken}There is no gain to measure: the baseline's {ratio.name} has no value, "
                f"since its mean of {ratio.sources[-1]} is 0 or less."
            )
        ]
    if baseline.gain is None:
        return [f"{broken}Too few fresh observations came in to compare {rival} with the baseline."]
    fresh = f"on {baseline.count:,} fresh observations of each"
    if run.front:
        verdicts = {
            "better": f"On the front, {rival} is better than the baseline",
            "keep": f"Keep the baseline: it is better than {rival}, the nearest on the front",
            "unclear": f"On the front, {rival} comes nearest to beating the baseline on every "
            "output, but isn't shown to",
        }
        pairs = (
            (label_of(run, name), baseline.rival_outputs.get(name), baseline.outputs.get(name))
            for name in run.goals
        )
        both = "; ".join(
            f"{name} {_estimate_of(new)} against {_estimate_of(old)}"
            for name, new, old in pairs
            if new and old
        )
        return [printable(f"{broken}{verdicts[baseline.verdict]}. It has {both}, {fresh}.")]
    if baseline.verdict == "keep":
        opening = f"{broken}Keep the baseline. The best other design, {rival},"
        if over := _broken(run, baseline.rival_outputs):
            return [f"{opening} breaks the limit {over}, {fresh}."]
        if baseline.gain >= 0:
            return [f"{opening} breaks a limit or fails, {fresh}."]
        return [f"{opening} is worse. {_gain_text(run, baseline, 'its ')}, {fresh}."]
    if run.selected and len(run.top) == 1 and not run.selected.confirmation:
        fresh = f"by the selection's own observations and {baseline.count:,} of the baseline"
    return [f"{broken}{_gain_text(run, baseline)}, {fresh}. {_verdict_text(run, baseline)}".strip()]


def _broken(run: Run, outputs: dict[str, dict[str, Any]]) -> str:
    over = (
        f"{one._replace(output=label_of(run, one.output))}, at {_estimate_of(output)}"
        for one in run.limits
        if (output := outputs.get(one.output)) and one.sign * (output["mean"] - one.bound) > 0
    )
    return printable(" and ".join(over))


def _gain_text(run: Run, baseline: Comparison, whose: str = "") -> str:
    gain, interval, name = (
        baseline.gain or 0,
        baseline.gain_interval,
        label_of(run, objective_of(run)),
    )
    if not gain:
        return printable(f"Against the baseline, {name} differs by {estimate(0, interval)}")
    if gain < 0 and interval:
        interval = -interval[1], -interval[0]
    way = "lower" if (gain > 0) == bool(run.settings["minimize"]) else "higher"
    # A percentage means something only if the baseline's mean is well away from zero.
    solid = objective_of(run) in run.noise_free or (
        baseline.interval and min(baseline.interval) * max(baseline.interval) > 0
    )
    share = abs(gain / baseline.mean) if solid and baseline.mean else math.inf
    percent = f", or {100 * share:.2g}%" if 0 < share < 0.995 else ""
    return printable(
        f"Against the baseline, {whose}{name} is {way} by {estimate(abs(gain), interval)}{percent}"
    )


def _verdict_text(run: Run, baseline: Comparison) -> str:
    if baseline.verdict != "better":
        return "The selected design isn't shown to be better."
    provided = ", if it meets the limits" * (run.top[0].feasible == "unsure" and not run.is_sure)
    said = f"At the 95% level, the selected design is better{provided}."
    return "" if baseline.feasible == "no" else said


def feasibility_sentences(run: Run) -> list[str]:
    if not (run.selected and run.limits) or is_over_a_limit(run) or keeps_baseline(run):
        return []
    limits = limits_text(run)
    is_exact = all(limit.output in run.noise_free for limit in run.limits)
    verdicts = {
        "yes": f"It meets {limits}{'' if is_exact else ' at the 95% level'}{_by_all(run)}.",
        "no": f"At the 95% level, it doesn't meet {limits}.",
        "unsure": f"The observations can't yet show whether it meets {limits}.",
    }
    said = verdicts[run.selected.feasible or "unsure"]
    if run.is_sure:  # whose own sentence covers the limits, and all the rivals
        return [said] * (run.selected.feasible == "yes")
    if (safe := run.surely_feasible) and safe.behind:
        said += (
            f" The best that surely does is {named(run, safe.index)}, which gives up "
            f"{estimate(safe.behind.mean, safe.behind.interval)} in "
            f"{label_of(run, objective_of(run))}."
        )
    elif better := list({x.index: x for x in run.open_misses + _better_if_feasible(run)}.values()):
        said += f" It may be bettered by {_designs(run, better)}, which may be over a limit."
    return [printable(said)]


def _by_all(run: Run) -> str:
    """Give the grounds of a yes, where the fresh observations that are shown don't bear it out."""
    winner, shown = run.top[0], fresh_outputs(run)
    for limit in run.limits:
        own = shown.get(limit.output)
        ends = (own["interval"] or [own["mean"]]) if own else ()
        if any(limit.sign * (end - limit.bound) > 0 for end in ends):
            return f", counting its {winner.count:,} earlier observations too"
    return ""


def _estimate_of(output: dict[str, Any]) -> str:
    return estimate(output["mean"], output["interval"])


def fresh_outputs(run: Run) -> dict[str, dict[str, Any]]:
    """Return the winner's outputs on fresh observations, if it had any."""
    if not (baseline := run.baseline):
        return fresh.outputs if (fresh := run.top[0].confirmation) else {}
    own = {baseline.rival: baseline.rival_outputs, baseline.index: baseline.outputs}
    return own.get(run.top[0].index, {})


def _better_if_feasible(run: Run) -> list[Candidate]:
    """Return the runners-up that were passed over only since they may be over a limit."""
    leads = ((rival, rival.behind and rival.behind.ends) for rival in run.contenders)
    return [rival for rival, ends in leads if ends and ends[1] < 0 and rival.feasible == "unsure"]


def _designs(run: Run, candidates: list[Candidate]) -> str:
    names = [named(run, candidate.index) for candidate in candidates[:MOST_NAMED]]
    more = len(candidates) - len(names)
    return f"{', '.join(names)} or {more} more" if more else " or ".join(names)


def certainty_sentences(run: Run) -> list[str]:
    """Say how sure the selection is, against its runners-up and against what was never tried."""
    compares = run.selected and run.runners_up and not is_over_a_limit(run)
    said = [_against_runners_up(run)] if compares and not keeps_baseline(run) else []
    if run.sureness is not None:
        said = [_sureness(run), *said[: not run.is_sure]]
    if run.guarantee:
        said.append(f"Guarantee: {run.guarantee['statement']}")
    if run.selected and any(said):
        said.append(_rarest_event(run))
    if blind := [winner for winner in run.top if not winner.count]:
        said.append(
            f"Selected but never simulated: {_designs(run, blind)}. An untried design's mean is "
            "NaN, which argmax and argsort take for the largest."
        )
    calls = run.alternatives["count"] + run.alternatives.get("dropped", 0)
    if (ruled_out := run.alternatives.get("ruled_out")) is not None and not run.space:
        calls = calls + ruled_out
        said.append(
            f"{counted(int(ruled_out.sum()), 'design')} needed no simulation: by --define, each "
            "breaks a limit or is worse than one that surely meets them."
        )
    if run.space:
        tried = np.count_nonzero(calls)
        covers = f"This covers only the {tried:,} designs of the space that were tried."
        said.append(covers * (not _tried_all(run)))
    elif untried := int(np.count_nonzero(calls == 0)):
        said.append(
            f"This covers only the designs tried: {untried:,} of {run.k:,} were never tried."
        )
    return [" ".join(filter(None, said))] * any(said)


def _rarest_event(run: Run) -> str:
    """Say how rare an event the selection's observations could have missed."""
    winner = min(run.top, key=lambda one: one.count)
    judged = {objective_of(run), *(limit.output for limit in run.limits)}
    count = winner.count + (winner.confirmation.count if winner.confirmation else 0)
    one_in = int(float(f"{count / MISSED_EVENTS:.2g}"))
    if judged <= set(run.noise_free) or one_in < 2 or not run.can_tell:
        return ""
    return (
        f"Its {count:,} observations in all could have missed a loss that happens less often than "
        f"once in {one_in:,}."
    )


def _tried_all(run: Run) -> bool:
    tried = np.count_nonzero(run.alternatives["count"] + run.alternatives.get("dropped", 0))
    if run.space:
        return any(f"as a table, of {tried:,} rows" in note for note in run.notes)
    return tried == run.k


def _sureness(run: Run) -> str:
    """Say how far --until-sure got, and what that assumes."""
    settings, level = run.settings, run.sureness or 0
    percent = f"{100 * level:g}% sure" if level else "under 50% sure"
    noisy = [limit for limit in run.limits if limit.output not in run.noise_free]
    near = " and ".join(f"{x.tolerance:g} in {label_of(run, x.output)}" for x in noisy)
    which, best = ("it", "best") if len(run.top) == 1 else ("each selected design", "best other")
    claim = f"{which} is within {settings['delta']:g} of the {best}"
    claim += f", and meets the limits to within {near}" * bool(near)
    if has(run.warnings, "none-feasible"):
        claim = "no design is inside the limits" + f" by more than {near}" * bool(near)
    elif is_over_a_limit(run):
        return ""
    assumed = " That assumes that no design which the search passed over is better"
    if run.stopped_by == "sure":
        # Where every design was tried, one race of them all may have ended the run.
        assumed += "." if _tried_all(run) else "; a second search, twice as long, found none."
        said = f"It stopped after {run.observations:,} observations, {percent} that {claim}."
    else:
        assumed += ", which it had no room to confirm."
        said = f"{_ENDED_EARLY[run.stopped_by or 'budget']} It is {percent} that {claim}."
    return printable(said + assumed * (run.procedure == "guided" and level > 0))


def _against_runners_up(run: Run) -> str:
    apart = _better_if_feasible(run)
    close = [rival for rival in run.contenders if rival not in apart]
    it = "It" if len(run.top) == 1 else "The last selected design"
    if not run.can_tell:
        return "The observations can't show how sure the selection is."
    if not close and run.limits and all(_looks_better(rival) for rival in run.runners_up):
        return "Each runner-up looks better, but is or may be over a limit."
    if not close:
        within = " that surely meets the limits" if apart else " that may meet the limits"
        leads = [rival.behind for rival in run.runners_up if rival.behind]
        level = "" if all(lead.exact for lead in leads) else " at the 95% level"
        it = f"Otherwise, {it.lower()}" if run.open_misses and not apart else it
        return f"{it} is ahead of each runner-up{within * bool(run.limits)}{level}."
    if (tried := [rival for rival in close if rival.count > BARELY_TRIED]) and tried != close:
        rest = counted(len(close) - len(tried), "other design")
        return f"{_close_call(run, it, tried)} {rest} had too few observations to be ruled out."
    return _close_call(run, it, close)


def _looks_better(rival: Candidate) -> bool:
    return bool(rival.behind and rival.behind.mean < 0 and rival.feasible != "yes")


def _close_call(run: Run, it: str, close: list[Candidate]) -> str:
    unlisted = len(close) == len(run.runners_up) < run.k - len(run.top)
    which = _designs(run, close) if len(close) <= MOST_NAMED else f"{len(close)} runners-up"
    said = f"{it} can't be told from {which}{' and perhaps more' * unlisted}"
    stakes = [stake for rival in close if (stake := at_stake(rival)) is not None]
    if len(stakes) < len(close):
        return f"{said}: there are too few observations."
    if not max(stakes):
        return f"{it} ties with {which}{' and perhaps more' * unlisted}."
    most = rounded_up(max(stakes))
    if all(either_will_do(run, rival) for rival in close):
        # A runner-up that can hardly be better may still be far worse.
        worst = max(rival.behind.ends[1] for rival in close if rival.behind and rival.behind.ends)
        which = "either" if len(close) == 1 else "any of them"
        which = which if worst <= 2 * negligible(run) else "it"
        return f"{said}, but {which} will do: at most {most} is at stake."
    if all(rival.count <= BARELY_TRIED for rival in close):
        return f"{said}: there are too few observations."
    return f"{said}: up to {most} is at stake."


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
        remedy = "--asynchronous"
        if run.settings.get("asynchronous"):
            remedy = "a larger budget"
        elif run.procedure not in ("adaptive", "guided"):
            remedy = "--asynchronous with adaptive or guided"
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
