"""An alarm that speaks, and may end the process, while the main thread is stuck inside MPI."""

from libc.math cimport INFINITY
from libc.string cimport strlen
from posix.unistd cimport _exit, write

from mpi_rs._native.polling cimport POLLIN, poll, pollfd


cdef bint is_stopped_within(int stop, double seconds) noexcept nogil:
    cdef pollfd stopping = pollfd(stop, POLLIN, 0)
    # In steps, so that a signal which cuts one short hardly matters.
    while seconds > 0:
        if poll(&stopping, 1, 100) > 0:
            return True
        seconds -= 0.1
    return False


def sound(const char *message, double speak_after, double exit_after, int status, int stop):
    """Write the C string `message` to standard error, and later exit, unless `stop` is readable."""
    with nogil:
        if not is_stopped_within(stop, speak_after):
            write(2, message, strlen(message))
            if exit_after < INFINITY and not is_stopped_within(stop, exit_after - speak_after):
                _exit(status)
