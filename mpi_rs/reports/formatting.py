"""Numbers, tables and users' text, as a terminal should show them."""

import math
import textwrap
from collections.abc import Sequence
from decimal import ROUND_CEILING, Context
from typing import Any

from ..core.plain import printable
from ..results.run import Interval
from ..results.warnings import Caveat

MOST_ROWS = 20  # of a table, and items of a list
LOPSIDED = 0.8  # an interval whose shorter side is under this share of the longer shows its ends


def table(rows: Sequence[Sequence[Any]], left: int = 1, indent: str = "  ") -> list[str]:
    """Return a table's lines, with the first `left` columns aligned left and the rest right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    aligners = [str.ljust] * left + [str.rjust] * len(widths)
    padded = (zip(aligners, row, widths, strict=False) for row in cells)
    return [indent + "  ".join(pad(cell, n) for pad, cell, n in row).rstrip() for row in padded]


def estimate(mean: float | None, interval: Interval | None) -> str:
    """Write a mean and its interval, with as many digits as the interval supports."""
    if mean is None or math.isnan(mean):
        return "-"
    below, above = (mean - interval[0], interval[1] - mean) if interval else (0, 0)
    if not interval or (most := max(below, above)) <= 1e-12 * abs(mean):
        return f"{mean:.10g}"
    digits = max(0, 1 - math.floor(math.log10((below + above) / 2)))
    places = digits + max(0, math.floor(math.log10(abs(mean) or 1)))
    style = f".{digits}f" if 1e-9 < most < 1e12 else f".{min(max(places, 2), 10)}g"
    if min(below, above) < LOPSIDED * most:
        return f"{mean:z{style}} ({interval[0]:z{style}} to {interval[1]:z{style}})"
    return f"{mean:z{style}} +/- {most:{style if style.endswith('f') else '.2g'}}"


def rounded_up(value: float, digits: int = 2) -> str:
    """Write an upper bound in few digits, without lowering it."""
    rounding = Context(prec=digits, rounding=ROUND_CEILING)
    return f"{float(rounding.create_decimal(f'{value:.12g}')):.{max(digits, 6)}g}"


def filled(opening: str, items: list[str]) -> list[str]:
    """Return the items after an opening, with commas, on as many lines as they need."""
    lines = [opening]
    for place, item in enumerate(items):
        item += "," * (place + 1 < len(items))
        if place and len(lines[-1]) + len(item) >= 100:
            lines.append(" ")
        lines[-1] += f" {item}"
    return lines


def range_words(factor: dict[str, Any]) -> tuple[str, str]:
    """Return the kind of a space's factor, and its range."""
    when = f", when {factor['when']}" if "when" in factor else ""
    if levels := factor.get("levels"):
        listed = ", ".join(str(one)[:30] for one in levels[:6]) + ", ..." * (len(levels) > 6)
        return f"{len(levels):,} level{'s' * (len(levels) > 1)}", listed + when
    kinds = {None: "real", 1: "whole"}
    kind = kinds.get(factor["step"], f"steps of {factor['step']}") + ", log scale" * factor["log"]
    return kind, f"{factor['from']} to {factor['to']}{when}"


def warning_lines(warnings: list[Caveat]) -> list[str]:
    return [printable(f"WARNING ({one['code']}): {one['message']}") for one in warnings]


def wrapped(paragraphs: list[str]) -> list[str]:
    return [line for one in paragraphs for line in textwrap.wrap(one, 100, break_on_hyphens=False)]
