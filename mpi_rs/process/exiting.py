"""Sees that the program ends, even if a model has left a thread or a child process running."""

import atexit
import os
import sys
import threading
import time

# Python waits for such threads, and then runs the exit handlers. Each gets this long.
THREADS_SECONDS, HANDLERS_SECONDS = 2.0, 10.0


def exit_despite_threads(status: int) -> None:
    """Call it from the main thread, as the last thing before the program returns its status."""
    threads = [one for one in threading.enumerate() if not one.daemon]
    children = sys.modules.get("multiprocessing.process")
    # JPype's exit handler waits for Java's threads, which Python doesn't know.
    has_children = children and children.active_children()
    if len(threads) < 2 and not has_children and "jpype" not in sys.modules:
        return
    if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.Is_initialized() and not mpi.Is_finalized():
        mpi.Finalize()  # only this thread may, and launchers take an exit without it for a crash

    def end_soon() -> None:
        time.sleep(THREADS_SECONDS)
        for child in children.active_children() if children else ():
            child.terminate()
        if any(one.is_alive() for one in threads if one is not threading.main_thread()):
            handlers = threading.Thread(target=atexit._run_exitfuncs, daemon=True)
            handlers.start()
            handlers.join(HANDLERS_SECONDS)
        else:
            time.sleep(HANDLERS_SECONDS)
        sys.stderr.flush()
        os._exit(status)

    threading.Thread(target=end_soon, daemon=True).start()
