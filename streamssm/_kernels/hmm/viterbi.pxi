"""The most probable paths of a hidden Markov model. Among equals, the lowest state wins."""


cdef class ViterbiForward(Forward):
    """The forward step with a maximum in place of the sum.

    Its belief is the log probability of the best path to each state, less that of the best of all,
    which is the record's log-likelihood. Its link is the state that each of those paths came from.
    """

    def __init__(self, Chain chain, Density density, bint lenient=False):
        Forward.__init__(self, chain, density, lenient)
        self.link_size = chain.n

    cdef void predict(
        self, const double* scores, double* out, double dt, const double* u, double* link
    ) noexcept nogil:
        cdef Py_ssize_t j
        if dt:
            self.chain.push_best(scores, out)
        else:
            copy(scores, out, self.n)
        if link != NULL and dt:
            self.chain.choose(scores, link)
        elif link != NULL:
            for j in range(self.n):
                link[j] = j

    cdef double update(self, double* scores) noexcept nogil:
        cdef double largest
        add_and_level(scores, self.log_densities, self.n, &largest)
        return largest


cdef wide add_and_level(double* scores, const double* densities, Py_ssize_t n, double* largest) noexcept nogil:
    """Add the densities, and take away the largest sum, unless that is -inf."""
    cdef Lanes peaks = in_all(-INFINITY), sums
    cdef Py_ssize_t v, k
    for v in range(vectors_in(n)):
        k = v * LANES
        peaks = larger(peaks, load_up_to(scores + k, n - k, -INFINITY) + load_up_to(densities + k, n - k, 0))
    largest[0] = lane_largest(peaks)
    for v in range(vectors_in(n) if largest[0] > -INFINITY else 0):
        k = v * LANES
        sums = load_up_to(scores + k, n - k, 0) + load_up_to(densities + k, n - k, 0)
        store_up_to(scores + k, n - k, sums - in_all(largest[0]))


def trace(Chain chain not None, records, dts, us):
    """The best path, from the records of `ViterbiForward`."""
    cdef Py_ssize_t count = len(records), stride = records.shape[1], t
    path = np.empty(count, dtype=np.intp)
    if not count:
        return path
    path[-1] = records[-1, HEADER : HEADER + chain.n].argmax()
    cdef Py_ssize_t* out = <Py_ssize_t*>cnp.PyArray_DATA(path)
    cdef const double* first = doubles(records, count * stride)
    cdef const double* dt = optional_doubles(dts, count)
    cdef const double* u = optional_doubles(us, count * chain.n_inputs)
    with nogil:
        for t in range(count - 1, 0, -1):
            prefetch(first + max(t - 8, 0) * stride, stride)  # the processor does not foresee a walk backwards
            chain.prepare(dt[t] if dt else 1, u + t * chain.n_inputs if u else NULL)
            out[t - 1] = best_of(first + (t - 1) * stride + HEADER, chain.log_column(out[t]), chain.n)
    return path


def ranked(Chain chain not None, log_initial, log_densities, dts, us, Py_ssize_t most):
    """The `most` best paths that are possible, best first, and their log probabilities.

    Each state keeps its `most` best arrivals in order, so those of the next step are a merge of them.
    """
    cdef Py_ssize_t count = len(log_densities), n = chain.n, t, i, j, rank
    origins = np.empty((count, n * most), dtype=np.int32)
    tables = np.full((2, n, most), -np.inf)
    tables[0, :, 0] = log_initial + log_densities[0]
    cdef list owner = []
    cdef int* origin = <int*>cnp.PyArray_DATA(origins)
    cdef double* scores = doubles(tables, 2 * n * most)
    cdef double* old = scores + n * most
    cdef const double* densities = doubles(log_densities, count * n)
    cdef const double* dt = optional_doubles(dts, count)
    cdef const double* u = optional_doubles(us, count * chain.n_inputs)
    cdef const double* into
    cdef double* heads = reserve(owner, n)
    cdef Py_ssize_t* taken = <Py_ssize_t*>reserve(owner, n)
    with nogil:
        for t in range(1, count):
            old, scores = scores, old
            chain.prepare(dt[t] if dt else 1, u + t * chain.n_inputs if u else NULL)
            for j in range(n):
                into = chain.log_column(j)
                for i in range(n):
                    taken[i], heads[i] = 0, old[i * most]
                for rank in range(most):
                    i = best_of(heads, into, n)
                    scores[j * most + rank] = heads[i] + into[i] + densities[t * n + j]
                    origin[(t * n + j) * most + rank] = i * most + taken[i]
                    taken[i] += 1
                    heads[i] = old[i * most + taken[i]] if taken[i] < most else -INFINITY

    final = tables[(count - 1) % 2].ravel()
    ends = np.argsort(-final, kind="stable")[:most]
    ends = ends[final[ends] > -np.inf]
    paths = np.empty((len(ends), count), dtype=np.intp)
    cdef Py_ssize_t* out = <Py_ssize_t*>cnp.PyArray_DATA(paths)
    for rank, j in enumerate(ends.tolist()):
        for t in range(count - 1, -1, -1):
            out[rank * count + t] = j // most
            j = origin[t * n * most + j]
    return paths, final[ends]
