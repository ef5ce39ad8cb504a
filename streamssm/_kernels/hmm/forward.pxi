"""The scaled forward recursion of a hidden Markov model."""


cdef enum:
    FEW = 32    # states
    AHEAD = 16  # steps

# What one observation says of the states.
ctypedef struct Evidence:
    double* scores   # the log densities
    double* weights  # room for whole vectors
    double peak
    bint seen
    bint scaled      # `peak` is the largest score, and `weights` are exp(scores - peak)
    bint usual       # every state's prediction was held as a positive number


cdef class DiscreteEstimate(Estimate):
    """A belief about which of finitely many states holds."""

    cdef Estimate blank(self):
        return DiscreteEstimate.__new__(DiscreteEstimate)

    @property
    def probs(self):
        """The probability of each state, shape (K,)."""
        probs = new_vector(self.data + HEADER, self.n)
        cdef double* out = doubles(probs, self.n)
        cdef Py_ssize_t k
        for k in range(self.n):
            out[k] = value_of_held(out[k])
        return probs

    @property
    def state(self):
        """The index of the most probable state."""
        cdef const double* held = self.data + HEADER
        cdef Py_ssize_t best = 0, k
        for k in range(self.n):
            if held[k] > held[best]:
                best = k
        return best

    def __repr__(self):
        flag = ", outlier=True" if self.outlier else ""
        return (
            f"DiscreteEstimate(step={self.step}, state={self.state}, probs={self.probs}, "
            f"log_c={self.log_c:.6g}{flag})"
        )


cdef class Forward(Engine):
    """If `lenient`, an impossible observation counts as missing.

    Its link has a row of `Chain.reverse` for each state. A `brief` link is enough for one who has the
    chain at hand: the prediction, dt and u, with dt 0 where there was no transition.

    If the density has a memory, the belief is followed by the step's row: y, the earlier values with the
    latest first, and u. What is not known is NaN.
    """

    def __init__(self, Chain chain not None, Density density not None, bint lenient=False, bint brief=False):
        cdef Py_ssize_t n = chain.n
        Engine.__init__(self, n, density.width - density.memory, max(chain.n_inputs, density.n_inputs))
        self.chain, self.density, self.lenient, self.brief = chain, density, lenient, brief
        self.numeric = density.numeric
        self.hurries = type(self) is Forward and n <= FEW and not density.memory
        self.state_size = self.record_size = HEADER + n + (density.width if density.memory else 0)
        self.link_size = n + 1 + chain.n_inputs if brief else n * n
        self.row = reserve(self.owner, density.width) if density.memory else NULL
        self.log_densities = reserve(self.owner, n)
        self.weights = reserve(self.owner, vectors_in(n) * LANES)

    cdef Estimate blank(self, Py_ssize_t size):
        return allocate(DiscreteEstimate.__new__(DiscreteEstimate), size, self.n, 0)

    cdef Status advance(
        self, const double* old, double* new, const double* y, double dt, const double* u, double* link
    ) noexcept nogil:
        cdef bint moves = open_record(old, new, dt)
        cdef double* kept = new + HEADER + self.n
        cdef Py_ssize_t i
        if dt != SAME_INSTANT and not self.chain.prepare(dt, u):
            return BAD_DT
        self.predict(old + HEADER, new + HEADER, dt if moves else 0, u, link)
        if self.row:
            self.recall(old + HEADER + self.n, kept, dt, u)
        if y == NULL:
            return OK
        if self.row:
            copy(y, self.row, self.width)
            copy(kept + self.width, self.row + self.width, self.density.memory)

        if self.density.evaluate(<const double*>self.row if self.row else y, self.log_densities):
            if not keep_score(new, self.update(new + HEADER)):
                return OK if self.lenient else IMPOSSIBLE
        for i in range(self.width if self.row else 0):
            if not isnan(y[i]):
                kept[i] = y[i]
        return OK

    cdef void recall(self, const double* old, double* new, double dt, const double* u) noexcept nogil:
        """The row of the step before its observation: the values have aged by dt."""
        cdef Py_ssize_t q = self.density.n_inputs, size = self.density.width - q, i
        cdef Py_ssize_t shift = <Py_ssize_t>min(max(dt, 0.0) * self.width, <double>size)
        for i in range(shift):
            new[i] = NAN
        copy(old, new + shift, size - shift)
        for i in range(q):
            new[size + i] = old[size + i] if dt == SAME_INSTANT else u[i] if u else 0

    cdef void predict(
        self, const double* held, double* out, double dt, const double* u, double* link
    ) noexcept nogil:
        cdef Py_ssize_t n = self.n, j
        if dt:
            self.chain.predict(held, out)
        else:
            copy(held, out, n)
        if link == NULL:
            return
        if self.brief:
            copy(out, link, n)
            link[n] = dt
            for j in range(self.chain.n_inputs):
                link[n + 1 + j] = u[j] if u else 0
        elif dt:
            for j in range(n):
                self.chain.reverse(held, out[j], j, link + j * n)
        else:
            set_identity(link, n)

    cdef double update(self, double* held) noexcept nogil:
        """Weigh the prediction by the densities, and return log c. If that is -inf, nothing has changed."""
        cdef double log_c
        cdef Evidence evidence = Evidence(self.log_densities, self.weights, 0, True, False, True)
        weigh(held, &evidence, self.n, &log_c)
        return log_c

    cdef void hurry(self, Run* run) noexcept nogil:
        """With few states, a step mostly waits on its exponentials. Those of several steps run together."""
        cdef Py_ssize_t n = self.n, size = vectors_in(n) * LANES, count, t
        cdef Evidence[AHEAD] block
        cdef double[2 * AHEAD * FEW] room
        cdef double dt, log_c
        cdef bint usual = True, moves
        if not self.hurries or run.y == NULL:
            return
        clear(room, 2 * AHEAD * size)
        while run.left:
            count = min(run.left, <Py_ssize_t>AHEAD)
            for t in range(count):
                block[t] = Evidence(&room[2 * t * size], &room[(2 * t + 1) * size], 0, False, False, usual)
                block[t].seen = self.density.evaluate(run.y + t * self.width, block[t].scores)
            if usual:
                scale_block(block, count, n)
            for t in range(count):
                dt = run.dt[0] if run.dt else 1
                moves = open_record(run.old, run.new, dt)
                if not self.chain.prepare(dt, run.u):
                    return
                Forward.predict(self, run.old + HEADER, run.new + HEADER, dt if moves else 0, run.u, run.link)
                if block[t].seen:
                    weigh(run.new + HEADER, &block[t], n, &log_c)
                    if not (keep_score(run.new, log_c) or self.lenient):
                        return
                move_on(run, n, self.width, self.n_inputs)
            usual = block[count - 1].usual


cdef inline bint keep_score(double* new, double log_c) noexcept nogil:
    """False if the observation was impossible."""
    if log_c == -INFINITY:
        new[OUTLIER] = 1
        return False
    new[LOG_C], new[SCORED] = log_c, 1
    new[LOG_LIKELIHOOD] += log_c
    return True


cdef inline double peak_of(const double* scores, Py_ssize_t n) noexcept nogil:
    cdef Lanes peaks = in_all(-INFINITY)
    cdef Py_ssize_t v
    for v in range(vectors_in(n)):
        peaks = larger(peaks, load_up_to(scores + v * LANES, n - v * LANES, -INFINITY))
    return lane_largest(peaks)


cdef inline void exponentiate(const double* scores, double peak, double* out, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t v, k
    for v in range(vectors_in(n)):
        k = v * LANES
        store(out + k, lane_exp(load_up_to(scores + k, n - k, -INFINITY) - in_all(peak)))


cdef wide scale_block(Evidence* block, Py_ssize_t count, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t t
    for t in range(count):
        block[t].peak = peak_of(block[t].scores, n)
    for t in range(count):
        exponentiate(block[t].scores, block[t].peak, block[t].weights, n)
        block[t].scaled = True


cdef wide weigh(double* held, Evidence* evidence, Py_ssize_t n, double* log_c) noexcept nogil:
    """The evidence is used up."""
    cdef double* scores = evidence.scores
    cdef double* weights = evidence.weights
    cdef Lanes zero = in_all(0), never = in_all(-INFINITY), sums = zero, prior, score, weight
    cdef Lanes lowest = never  # negated
    cdef Py_ssize_t v, k
    # The scale comes from the states that can be reached, so the sum cannot underflow.
    evidence.usual = least_of(held, n) > 0
    for v in range(0 if evidence.usual else vectors_in(n)):
        k = v * LANES
        prior, score = load_up_to(held + k, n - k, 0), load_up_to(scores + k, n - k, 0)
        store_up_to(scores + k, n - k, if_less(zero, prior, score, if_less(prior, zero, score + prior, never)))
    if not (evidence.usual and evidence.scaled):
        evidence.peak = peak_of(scores, n)
        exponentiate(scores, evidence.peak, weights, n)
    cdef double largest = evidence.peak
    if largest == -INFINITY:
        log_c[0] = largest
        return
    for v in range(vectors_in(n)):
        k = v * LANES
        prior, score = load_up_to(held + k, n - k, 0), load_up_to(scores + k, n - k, -INFINITY)
        weight = load(weights + k) * if_less(zero, prior, prior, in_all(1))
        store(weights + k, weight)
        sums += weight
        lowest = larger(lowest, if_less(never, score, zero - weight, never))
    cdef double total = lane_sum(sums), log_total = log(total)
    log_c[0] = largest + log_total
    if not is_tiny(-lane_largest(lowest)):
        for v in range(vectors_in(n)):
            k = v * LANES
            store_up_to(held + k, n - k, load(weights + k) / in_all(total))
        return
    for k in range(n):
        if is_tiny(weights[k]):
            held[k] = held_from_log(scores[k] - largest - log_total + (log(held[k]) if held[k] > 0 else 0))
        else:
            held[k] = weights[k] / total


def probabilities(records, Py_ssize_t n):
    """The belief in each record, shape (T, n)."""
    cdef Py_ssize_t count = len(records), stride = records.shape[1], t, k
    if stride < HEADER + n:
        raise ValueError("the records are too short")
    result = np.empty((count, n))
    cdef const double* held = doubles(records, count * stride) + HEADER
    cdef double* out = doubles(result, count * n)
    with nogil:
        for t in range(count):
            for k in range(n):
                out[t * n + k] = value_of_held(held[t * stride + k])
    return result
