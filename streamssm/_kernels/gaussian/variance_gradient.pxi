"""The log-likelihood of a named model, and its slope in each variance, by Koopman's disturbance smoother.

The way back costs n^2 a step for a sparse transition, where smoothing the states costs n^3. So does the
way forward, once a plain covariance matrix is accurate enough.
"""

ctypedef struct Stretch:
    Py_ssize_t count
    Py_ssize_t factored  # how many of the first rows are known to need the factored form
    const double* start  # the record before the first row
    const double* ys
    const double* dts
    const double* us
    double* gains  # room for n + 2 numbers for each component of each row


cdef double MOST_CANCELLED = 1e-7  # a variance this much below its terms is not trusted to the plain form


cdef class VarianceGradient:
    """`dynamics` and `sensor` have every variance at one, and the sensor's noises are independent.

    `factors`, `slopes` and `counts` have an entry for each part of the process noise, and then for each
    component of the measurement noise. A slope is in the logarithm of the factor.
    """

    cdef Dynamics dynamics
    cdef Measurement sensor
    cdef Py_ssize_t n, m
    cdef list owner
    cdef double* factors
    cdef double* slopes
    cdef double* counts
    cdef double* noise
    cdef double* belief
    cdef double* spare
    cdef double* vector
    cdef double* matrix
    cdef double* peaks
    cdef double* reach
    cdef double* work

    def __init__(self, Dynamics dynamics not None, Measurement sensor not None):
        cdef Py_ssize_t n = dynamics.n, m = sensor.m
        self.dynamics, self.sensor, self.n, self.m = dynamics, sensor, n, m
        self.owner = owner = []
        self.factors, self.slopes, self.counts = reserve(owner, n + m), reserve(owner, n + m), reserve(owner, n + m)
        self.noise, self.belief = reserve(owner, belief_size(n)), reserve(owner, belief_size(n))
        self.spare, self.work = reserve(owner, belief_size(n)), reserve(owner, propagation_work(n) + 3 * n * n + 2 * n)
        self.vector, self.matrix = reserve(owner, n), reserve(owner, n * n)
        self.peaks, self.reach = reserve(owner, n), reserve(owner, n)

    cdef double add(self, Stretch* stretch) noexcept nogil:
        """Add to `slopes` and `counts`, and return the log-likelihood, less its constant."""
        cdef double total
        cdef Py_ssize_t done = self.forward(stretch, &total)
        while done < stretch.count:
            stretch.factored = done + 1 + done // 4
            done = self.forward(stretch, &total)
        if not isfinite(total):
            return -INFINITY
        self.backward(stretch)
        return total

    cdef bint prepare(self, Stretch* stretch, Py_ssize_t t) noexcept nogil:
        """Set up the move into row t, with its noise rescaled, if there is one."""
        cdef Py_ssize_t n = self.n, shared = self.dynamics.shared, j
        cdef bint first = t == 0 and stretch.start[STEP] < 0
        cdef double* d = variances(self.noise, n)
        if not self.dynamics.instant and (first or stretch.dts[t] == 0):
            return False
        self.dynamics.prepare(
            START if first else stretch.dts[t], stretch.us + t * self.dynamics.n_inputs if stretch.us else NULL
        )
        copy(self.dynamics.noise, self.noise, belief_size(n))
        for j in range(n):
            d[j] *= self.factors[j]
        if shared:
            d[shared] = self.dynamics.host * self.factors[shared] + self.dynamics.guest * self.factors[0]
        return True

    cdef Py_ssize_t forward(self, Stretch* stretch, double* total) noexcept nogil:
        """Keep each measurement's gain, error and precision. Stops at a row that the plain form cannot take."""
        cdef Py_ssize_t n = self.n, m = self.m, t, i, j
        cdef double* mean = self.belief
        cdef double* gain
        cdef const double* h
        cdef double error, variance
        cdef bint plain = False
        total[0] = 0
        copy(stretch.start + HEADER, self.belief, belief_size(n))
        for t in range(stretch.count):
            if not plain and n > LARGEST_FIXED and t >= stretch.factored:
                plain = not is_diffuse(variances(self.belief, n), n)
                if plain:
                    self.unfactor()
            if self.prepare(stretch, t):
                if plain:
                    self.predict_plainly()
                else:
                    propagate(n, self.dynamics.A, self.belief, self.noise, self.spare, NULL, self.work)
                    copy(self.spare, self.belief, belief_size(n))
            for i in range(m):
                gain, h = stretch.gains + (t * m + i) * (n + 2), self.sensor.C + i * n
                clear(gain, n + 2)
                if isnan(stretch.ys[t * m + i]):
                    continue
                error = stretch.ys[t * m + i] - dot(h, mean, n)
                if plain:
                    variance = self.observe_plainly(h, self.factors[n + i], gain)
                    if variance == 0:
                        return t
                else:
                    variance = observe(n, h, self.factors[n + i], 1, self.belief, gain, NULL, self.work)
                for j in range(n):
                    mean[j] += gain[j] * error
                gain[n] = error
                if variance != 0 and not isinf(variance):
                    gain[n + 1] = 1 / variance
                    total[0] -= (error / variance * error + log(variance)) / 2
        return stretch.count

    cdef void unfactor(self) noexcept nogil:
        cdef Py_ssize_t n = self.n, i
        expand(n, n, loadings(self.belief, n), variances(self.belief, n), self.matrix)
        for i in range(n):
            self.peaks[i] = self.reach[i] = self.matrix[i * n + i]

    cdef void predict_plainly(self) noexcept nogil:
        """`peaks` is the most that each variance has been, and `reach` what the move makes of that."""
        cdef Py_ssize_t n = self.n, i, j, k
        cdef const double* A = self.dynamics.A
        cdef const double* U = loadings(self.noise, n)
        cdef double weight
        clear(self.reach, n)
        for i in range(n):
            for j in range(n):
                if A[i * n + j] != 0:
                    self.reach[i] += A[i * n + j] * A[i * n + j] * self.peaks[j]
        carry(A, n, 1, self.belief, self.matrix, n, self.work)
        for j in range(n):
            for i in range(j + 1):
                weight = U[i * n + j] * variances(self.noise, n)[j]
                if weight != 0:
                    for k in range(j + 1):
                        self.matrix[i * n + k] += weight * U[k * n + j]
        for i in range(n):
            self.peaks[i] = max(self.peaks[i], self.matrix[i * n + i])

    cdef double observe_plainly(self, const double* h, double noise, double* gain) noexcept nogil:
        """The variance of the error, or 0 if rounding may have spoiled it."""
        cdef Py_ssize_t n = self.n, i
        cdef double* across = self.work
        cdef double terms = 0, variance
        clear(across, n)
        for i in range(n):
            if h[i] != 0:
                add_multiple(across, h[i], self.matrix + i * n, n)
                terms += h[i] * h[i] * max(self.reach[i], self.peaks[i])
        variance = dot(h, across, n) + noise
        if not variance > MOST_CANCELLED * terms:
            return 0
        for i in range(n):
            gain[i] = across[i] / variance
            add_multiple(self.matrix + i * n, -gain[i], across, n)
        return variance

    cdef void backward(self, Stretch* stretch) noexcept nogil:
        """r is the slope of the later rows' log-likelihood in the state's mean, and N the variance of r."""
        cdef Py_ssize_t n = self.n, m = self.m, t, i, j, k
        cdef double* r = self.vector
        cdef double* N = self.matrix
        cdef double* pull = self.work
        cdef const double* gain
        cdef const double* h
        cdef double surprise, spread
        clear(r, n)
        clear(N, n * n)
        for t in range(stretch.count - 1, -1, -1):
            for i in range(m - 1, -1, -1):
                if isnan(stretch.ys[t * m + i]):
                    continue
                gain, h = stretch.gains + (t * m + i) * (n + 2), self.sensor.C + i * n
                clear(pull, n)
                for j in range(n):
                    add_multiple(pull, gain[j], N + j * n, n)
                surprise, spread = gain[n] * gain[n + 1] - dot(gain, r, n), gain[n + 1] + dot(gain, pull, n)
                self.slopes[n + i] += self.factors[n + i] * (surprise * surprise - spread) / 2
                self.counts[n + i] += 1
                add_multiple(pull, -spread / 2, h, n)
                for j in range(n):
                    if h[j] != 0:
                        r[j] += h[j] * surprise
                        for k in range(n):
                            N[j * n + k] -= h[j] * pull[k]
                            N[k * n + j] -= h[j] * pull[k]
            if self.prepare(stretch, t):
                self.note_noises()
                carry(self.dynamics.A, 1, n, r, N, n, self.work)

    cdef void note_noises(self) noexcept nogil:
        cdef Py_ssize_t n = self.n, i, j, k
        cdef const double* U = loadings(self.noise, n)
        cdef const double* d = variances(self.noise, n)
        cdef double along, spread, slope
        for j in range(n):
            if not d[j] > 0:
                continue
            along = spread = 0
            for i in range(j + 1):
                if U[i * n + j] != 0:
                    along += U[i * n + j] * self.vector[i]
                    for k in range(j + 1):
                        spread += U[i * n + j] * U[k * n + j] * self.matrix[i * n + k]
            slope = (along * along - spread) / 2
            self.counts[j] += 1
            if j and j == self.dynamics.shared:
                self.slopes[j] += slope * self.dynamics.host * self.factors[j]
                self.slopes[0] += slope * self.dynamics.guest * self.factors[0]
            else:
                self.slopes[j] += slope * d[j]


cdef inline void add_multiple(double* target, double factor, const double* source, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        target[i] += factor * source[i]


cdef void carry(
    const double* A, Py_ssize_t down, Py_ssize_t across, double* x, double* S, Py_ssize_t n, double* work
) noexcept nogil:
    """x becomes A x, and the symmetric S becomes A S A'. A[i, j] lies at i * down + j * across."""
    cdef Py_ssize_t i, j, k, count = 0
    cdef double* half = work
    cdef double* old = work + n * n
    cdef double* entries = old + n
    cdef int* places = <int*>(entries + n * n)
    for i in range(n):
        for j in range(n):
            if A[i * down + j * across] != 0:
                entries[count], places[2 * count], places[2 * count + 1] = A[i * down + j * across], i, j
                count += 1
    copy(x, old, n)
    clear(x, n)
    clear(half, n * n)
    for k in range(count):
        i, j = places[2 * k], places[2 * k + 1]
        x[i] += entries[k] * old[j]
        add_multiple(half + i * n, entries[k], S + j * n, n)
    for i in range(n):
        for j in range(i):
            half[i * n + j], half[j * n + i] = half[j * n + i], half[i * n + j]
    clear(S, n * n)
    for k in range(count):
        i, j = places[2 * k], places[2 * k + 1]
        add_multiple(S + i * n, entries[k], half + j * n, i + 1)
    for i in range(n):
        for j in range(i):
            S[j * n + i] = S[i * n + j]
