"""An engine that is given some of its matrices anew for each step."""

cdef enum:
    MOST_GIVEN = 8

# One keyword: the shape in which it comes, and the `count` places that it is written to.
ctypedef struct Keyword:
    PyObject* name
    void* covariance  # its `Covariance`, or NULL for numbers that are copied
    int ndim
    bint observed  # whether it has a row for each component of the observation
    Py_ssize_t given_rows, given_columns, size, rows, columns, count
    double** places
    Py_ssize_t* strides


cdef class Varying(Engine):
    """Writes the matrices into the arrays that `inner` was built on, and lets it take the step.

    Each of `keywords` is a name, the shape in which it is given, those arrays, whether it belongs to the
    observation, and its `Covariance` or None. `parts` are the dynamics and measurements that read the arrays.
    The numbers come in `u`, `after` so many inputs. If that is None, `stage` takes them before each step.
    """

    cdef Engine inner
    cdef Calls calls
    cdef object check
    cdef Keyword[MOST_GIVEN] keywords
    cdef Py_ssize_t count, after, n_sensors, n_dynamics
    cdef void** parts  # the measurements come first
    cdef bint moves, measures
    cdef double* numbers

    def __init__(self, Engine inner not None, list keywords, list parts, Calls calls not None, check, after):
        cdef Py_ssize_t total = sum([int(np.prod(it[1])) for it in keywords]), i
        cdef Keyword* keyword
        cdef cnp.ndarray place
        if len(keywords) > MOST_GIVEN:
            raise ValueError("there are too many keywords")
        Engine.__init__(self, inner.n, inner.width, inner.n_inputs if after is None else after + total)
        self.inner, self.calls, self.check, self.numeric = inner, calls, check, True
        self.after = -1 if after is None else after
        self.state_size, self.record_size, self.link_size = inner.state_size, inner.record_size, inner.link_size
        self.numbers = reserve(self.owner, total)
        self.owner += [keywords, parts]
        for name, shape, places, observed, covariance in keywords:
            keyword = &self.keywords[self.count]
            self.count += 1
            keyword.name, keyword.observed, keyword.ndim = <PyObject*>name, observed, len(shape)
            keyword.given_rows, keyword.given_columns = (*shape, 1, 1)[:2]
            keyword.size, keyword.count = keyword.given_rows * keyword.given_columns, len(places)
            keyword.rows, keyword.columns = places[0].shape
            keyword.covariance = NULL if covariance is None else <void*><Covariance?>covariance
            keyword.places = <double**>reserve(self.owner, len(places))
            keyword.strides = <Py_ssize_t*>reserve(self.owner, len(places))
            for i, place in enumerate(places):
                keyword.places[i] = <double*>cnp.PyArray_DATA(place)
                keyword.strides[i] = cnp.PyArray_STRIDE(place, 0) // sizeof(double)
            self.measures |= keyword.observed
            self.moves |= not keyword.observed
        sensors = [it for it in parts if isinstance(it, Measurement)]
        dynamics = [it for it in parts if isinstance(it, Dynamics)]
        self.n_sensors, self.n_dynamics = len(sensors), len(dynamics)
        self.parts = <void**>reserve(self.owner, len(parts))
        for i, part in enumerate(sensors + dynamics):
            self.parts[i] = <void*>part

    cdef Estimate blank(self, Py_ssize_t size):
        return self.inner.blank(size)

    cpdef bint stage(self, dict matrices):
        """Take the matrices of the next step. False unless they have this engine's names and shapes."""
        cdef double* out = self.numbers
        cdef Keyword* keyword
        cdef PyObject* value
        cdef Py_ssize_t k
        if len(matrices) != self.count:
            return False
        for k in range(self.count):
            keyword = &self.keywords[k]
            value = PyDict_GetItem(matrices, <object>keyword.name)
            if not (value and read_numbers(<object>value, out, keyword.ndim, keyword.given_rows, keyword.given_columns)):
                return False
            out += keyword.size
        return True

    cdef Status advance(
        self, const double* old, double* new, const double* y, double dt, const double* u, double* link
    ) noexcept nogil:
        cdef const double* numbers = self.numbers
        if self.after >= 0:
            numbers = u + self.after
        cdef const Keyword* keyword
        cdef Py_ssize_t k
        for k in range(self.count):
            keyword = &self.keywords[k]
            if (y or not keyword.observed) and not self.load(keyword, numbers, y if keyword.observed else NULL):
                return <Status>FAULT
            numbers += keyword.size
        for k in range(self.n_sensors):
            refresh(<Measurement>self.parts[k])
        for k in range(self.n_dynamics):
            (<Dynamics>self.parts[self.n_sensors + k]).dt = NAN
        return self.inner.advance(old, new, y, dt, u if self.inner.n_inputs else NULL, link)

    cdef inline bint load(self, const Keyword* keyword, const double* numbers, const double* y) noexcept nogil:
        cdef Py_ssize_t i, j, k
        cdef double value
        if keyword.covariance:
            if not (<Covariance>keyword.covariance).load(numbers, keyword.size, y, keyword.places[0]):
                return False
            for k in range(1, keyword.count):
                copy(keyword.places[0], keyword.places[k], keyword.rows * keyword.columns)
            return True
        for i in range(keyword.rows):
            for j in range(keyword.columns):
                value = numbers[i * keyword.columns + j]
                if not isfinite(value):
                    if not (y != NULL and isnan(value) and isnan(y[i])):
                        return self.refuse(keyword, numbers)
                    value = 0
                for k in range(keyword.count):
                    keyword.places[k][i * keyword.strides[k] + j] = value
        return True

    cdef bint refuse(self, const Keyword* keyword, const double* numbers) noexcept with gil:
        try:
            self.check(<object>keyword.name, new_vector(numbers, keyword.size).reshape(keyword.rows, -1))
        except BaseException as error:
            self.calls.fail(error)
        return False
