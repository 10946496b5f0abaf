"""SVG charts with a mark for each of many designs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Floats
from ..options.constraints import Limit
from . import charts
from .charts import BOTTOM, COLOURS, HEIGHT, LEFT, RIGHT, TOP, WIDTH, label, ring, shortened
from .landscape import Factor

MAP_HEIGHT = 330
# From the worst to the best. It is one hue, so it reads in grey and without colour vision.
SHADES = ("#deebf7", "#c6dbef", "#9ecae1", "#6baed6", "#3182bd", "#08519c", "#08254f")
SHADE_SHARES = (0.25, 0.5, 0.7, 0.85, 0.94, 0.98)
OTHER_KINDS = {
    "untried": "#f6f6f6",
    "over a limit": "#ecd9b0",
    "dropped": "#555555",
    "penalised": "#8a6f6f",
}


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
    parts: list[str] = []
    worst: dict[int, float] = {}
    for one in squares:
        colour = OTHER_KINDS.get(one.kind, "")
        if one.value is not None and not colour:
            shade = int(np.searchsorted(steps, sign * one.value, "right"))
            colour, worst[shade] = SHADES[shade], min(worst.get(shade, np.inf), sign * one.value)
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
    parts.append(f'<g transform="rotate(-90)">{label(-floor / 2, 10, shortened(up.name, 40))}</g>')
    keys = [
        (SHADES[one], f"{'≥' if sign > 0 else '≤'} {sign * worst[one]:.5g}")
        for one in sorted(worst, reverse=True)
    ]
    kinds = {one.kind for one in squares}
    keys += [(colour, kind) for kind, colour in OTHER_KINDS.items() if kind in kinds]
    if winner:
        parts.append(ring(left + (winner[0] + 0.5) * width, floor - (winner[1] + 0.5) * height))
        keys.append((COLOURS[1], "winner"))
    return charts.svg(parts, None, across.name, MAP_HEIGHT) + charts.legend(keys)


def _ticks(factor: Factor, most: int, letters: int) -> list[tuple[int, str]]:
    if factor.places is None:
        return [(at, shortened(name, max(3, letters))) for at, name in enumerate(factor.labels)]
    step = -(-len(factor.labels) // most)
    return [(at, name.partition(" to ")[0]) for at, name in enumerate(factor.labels)][::step]


def scatter(
    across: Floats, up: Floats, within: Any, limit: Limit, winner: tuple[float, float] | None
) -> str:
    x = charts.Scale([*across, limit.bound, *(winner or ())[:1]], LEFT, WIDTH - RIGHT)
    y = charts.Scale([*up, *(winner or ())[1:]], HEIGHT - BOTTOM, TOP)
    parts = charts.y_axis(y)
    keys = [(COLOURS[0], "seems to meet the limits"), (COLOURS[4], "doesn't")]
    for (colour, _), chosen in zip(keys, (within, ~within), strict=True):
        pairs = zip(across[chosen], up[chosen], strict=True)
        dots = "".join(f'<circle cx="{x(a)}" cy="{y(b)}" r="2.2"/>' for a, b in pairs)
        parts.append(f'<g fill="{colour}" fill-opacity="0.55">{dots}</g>')
    parts.append(charts.line(x(limit.bound), TOP, x(limit.bound), HEIGHT - BOTTOM, "#1c1c1c"))
    keys.append(("#1c1c1c", str(limit)))
    if winner:
        parts.append(ring(x(winner[0]), y(winner[1])))
        keys.append((COLOURS[1], "winner"))
    return charts.svg(parts, x, limit.output, HEIGHT) + charts.legend(keys)
