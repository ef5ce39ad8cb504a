from .chain cimport Chain
from .density cimport Density
from .engine cimport Engine, Estimate


cdef class DiscreteEstimate(Estimate):
    pass


cdef class Forward(Engine):
    cdef readonly Chain chain
    cdef readonly Density density
    cdef bint lenient, brief, hurries
    cdef double* log_densities
    cdef double* weights
    cdef double* row

    cdef void recall(self, const double* old, double* new, double dt, const double* u) noexcept nogil
    cdef void predict(
        self, const double* held, double* out, double dt, const double* u, double* link
    ) noexcept nogil
    cdef double update(self, double* held) noexcept nogil
