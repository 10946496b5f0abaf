"""Numbers, tables and users' text, as a terminal should show them."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any
from unicodedata import category

from ..results.run import Interval
from ..results.warnings import Caveat

MOST_ROWS = 20  # of a table, and items of a list


def printable(value: Any) -> str:
    """Return text with its control characters spelled out, so that none reaches a terminal."""
    return "".join(
        c if c.isprintable() or category(c) == "Zs" else repr(c)[1:-1] for c in str(value)
    )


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
    half = (interval[1] - interval[0]) / 2 if interval else 0
    if not 1e-9 < half < 1e12:
        return f"{mean:.10g}" + (f" +/- {half:.2g}" if interval else "")
    digits = max(0, 1 - math.floor(math.log10(half)))
    return f"{mean:.{digits}f} +/- {half:.{digits}f}"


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
