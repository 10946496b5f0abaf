"""Starts the right engine, and sees that every rank ends with the same outcome."""

import atexit
import os
import pickle
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, TypeVar

from ..core.work import NO_FUNCTIONS, Functions
from ..errors import InputError, MpiRsError, StoppedError, tell
from ..process import launcher
from ..process.exiting import finalize_mpi
from ..process.interrupts import guard, last_words, sweep_children
from ..process.open_files import finish_open_files, flush_open_files
from .engine import Engine
from .local import LocalEngine
from .mpi import neighbours, startup
from .mpi.messages import pack

if TYPE_CHECKING:
    from .mpi.engine import MpiEngine

Outcome = TypeVar("Outcome")

# How long a stopping job waits for simulations under way before it aborts them.
GRACE_SECONDS = 3.0
# Those on rank 0's host are interrupted before that, so that the job can end in good order.
INTERRUPT_SECONDS = 2.0
# Launchers drop output that they haven't yet forwarded when an abort reaches them.
FORWARDING_SECONDS = 0.2

#: The engine of a script's last call, if that returned before all workers had answered.
_unfinished: list["MpiEngine"] = []


class _Ending(NamedTuple):
    """What `lead` raised, or else what it returned."""

    failure: BaseException | None
    outcome: Any


def load_mpi() -> Any:
    """Return mpi4py's MPI module, with MPI started."""
    try:
        import mpi4py

        if "mpi4py.MPI" not in sys.modules:
            # Only the main thread calls MPI; higher levels fail on some fabrics.
            mpi4py.rc.thread_level = "funneled"
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            f"no MPI library could be loaded ({str(error).splitlines()[0]}). Load your site's MPI "
            "module, or in the mpi_rs checkout run: pip install '.[mpich]'"
        ) from error
    if MPI.Is_finalized():
        raise InputError(
            "MPI has been finalized in this process, and can't start again. Call MPI.Finalize() "
            "only after the last call of mpi_rs, or leave it to mpi4py."
        )
    if not MPI.Is_initialized():  # under mpi4py.rc.initialize = False, which doesn't end it either
        MPI.Init_thread(MPI.THREAD_FUNNELED)
        atexit.register(finalize_mpi)
    return MPI


def mismatch() -> InputError | None:
    """Return an error if the launcher has started several ranks that each think they are alone."""
    announced = launcher.announced_ranks()
    if not announced or load_mpi().COMM_WORLD.size > 1:
        return None
    name, numbers = load_mpi().get_vendor()
    version = ".".join(map(str, numbers))
    return InputError(
        f"the launcher started {announced}, but {name} {version} "
        "sees only one, so they don't belong together. Use the "
        "mpiexec that came with this MPI library, or give srun the matching plug-in: "
        "`srun --mpi=pmi2` for MPICH, `srun --mpi=pmix` for Open MPI."
    )


def launch(
    lead: Callable[[Engine], Outcome],
    functions: Functions = NO_FUNCTIONS,
    exit_status: Callable[[Outcome], int] | None = None,
    alone: bool = False,
    comm: Any = None,
) -> Outcome:
    """Run `lead` on rank 0 while the other ranks work for it. All return or raise alike.

    `exit_status` is for a job that must abort although `lead` returned. `alone` leaves MPI out.
    """
    with guard.catching_signals():
        _check_communicator(comm)
        world = comm
        together = False
        if world is None and not alone and launcher.may_have_peers():
            # Starting MPI waits for all ranks, so if it starts here, all have got this far.
            together = not launcher.mpi_is_running()
            with startup.explaining_a_slow_start(give_up=exit_status is not None):
                world = load_mpi().COMM_WORLD
            if error := mismatch():
                raise error
        with launcher.job_hidden_from_children(), last_words.armed(), ExitStack() as stack:
            stack.callback(sweep_children)
            if isinstance(functions.simulator, str):  # whose files the caller has no way to flush
                stack.callback(flush_open_files)
            if world is None or world.size == 1:
                return lead(LocalEngine(functions))
            guard.watchdog.has_peers = comm is None  # else the model may have ranks of its own
            try:
                failure, outcome = _join(world, together, lead, functions, exit_status)
            except BaseException:
                traceback.print_exc()
                _abort(world, 1)
        if failure:
            raise failure
        return outcome


def _check_communicator(comm: Any) -> None:
    if comm is None:
        return
    # On a rank that isn't one of its own, a communicator is null, and so false.
    if not isinstance(comm, load_mpi().Intracomm) or not comm:
        raise InputError(
            f"comm is {comm!r}. Give an mpi4py intracommunicator, and call only on its own ranks."
        )


def _join(
    world: Any,
    together: bool,
    lead: Callable[[Engine], Any],
    functions: Functions,
    exit_status: Callable[[Any], int] | None,
) -> _Ending:
    """Connect to the other ranks, and play this rank's part to the end."""
    from .mpi.transport import Waiter

    def stop_if_signalled() -> None:
        if guard.reason:
            tell(f"stopped by {guard.reason}, while waiting for the other ranks.")
            _abort(world, StoppedError.exit_status)

    if _unfinished and not _unfinished.pop().wait_for_late_workers():
        tell("error: a rank was lost in an earlier call, and each call needs all. Start a new job.")
        _abort(world, 1)
    waiter = Waiter()
    comm, hosts = startup.connect(world, together, waiter, stop_if_signalled)
    nearby_workers = neighbours.find(comm, waiter, stop_if_signalled)
    if comm.rank > 0:
        from .mpi.worker import Worker

        failure, outcome = pickle.loads(Worker(comm, waiter, functions).serve())
        comm.Free()
        return _Ending(failure, outcome)

    ranks_here = hosts.count(hosts[0])
    if warning := launcher.too_many_threads(ranks_here):
        tell(warning)
    from .mpi.engine import MpiEngine

    engine = MpiEngine(comm, waiter, hosts, functions)
    try:
        ending = _Ending(failure=None, outcome=lead(engine))
    except BaseException as error:
        ending = _Ending(failure=error, outcome=None)
    _end_workers(world, comm, engine, nearby_workers, ending, exit_status)
    return ending


def _end_workers(
    world: Any,
    comm: Any,
    engine: "MpiEngine",
    nearby_workers: list[int],
    ending: _Ending,
    exit_status: Callable[[Any], int] | None,
) -> None:
    """Stop the workers and tell them the ending. If some don't answer, the job must be aborted."""
    failure, outcome = ending
    status = 0
    if exit_status and not failure:
        status = exit_status(outcome)

    with neighbours.interrupting(nearby_workers, INTERRUPT_SECONDS):
        all_have_stopped = engine.cancel(GRACE_SECONDS)
    if not all_have_stopped and (failure or exit_status):
        neighbours.interrupt(nearby_workers)  # after a crash, there has been no grace
        if failure:
            tell(str(failure))
            status = getattr(failure, "exit_status", 1)
        elif status == 0 and engine.liveness.lost:
            tell("the run is complete. The job is aborted, since it can't end without all ranks.")
        elif status == 0:
            tell("the run is complete. A worker is still on unneeded work, and is ended.")
        _abort(world, status)

    all_have_left = engine.dismiss(_packed_for_workers(ending))
    if all_have_left:
        comm.Free()
    elif exit_status:
        _abort(world, status)
    else:
        _end_job_with_script(world, engine)


def _packed_for_workers(ending: _Ending) -> bytes:
    """An exception that isn't ours goes as text, since it may not survive pickling."""
    failure, outcome = ending
    if failure and not isinstance(failure, MpiRsError):
        details = "".join(traceback.format_exception(failure))
        failure = MpiRsError(f"rank 0 failed:\n{details}")
    return pack((failure, outcome))


def _end_job_with_script(world: Any, engine: "MpiEngine") -> None:
    """Let the script use its result first. MPI_Finalize would then wait for the missing ranks."""
    _unfinished.append(engine)
    plain_exit = sys.exit
    last_status = 0

    # Exit handlers aren't told the status.
    def noting_exit(status: Any = None) -> NoReturn:
        nonlocal last_status
        if status is None:
            last_status = 0
        elif isinstance(status, int):
            last_status = status
        else:  # a message, with which Python exits as after an error
            last_status = 1
        plain_exit(status)

    def abort_if_ranks_are_missing() -> None:
        if engine in _unfinished and not engine.wait_for_late_workers():
            script_raised = hasattr(sys, "last_value")
            _abort(world, 1 if script_raised else last_status)

    sys.exit = noting_exit
    atexit.register(abort_if_ranks_are_missing)


def _abort(world: Any, status: int) -> NoReturn:
    last_words.disarm()
    sweep_children()
    finish_open_files()
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(FORWARDING_SECONDS)
    world.Abort(status)
    os._exit(status)
