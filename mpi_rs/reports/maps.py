"""SVG charts with a mark for each of many designs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Floats
from ..options.outputs import Limit
from . import charts
from .charts import (
    BOTTOM,
    COLOURS,
    HEIGHT,
    LEFT,
    OVER,
    OVER_A_LIMIT,
    RIGHT,
    TOP,
    WIDTH,
    Point,
    label,
    ring,
    shortened,
)
from .landscape import Factor

MAP_HEIGHT = 330
# From the worst to the best. It is one hue, so it reads in grey and without colour vision.
SHADES = ("#bdd7ee", "#9ac4e4", "#74add6", "#4f94c7", "#2f78b5", "#14559a", "#08254f")
SHADE_SHARES = (0.25, 0.5, 0.7, 0.85, 0.94, 0.98)
# Untried squares are dotted, and those over a limit striped, so that neither passes for a shade.
OTHER_KINDS = {
    "untried": "#ffffff",
    OVER_A_LIMIT: "#f0dfb2",
    "dropped": "#555555",
    "penalised": "#8a6f6f",
}
_PATTERNS = {"untried": "mpi-rs-untried", OVER_A_LIMIT: "mpi-rs-over"}
_DEFINITIONS = (
    '<defs><pattern id="mpi-rs-untried" width="6" height="6" patternUnits="userSpaceOnUse">'
    '<rect width="6" height="6" fill="#fff"/><circle cx="3" cy="3" r="0.7" fill="#999"/></pattern>'
    '<pattern id="mpi-rs-over" width="6" height="6" patternUnits="userSpaceOnUse">'
    f'<rect width="6" height="6" fill="#f0dfb2"/><path d="M0 6L6 0" stroke="{OVER}"/>'
    "</pattern></defs>"
)


class Square(NamedTuple):
    column: int
    row: int
    value: float | None
    #: One of OTHER_KINDS, or empty.
    kind: str


def heat_map(
    squares: Sequence[Square], across: Factor, up: Factor, sign: int, winner: tuple[int, int] | None
) -> str:
    floor, left = MAP_HEIGHT - BOTTOM, LEFT + 30 * (up.places is None)
    width, height = (WIDTH - left - RIGHT) / len(across.labels), (floor - TOP) / len(up.labels)
    scores = [sign * one.value for one in squares if one.value is not None and not one.kind]
    steps = np.quantile(scores or [0], SHADE_SHARES)
    parts = [_DEFINITIONS]
    worst: dict[int, float] = {}
    for one in squares:
        colour = OTHER_KINDS.get(one.kind, "")
        if one.value is not None and not colour:
            shade = int(np.searchsorted(steps, sign * one.value, "right"))
            colour, worst[shade] = SHADES[shade], min(worst.get(shade, np.inf), sign * one.value)
        colour = f"url(#{_PATTERNS[one.kind]})" if one.kind in _PATTERNS else colour
        said = one.kind if one.value is None else f"{one.value:.6g}"
        tip = charts.safe(
            f"{shortened(across.labels[one.column], 30)}, {shortened(up.labels[one.row], 30)}: "
            f"{said}"
        )
        parts.append(
            f'<rect x="{left + one.column * width:.1f}" y="{floor - (one.row + 1) * height:.1f}" '
            f'width="{width + 0.3:.1f}" height="{height + 0.3:.1f}" fill="{colour}">'
            f"<title>{tip}</title></rect>"
        )
    for at, name in _ticks(across, 8, int(width / 7)):
        parts.append(label(round(left + (at + 0.5) * width, 1), floor + 16, name))
    for at, name in _ticks(up, 8, 13):
        parts.append(label(left - 6, round(floor - (at + 0.5) * height + 4, 1), name, "end"))
    parts.append(_upright(up.title))
    keys = [
        (SHADES[one], f"{'≥' if sign > 0 else '≤'} {sign * worst[one]:.5g}")
        for one in sorted(worst, reverse=True)
    ]
    kinds = {one.kind for one in squares}
    looks = {"untried": " (dotted)", OVER_A_LIMIT: " (striped)"}
    keys += [
        (colour, kind + looks.get(kind, ""))
        for kind, colour in OTHER_KINDS.items()
        if kind in kinds
    ]
    if winner:
        parts.append(ring(left + (winner[0] + 0.5) * width, floor - (winner[1] + 0.5) * height))
        keys.append((charts.WINNER, "winner"))
    return charts.svg(parts, None, across.title, MAP_HEIGHT) + charts.legend(keys)


def _upright(title: str) -> str:
    text = label((BOTTOM - MAP_HEIGHT) / 2, 10, shortened(title, 40))
    return f'<g transform="rotate(-90)">{text}</g>'


def _ticks(factor: Factor, most: int, letters: int) -> list[tuple[int, str]]:
    if factor.places is None:
        return [(at, shortened(name, max(3, letters))) for at, name in enumerate(factor.labels)]
    step = -(-len(factor.labels) // most)
    return [(at, name.partition(" to ")[0]) for at, name in enumerate(factor.labels)][::step]


def _dots(x: charts.Scale, y: charts.Scale, points: Floats, within: Any, colour: str) -> str:
    drawn = (
        charts.dot(x(a), y(b), colour if ok else OVER, 2.2)
        for (a, b), ok in zip(points.tolist(), within, strict=True)
    )
    return f'<g opacity="0.55">{"".join(drawn)}</g>'


def scatter(
    points: Floats, within: Any, limit: Limit, winner: Point | None, baseline: Point | None
) -> str:
    """Draw designs by a limited output and the objective, with a line at the limit."""
    every = np.array([*points, *(one for one in (winner, baseline) if one)])
    x = charts.Scale([*every[:, 0], limit.bound], LEFT, WIDTH - RIGHT)
    y = charts.Scale(every[:, 1], HEIGHT - BOTTOM, TOP)
    drawn, keys = charts.marks(x, y, winner, baseline)
    bound = charts.line(x(limit.bound), TOP, x(limit.bound), HEIGHT - BOTTOM, "#555")
    parts = [*charts.y_axis(y), _dots(x, y, points, within, COLOURS[0]), bound, drawn]
    keys = [
        (COLOURS[0], "seems to meet the limits"),
        (OVER, OVER_A_LIMIT),
        ("#555", str(limit)),
        *keys,
    ]
    return charts.svg(parts, x, limit.output, HEIGHT) + charts.legend(keys)


def front_chart(
    members: Floats,
    others: Floats,
    within: Any,
    baseline: Floats | None,
    titles: Sequence[str],
    joined: bool,
) -> str:
    """Draw a front among other designs.

    `members` and `baseline` give, for each of two outputs, its mean and the ends of its interval.
    """
    every = members if baseline is None else np.r_[members, baseline[None]]
    # The other designs are shown only near the front, which they would squeeze into a corner.
    low, high = every.min(axis=(0, 2)), every.max(axis=(0, 2))
    near = ((others >= low - (high - low) / 4) & (others <= high + (high - low) / 4)).all(axis=1)
    x = charts.Scale([low[0], high[0], *others[near, 0]], LEFT, WIDTH - RIGHT)
    y = charts.Scale([low[1], high[1], *others[near, 1]], MAP_HEIGHT - BOTTOM, TOP)
    parts = [*charts.y_axis(y), _dots(x, y, others[near], within[near], "#aaa")]
    for (a, left, right), (b, bottom, top) in every.tolist():
        parts += [
            charts.line(x(left), y(b), x(right), y(b), SHADES[1]),
            charts.line(x(a), y(bottom), x(a), y(top), SHADES[1]),
        ]
    points = [(x(a), y(b)) for a, b in members[:, :, 0].tolist()]
    path = " ".join(f"{a},{b}" for a, b in points)
    parts += [
        f'<polyline points="{path}" fill="none" stroke="{COLOURS[0]}" stroke-width="1.5"/>'
    ] * joined
    parts += [charts.dot(a, b, COLOURS[0], 3) for a, b in points]
    drawn, keys = charts.marks(
        x, y, None, None if baseline is None else (baseline[0, 0], baseline[1, 0])
    )
    parts += [
        drawn,
        _upright(titles[1]),
    ]
    keys = [(COLOURS[0], "the front, with 95% intervals"), ("#aaa", "other tried designs"), *keys]
    keys += [(OVER, OVER_A_LIMIT)] * (not within[near].all())
    return charts.svg(parts, x, titles[0], MAP_HEIGHT) + charts.legend(keys)
