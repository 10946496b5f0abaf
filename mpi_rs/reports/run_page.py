"""The body of a run's page: the decision, then why, and last the details, folded away."""

import numpy as np

from ..results.run import Candidate, Run, outliers_of
from . import charts, decision, formatting, run_tables, sentences
from .charts import COLOURS, OVER, WINNER, Row, Series, safe
from .explanation import explaining_panels
from .naming import FEW_FACTORS, described, label_of, objective_of
from .panels import Panel, folded, side_by_side, table, warning_boxes

MOST_POINTS, MOST_OUTPUTS, MOST_MEMBERS = 300, 12, 12


def title_and_body(result: Run) -> tuple[str, str]:
    if result.selected:
        title, opening = _selection(result)
    elif result.front:
        title, opening = _front(result)
    else:
        title, opening = "No selection yet", _paragraphs(sentences.unfinished(result))
    advice = rivals = ""
    if step := decision.next_step(result):
        advice = _paragraphs([f"Next: {step.sentence}."], "next")
        advice += folded("A command for that", f"<code>{safe(step.command)}</code>") * bool(
            step.command
        )
    if len(shown := result.top[: formatting.MOST_ROWS] + result.runners_up) > 1:
        rows = run_tables.candidate_rows(result, shown, 90)
        rivals = f"<h2>The winner and runners-up</h2>{table(rows, left=2)}"
    elif result.front:
        rows = run_tables.candidate_rows(
            result, run_tables.spread_members(result, MOST_MEMBERS), 90
        )
        rivals = f"<h2>Designs from all along the front</h2>{table(rows, left=2)}"
    notes = "".join(f"<li>{safe(one)}</li>" for one in sentences.details(result))
    about = _paragraphs([sentences.run_heading(result), sentences.run_footer(result)], "note")
    return title, (
        f'<p class="note">{safe(result.problem)}: {safe(sentences.goals_text(result))}</p>'
        f"<h1>{safe(title)}</h1>{opening}{warning_boxes(result.warnings)}{advice}"
        f"{side_by_side(_why_panels(result))}{rivals}"
        f"{folded('Notes', f'<ul>{notes}</ul>') * bool(notes)}"
        f"{folded('How the job ran', about + side_by_side(_job_panels(result)))}"
    )


def _paragraphs(texts: list[str], kind: str = "answer") -> str:
    return "".join(f'<p class="{kind}">{safe(one)}</p>' for one in texts)


def _selection(result: Run) -> tuple[str, str]:
    winner, baseline = result.top[0], result.baseline
    title, design = f"Design {winner.index}", winner.design
    if baseline and decision.keeps_baseline(result):
        title, design = "Keep the baseline", baseline.design
    text, values = described(result, design, most=1000), ""
    if len(design) <= FEW_FACTORS and len(text) <= 90:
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
    rows = run_tables.output_rows(result, MOST_OUTPUTS)
    rows = rows if not rows[0][0] else [["", "selected", ""], *rows]
    sure = decision.feasibility_sentences(result) + decision.certainty_sentences(result)
    return title, (
        f"{values}{_paragraphs(decision.gain_sentences(result))}"
        f'<div class="outputs">{table(rows, left=len(rows[0]))}</div>'
        + _paragraphs(
            sure + sentences.survivors_sentences(result) + sentences.failure_sentences(result),
            "sure",
        )
    )


def _front(result: Run) -> tuple[str, str]:
    names = " against ".join(label_of(result, name) for name in result.goals)
    opening = _paragraphs([sentences.front_sentence(result), *decision.gain_sentences(result)])
    return f"The trade-off: {names}", opening + _paragraphs(
        decision.certainty_sentences(result), "sure"
    )


def all_panels(result: Run) -> list[Panel]:
    return _why_panels(result) + _job_panels(result)


def _why_panels(result: Run) -> list[Panel]:
    others = _contenders(result), _leader(result) if result.space else None
    return [*explaining_panels(result), *filter(None, others)]


def _job_panels(result: Run) -> list[Panel]:
    phases = Panel("Phases", table(run_tables.phase_rows(result), left=1))
    leader = None if result.space else _leader(result)
    return list(filter(None, (_budget(result), leader, _workers(result), phases)))


def _contenders(result: Run) -> Panel | None:
    candidates, outliers = (
        result.top[: formatting.MOST_ROWS] + result.runners_up + result.near_misses,
        outliers_of(result),
    )
    shown = [one for one in candidates if one.count and not outliers[one.index]]
    if not shown:
        return None

    def colour(one: Candidate) -> str:
        means = (
            (limit, one.outputs.get(limit.output, {}).get("mean", np.nan))
            for limit in result.limits
        )
        if not all(limit.sign * (mean - limit.bound) <= 0 for limit, mean in means):
            return OVER
        return COLOURS[0] if one.behind or one in result.near_misses else WINNER

    rows = [Row(f"design {one.index}", one.mean, one.interval, colour(one)) for one in shown]
    axis = label_of(result, objective_of(result)) + ", with its 95% interval" * any(
        one.interval for one in shown
    )
    return Panel("The winner and the contenders", charts.intervals(rows, axis))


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
    series.append(Series(f"design {leaders[-1]}", spent[since:].tolist(), means[since:].tolist()))
    return Panel(
        "The leader's mean over time",
        charts.lines(series[not since :], "observations"),
        f"Design {leaders[-1]} has led at each recorded point since observation {spent[since]:,}.",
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
