"""The public `Selection`, which asks for observations and is told them."""

import weakref
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Self, Unpack

from ..errors import InputError, MpiRsError
from ..models.told import ToldAnswers
from ..options.settings import PROGRAM_OPTIONS, Settings, read_settings, read_value, with_config
from ..options.values import whole
from ..procedures import PROCEDURES, procedure_class
from ..procedures.procedure import DirectProcedure
from ..reports.readable import Result, readable
from ..results.warnings import warn_of
from ..running.earlier.continuation import with_inherited
from ..running.preparing import with_direction
from .request import Request
from .session import Session

if TYPE_CHECKING:
    from ..api import SelectOptions

#: The options about running a simulator, which is up to the user's own loop.
_OF_A_SIMULATOR = (
    *("simulator", "command", "problem", "isolate", "audit", "truth", "workers", "executor"),
    *("stuck_after", "simulation_timeout", "walltime", *PROGRAM_OPTIONS),
)
_OF_A_CLOCK = ("asynchronous", "time_budget")


class Selection:
    """A run that your own loop drives: it asks for observations, and you tell it their values.

    `designs` and the keywords are those of `select`, less those about running a simulator. The
    procedure is `adaptive` on a table and `guided` on a space, unless you name another. One seed
    gives the answer that `select` gives, in whatever order you tell.

    With `output`, it saves as it goes, and when it is closed or dropped. With `resume=True` too, it
    goes on from that file, and asks again for what was never told.

    >>> with Selection({"stock": range(20)}, budget=500, seed=1, quiet=True) as selection:
    ...     while not selection.done:
    ...         for request in selection.ask(8):
    ...             profit = request.rng.normal(-abs(request.design["stock"] - 7), 0.5)
    ...             selection.tell(request, profit)
    >>> selection.result().selected.design
    {'stock': 7}
    """

    def __init__(self, designs: Any = None, **options: "Unpack[SelectOptions]") -> None:
        given = with_config({"designs": designs, **options})
        largest_seed = given.pop("largest_seed", None)
        if largest_seed is not None:
            largest_seed = read_value("largest_seed", largest_seed, whole(1))
        with _readable_errors():
            self._session = Session(_settings_of(given), largest_seed)
        self._close = weakref.finalize(self, self._session.close)
        self._has_warned = False

    @property
    def done(self) -> bool:
        """Whether the run has all that it needs, and has its answer."""
        return self._session.complete is not None

    def ask(self, n: int = 1) -> list[Request]:
        """Return at most `n` requests, at once. There are none if it is done, or must be told."""
        most = read_value("n", n, whole(1))
        with self._session.lock, _readable_errors():
            return self._session.ask(most)

    def tell(self, request: Request | str, value: Any) -> None:
        """Give the answer to a request or its `id`: what a simulator returns, or an exception."""
        request_id = request.id if isinstance(request, Request) else request
        with self._session.lock, _readable_errors():
            self._session.tell(request_id, value)

    def result(self) -> Result:
        """Return the result. Before the end it has no selection, but a `leader`."""
        with self._session.lock, _readable_errors():
            result: Result = readable(self._session.result())
        if self.done and not self._has_warned:
            self._has_warned = True
            warn_of(result.warnings, stacklevel=2)
        return result

    def close(self) -> None:
        """Save the run, and let go of its file. Leaving a `with` block does this."""
        with self._session.lock, _readable_errors():
            self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


@contextmanager
def _readable_errors() -> Iterator[None]:
    try:
        yield
    except MpiRsError as error:
        error.result = readable(error.result)
        raise


def _settings_of(given: dict[str, Any]) -> Settings:
    _refuse(given, _OF_A_SIMULATOR, "is about running a simulator, which your own loop does")
    _refuse(given, _OF_A_CLOCK, "needs the workers and the clock that only select has")
    options = with_inherited(given | {"simulator": ToldAnswers(), "audit": False})
    settings = read_settings(options, "run")
    if not _can_ask(procedure := settings.procedure.procedure):
        able = ", ".join(name for name in PROCEDURES if _can_ask(name))
        raise InputError(
            f"the procedure {getattr(procedure, '__name__', procedure)} fetches its observations "
            f"itself, so a Selection can't drive it. Use select, or one of: {able}."
        )
    return with_direction(settings)


def _refuse(given: dict[str, Any], names: Collection[str], reason: str) -> None:
    for name in names:
        if given.get(name):
            raise InputError(f"{name} {reason}. Remove it, or use select.")


def _can_ask(procedure: Any) -> bool:
    kind = procedure_class(procedure)
    return not (issubclass(kind, DirectProcedure) or kind.traits.needs_truth)
