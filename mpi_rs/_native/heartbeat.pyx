"""A lock file's heartbeat, which goes on while a simulator holds the GIL."""

from libc.stdio cimport snprintf
from posix.unistd cimport fsync, pwrite

from mpi_rs._native.polling cimport POLLIN, poll, pollfd


def beat(int descriptor, long offset, int stop, int milliseconds):
    """Write a rising count and a closing brace at `offset`, until `stop` can be read."""
    cdef pollfd stopping = pollfd(stop, POLLIN, 0)
    cdef char[32] text
    cdef long count = 0
    with nogil:
        while poll(&stopping, 1, milliseconds) <= 0:
            count += 1
            if pwrite(descriptor, text, snprintf(text, sizeof(text), "%ld}", count), offset) > 0:
                fsync(descriptor)
