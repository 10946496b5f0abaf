"""The panels that say why the winner won."""

from collections import Counter

import numpy as np

from ..options.constraints import Limit
from ..results.run import Run
from . import charts, formatting, maps, run_summary, sentences
from .charts import Series
from .landscape import Factor, Landscape, explained, shown
from .panels import Panel, table

MOST_FACTORS, MOST_LIMITS = 8, 6
MOST_SAMPLED, MOST_OTHERS = 400, 800  # points in a scatter


def explaining_panels(run: Run) -> list[Panel]:
    land = Landscape(run)
    panels: list[Panel | None] = []
    if len(land.tried) > 1:
        panels += [_by_factor(land, one) for one in land.factors[:MOST_FACTORS]]
        panels += [_map(land), _shared(land)]
        panels += [_by_limit(land, one) for one in run.limits[:MOST_LIMITS]]
    return list(filter(None, [*panels, _failures(land)]))


def _by_factor(land: Landscape, factor: Factor) -> Panel:
    quartiles, winner = land.quartiles(factor), land.run.selected
    best = {at: one for at, one in land.best_in(factor.bins).items() if land.within[one]}
    single = len(quartiles) == len(land.tried)
    of_best = "best within the limits" if land.run.limits else "best"
    if factor.places is None:
        order = sorted(quartiles, key=lambda at: -land.sign * quartiles[at][1])
        marked = factor.bins[winner.index] if winner else -1
        spans = ((at, *quartiles[at]) for at in order)
        rows = [(factor.labels[at], mid, (low, high), at == marked) for at, low, mid, high in spans]
        chart = charts.intervals(rows, land.objective)
        note = "" if single else "The median and the middle half of the tried designs. "
        note += "The winner's value is in red. " * bool(winner)
    else:
        x = factor.places[list(quartiles)]
        (low, middle, high) = np.array(list(quartiles.values())).T
        name, band = (
            "mean" if single else "median, and middle half",
            list(zip(low, high, strict=True)),
        )
        series = [Series(name, x.tolist(), middle.tolist(), band=band)]
        if best and not single:
            at = sorted(best)
            places, means = (
                factor.places[at].tolist(),
                land.mean[[best[one] for one in at]].tolist(),
            )
            series.append(Series(of_best, places, means, colour=charts.COLOURS[2]))
        star = (
            (float(factor.column[winner.index]), winner.mean) if winner and winner.count else None
        )
        spans = x.min() > 0 and x.max() > 50 * x.min() and np.median(x) < x.max() / 8
        chart, note = charts.lines(series, factor.name, log_x=bool(spans), winner=star), ""
    if len(land.factors) > 1:
        share, tried = land.shares[factor.name], len(land.tried)
        note += f"Alone, it accounts for {share:.0%} of how the {tried:,} tried designs rank."
    return Panel(f"{land.objective} against {factor.name}", chart, note)


def _map(land: Landscape) -> Panel | None:
    if len(land.factors) < 2:
        return None
    across, up = land.factors[:2]
    cells, winner = across.bins * len(up.labels) + up.bins, land.run.selected
    best = land.best_in(cells)
    means = land.mean[list(best.values())]
    kinds = {int(one): "untried" for one in np.unique(cells)}
    kinds |= {int(one): "dropped" for one in np.unique(cells[land.dropped])}
    kinds |= {int(one): "penalised" for one in np.unique(cells[land.swamped])}
    kinds |= {cell: "" if land.within[design] else "over a limit" for cell, design in best.items()}
    values = dict(zip(best, means.tolist(), strict=True))
    squares = [
        maps.Square(*divmod(cell, len(up.labels)), values.get(cell), kind)
        for cell, kind in kinds.items()
    ]
    marked = divmod(int(cells[winner.index]), len(up.labels)) if winner else None
    return Panel(
        f"{land.objective} over {across.name} and {up.name}",
        maps.heat_map(squares, across, up, land.sign, marked),
        "The two factors that matter most. " * (len(land.factors) > 2)
        + "A square shows its best tried design. Colours go by rank.",
    )


def _shared(land: Landscape) -> Panel | None:
    near = land.near_best()
    if len(near) < 2 or not land.factors or 2 * len(near) > len(land.tried):
        return None
    rows = []
    for factor in land.factors:
        cells = factor.column[near]
        if factor.places is None:
            counts = Counter(map(shown, cells)).most_common(3)
            have = ", ".join(f"{value[:40]} ({count})" for value, count in counts)
            whole = f"{len(factor.labels)}{'+' * (factor.labels[-1] == '(others)')} values"
            covered = np.isin(factor.bins, factor.bins[near]).mean()
        else:
            have = " to ".join(dict.fromkeys(map(shown, (cells.min(), cells.max()))))
            whole = f"{shown(factor.column.min())} to {shown(factor.column.max())}"
            covered = ((factor.column >= cells.min()) & (factor.column <= cells.max())).mean()
        rows.append((covered, [factor.name, have, whole, f"{covered:.0%}"]))
    ordered = [row for _, row in sorted(rows)[: formatting.MOST_ROWS]]
    within = " that seem to meet the limits" * bool(land.run.limits)
    return Panel(
        "What the near-best designs share",
        table([["factor", "they have", "the table has", "designs like that"], *ordered], left=3),
        f"The {len(near)} best designs{within}. The fewer designs are like them in a factor, the "
        "more that factor decides.",
    )


def _by_limit(land: Landscape, limit: Limit) -> Panel | None:
    if limit.output not in land.run.outputs:
        return None
    output, winner = land.run.outputs[limit.output]["mean"], land.run.selected
    tried = land.tried[np.isfinite(output[land.tried])]
    if not len(tried):
        return None
    note = "Each dot is a tried design."
    if len(tried) > 200:  # or the worst would squeeze the rest into a corner
        level = np.quantile(land.sign * land.mean[tried], 0.5)
        if winner and winner.count:
            level = min(level, land.sign * winner.mean - 0.3 * land.mean[tried].std())
        tried = tried[land.sign * land.mean[tried] >= level]
        note = "Each dot is one of the better tried designs."
    order = tried[np.argsort(-land.count[tried], kind="stable")]
    rest = order[MOST_SAMPLED:]
    some = np.r_[order[:MOST_SAMPLED], rest[:: len(rest) // MOST_OTHERS + 1]]
    known = winner and np.isfinite(output[winner.index])
    star = (float(output[winner.index]), winner.mean) if winner and known else None
    chart = maps.scatter(output[some], land.mean[some], land.within[some], limit, star)
    return Panel(f"{land.objective} against {limit.output}, with its limit", chart, note)


def _failures(land: Landscape) -> Panel | None:
    run = land.run
    if not run.failure_messages:
        return None
    failed, listed = land.dropped.copy(), run.failure_log["design"]
    whole = len(listed) == run.failures["observations"]
    failed[listed if whole or not failed.any() else []] = True
    met, chart = np.flatnonzero((land.count > 0) | failed), ""
    if land.factors:
        factor = max(land.factors, key=lambda one: explained(one, met, failed[met] * 1.0))
        sizes = np.bincount(factor.bins[met])
        at = np.flatnonzero(sizes)
        shares = 100 * np.bincount(factor.bins[met], failed[met])[at] / sizes[at]
        what = "had a failure" if whole or not land.dropped.any() else "were dropped"
        label = f"% of tried designs that {what}"
        if factor.places is None:
            rows = [
                (factor.labels[one], share, (0.0, share), False)
                for one, share in zip(at, shares, strict=True)
            ]
            chart = charts.intervals(rows, f"{label}, by {factor.name}")
        else:
            series = Series(label, factor.places[at].tolist(), shares.tolist())
            chart = charts.lines([series], factor.name, y_range=[0])
    partial = f" The chart has only the first {len(listed):,}." * (
        not whole and not land.dropped.any()
    )
    note = " ".join(sentences.failure_sentences(run)) + partial
    return Panel("Where failures fell", chart + table(run_summary.failure_rows(run), left=3), note)
