"""Lets a run stop in the middle of a procedure's long computation, such as fitting many models.

The step is then undone, so the checkpoint has the position from before it, and a resumed run takes
it again. A procedure marks its methods with `stoppable_plans` or `stoppable`, and calls
`stop_if_asked` in its loops. It must not read `Context.latest`, which a checkpoint doesn't hold.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import TypeVar

from ..errors import StoppedError
from ..process.interrupts import guard
from .context import Context, Plans, Position

Owner = TypeVar("Owner")
Answer = TypeVar("Answer")

# Each thread has its own value, and an asynchronous run takes its steps in a second one.
_can_be_undone = ContextVar("can_be_undone", default=False)


def stop_if_asked() -> None:
    """Raise if the run should stop. Outside a step that can be undone, do nothing."""
    if _can_be_undone.get():
        guard.check()


def stoppable(method: Callable[[Owner, Context], Answer]) -> Callable[[Owner, Context], Answer]:
    """Mark a method whose whole call is one step."""

    @wraps(method)
    def as_one_step(self: Owner, context: Context) -> Answer:
        with _undone_if_stopped(context.position):
            return method(self, context)

    return as_one_step


def stoppable_plans(method: Callable[[Owner, Context], Plans]) -> Callable[[Owner, Context], Plans]:
    """Mark a generator of plans, each of which is a step."""

    @wraps(method)
    def step_by_step(self: Owner, context: Context) -> Plans:
        plans = method(self, context)
        while True:
            with _undone_if_stopped(context.position):
                plan = next(plans, None)
            if plan is None:
                return
            yield plan

    return step_by_step


@contextmanager
def _undone_if_stopped(position: Position) -> Iterator[None]:
    before = position.copy()
    token = _can_be_undone.set(True)
    try:
        yield
    except StoppedError:
        position.go_back_to(before)
        raise
    finally:
        _can_be_undone.reset(token)
