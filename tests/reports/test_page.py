import re
from html.parser import HTMLParser

import numpy as np
import pytest
from helpers import select

import mpi_rs
from mpi_rs.reports.landscape import Landscape
from mpi_rs.reports.page import page

NASTY = "<script>alert(1)</script>"


class Tags(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.names, self.values = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.names.add(tag)
        self.values += [value for _, value in attributes]


def test_it_explains_a_constrained_run_with_failures_and_users_text_stays_text():
    def simulate(design, rng):
        if design["size"] == 9:
            raise ValueError(NASTY)
        cost = design["size"] + 3 * (design[NASTY] != NASTY) + 0.01 * design["idle"]
        return {"cost": rng.normal(cost, 0.1), "a&b": rng.normal(-design["size"], 0.1)}

    designs = mpi_rs.grid({"idle": [0, 1, 2], NASTY: [NASTY, "b", "c"], "size": range(10)})
    options = {"procedure": "adaptive", "on_failure": "drop", "minimize": True}
    result = select(simulate, designs, objective="cost", subject_to="a&b <= -3.5", **options)
    assert list(result.charts())[:7] == [
        "cost against a&b, with its limit",
        "cost against size",
        f"cost against {NASTY}",
        "cost against idle",
        f"cost over size and {NASTY}",
        "What the near-best designs share",
        "a&b against size",
    ]
    assert "Where failures fell" in result.charts()
    assert (
        '<td class="text">4 to 5</td>' in result.charts()["What the near-best designs share"].html
    )
    html = page(result)
    assert "It meets a&amp;b &lt;= -3.5 at the 95% level" in html
    for shown in (html, result._repr_html_(), result.charts()["Where failures fell"]._repr_html_()):
        assert not Tags(shown).names & {"script", "link", "img"}


@pytest.mark.parametrize(
    "designs",
    [
        {"x": [1]},
        {"name": ["a", "b", "c"]},
        {"x": [0.5, np.nan, 2, 3], "flag": [True, False] * 2},
        mpi_rs.grid(
            {"rate": [10.0**i for i in range(-6, 3)], "kind": list("abcdefghijklmnopqrst")}
        ),
    ],
)
@pytest.mark.parametrize("each", [1, 5])
def test_any_table_gets_a_page_with_finite_coordinates(designs, each):
    html = page(select(lambda design, rng: rng.normal(), designs, procedure="ea", c=each))
    assert not [value for value in Tags(html).values if re.search(r"\b(nan|inf)\b", value or "")]
    assert "<svg" in html


def test_the_size_does_not_grow_with_the_designs():
    result = select(
        problem="inventory:size=500,periods=2", procedure="ea", c=1, subject_to="shortage <= 0.5"
    )
    assert len(page(result)) < 500_000


def test_a_factor_gets_its_share_when_few_of_its_levels_were_tried():
    options = {"define": "cost=40 * a + b", "subject_to": "cost <= 90", "objective": "value"}
    designs = mpi_rs.grid({"a": range(1, 9), "b": range(6)})
    result = select(lambda design, rng: rng.normal(9 * design["a"]), designs, **options)
    assert np.count_nonzero(result.alternatives["count"]) == 12
    assert Landscape(result).shares["a"] > 0.6
