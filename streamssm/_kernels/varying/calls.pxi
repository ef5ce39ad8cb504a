"""What a compiled step needs in order to call Python, and to read what it is given."""

FAULT_STATUS = FAULT


cdef class Calls(Serial):
    """Shared by the parts of one filter's engines. `used` says whether any of them calls a user's function.

    A part that fails leaves its `error` here, and the step ends with the status FAULT. Copies of a filter that
    share an engine which calls Python hold this object's lock while they step.
    """

    def __init__(self, context_type):
        self.context_type, self.dt = context_type, 1

    def expect(self, list contexts):
        """The contexts of the next steps. With None, each is made from the step's own dt and u."""
        self.contexts, self.first = contexts, contexts[0][0] if contexts else 0

    cdef bint fail(self, error) noexcept:
        self.error = error
        return False

    cdef object context(self, bint unit):
        """That of the present step, or if `unit`, that of one of its whole moves."""
        if self.contexts:
            found = self.contexts[<Py_ssize_t>self.step - self.first]
            return self.context_type(found[0], 1.0, found[2]) if unit and found[1] != 1 else found
        u = None
        if self.n_inputs:
            u = new_vector(self.u, self.n_inputs) if self.u else np.zeros(self.n_inputs)
        return self.context_type(<long long>self.step, 1.0 if unit else self.dt, u)


cdef bint read_numbers(value, double* out, int ndim, Py_ssize_t rows, Py_ssize_t columns) noexcept:
    """Read a number, a vector of `rows` or a matrix, in its common spellings. False for any other."""
    cdef Py_ssize_t i, j
    if ndim == 0:
        if PyFloat_Check(value):
            out[0] = PyFloat_AS_DOUBLE(value)
            return True
        if type(value) is int and -1e300 < value < 1e300:
            out[0] = value
            return True
    if cnp.PyArray_CheckExact(value):
        if not (
            cnp.PyArray_TYPE(value) == cnp.NPY_DOUBLE and cnp.PyArray_NDIM(value) == ndim
            and cnp.PyArray_ISBEHAVED_RO(value) and (ndim < 1 or cnp.PyArray_DIM(value, 0) == rows)
            and (ndim < 2 or cnp.PyArray_DIM(value, 1) == columns)
        ):
            return False
        if ndim == 0:
            out[0] = (<double*>cnp.PyArray_DATA(value))[0]
        for i in range(rows if ndim == 1 else 0):
            out[i] = (<double*>cnp.PyArray_GETPTR1(value, i))[0]
        for i in range(rows if ndim == 2 else 0):
            for j in range(columns):
                out[i * columns + j] = (<double*>cnp.PyArray_GETPTR2(value, i, j))[0]
        return True
    if ndim == 0 or not (type(value) is list or type(value) is tuple) or len(value) != rows:
        return False
    for i in range(rows):
        if not read_numbers(value[i], out + (i * columns if ndim == 2 else i), ndim - 1, columns, 0):
            return False
    return True
