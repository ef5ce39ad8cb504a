"""What every compiled filter shares: the result object, the step from Python, and the loop."""


# The layout of a record and the statuses, for Python.
FIELDS = {
    "step": STEP, "log_c": LOG_C, "log_likelihood": LOG_LIKELIHOOD, "outlier": OUTLIER, "misses": MISSES,
    "restarted": RESTARTED, "nis": NIS, "scored": SCORED,
}
HEADER_SIZE = HEADER
STATUSES = {OK: "ok", BAD_DT: "bad dt", IMPOSSIBLE: "impossible", OVERFLOW: "overflow"}


@cython.freelist(8)
cdef class Estimate:
    """The result of one step. It never changes, and every array read from it is a fresh copy."""

    def __init__(self, record, Py_ssize_t n, Py_ssize_t m):
        if self.data != NULL:
            raise TypeError("an estimate cannot be changed")
        cdef const double* source = doubles(record, len(record))
        copy(source, allocate(self, len(record), n, m).data, len(record))

    def __dealloc__(self):
        PyMem_Free(self.data)

    cdef Estimate blank(self):
        """Another of this kind, not yet allocated."""
        raise NotImplementedError

    def __reduce__(self):
        return type(self), (self._record, self.n, self.m)

    def __deepcopy__(self, memo):
        return self

    @property
    def _record(self):
        return new_vector(self.data, self.size)

    @property
    def _sizes(self):
        return self.n, self.m

    @property
    def step(self):
        """Which step this is about, counting from 0."""
        return <long long>self.data[STEP]

    @property
    def log_c(self):
        """The log density of this step's observation given the earlier ones."""
        return self.data[LOG_C]

    @property
    def log_likelihood(self):
        """The sum of `log_c` up to and including this step."""
        return self.data[LOG_LIKELIHOOD]

    @property
    def outlier(self):
        """Whether the observation was set aside."""
        return self.data[OUTLIER] != 0


def record_of(Estimate estimate not None):
    """A copy of a result's flat record."""
    return new_vector(estimate.data, estimate.size)


def sizes_of(Estimate estimate not None):
    """The two sizes that say how its record is laid out."""
    return estimate.n, estimate.m


cdef Estimate allocate(Estimate estimate, Py_ssize_t size, Py_ssize_t n, Py_ssize_t m):
    estimate.data = <double*>PyMem_Malloc(size * sizeof(double))
    if estimate.data == NULL:
        raise MemoryError
    estimate.size, estimate.n, estimate.m = size, n, m
    return estimate


cdef class Engine:
    """One model's step, from record to record. It holds scratch space and none of a stream's state.

    An observation is `width` numbers. If `numeric`, those are the observation as the user gives it.
    """

    def __init__(self, Py_ssize_t n, Py_ssize_t width, Py_ssize_t n_inputs):
        self.n, self.width, self.n_inputs = n, width, n_inputs
        self.owner = []
        self.y = reserve(self.owner, width)
        self.u = reserve(self.owner, n_inputs)

    cdef Status advance(
        self, const double* old, double* new, const double* y, double dt, const double* u, double* link
    ) noexcept nogil:
        """Write the record that follows `old`. Each of y, u and link may be NULL."""
        return OK

    cdef void hurry(self, Run* run) noexcept nogil:
        """Take any number of the next steps, as `advance` would, if there is a quicker way to."""

    cdef Estimate blank(self, Py_ssize_t size):
        raise NotImplementedError

    def estimate(self, record):
        """One record as a result object."""
        if len(record) < self.state_size:
            raise ValueError(f"a record must have at least {self.state_size} numbers")
        cdef Estimate result = self.blank(len(record))
        copy(doubles(record, result.size), result.data, result.size)
        return result

    def run(self, Estimate start not None, Py_ssize_t count, ys, dts, us, bint linked, fronts=None):
        """Take `count` steps from `start`. Returns the records, how many were written, and the status.

        `fronts` receives the first n numbers of each belief, which are costly to pick out of the records later.
        """
        cdef Py_ssize_t size = self.record_size + linked * self.link_size
        records = np.empty((count, size))
        cdef double* first = doubles(records, count * size)
        cdef double* link = first + self.record_size if linked else NULL
        cdef Run run = Run(
            count, size, start.data, first, optional_doubles(ys, count * self.width), optional_doubles(dts, count),
            optional_doubles(us, count * self.n_inputs), link, optional_doubles(fronts, count * self.n),
        )
        cdef Status status = OK
        with nogil:
            while run.left:
                self.hurry(&run)
                if run.left:
                    status = self.advance(run.old, run.new, run.y, run.dt[0] if run.dt else 1, run.u, run.link)
                    if status != OK:
                        break
                    move_on(&run, self.n, self.width, self.n_inputs)
        return records, count - run.left, status


cdef inline bint read_number(value, double* out) noexcept:
    if PyFloat_Check(value):
        out[0] = PyFloat_AS_DOUBLE(value)
    elif value is None:
        out[0] = NAN
    elif type(value) is int:
        try:
            out[0] = value
        except OverflowError:
            return False
    else:
        return False
    return True


cdef bint read_vector(value, double* out, Py_ssize_t size) except -1:
    """Read the common spellings of a vector without calling Python. False for any other."""
    cdef Py_ssize_t i
    if cnp.PyArray_CheckExact(value):
        if not (
            cnp.PyArray_TYPE(value) == cnp.NPY_DOUBLE and cnp.PyArray_NDIM(value) == 1
            and cnp.PyArray_DIM(value, 0) == size and cnp.PyArray_ISBEHAVED_RO(value)
        ):
            return False
        for i in range(size):
            out[i] = (<double*>cnp.PyArray_GETPTR1(value, i))[0]
        return True
    if type(value) is list or type(value) is tuple:
        if len(value) != size:
            return False
        for i in range(size):
            if not read_number(value[i], out + i):
                return False
        return True
    return size == 1 and read_number(value, out)


cdef double read_interval(Stepper stepper, dt) except -1:
    cdef double value = 1
    if dt is None or (read_number(dt, &value) and 0 <= value < INFINITY):
        return value
    return stepper._interval(dt)


cdef inline Estimate take(Stepper f, verb, y, bint observed, double dt, u, dict matrices):
    """As `Stepper.move`, with the filter's lock held."""
    acquire(f)
    try:
        if matrices:
            return f.move(f._engine_with(matrices, verb), y, observed, dt, u)
        return f.move(f._engine, y, observed, dt, u)
    finally:
        release(f)


cdef class Stepper(Serial):
    """The single-step verbs. A Python subclass reads unusual input and words the errors."""

    @classmethod
    def __class_getitem__(cls, result_type):
        return cls

    def step(self, y, dt=None, u=None, **matrices):
        """Move on to the next step, and take in its observation. The first step applies no transition.

        Parameters
        ----------
        y : array of shape (m,), number, symbol or None
            The observation, with None or NaN for what is missing.
        dt : float or duration, optional
            The time since the step before, 1 by default.
        u : array of shape (p,), optional
            The input over that time.
        **matrices
            Matrices that replace the model's for this call, such as `emission_cov`. Each filter lists those it takes.

        Returns
        -------
        estimate
            The belief about the state after the observation, with the observation's `log_c`.

        Raises
        ------
        InvalidValueError
            If an argument does not fit the model, or the observation is impossible. The filter is then as it was.
        """
        return take(self, "step", y, True, read_interval(self, dt), u, matrices)

    def predict(self, dt=None, u=None, **matrices):
        """Move on to the next step, with no observation.

        Parameters
        ----------
        dt : float or duration, optional
            The time since the step before, 1 by default.
        u : array of shape (p,), optional
            The input over that time.
        **matrices
            Matrices that replace the model's for this call, such as `transition`. Each filter lists those it takes.

        Returns
        -------
        estimate
            The belief about the new step before its observation.
        """
        return take(self, "predict", None, False, read_interval(self, dt), u, matrices)

    def update(self, y, **matrices):
        """Take in an observation of the current step. Call it again for another sensor.

        Parameters
        ----------
        y : array of shape (m,), number, symbol or None
            The observation, with None or NaN for what is missing.
        **matrices
            Matrices that replace the model's for this call, such as `emission_cov`. Each filter lists those it takes.

        Returns
        -------
        estimate
            The belief about the state after the observation, with the observation's `log_c`.

        Raises
        ------
        InvalidValueError
            If an argument does not fit the model, or the observation is impossible. The filter is then as it was.
        """
        return take(self, "update", y, True, SAME_INSTANT, None, matrices)

    cdef Estimate move(self, Engine engine, y, bint observed, double dt, u):
        cdef const double* values = self.read_observation(engine, y) if observed else NULL
        cdef const double* inputs = self.read_input(engine, u)
        cdef Estimate new = engine.blank(engine.record_size + self._linked * engine.link_size)
        cdef double* link = new.data + engine.record_size if self._linked else NULL
        cdef Status status = engine.advance(self._last.data, new.data, values, dt, inputs, link)
        if status != OK:
            raise self._error(status, y, dt)
        self._last = new
        return new

    cdef const double* read_observation(self, Engine engine, y) except NULL:
        if not (engine.numeric and read_vector(y, engine.y, engine.width)):
            values = self._encode(y, engine.width)
            copy(doubles(values, engine.width), engine.y, engine.width)
        return engine.y

    cdef const double* read_input(self, Engine engine, u) except? NULL:
        cdef Py_ssize_t i
        if u is None:
            return NULL
        cdef bint good = engine.n_inputs > 0 and read_vector(u, engine.u, engine.n_inputs)
        for i in range(engine.n_inputs):
            good = good and isfinite(engine.u[i])
        if not good:
            values = self._input(u, engine.n_inputs)
            copy(doubles(values, engine.n_inputs), engine.u, engine.n_inputs)
        return engine.u
