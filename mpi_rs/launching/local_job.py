"""--workers: starts an MPI job on this machine, which carries out a run or a study."""

import gc
import json
import math
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from ..core.safe_writing import publish
from ..core.work import NO_FUNCTIONS, Functions, distinct_functions
from ..engines.engine import Engine
from ..errors import InputError, MpiRsError, StoppedError, out_of_memory
from ..models.user_code.loading import code_digest, known_digests
from ..models.user_code.module_state import ModuleState
from ..models.user_code.shipping import python_running, ship, unship
from ..process.exiting import exit_despite_threads
from ..process.interrupts import guard
from ..process.launcher import environment_for_children
from ..process.open_files import finish_open_files_at_exit
from ..process.reaper import end, how_it_ended, is_readable, reaper

LAST_SECONDS = 5.0  # for a job to end once its outcome is known
# Slurm sets these, by which an mpiexec would call srun. They are replaced whatever they say.
_NO_SLURM = {"HYDRA_LAUNCHER": "fork", "HYDRA_BOOTSTRAP": "fork", "I_MPI_HYDRA_BOOTSTRAP": "fork"}
_OF_SLURM = re.compile(r"SLURM_|I_MPI_PMI|.*HYDRA_\w*EXTRA_ARGS|(OMPI|PRTE)_MCA_plm_slurm")
# Each library reads only its own. Both keep to this machine, whatever Slurm has allotted.
_SETTINGS = {
    "HYDRA_IFACE": "lo" if sys.platform == "linux" else "lo0",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    # Looking for networks is a tenth of the start-up.
    "UCX_TLS": "sm,self",
    "UCX_MODULES": "^ib,rdmacm,cuda,rocm",
    "UCX_MEM_EVENTS": "n",
}


class Interrupted(StoppedError, KeyboardInterrupt):
    """The KeyboardInterrupt that follows Ctrl-C, once the job has saved."""


def on_workers(count: int, given: dict[str, Any], job: Callable[[Engine], Any]) -> Any:
    """Return what `job` does on rank 0. It is pickled, and holds the options that are `given`."""
    from ..checks.agreement import ANSWER, QUESTION, WILLING, Fork, callers_function

    search = os.pathsep.join([os.path.dirname(sys.executable), os.environ.get("PATH", "")])
    if not (launcher := shutil.which("mpiexec", path=search)):
        raise InputError(
            "--workers needs an MPI with its mpiexec. In the mpi_rs checkout, run: pip install "
            "'.[mpich]'"
        )
    folder = reaper.folder
    functions = Functions(given.get("simulator"), distinct_functions(given.get("procedure")))
    # Only here is the source of a script's or a notebook's function known.
    all_functions = [functions.simulator, *functions.procedures]
    digests = [(one, code_digest(one)) for one in all_functions if callable(one)]
    state = ModuleState([*all_functions, given.get("procedure")])
    (folder / "functions").write_bytes(ship((functions, state)))
    (folder / "job").write_bytes(ship((job, functions, digests, state)))
    if callers_function(functions.simulator) is not None:
        (folder / WILLING).touch()
    ours = environment_for_children()
    terminal = {"MPI_RS_TERMINAL": "1"} if sys.stderr.isatty() else {}
    environment = _SETTINGS | {name: one for name, one in ours.items() if not _OF_SLURM.match(name)}
    environment = {"PYTHONHASHSEED": "0"} | environment | _NO_SLURM | terminal
    # All that is only for mpiexec. The ranks put it back, for the model and its own children.
    changed = (*_SETTINGS, *_NO_SLURM, *filter(_OF_SLURM.match, ours))
    environment["MPI_RS_JOB"] = json.dumps(
        [str(folder), {name: ours.get(name) for name in changed}]
    )
    words = [launcher, "-n", str(count + 1), *python_running(__name__)]
    child = reaper.start(
        words,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    forks: list[Fork] = []

    def answer_the_question() -> None:
        if not forks and (folder / QUESTION).exists():
            forks.append(Fork(callers_function(functions.simulator), folder))
        elif forks and forks[0].has_ended():
            (folder / ANSWER).touch()

    try:
        _watch(child, folder, answer_the_question)
    finally:
        end(child)
        for fork in forks:
            fork.end()

    if (folder / "outcome").exists():
        failure, outcome = unship((folder / "outcome").read_bytes())
    elif (folder / "mismatch").exists():
        failure = InputError(
            f"--workers used {launcher}, which doesn't belong to "
            f"{(folder / 'mismatch').read_text()}, the library that mpi4py loads. Put that "
            "library's own mpiexec first on the PATH."
        )
    elif guard.reason:
        failure = StoppedError(f"stopped by {guard.reason}.")
    else:
        failure = MpiRsError(
            f"the job on {count} workers, started by {launcher}, "
            f"{how_it_ended(child.returncode)}: see above. One of its processes was probably "
            "killed, as for want of memory."
        )
        _add_work_so_far(failure, folder)
    if isinstance(failure, StoppedError) and guard.reason == "SIGINT":
        result = failure.result
        failure = Interrupted(*failure.args)
        failure.result = result
    if failure:
        raise failure
    return outcome


def _add_work_so_far(error: MpiRsError, folder: Path) -> None:
    from ..running.supervisor import RESULT_SO_FAR, how_to_resume, where_the_work_is

    if not (folder / RESULT_SO_FAR).exists():
        return
    result = unship((folder / RESULT_SO_FAR).read_bytes())
    advice = where_the_work_is(result)
    if result.output:
        advice = f"The last checkpoint is in {result.output}. {how_to_resume(result.output)}"
    error.args = (f"{error}\n{advice}",)
    error.result = result


def _watch(child: subprocess.Popen[bytes], folder: Path, idle: Callable[[], None]) -> None:
    """Pass its output on, to a notebook too, and our signals to its rank 0."""
    assert child.stdout
    give_up = math.inf
    passed_on = False
    while time.monotonic() < give_up:
        idle()
        if is_readable(child.stdout, 0.02):
            if not (data := os.read(child.stdout.fileno(), 1 << 16)):
                with suppress(subprocess.TimeoutExpired):
                    child.wait(LAST_SECONDS)
                return
            sys.stderr.write(data.decode(errors="replace"))
            sys.stderr.flush()
        elif child.poll() is not None:
            return
        if (folder / "outcome").exists():
            give_up = min(give_up, time.monotonic() + LAST_SECONDS)
        elif guard.reason and not passed_on:
            try:
                os.kill(
                    int((folder / "leader").read_text()),
                    getattr(signal, guard.reason, signal.SIGUSR1),
                )
                passed_on = True
            except (OSError, ValueError):  # it hasn't started, so there is nothing to save
                return


def serve() -> None:
    """Act as one rank of the job that --workers has started."""
    from ..engines.launch import launch, load_mpi
    from ..process.launcher import announced_rank

    name, callers_environment = json.loads(os.environ.pop("MPI_RS_JOB"))
    folder = Path(name)
    mpi = load_mpi()
    if mpi.COMM_WORLD.size == 1:
        library, version = mpi.get_vendor()
        (folder / "mismatch").write_text(f"{library} {'.'.join(map(str, version))}")
        return
    for name, value in callers_environment.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
    if not announced_rank():
        import_module("..running.job", __package__)
    # The caller will wait for the exit, most of which would be a last collection of our modules.
    # What the model makes must stay out of this, or it would never be finalized.
    gc.freeze()
    finish_open_files_at_exit()
    functions = NO_FUNCTIONS
    unloadable = None
    try:
        if announced_rank():
            functions, state = unship((folder / "functions").read_bytes())
        else:
            job, functions, digests, state = unship((folder / "job").read_bytes())
            known_digests.extend(digests)
        state.apply()
    except InputError as error:  # rank 0 meets it too, and tells the caller
        unloadable = error

    def lead(engine: Engine) -> int:
        (folder / "leader").write_text(str(os.getpid()))
        engine.callers_folder = folder
        try:
            if unloadable:
                raise unloadable
            told: Any = None, job(engine)
        except MpiRsError as error:
            told = error, None
        except MemoryError:
            told = out_of_memory("rank 0"), None
        publish(folder / "outcome", ship(told))
        return 0

    launch(lead, functions, exit_status=int)
    exit_despite_threads(0)
