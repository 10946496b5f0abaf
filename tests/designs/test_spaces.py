"""Every design that is made lies in its space, and a space without designs says why."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpi_rs
from mpi_rs.core.arrays import rows_of
from mpi_rs.designs.spaces.drawing import Drawer
from mpi_rs.options.settings import read_config

WHOLE, REAL = {"from": 0, "to": 100}, {"from": 0.0, "to": 1.0}


def designs_of(factors, constraint=None, count=200):
    """Return designs from all over the space, and designs near points that are far outside it."""
    drawer, rng = Drawer(mpi_rs.space(factors, constraint)), np.random.default_rng(1)
    size = len(drawer.space.axes)
    near = drawer.near(rng.uniform(-0.5, 1.5, (count, size)), np.exp(rng.normal(size=size)), rng)
    points = np.r_[drawer.anywhere(count, rng), near[~np.isnan(near).any(axis=1)]]
    assert drawer.contains(columns := drawer.space.columns(points)).all()
    return list(rows_of(columns))


def test_each_kind_of_factor_gives_its_own_values():
    designs = designs_of(
        {
            "beds": {"from": 0, "to": 3, "size": 2},
            "low": {"from": 0, "to": 2.5},
            "high": {"from": 0.1, "to": 0.55, "step": 0.1},
            "rate": {"from": 1e-5, "to": 0.1, "log": True},
            "size": {"from": 1, "to": 10**9, "log": True},
            "rule": ["first come", None, 3],
            "lanes": [8, 1, 2],
            "on": [True, False],
            "fixed": 7,
        }
    )
    seen = {name: [one[name] for one in designs] for name in designs[0]}
    assert list(seen) == [
        "beds1",
        "beds2",
        "low",
        "high",
        "rate",
        "size",
        "rule",
        "lanes",
        "on",
        "fixed",
    ]
    assert {name: {*map(type, seen[name])} for name in ("beds1", "low", "size", "on")} == {
        "beds1": {int},
        "low": {float},
        "size": {int},
        "on": {bool},
    }
    assert {*seen["beds2"]} == {0, 1, 2, 3}
    assert {*seen["high"]} == {0.1, 0.2, 0.3, 0.4, 0.5}
    assert ({*seen["rule"]}, {*seen["lanes"]}, {*seen["fixed"]}) == (
        {"first come", None, 3},
        {1, 2, 8},
        {7},
    )
    assert (min(seen["rate"]), max(seen["rate"])) == (1e-5, 0.1)
    assert 3e-4 < np.median(seen["rate"][:200]) < 3e-3


@pytest.mark.parametrize(
    ("factors", "constraint", "holds"),
    [
        ({"x": WHOLE | {"size": 70}}, "sum(x) == 350", lambda x: sum(x) == 350),
        ({"x": WHOLE | {"size": 20}}, "sum(x) <= 40", lambda x: sum(x) <= 40),
        ({"x": REAL | {"size": 30}}, "sum(x) == 1", lambda x: abs(sum(x) - 1) < 1e-11),
        ({"x": REAL | {"size": 30}}, "sum(x) <= 0.3", lambda x: sum(x) <= 0.3),
        (
            {"x": REAL | {"size": 3}},
            ["sum(x) <= 1", "sum(x) >= 1"],
            lambda x: abs(sum(x) - 1) < 1e-11,
        ),
        ({"x": REAL | {"step": 0.05, "size": 9}}, "sum(x) == 1", lambda x: abs(sum(x) - 1) < 1e-11),
        (
            {"x": WHOLE | {"size": 5}},
            "31 * x1 + 17 * x2 + 23 * x3 - 41 * x4 + 7 * x5 == 1000",
            lambda x: np.dot(x, [31, 17, 23, -41, 7]) == 1000,
        ),
        (
            {"x": WHOLE | {"size": 25}},
            " < ".join(f"x{i + 1}" for i in range(25)),
            lambda x: min(np.diff(x)) > 0,
        ),
        (
            {"x": REAL | {"size": 12}},
            [f"x{i + 1} > x{i}" for i in range(1, 12)],
            lambda x: min(np.diff(x)) > 0,
        ),
        (
            {"x": WHOLE | {"size": 9}},
            [f"x{3 * i + 1} + x{3 * i + 2} + x{3 * i + 3} == 70" for i in range(3)]
            + [f"x{i + 1} + x{i + 4} + x{i + 7} == 70" for i in range(3)],
            lambda x: {*np.reshape(x, (3, 3)).sum(0), *np.reshape(x, (3, 3)).sum(1)} == {70},
        ),
        (
            {"n": WHOLE | {"size": 2}, "share": REAL | {"size": 2}},
            "n1 + n2 + 2 * sum(share) == 50.5",
            lambda x: abs(x[0] + x[1] + 2 * (x[2] + x[3]) - 50.5) < 1e-9,
        ),
        (
            {"x": {"from": 1e-5, "to": 1.0, "log": True, "size": 15}},
            "sum(x) <= 0.01",
            lambda x: sum(x) <= 0.01,
        ),
        (
            {"x": WHOLE | {"size": 30}},
            "max(x) <= 3 and abs(x1 - x2) < 1",
            lambda x: max(x) <= 3 and x[0] == x[1],
        ),
        ({"x": {"from": 0, "to": 1, "size": 60}}, "sum(x) == 5", lambda x: sum(x) == 5),
        ({"x": REAL | {"size": 2}}, "x1 * x2 > 0.5", lambda x: x[0] * x[1] > 0.5),
        ({"x": REAL | {"size": 2}}, lambda one: one["x1"] > 0.9, lambda x: x[0] > 0.9),
    ],
)
def test_designs_meet_their_constraints(factors, constraint, holds):
    designs = [tuple(one.values()) for one in designs_of(factors, constraint, 60)]
    assert all(map(holds, designs))
    assert len(set(designs)) >= 60


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_a_system_that_has_a_solution_gives_only_solutions(seed):
    rng = np.random.default_rng(seed)
    weights, solution = rng.integers(-4, 5, (3, 6)), rng.integers(0, 101, 6)
    weights[:, 0] = 1 + rng.integers(3, size=3)
    totals, relations = weights @ solution, rng.choice(["==", "<=", ">="], 3)
    sides = (" + ".join(f"{w} * x{i + 1}" for i, w in enumerate(row)) for row in weights)
    constraints = [
        " ".join(map(str, parts)) for parts in zip(sides, relations, totals, strict=True)
    ]
    designs = designs_of({"x": WHOLE | {"size": 6}}, constraints, 10)
    assert designs
    assert all(eval(one, {}, design) for one in constraints for design in designs)


def test_a_small_space_is_listed_in_full():
    factors = {"x": {"from": 1, "to": 28, "size": 3}, "b": {"from": 1, "to": 29, "size": 2}}
    assert len(Drawer(mpi_rs.space(factors, ["sum(x) == 30", "sum(b) == 30"])).listed) == 11_774


@pytest.mark.parametrize(
    ("factors", "constraint", "message"),
    [
        ({"x": WHOLE | {"size": 7}}, ["x1 < x2", "sum(x) > 700"], r"empty.* 'sum\(x\) > 700'\. "),
        (
            {"x": WHOLE | {"size": 7}},
            ["x1 < x2", "x3 < 5", "x2 < x1"],
            "'x1 < x2' together with 'x2 < x1'",
        ),
        ({"x": WHOLE | {"size": 7}}, "2 * x1 + 4 * x2 == 51", "empty"),
        (
            {"x": REAL | {"size": 2}},
            ["x1 < 0.9", "x1 * x2 == 0.123456789"],
            r"too thin.*t 'x1 \* x2 == ",
        ),
        ({"x": WHOLE}, "x * x == 50", "empty"),
        ({"x": WHOLE}, "y < 3", "unknown factor"),
        ({"x": WHOLE | {"size": 2}}, "x < 3", "several factors"),
        ({"x": WHOLE}, "x = 3", "can't be used"),
        ({"x": WHOLE}, "__import__('os').getpid() > 0", "can't be used"),
        ({"x": WHOLE}, lambda design: design["y"], "raised KeyError"),
        ({"x": WHOLE}, 3, "in quotes"),
        ({"x": {"from": 0.0, "to": 1.0, "log": True}}, None, "above 0"),
        ({"x": {"from": 5, "to": 1}}, None, "below its to"),
        ({"x": {"from": 0, "too": 1}}, None, "can't have 'too'"),
        ({"x": {"from": 0, "to": float("inf")}}, None, "finite"),
        ({"x": WHOLE | {"size": 2}, "x1": WHOLE}, None, "two factors named x1"),
        ({"x": WHOLE | {"size": 150}, "y": WHOLE | {"size": 51}}, None, "Keep to 200"),
        ({"x": ["a", "a"]}, None, "twice"),
        ({"x": [(1, 2), (3, 4)]}, None, "Give it a name"),
        ({}, None, "no factors"),
    ],
)
def test_a_bad_space_is_refused_with_its_cause(factors, constraint, message):
    with pytest.raises(mpi_rs.InputError, match=message):
        mpi_rs.select(lambda design, rng: 0, mpi_rs.space(factors, constraint), budget=100)


@pytest.mark.parametrize("budget", [{}, {"c": 10}])
def test_a_space_needs_a_whole_budget(budget):
    with pytest.raises(mpi_rs.InputError, match="needs --budget"):
        mpi_rs.select(lambda design, rng: 0, mpi_rs.space({"x": REAL}), **budget)


def test_a_grid_that_is_too_large_points_to_a_space():
    with pytest.raises(mpi_rs.InputError, match=r"write \[space\] in place of \[grid\]"):
        mpi_rs.grid({name: range(100) for name in "abcde"})


def test_a_constraint_may_stand_above_or_below_the_heading():
    Path("a.toml").write_text('constraint = "x > 1"\n[space]\nx = [1, 2]\nconstraint = ["x < 3"]\n')
    designs = read_config(Path("a.toml"))["designs"]
    assert (designs.constraint, list(designs.levels)) == (["x > 1", "x < 3"], ["x"])
