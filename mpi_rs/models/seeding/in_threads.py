"""Calls a model in one of an executor's threads, so that it gives what it would in a process.

The first call is made alone, with every generator keyed. If it drew only from `rng`, later calls
go side by side. Should a shared generator move even so, those calls are made again, alone.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

from ...core.streams import Key
from ...core.work import Observations
from .turns import Sharing, turns

if TYPE_CHECKING:
    from .randomness import Randomness


def compute_in_thread(
    randomness: "Randomness", sharing: Sharing, key: Key, compute: Callable[[], Observations]
) -> Observations:
    while True:
        may_share = not (sharing.needs_turns or randomness.own.keyed)
        if may_share and (observed := _side_by_side(randomness, key, compute)):
            return observed
        with turns.alone():
            # While this thread waited, another may have found that no turns are needed.
            if may_share or sharing.needs_turns or randomness.own.keyed:
                return _alone(randomness, sharing, key, compute)


def _side_by_side(
    randomness: "Randomness", key: Key, compute: Callable[[], Observations]
) -> Observations | None:
    """Return None if a shared generator has moved meanwhile, also if the model then failed."""
    with turns.together(), randomness.only_rng(key):
        before = randomness.shared_states()
        try:
            observed = compute()
        except Exception:
            if randomness.shared_states() == before:
                raise
            return None
        return observed if randomness.shared_states() == before else None


def _alone(
    randomness: "Randomness", sharing: Sharing, key: Key, compute: Callable[[], Observations]
) -> Observations:
    try:
        with randomness.installed(key), randomness.noting_shared_draws():
            return compute()
    finally:
        sharing.note(randomness.has_drawn_from_shared)
