"""Keeps a list of the observations that will probably be asked for next, for idle workers."""

import math
from collections import deque
from collections.abc import Callable

from .._native.cursor import RequestCursor
from ..core.arrays import Requests
from ..core.streams import Key
from ..engines.engine import Engine
from .pieces import Pieces

# A fresher forecast wastes fewer observations, but replies wait while rank 0 makes it. These are
# the shares of its time that forecasts may take: at most, and while guesses of quick observations
# are left. The benchmark's sections `uneven` and `scaling` set them.
FORECASTING_SHARE, REFRESHING_SHARE = 0.4, 0.05
DEEPEST = 4  # pieces a worker that one forecast may hold

#: Is given how many observations are wanted, and returns their requests, the likeliest first.
Forecast = Callable[[int], list[tuple[Key, Requests]]]


class LookAhead:
    """The current guesses, and the rule for when to make new ones."""

    def __init__(self, engine: Engine, pieces: Pieces, forecast: Forecast) -> None:
        self._engine, self._pieces, self._forecast = engine, pieces, forecast
        self._guesses: deque[tuple[Key, RequestCursor]] = deque()
        #: The replies since the last forecast, each of which might change it.
        self.news = 1
        self._made_at = self._took = 0.0

    def next_guess(self) -> tuple[Key, RequestCursor] | None:
        """Return the likeliest requests that are left, after a new forecast if one is due."""
        while self._guesses and not self._guesses[0][1].left:
            self._guesses.popleft()
            self.news += not self._guesses
        stale = self.news > (max(2, self._engine.workers // 4) if self._guesses else 0)
        if stale and self._engine.now() >= self.due():
            self._refresh()
        return self._guesses[0] if self._guesses else None

    def due(self) -> float:
        """Return the time from which another forecast is affordable, if it could differ."""
        share = REFRESHING_SHARE if self._guesses and self._pieces.quick() else FORECASTING_SHARE
        return self._made_at + self._took / share if self.news else math.inf

    def _refresh(self) -> None:
        engine = self._engine
        wanted = least = (engine.workers + 1) * self._pieces.size(0)
        if self._pieces.quick():  # the guesses must last until the next forecast is affordable
            lasting = (
                self._took / REFRESHING_SHARE * engine.workers / engine.seconds_per_observation()
            )
            wanted = int(min(max(least, lasting), DEEPEST * least))
        self._made_at, self.news = engine.now(), 0
        self._guesses = deque((key, RequestCursor(rows)) for key, rows in self._forecast(wanted))
        self._took = engine.now() - self._made_at
