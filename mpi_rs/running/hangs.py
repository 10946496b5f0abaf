"""Notices observations that hold up a run with a time budget, and tells the user."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from ..core.arrays import design_at
from ..engines.engine import Engine
from ..results.warnings import Caveat
from ..sampling.time_budget import TimeBudget
from ..simulators.problem import Problem

MOST_NAMED, MOST_CHARACTERS = 4, 80  # designs; and of each one's values
STILL_SECONDS = 2.0  # since an engine last reported an observation, if it is still running


class Hangs:
    """The designs whose observations have taken far longer than the usual one."""

    def __init__(
        self, problem: Problem, engine: Engine, time: TimeBudget, announce: Callable[[str], None]
    ) -> None:
        self._problem, self._engine, self._time, self._announce = problem, engine, time, announce
        #: For each design: when it was last reported, and for how long it had run by then.
        self._seen: dict[int, tuple[float, float]] = {}

    @contextmanager
    def watching(self, warnings: list[Caveat]) -> Iterator[None]:
        """Watch the engine, and add `held-up` to the warnings if such an observation never ends."""
        self._engine.on_long_task = self._notice
        try:
            yield
        finally:
            self._engine.on_long_task = None
        since = min(self._engine.now(), self._time.end) - STILL_SECONDS
        if designs := [design for design, (at, _) in self._seen.items() if at > since]:
            message = f"The run was held up, and got less from its time. {self._describe(designs)}"
            warnings.append(Caveat(code="held-up", message=message))

    def _notice(self, designs: Sequence[int], seconds: float) -> None:
        if seconds > self._time.patience:
            first = not self._seen
            self._seen |= dict.fromkeys(designs, (self._engine.now(), seconds))
            if first:
                self._announce(f"the run is being held up. {self._describe(designs)}")

    def _describe(self, designs: Sequence[int]) -> str:
        named = []
        for design in sorted(designs)[:MOST_NAMED]:
            values = design_at(self._problem.designs(), design).items()
            text = ", ".join(f"{name}={value}" for name, value in values)
            named.append(f"{design} ({text[:MOST_CHARACTERS]})")
        named += [f"{len(designs) - MOST_NAMED} more"] * (len(designs) > MOST_NAMED)
        longest = max(self._seen[design][1] for design in designs)
        return (
            f"An observation of design {' and of '.join(named)} hasn't ended after {longest:.3g} "
            f"s, where the usual one takes {self._engine.seconds_per_observation():.2g} s. If the "
            "model can hang, give --simulation-timeout SECONDS and --on-failure drop."
        )
