"""The E-step of a linear Gaussian model: smoothed moments of its two noises, w and v.

Moments of the noises, rather than of the states, do not cancel when the states are large.
"""


cdef class Residuals:
    """`process` and `measurement` hold two rows: how often each component counted, and its sum of squares.

    Those of w are of its independent parts, each over the variance that the model gave it. If `regress`,
    `moves` holds the moments of (w, earlier z, u), and `sightings` those of (v, z), each as the weight,
    the mean and the upper triangle of the scatter. `first` is the smoothed record of the first step.
    """

    def __init__(self, Dynamics dynamics not None, Measurement sensor not None, bint regress):
        cdef Py_ssize_t n = dynamics.n, m = sensor.m, p = dynamics.n_inputs
        cdef Py_ssize_t moved = (2 * n + p) * regress, seen = (m + n) * regress, most = max(2 * n + p, m + n)
        self.dynamics, self.sensor, self.backward, self.regress = dynamics, sensor, GaussianBackward(n), regress
        self.n, self.m, self.p, self.width = n, m, p, most
        self.process, self.measurement = np.zeros((2, n)), np.zeros((2, m))
        self.moves, self.sightings = np.zeros(1 + moved + moved**2), np.zeros(1 + seen + seen**2)
        self.first = np.zeros(HEADER + belief_size(n))
        self.process_sums = doubles(self.process, 2 * n)
        self.measurement_sums = doubles(self.measurement, 2 * m)
        self.move_moments = doubles(self.moves, self.moves.size)
        self.sighting_moments = doubles(self.sightings, self.sightings.size)
        self.first_record = doubles(self.first, self.first.size)
        self.owner = []
        self.state, self.earlier_state = reserve(self.owner, belief_size(n)), reserve(self.owner, belief_size(n))
        self.now, self.before = reserve(self.owner, self.first.size), reserve(self.owner, self.first.size)
        self.mean, self.weights = reserve(self.owner, most), reserve(self.owner, most)
        self.rows = reserve(self.owner, most * most)
        self.work = reserve(self.owner, 2 * (most + 1) * padded(most))
        self.order = <Py_ssize_t*>reserve(self.owner, m)

    def add(self, start, records, Py_ssize_t used, ys, dts, us, weights=None):
        """Add the first `used` of the steps whose linked `records` follow the record `start`."""
        cdef Py_ssize_t count = len(records)
        cdef Stream stream = Stream(
            count, used, records.shape[1], doubles(start, len(start)), doubles(records, records.size),
            doubles(ys, count * self.m), optional_doubles(dts, count), optional_doubles(us, count * self.p),
            optional_doubles(weights, count),
        )
        with nogil:
            self.gather(&stream)

    cdef void gather(self, Stream* stream) noexcept nogil:
        cdef Py_ssize_t size = HEADER + belief_size(self.n), t
        cdef const double* record = stream.records + (stream.count - 1) * stream.stride
        cdef const double* earlier
        cdef const double* link
        cdef const double* u
        cdef double dt
        cdef bint opening, moved
        if stream.count == 0:
            return
        self.backward.begin(record, self.state)
        copy(record, self.now, size)
        for t in range(stream.count - 1, -1, -1):
            earlier = record - stream.stride if t else stream.start
            link = record + stream.stride - self.backward.link_size
            dt, u = stream.dts[t] if stream.dts else 1, stream.us + t * self.p if stream.us else NULL
            self.backward.apply(link, earlier, self.state, self.earlier_state)
            copy(earlier, self.before, size)
            self.backward.finish(earlier, self.earlier_state, self.before)
            if t < stream.used:
                opening = self.dynamics.instant and earlier[STEP] < 0
                self.dynamics.prepare(START if opening else dt, u)
                if not record[OUTLIER]:
                    self.note_sighting(record, stream.ys + t * self.m, stream.weights[t] if stream.weights else 1)
                moved = (dt == 1 if self.regress else dt > 0) and record[STEP] > 0
                if (moved or opening) and not record[RESTARTED]:
                    self.note_move(record, earlier, link, u)
            if t == 0:
                copy(self.now, self.first_record, size)
            record = earlier
            self.state, self.earlier_state = self.earlier_state, self.state
            self.now, self.before = self.before, self.now

    cdef void note_move(
        self, const double* record, const double* earlier, const double* link, const double* u
    ) noexcept nogil:
        """w and the earlier z are laid out over 2 n variables: those of the later state, then the link's."""
        cdef Py_ssize_t n = self.n, width = 2 * n, i, j
        cdef const double* U = loadings(earlier + HEADER, n)
        cdef const double* A = self.dynamics.A
        cdef double* w = self.rows
        cdef double* z = self.rows + n * width
        cdef double* mean = self.mean
        cdef double* e = self.work + n * width

        product(link_gain(link, n), loadings(self.state, n), self.work, n, n, n)
        for i in range(n):
            for j in range(n):
                e[i * width + j], e[i * width + n + j] = self.work[i * n + j], loadings(link, n)[i * n + j]
            self.weights[i] = max(variances(self.state, n)[i], 0.0)
            self.weights[n + i] = max(variances(link, n)[i], 0.0)
            mean[n + i] = dot(U + i * n, self.earlier_state, n)
        product(U, e, z, n, n, width)
        product(A, z, w, n, n, width)
        for i in range(n):
            # The smoothed state less its prediction, from small terms alone.
            mean[i] = link[link_size(n) + i] + dot(loadings(record + HEADER, n) + i * n, self.state, n)
            mean[i] -= dot(A + i * n, mean + n, n)
            for j in range(width):
                w[i * width + j] = (loadings(self.now + HEADER, n)[i * n + j] if j < n else 0) - w[i * width + j]
        if self.regress:
            copy(self.before + HEADER, mean + n, n)
            for i in range(self.p):
                mean[width + i] = u[i] if u else 0
            absorb(self.move_moments, width + self.p, 1, mean, self.rows, width, self.weights, width, self.work)
            return

        cdef const double* mixing = loadings(self.dynamics.noise, n)
        cdef double variance, factor, square
        cdef Py_ssize_t k
        for i in range(n - 1, -1, -1):
            for k in range(i + 1, n):
                factor = mixing[i * n + k]
                if factor != 0:
                    mean[i] -= factor * mean[k]
                    for j in range(width):
                        w[i * width + j] -= factor * w[k * width + j]
            variance = variances(self.dynamics.noise, n)[i]
            # Noise that is lost in the rounding of the state cannot be measured, and tells nothing.
            if variance > 1e-20 * spread(z + i * width, self.weights, width):
                square = (mean[i] ** 2 + spread(w + i * width, self.weights, width)) / variance
                if i and i == self.dynamics.shared:
                    note_share(self.process_sums + i, n, self.dynamics.host / variance, square)
                    note_share(self.process_sums, n, self.dynamics.guest / variance, square)
                else:
                    self.process_sums[i] += 1
                    self.process_sums[n + i] += square

    cdef void note_sighting(self, const double* record, const double* y, double weight) noexcept nogil:
        """v and z are laid out over the variables of z, then one for each missing component."""
        cdef Py_ssize_t n = self.n, m = self.m, width = n, missing = 0, i
        cdef const double* belief = self.now + HEADER
        for i in range(m):
            missing += isnan(y[i])
        if missing == m:
            return
        for i in range(n):
            self.weights[i] = max(variances(belief, n)[i], 0.0)
        # The sign of v's loadings does not matter to its squares, and is put right for the regression.
        product(self.sensor.C, loadings(belief, n), self.rows, m, n, n)
        for i in range(m):
            self.mean[i] = y[i] - self.sensor.noise[i] - dot(self.sensor.C + i * n, belief, n)
            if not isnan(y[i]):
                self.measurement_sums[i] += weight
                self.measurement_sums[m + i] += weight * (self.mean[i] ** 2 + spread(self.rows + i * n, self.weights, n))
        if not self.regress:
            return
        for i in range(m * n):
            self.rows[i] = -self.rows[i]
        copy(loadings(belief, n), self.rows + m * n, n * n)
        copy(belief, self.mean + m, n)
        if missing:
            width = self.impute(y)
        absorb(self.sighting_moments, m + n, weight, self.mean, self.rows, m + n, self.weights, width, self.work)

    cdef Py_ssize_t impute(self, const double* y) noexcept nogil:
        """Fill in the missing components of v by their distribution given the rest. Returns the new width."""
        cdef Py_ssize_t n = self.n, m = self.m, missing = 0, present = m, width, i, j, k
        cdef Py_ssize_t* order = self.order
        cdef double* U = self.work + m * m
        cdef double* d = U + m * m
        cdef double* rows = self.rows
        cdef double factor
        for i in range(m):
            if isnan(y[i]):
                order[missing] = i
                missing += 1
            else:
                present -= 1
                order[present] = i
        width = n + missing
        for i in range(m + n - 1, -1, -1):
            for j in range(width - 1, -1, -1):
                rows[i * width + j] = rows[i * n + j] if j < n else 0
        for k in range(missing):
            self.mean[order[k]] = 0
            clear(rows + order[k] * width, width)
        if not self.sensor.correlated:
            for k in range(missing):
                rows[order[k] * width + n + k] = 1
                self.weights[n + k] = variances(self.sensor.noise, m)[order[k]]
            return width

        # With the missing components first, R = U D U' makes the present ones depend on the last variables only.
        for k in range(m):
            copy(loadings(self.sensor.noise, m) + order[k] * m, self.work + k * m, m)
        triangularize(m, m, self.work, variances(self.sensor.noise, m), U, d, d + m)
        copy(d, self.weights + n, missing)
        for k in range(missing):
            copy(U + k * m, rows + order[k] * width + n, missing)
            for i in range(missing, m):
                # Forward substitution turns the rest of the row into a regression on the present components.
                factor = U[k * m + i]
                for j in range(i + 1, m):
                    U[k * m + j] -= factor * U[i * m + j]
                self.mean[order[k]] += factor * self.mean[order[i]]
                for j in range(n):
                    rows[order[k] * width + j] += factor * rows[order[i] * width + j]
        return width


cdef inline void note_share(double* sums, Py_ssize_t n, double share, double square) noexcept nogil:
    """Count one of two noises of which only the sum matters, by its share of the sum's variance."""
    if share > 0:
        sums[0] += 1
        sums[n] += 1 + share * (square - 1)


cdef inline double spread(const double* row, const double* weights, Py_ssize_t width) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t k
    for k in range(width):
        total += row[k] * weights[k] * row[k]
    return total


cdef inline void product(
    const double* a, const double* b, double* out, Py_ssize_t rows, Py_ssize_t inner, Py_ssize_t columns
) noexcept nogil:
    """Skipping zeros pays only in a large matrix."""
    if inner < LEAST_LARGE:
        dense_product(a, b, out, rows, inner, columns)
    else:
        multiply(a, b, out, rows, inner, columns)


cdef wide dense_product(
    const double* a, const double* b, double* out, Py_ssize_t rows, Py_ssize_t inner, Py_ssize_t columns
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(rows):
        combine(a + i * inner, 1, b, columns, inner, out + i * columns, columns)


cdef wide absorb(
    double* moments, Py_ssize_t size, double weight, const double* mean, const double* rows, Py_ssize_t random,
    const double* weights, Py_ssize_t width, double* work
) noexcept nogil:
    """Add a Gaussian whose first `random` components have `rows` as loadings, by Welford's update.

    The mean's deviation counts as the loadings on one more variable. `work` holds width + 1 padded rows.
    """
    cdef Py_ssize_t stride = padded(size), down, across, i, j, k
    cdef double* centre = moments + 1
    cdef double* scatter = centre + size
    cdef double* columns = work
    cdef double* deviation = columns + width * stride
    cdef double* place
    cdef Lanes[LANES] square
    cdef Lanes weighted
    if weight <= 0:
        return
    moments[0] += weight
    cdef double share = weight / moments[0]
    if random < stride:
        clear(columns, (width + 1) * stride)
    turn(rows, width, columns, stride, random, width)
    for i in range(size):
        deviation[i] = mean[i] - centre[i]
        centre[i] += share * deviation[i]
    for down in range(vectors_in(size)):
        for across in range(down, vectors_in(size)):
            j = across * LANES
            for i in range(LANES):
                square[i] = in_all(0)
            for k in range(width + 1):
                weighted = weight * (weights[k] if k < width else 1 - share) * load(columns + k * stride + j)
                for i in range(LANES):
                    square[i] += columns[k * stride + down * LANES + i] * weighted
            for i in range(LANES):
                if down * LANES + i < size:
                    place = scatter + (down * LANES + i) * size + j
                    store_up_to(place, size - j, load_up_to(place, size - j, 0) + square[i])
