"""Notices observations that hold up a run, and tells the user."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager

import numpy as np

from ..core.arrays import design_at
from ..engines.engine import LongTask
from ..errors import StoppedError
from ..results.warnings import Caveat
from .scheduler import Scheduler
from .time_budget import PATIENCE_SECONDS, TimeBudget, patience

MOST_NAMED = 4  # designs
MOST_CHARACTERS = 80  # of each one's values


class Hangs:
    """The designs whose observations have taken far longer than the usual one.

    A slow observation may yet end, so it is left to run. Only under a time budget, when such ones
    hold every worker, are they abandoned, and their designs set aside.

    A run that waits for its rounds can't end without them. If its engine has watchdogs, it needs
    none of this: that of the process that is stuck speaks.
    """

    def __init__(
        self, scheduler: Scheduler, time: TimeBudget | None, announce: Callable[[str], None]
    ) -> None:
        self._problem = scheduler.ledger.problem
        self._engine = scheduler.engine
        self._state = scheduler.ledger.state
        self._time = time
        self._announce = announce
        self._started = self._engine.now()
        self._may_set_aside = False
        self._has_announced = False
        #: The long tasks that the engine last reported, and the seconds of each design's latest.
        self._long_tasks: list[LongTask] = []
        self._seconds: dict[int, float] = {}
        #: The designs whose observations the run has had to do without.
        self._held_up_by: set[int] = set()

    @contextmanager
    def watching(self, may_set_aside: bool) -> Iterator[None]:
        """Watch the engine, and note the observations that seem to hang when the block ends."""
        self._long_tasks = []
        self._may_set_aside = may_set_aside and self._time is not None
        self._engine.on_long_tasks = self._notice
        try:
            yield
        except StoppedError as error:
            # If nothing has ended, any long observation may be a hang.
            least = self._patience() if self._engine.total_finished else PATIENCE_SECONDS
            if designs := self._still_running(least):
                error.args = (f"{error} {self._describe(designs)}",)
            raise
        finally:
            self._engine.on_long_tasks = None
        self._held_up_by |= self._still_running(self._patience())
        self._held_up_by |= set(self._state.set_aside.tolist())

    def warnings(self) -> list[Caveat]:
        if not self._held_up_by:
            return []
        opening = "The run was held up"
        if set_aside := len(self._state.set_aside):
            opening += f", and set aside {set_aside:,} of the designs that hung"
        return [Caveat(code="held-up", message=f"{opening}. {self._describe(self._held_up_by)}")]

    def _patience(self) -> float:
        if self._time:
            return self._time.patience
        return patience(self._engine, self._engine.now() - self._started)

    def _still_running(self, least_seconds: float) -> set[int]:
        tasks = (task for task in self._long_tasks if task.seconds > least_seconds)
        return {design for task in tasks for design in task.designs}

    def _notice(self, tasks: list[LongTask]) -> bool:
        """Take note of the long tasks, and say whether to abandon them."""
        self._long_tasks = tasks
        for designs, seconds in tasks:
            self._seconds |= dict.fromkeys(designs, seconds)
        hung = [task for task in tasks if task.seconds > self._patience()]
        if hung and not self._has_announced:
            self._has_announced = True
            suspects = {design for task in hung for design in task.designs}
            self._announce(f"the run is being held up. {self._describe(suspects)}")
        # A worker in compiled code can't say which of its task's designs it is at.
        known = [task.designs[0] for task in hung if len(task.designs) == 1]
        if not (self._may_set_aside and known and len(hung) == self._engine.workers):
            return False
        self._state.set_aside = np.union1d(self._state.set_aside, known)
        return True

    def _describe(self, designs: Collection[int]) -> str:
        named = []
        for design in sorted(designs)[:MOST_NAMED]:
            values = design_at(self._problem.designs(), design).items()
            text = ", ".join(f"{name}={value}" for name, value in values)
            named.append(f"{design} ({text[:MOST_CHARACTERS]})")
        if len(designs) > MOST_NAMED:
            named.append(f"and {len(designs) - MOST_NAMED} more")
        longest = max(self._seconds[design] for design in designs)
        said = f"An observation hasn't ended after {longest:.3g} s"
        if usual := self._engine.seconds_per_observation():
            said += f", where the usual one takes {usual:.2g} s"
        noun = "designs" if len(designs) > 1 else "design"
        remedy = "--simulation-timeout SECONDS and --on-failure drop"
        if not self._engine.has_watchdogs:
            remedy = "it a time-out: its own in threads, or simulation_timeout in processes"
        return (
            f"{said}. That has happened to {noun} {', '.join(named)}. If the model can hang, give "
            f"{remedy}."
        )
