from .residuals cimport Residuals
from .retrace cimport Retracer


cdef class BranchResiduals(Residuals):
    cdef double* single

    cdef void add_sighting(self, double weight, const double* belief, const double* y) noexcept nogil
    cdef void add_move(
        self, double weight, Retracer way, const double* earlier, const double* link, const double* predicted,
        const double* later, const double* smoothed, double dt, const double* u,
    ) noexcept nogil
