"""A table of designs loads as it was given."""

import datetime
from collections import namedtuple
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import run, select

import mpi_rs

COLUMNS = {
    "gaps": [1, 2.5, None],
    "mixed": ["1", 1, "auto"],
    "switches": [True, None, 1],
    "blanks": ["", None, "None"],
    "big": [2**70, 2**70 + 1, -3],
    "endless": [np.inf, np.nan, -np.inf],
    "endless or none": [np.inf, np.nan, None],
    "unprintable/text": ["a\0b", "\udc80", "two\nlines"],
    "collections": [(64, 32), [1, (2.0, None)], {1: {"tuple"}, "b": frozenset()}],
    "dates": [datetime.date(2026, 1, 2), datetime.datetime(2026, 1, 2, 3), datetime.timedelta(1)],
    "exact": [Decimal("-0.10"), Fraction(-1, 3), 1j],
    "files": [Path("=a.txt"), b"\xff", datetime.time(9, 30)],
    "numpy": [(np.float32(0.1),), np.bool_(True), np.datetime64("2026-01-02")],
}


def by_row(design, rng):
    return rng.normal(-design["row"], 0.1)


def stored(columns, **options):
    count = len(next(iter(columns.values())))
    return select(by_row, {"row": range(count)} | columns, output="run.h5", **options)


def spelled(columns):
    return {name: (column.dtype, repr(column.tolist())) for name, column in columns.items()}


def test_every_cell_loads_with_its_value_and_type():
    given = stored(COLUMNS, baseline=1)
    loaded = mpi_rs.load("run.h5")
    assert spelled(loaded.columns()) == spelled(given.columns())
    assert repr(loaded.selected.design) == repr(given.selected.design)
    assert repr(loaded.runners_up[-1].design) == repr(given.runners_up[-1].design)
    assert repr(loaded.baseline.design) == repr(given.baseline.design)
    assert str(loaded) == str(given)


def test_reports_of_a_file_keep_its_cells_as_text():
    stored(COLUMNS)
    run("report", "run.h5", "--csv", "run.csv", "--html", "run.html")
    assert ",-0.10,'=a.txt," in Path("run.csv").read_text()
    assert "(64, 32)" in Path("run.html").read_text()


def test_cells_that_are_arrays_load_and_are_reported():
    given = stored({"weights": [np.arange(2), np.eye(2), np.ones(1)]})
    loaded = mpi_rs.load("run.h5")
    assert spelled(loaded.designs) == spelled(given.designs)
    assert "weights=[0 1]" in str(loaded)
    assert "[0 1]" in loaded._repr_html_()


def test_other_readers_still_find_text_and_other_objects_stay_text():
    point = namedtuple("Point", "x")
    stored({"gaps": COLUMNS["gaps"], "objects": [point(1), [point(2)], None]})
    with h5py.File("run.h5") as file:
        assert list(file["designs"]) == ["row", "gaps", "objects"]
        assert file["designs/gaps"].asstr()[()].tolist() == ["1", "2.5", ""]
    assert mpi_rs.load("run.h5").designs["objects"].tolist() == ["Point(x=1)", "[Point(x=2)]", None]


@pytest.mark.parametrize("levels", [[1, "1", None, ""], [2**60, 2**60 + 1]], ids=str)
def test_a_continued_run_finds_each_design_among_rows_that_look_alike(levels):
    def place(design, rng):
        return rng.normal(levels.index(design["x"]), 0.01)

    select(place, {"x": levels}, procedure="adaptive", output="first.h5")
    result = select(place, {"x": levels[::-1]}, continue_from="first.h5", budget=20)
    assert result.alternatives["mean"] == pytest.approx(np.arange(len(levels))[::-1], abs=0.05)


def test_a_file_without_types_is_continued_by_its_text():
    given = stored({"gaps": COLUMNS["gaps"]}, procedure="adaptive")
    with h5py.File("run.h5", "r+") as file:
        del file["types"]
    assert mpi_rs.load("run.h5").selected.design == given.selected.design
    more = {"row": [3, 2, 1, 0], "gaps": [7, None, 2.5, 1]}
    result = select(by_row, more, continue_from="run.h5", budget=50)
    assert result.continued_from["observations"] == given.observations
