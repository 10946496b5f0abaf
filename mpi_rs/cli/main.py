"""The program's entry point. Workers get no further than `launch`."""

import gc
import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import TextIO

from ..errors import MpiRsError, tell
from ..process import launcher
from ..process.exiting import exit_despite_threads
from ..process.open_files import finish_open_files_at_exit

# These need no workers, so a launcher's variables must not get in their way.
_ALONE = ("check", "plan", "replay", "report")


def program() -> int:
    """Run the command line as a process of its own, which may restart itself."""
    if any(word.startswith(("--simulator", "--config")) or ".py:" in word for word in sys.argv[1:]):
        launcher.fix_string_hashes()
    finish_open_files_at_exit()
    status = main()
    exit_despite_threads(status)
    return status


@contextmanager
def _loading(is_own_process: bool) -> Iterator[None]:
    """Keep the garbage collector off modules. It would take a tenth of a job's start and exit."""
    if is_own_process:
        gc.disable()
    try:
        yield
    finally:
        if is_own_process:
            gc.freeze()
            gc.enable()


def _load_rank_0(alone: bool) -> None:
    import_module(".commands", __package__)
    if not alone:
        import_module("..running.job", __package__)


def main(arguments: Sequence[str] | None = None) -> int:
    started = time.monotonic()
    words = list(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:
        del sys.argv[1:]  # a model's own parser must not see them
    alone = any(word in _ALONE for word in words[:1]) or bool(
        {"-h", "--help", "--version"} & {*words}
    )
    if alone and launcher.is_later_rank():
        return 0
    try:
        with _loading(arguments is None):
            from ..engines.engine import Engine
            from ..engines.launch import launch

            # Rank 0 can load while the others start, unless so many would spin as they wait for it.
            ranks = (launcher.announced_size() or ("", 1))[1]
            if launcher.announced_rank() == 0 and 1 < ranks <= 2 * (os.cpu_count() or 1):
                _load_rank_0(alone)
    except ImportError as error:
        if launcher.announced_rank() == 0:
            tell(str(error))
        return 1
    stdout = _keep_stdout_to_ourselves()
    leading = False
    status_file = os.environ.pop("MPI_RS_STATUS_FILE", None)
    reason_file = os.environ.pop("MPI_RS_REASON_FILE", None)

    def noted(status: int) -> int:
        """Tell a job script the status, which srun may hide, and why the run stopped."""
        from ..process.interrupts import guard

        for path, text in ((status_file, str(status)), (reason_file, guard.reason or "")):
            with suppress(OSError):
                if path:
                    Path(path).write_text(text)
        return status

    def lead(engine: Engine) -> int:
        nonlocal leading
        leading = True
        with _loading(arguments is None):
            _load_rank_0(alone)
        from .commands import execute

        return noted(execute(words, engine, stdout, started))

    try:
        status = launch(lead, exit_status=int, alone=alone)
    except MpiRsError as error:
        if not _speaks_of_a_failed_start():
            # Launchers end a job when any rank fails, so leave time for the reason to be given.
            time.sleep(2)
        else:
            tell(f"error: {error}")
            noted(error.exit_status)
        return error.exit_status
    # Only rank 0 reports a failure, so that launchers print one line about it and not N.
    return status if leading else 0


def _speaks_of_a_failed_start() -> bool:
    rank = launcher.announced_rank()
    if launcher.announced_size():
        return rank == 0
    # Without a size, rank 0 may take itself for the whole job, and see nothing wrong.
    return rank <= 1 or launcher.is_first_on_its_host()


def _keep_stdout_to_ourselves() -> TextIO:
    """Return standard output, and send whatever a simulator prints to standard error instead."""
    sys.stdout.flush()
    ours = open(os.dup(1), "w", encoding=sys.stdout.encoding, errors="backslashreplace")  # noqa: SIM115
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return ours
