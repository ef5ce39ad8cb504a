"""A re-entrant lock in each stateful object, so that calls on it from several threads take turns.

The GIL guards the lock's own fields, so a lock that is free costs two stores. Only a thread that must wait
touches the system's lock, `gate`. That stays shut, and is opened once to hand the object to one waiting thread.
"""

cdef extern from "pythread.h":
    enum: PY_LOCK_ACQUIRED
    int PyThread_acquire_lock_timed(PyThread_type_lock lock, long long microseconds, int interruptible) nogil


cdef class Serial:
    def __dealloc__(self):
        if self.gate != NULL:
            PyThread_release_lock(self.gate)
            PyThread_free_lock(self.gate)


cdef int wait_for(Serial it) except -1:
    """Return when the lock is this thread's, with its depth at 1."""
    cdef bint handed
    if it.gate == NULL:
        it.gate = PyThread_allocate_lock()
        if it.gate == NULL:
            raise MemoryError
        PyThread_acquire_lock(it.gate, NOWAIT_LOCK)
    while it.depth:
        it.waiting += 1
        with nogil:
            handed = PyThread_acquire_lock_timed(it.gate, -1, True) == PY_LOCK_ACQUIRED
        handed = handed or PyThread_acquire_lock(it.gate, NOWAIT_LOCK)  # it may have opened since the signal
        it.waiting -= 1
        if handed:
            break
        PyErr_CheckSignals()
    it.depth = 1
    return 0


cdef void hand_over(Serial it) noexcept:
    """The lock stays taken, so that a thread in a tight loop cannot keep a waiting one out."""
    it.holder, it.depth = NULL, 1
    PyThread_release_lock(it.gate)


def exclusive(method):
    """Decorate a method, to run while its object's lock is held."""

    def taking_turns(self, /, *arguments, **keywords):
        cdef Serial it = <Serial?>self
        acquire(it)
        try:
            return method(self, *arguments, **keywords)
        finally:
            release(it)

    return functools.update_wrapper(taking_turns, method)


cdef class Holding:
    """`with Holding(it):` holds the lock of a stateful object over several calls."""

    cdef Serial it

    def __init__(self, Serial it not None):
        self.it = it

    def __enter__(self):
        acquire(self.it)

    def __exit__(self, *raised):
        release(self.it)
