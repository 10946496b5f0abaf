"""Every branch of a space is drawn, shown by `check`, and searched."""

from pathlib import Path

import numpy as np
import pytest
from helpers import codes, run, run_json
from test_spaces import designs_of

import mpi_rs
from benchmarks import branches
from mpi_rs.designs.spaces.drawing import Drawer

REAL, SWITCH = {"from": 0.0, "to": 1.0}, {"from": 0, "to": 1}
HEATER = {"heater": ["off", "on"], "power": REAL | {"when": "heater == 'on'"}, "fan": REAL}


def used(design):
    return sum(value > 0 for value in design.values())


@pytest.mark.parametrize(
    ("factors", "constraint", "kind", "kinds"),
    [
        (
            {"x": {"from": 0.0, "to": 1000.0}},
            "x == 0 or x >= 40",
            lambda d: "zero" if d["x"] == 0 else d["x"] >= 40,
            {"zero", True},
        ),
        (
            {"x": {"from": 0, "to": 100_000}},
            "not (x > 0 and x < 40)",
            lambda d: "zero" if d["x"] == 0 else d["x"] >= 40,
            {"zero", True},
        ),
        ({"x": REAL | {"size": 12}}, ["sum(x) == 1", "sum(x > 0) <= 3"], used, {1, 2, 3}),
        ({"x": REAL | {"size": 9}}, "sum(x != 0) == 2", used, {2}),
        ({"x": SWITCH | {"size": 60}}, "sum(x > 0) <= 2", used, {0, 1, 2}),
        (
            {"x": REAL | {"size": 2}},
            "x1 * x2 == 0",
            lambda d: (d["x1"] > 0) - (d["x2"] > 0),
            {-1, 0, 1},
        ),
        (
            {"dose": [0.1, 0.2, 0.5], "oil": REAL, "water": REAL},
            "dose + oil + water == 1",
            lambda d: (d["dose"], round(sum(d.values()), 11)),
            {(0.1, 1), (0.2, 1), (0.5, 1)},
        ),
        (
            {"x": {"levels": [0, 5, 10, 25, 50], "size": 15}},
            "sum(x) == 100",
            lambda d: sum(d.values()),
            {100},
        ),
        (
            {"x": REAL | {"size": 8}},
            "sum(2 * (x > 0) + x) <= 5",
            lambda d: 2 * used(d) + sum(d.values()) <= 5,
            {True},
        ),
        (
            HEATER,
            "(power or 0) + fan == 1",
            lambda d: (d["heater"], d["power"] is None, round((d["power"] or 0) + d["fan"], 11)),
            {("off", True, 1), ("on", False, 1)},
        ),
        (
            {"x": REAL, "y": REAL | {"when": "x > 0"}},
            None,
            lambda d: (d["x"] == 0, d["y"] is None),
            {(True, True), (False, False)},
        ),
        (
            dict.fromkeys(("slow", "fast"), {"from": 1e-20, "to": 1.0, "log": True}),
            "slow < fast",
            lambda d: d["slow"] < d["fast"] and (1e-20 < d["fast"] < 1e-15 or "large"),
            {True, "large"},
        ),
        (
            {"hertz": {"from": 1e9, "to": 1e10}, "duty": REAL},
            "hertz / 1e10 + duty >= 1.5",
            lambda d: d["hertz"] / 1e10 + d["duty"] >= 1.5,
            {True},
        ),
        ({"x": REAL}, "x < 1e-12", lambda d: d["x"] < 1e-12, {True}),
    ],
)
def test_designs_come_from_every_branch_and_no_other(factors, constraint, kind, kinds):
    Drawer(mpi_rs.space(factors, constraint)).first_designs(4)
    assert {kind(design) for design in designs_of(factors, constraint, 100)} == kinds


def test_equalities_that_stall_integer_programming_dont_make_a_space_empty():
    rng = np.random.default_rng(0)
    weights = rng.integers(100, size=(4, 36))
    totals = weights @ rng.integers(2, size=36)
    sums = (" + ".join(f"{w} * x{i + 1}" for i, w in enumerate(row)) for row in weights)
    constraints = [f"{left} == {right}" for left, right in zip(sums, totals, strict=True)]
    points = Drawer(mpi_rs.space({"x": SWITCH | {"size": 36}}, constraints)).first_designs(4)
    assert len(points) and (points @ weights.T == totals).all()


def test_a_space_that_isnt_proved_empty_isnt_called_so():
    space = mpi_rs.space({"x": REAL | {"size": 5}}, ["sum(x) == 3", "sum(x > 0) <= 2"])
    with pytest.raises(mpi_rs.InputError, match="no design was found.*some may exist"):
        Drawer(space).first_designs(4)


@pytest.mark.parametrize("budget", [60, 500])
@pytest.mark.parametrize("top", [1.0, 50_000], ids=["searched", "listed"])
def test_a_thin_branch_wins_where_it_is_best(top, budget):
    space = mpi_rs.space({"x": {"from": 0 * top, "to": top}}, f"x == 0 or x >= {top / 25}")

    def simulate(design, rng):
        return rng.normal(design["x"] / top if design["x"] else 2, 0.1)

    result = mpi_rs.select(simulate, space, budget=budget, seed=1, quiet=True)
    assert (result.selected.design, codes(result)) == ({"x": 0}, [])


def test_a_blend_of_a_few_shares_is_as_good_as_the_noise_lets_a_race_tell():
    # Three standard errors of a finalist with 30 observations. The median blend's gap is 1.
    tolerance = 3 * branches.NOISE / 30**0.5
    assert branches.gap("quadratic", seed=1, size=5, budget=1000) < tolerance


def heating(design, rng):
    assert (design["power"] is None) == (design["heater"] == "off")
    gain = 0 if design["power"] is None else 1 - 8 * (design["power"] - 0.7) ** 2
    return rng.normal(gain - (design["fan"] - 0.3) ** 2, 0.05)


@pytest.mark.parametrize("kind", ["space", "listed space", "grid"])
def test_a_factor_that_applies_only_sometimes(kind):
    steps = {} if kind == "space" else {"step": 0.05}
    factors = HEATER | {name: HEATER[name] | steps for name in ("power", "fan")}
    designs = (mpi_rs.grid if kind == "grid" else mpi_rs.space)(factors)
    options = {"procedure": "guided", "budget": 120, "seed": 1, "quiet": True}
    today = {"heater": "off", "fan": 0.5}
    first = mpi_rs.select(heating, designs, baseline=today, output="a.h5", **options)
    assert first.baseline.design["power"] is None and first.baseline.verdict == "better"
    assert abs(first.selected.design["power"] - 0.7) < 0.15
    run("report", "a.h5", "--html", "a.html", "--csv", "a.csv")
    assert ">None<" in Path("a.html").read_text()
    more = mpi_rs.select(heating, designs, continue_from="a.h5", **options)
    assert more.alternatives["count"].sum() == 2 * first.alternatives["count"].sum()
    started = mpi_rs.select(heating, designs, start_from="a.csv", **options | {"budget": 8})
    assert started.started_from["left_out"] == 0


def test_check_shows_the_share_of_each_branch():
    Path("m.py").write_text(
        "def f(design, rng): return rng.normal(design['x'] + len(design['on']))"
    )
    Path("run.toml").write_text(
        "simulator = 'm.py:f'\nconstraint = 'x == 0 or x >= 40 or x < 0'\n[space]\n"
        "x = { from = 0.0, to = 100.0 }\non = ['yes', 'no']\n"
        "y = { levels = [1, 2], when = \"on == 'yes'\" }\n"
    )
    shares = {
        x["condition"]: x["share"] for x in run_json("check", "--config", "run.toml")["branches"]
    }
    assert shares["x == 0"] + shares["x >= 40"] == pytest.approx(1) and shares["x < 0"] == 0
    assert shares["x >= 40"] < 1 and shares["on == 'yes'"] + shares["on != 'yes'"] == pytest.approx(
        1
    )


@pytest.mark.parametrize(
    ("levels", "warned"),
    [((0.0, 10.0), True), ([0.0, 10.0], True), ((1, 20), True), ((0, 10, 0.5), True)]
    + [([1, 20], False), ((0, 1), False), ((1, 2, 3), False), ({"levels": [0.0, 10.0]}, False)],
    ids=str,
)
def test_levels_that_look_like_the_ends_of_a_range_get_a_warning(levels, warned):
    assert bool(mpi_rs.space({"x": levels}).warnings) == warned


def test_a_resumed_run_keeps_the_designs_that_it_began_with(monkeypatch):
    def simulate(design, rng):
        calls.append(design)
        return 1 / 0 if len(calls) == 300 else rng.normal(design["x"])

    calls, options = [], {"procedure": "sh", "budget": 500, "seed": 1, "audit": False}
    options |= {"designs": mpi_rs.space({"x": REAL}), "output": "run.h5", "quiet": True}
    with pytest.raises(mpi_rs.SimulatorError):
        mpi_rs.select(simulate, **options)
    before, draw = mpi_rs.load("run.h5").designs["x"], Drawer.first_designs
    monkeypatch.setattr(Drawer, "first_designs", lambda self, count: draw(self, count) / 2)
    assert (mpi_rs.select(simulate, resume=True, **options).designs["x"] == before).all()


def test_a_factor_that_applies_sometimes_doesnt_hide_that_a_space_is_too_thin():
    factors = {"x": REAL, "y": REAL, "z": REAL | {"when": "x > 0.5"}}
    with pytest.raises(mpi_rs.InputError, match="too thin to sample"):
        space = mpi_rs.space(factors, "x * y == 0.123456789")
        mpi_rs.select(lambda design, rng: rng.random(), space, budget=50, quiet=True)
