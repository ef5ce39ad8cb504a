"""One step back in time for the probabilities of discrete states."""


cdef class MatrixBackward(Backward):
    """The state is the probabilities that begin at `start` in a record, and a map is a matrix."""

    def __init__(self, Py_ssize_t n, Py_ssize_t start=HEADER):
        self.n = self.state_size = n
        self.link_size = self.map_size = n * n
        self.start, self.least_record, self.longest_sweep = start, start + n, 2 * n + 2

    cdef void begin(self, const double* record, double* state) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.n):
            state[k] = value_of_held(record[self.start + k])

    cdef void apply(
        self, const double* link, const double* earlier, const double* later, double* state
    ) noexcept nogil:
        apply_map(later, link, state, self.n)

    cdef void compose(self, const double* first, const double* second, double* out) noexcept nogil:
        compose_maps(first, second, out, self.n)

    cdef void finish(self, const double* record, const double* state, double* out) noexcept nogil:
        normalise(state, out + self.start, self.n)


cdef class ChainBackward(MatrixBackward):
    """For brief links, which cannot be composed.

    After `apply`, p(i, then j) is filtered[i] T[i, j] ratios[j]. A j that was all but ruled out has a
    ratio of zero instead, and its pairs are added to `counts`, unless that is NULL.
    """

    def __init__(self, Chain chain not None):
        MatrixBackward.__init__(self, chain.n)
        self.chain = chain
        self.link_size, self.map_size, self.longest_sweep = chain.n + 1 + chain.n_inputs, 0, sys.maxsize
        self.owner = []
        self.ratios = reserve(self.owner, chain.n)
        self.work = reserve(self.owner, chain.n)

    cdef void apply(
        self, const double* link, const double* earlier, const double* later, double* state
    ) noexcept nogil:
        cdef Py_ssize_t n = self.n, i, j
        cdef const double* held = earlier + HEADER
        cdef double* ratios = self.ratios
        cdef double surprise
        if link[n] == 0:
            copy(later, state, n)
            clear(ratios, n)
            return
        self.chain.prepare(link[n], link + n + 1)
        divide(later, link, ratios, n, &surprise)
        self.chain.pull(ratios, state)
        scale_by(held, state, n)
        for j in range(n if surprise else 0):
            if later[j] > 0 and not is_ordinary(link[j]):
                self.chain.reverse(held, link[j], j, self.work)
                for i in range(n):
                    state[i] += self.work[i] * later[j]
                if self.counts != NULL:
                    self.chain.tally(self.work, j, later[j], self.counts)

    cdef void compose(self, const double* first, const double* second, double* out) noexcept nogil:
        """Only for a `second` with no transition."""
        copy(first, out, self.link_size)


cdef inline void times_map(
    const double* rows, const double* matrix, double* out, Py_ssize_t count, Py_ssize_t n
) noexcept nogil:
    """out = rows matrix. A few states keep their sums in registers, and many go row by row."""
    cdef Lanes sums
    cdef Py_ssize_t row, v, k, i
    if n > 16:
        multiply(rows, matrix, out, count, n, n)
        return
    for row in range(count):
        for v in range(vectors_in(n)):
            sums, k = in_all(0), v * LANES
            for i in range(n):
                sums += in_all(rows[row * n + i]) * load_up_to(matrix + i * n + k, n - k, 0)
            store_up_to(out + row * n + k, n - k, sums)


cdef wide apply_map(const double* later, const double* link, double* state, Py_ssize_t n) noexcept nogil:
    times_map(later, link, state, 1, n)


cdef wide compose_maps(const double* first, const double* second, double* out, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    times_map(second, first, out, n, n)
    for i in range(n * n):
        out[i] = normal(out[i])


cdef wide normalise(const double* weights, double* out, Py_ssize_t n) noexcept nogil:
    cdef Lanes sums = in_all(0)
    cdef Py_ssize_t v, k
    for v in range(vectors_in(n)):
        sums += load_up_to(weights + v * LANES, n - v * LANES, 0)
    cdef Lanes scale = in_all(1 / lane_sum(sums))
    for v in range(vectors_in(n)):
        k = v * LANES
        store_up_to(out + k, n - k, load_up_to(weights + k, n - k, 0) * scale)


cdef wide divide(
    const double* smoothed, const double* predicted, double* ratios, Py_ssize_t n, double* left_out
) noexcept nogil:
    """A ratio is zero where the prediction is not ordinary. `left_out` is the probability of those states."""
    cdef Lanes zero = in_all(0), least = in_all(least_ordinary()), rest = zero, above, below
    cdef Py_ssize_t v, k
    for v in range(vectors_in(n)):
        k = v * LANES
        above, below = load_up_to(smoothed + k, n - k, 0), load_up_to(predicted + k, n - k, 1)
        store_up_to(ratios + k, n - k, if_less(least, below, above / below, zero))
        rest += if_less(least, below, zero, above)
    left_out[0] = lane_sum(rest)


cdef wide scale_by(const double* held, double* values, Py_ssize_t n) noexcept nogil:
    """A probability that is held as its logarithm counts as zero."""
    cdef Lanes probs
    cdef Py_ssize_t v, k
    for v in range(vectors_in(n)):
        k = v * LANES
        probs = larger(in_all(0), load_up_to(held + k, n - k, 0))
        store_up_to(values + k, n - k, load_up_to(values + k, n - k, 0) * probs)
