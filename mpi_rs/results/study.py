"""The result of a study: every replication's outcome, and each cell's scores."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any, ClassVar

import numpy as np

from ..core.arrays import Columns, Floats, Mask
from ..core.student import t_quantile
from ..errors import InputError
from .run import Interval, Json
from .warnings import Caveat, undermined

# The scores that only some studies have.
_OPTIONAL = ("feasible", "front_error", "front_error_interval")


@dataclass
class Cell:
    """Scores are None where true means aren't known. Intervals are at 95%."""

    problem: str
    procedure: str
    k: int
    budget_per_design: float | None
    budget: int | None
    delta: float | None
    parameters: dict[str, Any]
    replications: int = 0
    pcs: float | None = None
    pcs_interval: Interval | None = None
    pgs: float | None = None
    pgs_interval: Interval | None = None
    eoc: float | None = None
    eoc_interval: Interval | None = None
    mean_observations: float | None = None
    mean_observations_interval: Interval | None = None
    mean_wall_seconds: float | None = None
    mean_utilization: float | None = None
    #: Under constraints, the share of selections that truly meet them.
    feasible: float | None = None
    #: With --trade-off, the mean error of the fronts, as a share of the true front's range.
    front_error: float | None = None
    front_error_interval: Interval | None = None

    def identity(self) -> Json:
        """Return the fields by which a stored study's cells are recognised."""
        return {name: value for name, value in asdict(self).items() if name not in _OPTIONAL}

    def as_row(self) -> Json:
        """Return it as a row of a table, with a column for each parameter and interval's end."""
        row = {}
        for name, value in asdict(self).items():
            if name == "parameters" or (name in _OPTIONAL and value is None):
                continue
            if name.endswith("_interval"):
                stem = name.removesuffix("_interval")
                row[f"{stem}_low"], row[f"{stem}_high"] = value or (None, None)
            else:
                row[name] = value
        return row | self.parameters


def proportion(values: Floats) -> tuple[float | None, Interval | None]:
    """Return the share of ones among the known values, and Wilson's (1927) 95% interval."""
    known = values[~np.isnan(values)]
    count = len(known)
    if not count:
        return None, None
    hits = float(known.sum())
    z_squared = NormalDist().inv_cdf(0.975) ** 2
    centre = (hits + z_squared / 2) / (count + z_squared)
    variance_of_hits = hits * (count - hits) / count
    margin = math.sqrt(z_squared * (variance_of_hits + z_squared / 4)) / (count + z_squared)
    # Rounding must not move an end that is exactly 0 or 1.
    low = 0.0 if hits == 0 else centre - margin
    high = 1.0 if hits == count else centre + margin
    return hits / count, (low, high)


def average(values: Floats) -> tuple[float | None, Interval | None]:
    """Return the mean of the known values, and Student's 95% interval."""
    known = values[~np.isnan(values)]
    count = len(known)
    if not count:
        return None, None
    mean = float(known.mean())
    if count < 2:
        return mean, None
    standard_error = math.sqrt(known.var(ddof=1) / count)
    margin = t_quantile(count - 1, 0.025) * standard_error
    return mean, (mean - margin, mean + margin)


@dataclass(eq=False)
class Study:
    """The outcomes of a study's replications, from which its cells' scores are computed."""

    kind: ClassVar[str] = "study"
    TABLES: ClassVar[dict[str, str]] = {"replications": "replications"}

    status: str
    seed: int
    workers: int
    wall_seconds: float
    output: str | None
    _grid: list[Cell] = field(repr=False)
    settings: dict[str, Any] = field(repr=False)
    provenance: dict[str, Any] = field(repr=False)
    #: Arrays by cell and replication; NaN where a replication hasn't run or has no such value.
    replications: Columns = field(repr=False)
    warnings: list[Caveat] = field(default_factory=list)

    @property
    def done(self) -> Mask:
        # By cell and replication, whether it has run.
        return ~np.isnan(self.replications["selected"])

    @cached_property
    def cells(self) -> list[Cell]:
        return [self._scored(row) for row in range(len(self._grid))]

    def _scored(self, row: int) -> Cell:
        outcomes = {name: values[row] for name, values in self.replications.items()}
        cell = replace(self._grid[row], replications=int(self.done[row].sum()))
        cell.pcs, cell.pcs_interval = proportion(outcomes["correct"])
        cell.pgs, cell.pgs_interval = proportion(outcomes["good"])
        cell.eoc, cell.eoc_interval = average(outcomes["opportunity_cost"])
        cell.mean_observations, cell.mean_observations_interval = average(outcomes["observations"])
        cell.mean_wall_seconds, _ = average(outcomes["wall_seconds"])
        cell.mean_utilization, _ = average(outcomes["utilization"])
        # Earlier releases' files lack these two.
        missing = np.empty(0)
        cell.feasible, _ = proportion(outcomes.get("feasible", missing))
        cell.front_error, cell.front_error_interval = average(outcomes.get("front_error", missing))
        if undermined(self.warnings):
            cell.pcs_interval = cell.pgs_interval = cell.eoc_interval = None
        return cell

    def as_dict(self) -> Json:
        """Return what --json prints."""
        return self.summary()

    def summary(self) -> Json:
        # The fields that aren't tables.
        return {
            "status": self.status,
            "seed": self.seed,
            "workers": self.workers,
            "wall_seconds": self.wall_seconds,
            "output": self.output,
            "warnings": self.warnings,
            "cells": [asdict(cell) for cell in self.cells],
        }

    @classmethod
    def from_dict(cls, summary: Json, **rest: Any) -> "Study":
        """Return the study of a stored summary, from any release. `rest` has its other fields."""
        values = {name: summary[name] for name in ("status", "seed", "workers", "wall_seconds")}
        values["warnings"] = summary.get("warnings", [])
        values["_grid"] = [Cell(**cell) for cell in summary["cells"]]
        return cls(**values | rest)

    def columns(self) -> Columns:
        """Return one row a cell."""
        rows = [cell.as_row() for cell in self.cells]
        names = dict.fromkeys(name for row in rows for name in row)
        return {name: np.array([row.get(name) for row in rows], object) for name in names}


def merge(parts: Sequence[Study]) -> Study:
    """Return one study from the files of its parts.

    A replication that is in several counts once.
    """
    first = parts[0]
    outcomes = {name: values.copy() for name, values in first.replications.items()}
    warnings = {}
    for part in parts:
        _check_same_study(part, first)
        for name, values in outcomes.items():
            if name in part.replications:
                values[part.done] = part.replications[name][part.done]
            else:
                values[part.done] = np.nan
        for warning in part.warnings:
            warnings[warning["code"]] = warning
    return replace(
        first,
        status="interrupted" if np.isnan(outcomes["selected"]).any() else "complete",
        wall_seconds=sum(part.wall_seconds for part in parts),
        output=None,
        warnings=list(warnings.values()),
        settings=first.settings | {"part": None, "identity": _identity_of_whole(first)},
        replications=outcomes,
    )


def _identity_of_whole(part: Study) -> Json:
    return part.settings["identity"] | {"part": None}


def _check_same_study(part: Study, first: Study) -> None:
    expected = _identity_of_whole(first)
    # An option that is off equals one that an earlier release didn't record.
    different = [
        name
        for name, value in _identity_of_whole(part).items()
        if (value or None) != (expected.get(name) or None)
    ]
    if different:
        raise InputError(
            f"{part.output} and {first.output} are not parts of one study: they differ in "
            f"{', '.join(different)}. Report them one at a time."
        )
