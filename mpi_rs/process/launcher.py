"""What the environment says about how this process was started. Imports nothing heavy."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, takewhile
from pathlib import Path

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


def _number(variable: str) -> int | None:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None


def _in_slurms_shell() -> bool:
    """Say whether this is under `srun --pty bash`, whose variables describe other tasks."""
    if "SLURM_PTY_PORT" not in os.environ or any(name in os.environ for name in _BY_MPIEXEC):
        return False
    # A task of another srun, started from that shell, has the same variables. But neither it nor
    # what started it has a terminal. A notebook's kernel has none itself, and its server has.
    return "ipykernel" in sys.modules or any(
        has_terminal
        for _, name, has_terminal in takewhile(lambda one: one[1] != "slurmstepd", _lineage())
    )


def _lineage() -> Iterator[tuple[int, str, bool]]:
    """Yield this process and its ancestors: each one's id and name, and if it has a terminal."""
    process = os.getpid()
    with suppress(OSError):
        while process > 1:
            name, _, rest = Path(f"/proc/{process}/stat").read_text().rpartition(")")
            _, parent, _, _, terminal = rest.split()[:5]
            yield process, name.partition("(")[2], terminal != "0"
            process = int(parent)


def announced_size() -> tuple[str, int] | None:
    """Return the launcher's variable that says there are several ranks, and their number."""
    for variable in () if _in_slurms_shell() else SIZE_VARIABLES:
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
    ranks = (_number(variable) for variable in (*RANK_VARIABLES, "SLURM_PROCID"))
    return next((rank for rank in ranks if rank is not None), 0)


def is_first_on_its_host() -> bool:
    """Say whether this rank speaks for its host. With an unknown launcher, every rank does."""
    numbers = (_number(variable) for variable in _LOCAL_RANK_VARIABLES)
    return not next((number for number in numbers if number is not None), 0)


def is_launched() -> bool:
    """Say whether a launcher may have started other ranks. Some, as HPE's PALS, give no size."""
    sized = any(variable in os.environ for variable in SIZE_VARIABLES)
    ranked = any(variable in os.environ for variable in RANK_VARIABLES)
    return bool(announced_size()) or ranked and not (sized or _in_slurms_shell())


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
    with suppress(OSError):
        for process, name, _ in islice(_lineage(), 1, 4 if is_launched() else 1):
            if name.startswith(_LAUNCHERS):
                return os.readlink(f"/proc/{process}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
    return False
