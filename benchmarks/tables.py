"""Reading a table, beside pandas."""

from pathlib import Path

import numpy as np
import pandas

from mpi_rs.designs.table_files import read_table
from mpi_rs.options.groups import TableOptions

from .one_core import seconds
from .running import show

ROWS = 1_000_000


def tables() -> None:
    """a clean CSV of a million rows"""
    rng, path = np.random.default_rng(1), Path("designs.csv")
    numbers = {
        "s": rng.integers(100, size=ROWS),
        "S": np.arange(ROWS),
        "rate": rng.random(ROWS).round(4),
    }
    labels = {
        "site": rng.choice(["north", "south east", "a, b"], ROWS),
        "on": rng.random(ROWS) < 0.5,
    }
    for name, columns in (
        ("numbers", numbers),
        ("numbers, text and true or false", numbers | labels),
        ("17 digits", {"a": rng.random(ROWS), "b": rng.normal(size=ROWS)}),
    ):
        pandas.DataFrame(columns).to_csv(path, index=False)
        pairs = [
            (
                seconds(lambda: read_table(path, TableOptions())),
                seconds(lambda: pandas.read_csv(path)),
            )
            for _ in range(3)
        ]
        ours, theirs = map(min, zip(*pairs, strict=True))
        show(name, f"{ours:.2f} s, {ours / theirs:.1f}x", f"pandas {theirs:.2f} s; target 5x")
