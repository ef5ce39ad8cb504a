cdef struct Panels:
    double* data
    Py_ssize_t rows, columns
    Py_ssize_t below, above  # how far from the diagonal an entry can be other than the filler


cdef int reserve_panels(Panels* panels, list owner, Py_ssize_t rows, Py_ssize_t columns) except -1
cdef void pack(Panels* panels, const double* matrix, double filler) noexcept nogil
cdef void mix_rows(const Panels* panels, const double* weights, double* out) noexcept nogil
cdef void best_rows(const Panels* panels, const double* scores, double* out) noexcept nogil
