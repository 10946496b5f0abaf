"""Gets the cells of a file, a Python table or an earlier run.

A file's cells stay text until it is known what they are compared with. Columns that aren't needed,
of which other tools export many, can then hold anything.
"""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Columns
from ...core.textfiles import read_bytes
from ...designs import cells
from ...designs.columns import as_columns, checked
from ...designs.table_files import Cells, read_cells
from ...errors import InputError
from ...options.groups import TableOptions
from ...options.settings import is_space
from ...results.run import Run, objective_of
from ...results.study import Study
from ...storage import hdf5

SWITCHES = {"true": 1, "false": 0}
# How Python and pandas print a value that is missing.
_PRINTED_GAPS = ("None", "<NA>", "NaT")
# An apostrophe keeps a spreadsheet from running such text, and `report --csv` writes one.
_ESCAPE = re.compile(r"^'(?=\s*[=+\-@])")


@dataclass
class Source:
    """The table that --start-from gives, and how to read its cells."""

    columns: Columns
    #: The text of --missing.
    missing: str | None = None
    decimal_mark: str | None = None
    #: The file's text, if the table comes from one.
    text: Cells | None = field(default=None, repr=False)
    #: The run, if the table comes from one.
    run: Run | None = None

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def find_decimal_mark(self, headings: Iterable[str]) -> None:
        """Settle a file's decimal mark by the columns that should hold numbers."""
        if self.text and not self.decimal_mark:
            wanted = set(headings)
            columns = [one for one in self.text.columns if unescaped(one.name) in wanted]
            self.decimal_mark = cells.decimal_mark(columns, self.text.delimiter)

    def number(self, cell: Any) -> int | float | None:
        """Return the number that a cell is or spells, if any."""
        if isinstance(cell, str):
            if self.decimal_mark:
                cell = cells.number_with_mark(cell, self.decimal_mark)
            else:
                cell = cells.number_in(cell)
        return cell if isinstance(cell, int | float) and cell == cell else None

    def is_gap(self, cell: Any) -> bool:
        text = str(cell).strip()
        return text == self.missing or text in _PRINTED_GAPS or cells.is_missing(text)


def unescaped(text: str) -> str:
    return _ESCAPE.sub("", text)


def read_source(given: Any, options: TableOptions) -> Source:
    if is_space(given):
        raise InputError("it is a space. Give it a table, with a row for each design.")
    if isinstance(given, str | os.PathLike):
        if read_bytes(Path(given), "table", 4) != b"\x89HDF":
            return _from_file(Path(given), options)
        given = hdf5.read(given)[0]
    if isinstance(given, Study):
        raise InputError("it is a study, which has no designs' results. Give it one run.")
    if isinstance(given, Run):
        return _from_run(given)
    if getattr(getattr(given, "columns", None), "nlevels", 1) > 1:  # as Optuna can give them
        headings = ["_".join(map(str, parts)).rstrip("_") for parts in given.columns]
        given = given.set_axis(headings, axis="columns")
    return Source(as_columns(given), options.missing)


def _from_file(path: Path, options: TableOptions) -> Source:
    if isinstance(options.designs, str | os.PathLike):  # these then describe that file
        options = replace(options, sheet=None, header_line=None)
    text = read_cells(path, options)
    named = []
    for column in text.columns:
        if column.name:  # pandas and R write their row labels under no name
            column.join_thousands()
            named.append((unescaped(column.name), column.cells()))
    return Source(checked(named), options.missing, options.decimal, text)


def _from_run(run: Run) -> Source:
    """Return the table that `report --csv` would write, with any seeding observations too."""
    if run.seeding:
        count = run.alternatives["count"] + run.seeding["count"]
        total = np.zeros(run.k)
        for table in (run.alternatives, run.seeding):
            total += np.where(table["count"] > 0, table["mean"], 0) * table["count"]
        mean = total / np.where(count > 0, count, np.nan)
        run = replace(run, alternatives=run.alternatives | {"count": count, "mean": mean})
    if (objective := objective_of(run)) in run.outputs:  # which seeding doesn't record by name
        output = run.outputs[objective] | {"mean": run.alternatives["mean"]}
        run = replace(run, outputs=run.outputs | {objective: output})
    return Source(run.columns(), run=run)
