"""What the three kinds of model share: reading an output, and describing a failure."""

import math
import numbers
import traceback
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..arrays import Columns, Floats, Requests
from ..streams import Key

# Beyond this, squares overflow and variances mean nothing.
LARGEST_OUTPUT = 1e140
_PACKAGE = str(Path(__file__).parents[1])


class Model(Protocol):
    kernel: str

    def observe(self, key: Key, designs: Columns, requests: Requests) -> Floats:
        """`designs` has a row for each request."""


class Failure(Exception):
    """What went wrong in one observation, as the end of a sentence about the simulator."""

    def __init__(self, what: str, design: int = 0, number: int = 0) -> None:
        super().__init__(what)
        self.design, self.number = design, number


def rows_of(designs: Columns) -> list[dict[str, Any]]:
    cells = zip(*(column.tolist() for column in designs.values()), strict=True)
    return [dict(zip(designs, row, strict=True)) for row in cells]


def users_traceback(error: BaseException) -> str:
    """Without our own frames."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_code.co_filename.startswith((_PACKAGE, "<frozen")):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()


def describe_exception(error: BaseException) -> str:
    if isinstance(error, Failure):
        return str(error)
    return f"{'exited' if isinstance(error, SystemExit) else 'raised'}:\n{users_traceback(error)}"


def objective_of(output: Any, objective: str | None) -> Any:
    """The chosen one of several named outputs."""
    named = None
    if isinstance(output, Mapping) or hasattr(output, "keys"):
        named = dict(output)
    elif hasattr(output, "_asdict"):
        named = output._asdict()
    elif is_dataclass(output):
        named = {field.name: getattr(output, field.name) for field in fields(output)}
    if named is None:
        if objective is not None:
            raise Failure(
                f"returned {output!r:.80}, which has no output named {objective!r}. Return a dict, "
                "or remove --objective."
            )
        return output
    if objective is None and len(named) == 1:
        return next(iter(named.values()))
    if objective not in named:
        raise Failure(
            f"returned the outputs {', '.join(map(repr, named))}"
            + (f", but not {objective!r}" if objective else "")
            + ". Choose one of them with --objective."
        )
    return named[objective]


def as_observation(output: Any, objective: str | None = None) -> float:
    value = objective_of(output, objective)
    if hasattr(value, "__array__") and np.size(value) == 1 and not np.ma.is_masked(value):
        value = np.asarray(value).item()
    is_number = isinstance(value, numbers.Real | Decimal)
    if not is_number or value != value or abs(value) == math.inf:
        raise Failure(f"returned {value!r:.80}. It must return one finite number.")
    if abs(value) > LARGEST_OUTPUT:
        raise Failure(f"returned {value!r:.80}, which is too large to average. Scale it down.")
    return float(value)
