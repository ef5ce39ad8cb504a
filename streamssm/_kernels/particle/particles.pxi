"""Weighted particles as a record: weighing them, their moments, and their descent."""


# A record of m particles with n components has the header, the mean, the covariance and these marks.
# Then come the normalised log weights, m values of each component, and as its link m ancestors.
# A summary ends after the marks, and has m = 0.
cdef enum:
    ESS
    RESAMPLED
    FLAT      # the model's particles have shape (m,)
    INTEGER   # they are whole numbers
    MARKS


cpdef Py_ssize_t record_size(Py_ssize_t n, Py_ssize_t m) noexcept:
    return HEADER + n * (n + 1) + MARKS + m * (n + 1)


cdef inline double* marks(Estimate record) noexcept:
    return record.data + HEADER + record.n * (record.n + 1)


cdef inline double* log_weights(Estimate record) noexcept:
    return marks(record) + MARKS


cdef inline double* component(Estimate record, Py_ssize_t j) noexcept:
    """Component n is the link."""
    return log_weights(record) + (j + 1) * record.m


cdef inline bint has_link(Estimate record) noexcept:
    return record.size >= record_size(record.n, record.m) + record.m


cdef inline object scratch(Py_ssize_t size):
    cdef cnp.npy_intp length = size
    return cnp.PyArray_EMPTY(1, &length, cnp.NPY_DOUBLE, 0)


cdef class ParticleEstimate(Estimate):
    """A belief about the state as weighted particles."""

    cdef Estimate blank(self):
        return ParticleEstimate.__new__(ParticleEstimate)

    cdef int require_particles(self) except -1:
        if self.m == 0:
            raise InvalidValueError(
                "this result holds only moments; step_many(..., keep_particles=True) keeps the particles"
            )
        return 0

    @property
    def mean(self):
        """The state's mean, shape (n,)."""
        return new_vector(self.data + HEADER, self.n)

    @property
    def cov(self):
        """The state's covariance, shape (n, n)."""
        return new_vector(self.data + HEADER + self.n, self.n * self.n).reshape(self.n, self.n)

    @property
    def sd(self):
        """The standard deviation of each component of the state, shape (n,)."""
        return np.sqrt(self.cov.diagonal())

    @property
    def ess(self):
        """The effective sample size, 1 / sum(weights ** 2)."""
        return marks(self)[ESS]

    @property
    def resampled(self):
        """Whether this step began by resampling."""
        return marks(self)[RESAMPLED] != 0

    @property
    def particles(self):
        """In the shape that the model's functions use: (N,) or (N, n)."""
        self.require_particles()
        return gather(self, NULL)

    @property
    def log_weights(self):
        """Shape (N,)."""
        self.require_particles()
        return new_vector(log_weights(self), self.m)

    @property
    def weights(self):
        """Shape (N,). They sum to one."""
        with np.errstate(under="ignore"):
            return np.exp(self.log_weights)

    def quantile(self, q):
        """The weighted quantiles of each component of the state.

        Parameters
        ----------
        q : float or array of shape (L,)
            The levels, from 0 to 1.

        Returns
        -------
        ndarray of shape (n,), or (L, n) for several levels
        """
        return quantiles(self.particles.reshape(-1, self.n), self.weights, q)

    def expectation(self, function):
        """The weighted mean of `function(particles)`.

        Parameters
        ----------
        function : callable
            Takes all particles, and returns a value or an array for each.

        Returns
        -------
        float or ndarray
        """
        return expectation(function(self.particles), self.weights)

    @property
    def _finite(self):
        """Whether the score and the moments are, as they are not if any particle or density was bad."""
        cdef Py_ssize_t i
        cdef bint finite = isfinite(self.data[LOG_C])
        for i in range(self.n * (self.n + 1) + 1):
            finite &= isfinite(self.data[HEADER + i])
        return finite

    def _summary(self):
        cdef Estimate new = allocate(self.blank(), record_size(self.n, 0), self.n, 0)
        copy(self.data, new.data, new.size)
        return new

    def _write(self, records, Py_ssize_t row):
        """Copy as much of the record as a row of `records` holds."""
        cdef Py_ssize_t count = len(records), size = cnp.PyArray_DIM(records, 1)
        if not (0 <= row < count and size <= self.size):
            raise ValueError("the record does not fit")
        copy(self.data, doubles(records, count * size) + row * size, size)

    def __repr__(self):
        flag = ", outlier=True" if self.outlier else ""
        return (
            f"ParticleEstimate(step={self.step}, mean={self.mean}, sd={self.sd}, ess={self.ess:.4g}, "
            f"log_c={self.log_c:.6g}{flag})"
        )


cdef object gather(Estimate record, const Py_ssize_t* chosen):
    """The chosen particles, or all if NULL, in the model's own form. Each component is contiguous."""
    cdef Py_ssize_t m = record.m, i, j
    cdef cnp.npy_intp[2] shape = [m, record.n]
    z = cnp.PyArray_EMPTY(1 if marks(record)[FLAT] and record.n == 1 else 2, shape, cnp.NPY_DOUBLE, 1)
    cdef double* out = <double*>cnp.PyArray_DATA(z)
    cdef const double* values
    for j in range(record.n):
        values = component(record, j)
        if chosen == NULL:
            copy(values, out + j * m, m)
        else:
            for i in range(m):
                out[j * m + i] = values[chosen[i]]
    return z.astype(np.int64) if marks(record)[INTEGER] else z


def parents(ParticleEstimate old not None, str method, rng):
    """Resampled particles, and the index of each among those of `old`."""
    old.require_particles()
    cdef cnp.npy_intp room = old.m + 1
    weights, ancestors = scratch(old.m), cnp.PyArray_EMPTY(1, &room, cnp.NPY_INTP, 0)
    cdef Py_ssize_t* chosen = <Py_ssize_t*>cnp.PyArray_DATA(ancestors)
    exp_all(log_weights(old), 0, doubles(weights, old.m), old.m)
    choose(method, doubles(weights, old.m), old.m, rng, chosen)
    return gather(old, chosen), ancestors[:old.m]


def weigh(
    ParticleEstimate old, long long step, cnp.ndarray z not None, cnp.ndarray ancestors, densities,
    tuple angles, bint linked, bint outlier=False,
):
    """The record of the particles `z`, which descend from those of `old`, by `ancestors` if resampled.

    `densities` are the observation's log densities, or None. Returns None if every weight is zero. A
    value that is not finite shows in the record's `_finite`.
    """
    cdef Py_ssize_t m = len(z), n = cnp.PyArray_SIZE(z) // m
    if old is not None and (old.m != m or old.n != n) or ancestors is not None and len(ancestors) != m:
        raise ValueError("the particles do not fit the record")
    cdef Estimate new = allocate(
        ParticleEstimate.__new__(ParticleEstimate), record_size(n, m) + linked * m, n, m
    )
    cdef const double* density = optional_doubles(densities, m)
    cdef double* logs = log_weights(new)
    cdef double peak, total
    cdef bint same_step = old is not None and old.data[STEP] == step

    clear(new.data, HEADER)
    new.data[STEP], new.data[OUTLIER], new.data[NIS] = step, outlier, NAN
    marks(new)[RESAMPLED] = marks(old)[RESAMPLED] if same_step else ancestors is not None
    marks(new)[FLAT], marks(new)[INTEGER] = cnp.PyArray_NDIM(z) == 1, not cnp.PyArray_ISFLOAT(z)
    columns = cnp.PyArray_FROM_OTF(z, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_FARRAY_RO | cnp.NPY_ARRAY_FORCECAST)
    copy(<double*>cnp.PyArray_DATA(columns), component(new, 0), n * m)
    if linked:
        link(new, old if same_step else None, ancestors)

    add_logs(NULL if old is None or ancestors is not None else log_weights(old), -log(m), density, logs, m, &peak)
    if peak == -INFINITY:
        return None
    work = scratch(m)
    cdef double* weights = doubles(work, m)
    total = exp_all(logs, peak, weights, m)
    if density != NULL:
        # The weights before summed to one, whether or not they were resampled.
        new.data[LOG_C] = peak + log(total)
        lower(logs, peak, log(total), m)
    new.data[LOG_LIKELIHOOD] = new.data[LOG_C] + (0 if old is None else old.data[LOG_LIKELIHOOD])
    summarise(new, weights, total, angles)
    return new


cdef void link(Estimate new, Estimate same_step, cnp.ndarray ancestors) noexcept:
    cdef double* out = component(new, new.n)
    cdef Py_ssize_t i
    if same_step is not None and has_link(same_step):
        copy(component(same_step, new.n), out, new.m)
        return
    cdef const Py_ssize_t* chosen = NULL if ancestors is None else <Py_ssize_t*>cnp.PyArray_DATA(ancestors)
    for i in range(new.m):
        out[i] = i if chosen == NULL else chosen[i]


cdef wide add_logs(
    const double* before, double even, const double* densities, double* out, Py_ssize_t m, double* peak
) noexcept nogil:
    """If NULL, all of `before` are `even` and all `densities` zero. `peak` passes over NaN."""
    cdef Lanes peaks = in_all(-INFINITY), logs
    cdef Py_ssize_t v, k
    for v in range(vectors_in(m)):
        k = v * LANES
        logs = load_up_to(before + k, m - k, -INFINITY) if before else in_all(even)
        if densities:
            logs += load_up_to(densities + k, m - k, -INFINITY)
        store_up_to(out + k, m - k, logs)
        peaks = larger(peaks, logs)
    peak[0] = lane_largest(peaks)


cdef wide lower(double* logs, double peak, double log_total, Py_ssize_t m) noexcept nogil:
    """In two steps, since a large peak would swallow the total."""
    cdef Py_ssize_t i
    for i in range(m):
        logs[i] = (logs[i] - peak) - log_total


cdef int summarise(Estimate record, const double* weights, double total, tuple angles) except -1:
    """Write the moments, for weights that sum to `total`."""
    cdef Py_ssize_t n = record.n, m = record.m, j, k
    cdef double* mean = record.data + HEADER
    cdef double* cov = mean + n
    marks(record)[ESS] = total * total / dot_all(weights, weights, m)
    for j in angles:
        if not 0 <= j < n:
            raise ValueError("an angle is not a component")
        unwind(component(record, j), weights, total, m)
    for j in range(n):
        mean[j] = dot_all(weights, component(record, j), m) / total
        for k in range(j, -1, -1):
            cov[j * n + k] = cov[k * n + j] = (
                scatter(weights, component(record, j), mean[j], component(record, k), mean[k], m) / total
            )
    return 0


cdef void unwind(double* angles, const double* weights, double total, Py_ssize_t m) noexcept nogil:
    """Add whole turns, so that the angles lie together around a mean between -pi and pi."""
    cdef double east = 0, north = 0, centre, turns
    cdef Py_ssize_t i
    for i in range(m):
        east += weights[i] * cos(angles[i])
        north += weights[i] * sin(angles[i])
    centre = atan2(north, east)
    for i in range(m):
        angles[i] -= 2 * M_PI * rint((angles[i] - centre) / (2 * M_PI))
    turns = rint(dot_all(weights, angles, m) / total / (2 * M_PI))
    for i in range(m if turns else 0):
        angles[i] -= 2 * M_PI * turns


def pass_back(ParticleEstimate later not None, weights):
    """Weights of the particles of a linked record, as weights of those of the step before."""
    cdef Py_ssize_t m = later.m, i
    if not has_link(later):
        raise ValueError("a record has no link")
    if not marks(later)[RESAMPLED]:
        return weights
    earlier = np.zeros(m)
    cdef double* out = doubles(earlier, m)
    cdef const double* given = doubles(weights, m)
    cdef const double* ancestors = component(later, later.n)
    for i in range(m):
        if not 0 <= ancestors[i] < m:
            raise ValueError("a link is damaged")
        out[<Py_ssize_t>ancestors[i]] += given[i]
    return earlier


def reweigh(ParticleEstimate record not None, weights, tuple angles):
    """The record, without its link, under other weights that sum to one."""
    cdef Py_ssize_t m = record.m, i
    cdef Estimate new = allocate(record.blank(), record_size(record.n, m), record.n, m)
    cdef const double* given = doubles(weights, m)
    cdef double total = 0
    copy(record.data, new.data, new.size)
    for i in range(m):
        log_weights(new)[i] = log(given[i]) if given[i] > 0 else -INFINITY
        total += given[i]
    summarise(new, given, total, angles)
    return new
