"""A tally of the failed tries behind the observations that a run has used."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..core.arrays import Columns
from ..core.observations import FailedTries, Outcome
from ..errors import SimulatorError

MOST_LISTED, MOST_GROUPS = 1000, 200
FAILING_DESIGNS = 20  # before any success, which means that the model itself is broken
_NUMBER = re.compile(r"(?<![\w.])-?\d+(\.\d+)?(e[-+]?\d+)?")


class NothingWorks(SimulatorError):
    """The error of a run in which nothing has succeeded. Its state isn't worth resuming from."""


class FailureLog:
    """The count of failed tries, the first of them, and their messages in groups."""

    def __init__(self) -> None:
        self.tries = 0
        self._listed: list[list[Any]] = []
        # By the message without its numbers: the count, and the first try that had it.
        self._groups: dict[str, list[Any]] = {}
        self._failing: list[int] = []
        self.succeeded = False
        #: Results may be counted out of order, and failures are often quicker than successes.
        self.early_results_are_in: Callable[[], bool] = lambda: True

    def add(self, failure: FailedTries) -> None:
        for retry, message in enumerate(failure.messages):
            entry = [failure.design, failure.number, retry, message]
            self.tries += 1
            self._listed.append(entry)
            kind = _NUMBER.sub("#", message)
            kind = kind if kind in self._groups or len(self._groups) < MOST_GROUPS else ""
            count, first = self._groups.get(kind, (0, entry))
            self._groups[kind] = [count + 1, min(first, entry)]
        if len(self._listed) > 2 * MOST_LISTED:
            self._listed = sorted(self._listed)[:MOST_LISTED]  # the same in any order of arrival

    def watch(self, failures: Sequence[FailedTries], successes: bool) -> None:
        """Stop a run in which every early try fails. Infeasible doesn't count."""
        self.succeeded |= bool(successes)
        if not self.succeeded:
            broken = (
                failure.design for failure in failures if failure.outcome != Outcome.INFEASIBLE
            )
            self._failing = list(dict.fromkeys([*self._failing, *broken]))
            if len(self._failing) >= FAILING_DESIGNS and self.early_results_are_in():
                self.require_success()

    def require_success(self) -> None:
        if self.tries and not self.succeeded:
            raise self.nothing_works(f"all of the first {self.tries:,} tries failed")

    def nothing_works(self, what: str) -> NothingWorks:
        causes = "".join(
            f"\n  {group['count']:,} x {group['message']}" for group in self.groups()[:5]
        )
        return NothingWorks(
            f"{what}, which is probably a bug in the model:{causes}\nFor a traceback and a replay "
            "command, run it with --on-failure stop."
        )

    def groups(self) -> list[dict[str, Any]]:
        ordered = sorted(self._groups.items(), key=lambda item: (-item[1][0], item[1][1]))
        return [
            {
                "count": count,
                "message": first[3] if kind else "other messages",
                "design": first[0],
                "observation": first[1],
            }
            for kind, (count, first) in ordered
        ]

    def table(self) -> Columns:
        rows = sorted(self._listed)[:MOST_LISTED]
        kinds = {"design": np.int64, "observation": np.int64, "retry": np.int64, "message": object}
        return {
            name: np.array([row[i] for row in rows], kind)
            for i, (name, kind) in enumerate(kinds.items())
        }

    def inherit(self, tries: int, table: Columns, groups: list[dict[str, Any]]) -> None:
        """Take over the tally in an earlier run's result. That run had its successes."""
        self.tries, self.succeeded = tries, True
        self._listed = [
            list(row) for row in zip(*(column.tolist() for column in table.values()), strict=True)
        ]
        for group in groups:
            first = [group["design"], group["observation"], 0, group["message"]]
            self._groups[_NUMBER.sub("#", group["message"])] = [group["count"], first]

    def state(self) -> list[Any]:
        groups = list(self._groups.items())
        return [self.tries, self._listed, groups, self._failing, self.succeeded]

    def restore(self, state: list[Any]) -> None:
        self.tries, self._listed, groups, self._failing, self.succeeded = state
        self._groups = dict(groups)
