cdef extern from "hints.h" nogil:
    # A function that returns one of these has all that it calls inlined, so that a constant size reaches every loop.
    ctypedef void flat "FLAT void"
    ctypedef bint flat_bint "FLAT int"
    ctypedef double flat_double "FLAT double"

    void prefetch "PREFETCH"(const void* address)  # which need not be valid


cdef inline void prefetch_all(const double* start, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t line
    for line in range(size // 8 + 1):
        prefetch(start + 8 * line)
