"""A filter that keeps its latest rows, for a learner."""


cdef inline bint is_surprise(const double* record) noexcept:
    return record[RESTARTED] != 0 or (record[NIS] > 100 * record[SCORED] and not record[OUTLIER])


def first_surprise(records):
    """The index of the first step that restarted or took in a value ten deviations out, or else their number."""
    cdef Py_ssize_t count = len(records), stride = records.shape[1], t = 0
    cdef const double* first = doubles(records, count * stride)
    while t < count and not is_surprise(first + t * stride):
        t += 1
    return t


cdef class RowBuffer(Serial):
    """The first `_count` of `_rows` each hold dt, y and u. A Python subclass learns when there are `_due`."""

    cdef public Stepper _filter
    cdef public object _seen
    cdef public bint _plain  # whether a step needs nothing from the subclass
    cdef readonly object _rows
    cdef readonly Py_ssize_t _count
    cdef public Py_ssize_t _due

    def _keep(self, rows):
        """Let these be all the rows."""
        cdef Engine engine = self._filter._engine
        kept = np.empty((len(rows) + 16, 1 + engine.width + engine.n_inputs))
        kept[: len(rows)] = rows
        self._rows, self._count = kept, len(rows)

    def _append(self, rows):
        self._make_room(len(rows))
        self._rows[self._count : self._count + len(rows)] = rows
        self._count += len(rows)

    cpdef _make_room(self, Py_ssize_t more):
        if self._count + more > cnp.PyArray_DIM(self._rows, 0):
            rows = np.empty((max(self._count + more, min(2 * self._count, self._due)), self._rows.shape[1]))
            rows[: self._count] = self._rows[: self._count]
            self._rows = rows

    def step(self, y, dt=None, u=None, **matrices):
        """Move on by `dt` under input `u`, score and take in `y`, and learn if that is due.

        Parameters
        ----------
        y : float or array of shape (m,)
            The observation, with None or NaN for what is missing.
        dt : float, optional
            The time since the last step, 1 by default.
        u : array of shape (p,), optional
            The input that drives this move.
        **matrices
            Refused: a learner uses only its own model.

        Returns
        -------
        result
            That of the filter inside. Its `log_c` was worked out before anything was learned from `y`.
        """
        cdef Estimate result
        acquire(self)
        try:
            if matrices or not self._plain or self._count + 1 >= self._due or self._filter._last is not self._seen:
                return self._step(y, dt, u, matrices)
            result = self._record(y, True, read_interval(self._filter, dt), u)
            return self._conclude() if is_surprise(result.data) else result
        finally:
            release(self)

    cpdef _record(self, y, bint observed, double dt, u):
        cdef Engine engine = self._filter._engine
        cdef Py_ssize_t i
        if self._count == cnp.PyArray_DIM(self._rows, 0):
            self._make_room(1)
        self._seen = self._filter.move(engine, y, observed, dt, u)
        cdef double* row = <double*>cnp.PyArray_GETPTR1(self._rows, self._count)
        cdef double* inputs = row + 1 + engine.width
        cdef Py_ssize_t size = 1 + engine.width + engine.n_inputs
        row[0] = max(dt, 0.0)
        for i in range(engine.width):
            row[1 + i] = engine.y[i] if observed else NAN
        for i in range(engine.n_inputs):
            # Another observation of the same step has that step's input.
            inputs[i] = engine.u[i] if u is not None else inputs[i - size] if dt < 0 and self._count else 0
        self._count += 1
        return self._seen

    def _drop_last(self):
        self._count -= 1
