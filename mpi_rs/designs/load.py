"""The designs, from whichever form they were given in.

The code for each form is imported only when it is met, since a run needs just one.
"""

import math
import os
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..options.groups import TableOptions
from ..options.settings import Grid, is_space
from .columns import Table, as_column, as_columns


def load_designs(options: TableOptions, for_a_program: bool = False, of_space: int = 1) -> Table:
    """Return the table, or the first `of_space` designs of a space.

    `for_a_program` asks for the cells as they were written too.
    """
    designs = options.designs
    if designs is None:
        raise InputError(
            "your model needs designs. Add --designs FILE, or a [grid] or [space] to the "
            "config file."
        )
    if isinstance(designs, str | os.PathLike):
        from .table_files import read_table

        return read_table(Path(designs), options, for_a_program)
    if is_space(designs):
        return _first_designs(designs, of_space)
    if isinstance(designs, Grid):
        from .grid import build_grid

        designs = build_grid(designs.levels, designs.constraint, for_a_program)
    table = Table(as_columns(designs))
    if isinstance(designs, Table):
        table.written = designs.written
        table.warnings = designs.warnings
    if options.missing is not None:
        for name, column in table.items():
            table[name] = _with_gaps_as_none(column, options.missing)
    return table


def _first_designs(space: Any, count: int) -> Table:
    from .spaces.drawing import Drawer
    from .spaces.space import Space

    if isinstance(space, Grid):
        space = Space(space.levels, space.constraint)
    drawer = Drawer(space)
    table = Table(space.columns(drawer.first_designs(count)))
    table.drawer = drawer
    table.warnings = space.warnings
    return table


def _with_gaps_as_none(column: Any, missing: str) -> Any:
    def is_gap(cell: Any) -> bool:
        if isinstance(cell, str):
            return cell in ("", missing)
        return type(cell) is float and math.isnan(cell)

    cells = column.tolist()
    if not any(map(is_gap, cells)):
        return column
    return as_column([None if is_gap(cell) else cell for cell in cells])
