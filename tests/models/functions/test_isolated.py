import numpy as np
import pytest
from helpers import FAILING, MODELS, assert_same, failing, select, stored

import mpi_rs

DESIGNS = {"x": list(range(6))}


def test_the_numbers_are_the_same_and_a_closure_travels():
    shift = np.arange(6) ** 2

    def simulate(design, rng):
        return {"a": shift[design["x"]] + rng.normal() + np.random.normal(), "b": rng.random()}

    plain, isolated = (select(simulate, DESIGNS, objective="a", isolate=on) for on in (False, True))
    assert_same(plain, isolated)
    np.testing.assert_equal(plain.outputs, isolated.outputs)


def test_an_exit_costs_one_observation_and_the_child_has_no_launcher_variables():
    result = stored(*failing("leaving"), "--isolate", "--on-failure", "drop", ranks=3)
    assert (result.selected.index, result.failures) == (4, {"observations": 1, "designs": 1})
    assert "exited with status 0" in result.failure_messages[0]["message"]


def test_a_crash_in_a_call_of_many_rows_is_traced_to_its_design():
    options = {"isolate": True, "procedure": "ea", "c": 1}
    with pytest.raises(mpi_rs.SimulatorError, match="design 5.*signal 6"):
        select(f"{FAILING}:crashing_rows", DESIGNS, **options)


def test_a_model_may_use_its_own_world():
    assert stored(*failing("own_world"), "--isolate", "-c", 5, ranks=3).selected.index == 5


def test_a_missing_function_is_still_bad_input():
    with pytest.raises(mpi_rs.InputError, match="nowhere"):
        select(f"{MODELS}:nowhere", DESIGNS, isolate=True)
