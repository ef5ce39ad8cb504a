"""A filter of the logarithm of one positive number, scored on the number's own scale."""


cdef class Logarithmic(Engine):
    cdef Engine inner

    def __init__(self, Engine inner not None):
        if inner.width != 1:
            raise ValueError("the inner engine must observe one number")
        Engine.__init__(self, inner.n, 1, inner.n_inputs)
        self.inner, self.numeric = inner, True
        self.state_size, self.record_size, self.link_size = inner.state_size, inner.record_size, inner.link_size

    cdef Estimate blank(self, Py_ssize_t size):
        return self.inner.blank(size)

    cdef Status advance(
        self, const double* old, double* new, const double* y, double dt, const double* u, double* link
    ) noexcept nogil:
        if y == NULL:
            return self.inner.advance(old, new, NULL, dt, u, link)
        cdef double value = -INFINITY if y[0] <= 0 else log(y[0])
        cdef Status status = self.inner.advance(old, new, &value, dt, u, link)
        if status == OK and new[SCORED]:
            new[LOG_C] -= value
            new[LOG_LIKELIHOOD] = old[LOG_LIKELIHOOD] + new[LOG_C]
        return status
