"""What the procedures with a guarantee share. Their budget is only a cap."""

from dataclasses import dataclass, field
from typing import ClassVar

from ...core.arrays import Floats, Integers
from ...errors import InputError
from ...options.groups import ProcedureOptions
from ..context import no_floats, no_integers
from ..procedure import Accepts, Guarantee, Procedure, Situation, Traits

DEFAULT_ALPHA = 0.05


def checked_alpha(options: ProcedureOptions) -> float:
    alpha = options.alpha or DEFAULT_ALPHA
    if not 1e-9 <= alpha <= 0.5:
        raise InputError(
            f"--alpha is {alpha:g}. It is the chance of error, from 1e-9 to 0.5: for 95% "
            "confidence use 0.05."
        )
    return alpha


@dataclass
class Screening:
    """The designs that a screening has kept, and each design's variance in the first stage."""

    survivors: Integers = field(default_factory=no_integers)
    variance: Floats = field(default_factory=no_floats)


class FixedPrecision(Procedure):
    """A procedure that samples until it can guarantee its selection to within --delta."""

    accepts = Accepts(tuning=("delta", "alpha", "first_stage"))
    traits = Traits(fixed_budget=False)
    default_first_stage: ClassVar[int]
    #: With fields for `delta` and `confidence`.
    promise: ClassVar[str]
    assumptions: ClassVar[str]

    def __init__(self, options: ProcedureOptions, situation: Situation) -> None:
        super().__init__(options, situation)
        if options.delta is None:
            raise InputError(
                f"{self.name} needs --delta: the smallest difference in means that matters to you."
            )
        self.delta = options.delta
        self.alpha = checked_alpha(options)
        self.first_stage = options.first_stage or self.default_first_stage
        self.require(self.first_stage * self.k)
        self.parameters = {
            "delta": self.delta,
            "alpha": self.alpha,
            "first_stage": self.first_stage,
        }
        confidence = f"{100 * (1 - self.alpha):.10g}%"
        statement = self.promise.format(delta=f"{self.delta:g}", confidence=confidence)
        self.guarantee = Guarantee(statement, self.assumptions, self.delta, self.alpha)
