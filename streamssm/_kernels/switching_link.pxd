from .retrace cimport Retracer


cdef class Linker:
    cdef Retracer retracer
    cdef Py_ssize_t n, count, branches, size
    cdef list owner
    cdef double* legs
    cdef double* joints
    cdef double* joint
    cdef double* weights
    cdef double* before
    cdef double* work

    cdef double* leg(self, Py_ssize_t branch) noexcept nogil
    cdef void stay(self, const double* old, const double* new, double* link) noexcept nogil
    cdef void part(self, const double* old, double* link) noexcept nogil
    cdef void move(self, const double* old, const double* branches, double* link) noexcept nogil
    cdef void join(self, const double* leg, const double* now, double* joint) noexcept nogil
