"""--define."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_same, kept, run, script, select, stored, table

import mpi_rs
from mpi_rs.errors import InputError, SimulatorError

DESIGNS = {"nurses": [1, 2, 3], "shift": ["day", "night", "day"]}
KEPT = {"keep_observations": True, "output": "run.h5", "c": 12}
STAFFING = {"define": {"cost": "40 * nurses + 25 * clerks"}, "objective": "cost", "minimize": True}
GRID = mpi_rs.grid({"nurses": range(1, 21), "clerks": range(1, 21)})


def one_at_a_time(design, rng, price=2):
    return {"wait": rng.exponential(10 / design["nurses"]), "served": rng.integers(3)}


@mpi_rs.vectorized
def in_arrays(designs, rng, price=2):
    return {"wait": rng.exponential(10 / designs["nurses"]), "served": rng.random() // 0.34}


def clinic(design, rng):
    return {"wait": rng.exponential(100 / (design["nurses"] * design["clerks"]))}


@pytest.mark.parametrize("model", [one_at_a_time, in_arrays])
def test_it_computes_from_factors_arguments_outputs_and_other_definitions(model):
    define = {
        "profit": "price * served - cost - 3 * late",
        "cost": "nurses * (1.5 if shift == 'night' else 1)",
        "late": "wait > 10",
    }
    result = select(
        model, DESIGNS, define=define, objective="profit", arguments={"price": 7}, **KEPT
    )
    rows = kept("run.h5")
    expected = 7 * rows["served"] - np.array([1, 3, 3])[rows["design"]] - 3 * (rows["wait"] > 10)
    np.testing.assert_array_equal(rows["value"], expected)
    assert {*rows["late"]} == {0, 1}
    assert result.selected.outputs["profit"]["mean"] == pytest.approx(result.selected.mean)


def test_it_changes_no_observation():
    plain = select(one_at_a_time, DESIGNS, objective="wait")
    assert_same(plain, select(one_at_a_time, DESIGNS, define="same=wait", objective="same"))


def test_a_program_on_any_rank_count_with_a_config_file():
    script("model.sh", '#!/bin/sh\necho "{\\"sold\\": $(($2 % 7 + $1))}"\n')
    Path("run.toml").write_text('command = "./model.sh {x} {seed}"\n[define]\ncost = "x ** 2"\n')
    words = "--config", "run.toml", "--designs", table(), "--seed", 1, "-c", 8, "--crn"
    words += "--define", "profit=6 * sold - cost", "--objective", "profit", "--procedure", "ea"
    alone, parallel = (stored(*words, ranks=ranks) for ranks in (1, 3))
    assert_same(alone, parallel)
    assert alone.selected.design == {"x": 3}


def test_a_built_in_problem():
    options = {"problem": "inventory:size=4", "minimize": True, "procedure": "ea"}
    plain = select(**options).selected
    doubled = select(define="twice=2 * cost + 0 * S", objective="twice", **options).selected
    assert (doubled.index, doubled.mean) == (plain.index, pytest.approx(2 * plain.mean))


@pytest.mark.parametrize(
    "options",
    [
        {"c": 50},
        {"c": 50, "crn": True},
        {"c": 50, "asynchronous": True},
        {"until_sure": True, "delta": 1},
    ],
)
def test_designs_dearer_than_a_surely_feasible_one_are_not_simulated(options):
    # It takes nurses * clerks >= 11.8, of which 3 and 4 are the cheapest, at 220.
    result = select(clinic, GRID, subject_to="wait <= 9", **STAFFING, **options)
    assert result.selected.design == {"nurses": 3, "clerks": 4}
    costs = 40 * result.designs["nurses"] + 25 * result.designs["clerks"]
    assert not result.alternatives["count"][costs > 450].any()
    assert result.alternatives["ruled_out"][costs > 450].all()
    assert result.alternatives["count"][costs < 220].all()


def test_designs_that_break_a_known_limit_are_not_simulated():
    options = STAFFING | {"objective": "wait", "subject_to": "cost <= 160"}
    result = select(clinic, GRID, budget=5000, **options)
    assert result.selected.design == {"nurses": 2, "clerks": 3}
    assert np.count_nonzero(result.alternatives["count"]) == 4 + 3 + 1


@pytest.mark.parametrize(
    ("define", "options", "said"),
    [
        ("nurses=wait", {}, "name of a factor"),
        (["a=b + 1", "b=a"], {}, "depends on itself"),
        ("a=wait +", {}, "can't be used"),
        ("a=__import__('os')", {}, "can't be used"),
        ("a=shift == 'nihgt'", {}, "night"),
        ("a=p95(wait) > 1", {}, "Put that in --objective"),
        ("a >= 3", {}, "a new name and an expression"),
        ("a=2 * nurses", {"objective": "a"}, "known without simulating"),
        ("a=2 * nurses", {"subject_to": "a <= 1"}, "no design meets a <= 1"),
    ],
)
def test_a_definition_that_cannot_work_is_refused(define, options, said):
    with pytest.raises(InputError, match=said):
        select(one_at_a_time, DESIGNS, define=define, **{"objective": "wait"} | options)


@pytest.mark.parametrize(("define", "said"), [("a=wiat * 2", "wiat"), ("served=wait", "Rename")])
def test_a_name_that_the_model_lacks_or_has_ends_the_run(define, said):
    with pytest.raises((InputError, SimulatorError), match=said):
        select(one_at_a_time, DESIGNS, define=define, objective=define.partition("=")[0])


def test_a_division_by_zero_is_a_failure_that_can_be_replayed():
    Path("model.py").write_text("def simulate(design, rng): return {'n': rng.integers(2)}")
    words = "--simulator", "model.py:simulate", "--designs", table(), "--objective", "each"
    said = run(*words, "--define", "each=x / n", status=1).err
    assert "gave --define each no value: n is 0" in said
    replay = shlex.split(re.search("python -m mpi_rs (replay.*)", said)[1])
    assert "no value" in run(*replay, status=1).err
