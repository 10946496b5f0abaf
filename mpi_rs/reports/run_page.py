"""The body of a run's page: the decision, then why, and last the details, folded away."""

import numpy as np

from ..results.left_out import left_out_of_means
from ..results.naming import FEW_FACTORS, described, essentials, label_of, named
from ..results.run import Run, objective_of, outliers_of
from . import charts, decision, formatting, scenario_panels, scenarios
from .charts import COLOURS, OVER, WINNER, Row, Series, safe
from .decision import next_step
from .details import (
    candidate_rows,
    choice_sentences,
    details,
    failure_sentences,
    front_sentence,
    goals_text,
    output_rows,
    phase_rows,
    run_footer,
    run_heading,
    spread_members,
    survivors_sentences,
    unfinished,
)
from .explanation import explaining_panels
from .panels import Panel, folded, side_by_side, table, warning_boxes

MOST_POINTS, MOST_OUTPUTS, MOST_MEMBERS = 300, 12, 12


def title_and_body(result: Run) -> tuple[str, str]:
    if result.selected:
        title, opening = _selection(result)
    elif result.front:
        title, opening = _front(result)
    else:
        title, opening = "No selection yet", _paragraphs(unfinished(result))
    opening += _paragraphs(left_out_of_means(result), "sure")
    advice = rivals = ""
    if step := next_step(result):
        advice = _paragraphs([f"Next: {step.sentence}."], "next")
        advice += folded("A command for that", f"<code>{safe(step.command)}</code>") * bool(
            step.command
        )
    several = len(result.top) > 1  # else the winner's figures stand above, and only there
    if shown := result.top[: formatting.MOST_ROWS * several] + result.runners_up:
        rows = candidate_rows(result, shown, 90)
        heading = "The selection and runners-up" if several else "Runners-up"
        rivals = f"<h2>{heading}</h2>{table(rows, left=1)}"
    elif result.front:
        rows = candidate_rows(result, spread_members(result, MOST_MEMBERS), 90)
        rivals = f"<h2>Designs from all along the front</h2>{table(rows, left=1)}"
    what_if = ""
    if result.scenarios:
        what_if = f"<h2>{safe(scenarios.heading(result)[:-1])}</h2>"
        what_if += _paragraphs(scenarios.sentences(result)) + table(scenarios.rows(result), left=2)
        what_if += side_by_side(scenario_panels.panels(result))
    notes = "".join(f"<li>{safe(one)}</li>" for one in details(result))
    about = _paragraphs(
        [run_heading(result), *choice_sentences(result), run_footer(result)], "note"
    )
    return title, (
        f'<p class="note">{safe(result.problem)}: {safe(goals_text(result))}</p>'
        f"<h1>{safe(title)}</h1>{opening}{warning_boxes(result.warnings)}{advice}{what_if}"
        f"{side_by_side(_why_panels(result))}{rivals}"
        f"{folded('Notes', f'<ul>{notes}</ul>') * bool(notes)}"
        f"{folded('How the job ran', about + side_by_side(_job_panels(result)))}"
    )


def _paragraphs(texts: list[str], kind: str = "answer") -> str:
    return "".join(f'<p class="{kind}">{safe(one)}</p>' for one in texts)


def _selection(result: Run) -> tuple[str, str]:
    winner, baseline = result.top[0], result.baseline
    title, design = "Selected", winner.design
    if decision.is_over_a_limit(result):
        title = f"Selected, but it {decision.breaking_words(result)}"
    if baseline and decision.keeps_baseline(result):
        title, design = "Keep the baseline", baseline.design
    text, values = described(result, design, most=1000), ""
    if len(essentials(result, design)) <= FEW_FACTORS and len(text) <= 90:
        title += f": {text}"
    else:
        old = baseline.design if baseline else design
        cells = (
            f"<div><dt>{safe(label_of(result, name))}</dt><dd>{safe(value)}"
            + f" <small>(today {safe(old[name])})</small>" * (str(old[name]) != str(value))
            + "</dd></div>"
            for name, value in design.items()
        )
        values = f'<dl class="design">{"".join(cells)}</dl>'
    rows = output_rows(result, MOST_OUTPUTS)
    rows = rows if not rows[0][0] else [["", "selected", ""], *rows]
    sure = decision.feasibility_sentences(result) + decision.certainty_sentences(result)
    return title, (
        f"{values}{_paragraphs(decision.gain_sentences(result))}"
        f'<div class="outputs">{table(rows, left=len(rows[0]))}</div>'
        + _paragraphs(
            sure + survivors_sentences(result) + failure_sentences(result),
            "sure",
        )
    )


def _front(result: Run) -> tuple[str, str]:
    names = " against ".join(label_of(result, name) for name in result.goals)
    opening = _paragraphs([front_sentence(result), *decision.gain_sentences(result)])
    return f"The trade-off: {names}", opening + _paragraphs(
        decision.certainty_sentences(result), "sure"
    )


def all_panels(result: Run) -> list[Panel]:
    return scenario_panels.panels(result) + _why_panels(result) + _job_panels(result)


def _why_panels(result: Run) -> list[Panel]:
    others = _contenders(result), _leader(result) if result.space else None
    return [*explaining_panels(result), *filter(None, others)]


def _job_panels(result: Run) -> list[Panel]:
    phases = Panel("Phases", table(phase_rows(result), left=1))
    leader = None if result.space else _leader(result)
    return list(filter(None, (_budget(result), leader, _workers(result), phases)))


def _contenders(result: Run) -> Panel | None:
    """Chart each runner-up's distance behind, which allows for any luck that designs share."""
    outliers, rows = outliers_of(result), []
    if not result.top or decision.is_over_a_limit(result):
        return None
    last = result.top[-1]
    for rival in result.runners_up:
        if rival.behind and np.isfinite(rival.behind.mean) and not outliers[rival.index]:
            means = (
                (x, rival.outputs.get(x.output, {}).get("mean", np.nan)) for x in result.limits
            )
            within = all(limit.sign * (mean - limit.bound) <= 0 for limit, mean in means)
            name = described(result, rival.design, last.design, charts.LONGEST_NAME)
            rows.append(
                Row(name, rival.behind.mean, rival.behind.interval, COLOURS[0] if within else OVER)
            )
    if not rows:
        return None
    axis = f"behind in {label_of(result, objective_of(result))} by"
    note = "A line is a 95% interval. If it is all to the right of zero, that design is worse."
    winner = Row("the winner" if len(result.top) == 1 else "the last selected", 0, None, WINNER)
    chart = charts.intervals([winner, *rows], axis, reference=0)
    return Panel("The winner and the contenders", chart, note * any(row.interval for row in rows))


def _budget(result: Run) -> Panel | None:
    counts = np.sort(result.alternatives["count"])[::-1]
    if not (counts := counts[counts > 0]).size:
        return None
    ranks = np.unique(np.geomspace(1, len(counts), MOST_POINTS).round().astype(int))
    line = Series("", ranks.tolist(), counts[ranks - 1].tolist())
    many = len(counts) > 20
    chart = charts.lines([line], "designs, most sampled first", many, many, [0] * (not many))
    few = max(1, len(counts) // 100)
    return Panel(
        "Where the budget went: observations a design",
        chart,
        f"The most sampled {f'{few:,} designs' if few > 1 else 'design'} got "
        f"{counts[:few].sum() / counts.sum():.0%} of the observations behind the estimates.",
    )


def _leader(result: Run) -> Panel | None:
    spent, leaders, means = (result.trace[name] for name in ("observations", "leader", "mean"))
    spent, means, leaders = (one[~outliers_of(result)[leaders]] for one in (spent, means, leaders))
    if not len(spent) or result.goals:
        return None
    if result.space:
        return Panel(
            "The best so far",
            charts.lines([Series("", spent.tolist(), means.tolist())], "observations"),
            "The estimated mean of the leading design, as the search went on.",
        )
    changes = np.flatnonzero(np.diff(leaders)) + 1
    since = changes[-1] if len(changes) else 0
    series = [Series("earlier leaders", spent[: since + 1].tolist(), means[: since + 1].tolist())]
    series.append(Series("the last leader", spent[since:].tolist(), means[since:].tolist()))
    return Panel(
        "The leader's mean over time",
        charts.lines(series[not since :], "observations"),
        f"The leader at each recorded point since observation {spent[since]:,} was "
        f"{named(result, int(leaders[-1]))}. No fresh observation enters these means.",
    )


def _workers(result: Run) -> Panel | None:
    table = result.by_worker
    phases = zip(result.phases, table["busy_seconds"], table["wall_seconds"], strict=True)
    shares = (
        (one.name, np.minimum(100 * busy / wall, 100)) for one, busy, wall in phases if wall.all()
    )
    series = [Series(name, table["rank"].tolist(), share.tolist()) for name, share in shares]
    if not series:
        return None
    if result.workers == 1:
        rows = [Row(one.label, one.y[0], (0.0, one.y[0])) for one in series]
        return Panel("Utilisation of the one worker", charts.intervals(rows, "%"))
    return Panel("Utilisation by worker, %", charts.lines(series, "rank", y_range=(0, 100)))
