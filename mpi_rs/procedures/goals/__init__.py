"""What a run looks for: the best designs, the best within limits, or a front."""

from ...options.groups import ProcedureOptions
from ...options.outputs import read_limits
from .best import Best
from .front import Front
from .goal import Goal
from .within_limits import WithinLimits


def goal_of(options: ProcedureOptions) -> Goal:
    limits = read_limits(options.subject_to or [])
    if options.trade_off:
        return Front(options.trade_off, limits)
    return (WithinLimits if limits else Best)(options.top, limits)
