"""A model's filter as a tracker drives it: one engine, stepping the records of many tracks."""


@cython.final
cdef class ScaledDynamics(Dynamics):
    """Other dynamics, with their noise multiplied by `scale`."""

    cdef Dynamics inner
    cdef double scale

    def __init__(self, Dynamics inner not None):
        Dynamics.__init__(self, inner.n, 0)
        self.inner, self.scale = inner, 1

    cdef bint prepare(self, double dt, const double* u) noexcept nogil:
        cdef Py_ssize_t n = self.n, j
        if not self.inner.prepare(dt, u):
            return False
        if dt != self.dt:
            self.dt = dt
            copy(self.inner.A, self.A, n * n)
            copy(self.inner.noise, self.noise, belief_size(n))
        for j in range(n):
            variances(self.noise, n)[j] = self.scale * variances(self.inner.noise, n)[j]
        return True


@cython.final
cdef class TrackFilter:
    """`engine` is a lenient Kalman or IMM filter, which measures through `sensors`, one for each regime.

    A track starts from the record `start`, or from `vague`, in which what is measured is diffuse. With
    `scaled` dynamics the objects are boxes, and every standard deviation is a multiple of a box's height.
    `axes` are the dynamics of a constant-velocity model whose axes are independent, or else None.
    """

    cdef Engine engine
    cdef Backward backward
    cdef ScaledDynamics scaled
    cdef Dynamics axes
    cdef list sensors, owner
    cdef Py_ssize_t n, m, regimes, first, size
    cdef bint boxes, altered
    cdef const double* start
    cdef const double* vague
    cdef double* emissions
    cdef double* usual  # each regime's measurement noise, factored
    cdef double* usual_cov
    cdef double* noises  # what the sensors read in its place
    cdef double* spare
    cdef double* loads

    def __init__(
        self, Engine engine not None, Backward backward not None, list sensors, bint switching, start, vague,
        ScaledDynamics scaled, Dynamics axes,
    ):
        cdef Py_ssize_t n = engine.n, m = engine.width, count = len(sensors), k
        cdef Measurement sensor
        self.engine, self.backward, self.sensors, self.scaled, self.owner = engine, backward, sensors, scaled, []
        self.n, self.m, self.regimes, self.size, self.boxes = n, m, count, engine.record_size, scaled is not None
        self.first, self.axes = HEADER + count * switching, axes
        self.start, self.vague = borrow(self.owner, start, self.size), borrow(self.owner, vague, self.size)
        self.emissions, self.usual_cov = reserve(self.owner, count * m * n), reserve(self.owner, count * m * m)
        self.usual = reserve(self.owner, count * belief_size(m))
        self.noises = reserve(self.owner, count * belief_size(m))
        self.spare, self.loads = reserve(self.owner, self.size), reserve(self.owner, m * n)
        for k, sensor in enumerate(sensors):
            copy(sensor.C, self.emissions + k * m * n, m * n)
            copy(sensor.noise, self.usual + k * belief_size(m), belief_size(m))
            copy(sensor.noise, self.noises + k * belief_size(m), belief_size(m))
            expand(m, m, loadings(sensor.noise, m), variances(sensor.noise, m), self.usual_cov + k * m * m)
            sensor.noise = self.noises + k * belief_size(m)

    def allows(self, double dt):
        """Whether the model can move by this interval."""
        return self.engine.advance(self.vague, self.spare, NULL, dt, NULL, NULL) != BAD_DT

    cdef inline double* belief(self, const double* record, Py_ssize_t regime) noexcept:
        return <double*>record + self.first + regime * belief_size(self.n)

    cdef inline double share(self, const double* record, Py_ssize_t regime) noexcept:
        return 1 if self.first == HEADER else value_of_held(record[HEADER + regime])

    cdef inline double size_of(self, const double* y) noexcept:
        """What standard deviations are multiplied by, for the object of this row."""
        return y[3] if self.boxes else 1

    cdef inline double resized(self, const double* record, const double* y) noexcept:
        """The same for a track that has just taken the row."""
        return max(record[HEADER + 3], y[3] / 2) if self.boxes else 1

    cdef void use(self, const double* noise, double size, double blur) noexcept:
        """Set the noise of the next steps: a row's own variances or NULL, and the size and blur of a box."""
        cdef Py_ssize_t m = self.m, k, a
        cdef double* own
        if self.boxes:
            self.scaled.scale = size * size
        elif noise == NULL and not self.altered:
            return
        self.altered = noise != NULL
        copy(self.usual, self.noises, self.regimes * belief_size(m))
        for k in range(self.regimes):
            own = self.noises + k * belief_size(m)
            if noise:
                set_identity(loadings(own, m), m)
            for a in range(m):
                variances(own, m)[a] = noise[a] if noise else variances(own, m)[a] * (size * blur) ** 2
            (<Measurement>self.sensors[k]).stale = True

    cdef inline bint move_axes(self, const double* old, double* new, double dt, double size) noexcept:
        copy(old, new, self.size)
        new[STEP] = 0
        return dt <= 0 or (
            self.axes.prepare(dt, NULL) and predict_axes(self.m, self.axes.noise, dt, size * size, new + HEADER)
        )

    cdef inline bint predict(self, const double* old, double* new, double dt, double size, double* link) noexcept:
        """False if it overflows."""
        if self.axes is not None and link == NULL and self.move_axes(old, new, dt, size):
            return True
        if self.boxes:
            self.scaled.scale = size * size
        return self.engine.advance(old, new, NULL, dt, NULL, link) == OK

    cdef inline bint observe(
        self, const double* old, double* new, double dt, double size, SortedScan scan, Py_ssize_t row, double* link
    ) noexcept:
        """Move on by `dt`, and take in a row."""
        cdef const double* noise = scan.noise(row)
        cdef double blur = scan.about(row).blur
        if self.axes is not None and link == NULL and self.move_axes(old, new, dt, size) and observe_axes(
            self.m, scan.rows.row(row), noise if noise else variances(self.usual, self.m),
            1 if noise else (size * blur) ** 2, new + HEADER,
        ):
            return True
        self.use(noise, size, blur)
        return self.engine.advance(old, new, scan.rows.row(row), dt, NULL, link) == OK

    cdef bint settle(self, double* record, double offset, double size) noexcept:
        """From the time of a row to that of its scan."""
        if offset == 0:
            return True
        copy(record, self.spare, self.size)
        return self.predict(self.spare, record, offset, size, NULL)

    cdef bint begin(self, double* record, SortedScan scan, Py_ssize_t row, bint vague) noexcept:
        """A new track's record at the time of its scan. The model's own start is used if the row fits it."""
        cdef double size = self.size_of(scan.rows.row(row))
        cdef Py_ssize_t j
        copy(self.vague if vague else self.start, self.spare, self.size)
        for j in range(self.n * self.boxes):
            variances(self.spare + HEADER, self.n)[j] *= size * size
        if not vague and not self.fits(self.spare, scan, row, size, record):
            return self.begin(record, scan, row, True)
        if not self.observe(self.spare, record, SAME_INSTANT, size, scan, row, NULL):
            return False
        return self.settle(record, scan.about(row).offset, size)

    cdef bint fits(self, const double* start, SortedScan scan, Py_ssize_t row, double size, double* work) noexcept:
        """Whether a row is within about five standard deviations of where the model starts."""
        if self.start == self.vague:
            return True
        self.use(scan.noise(row), size, 1)
        self.engine.advance(start, work, scan.rows.row(row), SAME_INSTANT, NULL, NULL)
        return not (work[OUTLIER] or work[NIS] > 25 + 3 * self.m)

    cdef void locate(self, const double* record, double* position) noexcept:
        """The mean of what would be measured."""
        cdef Py_ssize_t n = self.n, m = self.m, k, a
        if self.axes is not None:
            copy(record + HEADER, position, m)
            return
        clear(position, m)
        for k in range(self.regimes):
            for a in range(m):
                position[a] += self.share(record, k) * (
                    self.usual[k * belief_size(m) + a]
                    + dot(self.emissions + (k * m + a) * n, self.belief(record, k), n)
                )

    cdef bint is_vague(self, const double* record) noexcept:
        cdef Py_ssize_t k
        for k in range(self.regimes):
            if is_diffuse(variances(self.belief(record, k), self.n), self.n):
                return True
        return False

    cdef void bound(self, double* record, const double* speeds, double factor) noexcept:
        """Give each diffuse direction that would be measured a finite variance.

        It then moves the measurement by about `factor` times the variances `speeds`.
        """
        cdef Py_ssize_t n = self.n, m = self.m, k, j, a
        cdef double* belief
        cdef double load, total
        if self.axes is not None:
            bound_axes(m, speeds, factor, record + HEADER)
            return
        for k in range(self.regimes):
            belief = self.belief(record, k)
            for j in range(n):
                total = 0
                for a in range(m if variances(belief, n)[j] < 0 else 0):
                    load = careful_dot(self.emissions + (k * m + a) * n, loadings(belief, n) + j, n, n)
                    total += load * load / speeds[a]
                if total > 0:
                    variances(belief, n)[j] = factor / total

    cdef void foresee(self, const double* record, double* outlook) noexcept:
        """For each regime: its probability, then the mean and covariance of the measurement without its noise."""
        cdef Py_ssize_t n = self.n, m = self.m, k, a
        cdef const double* belief
        cdef const double* emission
        if self.axes is not None:
            outlook[0] = 1
            foresee_axes(m, record + HEADER, outlook + 1, outlook + 1 + m)
            return
        for k in range(self.regimes):
            belief, emission = self.belief(record, k), self.emissions + k * m * n
            outlook[0] = self.share(record, k)
            for a in range(m):
                outlook[1 + a] = self.usual[k * belief_size(m) + a] + dot(emission + a * n, belief, n)
            multiply(emission, loadings(belief, n), self.loads, m, n, n)
            expand(m, n, self.loads, variances(belief, n), outlook + 1 + m)
            outlook += 1 + m + m * m

    cdef void resolution(self, double dt, double* unit, double* record, double* outlook) noexcept:
        """On each axis, the standard deviation of a measurement `dt` after the state was known exactly."""
        cdef Py_ssize_t m = self.m, k, a
        copy(self.vague, self.spare, self.size)
        self.spare[STEP] = 0
        for k in range(self.regimes):
            clear(self.belief(self.spare, k), 2 * self.n)
        if not self.predict(self.spare, record, dt, 1, NULL):
            copy(self.spare, record, self.size)
        self.foresee(record, outlook)
        clear(unit, m)
        for k in range(self.regimes):
            for a in range(m):
                unit[a] += outlook[0] * (outlook[1 + m + a * (m + 1)] + self.usual_cov[k * m * m + a * (m + 1)])
            outlook += 1 + m + m * m
        for a in range(m):
            unit[a] = sqrt(unit[a] if isfinite(unit[a]) else self.usual_cov[a * (m + 1)])
