from .engine cimport Engine, Estimate


cdef class Prediction(Estimate):
    pass


cdef class Predictor(Engine):
    cdef readonly Py_ssize_t span
    cdef Py_ssize_t values_at, cov_at, end
    cdef bint lenient
    cdef double* slopes
    cdef double* intercept
    cdef double* noise
    cdef double* gain
    cdef double dof

    cdef bint prepare(self, const double* record) noexcept nogil
    cdef void learn(self, double* record) noexcept nogil
    cdef void resume(self, const double* old, double* new) noexcept nogil
    cdef void forget(self, double* record) noexcept nogil
    cdef void age(self, double* record) noexcept nogil
    cdef void project(self, double* record) noexcept nogil
    cdef bint repeats(self, const double* record, const double* y) noexcept nogil
    cdef bint observe(self, double* record, const double* y) noexcept nogil
