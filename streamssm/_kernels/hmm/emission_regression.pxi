"""Gaussians whose means are linear in earlier values or in an input."""


cdef class RegressionDensity(Density):
    """Takes a row (y, x), and has no density until all of x is known.

    It writes (x, 1) `weights` into `means`, the array that the density `noise` reads its own from.
    """

    cdef Density noise
    cdef const double* weights
    cdef double* means

    def __init__(self, weights, means, Density noise not None, Py_ssize_t n_inputs):
        self.memory, self.n_inputs, self.numeric, self.noise = len(weights) - 1, n_inputs, True, noise
        Density.__init__(self, noise.n_states, noise.width + self.memory)
        self.means = borrow(self.owner, means, noise.n_states * noise.width)
        self.weights = borrow(self.owner, weights, (self.memory + 1) * means.size)

    cdef bint evaluate(self, const double* y, double* out) noexcept nogil:
        cdef Py_ssize_t m = self.noise.width, size = m * self.n_states, i, k
        cdef double x
        copy(self.weights + self.memory * size, self.means, size)
        for i in range(self.memory):
            x = y[m + i]
            if isnan(x):
                return self.refuse_overflow(y, out)
            for k in range(size):
                self.means[k] += x * self.weights[i * size + k]
        if not self.noise.evaluate(y, out):
            return False
        for k in range(self.n_states):
            if isnan(out[k]):
                out[k] = -INFINITY
        return True

    cdef bint refuse_overflow(self, const double* y, double* out) noexcept nogil:
        """Once it was remembered, a value with no finite square would make all that follow impossible."""
        cdef Py_ssize_t i, k
        for i in range(self.noise.width):
            if isinf(y[i] * y[i]):
                for k in range(self.n_states):
                    out[k] = -INFINITY
                return True
        return False


def autoregress(slopes, states, shocks, moves, row):
    """y[t] = slopes[states[t]] (earlier values, latest first) + shocks[t], for `slopes` of shape (K, m, p m).

    `row` holds the latest p + 1 values, and is kept up to date. They age by one where `moves` is not zero.
    """
    cdef Py_ssize_t count = len(shocks), m = slopes.shape[1], size = slopes.shape[2], t, i
    result = np.empty((count, m))
    states = np.ascontiguousarray(states, dtype=np.intp)
    if states.shape != (count,) or ((states < 0) | (states >= len(slopes))).any():
        raise ValueError("a state is out of range")
    cdef const Py_ssize_t* state = <Py_ssize_t*>cnp.PyArray_DATA(states)
    cdef const double* matrices = doubles(slopes, slopes.size)
    cdef const double* shock = doubles(shocks, count * m)
    cdef const double* move = doubles(moves, count)
    cdef double* values = doubles(row, m + size)
    cdef double* out = doubles(result, count * m)
    with nogil:
        for t in range(count):
            if move[t]:
                memmove(values + m, values, size * sizeof(double))
            for i in range(m):
                values[i] = dot(matrices + (state[t] * m + i) * size, values + m, size) + shock[t * m + i]
            copy(values, out + t * m, m)
    return result
