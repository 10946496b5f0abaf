"""The options for failed observations, which are the only ones that every worker needs."""

from dataclasses import dataclass

from . import values
from .declaring import INHERITED, option


@dataclass(frozen=True)
class FailureOptions:
    """when an observation fails"""

    retries: int = option(
        values.whole(0, 1000), "N", "try up to N more times, on new streams", 0, traits=INHERITED
    )
    on_failure: str | float = option(
        values.policy,
        "stop|drop|NUMBER",
        "then end the job (default), drop the design, or count this",
        "stop",
        traits=INHERITED,
    )

    @property
    def stops(self) -> bool:
        """Whether an observation that has used up its retries ends the job."""
        return self.on_failure == "stop"

    @property
    def penalty(self) -> float | None:
        """The value that such an observation counts as, if --on-failure gives one."""
        return None if isinstance(self.on_failure, str) else float(self.on_failure)
