"""Waiting on a file descriptor, by which a thread without the GIL is told to stop."""

cdef extern from "<poll.h>" nogil:
    cdef struct pollfd:
        int fd
        short events, revents
    short POLLIN
    int poll(pollfd *descriptors, int count, int milliseconds)
