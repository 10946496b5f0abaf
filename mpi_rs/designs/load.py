"""The designs, from whichever form they were given in."""

import os
from pathlib import Path

from ..errors import InputError
from ..options.config import Grid
from ..options.groups import TableOptions
from ..options.settings import is_space
from .columns import Table, as_column, as_columns
from .grid import build_grid
from .table_files import read_table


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
        return read_table(Path(designs), options, for_a_program)
    if is_space(designs):
        from .spaces.drawing import Drawer  # which loads SciPy
        from .spaces.space import Space

        space = Space(designs.levels, designs.constraint) if isinstance(designs, Grid) else designs
        drawer = Drawer(space)
        table = Table(space.columns(drawer.first_designs(of_space)))
        table.drawer, table.warnings = drawer, space.warnings
        return table
    if isinstance(designs, Grid):
        designs = build_grid(designs.levels, designs.constraint, for_a_program)
    table = Table(as_columns(designs))
    if isinstance(designs, Table):
        table.written, table.warnings = designs.written, designs.warnings
    for name, column in table.items() if options.missing is not None else ():
        cells = column.tolist()
        texts = "", options.missing
        gaps = [x != x if type(x) is float else isinstance(x, str) and x in texts for x in cells]
        if any(gaps):
            table[name] = as_column(
                [None if gap else cell for cell, gap in zip(cells, gaps, strict=True)]
            )
    return table
