"""How often a chain was in each state, and made each move, given everything. The links are brief."""


cdef enum:
    BLOCK = 1 << 15  # numbers in a block of steps, which then stays in the cache
    ROWS = 64
    AHEAD = 4


cdef ChainBackward backward_for(Chain chain, Py_ssize_t stride):
    """One that reads and writes bare probabilities."""
    cdef ChainBackward backward = ChainBackward(chain)
    if stride < backward.least_record + backward.link_size:
        raise ValueError("the records have no links")
    backward.start = 0
    return backward


def posteriors(Chain chain not None, records):
    """The smoothed probabilities of every step."""
    return occupancies(chain, records[:1], records, len(records), None)[0]


def occupancies(Chain chain not None, start, records, Py_ssize_t used, moves):
    """For the first `used` steps after the record `start`: the smoothed probabilities, and the expected moves.

    The probability of a move from i to j into step t is earlier[t, i] T[i, j] ratios[t, j], and
    `moves(earlier, ratios)` is to sum those of a block of steps, in the form of `chain.no_counts()`.
    A move over more than one step is left out. If `moves` is None, so are the expected moves.
    """
    cdef Py_ssize_t count = len(records), stride = records.shape[1], n = chain.n, t, k
    cdef ChainBackward backward = backward_for(chain, stride)
    if not 0 <= used <= count:
        raise ValueError("more steps are to be used than there are")
    if count and start.size < HEADER + n:
        raise ValueError("the first record is too short")
    cdef bint counting = moves is not None
    cdef Py_ssize_t block = min(max(BLOCK // n, 8), count) if counting else count, low
    probs, factors = np.empty((used, n)), np.empty((2, block * counting, n))
    counts = chain.no_counts() if counting else None
    cdef list owner = []
    cdef const double* first = doubles(records, count * stride)
    cdef const double* opening = doubles(start, start.size)
    cdef const double* earlier
    cdef const double* link
    cdef double* out = doubles(probs, used * n)
    cdef double* filtered = doubles(factors, factors.size)
    cdef double* ratios = filtered + block * counting * n
    cdef double* tallies = doubles(counts, counts.size) if counting else NULL
    cdef double* state = reserve(owner, n)
    cdef double* later = reserve(owner, n)
    if count:
        backward.begin(first + (count - 1) * stride + HEADER, state)
    while count:
        low = (count - 1) // block * block
        with nogil:
            for t in range(count - 1, low - 1, -1):
                if AHEAD <= t < used:  # the processor does not foresee a walk backwards
                    prefetch(first + (t - AHEAD) * stride, stride)
                    prefetch(out + (t - AHEAD) * n, n)
                earlier = first + (t - 1) * stride if t else opening
                link = first + (t + 1) * stride - backward.link_size
                state, later = later, state
                backward.counts = tallies if t < used and link[n] == 1 else NULL
                backward.apply(link, earlier, later, state)
                if t < used:
                    backward.finish(NULL, later, out + t * n)
                if backward.counts != NULL:
                    copy(backward.ratios, ratios + (t - low) * n, n)
                    for k in range(n):
                        filtered[(t - low) * n + k] = max(earlier[HEADER + k], 0.0)
                elif counting:
                    clear(ratios + (t - low) * n, n)
                    clear(filtered + (t - low) * n, n)
        if counting and low < used:
            counts += moves(factors[0, : count - low], factors[1, : count - low])
        count = low
    return probs, counts


def outer_sum(left, right):
    """left' right, where `left` has nothing negative. Unlike BLAS, it gives the same bits on every machine."""
    cdef Py_ssize_t count = len(left), n = left.shape[1], m = right.shape[1], low = 0, t, i, j
    result = np.zeros((n, m))
    cdef list owner = []
    cdef const double* a = doubles(left, count * n)
    cdef const double* b = doubles(right, count * m)
    cdef double* out = doubles(result, n * m)
    cdef double* row = reserve(owner, m)
    cdef double* columns = reserve(owner, n * ROWS)
    cdef Panels panels
    reserve_panels(&panels, owner, ROWS, m)
    with nogil:
        while low < count:
            panels.rows = min(<Py_ssize_t>ROWS, count - low)
            pack(&panels, b + low * m, 0)
            for i in range(n):
                for t in range(panels.rows):
                    columns[i * ROWS + t] = a[(low + t) * n + i]
            for i in range(n):
                mix_rows(&panels, columns + i * ROWS, row)
                for j in range(m):
                    out[i * m + j] += row[j]
            low += ROWS
    return result
