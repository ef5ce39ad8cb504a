"""Fixed-lag smoothing over a sliding window of linked records."""


cdef enum:
    LEAST_SPREAD = 64  # the lag from which composing all maps at once would be a pause


cdef class Window:
    """The records that await their result, in stacks, so that a step costs the same at any lag.

    `older` holds records newest first, each with the composed map to it from the newest of them.
    `newer` holds the latest records oldest first, with one map across them all. When `older` runs out it takes
    over all of `newer`. With a long lag, half of the window waits between the two, in `middle`, where its maps
    are composed one at each step. With a short lag, `newer` holds everything and is swept.
    """

    cdef Backward backward
    cdef readonly Py_ssize_t lag
    cdef Py_ssize_t composed  # how many records of `middle` have their map
    cdef list owner, older, middle, newer
    cdef object maps, middle_maps
    cdef double* across
    cdef double* across_middle
    cdef double* spare
    cdef double* state
    cdef double* later

    def __init__(self, Backward backward not None, Py_ssize_t lag):
        self.backward, self.lag = backward, lag
        self.owner, self.older, self.middle, self.newer = [], [], [], []
        self.across = reserve(self.owner, backward.map_size)
        self.across_middle = reserve(self.owner, backward.map_size)
        self.spare = reserve(self.owner, backward.map_size)
        self.state = reserve(self.owner, backward.state_size)
        self.later = reserve(self.owner, backward.state_size)

    def __len__(self):
        return len(self.older) + len(self.middle) + len(self.newer)

    cdef inline double* link(self, Estimate record) noexcept:
        return record.data + record.size - self.backward.link_size

    cdef inline void go_back(self, const double* link, const double* earlier) noexcept:
        self.state, self.later = self.later, self.state
        self.backward.apply(link, earlier, self.later, self.state)

    cdef inline void extend(self, const double* link) noexcept:
        if self.older or self.middle:
            self.backward.compose(self.across, link, self.spare)
            self.across, self.spare = self.spare, self.across

    cdef int check(self, Estimate record) except -1:
        if record is None or record.size < self.backward.least_record + self.backward.link_size:
            raise ValueError("a record has no link")
        return 0

    cpdef Estimate push(self, Estimate record):
        """Take the newest record, and return the result that is now due, if any."""
        cdef Py_ssize_t k, waiting = len(self.older) + len(self.middle) + len(self.newer)
        cdef bint swept = self.lag <= self.backward.longest_sweep
        cdef Estimate oldest
        self.check(record)
        if not swept:
            self.restack(waiting)
        if self.newer:
            self.extend(self.link(record))
        else:
            copy(self.link(record), self.across, self.backward.map_size)
        self.newer.append(record)
        if waiting < self.lag:
            return None
        self.backward.begin(record.data, self.state)
        if swept:
            for k in range(waiting, 0, -1):
                self.go_back(self.link(self.newer[k]), (<Estimate>self.newer[k - 1]).data)
            return self.result(self.newer.pop(0))
        self.go_back(self.across, NULL)
        if self.middle:
            self.go_back(self.across_middle, NULL)
        oldest = self.older.pop()
        if self.older:
            self.go_back(<double*>cnp.PyArray_GETPTR1(self.maps, len(self.older)), NULL)
        return self.result(oldest)

    cdef int restack(self, Py_ssize_t waiting) except -1:
        if waiting >= self.lag and not self.older:
            if not self.middle:
                self.close_newer()
            self.open_middle()
        if self.middle:
            self.compose_middle(self.composed + 1)
        elif self.lag >= LEAST_SPREAD and len(self.newer) >= self.lag // 2:
            self.close_newer()
        return 0

    cdef int close_newer(self) except -1:
        """Let `newer` be the middle."""
        self.middle, self.newer, self.composed = self.newer, [], 1
        self.middle.reverse()
        self.across, self.across_middle = self.across_middle, self.across
        if self.middle_maps is None or len(self.middle_maps) < len(self.middle):
            self.middle_maps = np.empty((len(self.middle), self.backward.map_size))
        return 0

    cdef int open_middle(self) except -1:
        """Let `middle` be the older."""
        self.compose_middle(len(self.middle))
        self.older, self.middle, self.maps, self.middle_maps = self.middle, [], self.middle_maps, self.maps
        return 0

    cdef int compose_middle(self, Py_ssize_t count) except -1:
        cdef Py_ssize_t size = self.backward.map_size, k
        cdef double* maps = <double*>cnp.PyArray_DATA(self.middle_maps)
        for k in range(self.composed, min(count, len(self.middle))):
            if k == 1:
                copy(self.link(self.middle[0]), maps + size, size)
            else:
                self.backward.compose(self.link(self.middle[k - 1]), maps + (k - 1) * size, maps + k * size)
            self.composed = k + 1
        return 0

    cdef Estimate clone(self, Estimate record, Py_ssize_t size):
        cdef Estimate new = allocate(record.blank(), size, record.n, record.m)
        copy(record.data, new.data, size)
        return new

    cdef Estimate result(self, Estimate record):
        cdef Estimate new = self.clone(record, record.size - self.backward.link_size)
        self.backward.finish(record.data, self.state, new.data)
        return new

    def amend(self, Estimate record):
        """Take a further observation of the newest step."""
        self.check(record)
        if not self.newer:
            return
        cdef Estimate old = self.newer[-1], new = self.clone(record, record.size)
        copy(self.link(old), self.link(new), self.backward.link_size)
        self.backward.compose(self.link(old), self.link(record), self.link(new))
        new.data[LOG_C] += old.data[LOG_C]
        new.data[OUTLIER] = max(new.data[OUTLIER], old.data[OUTLIER])
        self.newer[-1] = new
        self.extend(self.link(record))

    def waiting(self):
        return self.older[::-1] + self.middle[::-1] + self.newer

    def flush(self):
        """The results of all records, oldest first. The window is left empty."""
        cdef Estimate record, after = None
        results = []
        for record in self.waiting()[::-1]:
            if after is None:
                self.backward.begin(record.data, self.state)
            else:
                self.go_back(self.link(after), record.data)
            results.append(self.result(record))
            after = record
        self.older, self.middle, self.newer = [], [], []
        return results[::-1]

    def contents(self):
        cdef Py_ssize_t size = self.backward.map_size
        found = {"older": self.older[:], "newer": self.newer[:]}
        if self.older or self.middle:
            found["across"] = new_vector(self.across, size)
        if self.middle:
            found.update(middle=self.middle[:], across_middle=new_vector(self.across_middle, size))
        return found

    def fill(self, older, newer, across=None, middle=(), across_middle=None):
        """Put `contents` back."""
        cdef Py_ssize_t size = self.backward.map_size
        for record in [*older, *middle, *newer]:
            self.check(record)
        if len(older) + len(middle) + len(newer) > self.lag or (
            (older or middle) and self.lag <= self.backward.longest_sweep
        ):
            raise ValueError("the records do not fit the lag")
        self.newer = list(older[::-1])
        self.close_newer()
        self.open_middle()
        self.newer = list(middle[::-1])
        self.close_newer()
        self.newer = list(newer)
        if older or middle:
            copy(doubles(across, size), self.across, size)
        if middle:
            copy(doubles(across_middle, size), self.across_middle, size)


cdef class Lagged(Serial):
    """The step of a fixed-lag smoother. A Python subclass takes all but the plainest."""

    cdef public object _filter, _window, _seen
    cdef public bint _direct  # the filter is a Stepper, and the window a Window

    def step(self, y, dt=None, u=None, **matrices):
        """Take in y[t], and return p(z[t - lag] | y[0..t]), or None for the first `lag` steps.

        Parameters
        ----------
        y : float or array of shape (m,)
            The observation, with None or NaN for what is missing.
        dt : float, optional
            The time since the last step, 1 by default.
        u : array of shape (p,), optional
            The input that drives this move.
        **matrices
            As for the filter's own `step`.

        Returns
        -------
        result or None
            The filter's kind of result, about the step that is `lag` steps old.
        """
        cdef Stepper stepper
        acquire(self)
        try:
            if not self._direct or matrices or (<Stepper>self._filter)._last is not self._seen:
                return self._step(y, dt, u, matrices)
            stepper = <Stepper>self._filter
            self._seen = take(stepper, "step", y, True, read_interval(stepper, dt), u, None)
            return (<Window>self._window).push(<Estimate>self._seen)
        finally:
            release(self)
