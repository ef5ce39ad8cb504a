"""Maps and noises that are a user's Python functions."""


cdef inline bint all_finite(const double* values, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        if not isfinite(values[i]):
            return False
    return True


cdef class CalledMap(StateMap):
    """`given` is a `functions.Map`, whose methods read what is unusual and word the errors.

    Unless it is None, `locator(y, z, free, context)` serves while some of the states in `needs` are diffuse,
    and `free` are those.
    """

    cdef object given, function, jacobian, locator
    cdef bint vectorized, contextual
    cdef Py_ssize_t n_needs
    cdef Py_ssize_t* needs

    def __init__(self, given, Calls calls, bint whole_steps=False, locator=None, needs=()):
        StateMap.__init__(self, *given.shape, given.angles, calls)
        self.given, self.vectorized, self.whole_steps, self.locator = given, given.vectorized, whole_steps, locator
        self.function, self.jacobian, self.contextual = given.callables()
        self.n_needs, self.needs = len(needs), indices(self.owner, needs, self.n)
        self.has_slopes, calls.used = self.jacobian is not None, True

    cdef inline object call(self, function, z, context):
        return function(z, context) if self.contextual else function(z)

    cdef int evaluate(self, const double* points, Py_ssize_t count, double* out, context) except -1:
        cdef Py_ssize_t n = self.n, m = self.m, k
        cdef cnp.npy_intp[2] shape = [count, n]
        if self.vectorized:
            states = cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, 0)
            copy(points, <double*>cnp.PyArray_DATA(states), count * n)
            value = self.call(self.function, states, context)
            if not (read_numbers(value, out, 2, count, m) or (m == 1 and read_numbers(value, out, 1, count, 0))):
                read_numbers(self.given.read("", value, (count, m)), out, 2, count, m)
        for k in range(count):
            if not self.vectorized:
                value = self.call(self.function, new_vector(points, n), context)
                if not (read_numbers(value, out, 1, m, 0) or (m == 1 and read_numbers(value, out, 0, 0, 0))):
                    read_numbers(self.given.read("", value, (m,)), out, 1, m, 0)
            if not all_finite(out, m):
                raise self.given.not_finite("", new_vector(out, m), new_vector(points, n))
            points, out = points + n, out + m
        return 0

    cdef bint values(self, const double* points, Py_ssize_t count, double* out) noexcept nogil:
        with gil:
            try:
                self.evaluate(points, count, out, self.calls.context(self.whole_steps) if self.contextual else None)
            except BaseException as error:
                return self.calls.fail(error)
        return True

    cdef bint slopes(self, const double* z, double* value, double* matrix) noexcept nogil:
        cdef Py_ssize_t n = self.n, m = self.m
        with gil:
            try:
                context = self.calls.context(self.whole_steps) if self.contextual else None
                found = self.call(self.jacobian, new_vector(z, n), context)
                if not read_numbers(found, matrix, 2, m, n):
                    read_numbers(self.given.read("_jacobian", found, (m, n)), matrix, 2, m, n)
                if not all_finite(matrix, m * n):
                    raise self.given.not_finite("_jacobian", new_vector(matrix, m * n), new_vector(z, n))
                self.evaluate(z, 1, value, context)
            except BaseException as error:
                return self.calls.fail(error)
        return True

    cdef Located locate(self, const double* y, const double* belief, bint afresh, double* z) noexcept nogil:
        cdef Py_ssize_t k
        cdef bint vague = False
        for k in range(self.n_needs if is_diffuse(variances(belief, self.n), self.n) else 0):
            vague |= variance_of(belief, self.n, self.needs[k]) == INFINITY
        if not vague:
            return UNNEEDED
        if y == NULL:
            return NOWHERE
        with gil:
            try:
                free = [self.needs[k] for k in range(self.n_needs) if variance_of(belief, self.n, self.needs[k]) == INFINITY]
                found = self.locator(new_vector(y, self.m), new_vector(z, self.n), free, self.calls.context(False))
                return FOUND if read_numbers(found, z, 1, self.n, 0) else NOWHERE
            except BaseException as error:
                self.calls.fail(error)
        return FAILED


cdef class CalledNoise(Dynamics):
    """Its noise has the covariance `function(context)`. What is unusual goes through `check(value)`."""

    cdef object function, check
    cdef Calls calls
    cdef Covariance covariance

    def __init__(self, Py_ssize_t n, function, check, Calls calls not None):
        Dynamics.__init__(self, n, 0)
        self.function, self.check, self.calls, self.covariance = function, check, calls, Covariance(n, check, calls)
        calls.used = True

    cdef bint prepare(self, double dt, const double* u) noexcept nogil:
        cdef Py_ssize_t n = self.n
        with gil:
            try:
                value = self.function(self.calls.context(False))
                if not (read_numbers(value, self.work, 2, n, n) or (n == 1 and read_numbers(value, self.work, 0, 0, 0))):
                    read_numbers(self.check(value), self.work, 2, n, n)
            except BaseException as error:
                return self.calls.fail(error)
        return self.covariance.load(self.work, n * n, NULL, variances(self.noise, n))
