"""Turns the time that is left into a number of observations, from the pace so far."""

import math
import time
from bisect import bisect_right
from collections.abc import Callable

from ..engines.engine import Engine
from ..options.groups import ProcedureOptions
from ..procedures.procedure import COMPARED_SHARE, Procedure, compared_count

# The pace is known this share of the time after the first results, or these seconds if that is
# sooner. A longer pilot knows it better, and is spent on designs that the procedure didn't choose.
PILOT_SHARE = 0.01
PILOT_SECONDS = 2.0
# The last round is handed out this many observations' times early, so that its results still
# arrive. A user's model needs longer, for its audit. The workers sample
# the finalists meanwhile, so the time isn't lost, but it is never more than a share of the whole.
ARRIVAL_TIMES = 2
MOST_SET_ASIDE = 0.3
CHECKING_TIMES = 3
CHECKING_SECONDS = 1.0
CHECKING_SHARE = 0.1
# An observation is taken to hang after these seconds, this many usual ones' time, and this share.
PATIENCE_SECONDS = 1.0
PATIENCE_TIMES = 30
PATIENCE_SHARE = 0.05
# These seconds and this share of the time are left for ending the job, but never more than a
# tenth. Building the result takes some seconds more for each million designs.
ENDING_SECONDS = 1.5
ENDING_SHARE = 0.002
ENDING_SECONDS_A_DESIGN = 2e-6


def time_budget_of(
    engine: Engine,
    options: ProcedureOptions,
    procedure: Procedure,
    scenarios: int,
    started: float,
    saving: Callable[[], float],
    checked: bool,
) -> "TimeBudget":
    """Return the time for a job's sampling. `started` is when the job was launched."""
    seconds = options.time_budget or 0
    ending = min(seconds / 10, ENDING_SECONDS + ENDING_SHARE * seconds)
    ending += ENDING_SECONDS_A_DESIGN * procedure.k
    left = started + seconds - ending - time.monotonic()

    has_baseline = options.baseline is not None
    afterwards = procedure.split.for_comparison
    if options.confirm and (procedure.top > 1 or not has_baseline):
        afterwards += options.confirm * procedure.top
    tried = scenarios * (procedure.top + 1 if has_baseline else procedure.top)
    afterwards += tried * compared_count(options, procedure.split.whole or procedure.budget)
    # Each design that is compared or tried gets its share of the time, and a quarter to spare.
    share_a_design = 1.25 * COMPARED_SHARE
    most_afterwards = (1 / 3 if options.confirm else 2 * share_a_design) + share_a_design * tried
    return TimeBudget(engine, left, saving, checked, afterwards, min(0.5, most_afterwards))


def patience(engine: Engine, run_seconds: float) -> float:
    """Return the seconds after which an observation is taken to hang. None is, until one ends."""
    usual = engine.seconds_per_observation() or math.inf
    return max(PATIENCE_SECONDS, PATIENCE_TIMES * usual, PATIENCE_SHARE * run_seconds)


class TimeBudget:
    """The time for sampling, on the engine's clock."""

    def __init__(
        self,
        engine: Engine,
        seconds: float,
        saving: Callable[[], float],
        checked: bool,
        afterwards: int,
        most_afterwards: float = 1 / 3,
    ) -> None:
        """Set the clock going.

        `saving` gives the seconds that a save takes. A `checked` model is audited during the last
        round, and `afterwards` is the number of observations that follow the selection. They get
        no more than the share `most_afterwards` of the time.
        """
        self._engine = engine
        self._started = engine.now()
        self._saving = saving
        self._seconds = max(seconds, 0)
        self._checked = checked
        self._afterwards = afterwards
        self._most_afterwards = most_afterwards
        self._marks = [(self._started, engine.total_finished)]
        #: When the first results were in. Until then, a model may have been loading or compiling.
        self._warm_at: float | None = None

    @property
    def deadline(self) -> float:
        """The time at which the result must be built and saved."""
        return self._started + self._seconds - min(2 * self._saving(), self._seconds / 2)

    @property
    def end(self) -> float:
        """The time at which the selection is made, and what is still running is abandoned."""
        later = 0.0
        if self._afterwards:  # and as long again as a straggler or two take
            stragglers = 2 if self._engine.workers > 1 else 1
            waves = 1.1 * self._afterwards / self._engine.workers + stragglers
            later = waves * self._engine.seconds_per_observation()
        return self.deadline - min(later, self._seconds * self._most_afterwards)

    @property
    def patience(self) -> float:
        return patience(self._engine, self._seconds)

    @property
    def pace_is_known(self) -> bool:
        engine = self._engine
        now = engine.now()
        if self._warm_at is None:
            finished = engine.total_finished - self._marks[0][1]
            late = now - self._started > 10 * PILOT_SHARE * self._seconds
            if finished < engine.workers / 2 and not (finished and late):
                return False
            self._warm_at = now
            self._marks.append((now, engine.total_finished))
        return now - self._warm_at >= min(PILOT_SHARE * self._seconds, PILOT_SECONDS)

    def pace(self) -> float:
        """Return the observations a second, in the latter half of the time, and once warmed up."""
        now = self._engine.now()
        finished = self._engine.total_finished
        marks = self._marks
        if now > marks[-1][0] + (now - self._started) / 100:
            marks.append((now, finished))
        since = max((self._started + now) / 2, self._warm_at or self._started)
        then, before = marks[bisect_right(marks, (since, math.inf)) - 1]
        if finished - before < 3 * self._engine.workers:  # too few to tell a change from a gap
            then, before = marks[0]
        return (finished - before) / max(now - then, 1e-9)

    def observations_left(self) -> int:
        """Return how many more can be started before the last round must end."""
        usual = self._engine.seconds_per_observation()
        set_aside = 0.0
        if self._checked:
            set_aside = CHECKING_TIMES * usual
            set_aside += min(CHECKING_SECONDS, CHECKING_SHARE * self._seconds)
        elif self._engine.workers > 1:
            set_aside = ARRIVAL_TIMES * usual
        seconds = self.end - min(set_aside, MOST_SET_ASIDE * self._seconds) - self._engine.now()
        return int(max(0, seconds) * self.pace())
