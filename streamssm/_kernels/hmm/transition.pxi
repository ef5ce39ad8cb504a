"""A Markov chain's transition over a whole number of steps."""


cdef class Chain:
    """A subclass says how to multiply by the transition matrix T, which it need not hold."""

    cdef bint prepare(self, double dt, const double* u) noexcept nogil:
        """Get ready for an interval of dt >= 0 with input u (NULL for none). False unless dt is whole."""
        return False

    cdef void push(self, const double* weights, double* out) noexcept nogil:
        """out = weights T, with a negative weight read as zero."""

    cdef void pull(self, const double* values, double* out) noexcept nogil:
        """out = T values."""

    cdef void push_best(self, const double* scores, double* out) noexcept nogil:
        """out[j] = the largest scores[i] + log T[i, j]."""

    cdef const double* column(self, Py_ssize_t j) noexcept nogil:
        """T[:, j], good until the next call."""
        return NULL

    cdef const double* log_column(self, Py_ssize_t j) noexcept nogil:
        return NULL

    cdef void predict(self, const double* held, double* out) noexcept nogil:
        """The distribution after the interval."""

    cdef void reverse(self, const double* held, double predicted, Py_ssize_t j, double* out) noexcept nogil:
        """out[i] = p(state i before the interval | state j after it), or 0 if j cannot be."""
        cdef Py_ssize_t i
        cdef const double* into
        cdef double scale
        if is_ordinary(predicted):
            into, scale = self.column(j), 1 / predicted
            for i in range(self.n):
                out[i] = max(held[i], 0.0) * scale * into[i]
            return
        into = self.log_column(j)
        for i in range(self.n):
            if into[i] == -INFINITY or held[i] == 0 or predicted == 0:
                out[i] = 0
            else:
                out[i] = exp(log_of_held(held[i]) + into[i] - log_of_held(predicted))

    cdef void choose(self, const double* scores, double* origins) noexcept nogil:
        """origins[j] = the i with the largest scores[i] + log T[i, j]."""
        cdef Py_ssize_t j
        for j in range(self.n):
            origins[j] = best_of(scores, self.log_column(j), self.n)

    def no_counts(self):
        """An empty table for `tally`."""
        return np.zeros((self.n, self.n))

    cdef void tally(self, const double* before, Py_ssize_t j, double weight, double* counts) noexcept nogil:
        """Count weight before[i] moves from each i to j."""
        cdef Py_ssize_t i
        for i in range(self.n):
            counts[i * self.n + j] += before[i] * weight

    def simulate(self, initial, Py_ssize_t state, uniforms, dts, us=None):
        """A path of states, one for each uniform draw, after `state` unless that is -1. `dts` are whole."""
        cdef Py_ssize_t count = len(uniforms), n = self.n, t
        cdef list owner = []
        path = np.empty(count, dtype=np.intp)
        cdef Py_ssize_t* out = <Py_ssize_t*>cnp.PyArray_DATA(path)
        cdef const double* row = doubles(initial, n)
        cdef const double* draws = doubles(uniforms, count)
        cdef const double* dt = optional_doubles(dts, count)
        cdef const double* u = optional_doubles(us, count * self.n_inputs)
        cdef double* here = reserve(owner, 2 * n)
        with nogil:
            for t in range(count):
                if state >= 0:
                    self.prepare(dt[t] if dt else 1, u + t * self.n_inputs if u else NULL)
                    here[state] = 1
                    self.push(here, here + n)
                    here[state], row = 0, here + n
                state = out[t] = draw(row, n, draws[t])
        return path


cdef class MatrixChain(Chain):
    """A chain with a matrix. Its transpose, logarithms and panels are worked out when they are first needed."""

    def __init__(self, transition):
        cdef Py_ssize_t size = transition.size
        self.n = len(transition)
        self.owner = []
        self.dt = 1
        self.matrix = self.unit = borrow(self.owner, transition, self.n * self.n)
        self.power = reserve(self.owner, 5 * size)
        self.spare, self.transposed = self.power + size, self.power + 2 * size
        self.logs, self.transposed_logs = self.power + 3 * size, self.power + 4 * size
        reserve_panels(&self.forwards, self.owner, self.n, self.n)
        reserve_panels(&self.backwards, self.owner, self.n, self.n)
        reserve_panels(&self.log_forwards, self.owner, self.n, self.n)

    cdef bint prepare(self, double dt, const double* u) noexcept nogil:
        if dt == self.dt:
            return True
        if dt != floor(dt):
            return False
        self.dt = dt
        if dt != 1:
            self.repeat(dt)
        self.use(self.unit if dt == 1 else self.power)
        return True

    cdef void use(self, const double* matrix) noexcept nogil:
        self.matrix = matrix
        self.has_transposed = self.has_logs = False
        self.has_forwards = self.has_backwards = self.has_log_forwards = False

    cdef void repeat(self, double times) noexcept nogil:
        cdef Py_ssize_t n = self.n, i, j
        cdef double total
        if times == 0:
            set_identity(self.power, n)
        elif times == 1:
            copy(self.unit, self.power, n * n)
        else:
            self.repeat(floor(times / 2))
            multiply(self.power, self.power, self.spare, n, n, n)
            if fmod(times, 2):
                multiply(self.spare, self.unit, self.power, n, n, n)
            else:
                copy(self.spare, self.power, n * n)
            # Each squaring doubles the rounding error of a row's sum.
            for i in range(n):
                total = 0
                for j in range(n):
                    total += self.power[i * n + j]
                for j in range(n):
                    self.power[i * n + j] /= total

    cdef void push(self, const double* weights, double* out) noexcept nogil:
        if not self.has_forwards:
            self.has_forwards = True
            pack(&self.forwards, self.matrix, 0)
        mix_rows(&self.forwards, weights, out)

    cdef void pull(self, const double* values, double* out) noexcept nogil:
        if not self.has_backwards:
            self.has_backwards = True
            pack(&self.backwards, self.column(0), 0)
        mix_rows(&self.backwards, values, out)

    cdef void push_best(self, const double* scores, double* out) noexcept nogil:
        self.pack_logs()
        best_rows(&self.log_forwards, scores, out)

    cdef void predict(self, const double* held, double* out) noexcept nogil:
        cdef Py_ssize_t j
        cdef double least
        MatrixChain.push(self, held, out)
        find_least(out, self.n, &least)
        for j in range(0 if is_ordinary(least) else self.n):
            if not is_ordinary(out[j]):
                out[j] = self.predict_by_logs(held, j)

    cdef double predict_by_logs(self, const double* held, Py_ssize_t j) noexcept nogil:
        self.pack_logs()
        cdef const double* into = self.transposed_logs + j * self.n
        cdef double largest = -INFINITY, total = 0, term
        cdef Py_ssize_t i
        for i in range(max(j - self.log_forwards.above, 0), min(j + self.log_forwards.below + 1, self.n)):
            if into[i] == -INFINITY or held[i] == 0:
                continue
            term = log_of_held(held[i]) + into[i]
            if term > largest:
                total, largest = total * exp(largest - term) + 1 if total else 1, term
            elif term > -INFINITY:
                total += exp(term - largest)
        return held_from_log(largest + log(total)) if total else 0

    cdef const double* column(self, Py_ssize_t j) noexcept nogil:
        if not self.has_transposed:
            self.has_transposed = True
            transpose(self.matrix, self.transposed, self.n)
        return self.transposed + j * self.n

    cdef const double* log_column(self, Py_ssize_t j) noexcept nogil:
        self.take_logs()
        return self.transposed_logs + j * self.n

    cdef void take_logs(self) noexcept nogil:
        cdef Py_ssize_t i
        if not self.has_logs:
            self.has_logs = True
            for i in range(self.n * self.n):
                self.logs[i] = log(self.matrix[i]) if self.matrix[i] > 0 else -INFINITY
            transpose(self.logs, self.transposed_logs, self.n)

    cdef void pack_logs(self) noexcept nogil:
        if not self.has_log_forwards:
            self.has_log_forwards = True
            self.take_logs()
            pack(&self.log_forwards, self.logs, -INFINITY)


cdef void transpose(const double* matrix, double* out, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(n):
        for j in range(n):
            out[j * n + i] = matrix[i * n + j]


cdef wide find_least(const double* values, Py_ssize_t n, double* least) noexcept nogil:
    least[0] = least_of(values, n)
