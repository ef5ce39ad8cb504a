"""The entries that a late reading may come before, in the order of their times."""

cdef enum:
    TOO_LATE = FAULT + 1  # a further `Status`
    MOST_ENTRIES = 100_000
    MOST_TIES = 64  # readings of one instant that are put in the order of their sensors

TOO_LATE_STATUS = TOO_LATE


cdef class History:
    """Its first entry is the one that nothing can come before. The rest are within `late` of the last."""

    cdef readonly SensorSuite suite
    cdef readonly double late
    cdef object buffer
    cdef double* data
    cdef Py_ssize_t first, count, room

    def __init__(self, SensorSuite suite not None, double late, entries):
        self.suite, self.late, self.count = suite, late, len(entries)
        cdef const double* given = doubles(entries, self.count * suite.size)
        cdef Py_ssize_t k
        if self.count == 0:
            raise ValueError("there must be an entry")
        for k in range(self.count):
            if not -1 <= given[k * suite.size + SENSOR] < suite.count:
                raise ValueError("an entry is of an unknown sensor")
        self.move_to(given, self.count + 3)

    def entries(self, Py_ssize_t skipped=0):
        """A copy of them, but for the first `skipped`."""
        return self.buffer[self.first + skipped : self.first + self.count].copy()

    def __len__(self):
        return self.count

    @property
    def time(self):
        return self.last()[TIME]

    @property
    def earliest(self):
        """The time of the earliest reading that can still be taken."""
        return max(self.horizon(), self.entry(0)[TIME])

    cdef inline double* entry(self, Py_ssize_t k) noexcept:
        return self.data + (self.first + k) * self.suite.size

    cdef inline double* last(self) noexcept:
        return self.entry(self.count - 1)

    cdef inline double horizon(self) noexcept:
        """A reading that is exactly `late` must not be refused for the rounding of its time."""
        cdef double now = self.last()[TIME]
        return now - self.late - 2 * DBL_EPSILON * (fabs(now) + self.late) if self.late else now

    cdef int move_to(self, const double* entries, Py_ssize_t room) except -1:
        buffer = np.empty((room, self.suite.size))
        self.data = <double*>cnp.PyArray_DATA(buffer)
        copy(entries, self.data, self.count * self.suite.size)
        self.buffer, self.first, self.room = buffer, 0, room
        return 0

    cdef int make_room(self, Py_ssize_t more) except -1:
        cdef Py_ssize_t needed = self.count + more
        if self.first + needed <= self.room:
            return 0
        if needed + self.count // 2 > self.room or 8 * (needed + 8) < self.room:
            return self.move_to(self.entry(0), 2 * needed + 2)
        memmove(self.data, self.entry(0), self.count * self.suite.size * sizeof(double))
        self.first = 0
        return 0

    cdef Py_ssize_t place(self, double time, double sensor) noexcept:
        """How many entries come before a reading, or 0 if it is too late."""
        cdef Py_ssize_t k = self.count, ties = 0
        if time < self.horizon() or time < self.entry(0)[TIME]:
            return 0
        while k > 1 and self.entry(k - 1)[TIME] > time:
            k -= 1
        while k > 1 and ties < MOST_TIES and self.entry(k - 1)[TIME] == time and self.entry(k - 1)[SENSOR] > sensor:
            k, ties = k - 1, ties + 1
        return k

    cdef int take(self, const double* reading, double* result) except -1:
        """Put a reading in its place, go over the later ones again, and write the result. Returns a status.

        The new entries are made beyond the last, so a step that fails has changed nothing.
        """
        cdef SensorSuite suite = self.suite
        cdef Py_ssize_t before = self.place(reading[TIME], reading[SENSOR]), later = self.count - before, k
        cdef Status status
        if before == 0:
            return TOO_LATE
        self.make_room(later + 1)
        cdef double* new = self.entry(self.count)
        copy(reading, new, suite.record)
        status = suite.apply(self.entry(before - 1), new)
        if status != OK:
            return status
        copy(suite.latest, result, suite.result_size)
        for k in range(later):
            new += suite.size
            copy(self.entry(before + k), new, suite.record)
            status = suite.apply(new - suite.size, new)
            if status != OK:
                return status
        if later:
            result[STEP], result[LOG_LIKELIHOOD] = suite.latest[STEP], suite.latest[LOG_LIKELIHOOD]
            result[LOG_C] = result[LOG_LIKELIHOOD] - self.last()[suite.record + LOG_LIKELIHOOD]
            copy(suite.latest + HEADER, result + HEADER, suite.state_size - HEADER)
            memmove(self.entry(before), self.entry(self.count), (later + 1) * suite.size * sizeof(double))
        self.count += 1
        while self.count > 1 and (not self.late or self.count > MOST_ENTRIES or self.entry(1)[TIME] < self.horizon()):
            self.first, self.count = self.first + 1, self.count - 1
        return OK

    def at(self, double time, u):
        """A status, and the belief at this time given the readings up to it."""
        cdef SensorSuite suite = self.suite
        cdef Py_ssize_t before = self.place(time, INFINITY)
        if before == 0:
            return TOO_LATE, None
        cdef const double* entry = self.entry(before - 1)
        cdef double dt = suite.interval_to(entry, time)
        cdef const double* inputs = entry + suite.inputs if u is None else doubles(u, suite.n_inputs)
        cdef Estimate result = suite.widest.blank(suite.result_size)
        if not isfinite(dt):
            return BAD_DT, None
        return suite.widest.advance(
            entry + suite.record, result.data, NULL, dt, inputs if suite.n_inputs else NULL, NULL
        ), result
