"""What counts as a number, and when a model's answer is read."""

import datetime
import enum
from collections import namedtuple
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from helpers import select, thorough

import mpi_rs
from mpi_rs import SimulatorError
from mpi_rs.models.outputs.reading import Failure, Outputs

DESIGNS = {"x": range(4)}
Pair = namedtuple("Pair", "cost wait")


class Wrapped:
    """Like pint's quantities: NumPy gets the bare magnitude."""

    def __init__(self, magnitude, units):
        self.magnitude, self.units, self.shape = magnitude, units, np.shape(magnitude)

    def __array__(self, dtype=None, copy=None):
        return np.asarray(self.magnitude)


class Subclassed(np.ndarray):
    """Like astropy's and unyt's."""

    unit = "kg"


class Tensor:
    """Like one with a gradient, which only float() converts."""

    shape = ()

    def __float__(self):
        return 2.0

    def __array__(self, dtype=None, copy=None):
        raise RuntimeError("detach it first")


@dataclass
class Day:
    totals: object
    inner: object = None


@pytest.mark.parametrize(
    "value",
    [2, np.float32(2), np.float16(2), np.uint8(2), np.array(2), np.array([[2.0]]), Fraction(2)]
    + [Decimal(2), pd.Series([2.0]), np.ma.array([2.0]), Tensor(), Wrapped(2, "dimensionless")],
)
def test_plain_numbers_of_any_type_count(value):
    assert Outputs(None).read(value, 0) == 2
    outputs = Outputs("a", ["b"])
    observed = outputs.gather([outputs.read({"a": value, "b": value, "c": value}, 0)])
    assert [observed.values, *observed.outputs.values()] == [2, 2, 2, 2]
    assert Outputs(None).read_columns([value, 3], 2).values.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("value", "said"),
    [
        (np.ma.masked, "masked"),
        (np.ma.array([1.0], mask=True), "masked"),
        (pd.NA, "masked"),
        (Wrapped(2.0, "kg"), "unit"),
        (Wrapped(2.0, "kg / g"), "unit"),
        (np.ones(1).view(Subclassed), "unit"),
        (np.fromiter([Wrapped(2.0, "kg")], object), "unit"),
        (np.timedelta64(2, "ns"), "duration"),
        (np.array([2], "datetime64[ns]"), "date"),
        (datetime.timedelta(2), "duration"),
        (np.complex64(2), "complex"),
        (Decimal("sNaN"), "finite"),
        pytest.param(10**5000, "too large", id="huge"),
    ],
)
def test_a_value_that_would_lose_something_is_no_number(value, said):
    in_array = np.fromiter([1.0, value], object)
    for read in (
        lambda: Outputs(None).read(value, 0),
        lambda: Outputs("a", ["b"]).read({"a": 1.0, "b": value}, 0),
        lambda: Outputs(None).read_columns([1.0, value], 2),
        lambda: Outputs("a").read_columns({"a": in_array}, 2),
    ):
        with pytest.raises(Failure, match=f"^returned .*{said}"):
            read()
    outputs = Outputs("a")
    observed = outputs.gather([outputs.read({"a": 1.0, "b": value}, 0)])
    assert list(observed.outputs) == ["a"]
    assert [one.output for one in observed.non_numbers] == ["b"]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda column: np.ma.masked_equal(column, 2),
        lambda column: pd.Series(column, dtype="Float64").mask(column == 2),
        lambda column: Wrapped(column, "kg"),
        lambda column: column.astype("timedelta64[ns]"),
        lambda column: column + 0j,
    ],
)
def test_a_vectorised_models_column_keeps_its_mask_and_unit(spoil):
    with pytest.raises(SimulatorError, match="the simulator returned"):
        select(mpi_rs.vectorized(lambda designs, rng: spoil(designs["x"])), DESIGNS)


@pytest.mark.parametrize("isolate", [False, pytest.param(True, marks=thorough)])
def test_a_duration_is_not_said_to_have_been_raised(isolate):
    with pytest.raises(SimulatorError, match=r"simulator returned .*timedelta64.* fixed unit"):
        select(lambda design, rng: np.timedelta64(5, "s"), DESIGNS, isolate=isolate)


def test_what_a_model_reuses_is_read_when_it_returns():
    array, inner = np.zeros(1), {}
    answer = {"array": array, "day": Day(inner)}

    def simulate(design, rng):
        array[0] = inner["cost"] = answer["plain"] = design["x"]
        return answer

    buffer = np.zeros(5000)

    @mpi_rs.vectorized
    def in_rows(designs, rng):
        buffer[: len(rng)] = designs["x"]
        return dict.fromkeys(["array", "day.totals.cost", "plain"], buffer[: len(rng)])

    for model, c in ((simulate, 5), (in_rows, 2000)):
        result = select(model, DESIGNS, objective="plain", procedure="ea", c=c, minimize=True)
        for name in ("array", "day.totals.cost", "plain"):
            assert result.outputs[name]["mean"].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("vectorized", [False, True])
def test_nested_outputs_serve_in_every_option(vectorized):
    def simulate(design, rng):
        x = design["x"]
        return Day({"pair": Pair(x + 0.1 * rng.random(), 3 - x)}, {7: x})

    model = mpi_rs.vectorized(simulate) if vectorized else simulate
    result = select(
        model,
        DESIGNS,
        objective="p50(totals.pair.cost)",
        minimize=True,
        define={"twice": "2 * totals.pair.wait"},
        subject_to=["twice <= 4", "inner.7 >= 2"],
    )
    assert result.selected.index == 2
    assert result.selected.outputs["twice"]["mean"] == 2
    goals = "totals.pair.cost:min,totals.pair.wait:min"
    assert len(select(model, DESIGNS, trade_off=goals).front) == 4


def test_records_that_point_at_each_other_and_keys_that_are_enums():
    class Key(str, enum.Enum):  # noqa: UP042, since its str() is not its text
        COST = "cost"

    nodes = [{} for _ in range(30)]
    for node in nodes:
        node.update(enumerate(nodes))
    outputs = Outputs("cost", ["last.a.b"])
    assert outputs.read({Key.COST: 1.0, "net": nodes[0], "last": {"a": {"b": 2}}}, 0) == 1
    assert list(outputs.gather([1.0]).outputs) == ["cost", "last.a.b"]

    outputs = Outputs("cost")
    for _ in range(2):
        (name,) = outputs.gather([outputs.read({Key.COST: 1.0}, 0)]).outputs
        assert type(name) is str
