"""What the procedures with a guarantee share. Their budget is only a cap."""

from typing import Any, ClassVar

from ...core.arrays import Floats, Integers
from ...errors import InputError
from ...options.groups import ProcedureOptions
from ..context import Record
from ..procedure import Procedure

DEFAULT_ALPHA = 0.05


def checked_alpha(options: ProcedureOptions) -> float:
    alpha = options.alpha or DEFAULT_ALPHA
    if not 1e-9 <= alpha <= 0.5:
        raise InputError(
            f"--alpha is {alpha:g}. It is the chance of error, from 1e-9 to 0.5: for 95% "
            "confidence use 0.05."
        )
    return alpha


class Screening(Record):
    """The designs that a screening has kept, and each design's variance in the first stage."""

    survivors: Integers
    variance: Floats


class FixedPrecision(Procedure):
    """A procedure that samples until it can guarantee its selection to within --delta."""

    fixed_budget = False
    reads = ("delta", "alpha", "first_stage")
    default_first_stage: ClassVar[int]
    #: With fields for `delta` and `confidence`.
    promise: ClassVar[str]
    assumptions: ClassVar[str]

    def prepare(self, options: ProcedureOptions, workers: int) -> None:
        if options.delta is None:
            raise InputError(
                f"{self.name} needs --delta: the smallest difference in means that matters to you."
            )
        self.delta, self.alpha = options.delta, checked_alpha(options)
        self.first_stage = options.first_stage or self.default_first_stage
        self.require(self.first_stage * self.k)
        self.parameters = {name: getattr(self, name) for name in self.reads}

    def guarantee(self) -> dict[str, Any]:
        confidence = f"{100 * (1 - self.alpha):.10g}%"
        return {
            "statement": self.promise.format(delta=f"{self.delta:g}", confidence=confidence),
            "assumptions": self.assumptions,
            "delta": self.delta,
            "alpha": self.alpha,
        }
