"""The pieces of a page. They show in a notebook too."""

from collections.abc import Sequence
from importlib.resources import files
from typing import Any, NamedTuple

from ..results.warnings import Caveat
from .charts import safe
from .formatting import warning_lines


def styled(body: str) -> str:
    """Wrap HTML in the page's style, which leaves the rest of a notebook alone."""
    style = files(__package__).joinpath("page.css").read_text()
    return f'<style>{style}</style>\n<div class="mpi-rs">{body}</div>'


class Panel(NamedTuple):
    """One chart or table, with its title and a note."""

    title: str
    content: str
    note: str = ""

    @property
    def html(self) -> str:
        note = f'<p class="note">{safe(self.note)}</p>'
        return f"<section><h2>{safe(self.title)}</h2>{self.content}{note}</section>\n"

    def _repr_html_(self) -> str:
        return styled(side_by_side([self]))

    def __repr__(self) -> str:
        return f"<chart: {self.title}>"


def warning_boxes(warnings: list[Caveat]) -> str:
    return "".join(
        f'<p class="warning" role="alert">{safe(one)}</p>' for one in warning_lines(warnings)
    )


def folded(title: str, content: str) -> str:
    """Wrap HTML so that it shows only when its title is clicked."""
    return f"<details><summary>{safe(title)}</summary>{content}</details>"


def side_by_side(panels: Sequence[Panel]) -> str:
    return f'<div class="panels">{"".join(one.html for one in panels)}</div>'


def table(rows: Sequence[Sequence[Any]], left: int) -> str:
    def row(cells: Sequence[Any], tag: str) -> str:
        kinds = ["text"] * left + ["number"] * (len(cells) - left)
        pairs = zip(kinds, cells, strict=True)
        return (
            "<tr>" + "".join(f'<{tag} class="{k}">{safe(c)}</{tag}>' for k, c in pairs) + "</tr>\n"
        )

    body = "".join(row(cells, "td") for cells in rows[1:])
    return f'<div class="scroll"><table>{row(rows[0], "th")}{body}</table></div>'
