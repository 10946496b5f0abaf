"""Large-scale ranking and selection.

The public interface is the names in `__all__` and the module `mpi_rs.theory`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import (
    Infeasible,
    InputError,
    MpiRsError,
    OutputError,
    ProcedureError,
    ResultWarning,
    SimulatorError,
    StoppedError,
)
from .process.launcher import limit_library_threads

if TYPE_CHECKING:
    from . import theory
    from .api import load, replay, select, study
    from .asking.request import Request
    from .asking.selection import Selection
    from .designs.grid import grid
    from .designs.spaces.space import space
    from .models.functions.vectorized import vectorized
    from .procedures.sampler import Sampler
    from .reports.readable import Result, StudyResult

__version__ = "1.3.0"
__all__ = [
    "Infeasible",
    "InputError",
    "MpiRsError",
    "OutputError",
    "ProcedureError",
    "Request",
    "Result",
    "ResultWarning",
    "Sampler",
    "Selection",
    "SimulatorError",
    "StoppedError",
    "StudyResult",
    "grid",
    "load",
    "replay",
    "select",
    "space",
    "study",
    "theory",
    "vectorized",
]

limit_library_threads()

# Imported on first use, so that NumPy loads after the line above and workers stay light.
_HOMES = {
    "select": ".api",
    "study": ".api",
    "load": ".api",
    "replay": ".api",
    "grid": ".designs.grid",
    "space": ".designs.spaces.space",
    "vectorized": ".models.functions.vectorized",
    "Result": ".reports.readable",
    "StudyResult": ".reports.readable",
    "Selection": ".asking.selection",
    "Request": ".asking.request",
    "Sampler": ".procedures.sampler",
}


def __getattr__(name: str) -> Any:
    if name == "theory":
        return import_module(".theory", __name__)
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
