"""Watches the simulation that this process is running, from a thread that never needs the GIL."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.stdio cimport fprintf, snprintf, stderr
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec
from posix.unistd cimport _exit, usleep

from mpi_rs._native.polling cimport POLLIN, poll, pollfd


cdef extern from "<signal.h>" nogil:
    int SIGUSR1, SIGURG
    int pthread_kill(pthread_t thread, int signal)


cdef extern from "whereabouts.h" nogil:
    enum:
        IN_MPI, IN_SYSTEM, ELSEWHERE
    long task_id()
    int whereabouts(pthread_t thread, long task)


cdef double FIRST_LOOK = 3, DEADLOCK_SECONDS = 12, FIRST_POKE = 0.1
cdef int NAP_MILLISECONDS = 20
# An observation may be stuck once it has taken this many times the longest before it, and this long.
cdef double STUCK_TIMES = 30, STUCK_SECONDS = 10


cdef double now() noexcept nogil:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return time.tv_sec + 1e-9 * time.tv_nsec


cdef void end_deadlock(const char *place, bint importing, long long design,
                       long long number) noexcept nogil:
    cdef char[80] during
    if importing:
        snprintf(during, sizeof(during), "while it was imported")
    else:
        snprintf(during, sizeof(during), "on observation %lld of design %lld", number, design)
    fprintf(stderr, "mpi-rs: error: on %s, the simulator is waiting inside MPI, %s. It probably"
            " uses COMM_WORLD, whose other ranks are busy with other work, so that is a deadlock."
            " Run it with --isolate, or give it COMM_SELF. If it is meant to wait this long, set"
            " --simulation-timeout. The job ends at its last checkpoint.\n", place, during)
    usleep(200000)  # launchers drop output that they haven't yet forwarded
    _exit(1)


cdef class Watchdog:
    """Warns of an observation that takes too long, and interrupts one that must end."""

    def __init__(self):
        self.main, self.main_task = pthread_self(), task_id()

    def enter(self, int64_t design, int64_t number):
        self.design, self.number, self.busy, self.expired = design, number, True, False
        self.serial += 1
        if self.mirrored:
            self._mirror[1], self._mirror[2], self._mirror[0] = design, number, self.serial

    def mirror_to(self, int64_t[::1] memory):
        """Each `enter` also writes its serial, design and number there, for another process."""
        self._mirror, self.mirrored = memory, True

    def leave(self):
        self.busy = False

    def watch(self, bytes where, double warn_after, double limit, double seconds_left, int stop):
        """Run until `stop` is readable. SIGUSR1 tells the main thread to look at the flags."""
        cdef const char *place = where
        cdef const char *remedy = b""
        if limit == INFINITY:
            remedy = b" If the model can hang, give --simulation-timeout SECONDS."
        cdef double since = now(), deadline = since + seconds_left, waited, warn_at = warn_after
        cdef double look_at = FIRST_LOOK, in_mpi_since = -1, poke_at = FIRST_POKE
        cdef double longest = 0
        cdef int found
        cdef int64_t seen = -1, first_serial = self.serial
        cdef pollfd stopping = pollfd(stop, POLLIN, 0)
        with nogil:
            while poll(&stopping, 1, NAP_MILLISECONDS) <= 0 and self.watching:
                if not self.overdue and now() > deadline:
                    self.overdue = True
                    pthread_kill(self.main, SIGUSR1)
                if not (self.busy or self.importing) or self.serial != seen:
                    seen, since, warn_at = self.serial, now(), warn_after
                    if seen > first_serial + 1:  # so one has ended
                        warn_at = min(warn_after, max(STUCK_SECONDS, STUCK_TIMES * longest))
                    look_at, in_mpi_since, poke_at = FIRST_LOOK, -1, FIRST_POKE
                    continue
                waited = now() - since
                # A model that is given its own time limit may wait in MPI, as for ranks it spawned.
                if self.has_peers and waited > look_at and limit == INFINITY:
                    found = whereabouts(self.main, self.main_task)
                    if found == ELSEWHERE:
                        look_at, in_mpi_since = waited + FIRST_LOOK, -1
                    elif found == IN_SYSTEM:
                        look_at = waited + 0.05
                    elif in_mpi_since < 0:
                        in_mpi_since = waited
                    elif waited > in_mpi_since + DEADLOCK_SECONDS:
                        end_deadlock(place, self.importing, self.design, self.number)
                if self.importing:
                    continue
                longest = max(longest, waited)
                if self.poking and waited > poke_at:
                    poke_at = waited + min(waited / 4, 1.0)
                    pthread_kill(self.main, SIGURG)
                if waited > warn_at or waited > limit + 3:
                    warn_at *= 2
                    fprintf(stderr, "mpi-rs: %s has spent %.0f s on observation %lld of design %lld"
                            " and may be stuck.%s\n",
                            place, waited, <long long>self.number, <long long>self.design, remedy)
                if waited > limit + 3:  # in compiled code that never returns to Python
                    fprintf(stderr, "mpi-rs: it is past --simulation-timeout and can't be"
                            " interrupted, so the job ends at its last checkpoint\n")
                    _exit(1)
                if waited > limit and not self.expired:
                    self.expired = True
                    pthread_kill(self.main, SIGUSR1)
