"""The Kalman step of a model that falls into small independent parts, as a tracker does into its axes."""

cimport numpy as cnp
from libc.math cimport M_PI, NAN, isfinite, log

from .arrays cimport clear, reserve
from .axis cimport MOST, Belief, Fold, Link, observe, predict, stand_still
from .dynamics cimport Dynamics
from .engine cimport (
    HEADER, LOG_C, LOG_LIKELIHOOD, MISSES, NIS, OK, SAME_INSTANT, SCORED, Engine, Estimate, Status, open_record,
)
from .gaussian cimport belief_size, link_gain, link_size, loadings, variances
from .hints cimport flat_bint
from .kalman cimport Kalman
from .pairs cimport PAIR, Flags, Pair, all_true, at_most, both, choose, first_of, put, second_of, take
from .sensor cimport Sensor
from .sizes cimport Any, Four, One, Size, Three, Two, fixed

cnp.import_array()

cdef double LOG_TWO_PI = log(2 * M_PI)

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
    if m > 1 and not (whole.dynamics.uniform and whole.dynamics.prepare(1, NULL)):
        return whole
    for apart, along in (1, m), (order, 1):
        if m == 1 or separates(whole.dynamics, whole.sensor, apart):
            return Axes(whole, apart, along)
    return whole


cdef bint separates(Dynamics dynamics, Sensor sensor, Py_ssize_t apart) noexcept:
    cdef Py_ssize_t n = dynamics.n, m = sensor.m, i, j
    for j in range(n):
        for i in range(n):
            if i // apart % m != j // apart % m and (dynamics.A[i * n + j] or loadings(dynamics.noise, n)[i * n + j]):
                return False
        for i in range(m):
            if i != j // apart % m and sensor.C[i * n + j]:
                return False
    return True


cdef class Axes(Engine):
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
        cdef bint ordinary = y != NULL and (dt == SAME_INSTANT or self.whole.dynamics.prepare(dt, u))
        cdef Py_ssize_t k
        for k in range(self.n_ties):
            ordinary &= old[self.ties[k]] == 0
        if ordinary:
            if self.order == 1:
                ordinary = step_any(self, <One*>NULL, old, new, y, dt, link)
            elif self.order == 2:
                ordinary = step_any(self, <Two*>NULL, old, new, y, dt, link)
            elif self.order == 3:
                ordinary = step_any(self, <Three*>NULL, old, new, y, dt, link)
            else:
                ordinary = step_any(self, <Four*>NULL, old, new, y, dt, link)
        return OK if ordinary else self.whole.advance(old, new, y, dt, u, link)


cdef inline bint step_any(
    Axes self, Order* order, const double* old, double* new, const double* y, double dt, double* link
) noexcept nogil:
    if self.width == 1:
        return step(self, order, <One*>NULL, old, new, y, dt, link)
    if Order is Two:
        if self.width == 2 and self.apart == 1:
            return step(self, order, <Two*>NULL, old, new, y, dt, link)
    return step(self, order, <Any*>NULL, old, new, y, dt, link)


cdef flat_bint step(
    Axes self, Order* order, Count* count, const double* old, double* new, const double* y, double dt,
    double* link
) noexcept nogil:
    if link == NULL:
        return step_axes(self, order, count, old, new, y, dt, NULL)
    return step_axes(self, order, count, old, new, y, dt, link)


cdef inline bint step_axes(
    Axes self, Order* order, Count* count, const double* old, double* new, const double* y, double dt,
    double* link
) noexcept nogil:
    cdef Py_ssize_t k = fixed(order, 0), m = fixed(count, self.width), n = k * m, pair, axis, second, i
    cdef Py_ssize_t apart = self.apart if Count is Any else 1, along = self.along if Count is Any else m
    cdef Place at
    cdef Belief belief, noise
    cdef Link back
    cdef Link* way_back = &back if link else NULL
    cdef Fold by
    cdef Pair[MOST * MOST] A
    cdef Pair[MOST] h, shift
    cdef Pair value, error, square, variance, counted, total = both(0)
    cdef Flags seen, ordinary = at_most(total, total)
    cdef const double* measurement = self.whole.sensor.noise
    cdef double nis = 0, product = 1, log_product = 0, scored = 0
    cdef bint moves = open_record(old, new, dt)

    if Count is not One:
        clear(loadings(new + HEADER, n), self.n * self.n)
        if link:
            clear(loadings(link, n), 2 * self.n * self.n)
    for pair in range((m + PAIR - 1) // PAIR):
        axis = pair * PAIR
        second = PAIR == 2 and axis + 1 < m  # an odd axis is paired with itself
        at = Place(n, k, axis * apart, along, second * apart)
        take_belief(old + HEADER, at, &belief)
        for i in range(k):
            ordinary &= at_most(both(0), belief.d[i])
        stand_still(k, &back)
        if moves:
            for i in range(k * k):
                A[i] = take(self.whole.dynamics.A + entry(at, i // k, i % k), at.apart * (n + 1))
            take_belief(self.whole.dynamics.noise, at, &noise)
            ordinary &= predict(k, A, &noise, &belief, way_back)

        value = take(y + axis, second)
        seen, error = at_most(value, value), value - take(measurement + axis, second)
        for i in range(k):
            h[i] = take(self.whole.sensor.C + axis * n + at.first + i * along, second * n + at.apart)
            error -= h[i] * belief.mean[i]
            h[i] = choose(seen, h[i], both(0))
        put(new + HEADER + belief_size(n) + axis, second, error)
        error = choose(seen, error, both(0))
        ordinary &= observe(k, h, take(variances(measurement, m) + axis, second), error, &belief, shift, way_back, &by)

        put_belief(&belief, new + HEADER, at)
        for i in range(k):
            total += belief.mean[i] + belief.d[i]
        if link:
            put_link(&back, shift, link, at)
        if not 1e-100 < product < 1e100:
            log_product, product = log_product + log(product), 1
        square, variance = error * by.precision * error, choose(seen, by.variance, both(1))
        counted = choose(seen, both(1), both(0))
        nis += first_of(square) + second_of(square) if second else first_of(square)
        product *= first_of(variance) * second_of(variance) if second else first_of(variance)
        scored += first_of(counted) + second_of(counted) if second else first_of(counted)

    if not (all_true(ordinary) and isfinite(first_of(total) + second_of(total) + nis)):
        return False
    if self.whole.limits != NULL and nis > self.whole.limits[<Py_ssize_t>scored]:
        return False
    if scored:
        new[LOG_C] = -0.5 * (nis + log(product) + log_product + scored * LOG_TWO_PI)
        new[LOG_LIKELIHOOD] += new[LOG_C]
        new[MISSES], new[SCORED] = 0, scored
    new[NIS] = nis if scored else NAN
    return True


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
