from .gaussian_backward cimport GaussianBackward


cdef bint is_settled(Py_ssize_t n, const double* belief, Py_ssize_t i) noexcept nogil

cdef void detach_settled(Py_ssize_t n, double* belief, double* work) noexcept nogil

cdef double log_density(
    Py_ssize_t n, const double* belief, const double* point, Py_ssize_t* rank, double* work
) noexcept nogil


cdef class Retracer(GaussianBackward):
    cdef double* state
    cdef double* earlier_state
    cdef double* squares

    cdef void apportion(self, double* part, const double* whole, const double* smoothed) noexcept nogil
    cdef void express(self, const double* predicted, const double* later) noexcept nogil
    cdef void keep_settled(self, const double* predicted) noexcept nogil
    cdef void conclude(self, const double* earlier, const double* link, double* out) noexcept nogil
    cdef void retrace(
        self, const double* earlier, const double* link, const double* predicted, const double* later, double* out
    ) noexcept nogil
