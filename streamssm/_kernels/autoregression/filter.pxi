"""The step of a linear autoregression, exact across gaps.

After the header a record has the prediction of the step's value (mean, covariance, innovation). Then
come a count, the latest p + 1 values with this step's first, and their covariance. Only the first
`count` values can be uncertain, so a stream with no gaps never touches the rest of the covariance.
A value of which nothing is known is NaN.
"""


cdef enum:
    LONGEST_GAP = 10000  # in steps; past it, the earlier values are forgotten


cdef class Prediction(Estimate):
    """What was expected of a step's value, given the earlier ones. It is NaN while too little is known."""

    cdef Estimate blank(self):
        return Prediction.__new__(Prediction)

    @property
    def mean(self):
        """Shape (m,)."""
        return new_vector(self.data + HEADER, self.n)

    @property
    def cov(self):
        """Shape (m, m)."""
        return new_vector(self.data + HEADER + self.n, self.n * self.n).reshape(self.n, self.n)

    @property
    def sd(self):
        """The standard deviation of the prediction's error, shape (m,)."""
        return np.sqrt(self.cov.diagonal())

    @property
    def innovation(self):
        """The value less its `mean`."""
        return new_vector(self.data + HEADER + self.n * (self.n + 1), self.n)

    @property
    def nis(self):
        """The squared innovation in units of its covariance."""
        return self.data[NIS]

    def _summary(self):
        """Without the filter's state, which may be large."""
        cdef Py_ssize_t size = HEADER + self.n * (self.n + 2)
        cdef Estimate result = allocate(self.blank(), size, self.n, self.m)
        copy(self.data, result.data, size)
        return result

    def __repr__(self):
        flag = ", outlier=True" if self.outlier else ""
        return f"Prediction(step={self.step}, mean={self.mean}, sd={self.sd}, log_c={self.log_c:.6g}{flag})"


cdef class Predictor(Engine):
    """`slopes` (m, p m) multiply the earlier values. A subclass may change the parameters as it goes."""

    cdef readonly Py_ssize_t span
    cdef Py_ssize_t values_at, cov_at, end
    cdef bint lenient
    cdef double* slopes
    cdef double* intercept
    cdef double* noise
    cdef double* gain
    cdef double dof

    def __init__(self, slopes, intercept, noise, bint lenient):
        cdef Py_ssize_t m = len(intercept)
        Engine.__init__(self, m, m, 0)
        self.numeric, self.lenient, self.span, self.dof = True, lenient, m + slopes.shape[1], INFINITY
        self.values_at = HEADER + m * (m + 2) + 1
        self.cov_at = self.values_at + self.span
        self.state_size = self.record_size = self.end = self.cov_at + self.span * self.span
        self.slopes, self.intercept = reserve(self.owner, slopes.size), reserve(self.owner, m)
        self.noise, self.gain = reserve(self.owner, m * m), reserve(self.owner, self.span)
        copy(doubles(slopes, m * (self.span - m)), self.slopes, slopes.size)
        copy(doubles(intercept, m), self.intercept, m)
        copy(doubles(noise, m * m), self.noise, m * m)

    def blank_state(self):
        """What follows the header before the first step."""
        record = np.zeros(self.state_size)
        record[HEADER : self.cov_at] = NAN
        record[self.values_at - 1] = 0
        return record[HEADER:]

    cdef Estimate blank(self, Py_ssize_t size):
        return allocate(Prediction.__new__(Prediction), size, self.n, self.n)

    cdef bint prepare(self, const double* record) noexcept nogil:
        """Set the parameters for the earlier values in this record. False if there is no prediction."""
        return True

    cdef void learn(self, double* record) noexcept nogil:
        """All the values in the record have been observed."""

    cdef Status advance(
        self, const double* old, double* new, const double* y, double dt, const double* u, double* link
    ) noexcept nogil:
        cdef bint moves = open_record(old, new, dt), seen = False
        cdef Py_ssize_t m = self.n, i
        if dt != floor(dt):
            return BAD_DT
        self.resume(old, new)
        if dt > LONGEST_GAP:
            self.forget(new)
        for i in range(<Py_ssize_t>dt if moves and dt <= LONGEST_GAP else 0):
            self.age(new)
            self.project(new)
        if y != NULL and not moves and self.repeats(new, y):
            self.project(new)
        for i in range(m):
            new[HEADER + m * (m + 1) + i] = y[i] - new[HEADER + i] if y else NAN
            seen |= y != NULL and not isnan(y[i])
        if not seen:
            return OK
        if self.observe(new, y):
            if new[self.values_at - 1] == 0 and isfinite(dot(new + self.values_at, new + self.values_at, self.span)):
                self.learn(new)
            return OK
        if not self.lenient:
            return IMPOSSIBLE
        self.advance(old, new, NULL, dt, u, link)
        new[OUTLIER] = 1
        return OK

    cdef void resume(self, const double* old, double* new) noexcept nogil:
        cdef double count = old[self.values_at - 1]
        copy(old + HEADER, new + HEADER, self.state_size - HEADER)
        if not (0 <= count <= self.span):  # a record from a file is read unchecked
            self.forget(new)

    cdef void forget(self, double* record) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(HEADER, self.cov_at):
            record[i] = NAN
        record[self.values_at - 1] = 0
        clear(record + self.cov_at, self.span * self.span)

    cdef void age(self, double* record) noexcept nogil:
        cdef Py_ssize_t m = self.n, span = self.span, i
        cdef Py_ssize_t kept = min(<Py_ssize_t>record[self.values_at - 1], span - m)
        cdef double* P = record + self.cov_at
        memmove(record + self.values_at + m, record + self.values_at, (span - m) * sizeof(double))
        for i in range(kept - 1, -1, -1):
            copy(P + i * span, P + (i + m) * span + m, kept)
        record[self.values_at - 1] = kept + m

    cdef void project(self, double* record) noexcept nogil:
        """The step's own value, from the earlier ones."""
        cdef Py_ssize_t m = self.n, span = self.span, size = span - m, i, j
        cdef Py_ssize_t count = max(<Py_ssize_t>record[self.values_at - 1], m)
        cdef double* values = record + self.values_at
        cdef double* P = record + self.cov_at
        cdef bint known = self.prepare(record)
        record[self.values_at - 1] = count
        for i in range(m if known else 0):
            values[i] = self.intercept[i] + dot(self.slopes + i * size, values + m, size)
            for j in range(m, count):
                P[i * span + j] = P[j * span + i] = dot(self.slopes + i * size, P + j * span + m, count - m)
            for j in range(i + 1):
                P[i * span + j] = P[j * span + i] = self.noise[i * m + j] + dot(
                    self.slopes + j * size, P + i * span + m, count - m
                )
            known &= isfinite(values[i]) and isfinite(P[i * span + i])
        for i in range(m):
            if not known:
                values[i] = NAN
                for j in range(count):
                    P[i * span + j] = P[j * span + i] = 0
            record[HEADER + i] = values[i]
            for j in range(m):
                record[HEADER + m + i * m + j] = P[i * span + j] if known else NAN

    cdef bint repeats(self, const double* record, const double* y) noexcept nogil:
        """Whether y has a component that the step already has. It is then another draw, which replaces the first."""
        cdef Py_ssize_t i
        for i in range(self.n):
            if not (isnan(y[i]) or isnan(record[self.values_at + i]) or record[self.cov_at + i * (self.span + 1)]):
                return True
        return False

    cdef bint observe(self, double* record, const double* y) noexcept nogil:
        """Condition on one component after another, and score them. False if y is impossible."""
        cdef Py_ssize_t span = self.span, count = <Py_ssize_t>record[self.values_at - 1], i, j, k
        cdef double* values = record + self.values_at
        cdef double* P = record + self.cov_at
        cdef double variance, error, nis = 0, log_det = 0, scored = 0, dof = self.dof
        for i in range(self.n):
            if isnan(y[i]):
                continue
            if isinf(y[i] * y[i]):
                return False
            variance, error = P[i * span + i], y[i] - values[i]
            if variance > 0:
                nis, log_det, scored = nis + error * error / variance, log_det + log(variance), scored + 1
                copy(P + i * span, self.gain, count)
                for j in range(count):
                    if self.gain[j] != 0:
                        values[j] += self.gain[j] / variance * error
                        for k in range(j + 1):
                            P[j * span + k] -= self.gain[j] / variance * self.gain[k]
                            P[k * span + j] = P[j * span + k]
            values[i] = y[i]
            for j in range(count):
                P[i * span + j] = P[j * span + i] = 0
        if not isfinite(nis):
            return False
        while count and P[(count - 1) * (span + 1)] == 0:
            count -= 1
            for j in range(count):
                P[count * span + j] = P[j * span + count] = 0
        record[self.values_at - 1], record[NIS], record[SCORED] = count, nis, scored
        if scored and isinf(dof):
            record[LOG_C] = -0.5 * (scored * log(2 * M_PI) + log_det + nis)
        elif scored:
            record[LOG_C] = student(nis, log_det, scored, dof)
        record[LOG_LIKELIHOOD] += record[LOG_C]
        return True


cpdef double student(double nis, double log_det, double size, double dof) noexcept nogil:
    """The log density of Student's t, with `nis` and `log_det` taken under its covariance."""
    return lgamma((dof + size) / 2) - lgamma(dof / 2) - 0.5 * (
        size * log((dof - 2) * M_PI) + log_det + (dof + size) * log1p(nis / (dof - 2))
    )
