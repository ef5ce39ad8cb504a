"""Functions of the state: a matrix, the view from a radar, and a turn."""

cdef enum Located:
    UNNEEDED  # the belief's mean is a point to linearise about
    FOUND
    NOWHERE
    FAILED


cdef inline double nearest_turn(double angle, double expected) noexcept nogil:
    """The angle in the turn that is nearest to `expected`. If it is there already, no digit changes."""
    cdef double apart = angle - expected
    return angle if fabs(apart) <= M_PI else angle - 2 * M_PI * rint(apart / (2 * M_PI))


cdef Py_ssize_t* indices(list owner, values, Py_ssize_t size) except NULL:
    cdef Py_ssize_t* found = <Py_ssize_t*>reserve(owner, len(values))
    cdef Py_ssize_t k
    for k, value in enumerate(values):
        if not 0 <= value < size:
            raise ValueError("an index is out of range")
        found[k] = value
    return found


cdef inline double variance_of(const double* belief, Py_ssize_t n, Py_ssize_t i) noexcept nogil:
    return row_variance(n, loadings(belief, n) + i * n, variances(belief, n))


cdef class StateMap:
    """From n states to m numbers, of which `angles` are in radians. A method that fails tells `calls` why."""

    cdef readonly Py_ssize_t m, n
    cdef list owner
    cdef Calls calls
    cdef const double* matrix  # NULL unless it is linear
    cdef Py_ssize_t n_angles
    cdef Py_ssize_t* angles
    cdef bint has_slopes
    cdef bint short_way  # whether no angle changes by more than half a turn along a straight line
    cdef bint whole_steps  # whether it is a move of one unit of time
    cdef double dt  # of the move that it is asked about

    def __init__(self, Py_ssize_t m, Py_ssize_t n, angles, Calls calls not None):
        self.m, self.n, self.calls, self.owner = m, n, calls, []
        self.n_angles, self.angles = len(angles), indices(self.owner, angles, m)

    cdef bint values(self, const double* points, Py_ssize_t count, double* out) noexcept nogil:
        """A row for each row of `points`."""
        return False

    cdef bint slopes(self, const double* z, double* value, double* matrix) noexcept nogil:
        """The value and the Jacobian, if it `has_slopes`."""
        return False

    cdef Located locate(self, const double* y, const double* belief, bint afresh, double* z) noexcept nogil:
        """Move z, a copy of the mean, to where it would give y, if the belief is too vague or dropped `afresh`.

        With y NULL, NOWHERE says that the belief is too vague.
        """
        return UNNEEDED


cdef class LinearMap(StateMap):
    def __init__(self, matrix, angles, Calls calls):
        StateMap.__init__(self, *matrix.shape, angles, calls)
        self.matrix = borrow(self.owner, matrix, self.m * self.n)


cdef class Polar(StateMap):
    """The distance from the point `at`, the angle from the x axis, and if `rate`, how fast the distance grows.

    The state begins with the positions and then the velocities. If `eager`, a position is too vague to
    linearise about once its deviation exceeds its distance. `at_sensor()` is the error for a distance of 0.
    """

    cdef Py_ssize_t dims
    cdef const double* at
    cdef bint eager
    cdef object at_sensor

    def __init__(self, Py_ssize_t n, at, bint rate, bint eager, at_sensor, Calls calls):
        self.dims, self.eager, self.at_sensor = len(at), eager, at_sensor
        if self.dims < 2 or n < self.dims * (1 + rate):
            raise ValueError("the state is too small")
        StateMap.__init__(self, 2 + rate, n, (1,), calls)
        self.at, self.has_slopes, self.short_way = borrow(self.owner, at, self.dims), True, True

    cdef bint values(self, const double* points, Py_ssize_t count, double* out) noexcept nogil:
        cdef Py_ssize_t k, i
        cdef double square, closing, apart
        for k in range(count):
            square = closing = 0
            for i in range(self.dims):
                apart = points[i] - self.at[i]
                square += apart * apart
                if self.m == 3:
                    closing += apart * points[self.dims + i]
            out[0], out[1] = sqrt(square), atan2(points[1] - self.at[1], points[0] - self.at[0])
            if self.m == 3:
                out[2] = closing / out[0] if square else 0
            points, out = points + self.n, out + self.m
        return True

    cdef bint slopes(self, const double* z, double* value, double* matrix) noexcept nogil:
        cdef Py_ssize_t n = self.n, i
        cdef double x = z[0] - self.at[0], y = z[1] - self.at[1], ground = x * x + y * y
        if ground == 0:
            with gil:
                return self.calls.fail(self.at_sensor())
        self.values(z, 1, value)
        clear(matrix, self.m * n)
        matrix[n], matrix[n + 1] = -y / ground, x / ground
        for i in range(self.dims):
            matrix[i] = (z[i] - self.at[i]) / value[0]
            if self.m == 3:
                matrix[2 * n + i] = (z[self.dims + i] - value[2] * matrix[i]) / value[0]
                matrix[2 * n + self.dims + i] = matrix[i]
        return True

    cdef Located locate(self, const double* y, const double* belief, bint afresh, double* z) noexcept nogil:
        cdef double spread = 0, ground = 0, height = 0, apart
        cdef Py_ssize_t i
        for i in range(self.dims):
            apart = belief[i] - self.at[i]
            if i >= 2:
                height += apart * apart
            elif self.eager or is_diffuse(variances(belief, self.n), self.n):
                spread, ground = spread + variance_of(belief, self.n, i), ground + apart * apart
        if not (afresh or spread == INFINITY or (self.eager and spread >= ground)):
            return UNNEEDED
        if y == NULL or not (0 < y[0] < INFINITY and isfinite(y[1])):
            return NOWHERE if spread == INFINITY or (self.eager and ground == 0) else UNNEEDED
        if y[0] * y[0] <= height:
            height = 0
            for i in range(2, self.dims):
                z[i] = self.at[i]
        ground = sqrt(y[0] * y[0] - height) if height else y[0]
        z[0], z[1] = self.at[0] + ground * cos(y[1]), self.at[1] + ground * sin(y[1])
        return FOUND


# Over one move: the cosine and sine of the angle turned, and what a unit of speed gives along and across
# the first heading.
ctypedef struct Arc:
    double cosine, sine, along, across


cdef inline Arc arc(double rate, double dt) noexcept nogil:
    cdef double half = rate * dt / 2, sine = sin(half), cosine = cos(half)
    cdef double chord = dt * sine / half if half else dt
    return Arc(1 - 2 * sine * sine, 2 * sine * cosine, chord * cosine, chord * sine)


cdef class Turn(StateMap):
    """The state begins with x, y and their velocities, which turn at the rate that is state number `rate`.

    Any other state becomes zero.
    """

    cdef Py_ssize_t rate

    def __init__(self, Py_ssize_t n, Py_ssize_t rate, Calls calls):
        if not 4 <= rate < n:
            raise ValueError("the rate of turn is out of range")
        StateMap.__init__(self, n, n, (), calls)
        self.rate, self.has_slopes = rate, True

    cdef bint values(self, const double* z, Py_ssize_t count, double* out) noexcept nogil:
        cdef Arc by = Arc(1, 0, self.dt, 0)
        cdef double rate = 0
        cdef Py_ssize_t k
        clear(out, count * self.n)
        for k in range(count):
            if z[self.rate] != rate:
                rate = z[self.rate]
                by = arc(rate, self.dt)
            out[0], out[1] = z[0] + by.along * z[2] - by.across * z[3], z[1] + by.across * z[2] + by.along * z[3]
            out[2], out[3] = by.cosine * z[2] - by.sine * z[3], by.sine * z[2] + by.cosine * z[3]
            out[self.rate] = rate
            z, out = z + self.n, out + self.n
        return True

    cdef bint slopes(self, const double* z, double* value, double* A) noexcept nogil:
        cdef Py_ssize_t n = self.n, last = self.rate
        cdef double dt = self.dt, angle = z[last] * dt, square = angle * angle, along, across
        cdef Arc by = arc(z[last], dt)
        if square < 1e-3:  # the closed forms cancel
            along = -dt * dt * angle * (1.0 / 3 - square * (1.0 / 30 - square * (1.0 / 840 - square / 45360)))
            across = dt * dt * (0.5 - square * (1.0 / 8 - square * (1.0 / 144 - square / 5760)))
        else:
            along, across = (dt * by.cosine - by.along) / z[last], (dt * by.sine - by.across) / z[last]
        self.values(z, 1, value)
        clear(A, n * n)
        A[0] = A[n + 1] = A[last * n + last] = 1
        A[2] = A[n + 3] = by.along
        A[3], A[n + 2] = -by.across, by.across
        A[2 * n + 2] = A[3 * n + 3] = by.cosine
        A[2 * n + 3], A[3 * n + 2] = -by.sine, by.sine
        A[last], A[n + last] = along * z[2] - across * z[3], across * z[2] + along * z[3]
        A[2 * n + last], A[3 * n + last] = -dt * value[3], dt * value[2]
        return True
