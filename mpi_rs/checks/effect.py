"""Checks that the design reaches the model, by giving different designs the same random stream.

One difference proves that it does, and a sound model usually shows one in two observations. Only
if none shows are more designs and streams tried, since an effect may be rare.
"""

import re
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import cycle, islice

import numpy as np

from ..core.arrays import Floats, Integers, evenly_spread, make_requests, take_rows
from ..core.streams import Key
from ..core.work import Kind, Task, join
from ..designs.columns import order_columns, row_hashes
from ..engines.dispatcher import Dispatcher, Serve, TimeIsUp, try_all
from ..engines.engine import Engine
from ..models.problem import Problem
from ..results.warnings import Caveat

# The search for a difference ends after this many observations, or after the seconds that it is
# given, but never before it has tried a few streams.
MOST_OBSERVATIONS = 20_000
FEWEST_STREAMS = 4
LEAST_SECONDS = 2.0
RARE = 0.03  # an output that leaves its usual value less often than this is a rare event
LARGEST_ROUND = 1024  # observations
PAIRS_COMPARED = 150  # that must all agree, before a column is said to have no effect
# Outputs that vary without the design, and so prove nothing.
_TIMING = re.compile(r"(?i)time|sec|elapsed|duration|cpu|clock|ups|memory|pid|seed")


class EffectCheck:
    """The search for a stream on which two designs give different values."""

    def __init__(
        self, problem: Problem, engine: Engine, key: Key, serve: Serve | None = None
    ) -> None:
        self._problem = problem
        self._engine = engine
        self._serve = serve or Dispatcher(engine).serve
        self._task = Task(Kind.OBSERVE, key._replace(common=True), spare=True)
        #: The observations that it has computed.
        self.calls = 0

    def warnings(self, suspects: Sequence[int], seconds: float | None = 0) -> list[Caveat]:
        """Return the warning `no-effect`, or nothing.

        `suspects` are the designs likeliest to differ. If `seconds` is None, nothing is simulated.
        """
        problem = self._problem
        first = suspects[0] if suspects else 0
        others = self._others(first, suspects)
        if not others:
            return []
        if problem.unused_columns() == list(problem.designs()):
            return [self._caveat("No column of the designs is used")]
        if seconds is None:
            return []
        give_up = time.monotonic() + max(LEAST_SECONDS, seconds)
        values: list[float] = []
        tried = {first}
        streams = 0
        for rivals, count in self._rounds(others):
            try:
                outputs = self.observe(np.array([first, *rivals]), streams, count)
            except TimeIsUp:
                break
            if outputs is None or _any_differ(outputs):
                return []
            tried.update(rivals)
            streams += count
            values += outputs[0][0].tolist()
            if streams >= FEWEST_STREAMS and (
                self.calls > MOST_OBSERVATIONS or time.monotonic() > give_up
            ):
                break
        if streams < FEWEST_STREAMS or not self._is_telling(values):
            return []
        compared = f"all {len(tried):,} designs that were compared"
        return [
            self._caveat(f"On each of {streams:,} random streams, {compared} gave the same value")
        ]

    def _is_telling(self, values: list[float]) -> bool:
        """Say whether designs could hardly have agreed on these values by chance."""
        unusual = len(values) - max(Counter(values).values())
        if not unusual:  # a program that ignores its seed too; a rare event's usual value is round
            return self._problem.is_program and float(f"{values[0]:.4g}") != values[0]
        return len(set(values)) == len(values) or unusual >= max(FEWEST_STREAMS, RARE * len(values))

    def _others(self, first: int, suspects: Sequence[int] = ()) -> list[int]:
        """Return designs that differ from the first: the suspects, then some from all over."""
        k = self._problem.k
        spread = (evenly_spread(2 * LARGEST_ROUND)[1:] * k).astype(int).tolist()
        designs = np.array(
            [*dict.fromkeys([first, *suspects, k - 1, 0, *spread, *range(min(k, 99))])]
        )
        table = self._problem.designs()
        ignored = order_columns(table)
        hashes = row_hashes(
            {name: one[designs] for name, one in table.items() if name not in ignored}
        )
        return designs[hashes != hashes[0]].tolist()

    def _rounds(self, others: list[int]) -> Iterator[tuple[list[int], int]]:
        """Yield designs to compare, and on how many new streams, in rounds that grow.

        An effect may show in few designs, or on few streams, so the rounds take turns at each.
        """
        size = 1
        rivals = cycle(others)
        yield [next(rivals)], 1
        while True:
            seconds = self._engine.seconds_per_observation() / self._engine.workers
            size = max(2, min(2 * size, LARGEST_ROUND, int(0.25 / (seconds + 1e-9))))
            yield list(islice(rivals, min(len(others), size))), 1
            yield [next(rivals)], size // 2

    def observe(self, designs: Integers, first: int, count: int) -> list[Floats] | None:
        """Return a table for each telling output, with a row a design; or None after a failure."""
        requests = make_requests(designs, first, count)
        shares = np.array_split(requests, min(self._engine.workers, len(requests)))
        replies = try_all(self._serve, [(self._task, share) for share in shares])
        self.calls += len(designs) * count
        parts = [reply.results for reply in replies if reply.results]
        if len(parts) < len(shares):
            return None
        # NaN would equal nothing, not even another observation that drops its design.
        tables = [np.nan_to_num(join(parts).values, nan=np.inf)]
        for name in set.intersection(*(set(one.outputs) for one in parts)):
            table = np.concatenate([one.outputs[name] for one in parts])
            if name in self._problem.demands.outputs or not self._is_incidental(
                name, table[::count], designs
            ):
                tables.append(table)
        return [table.reshape(len(designs), count) for table in tables]

    def _is_incidental(self, name: str, values: Floats, designs: Integers) -> bool:
        """Say whether an output is a program's timing, or only repeats a column."""
        columns = (one[designs] for one in self._problem.designs().values())
        timing = self._problem.is_program and _TIMING.search(name)
        return bool(timing) or any(np.array_equal(values, column) for column in columns)

    def columns_without_effect(self, give_up: float) -> list[str]:
        """Return the columns in which designs that differ in nothing else give the same values."""
        table = take_rows(self._problem.designs(), slice(200_000))
        found: list[str] = []
        for name, column in table.items() if 1 < len(table) <= 100 else ():
            rest = row_hashes({other: one for other, one in table.items() if other != name})
            own = row_hashes({name: column})
            order = np.argsort(rest, kind="stable")
            pairs = np.c_[order[:-1], order[1:]]
            pairs = pairs[
                (rest[pairs[:, 0]] == rest[pairs[:, 1]]) & (own[pairs[:, 0]] != own[pairs[:, 1]])
            ]
            # A column may matter only in part of the others' ranges, so the pairs are many.
            spread = (evenly_spread(PAIRS_COMPARED) * len(pairs)).astype(int)
            for stream, place in enumerate(spread.tolist() if len(pairs) else ()):
                if time.monotonic() > give_up:
                    return found
                outputs = self.observe(pairs[place], stream, 1)
                if outputs is None or _any_differ(outputs):
                    break
            else:
                if len(pairs):
                    found.append(name)
        return found

    def _caveat(self, evidence: str) -> Caveat:
        message = (
            f"{evidence}, so the design seems not to reach the model, and the selection is "
            f"mere chance. Likely causes: {self._problem.causes_of_no_effect()}."
        )
        return Caveat(code="no-effect", message=message)


def _any_differ(outputs: list[Floats]) -> bool:
    return any(not np.array_equal(one, one[[0] * len(one)], equal_nan=True) for one in outputs)
