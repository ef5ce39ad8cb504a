"""The most probable variances of a named model on a short stretch of data, with no Python in the loop."""


cdef enum:
    MOST_ITERATIONS = 40
    MOST_HALVINGS = 8
cdef double LONGEST_STEP = 2.5  # in the logarithm of a variance
cdef double ENOUGH = 0.005  # a gain in log-likelihood that is not worth another pass


cdef class VarianceSearch:
    """`dynamics` and `sensor` have every variance at one, and belong to the tuner from now on.

    `groups` says which variance each part of the process noise has, and then each component of the
    measurement noise, with -1 for none.
    """

    cdef VarianceGradient score
    cdef list owner
    cdef const double* groups
    cdef Py_ssize_t size

    def __init__(self, Dynamics dynamics not None, Measurement sensor not None, groups):
        self.owner = []
        self.score = VarianceGradient(dynamics, sensor)
        self.groups = borrow(self.owner, groups, dynamics.n + sensor.m)
        self.size = int(groups.max()) + 1

    cdef double evaluate(
        self, const double* logs, Stretch* streams, Py_ssize_t count, double* slope, double* counts
    ) noexcept nogil:
        """The log-likelihood at these log variances, with its slope and how often each variance counted."""
        cdef Py_ssize_t parts = self.score.n + self.score.m, j, k
        cdef double total = 0
        for j in range(parts):
            k = <Py_ssize_t>self.groups[j]
            self.score.factors[j] = exp(logs[k]) if k >= 0 else 0
        clear(self.score.slopes, parts)
        clear(self.score.counts, parts)
        for k in range(count):
            total += self.score.add(streams + k)
        clear(slope, self.size)
        clear(counts, self.size)
        for j in range(parts):
            k = <Py_ssize_t>self.groups[j]
            if k >= 0:
                slope[k] += self.score.slopes[j]
                counts[k] = max(counts[k], self.score.counts[j])
        return total

    cdef Stretch* read(self, list stretches, list owner) except NULL:
        cdef Py_ssize_t n = self.score.n, m = self.score.m, k, steps
        cdef Stretch* streams = <Stretch*>reserve(owner, len(stretches) * sizeof(Stretch) // sizeof(double))
        for k, (start, ys, dts, us) in enumerate(stretches):
            steps = len(ys)
            streams[k] = Stretch(
                steps, 0, doubles(start, len(start)), doubles(ys, steps * m), doubles(dts, steps),
                optional_doubles(us, steps * self.score.dynamics.n_inputs), reserve(owner, steps * m * (n + 2)),
            )
        return streams

    def score_at(self, list stretches, logs):
        """The log-likelihood, less its constant, and its slope in the log variances."""
        cdef list owner = []
        slope = np.empty(self.size)
        return self.evaluate(
            doubles(logs, self.size), self.read(stretches, owner), len(stretches), doubles(slope, self.size),
            reserve(owner, self.size),
        ), slope

    def tune(self, list stretches, logs, centre, looseness):
        """Move the log variances `logs` to their posterior mode, in place, by BFGS.

        Each stretch is (start record, ys, dts, us). The prior of each log variance is Gaussian, with mean
        `centre` and variance `looseness`. One with no looseness is fixed.
        """
        cdef Py_ssize_t size = self.size, count = len(stretches)
        cdef list owner = []
        cdef Stretch* streams = self.read(stretches, owner)
        cdef double* x = doubles(logs, size)
        cdef const double* mean = doubles(centre, size)
        cdef const double* variance = doubles(looseness, size)
        cdef double* work = reserve(owner, size * (size + 6))
        with nogil:
            self.ascend(x, mean, variance, streams, count, work)

    cdef double posterior(
        self, const double* x, const double* mean, const double* variance, Stretch* streams, Py_ssize_t count,
        double* slope, double* counts
    ) noexcept nogil:
        cdef double value = self.evaluate(x, streams, count, slope, counts)
        cdef Py_ssize_t k
        for k in range(self.size):
            if variance[k]:
                value -= (x[k] - mean[k]) ** 2 / variance[k] / 2
            slope[k] = slope[k] - (x[k] - mean[k]) / variance[k] if variance[k] else 0
        return value if isfinite(value + dot(slope, slope, self.size)) else -INFINITY

    cdef void ascend(
        self, double* x, const double* mean, const double* variance, Stretch* streams, Py_ssize_t count, double* work
    ) noexcept nogil:
        cdef Py_ssize_t size = self.size, iteration, halving, i, j
        cdef double* slope = work
        cdef double* new_slope = work + size
        cdef double* counts = work + 2 * size
        cdef double* step = work + 3 * size
        cdef double* trial = work + 4 * size
        cdef double* bent = work + 5 * size
        cdef double* inverse = work + 6 * size
        cdef double value = self.posterior(x, mean, variance, streams, count, slope, counts)
        cdef double reached = value, longest, curvature, stretch, gain = INFINITY
        # EM's step is 2 / count times the slope. The noises are hidden, so the right step is longer.
        for i in range(size):
            inverse[i * size + i] = 1 / (counts[i] / 8 + 1 / variance[i]) if variance[i] else 0
        for iteration in range(MOST_ITERATIONS if value > -INFINITY else 0):
            longest = LONGEST_STEP
            for i in range(size):
                step[i] = dot(inverse + i * size, slope, size)
                longest = max(longest, fabs(step[i]))
            if max(gain, dot(step, slope, size)) < ENOUGH:
                return
            for halving in range(MOST_HALVINGS):
                for i in range(size):
                    step[i] *= 0.4 if halving else LONGEST_STEP / longest
                    trial[i] = x[i] + step[i]
                reached = self.posterior(trial, mean, variance, streams, count, new_slope, counts)
                if reached > value:
                    break
            else:
                return
            for i in range(size):
                slope[i] -= new_slope[i]
            curvature = dot(step, slope, size)
            for i in range(size):
                bent[i] = dot(inverse + i * size, slope, size)
            stretch = 1 + dot(slope, bent, size) / curvature
            for i in range(size):
                for j in range(size):
                    if curvature > 0:
                        inverse[i * size + j] += (
                            stretch * step[i] * step[j] - bent[i] * step[j] - step[i] * bent[j]
                        ) / curvature
                    else:
                        inverse[i * size + j] *= 3
            gain, value = reached - value, reached
            copy(trial, x, size)
            copy(new_slope, slope, size)
