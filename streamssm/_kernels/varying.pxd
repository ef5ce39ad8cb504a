from .core cimport Engine, Serial, Status, Stepper
from .kalman cimport Measurement
from .ud.belief_layout cimport loadings

# varying/calls.pxi

cdef enum:
    FAULT = 4  # a further `Status`: the step's `Calls` holds the error


cdef class Calls(Serial):
    cdef public object error
    cdef public bint used
    cdef object context_type
    cdef list contexts
    cdef public Py_ssize_t n_inputs
    cdef Py_ssize_t first
    cdef double step, dt
    cdef const double* u

    cdef bint fail(self, error) noexcept
    cdef object context(self, bint unit)


cdef bint read_numbers(value, double* out, int ndim, Py_ssize_t rows, Py_ssize_t columns) noexcept


# varying/covariance.pxi

cdef class Covariance:
    cdef Py_ssize_t n
    cdef object check
    cdef Calls calls
    cdef list owner
    cdef double* matrix
    cdef double* work

    cdef bint load(self, const double* numbers, Py_ssize_t count, const double* y, double* factors) noexcept nogil
    cdef bint accept(self) noexcept with gil


# varying/stepper.pxi

cdef class GaussianStepper(Stepper):
    cdef public list _staged
    cdef public Engine _spare
    cdef public bint _borrowed

    cdef GaussianStepper twin(self)


cdef inline void refresh(Measurement sensor) noexcept nogil:
    """After the arrays of a measurement have been written to."""
    cdef Py_ssize_t m = sensor.m, i, j
    sensor.stale, sensor.correlated = True, False
    for i in range(m):
        for j in range(i + 1, m):
            sensor.correlated |= loadings(sensor.noise, m)[i * m + j] != 0
