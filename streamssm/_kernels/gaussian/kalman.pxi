"""The Kalman step: predict, update one component at a time, and gate."""


cdef enum:
    WIDENINGS = 24  # each at least doubles the covariance


cdef class GaussianEstimate(Estimate):
    """A Gaussian belief about the state, and how its observation compared with the prediction."""

    cdef Estimate blank(self):
        return GaussianEstimate.__new__(GaussianEstimate)

    @property
    def mean(self):
        """The state's mean, shape (n,)."""
        return new_vector(self.data + HEADER, self.n)

    @property
    def cov(self):
        """The state's covariance, shape (n, n). A direction not yet seen has infinite variance."""
        cdef Py_ssize_t n = self.n
        cdef const double* belief = self.data + HEADER
        cov = np.empty((n, n))
        expand(n, n, loadings(belief, n), variances(belief, n), doubles(cov, n * n))
        return cov

    @property
    def sd(self):
        """The standard deviation of each component of the state, shape (n,)."""
        cdef Py_ssize_t n = self.n, i
        cdef const double* belief = self.data + HEADER
        sd = new_vector(belief, n)
        cdef double* out = doubles(sd, n)
        for i in range(n):
            out[i] = sqrt(row_variance(n, loadings(belief, n) + i * n, variances(belief, n)))
        return sd

    @property
    def innovation(self):
        """The observation minus its prediction, shape (m,), with NaN where it was missing."""
        return new_vector(self.data + HEADER + belief_size(self.n), self.m)

    @property
    def nis(self):
        """The innovation's squared Mahalanobis length, or NaN if nothing was observed."""
        return self.data[NIS]

    def __repr__(self):
        flag = ", outlier=True" if self.outlier else ""
        return f"GaussianEstimate(step={self.step}, mean={self.mean}, sd={self.sd}, log_c={self.log_c:.6g}{flag})"


cdef class Kalman(Engine):
    """Its record ends with the innovation. Its link ends with the update's shift of the mean.

    `limits[k]` is the largest NIS that passes the gate with k scored components, or None for no gate.
    After `patience` outliers in a row the next one restarts the filter: from a diffuse belief, or
    if `widen`, from a widened one. If `lenient`, an impossible observation counts as an outlier.
    """

    def __init__(
        self, Dynamics dynamics not None, Measurement sensor not None, limits=None, double patience=INFINITY,
        bint lenient=False, bint widen=False,
    ):
        cdef Py_ssize_t n = dynamics.n
        Engine.__init__(self, n, sensor.m, dynamics.n_inputs)
        self.dynamics, self.sensor = dynamics, sensor
        self.numeric = True
        self.state_size = HEADER + belief_size(n)
        self.record_size = self.state_size + sensor.m
        self.link_size = link_size(n) + n
        if limits is not None:
            self.limits = borrow(self.owner, limits, sensor.m + 1)
        self.patience, self.lenient, self.widen = patience, lenient, widen
        self.shift = reserve(self.owner, n)
        self.work = reserve(self.owner, propagation_work(n))

    cdef Estimate blank(self, Py_ssize_t size):
        return allocate(GaussianEstimate.__new__(GaussianEstimate), size, self.n, self.width)

    cdef Status advance(
        self, const double* old, double* new, const double* y, double dt, const double* u, double* link
    ) noexcept nogil:
        cdef bint moves = open_record(old, new, dt), possible
        cdef Py_ssize_t i
        if self.dynamics.instant and (dt != SAME_INSTANT or old[STEP] < 0):
            moves, dt = True, START if old[STEP] < 0 else dt
        if dt != SAME_INSTANT and not self.dynamics.prepare(dt, u):
            return BAD_DT
        self.predict(old, new, moves, link)
        if not self.is_finite(new):
            return OVERFLOW
        if y == NULL:
            new[NIS] = NAN
            for i in range(self.width):
                new[self.state_size + i] = NAN
            return OK

        possible = self.update(new, y, link)
        if not possible or (self.limits != NULL and new[NIS] > self.limits[<Py_ssize_t>new[SCORED]]):
            if self.limits == NULL and not self.lenient:
                return IMPOSSIBLE
            self.refuse(old, new, y, moves, link)
        elif self.sensor.count:
            new[MISSES] = 0
        new[LOG_LIKELIHOOD] += new[LOG_C]
        return OK

    cdef bint is_finite(self, const double* record) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t i
        for i in range(2 * self.n):
            total += record[HEADER + i]
        return isfinite(total)

    cdef void predict(self, const double* old, double* new, bint moves, double* link) noexcept nogil:
        cdef Py_ssize_t n = self.n
        if moves:
            propagate(n, self.dynamics.A, old + HEADER, self.dynamics.noise, new + HEADER, link, self.work)
        else:
            copy(old + HEADER, new + HEADER, belief_size(n))
            if link != NULL:
                clear(link, 2 * n)
                set_identity(loadings(link, n), n)
                set_identity(link_gain(link, n), n)
        if link != NULL:
            clear(link + link_size(n), n)

    cdef bint update(self, double* record, const double* y, double* link) noexcept nogil:
        """Condition the record's belief on y and score it. False if y has no density under it."""
        cdef Py_ssize_t n = self.n, i, k
        cdef double* belief = record + HEADER
        cdef const double* h
        cdef double error, variance
        cdef Tally tally = empty_tally()
        cdef bint possible = True

        self.sensor.measure(y, belief, record + self.state_size)
        for i in range(n):
            self.shift[i] = 0
        for k in range(self.sensor.count):
            h = self.sensor.rows + k * n
            error = self.sensor.errors[k] - dot(h, self.shift, n) if k else self.sensor.errors[0]
            variance = observe(n, h, self.sensor.variances[k], error, belief, self.shift, link, self.work)
            if variance == 0:
                possible &= isfinite(error) and fabs(error) <= 1e-9 * self.rounding_scale(k, y, belief)
            elif not isinf(variance):
                tally_up(&tally, 1, error / variance * error, variance)
        for i in range(n):
            belief[i] += self.shift[i]
        if link != NULL:
            copy(self.shift, link + link_size(n), n)

        if not (possible and isfinite(tally.nis) and self.is_finite(record)):
            record[LOG_C], record[NIS], record[SCORED] = 0, INFINITY, 0
            return False
        record[LOG_C], record[SCORED] = log_density_of(&tally), tally.count
        record[NIS] = tally.nis if self.sensor.count else NAN
        return True

    cdef double rounding_scale(self, Py_ssize_t k, const double* y, const double* belief) noexcept nogil:
        cdef double total = self.sensor.scale(k, y, belief)
        cdef Py_ssize_t i
        for i in range(self.n):
            total += fabs(self.sensor.rows[k * self.n + i] * self.shift[i])
        return total

    cdef void refuse(
        self, const double* old, double* new, const double* y, bint moves, double* link
    ) noexcept nogil:
        """Take back the update by an outlier, or restart from it if it is one too many. Its score stands."""
        cdef double log_c = new[LOG_C], nis = new[NIS], scored = new[SCORED]
        cdef Py_ssize_t n = self.n
        if self.limits != NULL and new[MISSES] >= self.patience and self.restart(old, new, y, moves):
            new[MISSES], new[RESTARTED] = 0, 1
            if link != NULL:
                # What comes after a restart says nothing of what came before.
                clear(link, self.link_size)
                copy(variances(old + HEADER, n), variances(link, n), n)
                set_identity(loadings(link, n), n)
        else:
            self.predict(old, new, moves, link)
            new[MISSES] += 1
            new[OUTLIER] = 1
        new[LOG_C], new[NIS], new[SCORED] = log_c, nis, scored

    cdef bint restart(self, const double* old, double* new, const double* y, bint moves) noexcept nogil:
        cdef Py_ssize_t n = self.n, attempt, j
        cdef double* d = variances(new + HEADER, n)
        cdef double widening = 1
        for attempt in range(WIDENINGS if self.widen else 0):
            widening *= max(2.0, sqrt(new[NIS]))
            self.predict(old, new, moves, NULL)
            for j in range(n):
                d[j] *= widening
            if not self.update(new, y, NULL):
                break
            if new[NIS] <= new[SCORED]:
                return True
        self.predict(old, new, moves, NULL)
        set_identity(loadings(new + HEADER, n), n)
        for j in range(n):
            d[j] = -1
        return self.update(new, y, NULL)
