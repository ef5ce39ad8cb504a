from .dynamics cimport Dynamics
from .sensor cimport Sensor


ctypedef struct Stretch:
    Py_ssize_t count
    Py_ssize_t factored  # how many of the first rows are known to need the factored form
    const double* start  # the record before the first row
    const double* ys
    const double* dts
    const double* us
    double* gains  # room for n + 2 numbers for each component of each row


cdef class Score:
    cdef Dynamics dynamics
    cdef Sensor sensor
    cdef Py_ssize_t n, m
    cdef list owner
    cdef double* factors
    cdef double* slopes
    cdef double* counts
    cdef double* noise
    cdef double* belief
    cdef double* spare
    cdef double* vector
    cdef double* matrix
    cdef double* peaks
    cdef double* reach
    cdef double* work

    cdef double add(self, Stretch* stretch) noexcept nogil
    cdef bint prepare(self, Stretch* stretch, Py_ssize_t t) noexcept nogil
    cdef Py_ssize_t forward(self, Stretch* stretch, double* total) noexcept nogil
    cdef void unfactor(self) noexcept nogil
    cdef void predict_plainly(self) noexcept nogil
    cdef double observe_plainly(self, const double* h, double noise, double* gain) noexcept nogil
    cdef void backward(self, Stretch* stretch) noexcept nogil
    cdef void note_noises(self) noexcept nogil
