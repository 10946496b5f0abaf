"""A definition needs an output only in the observations in which it uses it."""

import numpy as np
import pytest
from helpers import kept, script, select

import mpi_rs
from mpi_rs import SimulatorError

DESIGNS = {"x": [1, 2, 3]}
ABSENT = object()


def queue(gap):
    def simulate(design, rng):
        served = int(rng.integers(2))
        wait = design["x"] if served else gap
        return {"served": served} | ({} if wait is ABSENT else {"wait": wait})

    return simulate


@mpi_rs.vectorized
def queue_in_rows(designs, rng):
    served = rng.random() < 0.5
    return {"served": served, "wait": np.ma.array(designs["x"], mask=~served)}


def defined(model, text, **options):
    """Return the definition's single values, and the other kept columns."""
    options |= {"define": {"w": text}, "objective": "w", "procedure": "ea", "c": 6}
    select(model, DESIGNS, keep_observations=True, output="run.h5", **options)
    rows = kept("run.h5")
    assert set(rows["served"]) == {0, 1}
    return rows["value"], rows["served"], rows["design"] + 1


@pytest.mark.parametrize(
    "model", [*map(queue, [np.nan, None, np.ma.masked, np.inf, "n/a", ABSENT]), queue_in_rows]
)
def test_a_guard_gives_a_value_and_its_lack_a_failure(model):
    values, served, x = defined(model, "wait if served > 0 else 0")
    np.testing.assert_array_equal(values, served * x)
    with pytest.raises(SimulatorError, match="wait"):
        select(model, DESIGNS, define={"w": "2 * wait"}, objective="w")


@pytest.mark.parametrize("gap", [None, np.nan])
def test_a_missing_output_is_none(gap):
    values, served, x = defined(queue(gap), "9 if wait is None else wait")
    np.testing.assert_array_equal(values, np.where(served, x, 9))


def test_an_infinity_takes_part_in_comparisons():
    values, served, x = defined(queue(np.inf), "min(wait, 9) + (wait > 5)")
    np.testing.assert_array_equal(values, np.where(served, x, 10))


@pytest.mark.parametrize(
    "define", [{"late": "wait > 2"}, {"share": "1 / served - 1 / served", "late": "share > 2"}]
)
def test_a_condition_on_a_gap_is_not_taken_for_false(define):
    with pytest.raises(SimulatorError, match="--define late no value"):
        select(queue(np.nan), DESIGNS, define=define, objective="late")


def test_a_definition_that_is_only_reported_may_have_gaps_but_no_misspelt_name():
    result = select(queue(np.nan), DESIGNS, define={"w": "2 * wait"}, objective="served")
    assert result.outputs["w"]["mean"].tolist() == [2, 4, 6]
    assert any(note.startswith("w was NaN in") for note in result.notes)
    with pytest.raises(SimulatorError, match="not 'wiat', which --define uses"):
        select(queue(1), DESIGNS, define={"w": "2 * wiat"}, objective="served")


def test_a_bare_number_stays_the_objective_when_a_definition_uses_it():
    result = select(lambda design, rng: design["x"], DESIGNS, define={"w": "2 * value"})
    assert (result.selected.mean, result.selected.outputs["w"]["mean"]) == (3, 6)


@pytest.mark.parametrize("otherwise", ["true", "echo wait = NA"])
def test_a_program_may_leave_out_what_is_guarded(otherwise):
    text = (
        f"n=$(($2 % 2)); echo served = $n; if [ $n = 1 ]; then echo wait = $1; else {otherwise}; fi"
    )
    script("model.sh", text)
    values, served, x = defined(None, "wait if served else 0", command="sh model.sh {x} {seed}")
    np.testing.assert_array_equal(values, served * x)
