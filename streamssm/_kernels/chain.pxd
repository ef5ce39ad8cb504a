# A probability is held as itself, or, when it is too small for that, as its logarithm, which is
# negative. So a state that one wild observation made unlikely is never mistaken for an impossible one.

from libc.math cimport INFINITY, exp, log


cdef inline bint is_tiny(double probability) noexcept nogil:
    return probability < 1e-250


cdef inline double held_from_log(double log_probability) noexcept nogil:
    if log_probability == -INFINITY:
        return 0
    return log_probability if log_probability < -575 else exp(log_probability)


cdef inline double log_of_held(double held) noexcept nogil:
    return held if held < 0 else log(held)


cdef inline double value_of_held(double held) noexcept nogil:
    return exp(held) if held < 0 else held


cdef class Chain:
    cdef readonly Py_ssize_t n
    cdef list owner
    cdef double dt
    cdef const double* unit
    cdef const double* matrix
    cdef double* power
    cdef double* spare

    cdef bint prepare(self, double dt) noexcept nogil
    cdef void repeat(self, double times) noexcept nogil
    cdef void predict(self, const double* held, double* out) noexcept nogil
    cdef void reverse(self, const double* held, const double* predicted, double* out) noexcept nogil
