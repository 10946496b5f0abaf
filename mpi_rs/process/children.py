"""A model's child processes must not take themselves for ranks of this job."""

import ctypes
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count, takewhile

_OF_THE_JOB = (
    "PMI_",
    "PMIX_",
    "OMPI_",
    "PRTE_",
    "HYDRA_",
    "PALS_",
    "MPI_LOCAL",
    "SLURM_STEP_NUM_TASKS",
)
# Among those, the user's own settings, which a child's own mpiexec needs.
_SETTINGS = re.compile(
    r"(OMPI|PMIX|PRTE)_MCA_|OMPI_(ALLOW_RUN|CC|CXX|FC|\w*FLAGS|LIBS|PRTERUN)"
    r"|HYDRA_(IFACE|LAUNCHER|BOOTSTRAP|HOST_FILE|BINDING)"
    r"|PALS_(PMI$|PPN|TRANSFER|CPU_BIND|MEM_BIND|RPC_TIMEOUT|PING_)"
)
# Open MPI's launchers pass these to a rank as if they were settings.
_PASSED_AS_SETTINGS = re.compile(
    r"OMPI_MCA_(ess|orte_|pmix$|num_procs|initial_wdir|cpu_type|PREFIXES|shmem_RUNTIME)"
    r"|PMIX_MCA_(ptl|gds|psec)$"
)
# Models read these to pick a folder or a GPU. They join nobody to the job.
_DESCRIPTIVE = (
    "PMI_RANK",
    "PMI_SIZE",
    "OMPI_COMM_WORLD_",
    "MPI_LOCAL",
    "SLURM_",
    "PALS_RANKID",
    "PALS_NODEID",
    "PALS_LOCAL_",
)


def _of_the_job(name: str) -> bool:
    if "OMPI_COMM_WORLD_SIZE" in os.environ:
        if _PASSED_AS_SETTINGS.match(name):
            return True
    elif name.startswith("OMPI_") and not name.startswith("OMPI_COMM_WORLD_"):
        return False  # no launcher of Open MPI's has set it
    return name.startswith(_OF_THE_JOB) and not _SETTINGS.match(name)


def environment_for_children() -> dict[str, str]:
    """Return the environment without the variables that would make a child a rank of this job."""
    return {name: value for name, value in os.environ.items() if not _of_the_job(name)}


def _native_environment() -> dict[str, str]:
    """Return the C library's environment, which has more than os.environ once MPI has started."""
    try:
        entries = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    except ValueError:
        return dict(os.environ)
    pairs = (
        os.fsdecode(one).partition("=") for one in takewhile(bool, (entries[i] for i in count()))
    )
    return {name: value for name, _, value in pairs}


@contextmanager
def job_hidden_from_children() -> Iterator[None]:
    """Hide those variables from the children that a model starts. MPI must have started first."""
    native = {name: value for name, value in _native_environment().items() if _of_the_job(name)}
    hidden = [name for name in native if name in os.environ and not name.startswith(_DESCRIPTIVE)]
    mapped = {name: os.environ.pop(name) for name in hidden}
    for name in native:
        os.unsetenv(name)
    try:
        yield
    finally:
        os.environ.update(mapped)
        for name, value in native.items():
            os.putenv(name, value)


def sweep_children() -> None:
    """End the children, and remove the scratch folder, if this process can have made any."""
    if module := sys.modules.get(f"{__package__}.reaper"):
        module.reaper.sweep()
