"""A constraint means what it would with exact arithmetic, in a grid and in any space."""

import datetime
import math
import random
from fractions import Fraction

import numpy as np
import pytest
from random_constraints import Case, compiled, holds, in_units, plain

import mpi_rs
from mpi_rs import InputError
from mpi_rs.core.arrays import rows_of
from mpi_rs.designs.spaces.drawing import Drawer

SHARE = {"from": 0.0, "to": 1.0, "step": 0.1}


def as_set(columns):
    return {tuple(row.values()) for row in rows_of(columns)}


def in_grid(factors, constraint):
    try:
        return as_set(mpi_rs.grid(factors, constraint))
    except InputError as error:
        assert "no design meets" in str(error)
        return set()


def in_space(factors, constraint):
    drawer = Drawer(mpi_rs.space(factors, constraint))
    return as_set(drawer.space.columns(drawer.listed)) if len(drawer.listed) else set()


def test_random_constraints_agree_with_exact_fractions(request):
    for seed in range(request.config.option.cases):
        case = Case(seed)
        code = compiled(case.forms[0])
        valid = [row for row in case.rows if holds(code, row)]
        right = {tuple(map(plain, row.values())) for row in valid}
        said = f"seed {seed}: {case.factors()}, {case.forms}"
        assert in_grid(case.factors(), case.forms[0]) == right, said
        assert in_space(case.factors(), case.forms[seed % 2]) == right, said
        scale = Fraction(case.dice.choice(["0.001", "1e-12", "60", "1e6"]))
        scale = 1 if max(map(abs, case.levels["a"])) * scale > 1e15 else scale
        scaled = {(plain(row["a"], scale), *map(plain, [*row.values()][1:])) for row in valid}
        other = in_units(case.forms[1 + seed % 2], scale)
        assert (in_space if seed % 3 else in_grid)(case.factors(scale), other) == scaled, said
        if seed % 100 == 0 or seed < 20:
            searched_as_exactly(case, right, said)


def searched_as_exactly(case, right, said):
    drawer = Drawer(mpi_rs.space(case.factors(), case.forms[0]))
    drawer.listed, every = None, mpi_rs.grid(case.factors())
    inside = drawer.contains(every)
    assert as_set({name: column[inside] for name, column in every.items()}) == right, said
    try:
        assert as_set(drawer.space.columns(drawer.first_designs(3))) <= right, said
    except InputError as error:
        assert not right or "is empty" not in str(error), said


@pytest.mark.parametrize(
    ("factors", "constraint", "count"),
    [
        (dict.fromkeys("abc", range(6)), "(a > 0) + (b > 0) + (c > 0) <= 1", 16),
        (dict.fromkeys("abc", range(6)), "sum(x > 0 for x in [a, b, c]) <= 1", 16),
        (dict.fromkeys("abc", [False, True]), "a + b + c == 2", 3),
        (dict.fromkeys("abc", [False, True]), "a - b >= 0 and all(c)", 3),
        (dict.fromkeys("ab", SHARE), "1 - a - b >= 0", 66),
        (dict.fromkeys("ab", np.linspace(0, 1, 11)), "1 - a - b >= 0", 66),
        (dict.fromkeys("ab", np.arange(11) * 0.1 * 1e-9), "1e-9 - a - b > 0", 55),
        (dict.fromkeys("ab", [0, 1 / 3, 2 / 3, 1]), "a + b == 1", 4),
        ({"a": SHARE}, "a % 0.3 == 0", 4),
        ({"a": np.linspace(0, 1, 11)}, "a // 0.1 == 3", 1),
        ({"a": SHARE}, f"a <= {0.1 * 3}", 4),
        (dict.fromkeys("ab", [1000, 4_000_000_000]), "a * b <= 1e9", 1),
        ({"a": [2**62, 2**62 + 1]}, "a + 1 > 4611686018427387905", 1),
        ({"a": [1, 2]}, "a < 123456789012345678901234", 2),
        ({"a": [1, 64, 70]}, "2 ** a > 2 ** 64", 1),
        ({"a": [1, 9]}, "a ** a ** a ** a > 1e300", 1),
        ({"a": [-4, 4, 9]}, "a ** 0.5 == 2", 1),
        ({"a": [1, math.inf]}, "a > 1e300 and a <= a", 1),
        ({"a": [0, 1], "b": [0, 1]}, "a / b >= 1", 2),
        ({"a": [0, 1], "b": [0, 1]}, "a % b == 0", 2),
        ({"grade": ["low", "medium", "high"]}, "grade >= 'medium'", 2),
        (dict.fromkeys("ab", ["low", "medium", "high"]), "max(a, b) == 'high'", 5),
        ({"day": ["2024-03-01", "2024-01-15"]}, "day < '2024-02-01'", 1),
        ({"cap": [None, 2, 4], "batch": [1, 3]}, "cap == None or cap > batch", 5),
        ({"cap": [None, 2, 4], "batch": [1, 3]}, "cap > +batch or cap is None", 5),
        ({"cap": [None, 2, 4], "batch": [1, 3]}, ["cap is not None", "cap > batch"], 3),
        ({"cap": ["auto", 2, 4], "batch": [1, 3]}, "cap == 'auto' or cap > batch", 5),
        ({"rule": ["fifo", "lifo", "spt"]}, "rule not in ('fifo', 'spt')", 1),
        ({"lambda": [1, 2, 3], "mu": [1, 2, 3]}, "lambda < mu", 3),
        ({"µ": [1, 2, 3], "belt.speed": [1, 2, 3]}, "µ ≤ belt.speed − 1", 3),
        ({"night staff": [1, 2, 3], "staff": [1, 2, 3]}, "night staff < staff  # at most", 3),
        ({"a": [1, 2], "b": [1, 2], "a-b": [0]}, "a-b > 0", 1),
        ({"share": {"from": 0, "to": 100, "step": 100 / 3}}, "share >= 0", 4),
        (dict.fromkeys("ab", {"from": 0, "to": 100, "step": 100 / 3}), "a + b == 100", 4),
        ({"x": {"from": 0, "to": math.pi, "step": math.pi / 7}}, f"x == {math.pi}", 1),
        ({"x": {"from": 0.0, "to": 0.1 * 7, "step": 0.1}}, "x <= 0.7", 8),
        ({"on": [True, False], "x": SHARE | {"when": "on == true"}}, None, 12),
        ({"on": [0, 1], "x": {"levels": ["a", "b"], "when": "on > 0"}}, "x != 'a'", 2),
        (
            {
                "y": SHARE | {"when": "x > 0"},
                "x": {"levels": [0, 1], "when": "on"},
                "on": [False, True],
            },
            None,
            13,
        ),
    ],
)
def test_a_constraint_is_taken_at_its_word(factors, constraint, count):
    designs = in_grid(factors, constraint)
    assert len(designs) == len(mpi_rs.grid(factors, constraint)[next(iter(factors))]) == count
    assert len(in_space(factors, constraint)) == count


def test_a_computed_step_reaches_its_end():
    factors = {"share": {"from": 0, "to": 100, "step": 100 / 3}}
    assert in_grid(factors, None) == in_space(factors, None) == {(n * 100 / 3,) for n in range(4)}


def test_dates_compare_in_a_grid():
    days = [datetime.date(2024, month, 1) for month in (3, 1, 2)]
    assert len(in_grid({"start": days, "end": days}, "start < end and end < '2024-02-15'")) == 1


@pytest.mark.parametrize("kind", [in_space, mpi_rs.grid])
@pytest.mark.parametrize(
    ("factors", "constraint", "message"),
    [
        ({"rule": ["fifo", "lifo"]}, "rule != 'FIFO'", "Did you mean 'fifo'"),
        ({"rule": ["fifo", "lifo"]}, "rule in ['fifo', 'random']", "no level 'random'"),
        ({"lanes": [1, 2]}, "lanes == '2'", "without quotes"),
        ({"code": ["1", "2"]}, "code == 2", "text with a number"),
        ({"a": ["x", "y"], "b": ["y", "x"]}, "a < b", "one order"),
        ({"cap": [None, 2]}, "cap > 1", "cap == None or"),
        ({"on": [0, 1], "x": SHARE | {"when": "on == 1"}}, "x + on <= 1", r"\(x or 0\)"),
        ({"in": [1, 2], "out": [1, 2]}, "in < out", "Rename it"),
        ({"a": [1, 2]}, "a > 5 or not (a == 1 or 2)", "2 alone isn't a condition"),
        ({"heater": ["off", "on"]}, "not heater", "Compare it with a level"),
        ({"grade": ["low", "high"]}, "grade == high", "put it in quotes"),
        ({"a": [1, 2]}, "a <= 1,000", "stray comma"),
        ({"a": [1, 2]}, "a = 2", "Write =="),
        ({"a": [1, 2]}, "a.b > 1", "unknown factor"),
        ({"a": [1, 2]}, "a ^ 2 > 1", r"\^ is not allowed"),
        ({"a": [1, 2]}, "-" * 40_000 + "a > 0", "nested over 100"),
        ({"a": [1, 2]}, "-" * 100_000 + "a > 0", "limit is 50,000"),
        ({"a": [1, 2]}, "(" * 300 + "a" + ")" * 300 + "> 0", "nested over 100"),
        ({"a": [1, 2]}, "a+" * 20_000 + "a > 0", "1,000 operators"),
        ({"a": [1, 2]}, "9" * 9000 + " > a", "digits"),
        ({"a": [1, 2]}, "b" * 9000 + " > a", "unknown factor"),
        (
            {"a": {"levels": [1], "when": "b > 0"}, "b": {"levels": [1], "when": "a > 0"}},
            None,
            "itself",
        ),
        ({"a": {"levels": [1], "when": True}}, None, "in quotes"),
        ({"a": {"levels": [1], "from": 1}}, None, "either a list"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_mistake_gets_a_short_refusal(factors, constraint, message, kind):
    with pytest.raises(InputError, match=message) as refusal:
        kind(factors, constraint)
    assert len(str(refusal.value)) < 500


PIECES = [*"abc()[],+-*/%<>.'\"#\\\n\0019 ", "**", "//", "==", "!=", "<=", "1e999", "0.1", "9" * 30]
PIECES += [" and ", " or ", "not ", " in ", " is ", " if ", " else ", " for ", "None", "True", "x"]
PIECES += ["sum(", "max(", "min(", "abs(", "any(", "'low'", "grade", "cap", "lambda", "é", "\ud800"]


def test_any_text_is_a_constraint_or_is_refused(request):
    for seed in range(request.config.option.cases):
        dice, case = random.Random(seed), Case(seed // 20)
        text = case.forms[0] if seed % 3 else ""
        for _ in range(dice.randint(1, 3 if text else 12)):
            at = dice.randint(0, len(text))
            piece = dice.choice(PIECES) * (1 if dice.random() < 0.95 else dice.choice([50, 3000]))
            text = text[:at] + piece + text[at + dice.choice([0, 0, 1, 5]) :]
        factors = case.factors() | {"lambda": [0.5]}
        try:
            if seed % 2:
                mpi_rs.grid(factors, text)
            else:
                real = {"x": {"from": 0.0, "to": 1.0, "size": 2}} if seed % 50 == 0 else {}
                Drawer(mpi_rs.space(factors | real, text)).first_designs(1)
        except InputError as error:
            assert len(str(error)) < 1000, seed


def test_a_run_whose_grid_has_changed_resumes_on_its_own_designs():
    def simulate(design, rng):
        calls.append(design)
        return 1 / 0 if len(calls) == 30 else rng.normal(design["a"])

    calls, options = [], {"procedure": "ea", "c": 20, "seed": 1, "output": "run.h5", "quiet": True}
    with pytest.raises(mpi_rs.SimulatorError):
        mpi_rs.select(simulate, mpi_rs.grid({"a": SHARE, "rule": ["x"]}, "a < 0.25"), **options)
    resumed = mpi_rs.select(simulate, mpi_rs.load("run.h5").designs, resume=True, **options)
    assert resumed.observations == 60
