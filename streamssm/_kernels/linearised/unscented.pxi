"""The unscented transform as a regression, in factors, so that no covariance is ever subtracted.

Sigma points are taken in pairs, along each independent direction of the belief. Half the difference of a
pair's values is a slope, and the pair's mean less the value at the centre is a bend. What the slopes leave
unexplained is the scatter of the bends, plus a multiple of the square of the shift that they give the mean.

Angles need more. Two points that lie far round the circle from the mean tell nothing of a periodic function
between them, so such a direction is integrated on a grid. And an angle that a function returns does not
tell how many turns it has made, so one that changes quickly is followed along the way.
"""

cdef enum:
    SIDE = 8  # points of the grid on each side of the mean
    GRID = 2 * SIDE + 1
    LONGEST_WALK = 400

cdef double SPACING = 0.6  # of the grid, in standard deviations
cdef double FARTHEST = 2 * M_PI / 3  # that a pair of sigma points may lie from the mean of an angle
cdef double UNIFORM = M_PI / sqrt(3)  # the standard deviation of an angle of which nothing is known
cdef double PROBE = 2.0**-26  # the share of the way to a sigma point over which an angle's pace is taken


cdef class Unscented(Tangent):
    """The points lie `reach` deviations from the mean, and `centre_weight` is the multiple of the shift."""

    cdef double reach, centre_weight
    cdef bint follows
    cdef Py_ssize_t room
    cdef double* rows  # of the residual, by independent parts, `room` apart
    cdef double* weights
    cdef double* shift
    cdef double* paces
    cdef double* grid
    cdef double* grid_values
    cdef double[GRID] grid_weights

    def __init__(self, StateMap map, state_angles, double reach, double centre_weight):
        Tangent.__init__(self, map, state_angles)
        cdef Py_ssize_t m = self.m, n = self.n, k
        cdef double total = 0
        self.reach, self.centre_weight, self.follows = reach, centre_weight, map.n_angles and not map.short_way
        self.room = m + n + 1 + (GRID * n if self.n_state_angles else 0)
        self.rows, self.weights = reserve(self.owner, m * self.room), reserve(self.owner, 2 * self.room)
        self.shift, self.paces = reserve(self.owner, m), reserve(self.owner, m)
        self.grid, self.grid_values = reserve(self.owner, GRID * n), reserve(self.owner, GRID * m)
        for k in range(GRID):
            self.grid_weights[k] = exp(-0.5 * (SPACING * (k - SIDE)) ** 2)
            total += self.grid_weights[k]
        for k in range(GRID):
            self.grid_weights[k] /= total

    cdef bint fit(self, const double* belief, const double* noise) noexcept nogil:
        cdef Py_ssize_t n = self.n, m = self.m, width = m + n + 1, i, j
        cdef double distance
        if self.map.matrix or is_diffuse(variances(belief, n), n):
            return self.touch(belief, belief, noise)
        copy(belief, self.points, n)
        for j in range(n):
            distance = self.reach * sqrt(variances(belief, n)[j])
            self.place(belief, j, distance, self.points + (1 + j) * n)
            self.place(belief, j, -distance, self.points + (1 + n + j) * n)
            if self.follows:
                self.place(belief, j, PROBE * distance, self.points + (1 + 2 * n + j) * n)
        if not self.map.values(self.points, (2 + self.follows) * n + 1, self.values):
            return False
        self.around_first((2 + self.follows) * n + 1)
        clear(self.shift, m)
        for j in range(n):
            if self.reach * self.angle_spread(belief, j) > FARTHEST:
                if not self.integrate(belief, j, width):
                    return False
                width += GRID
            elif self.follows and not (self.follow(belief, j, 1) and self.follow(belief, j, -1)):
                return False
            else:
                self.pair(belief, j)
        self.conclude(belief, noise, width)
        return True

    cdef inline void place(self, const double* belief, Py_ssize_t j, double distance, double* point) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            point[i] = belief[i] + distance * loadings(belief, self.n)[i * self.n + j]

    cdef inline double angle_spread(self, const double* belief, Py_ssize_t j) noexcept nogil:
        """The largest deviation that direction j gives to an angle of the state."""
        cdef double largest = 0
        cdef Py_ssize_t k
        for k in range(self.n_state_angles):
            largest = max(largest, fabs(loadings(belief, self.n)[self.state_angles[k] * self.n + j]))
        return largest * sqrt(variances(belief, self.n)[j]) if largest else 0

    cdef inline void pair(self, const double* belief, Py_ssize_t j) noexcept nogil:
        """Write the slope along direction j in column j of A, and the bend in `rows`."""
        cdef Py_ssize_t n = self.n, m = self.m, i
        cdef const double* f = self.values
        cdef double distance = self.reach * sqrt(variances(belief, n)[j]), ahead, behind, bend
        for i in range(m):
            ahead, behind = f[(1 + j) * m + i], f[(1 + n + j) * m + i]
            bend = ((ahead - f[i]) + (behind - f[i])) / 2
            # Rounding must not pass for noise where the model has none.
            self.rows[i * self.room + m + j] = 0 if fabs(bend) <= DBL_EPSILON * (fabs(ahead) + fabs(behind)) else bend
            self.A[i * n + j] = (ahead - behind) / (2 * distance) if distance > 0 else 0

    cdef inline double pace(self, Py_ssize_t j, Py_ssize_t i) noexcept nogil:
        """How far angle i would turn on the way to the sigma point of direction j, if it kept on as it starts."""
        return (self.values[(1 + 2 * self.n + j) * self.m + i] - self.values[i]) / PROBE

    cdef bint follow(self, const double* belief, Py_ssize_t j, double side) noexcept nogil:
        """Put the angles at a sigma point in the turn that they reach, by steps whose outcome is foreseen."""
        cdef Py_ssize_t m = self.m, attempt, a, i
        cdef double* before = self.grid_values
        cdef double* now = self.grid_values + m
        cdef double* end = self.values + (1 + j + (side < 0) * self.n) * m
        cdef double distance = side * self.reach * sqrt(variances(belief, self.n)[j])
        cdef double fastest = 0, done = 0, step, surprise, expected
        for a in range(self.map.n_angles):
            i = self.map.angles[a]
            self.paces[i], before[i] = side * self.pace(j, i), self.values[i]
            fastest = max(fastest, fabs(self.paces[i]))
        if fastest <= M_PI / 2:
            return True
        step = M_PI / 4 / fastest
        for attempt in range(LONGEST_WALK):
            step, surprise = min(step, 1 - done), 0
            self.place(belief, j, (done + step) * distance, self.grid)
            if not self.map.values(self.grid, 1, now):
                return False
            for a in range(self.map.n_angles):
                i = self.map.angles[a]
                expected = before[i] + self.paces[i] * step
                now[i] = nearest_turn(now[i], expected)
                surprise = max(surprise, fabs(now[i] - expected))
            if surprise > M_PI / 16 and step > PROBE:
                step /= 2
                continue
            for a in range(self.map.n_angles):
                i = self.map.angles[a]
                self.paces[i] = (now[i] - before[i]) / step if surprise <= M_PI / 16 else 0  # else it has jumped
                before[i] = now[i]
            if step == 1 - done:
                break
            done, step = done + step, 2 * step
        for a in range(self.map.n_angles):
            i = self.map.angles[a]
            end[i] = nearest_turn(end[i], before[i])
        return True

    cdef bint integrate(self, const double* belief, Py_ssize_t j, Py_ssize_t column) noexcept nogil:
        """As `pair`, by regression on a grid. Its residuals go to `rows` from this column on.

        An angle is taken no wider than a uniform one, since more turns add nothing to a periodic function.
        """
        cdef Py_ssize_t n = self.n, m = self.m, a, i, k, side, away
        cdef double sd = sqrt(variances(belief, n)[j]), mean, slope, square, change
        cdef double step = SPACING * sd * min(1.0, UNIFORM / self.angle_spread(belief, j))
        cdef double* f = self.grid_values + SIDE * m
        for k in range(GRID):
            self.place(belief, j, (k - SIDE) * step, self.grid + k * n)
        if not self.map.values(self.grid, GRID, self.grid_values):
            return False
        for a in range(self.map.n_angles):
            i = self.map.angles[a]
            for side in range(-1, 2, 2):
                change = side * step * self.pace(j, i) / (self.reach * sd) if self.follows else 0
                for away in range(1, SIDE + 1):
                    k = side * away
                    f[k * m + i] = nearest_turn(f[k * m + i], f[(k - side) * m + i] + change)
                    change = f[k * m + i] - f[(k - side) * m + i] if self.follows else 0
        copy(self.grid_weights, self.weights + column, GRID)
        for i in range(m):
            mean = slope = square = 0
            for k in range(-SIDE, SIDE + 1):
                mean += self.grid_weights[SIDE + k] * (f[k * m + i] - f[i])
                slope += self.grid_weights[SIDE + k] * k * (f[k * m + i] - f[i])
                square += self.grid_weights[SIDE + k] * k * k
            slope /= square
            for k in range(-SIDE, SIDE + 1):
                change = f[k * m + i] - f[i] - mean - slope * k
                if fabs(change) <= 16 * DBL_EPSILON * (fabs(f[i]) + fabs(slope) * SIDE):
                    change = 0
                self.rows[i * self.room + column + SIDE + k] = change
            self.A[i * n + j], self.rows[i * self.room + m + j] = slope / step, 0
            self.shift[i] += mean
        return True

    cdef void conclude(self, const double* belief, const double* noise, Py_ssize_t width) noexcept nogil:
        cdef Py_ssize_t n = self.n, m = self.m, i, j, k
        cdef double* A = self.A
        cdef double* row
        cdef double total, spread = 1 / (self.reach * self.reach)
        for i in range(m):
            row, total = self.rows + i * self.room, 0
            copy(loadings(noise, m) + i * m, row, m)
            for j in range(n):
                total += row[m + j]
                # The slope is along column j of the loadings, which are unit triangular.
                for k in range(j):
                    A[i * n + j] -= A[i * n + k] * loadings(belief, n)[k * n + j]
            for j in range(n):
                row[m + j] -= total / n
            row[m + n] = total / (self.reach * self.reach)
            self.value[i] = self.values[i] + row[m + n] + self.shift[i] + noise[i]
            self.noise[i] = self.value[i] - dot(A + i * n, belief, n)
            for k in range(width if width < self.room else 0):
                self.rows[i * width + k] = row[k]
        copy(variances(noise, m), self.weights, m)
        for j in range(n):
            self.weights[m + j] = spread
        self.weights[m + n] = self.centre_weight
        triangularize(
            m, width, self.rows, self.weights, loadings(self.noise, m), variances(self.noise, m), self.weights + width
        )
