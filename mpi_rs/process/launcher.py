"""The launcher's environment: what it says of this process, and what children must not inherit.

It is imported before it is known whether MPI or NumPy is needed, so it imports nothing heavy.
"""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count, islice
from pathlib import Path
from typing import NamedTuple

# SLURM_NTASKS is left out: it is also set for a lone process in a batch script.
SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PALS_RANKID", "PMI_ID")
_LOCAL_RANK_VARIABLES = (
    "OMPI_COMM_WORLD_LOCAL_RANK",
    "MPI_LOCALRANKID",
    "PALS_LOCAL_RANKID",
    "SLURM_LOCALID",
)
_BY_MPIEXEC = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")
# By threadpoolctl's name for the library.
_THREAD_VARIABLES = {
    "openmp": "OMP_NUM_THREADS",
    "openblas": "OPENBLAS_NUM_THREADS",
    "mkl": "MKL_NUM_THREADS",
}
_LAUNCHERS = ("mpiexec", "mpirun", "prterun", "orterun", "srun")

# A child that inherits a variable that begins like these takes itself for a rank of this job.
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


class _Process(NamedTuple):
    pid: int
    name: str
    has_terminal: bool


def _number(variable: str) -> int | None:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None


def _first_number(*variables: str) -> int:
    """Return the number in the first of these that has one, or else 0."""
    for variable in variables:
        if (number := _number(variable)) is not None:
            return number
    return 0


def _in_slurms_shell() -> bool:
    """Say whether this is under `srun --pty bash`, whose variables describe other tasks."""
    if "SLURM_PTY_PORT" not in os.environ or any(name in os.environ for name in _BY_MPIEXEC):
        return False
    # A task of another srun, started from that shell, has the same variables. But neither it nor
    # what started it has a terminal. A notebook's kernel has none itself, and its server has.
    if "ipykernel" in sys.modules:
        return True
    for process in _lineage():
        if process.name == "slurmstepd":
            break
        if process.has_terminal:
            return True
    return False


def _lineage() -> Iterator[_Process]:
    """Yield this process and its ancestors."""
    pid = os.getpid()
    with suppress(OSError):
        while pid > 1:
            # As in "123 (name) state parent group session terminal ...".
            start, _, rest = Path(f"/proc/{pid}/stat").read_text().rpartition(")")
            _, parent, _, _, terminal = rest.split()[:5]
            yield _Process(pid, name=start.partition("(")[2], has_terminal=terminal != "0")
            pid = int(parent)


def announced_size() -> tuple[str, int] | None:
    """Return the launcher's variable that says there are several ranks, and their number."""
    if _in_slurms_shell():
        return None
    for variable in SIZE_VARIABLES:
        size = _number(variable)
        if size is not None:
            # An mpiexec inside a Slurm step overrules what the step says.
            return (variable, size) if size > 1 else None
    return None


def announced_ranks() -> str | None:
    """Describe what shows that there are several ranks, as in "4 ranks (PMI_SIZE=4)"."""
    if announced := announced_size():
        variable, size = announced
        return f"{size} ranks ({variable}={size})"
    if not is_launched():
        return None
    # A launcher that gives no size still shows it to all ranks but the first.
    for variable in RANK_VARIABLES:
        if rank := _number(variable):
            return f"several ranks ({variable}={rank})"
    if (local_size := _number("PALS_LOCAL_SIZE") or 1) > 1:
        return f"several ranks (PALS_LOCAL_SIZE={local_size})"
    return None


def announced_rank() -> int:
    return _first_number(*RANK_VARIABLES, "SLURM_PROCID")


def is_first_on_its_host() -> bool:
    """Say whether this rank speaks for its host. With an unknown launcher, every rank does."""
    return _first_number(*_LOCAL_RANK_VARIABLES) == 0


def is_launched() -> bool:
    """Say whether a launcher may have started other ranks. Some, as HPE's PALS, give no size."""
    if announced_size():
        return True
    if any(variable in os.environ for variable in SIZE_VARIABLES):
        return False
    return any(variable in os.environ for variable in RANK_VARIABLES) and not _in_slurms_shell()


def is_later_rank() -> bool:
    """Say whether a launcher has started this process as another rank than 0."""
    return is_launched() and announced_rank() > 0


def mpi_is_running() -> bool:
    """Say whether MPI has started and not ended. Importing mpi4py need not start it."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized()


def may_have_peers() -> bool:
    """Say whether there may be other ranks. If not, MPI need not be loaded at all."""
    return is_launched() or mpi_is_running()


def launcher_name() -> str:
    if "OMPI_COMM_WORLD_SIZE" in os.environ:
        return "Open MPI's mpiexec"
    if "MPI_LOCALNRANKS" in os.environ:
        return "Hydra mpiexec (MPICH or Intel MPI)"
    if "SLURM_STEP_NUM_TASKS" in os.environ:
        return "srun"
    if "PALS_RANKID" in os.environ:
        return "HPE's PALS"
    return "unknown" if any(name in os.environ for name in RANK_VARIABLES) else "none"


def limit_library_threads() -> None:
    """Give each rank one BLAS thread, unless the user chose otherwise."""
    if not is_launched() or "OMP_NUM_THREADS" in os.environ:
        return
    unset = {
        name: variable for name, variable in _THREAD_VARIABLES.items() if variable not in os.environ
    }
    os.environ.update(dict.fromkeys(unset.values(), "1"))
    if "numpy" in sys.modules:  # its libraries have read the variables already
        from threadpoolctl import ThreadpoolController

        ThreadpoolController().select(internal_api=[*unset, "blis", "flexiblas"]).limit(limits=1)


def too_many_threads(ranks_here: int) -> str | None:
    """Return a warning if this host's ranks may start more threads than it has cores."""
    threads, variable = max((_number(name) or 1, name) for name in _THREAD_VARIABLES.values())
    cores = os.cpu_count() or 1
    # Rank 0 mostly sleeps, so it isn't counted.
    if threads == 1 or (ranks_here - 1) * threads <= cores:
        return None
    return (
        f"{variable} is {threads}, so the {ranks_here} ranks on this host may start "
        f"{ranks_here * threads} threads on its {cores} cores, which is slow. PBS sets that by "
        f"itself. Set {variable}={max(1, cores // ranks_here)} before the launcher."
    )


def fix_string_hashes() -> None:
    """Start again with PYTHONHASHSEED set, so that a set of strings has one order in all runs."""
    unset = "PYTHONHASHSEED" not in os.environ and not sys.flags.ignore_environment
    if unset and "mpi4py.MPI" not in sys.modules:
        with suppress(OSError):
            words = [sys.executable, *sys.orig_argv[1:]]
            os.execve(sys.executable, words, os.environ | {"PYTHONHASHSEED": "0"})


def stderr_reaches_terminal() -> bool:
    """Say whether a terminal shows our messages, perhaps through the launcher's pipe."""
    if sys.stderr.isatty() or "MPI_RS_TERMINAL" in os.environ:
        return True
    if not is_launched():
        return False
    with suppress(OSError):
        for ancestor in islice(_lineage(), 1, 4):  # a launcher may start us through its helpers
            if ancestor.name.startswith(_LAUNCHERS):
                its_stderr = os.readlink(f"/proc/{ancestor.pid}/fd/2")
                return its_stderr.startswith(("/dev/pts/", "/dev/tty"))
    return False


def environment_for_children() -> dict[str, str]:
    """Return the environment without the variables that would make a child a rank of this job."""
    return {name: value for name, value in os.environ.items() if not _of_the_job(name)}


@contextmanager
def job_hidden_from_children() -> Iterator[None]:
    """Hide those variables from the children that a model starts. MPI must have started first."""
    native = {name: value for name, value in _native_environment().items() if _of_the_job(name)}
    hidden_from_python = {}
    for name in native:
        if name in os.environ and not name.startswith(_DESCRIPTIVE):
            hidden_from_python[name] = os.environ.pop(name)
        os.unsetenv(name)
    try:
        yield
    finally:
        os.environ.update(hidden_from_python)
        for name, value in native.items():
            os.putenv(name, value)


def _of_the_job(name: str) -> bool:
    if "OMPI_COMM_WORLD_SIZE" in os.environ:
        if _PASSED_AS_SETTINGS.match(name):
            return True
    elif name.startswith("OMPI_") and not name.startswith("OMPI_COMM_WORLD_"):
        return False  # no launcher of Open MPI's has set it
    return name.startswith(_OF_THE_JOB) and not _SETTINGS.match(name)


def _native_environment() -> dict[str, str]:
    """Return the C library's environment, which has more than os.environ once MPI has started."""
    import ctypes

    try:
        entries = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    except ValueError:
        return dict(os.environ)
    environment = {}
    for index in count():
        if not (entry := entries[index]):
            break
        name, _, value = os.fsdecode(entry).partition("=")
        environment[name] = value
    return environment
