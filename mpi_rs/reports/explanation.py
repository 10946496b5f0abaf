"""The panels that say why the winner won."""

from collections import Counter
from typing import Any

import numpy as np

from ..core.arrays import Floats, design_at
from ..options.outputs import Limit
from ..results.naming import described, label_of
from ..results.run import Run, objective_of
from . import charts, formatting, maps
from .charts import COLOURS, LIMIT, OVER, OVER_A_LIMIT, WINNER, Point, Row, Series
from .decision import is_over_a_limit
from .details import failure_rows, failure_sentences
from .front_panels import front_panels
from .landscape import Factor, Landscape, explained, shown
from .panels import Panel, table

MOST_FACTORS, MOST_LIMITS, MOST_FACTORS_A_LIMIT = 8, 6, 4
MOST_SAMPLED, MOST_OTHERS = 400, 800  # points in a scatter


def explaining_panels(run: Run) -> list[Panel]:
    land = Landscape(run)
    panels: list[Panel | None] = [_gain(run)]
    if run.front:
        panels += front_panels(land)
    elif len(land.tried) > 1:
        limited = [limit for limit in run.limits[:MOST_LIMITS] if limit.output in run.outputs]
        panels += [_by_limit(land, limit) for limit in limited]
        panels += [_by_factor(land, one) for one in land.factors[:MOST_FACTORS]]
        panels += [_map(land), _shared(land)]
        for limit in {x.output: x for x in limited if x.output != objective_of(run)}.values():
            if len((own := Landscape(run, limit)).tried) > 1:
                panels += [_by_factor(own, factor) for factor in own.factors[:MOST_FACTORS_A_LIMIT]]
                panels.append(_map(own))
    return list(filter(None, [*panels, _failures(land)]))


def _gain(run: Run) -> Panel | None:
    baseline = run.baseline
    if not baseline or baseline.gain is None or baseline.rival == baseline.index or run.front:
        return None
    if is_over_a_limit(run) or not baseline.gain_interval or not np.ptp(baseline.gain_interval):
        return None
    rival = described(run, design_at(run.designs, baseline.rival), most=charts.LONGEST_NAME)
    row = Row(rival, baseline.gain, baseline.gain_interval, WINNER)
    name = label_of(run, objective_of(run))
    return Panel(
        "The gain over the baseline",
        charts.intervals([row], f"improvement in {name}", reference=0),
        "The line is the 95% interval. If it is all to the right of zero, that design is better.",
    )


def _baseline_at(land: Landscape, across: Any) -> Point | None:
    if not (baseline := land.run.baseline) or not isinstance(across, int | float):
        return None
    mean = baseline.outputs.get(land.limit.output, {}).get("mean") if land.limit else baseline.mean
    return None if mean is None else (across, mean)


def _by_factor(land: Landscape, factor: Factor) -> Panel:
    inside, over = (land.quartiles(factor, within) for within in (True, False))
    bound = land.limit and land.limit.bound
    single, note = len(inside) + len(over) == len(land.tried), ""
    if factor.places is None:
        winner = land.run.selected
        marked = factor.bins[winner.index] if winner else -1
        rows = [
            Row(
                factor.labels[at],
                middle,
                (low, high),
                colour or (WINNER if at == marked else COLOURS[0]),
            )
            for quartiles, colour in ((inside, ""), (over, OVER))
            for at, (low, middle, high) in sorted(
                quartiles.items(), key=lambda one: -land.sign * one[1][1]
            )
        ]
        chart = charts.intervals(rows, land.objective, bound)
        note = "" if single else "The median and the middle half of the tried designs. "
        note += "The winner's value is in red. " * bool(winner)
    else:
        chart = _curves(land, factor, inside, over, single)
    if len(land.factors) > 1:
        # Rounded down, so that the shares on a page never add up to over 100%.
        note += (
            f"It accounts for {int(100 * land.shares[factor.name])}% of how the tried designs rank."
        )
    if factor.name in land.tied:
        note += (
            " Caution: a total or another constraint ties it to other factors, so this isn't "
            "its effect alone."
        )
    return Panel(f"{land.objective} against {factor.title}", chart, note)


def _curves(
    land: Landscape,
    factor: Factor,
    inside: dict[int, Floats],
    over: dict[int, Floats],
    single: bool,
) -> str:
    run, places, series = land.run, factor.places, []
    assert places is not None
    name = "mean" if single else "median, and middle half"
    for quartiles, label, colour in ((over, OVER_A_LIMIT, OVER), (inside, name, COLOURS[0])):
        if quartiles:
            low, middle, high = np.array(list(quartiles.values())).T
            band = list(zip(low, high, strict=True)) * (colour != OVER)
            series.append(
                Series(
                    label,
                    places[list(quartiles)].tolist(),
                    middle.tolist(),
                    band=band,
                    colour=colour,
                )
            )
    best = {at: one for at, one in sorted(land.best_in(factor.bins).items()) if land.within[one]}
    # In a space, most designs have one noisy observation. And the best go by the objective.
    if best and not (single or run.space or land.limit):
        label = "best within the limits" if run.limits else "best"
        series.append(
            Series(
                label,
                places[list(best)].tolist(),
                land.mean[list(best.values())].tolist(),
                colour=COLOURS[2],
            )
        )
    x, winner = places[[*inside, *over]], run.selected
    star = (float(factor.column[winner.index]), land.mean[winner.index]) if winner else None
    star = star if star and np.isfinite(star[1]) else None
    spans = x.min() > 0 and x.max() > 50 * x.min() and np.median(x) < x.max() / 8
    baseline = _baseline_at(land, run.baseline and run.baseline.design[factor.name])
    if limit := land.limit:  # designs far over it would flatten those that matter
        low, high = land.window(limit)
        series = [_cut_off(curve, low, high) for curve in series]
        series.append(Series("the limit", [x.min(), x.max()], [limit.bound] * 2, colour=LIMIT))
        baseline = baseline if baseline and low <= baseline[1] <= high else None
    return charts.lines(series, factor.title, log_x=bool(spans), winner=star, baseline=baseline)


def _cut_off(curve: Series, low: float, high: float) -> Series:
    heights, band = (np.clip(part, low, high).tolist() for part in (curve.y, curve.band))
    label = curve.label + ", cut off at the edge" * (heights != list(curve.y))
    return curve._replace(label=label, y=heights, band=band)


def _map(land: Landscape) -> Panel | None:
    if len(land.factors) < 2:
        return None
    across, up = land.factors[:2]
    cells, winner = across.bins * len(up.labels) + up.bins, land.run.selected
    best = land.best_in(cells)
    means = land.mean[list(best.values())]
    kinds = {int(one): "untried" for one in np.unique(cells)}
    kinds |= {int(one): "dropped" for one in np.unique(cells[land.dropped])}
    kinds |= {int(one): "penalised" for one in np.unique(cells[land.outliers])}
    kinds |= {cell: "" if land.within[design] else OVER_A_LIMIT for cell, design in best.items()}
    values = dict(zip(best, means.tolist(), strict=True))
    squares = [
        maps.Square(*divmod(cell, len(up.labels)), values.get(cell), kind)
        for cell, kind in kinds.items()
    ]
    marked = divmod(int(cells[winner.index]), len(up.labels)) if winner else None
    return Panel(
        f"{land.objective} over {across.title} and {up.title}",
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
        rows.append((covered, [factor.title, have, whole, f"{covered:.0%}"]))
    ordered = [row for _, row in sorted(rows)[: formatting.MOST_ROWS]]
    within = " that seem to meet the limits" * bool(land.run.limits)
    return Panel(
        "What the near-best designs share",
        table([["factor", "they have", "all designs have", "designs like that"], *ordered], left=3),
        f"The {len(near)} best designs{within}. The fewer designs are like them in a factor, the "
        "more that factor decides.",
    )


def _by_limit(land: Landscape, limit: Limit) -> Panel | None:
    output, winner = land.run.outputs[limit.output]["mean"], land.run.selected
    tried = land.tried[np.isfinite(output[land.tried])]
    low, high = land.window(limit)
    far, tried = len(tried), tried[(low <= output[tried]) & (output[tried] <= high)]
    if not len(tried):
        return None
    far, note = far - len(tried), "Each dot is a tried design, at its own means."
    if len(tried) > 200:  # or the worst would squeeze the rest into a corner
        level = np.quantile(land.sign * land.mean[tried], 0.5)
        if winner and winner.count:
            level = min(level, land.sign * winner.mean - 0.3 * land.mean[tried].std())
        tried = tried[land.sign * land.mean[tried] >= level]
        note = "Each dot is one of the better tried designs, at its own means."
    note += f" {far:,} that are far over the limit are left out." * bool(far)
    order = tried[np.argsort(-land.count[tried], kind="stable")]
    rest = order[MOST_SAMPLED:]
    some = np.r_[order[:MOST_SAMPLED], rest[:: len(rest) // MOST_OTHERS + 1]]
    known = winner and np.isfinite(output[winner.index])
    star = (float(output[winner.index]), winner.mean) if winner and known else None
    today = land.run.baseline.outputs if land.run.baseline else {}
    baseline = today.get(limit.output, {}).get("mean")
    baseline = baseline if baseline is not None and low <= baseline <= high else None
    limit = limit._replace(output=label_of(land.run, limit.output))
    points = np.c_[output[some], land.mean[some]]
    chart = maps.scatter(points, land.within[some], limit, star, _baseline_at(land, baseline))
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
                Row(factor.labels[one], share, (0.0, share))
                for one, share in zip(at, shares, strict=True)
            ]
            chart = charts.intervals(rows, f"{label}, by {factor.title}")
        else:
            series = Series(label, factor.places[at].tolist(), shares.tolist())
            chart = charts.lines([series], factor.title, y_range=[0])
    partial = f" The chart has only the first {len(listed):,}." * (
        not whole and not land.dropped.any()
    )
    note = " ".join(failure_sentences(run)) + partial
    return Panel("Where failures fell", chart + table(failure_rows(run), left=3), note)
