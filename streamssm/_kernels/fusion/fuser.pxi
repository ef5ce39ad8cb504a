"""The steps of a `Fusion`. Its Python class reads unusual input and words the errors."""

READING_FIELDS = {"time": TIME, "sensor": SENSOR, "has_input": HAS_INPUT, "has_cov": HAS_COV, "y": READING}


cdef class Fuser(Serial):
    """`_places` gives the number of the sensor for each name."""

    cdef readonly History _history
    cdef public dict _places
    cdef public Estimate _last
    cdef list owner
    cdef double* reading

    def _hold(self, History history not None):
        self._history, self.owner = history, []
        self.reading = reserve(self.owner, history.suite.record)

    def step(self, y, dt=None, u=None, *, time=None, sensor=None, emission_cov=None, **unknown):
        """Take in one reading, and return the belief at the latest time seen, given all readings so far.

        Parameters
        ----------
        y : array of shape (m,), or None
            The reading, with None or NaN for what is missing. It may be padded with those to `width`.
        dt : float, optional
            In place of `time`, the time since the latest one seen. With neither, it is 1.
        u : array of shape (p,), optional
            The input over the move into this reading's time. It then holds until another is given.
        time : float or clock time, optional
            When the reading was taken. A clock time counts in seconds.
        sensor : str, optional
            The name of the sensor. It may be left out if there is only one, or if `y` is None.
        emission_cov : float, array of shape (m,) or (m, m), optional
            The noise of this reading, in place of its sensor's.
        **unknown
            Any other keyword is an error.

        Returns
        -------
        GaussianEstimate or SwitchingEstimate
            Its `outlier`, `nis` and `innovation` are those of this reading, in its place in time.

        Raises
        ------
        OutOfOrderError
            If the reading is more than `late` before the latest time. It is counted in `too_late`.
        """
        acquire(self)
        try:
            if unknown or not self.read(y, dt, u, time, sensor, emission_cov):
                reading = self._read(y, dt, u, time, sensor, emission_cov, unknown)
                copy(doubles(reading, self._history.suite.record), self.reading, self._history.suite.record)
            return self.take(y)
        finally:
            release(self)

    cdef Estimate take(self, y):
        cdef SensorSuite suite = self._history.suite
        cdef Estimate result = suite.widest.blank(suite.result_size)
        cdef int status
        acquire(suite)
        try:
            status = self._history.take(self.reading, result.data)
            if status != OK:
                raise self._error(status, y, self.reading[TIME])
        finally:
            release(suite)
        self._last = result
        return result

    cdef bint read(self, y, dt, u, time, sensor, cov) noexcept:
        """Fill `reading` from the common spellings. False for any other."""
        cdef SensorSuite suite = self._history.suite
        cdef double* reading = self.reading
        cdef double* own = reading + suite.inputs + suite.n_inputs
        cdef PyObject* place = PyDict_GetItem(self._places, sensor)
        cdef Py_ssize_t s = <object>place if place else -1, m = suite.members[max(s, 0)].width, i
        cdef double gap = 1
        if not (place or (y is None and sensor is None)):
            return False
        clear(reading, suite.record)
        if time is None:
            if dt is not None and not (read_numbers(dt, &gap, 0, 0, 0) and gap >= 0):
                return False
            reading[TIME] = self._history.last()[TIME] + gap if self._history.last()[TIME] > -INFINITY else 0 * gap
        elif dt is not None or not read_numbers(time, reading + TIME, 0, 0, 0):
            return False
        reading[SENSOR], reading[HAS_INPUT], reading[HAS_COV] = -1, u is not None, cov is not None
        for i in range(suite.width):
            reading[READING + i] = NAN
        if y is not None and not read_vector(y, reading + READING, m):
            return False
        for i in range(m):
            if not isnan(reading[READING + i]):
                reading[SENSOR] = s
        if u is not None:
            if not (suite.n_inputs and read_vector(u, reading + suite.inputs, suite.n_inputs)):
                return False
            for i in range(suite.n_inputs):
                if not isfinite(reading[suite.inputs + i]):
                    return False
        if cov is not None:
            if read_numbers(cov, own, 0, 0, 0):
                for i in range(m):
                    own[i * (m + 1)] = own[0]
            elif read_numbers(cov, own, 1, m, 0):
                for i in range(m - 1, 0, -1):
                    own[i * (m + 1)], own[i] = own[i], 0
            elif not read_numbers(cov, own, 2, m, m):
                return False
        return isfinite(reading[TIME])

    def _take_rows(self, readings, refuse):
        """The records of the readings that are taken. Any other goes to `refuse(row, status)`."""
        cdef SensorSuite suite = self._history.suite
        cdef Py_ssize_t count = len(readings), taken = 0, row
        records = np.empty((count, suite.result_size))
        cdef const double* reading = doubles(readings, count * suite.record)
        cdef double* out = doubles(records, count * suite.result_size)
        cdef int status
        for row in range(count):
            status = self._history.take(reading + row * suite.record, out + taken * suite.result_size)
            if status == OK:
                taken += 1
            else:
                refuse(row, status)
        return records[:taken]


cdef inline bint read_vector(value, double* out, Py_ssize_t size) noexcept:
    return read_numbers(value, out, 1, size, 0) or (size == 1 and read_numbers(value, out, 0, 0, 0))
