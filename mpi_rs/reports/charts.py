"""Small SVG charts, so that a report needs no plotting library and no script."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

from ..results.run import Interval
from .formatting import printable

WIDTH, HEIGHT = 520, 240
LEFT, RIGHT, TOP, BOTTOM = 76, 22, 10, 42
LONGEST_NAME = 30
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#666666", "#882255")
# These mean the same in every chart. Each also has a shape of its own, for print in grey.
WINNER, OVER, BASELINE = COLOURS[1], "#b8860b", "#1c1c1c"
LIMIT = "#555555"
OVER_A_LIMIT = "over a limit"

Point = tuple[float, float]


def safe(value: object) -> str:
    return escape(printable(value))


class Series(NamedTuple):
    label: str
    x: Sequence[float]
    y: Sequence[float]
    intervals: Sequence[Interval | None] = ()
    band: Sequence[Interval] = ()
    colour: str = ""


class Row(NamedTuple):
    """A named value with its interval, and the colour that says what kind it is."""

    name: str
    value: float
    interval: Interval | None = None
    colour: str = COLOURS[0]


class Scale:
    """A map from values to places along one axis."""

    def __init__(
        self, values: Iterable[float], start: float, end: float, log: bool = False
    ) -> None:
        self._log, self._start, self._end = log, start, end
        known = [self._warp(value) for value in values if math.isfinite(value)] or [0.0]
        low, high = min(known), max(known)
        self._whole = not log and all(value % 1 == 0 for value in known)
        margin = (high - low) * 0.04 or max(abs(high) * 0.01, 0.5)
        self._low, self._high = low - margin, high + margin

    def _warp(self, value: float) -> float:
        return math.log10(value) if self._log else value

    def __call__(self, value: float) -> float:
        share = (self._warp(value) - self._low) / (self._high - self._low)
        return round(self._start + share * (self._end - self._start), 1)

    def ticks(self) -> list[tuple[float, str]]:
        span = self._high - self._low
        if self._log:
            steps = (1,) if span > 2.5 else (1, 2, 5) if span > 0.7 else range(1, 10)
            powers = range(math.floor(self._low), math.ceil(self._high) + 1)
            values = [step * 10.0**power for power in powers for step in steps]
        else:
            unit = 10.0 ** math.floor(math.log10(span / 5))
            step = next(unit * factor for factor in (1, 2, 5, 10) if span / (unit * factor) <= 6)
            step = max(step, self._whole)
            first = math.ceil(self._low / step)
            values = [(first + i) * step + 0.0 for i in range(7)]
        inside = (value for value in values if self._low <= self._warp(value) <= self._high)
        return [(self(value), f"{value:,.12g}") for value in inside]


def label(x: float, y: float, content: object, anchor: str = "middle") -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{safe(content)}</text>'


def line(x1: float, y1: float, x2: float, y2: float, colour: str = "#e4e4e4") -> str:
    return f'<line x1="{x1}" y1="{y1}" x2="{x2}" y2="{y2}" stroke="{colour}" stroke-width="1.5"/>'


def dot(x: float, y: float, colour: str, size: float = 3.5) -> str:
    """Draw a design: as a cross if it is over a limit, and as a diamond if it is the baseline."""
    if colour == OVER:
        side = 2 * size
        path = f"M{x - size:.1f} {y - size:.1f}l{side} {side}m0 -{side}l-{side} {side}"
        return f'<path d="{path}" stroke="{OVER}" stroke-width="{size / 2}"/>'
    if colour == BASELINE:
        return f'<path d="M{x} {y - 7:.1f}l7 7l-7 7l-7 -7z" fill="{BASELINE}" stroke="#fff"/>'
    return f'<circle cx="{x}" cy="{y}" r="{size}" fill="{colour}"/>'


def ring(x: float, y: float) -> str:
    circle = f'<circle cx="{x:.1f}" cy="{y:.1f}" r="6" fill="none"'
    strokes = (("#fff", 5), (COLOURS[1], 2.5))
    return "".join(f'{circle} stroke="{colour}" stroke-width="{w}"/>' for colour, w in strokes)


def shortened(name: str, most: int) -> str:
    return name if len(name) <= most else name[: most - 1] + "…"


def legend(keys: Sequence[tuple[str, str]]) -> str:
    def sign(colour: str) -> str:
        if symbol := {OVER: "✕", BASELINE: "◆"}.get(colour):
            return f'<b style="color:{colour}">{symbol}</b> '
        return f'<i style="background:{colour}"></i>'

    spans = "".join(f"<span>{sign(colour)}{safe(name)}</span> " for colour, name in keys)
    return spans and f'<p class="legend">{spans}</p>'


def marks(
    x: Scale, y: Scale, winner: Point | None, baseline: Point | None
) -> tuple[str, list[tuple[str, str]]]:
    """Draw the winner and the baseline, and return their keys for the legend too."""
    drawn = dot(x(baseline[0]), y(baseline[1]), BASELINE) if baseline else ""
    drawn += ring(x(winner[0]), y(winner[1])) if winner else ""
    return drawn, [(WINNER, "winner")] * bool(winner) + [(BASELINE, "baseline")] * bool(baseline)


def y_axis(y: Scale) -> list[str]:
    return [
        line(LEFT, at, WIDTH - RIGHT, at) + label(LEFT - 8, at + 4, name, "end")
        for at, name in y.ticks()
    ]


def svg(parts: list[str], x: Scale | None, title: str, height: int) -> str:
    floor, below = height - BOTTOM, []
    for at, name in x.ticks() if x else ():
        below += [line(at, TOP, at, floor), label(at, floor + 16, name)]
    below.append(label((LEFT + WIDTH - RIGHT) / 2, height - 6, shortened(title, 70)))
    opening = f'<svg viewBox="0 0 {WIDTH} {height}" role="img" aria-label="{safe(title)}">'
    return opening + "".join(below + parts) + "</svg>"


def intervals(rows: Sequence[Row], title: str, reference: float | None = None) -> str:
    """Draw each row's value and interval, and an upright line at the `reference`."""
    ends = [end for row in rows for end in row.interval or [row.value]]
    left = max(LEFT, 14 + 7 * min(LONGEST_NAME, max((len(row.name) for row in rows), default=0)))
    x, parts = Scale(ends if reference is None else [*ends, reference], left, WIDTH - RIGHT), []
    gap = max(22, min(32, (HEIGHT - TOP - BOTTOM) // max(1, len(rows))))
    if reference is not None:
        parts.append(line(x(reference), TOP, x(reference), TOP + gap * len(rows), BASELINE))
    for place, (name, value, interval, colour) in enumerate(rows):
        y = TOP + gap * (place + 0.5)
        parts += [
            label(left - 8, y + 4, shortened(name, LONGEST_NAME), "end"),
            dot(x(value), y, colour),
        ]
        if interval:
            parts.append(line(x(interval[0]), y, x(interval[1]), y, colour))
    keys = [(OVER, OVER_A_LIMIT)] * any(row.colour == OVER for row in rows)
    return svg(parts, x, title, TOP + gap * len(rows) + BOTTOM) + legend(keys)


def lines(
    series: Sequence[Series],
    x_label: str,
    log_x: bool = False,
    log_y: bool = False,
    y_range: Sequence[float] = (),
    winner: Point | None = None,
    baseline: Point | None = None,
) -> str:
    winner, baseline = (
        one if one and (one[0] > 0 or not log_x) else None for one in (winner, baseline)
    )
    marked = [one for one in (winner, baseline) if one]
    heights = [*y_range, *(value for one in series for value in one.y), *(b for _, b in marked)]
    heights += [end for one in series for pair in (*one.intervals, *one.band) for end in pair or ()]
    places = [*(value for one in series for value in one.x), *(a for a, _ in marked)]
    x = Scale([one for one in places if one > 0 or not log_x], LEFT, WIDTH - RIGHT, log_x)
    parts, keys = y_axis(y := Scale(heights, HEIGHT - BOTTOM, TOP, log_y)), []
    for place, one in enumerate(series):
        colour = one.colour or COLOURS[place % len(COLOURS)]
        if one.band:
            edges = [
                [f"{x(a)},{y(pair[end])}" for a, pair in zip(one.x, one.band, strict=True)]
                for end in (0, 1)
            ]
            outline = " ".join(edges[0] + edges[1][::-1])
            parts.append(f'<polygon points="{outline}" fill="{colour}" fill-opacity="0.15"/>')
        points = [(x(a), y(b)) for a, b in zip(one.x, one.y, strict=True) if math.isfinite(b)]
        path = " ".join(f"{a},{b}" for a, b in points)
        style = f'fill="none" stroke="{colour}" stroke-width="2"' + ' stroke-dasharray="3 4"' * (
            colour == OVER
        )
        parts.append(f'<polyline points="{path}" {style}/>')
        parts += [dot(a, b, colour) for a, b in points if len(points) <= 25 and colour != LIMIT]
        for a, interval in zip(one.x, one.intervals, strict=False):
            if interval:
                parts.append(line(x(a), y(interval[0]), x(a), y(interval[1]), colour))
        keys += [(colour, one.label)] * bool(one.label)
    drawn, more = marks(x, y, winner, baseline)
    return svg([*parts, drawn], x, x_label, HEIGHT) + legend(keys + more)
