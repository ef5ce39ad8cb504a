from .dynamics cimport Dynamics
from .engine cimport Engine, Estimate
from .sensor cimport Sensor


cdef class GaussianEstimate(Estimate):
    pass


cdef class Kalman(Engine):
    cdef Dynamics dynamics
    cdef Sensor sensor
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
