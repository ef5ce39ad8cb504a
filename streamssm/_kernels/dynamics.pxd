cdef enum:
    START = -2  # in place of dt, for `instant` dynamics: the move into the first step


cdef class Dynamics:
    cdef readonly Py_ssize_t n, n_inputs
    cdef list owner
    cdef double dt
    cdef double* A
    cdef double* noise
    cdef double* work

    # Whether states that have nothing to do with each other over an interval of 1 have not over any other.
    cdef bint uniform
    # Whether the first step and an interval of 0 have a move too, since a part of the state follows u at once.
    cdef bint instant
    # Unless 0, the state whose own noise is the sum of two: `host`, and `guest`, which counts as that of state 0.
    cdef Py_ssize_t shared
    cdef double host, guest

    cdef bint prepare(self, double dt, const double* u) noexcept nogil
