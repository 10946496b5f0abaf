"""Turns a table's columns into coordinates in which near designs may behave alike."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ...core.arrays import Columns, Floats, Integers
from ...designs.factors import levels_of, optional_levels, usable_factors
from ...errors import InputError, unknown
from . import tuning

if TYPE_CHECKING:
    from .neighbours import Neighbours


@dataclass
class Coordinates:
    """The places of a table's designs."""

    names: list[str]
    #: A row for each design. Two designs are at most 1 apart in any one factor.
    points: Floats
    #: The factor to which each axis belongs.
    factor_of: Integers
    #: Whether two designs can be as near to each other as one likes.
    continuous: bool = False
    #: The last tree that was built to find neighbours.
    trees: "list[Neighbours]" = field(default_factory=list)


def build_coordinates(
    columns: Columns, chosen: Collection[str] | None, withheld: Collection[str]
) -> Coordinates:
    """Place the designs. Numbers go by rank, and categories are all equally far apart."""
    for name in chosen or ():
        if name not in columns:
            raise unknown("column for --factors", name, columns)
        if name in withheld:
            raise InputError(f"--factors names {name!r}, which holds the true means. Remove it.")
    found = {name: levels_of(columns[name]) for name in chosen or ()}
    found = found or usable_factors(columns, withheld)
    axes: dict[str, Floats] = {}
    for name, (levels, count) in sorted(found.items()):
        earlier = (other for other, same in map(found.__getitem__, axes) if same == count)
        tied = (
            np.array_equal(other, levels) or (other + levels == count - 1).all()
            for other in earlier
        )
        if count == 1 or (any(tied) and columns[name].dtype != object):
            continue
        if (ranks := optional_levels(columns[name])) is not None and count > 2:
            axes[name] = np.c_[ranks.clip(0) / ranks.max(), ranks < 0] / np.sqrt(2)
        elif columns[name].dtype != object or count == 2:
            axes[name] = levels[:, None] / (count - 1)
        else:
            axes[name] = category_axes(levels, count)
    k, widths = len(next(iter(columns.values()))), [column.shape[1] for column in axes.values()]
    points = np.hstack([np.empty((k, 0)), *axes.values()])
    return Coordinates(list(axes), points, np.repeat(np.arange(len(axes)), widths))


def category_axes(levels: Integers, count: int) -> Floats:
    """Return coordinates in which all categories are equally far apart."""
    if count <= tuning.MOST_CATEGORY_AXES:
        return np.eye(count)[levels] / np.sqrt(2)
    # Random corners of a cube are nearly so.
    corners = np.random.default_rng(0).integers(2, size=(count, tuning.MOST_CATEGORY_AXES))
    return corners[levels] / np.sqrt(tuning.MOST_CATEGORY_AXES / 2)
