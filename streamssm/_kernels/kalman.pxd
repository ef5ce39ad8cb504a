from .core cimport Backward, Engine, Estimate

# gaussian/dynamics.pxi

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


# gaussian/measurement.pxi

cdef class Measurement:
    cdef readonly Py_ssize_t m, n
    cdef list owner
    cdef const double* C
    cdef const double* noise
    cdef bint correlated

    # Set by `measure`: one entry or row for each component that is present.
    cdef Py_ssize_t count
    cdef Py_ssize_t* present
    cdef double* rows
    cdef double* variances
    cdef double* errors

    cdef bint stale
    cdef double* mixing
    cdef double* work

    cdef void measure(self, const double* y, const double* mean, double* innovation) noexcept nogil
    cdef void decorrelate(self) noexcept nogil
    cdef double scale(self, Py_ssize_t k, const double* y, const double* mean) noexcept nogil


# gaussian/kalman.pxi

cdef class GaussianEstimate(Estimate):
    pass


cdef class Kalman(Engine):
    cdef Dynamics dynamics
    cdef Measurement sensor
    cdef const double* limits
    cdef double patience
    cdef bint lenient, widen
    cdef double* shift
    cdef double* work

    cdef bint is_finite(self, const double* record) noexcept nogil
    cdef void predict(self, const double* old, double* new, bint moves, double* link) noexcept nogil
    cdef bint update(self, double* record, const double* y, double* link) noexcept nogil
    cdef double rounding_scale(self, Py_ssize_t k, const double* y, const double* belief) noexcept nogil
    cdef void refuse(self, const double* old, double* new, const double* y, bint moves, double* link) noexcept nogil
    cdef bint restart(self, const double* old, double* new, const double* y, bint moves) noexcept nogil


# gaussian/backward.pxi

cdef class GaussianBackward(Backward):
    pass
