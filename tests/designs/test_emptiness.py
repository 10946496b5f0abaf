"""A space is called empty only if it is."""

import itertools
from decimal import Decimal, localcontext

import numpy as np
import pytest

import mpi_rs
from mpi_rs.designs.expressions.arithmetic import as_typed
from mpi_rs.designs.spaces.drawing import Drawer
from mpi_rs.designs.spaces.emptiness import is_proved_empty


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def factor_and_level(rng, kind):
    """Return a factor, and one of its levels. That is often an end, where little room is left."""
    count = pick(rng, [1, 5, 10, 50, 50, 1000, 10**7])
    first = pick(rng, [0, 0, 1, -20, 10**4])
    place = pick(rng, [0, count, *rng.integers(count + 1, size=3).tolist()])
    if kind == "integer":
        return {"from": first, "to": first + count}, Decimal(first + place)
    if kind == "listed":
        levels = (first + rng.choice(60, 4, replace=False)).tolist()
        return levels, Decimal(levels[0])
    if kind == "categorical":
        return ["red", "green", "blue"], pick(rng, ["red", "green", "blue"])
    step = Decimal(pick(rng, ["0.1", "0.25", "0.003", "7.5"]))
    factor = {"from": float(first), "to": float(first + count * step)}
    if kind == "stepped":
        factor["step"] = float(step)
    return factor, first + place * step


def constraint_met_by(design, rng):
    """Return a linear constraint that the design meets in exact arithmetic, often only just."""
    exponents = pick(rng, [[0], [0], [0], [-2, 0], [-9, -8], [6, 9], [-6, 0, 6]])
    terms = []
    total = Decimal(0)
    for name in rng.permutation(list(design))[: rng.integers(2, 7)].tolist():
        weight = Decimal(pick(rng, [1, 1, 2, 3, 5, 6, 7, 97, -1, -4])).scaleb(pick(rng, exponents))
        if isinstance(design[name], str):
            terms.append(f"{weight:f} * ({name} == 'red')")
            total += weight * (design[name] == "red")
        else:
            terms.append(f"{weight:f} * {name}")
            total += weight * design[name]
    relation = pick(rng, ["==", "==", "<=", ">=", "<", ">"])
    room = pick(rng, [1, 5] if relation in ("<", ">") else [0, 0, 3]) * (1 + abs(total) // 1000)
    if relation != "==":
        total += room if "<" in relation else -room
    if as_typed(float(total)) not in (None, total):  # Python would read another, exact number
        return constraint_met_by(design, rng)
    return f"{' + '.join(terms)} {relation} {total:f}"


def space_around_a_design(seed):
    rng = np.random.default_rng(seed)
    every_kind = ["integer", "real", "stepped", "listed", "categorical"]
    kinds = pick(rng, [every_kind[:1], every_kind[:3], every_kind])
    factors = {}
    design = {}
    with localcontext(prec=60):
        for name in "abcdef"[: rng.integers(2, 7)]:
            factors[name], design[name] = factor_and_level(rng, pick(rng, kinds))
        constraints = [constraint_met_by(design, rng) for _ in range(rng.integers(1, 4))]
    return mpi_rs.space(factors, constraints)


def refusal_of(space):
    try:
        Drawer(space).first_designs(1)
    except mpi_rs.InputError as error:
        return str(error)
    return ""


def test_a_space_around_a_known_design_is_never_called_empty(request):
    for seed in range(request.config.getoption("--cases") // 6):
        assert "empty" not in refusal_of(space_around_a_design(seed)), seed


def test_an_equality_beside_a_one_sided_limit_has_its_designs():
    factors = {name: {"from": 0, "to": 50} for name in "ad"} | {"b": range(11), "c": range(6)}
    space = mpi_rs.space(factors, ["3*a + 5*b + 7*c + 6*d == 184", "a + b + c + d <= 39"])
    assert refusal_of(space) == ""
    assert len(Drawer(space).listed) == 191


def test_small_systems_are_proved_empty_just_when_no_point_meets_them():
    rng = np.random.default_rng(1)
    points = np.array(list(itertools.product(range(6), repeat=3)))
    verdicts = set()
    for _ in range(40):
        weights = rng.integers(1, 8, (2, 3))
        total, most = rng.integers(5, 45, 2)
        sums = [f"{a} * x1 + {b} * x2 + {c} * x3" for a, b, c in weights]
        constraints = [f"{sums[0]} == {total}", f"{sums[1]} <= {most}"]
        space = mpi_rs.space({"x": {"from": 0, "to": 5, "size": 3}}, constraints)
        is_empty = not ((points @ weights[0] == total) & (points @ weights[1] <= most)).any()
        assert is_proved_empty(space.axes, space.rows) == is_empty, constraints
        verdicts.add(is_empty)
    assert verdicts == {True, False}


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e25])
def test_a_clash_of_real_factors_is_proved_in_any_unit(unit):
    factors = {"x": {"from": 0.0, "to": unit, "size": 3}}
    space = mpi_rs.space(factors, [f"x1 + x2 >= {1.5 * unit}", "x3 <= x1", f"x2 <= {0.4 * unit}"])
    assert "empty" in refusal_of(space)
    assert "x3" not in refusal_of(space)
