"""The `info` command: what a support request needs."""

import os
import re
import shutil
import sys
from pathlib import Path
from typing import Any

from .._native.flowline import available_kernels
from ..engines.launch import load_mpi
from ..errors import InputError
from ..models.building import built_in
from ..process.interrupts import Timeouts
from ..reports.formatting import table
from ..running.identity import describe
from ..storage.hdf5 import FORMAT_VERSION
from .commands import Answer, Job

_VARIABLES = ("MPI_RS_KERNEL", "MPI4PY_LIBMPI", "OMP_NUM_THREADS", "SLURM_JOB_ID", "SLURM_MPI_TYPE")
# As libmpi.so.12, libmpich.so.12, the standard ABI's libmpi_abi.so.1 and Cray's
# libmpi_gnu_123.so.12. Bindings and helpers, as libmpi_mpifh and libmpi_gtl_cuda, don't match.
_LIBRARY = re.compile(r"libmpi(ch)?(_(abi|ibm|mt|gnu|cray|intel|nvidia|aocc|amd)[\d_]*)?[.-]")


def info(options: dict[str, Any], job: Job) -> Answer:
    import h5py

    job.engine.load(built_in("flowline"), Timeouts())  # each worker reports its kernel
    missing = {}
    try:
        load_mpi()
    except InputError as error:
        missing = {"mpi_problem": str(error)}
    facts = describe(job.engine) | missing
    del facts["started"]
    facts |= {
        "kernel": "+".join(facts["workers_by_kernel"]),
        "kernels_available": available_kernels(),
        "cores": os.cpu_count(),
        "mpi_library_file": _library_file(),
        "mpiexec": shutil.which("mpiexec"),
        "python_executable": sys.executable,
        "hdf5": h5py.version.hdf5_version,
        "format_version": FORMAT_VERSION,
        "environment": {name: os.environ[name] for name in _VARIABLES if name in os.environ},
    }
    rows = [(name.replace("_", " "), _text(value)) for name, value in facts.items()]
    return Answer("\n".join(table(rows, left=2, indent="")), facts)


def _library_file() -> str | None:
    """Return the MPI library's file, which shows whether a wheel's MPI has displaced the site's."""
    try:
        maps = os.fsdecode(Path("/proc/self/maps").read_bytes())
    except OSError:
        return None
    for path in re.findall(r"/.*", maps):
        if _LIBRARY.match(os.path.basename(path)):
            return path
    return None


def _text(value: Any) -> str:
    if isinstance(value, dict):
        value = [f"{name}={item}" for name, item in value.items()]
    return (", ".join(value) if isinstance(value, list) else str(value or "")) or "-"
