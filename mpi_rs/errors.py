"""The errors that mpi_rs raises on purpose, each with its exit status."""

import os
import re
import sys
from collections.abc import Iterable
from importlib import import_module
from typing import Any

PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep


class MpiRsError(Exception):
    """The base class of mpi_rs's errors. The message names the cause and the remedy."""

    exit_status = 1
    #: The run or study so far, if it had begun. `continue_from` takes such a run.
    result: Any = None


class InputError(MpiRsError, ValueError):
    """A setting, table or file is unusable. Nothing was simulated."""

    exit_status = 2


class SimulatorError(MpiRsError):
    """The simulator raised, exited, timed out, or returned something other than a finite number."""

    #: The row of the design and the number of the observation that failed, if it was one.
    observation: tuple[int, int] | None = None


class ProcedureError(MpiRsError):
    """A user's procedure raised, or broke a rule of the sampler."""


class OutputError(MpiRsError, OSError):
    """The output file could not be written. `result` holds the answer, if there was one."""


class StoppedError(MpiRsError):
    """The run ended early and can be resumed. `result` holds its state so far."""

    exit_status = 75


class Infeasible(Exception):
    """Raise it in a simulator to take the design out of the running. It is never retried."""


class ResultWarning(UserWarning):
    """One of a result's `warnings`. If a filter has it raised, `result` holds that result."""

    result: Any = None


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a name that isn't among the `known` ones."""
    from difflib import get_close_matches

    names = list(known)
    close = get_close_matches(str(name).lower(), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(names)}.")


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Import an optional dependency, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module}. In the mpi_rs checkout, run: pip install '.[{extra}]'"
        ) from error


def is_ours(file: str) -> bool:
    """Say whether a frame in this file is ours. A traceback for the user leaves those out."""
    return file.startswith(PACKAGE_FOLDER)


def harmless(text: str) -> str:
    """Spell out the control characters, which could redraw a terminal or hide a message."""
    controls = "[\\x00-\\x08\\x0b-\\x1f\\x7f-\\x9f\u202a-\u202e\u2066-\u2069]"
    return re.sub(controls, lambda found: repr(found[0])[1:-1], text.replace("\r\n", "\n"))


def out_of_memory(place: str) -> MpiRsError:
    return MpiRsError(
        f"{place} ran out of memory. Use fewer designs, or give each rank more. Any checkpoint "
        "is intact."
    )


def is_strict() -> bool:
    """Say whether a fault that a run could survive should end it, as the tests want."""
    return bool(os.environ.get("MPI_RS_STRICT"))


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 row" or "2 rows"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def tell(message: str) -> None:
    """Write one whole line to standard error, at once."""
    sys.stderr.write(f"mpi-rs: {harmless(message)}\n")
    sys.stderr.flush()
