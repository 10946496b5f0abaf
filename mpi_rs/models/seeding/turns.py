"""Lets the threads of an executor call a model side by side or, if it needs that, one at a time.

Only one observation at a time can have the generators that a whole process shares, such as
`random` and `numpy.random`. A model that draws from its own `rng` alone needs no turns.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

HABIT = 8
MOST_QUIET_TASKS = 1 << 20


class Turns:
    """A lock that many threads may hold together, or one alone. One that waits alone goes next."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._holding_together = 0
        self._wanting_it_alone = 0
        self._is_held_alone = False

    @contextmanager
    def together(self) -> Iterator[None]:
        with self._changed:
            self._changed.wait_for(lambda: not self._wanting_it_alone)
            self._holding_together += 1
        try:
            yield
        finally:
            with self._changed:
                self._holding_together -= 1
                if self._wanting_it_alone:
                    self._changed.notify_all()

    @contextmanager
    def alone(self) -> Iterator[None]:
        with self._changed:
            self._wanting_it_alone += 1
            self._changed.wait_for(lambda: not (self._holding_together or self._is_held_alone))
            self._is_held_alone = True
        try:
            yield
        finally:
            with self._changed:
                self._wanting_it_alone -= 1
                self._is_held_alone = False
                self._changed.notify_all()


class Sharing:
    """What the threads of one process have found out about one run's model."""

    def __init__(self) -> None:
        # How many more tasks must leave the shared generators alone, before turns can end.
        self._quiet_tasks_needed = 1
        self._suspicion = 1

    @property
    def needs_turns(self) -> bool:
        return self._quiet_tasks_needed > 0

    @property
    def is_a_habit(self) -> bool:
        """Whether the shared generators have moved too often to blame another library's thread."""
        return self._suspicion >= HABIT

    def note(self, has_drawn: bool) -> None:
        """Take note of a task that was computed alone. Each draw makes the turns last longer."""
        if has_drawn:
            self._quiet_tasks_needed = self._suspicion
            self._suspicion = min(2 * self._suspicion, MOST_QUIET_TASKS)
        else:
            self._quiet_tasks_needed -= 1


class _ThisThread(threading.local):
    #: Set while this thread works for an executor beside others.
    sharing: Sharing | None = None


turns = Turns()
this_thread = _ThisThread()
