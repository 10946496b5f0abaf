"""The summary leads with the decision, and gives only advice that the data back."""

import re
from pathlib import Path

import numpy as np
from helpers import run, select

import mpi_rs
from mpi_rs.reports.page import page


def flat(result):
    return " ".join(str(result).split())


def test_the_headline_is_short_and_verbose_has_the_rest():
    short = run("--seed", 1, "-o", "run.h5").out
    assert short.startswith("Selected design")
    assert len(short.splitlines()) <= 15
    assert "exploration" not in short
    assert "exploration" in run("report", "run.h5", "--verbose").out


def test_many_factors_show_in_full_and_runners_up_as_they_differ():
    table = {f"factor{i}": [1, 1, 1] for i in range(40)} | {"last": [0, 1, 2]}
    printed = str(select(lambda design, rng: rng.normal(design["last"]), table))
    assert all(printed.count(f"factor{i}=1") == 1 for i in range(40))
    assert re.search(r"\n  last=1 +1 ", printed)


def test_a_limited_output_is_never_cut_off_and_a_sure_design_is_named():
    def simulate(design, rng):
        others = {f"other{i}": 0.0 for i in range(30)}
        return others | {"gain": rng.normal(design["x"], 0.1), "wait": rng.normal(design["x"], 1)}

    result = select(
        simulate,
        {"x": [0, 1, 2.9]},
        objective="gain",
        subject_to="wait <= 3.1",
        procedure="ea",
        c=60,
    )
    assert (result.selected.index, result.selected.feasible, result.surely_feasible.index) == (
        2,
        "unsure",
        1,
    )
    assert re.search(r"\n  wait .* limit <= 3.1", str(result))
    assert re.search(r"surely does is \(x=1.0\), which gives up 1\.[89]", flat(result))


def test_no_promise_to_settle_what_was_never_tried():
    result = select(
        lambda design, rng: rng.normal(),
        mpi_rs.grid({"a": range(200), "b": range(100)}),
        procedure="guided",
        budget=300,
    )
    assert (result.settling_budget, "settle" in flat(result), "never tried" in flat(result)) == (
        None,
        False,
        True,
    )


def test_a_tie_that_doesnt_matter_asks_for_nothing():
    result = select(
        lambda design, rng: rng.normal(design["x"]),
        {"x": [0, 20, 40, 100, 100.001]},
        procedure="adaptive",
    )
    assert result.settling_budget is None
    assert re.search(r"either will do: at most 0\.\d+ is at stake", flat(result))


def test_labels_name_things_everywhere_and_stay_text():
    Path("run.toml").write_text(
        'problem = "inventory:size=12"\nc = 20\n[labels]\ns = "<b>Reorder</b>"\n'
    )
    printed = run("--config", "run.toml", "--label", "cost=Cost ($), weekly", "-o", "run.h5").out
    assert ("<b>Reorder</b>=" in printed, "Cost ($), weekly" in printed) == (True, True)
    run("report", "run.h5", "--label", "S=Top", "--html", "run.html")
    html = Path("run.html").read_text()
    assert ("Cost ($), weekly against Top" in html, "<b>Reorder" in html) == (True, False)


def test_the_page_is_honest_about_factors_that_a_total_ties():
    result = select(problem="flowline:s1=9,s2=5", procedure="ea", c=5)
    html = page(result)
    assert 30 < sum(map(int, re.findall(r"accounts for (\d+)%", html))) <= 100
    assert html.count("Caution: a total") == 5
    ticks = re.findall(
        r'y="214" text-anchor="middle">([^<]*)<', result.charts()["mean against b2"].html
    )
    assert ticks == ["1", "2", "3", "4"]
    assert (
        html.index("<h1>")
        < html.index("<svg")
        < html.index("<summary>How the job ran")
        < html.index("Phases")
    )


def test_designs_over_a_limit_look_different_in_every_chart_of_designs():
    def simulate(design, rng):
        return {
            "gain": rng.normal(design["x"] + design["y"], 0.1),
            "size": np.float64(design["x"] + design["y"]),
        }

    table = mpi_rs.grid({"x": range(6), "y": range(6), "kind": ["a", "b"]})
    charts = select(
        simulate, table, objective="gain", subject_to="size <= 5", procedure="ea", c=4
    ).charts()
    assert all(
        "over a limit" in one.html for title, one in charts.items() if title.startswith("gain ")
    )
