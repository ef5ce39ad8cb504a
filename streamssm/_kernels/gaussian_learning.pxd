from .kalman cimport Dynamics, GaussianBackward, Measurement

# gaussian/e_step.pxi

ctypedef struct Stream:
    Py_ssize_t count, used, stride
    const double* start  # the record before the first
    const double* records
    const double* ys
    const double* dts
    const double* us
    const double* weights  # of the observations


cdef class Residuals:
    cdef Dynamics dynamics
    cdef Measurement sensor
    cdef GaussianBackward backward
    cdef Py_ssize_t n, m, p, width
    cdef bint regress
    cdef list owner
    cdef readonly object process, measurement, moves, sightings, first
    cdef double* process_sums
    cdef double* measurement_sums
    cdef double* move_moments
    cdef double* sighting_moments
    cdef double* first_record
    cdef double* state
    cdef double* earlier_state
    cdef double* now
    cdef double* before
    cdef double* mean
    cdef double* rows
    cdef double* weights
    cdef double* work
    cdef Py_ssize_t* order

    cdef void gather(self, Stream* stream) noexcept nogil
    cdef void note_move(self, const double* record, const double* earlier, const double* link, const double* u) noexcept nogil
    cdef void note_sighting(self, const double* record, const double* y, double weight) noexcept nogil
    cdef Py_ssize_t impute(self, const double* y) noexcept nogil
