"""Every option, declared once for the command line, config files and Python keywords."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import Field, dataclass, field, fields
from typing import Any

from . import values
from .errors import InputError, unknown
from .interrupts import Limits

HEADLINE_PROBLEM = "flowline:s1=30,s2=30"
DEFAULT_BUDGET_PER_DESIGN = 100

# In a study these may be lists, whose combinations are its cells.
GRID_OPTIONS = (
    "problem",
    "procedure",
    "budget_per_design",
    "budget",
    "seeding_share",
    "greedy_share",
)
# Each set is ways of saying one thing, so at most one of its options may be given.
RIVALS = (("problem", "simulator", "command"), ("budget_per_design", "budget"), ("stage", "batch"))


def option(
    read: Callable[[Any], Any], metavar: str, help: str, default: Any = None, only: str = ""
) -> Any:
    """`only` names the one command that takes the option."""
    metadata = {"read": read, "metavar": metavar, "help": help, "only": only}
    return field(default=default, metadata=metadata)


def switch(help: str, only: str = "") -> Any:
    return option(values.flag, "", help, False, only)


@dataclass(frozen=True)
class Settings:
    problem: str | None = option(
        values.text, "NAME[:key=value,...]", f"a built-in problem (default {HEADLINE_PROBLEM})"
    )
    simulator: Any = option(values.anything, "FILE.py:NAME", "your simulator; also MODULE:NAME")
    command: str | None = option(
        values.text, "'PROGRAM {column} {seed}'", "an external program that prints one number"
    )
    designs: Any = option(values.anything, "FILE", "your designs, one a row: CSV, TSV or xlsx")
    encoding: str | None = option(values.text, "NAME", "the table's encoding, if it needs saying")
    decimal: str | None = option(values.text, "MARK", "the table's decimal mark: . or ,")
    sheet: str | None = option(values.text, "NAME", "the worksheet that holds the table")
    header_line: int | None = option(values.whole(0), "N", "the table's header line; 0 for none")
    objective: str | None = option(values.text, "NAME", "which of a model's outputs to optimise")
    minimize: bool = switch("smaller is better")

    procedure: str = option(values.text, "NAME", "default efg++; adaptive is recommended", "efg++")
    budget_per_design: float | None = option(values.positive, "C", "budget B = C k (default 100)")
    budget: int | None = option(values.whole(1), "B", "observations in all")
    seeding_share: float | None = option(values.share, "SHARE", "of the budget (default 0.2)")
    greedy_share: float | None = option(values.share, "SHARE", "of the budget (default 0.1)")
    groups: int | None = option(values.whole(1, 62), "G", "seeding groups (default: up to 11)")
    stage: int | None = option(values.whole(1), "M", "observations in a greedy stage, in all")
    batch: int | None = option(values.whole(1), "Z", "observations in a greedy stage, a worker")
    delta: float | None = option(values.positive, "D", "indifference zone, in the output's units")
    alpha: float | None = option(values.probability, "A", "error probability (default 0.05)")
    first_stage: int | None = option(
        values.whole(5, 10**6), "N", "observations a design to start kt (20) or gsp (50)"
    )
    top: int = option(values.whole(1), "M", "select the best M", 1)
    crn: bool = switch("common random numbers")
    seed: int | None = option(values.whole(0, 2**64 - 1), "N", "default: drawn, printed and stored")
    confirm: int | None = option(
        values.whole(2), "N", "fresh observations of each selected design", only="run"
    )
    truth: bool = switch("compute and store the true mean of every design", only="run")

    replications: int = option(values.whole(1), "R", "default 100", 100, only="study")
    true_mean: str | None = option(
        values.text, "COLUMN", "the table's column of true means", only="study"
    )
    sequential: bool = switch("run each replication on all ranks in turn", only="study")
    part: tuple[int, int] | None = option(
        values.part, "I/N", "run every Nth replication, from the Ith", only="study"
    )

    output: str | None = option(values.text, "FILE", "the HDF5 file to write")
    overwrite: bool = switch("replace the output file if it exists")
    resume: bool = switch("go on from the output file if it exists")
    checkpoint_every: float | None = option(values.positive, "SECONDS", "default 60")
    walltime: float | None = option(values.duration, "TIME", "save and stop after 90s, 30m, 2h ...")
    stuck_after: float = option(
        values.positive, "SECONDS", "warn when one observation takes longer (default 300)", 300
    )
    simulation_timeout: float | None = option(
        values.positive, "SECONDS", "fail when one observation takes longer"
    )
    quiet: bool = switch("show no progress")

    @property
    def limits(self) -> Limits:
        return Limits(self.stuck_after, self.simulation_timeout or math.inf)

    def deadline(self, started: float | None = None) -> float:
        return (started or time.monotonic()) + (self.walltime or math.inf)

    def record(self) -> dict[str, Any]:
        """For the output file: what was given as a Python object is only named."""
        plain = (str, int, float, tuple, type(None))
        given = {option.name: getattr(self, option.name) for option in fields(self)}
        return {
            name: value
            if isinstance(value, plain) and (name != "designs" or not isinstance(value, tuple))
            else f"<{getattr(value, '__qualname__', type(value).__name__)}>"
            for name, value in given.items()
        }


def options_of(command: str) -> dict[str, Field[Any]]:
    return {one.name: one for one in fields(Settings) if one.metadata["only"] in ("", command)}


def as_flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def standard_names(given: Mapping[str, Any]) -> dict[str, Any]:
    """Config files and keywords may write `budget-per-design` or `c`. None means not given."""
    result: dict[str, Any] = {}
    for name, value in given.items():
        standard = "budget_per_design" if name == "c" else name.replace("-", "_")
        if value is not None:
            if standard in result:
                raise InputError(f"{as_flag(standard)} is given twice. Remove one.")
            result[standard] = value
    return result


def read_value(name: str, value: Any, read: Callable[[Any], Any]) -> Any:
    try:
        return read(value)
    except ValueError as expected:
        raise InputError(f"{name} is {value!r}, but must be {expected}.") from None


def read_settings(given: Mapping[str, Any], command: str) -> Settings:
    known, read = options_of(command), {}
    for name, value in standard_names(given).items():
        if name not in known:
            raise unknown(f"option of {command}", name, known)
        read[name] = read_value(as_flag(name), value, known[name].metadata["read"])
    for rivals in (*RIVALS, ("overwrite", "resume")):
        both = [as_flag(name) for name in rivals if read.get(name)]
        if len(both) > 1:
            raise InputError(f"{' and '.join(both)} can't be used together. Keep one of them.")
    if read.get("resume") and "output" not in read:
        raise InputError("--resume needs to know the file. Add --output FILE.")
    return Settings(**read)
