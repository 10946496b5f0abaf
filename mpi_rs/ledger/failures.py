"""A tally of the failed tries behind the observations that a run has used."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Columns, rows_of
from ..core.observations import FailedTries, Outcome
from ..errors import SimulatorError

MOST_LISTED = 1000  # tries in the output file, which would else grow with the budget
MOST_GROUPS = 200  # of messages, since a model may word each differently
MOST_CAUSES_SHOWN = 5  # in an error's message
FAILING_DESIGNS = 20  # before any success, which means that the model itself is broken
_NUMBER = re.compile(r"(?<![\w.])-?\d+(\.\d+)?(e[-+]?\d+)?")
_OTHER_MESSAGES = ""  # the pattern of the group that takes those for which there is no room


class NothingWorks(SimulatorError):
    """The error of a run in which nothing has succeeded. Its state isn't worth resuming from."""


class _Try(NamedTuple):
    """One failed try. These sort alike in any order of arrival."""

    design: int
    observation: int
    retry: int
    message: str


@dataclass
class _Group:
    """The tries whose messages differ only in their numbers."""

    count: int
    first: _Try


class FailureLog:
    """The count of failed tries, the first of them, and their messages in groups."""

    def __init__(self) -> None:
        self.tries = 0
        self._listed: list[_Try] = []
        self._groups: dict[str, _Group] = {}  # by the message's pattern
        self._failing: list[int] = []  # the designs that have failed before any success
        self.succeeded = False
        #: Results may be counted out of order, and failures are often quicker than successes.
        self.early_results_are_in: Callable[[], bool] = lambda: True

    def add(self, failure: FailedTries) -> None:
        for retry, message in enumerate(failure.messages):
            failed = _Try(failure.design, failure.number, retry, message)
            self.tries += 1
            self._listed.append(failed)
            self._add_to_group(failed)
        if len(self._listed) > 2 * MOST_LISTED:
            self._listed = sorted(self._listed)[:MOST_LISTED]

    def _add_to_group(self, failed: _Try) -> None:
        pattern = _pattern_of(failed.message)
        if pattern not in self._groups and len(self._groups) >= MOST_GROUPS:
            pattern = _OTHER_MESSAGES
        group = self._groups.setdefault(pattern, _Group(count=0, first=failed))
        group.count += 1
        group.first = min(group.first, failed)

    def watch(self, failures: Sequence[FailedTries], successes: bool) -> None:
        """Stop a run in which every early try fails. Infeasible doesn't count."""
        if successes:
            self.succeeded = True
        if self.succeeded:
            return
        broken = [failure.design for failure in failures if failure.outcome != Outcome.INFEASIBLE]
        self._failing = list(dict.fromkeys(self._failing + broken))
        if len(self._failing) >= FAILING_DESIGNS and self.early_results_are_in():
            self.require_success()

    def require_success(self) -> None:
        if self.tries and not self.succeeded:
            raise self.nothing_works(f"all of the first {self.tries:,} tries failed")

    def nothing_works(self, what: str) -> NothingWorks:
        commonest = self.groups()[:MOST_CAUSES_SHOWN]
        causes = "".join(f"\n  {group['count']:,} x {group['message']}" for group in commonest)
        return NothingWorks(
            f"{what}, which is probably a bug in the model:{causes}\nFor a traceback and a replay "
            "command, run it with --on-failure stop."
        )

    def groups(self) -> list[dict[str, Any]]:
        """Return the groups as a result's `failure_messages` has them, the largest first."""

        def largest_first(pattern: str) -> tuple[int, _Try]:
            group = self._groups[pattern]
            return -group.count, group.first

        described = []
        for pattern in sorted(self._groups, key=largest_first):
            group = self._groups[pattern]
            message = "other messages" if pattern == _OTHER_MESSAGES else group.first.message
            described.append(
                {
                    "count": group.count,
                    "message": message,
                    "design": group.first.design,
                    "observation": group.first.observation,
                }
            )
        return described

    def table(self) -> Columns:
        tries = sorted(self._listed)[:MOST_LISTED]
        return {
            "design": np.array([failed.design for failed in tries], np.int64),
            "observation": np.array([failed.observation for failed in tries], np.int64),
            "retry": np.array([failed.retry for failed in tries], np.int64),
            "message": np.array([failed.message for failed in tries], object),
        }

    def inherit(self, tries: int, table: Columns, groups: list[dict[str, Any]]) -> None:
        """Take over the tally in an earlier run's result. That run had its successes."""
        self.tries = tries
        self.succeeded = True
        self._listed = [_Try(**row) for row in rows_of(table)]
        for group in groups:
            first = _Try(group["design"], group["observation"], retry=0, message=group["message"])
            self._groups[_pattern_of(first.message)] = _Group(group["count"], first)

    def state(self) -> list[Any]:
        """Return the tally in the form that checkpoints hold."""
        listed = [list(failed) for failed in self._listed]
        groups = [
            (pattern, [group.count, list(group.first)]) for pattern, group in self._groups.items()
        ]
        return [self.tries, listed, groups, self._failing, self.succeeded]

    def restore(self, state: list[Any]) -> None:
        self.tries, listed, groups, self._failing, self.succeeded = state
        self._listed = [_Try(*failed) for failed in listed]
        self._groups = {pattern: _Group(count, _Try(*first)) for pattern, (count, first) in groups}


def _pattern_of(message: str) -> str:
    return _NUMBER.sub("#", message)
