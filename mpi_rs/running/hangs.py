"""Notices observations that hold up a run with a time budget, and tells the user."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager

import numpy as np

from ..core.arrays import design_at
from ..engines.engine import LongTask
from ..results.warnings import Caveat
from ..sampling.selection_run import SelectionRun
from ..sampling.time_budget import TimeBudget

MOST_NAMED, MOST_CHARACTERS = 4, 80  # designs; and of each one's values
STILL_SECONDS = 2.0  # since an engine last reported an observation, if it is still running


class Hangs:
    """The designs whose observations have taken far longer than the usual one.

    A slow observation may yet end, so it is left to run. Only when such ones hold every worker are
    they abandoned, and their designs set aside.
    """

    def __init__(
        self, run: SelectionRun, time: TimeBudget, announce: Callable[[str], None]
    ) -> None:
        self._problem, self._engine, self._state = (
            run.scheduler.problem,
            run.scheduler.engine,
            run.state,
        )
        self._time, self._announce = time, announce
        #: For each design: when it was last reported, and for how long it had run by then.
        self._seen: dict[int, tuple[float, float]] = {}

    @contextmanager
    def watching(self, warnings: list[Caveat]) -> Iterator[None]:
        """Watch the engine, and add `held-up` to the warnings if such an observation never ends."""
        self._engine.on_long_tasks = self._notice
        try:
            yield
        finally:
            self._engine.on_long_tasks = None
        since, set_aside = (
            min(self._engine.now(), self._time.end) - STILL_SECONDS,
            self._state.set_aside,
        )
        if designs := {design for design, (at, _) in self._seen.items() if at > since} | {
            *set_aside.tolist()
        }:
            lost = f", and set aside {len(set_aside):,} of the designs that hung" * bool(
                len(set_aside)
            )
            message = f"The run was held up{lost}. {self._describe(designs)}"
            warnings.append(Caveat(code="held-up", message=message))

    def _notice(self, tasks: list[LongTask]) -> bool:
        """Take note of the tasks that seem to hang, and say whether to abandon them."""
        hung, first = [task for task in tasks if task.seconds > self._time.patience], not self._seen
        for designs, seconds in hung:
            self._seen |= dict.fromkeys(designs, (self._engine.now(), seconds))
        if hung and first:
            self._announce(f"the run is being held up. {self._describe(self._seen)}")
        known = [task.designs[0] for task in hung if len(task.designs) == 1]
        if len(hung) < self._engine.workers or not known:
            return False
        self._state.set_aside = np.union1d(self._state.set_aside, known)
        return True

    def _describe(self, designs: Collection[int]) -> str:
        named = []
        for design in sorted(designs)[:MOST_NAMED]:
            values = design_at(self._problem.designs(), design).items()
            text = ", ".join(f"{name}={value}" for name, value in values)
            named.append(f"{design} ({text[:MOST_CHARACTERS]})")
        named += [f"and {len(designs) - MOST_NAMED} more"] * (len(designs) > MOST_NAMED)
        longest = max(self._seen[design][1] for design in designs)
        return (
            f"An observation hasn't ended after {longest:.3g} s, where the usual one takes "
            f"{self._engine.seconds_per_observation():.2g} s. That has happened to "
            f"design{'s' * (len(designs) > 1)} {', '.join(named)}. If the "
            "model can hang, give --simulation-timeout SECONDS and --on-failure drop."
        )
