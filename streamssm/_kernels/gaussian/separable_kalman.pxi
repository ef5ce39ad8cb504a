"""The Kalman step of a model that falls into small independent parts, as a tracker does into its axes."""


cdef enum:
    AHEAD = 6  # records, which come from memory while earlier ones are worked on

# Where a pair of axes lies among the n states: state i of the first is `first + i * along`, and of the
# second `apart` further on.
ctypedef struct Place:
    Py_ssize_t n, order, first, along, apart

ctypedef fused Order:
    One
    Two
    Three
    Four

ctypedef fused Count:
    One
    Two
    Any


def by_axes(Kalman whole not None):
    """An engine that steps each axis by itself if the model has such, and otherwise the given one.

    Each component of the observation measures an axis of its own. The state lists them axis by axis, or
    has the first state of every axis, then the second, and so on.
    """
    cdef Py_ssize_t n = whole.n, m = whole.width, order = n // m
    if n % m or order > MOST or whole.sensor.correlated or whole.dynamics.instant:
        return whole
    if (m > 1 and not whole.dynamics.uniform) or not whole.dynamics.prepare(1, NULL):
        return whole
    if not (is_noisy(whole.dynamics.noise, n) and is_noisy(whole.sensor.noise, m)):
        return whole  # no step would be an ordinary one
    for apart, along in (1, m), (order, 1):
        if m == 1 or separates(whole.dynamics, whole.sensor, apart):
            return SeparableKalman(whole, apart, along)
    return whole


cdef bint is_noisy(const double* noise, Py_ssize_t n) noexcept:
    cdef Py_ssize_t i
    for i in range(n):
        if variances(noise, n)[i] == 0:
            return False
    return True


cdef bint separates(Dynamics dynamics, Measurement sensor, Py_ssize_t apart) noexcept:
    cdef Py_ssize_t n = dynamics.n, m = sensor.m, i, j
    for j in range(n):
        for i in range(n):
            if i // apart % m != j // apart % m and (dynamics.A[i * n + j] or loadings(dynamics.noise, n)[i * n + j]):
                return False
        for i in range(m):
            if i != j // apart % m and sensor.C[i * n + j]:
                return False
    return True


cdef class SeparableKalman(Engine):
    """State i of an axis is state `axis * apart + i * along` of the whole.

    It takes the ordinary steps, and leaves to `whole` any that is diffuse, noiseless, refused or near the
    ends of the range, or whose belief ties two axes together.
    """

    cdef Kalman whole
    cdef Py_ssize_t order, apart, along, n_ties
    cdef Py_ssize_t* ties  # the places in a record of the loadings of one axis on another

    def __init__(self, Kalman whole not None, Py_ssize_t apart, Py_ssize_t along):
        cdef Py_ssize_t n = whole.n, m = whole.width, i, j
        Engine.__init__(self, n, m, whole.n_inputs)
        self.whole, self.numeric, self.order, self.apart, self.along = whole, True, n // m, apart, along
        self.state_size, self.record_size, self.link_size = whole.state_size, whole.record_size, whole.link_size
        self.ties = <Py_ssize_t*>reserve(self.owner, n * n // 2 + 1)
        for i in range(n):
            for j in range(i + 1, n):
                if i // apart % m != j // apart % m:
                    self.ties[self.n_ties] = HEADER + 2 * n + i * n + j
                    self.n_ties += 1

    cdef Estimate blank(self, Py_ssize_t size):
        return self.whole.blank(size)

    cdef Status advance(
        self, const double* old, double* new, const double* y, double dt, const double* u, double* link
    ) noexcept nogil:
        cdef Run run = Run(1, 0, old, new, y, &dt, u, link, NULL)
        self.hurry(&run)
        return self.whole.advance(old, new, y, dt, u, link) if run.left else OK

    cdef void hurry(self, Run* run) noexcept nogil:
        cdef Py_ssize_t k
        if run.y == NULL or self.whole.sensor.correlated:  # its arrays may be given anew for each step
            return
        for k in range(self.n_ties):
            if run.old[self.ties[k]] != 0:
                return
        if self.order == 1:
            choose_count(self, <One*>NULL, run)
        elif self.order == 2:
            choose_count(self, <Two*>NULL, run)
        elif self.order == 3:
            choose_count(self, <Three*>NULL, run)
        else:
            choose_count(self, <Four*>NULL, run)


cdef inline void choose_count(SeparableKalman self, Order* order, Run* run) noexcept nogil:
    if Order is One or Order is Two:
        if self.width == 1:
            take_steps(self, order, <One*>NULL, run)
            return
    if Order is Two:
        if self.width == 2 and self.apart == 1:
            take_steps(self, order, <Two*>NULL, run)
            return
    take_steps(self, order, <Any*>NULL, run)


cdef flat take_steps(SeparableKalman self, Order* order, Count* count, Run* given) noexcept nogil:
    cdef Py_ssize_t m = fixed(count, self.width), n = fixed(order, 0) * m
    cdef Run run = given[0]
    cdef Belief belief
    cdef Gains gains
    cdef Py_ssize_t i
    gains.steady, gains.variance = False, both(0)
    for i in range(MOST):
        gains.of[i] = both(0)
    take_belief(run.old + HEADER, place_of(self, order, count, 0), &belief)
    if run.link:
        while run.left and step(self, order, count, &run, run.link, &belief, &gains, run.left == given.left):
            move_on(&run, n, m, self.n_inputs)
    else:
        while run.left and step(self, order, count, &run, NULL, &belief, &gains, run.left == given.left):
            move_on(&run, n, m, self.n_inputs)
    given[0] = run


cdef inline bint step(
    SeparableKalman self, Order* order, Count* count, const Run* run, double* link, Belief* belief, Gains* gains,
    bint first
) noexcept nogil:
    """False if the step is no ordinary one. With one pair of axes, `belief` and `gains` carry over."""
    cdef Py_ssize_t k = fixed(order, 0), m = fixed(count, self.width), n = k * m, pair, axis, second, i
    cdef double* new = run.new
    cdef double dt = run.dt[0] if run.dt else 1
    cdef Place at
    cdef Belief noise
    cdef Link back
    cdef Link* way_back = &back if link else NULL
    cdef Belief before
    cdef Tally tally = empty_tally()
    cdef Pair[MOST * MOST] A
    cdef Pair[MOST] h, shift
    cdef Pair value, error, square, variance, counted, total = both(0)
    cdef Flags seen, ordinary = equal(total, total)
    cdef const double* measurement = self.whole.sensor.noise
    cdef bint moves = open_record(run.old, new, dt), steady
    cdef bint may_settle = Count is not Any and m <= PAIR and link == NULL and run.dt == NULL and moves

    if (first or run.dt or run.u) and dt != SAME_INSTANT and not self.whole.dynamics.prepare(dt, run.u):
        return False
    prefetch(new + AHEAD * run.stride, run.stride)
    if Count is not One:
        untie(count, loadings(new + HEADER, n), n)
        if link:
            untie(count, loadings(link, n), n)
            untie(count, link_gain(link, n), n)
    for pair in range((m + PAIR - 1) // PAIR):
        axis = pair * PAIR
        second = PAIR == 2 and axis + 1 < m  # an odd axis is paired with itself
        at = place_of(self, order, count, axis)
        if m > PAIR:
            take_belief(run.old + HEADER, at, belief)
        for i in range(k):
            ordinary &= at_most(both(0), belief.d[i])
        value = take(run.y + axis, second)
        seen = equal(value, value)
        steady = may_settle and gains.steady and all_true(seen)
        stand_still(k, &back)
        if moves:
            for i in range(k * k):
                A[i] = take(self.whole.dynamics.A + entry(at, i // k, i % k), at.apart * (n + 1))
            take_belief(self.whole.dynamics.noise, at, &noise)
            predict_mean(k, A, &noise, belief)
            if not steady:
                ordinary &= predict_factors(k, A, &noise, belief, way_back)

        for i in range(k):
            h[i] = take(self.whole.sensor.C + axis * n + at.first + i * at.along, second * n + at.apart)
            h[i] = choose(seen, h[i], both(0))
        error = value - take(measurement + axis, second) - times_mean(h, belief, k)
        put(new + HEADER + belief_size(n) + axis, second, error)
        error = choose(seen, error, both(0))
        if not steady:
            ordinary &= observe(k, h, take(variances(measurement, m) + axis, second), error, belief, way_back, gains)
            if may_settle:
                take_belief(run.old + HEADER, at, &before)
                gains.steady = all_true(seen & same_factors(k, belief, &before))
        for i in range(k):
            shift[i] = gains.of[i] * error
            belief.mean[i] += shift[i]

        put_belief(belief, new + HEADER, at)
        for i in range(k):
            total += belief.mean[i] + belief.d[i]
        if link:
            put_link(&back, shift, link, at)
        counted, variance = choose(seen, both(1), both(0)), choose(seen, gains.variance, both(1))
        square = error / variance * error
        tally_up(&tally, first_of(counted), first_of(square), first_of(variance))
        if second:
            tally_up(&tally, second_of(counted), second_of(square), second_of(variance))

    if not (all_true(ordinary) and isfinite(first_of(total) + second_of(total) + tally.nis)):
        return False
    if self.whole.limits != NULL and tally.nis > self.whole.limits[<Py_ssize_t>tally.count]:
        return False
    if tally.count:
        new[LOG_C], new[NIS], new[SCORED], new[MISSES] = log_density_of(&tally), tally.nis, tally.count, 0
        new[LOG_LIKELIHOOD] += new[LOG_C]
    else:
        new[NIS] = NAN
    return True


cdef inline void untie(Count* count, double* matrix, Py_ssize_t n) noexcept nogil:
    """Clear at least the entries between one axis and another."""
    cdef Py_ssize_t i, j
    if Count is Two:
        for i in range(n):
            for j in range(n):
                if i % 2 != j % 2:
                    matrix[i * n + j] = 0
    else:
        clear(matrix, n * n)


cdef inline Place place_of(SeparableKalman self, Order* order, Count* count, Py_ssize_t axis) noexcept nogil:
    cdef Py_ssize_t k = fixed(order, 0), m = fixed(count, self.width)
    cdef Py_ssize_t apart = self.apart if Count is Any else 1, along = self.along if Count is Any else m
    return Place(k * m, k, axis * apart, along, apart if PAIR == 2 and axis + 1 < m else 0)


cdef inline Py_ssize_t entry(Place at, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return at.first * (at.n + 1) + (i * at.n + j) * at.along


cdef inline void take_belief(const double* whole, Place at, Belief* part) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(at.order):
        part.mean[i] = take(whole + at.first + i * at.along, at.apart)
        part.d[i] = take(variances(whole, at.n) + at.first + i * at.along, at.apart)
        for j in range(i + 1, at.order):
            part.U[i][j] = take(loadings(whole, at.n) + entry(at, i, j), at.apart * (at.n + 1))


cdef inline void put_belief(const Belief* part, double* whole, Place at) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef Pair loading
    for i in range(at.order):
        put(whole + at.first + i * at.along, at.apart, part.mean[i])
        put(variances(whole, at.n) + at.first + i * at.along, at.apart, part.d[i])
        for j in range(at.order):
            loading = part.U[i][j] if i < j else both(i == j)
            put(loadings(whole, at.n) + entry(at, i, j), at.apart * (at.n + 1), loading)


cdef inline void put_link(const Link* part, const Pair* shift, double* whole, Place at) noexcept nogil:
    cdef Py_ssize_t i, j
    put_belief(&part.left, whole, at)
    for i in range(at.order):
        put(whole + link_size(at.n) + at.first + i * at.along, at.apart, shift[i])
        for j in range(at.order):
            put(link_gain(whole, at.n) + entry(at, i, j), at.apart * (at.n + 1), part.gain[i][j])
