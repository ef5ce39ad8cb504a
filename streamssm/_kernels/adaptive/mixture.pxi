"""The distribution of the next reading: a mixture whose weights follow the stream by online EM.

Each of four centres is taken under four kinds of Student-t noise, whose scales move at different rates. One more
member is wide, for wild values, and the last is the Kalman filters' own Gaussian.
"""


cdef enum:
    HEAVY = 2  # the kinds from this one on have 2 degrees of freedom, and those before it 4

cdef double[KINDS] SCALE_RATES = [0.2, 0.01, 0.05, 0.2]
cdef double WEIGHT_RATE = 0.05, SHARED = 0.0015
cdef double LEAST_SCALE = 0.01, WILD_SCALE = 3  # in typical errors
cdef double T2_DENSITY = 1, T4_DENSITY = 12, NORMAL_DENSITY = 0.3989422804014327

ctypedef struct Mixture:
    double[MEMBERS] weights, centres, scales


cdef inline double least_scale(const Column* column) noexcept nogil:
    """A share of the mean error, in which a repeated reading counts as none. It keeps a density in bounds."""
    return LEAST_SCALE * column.typical * (column.changes + 1 / (column.readings + 1))


cdef void start_mixture(Column* column, double size) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(MEMBERS):
        column.weights[k] = 1.0 / MEMBERS
    for k in range(STUDENTS):
        column.scales[k] = size
    column.typical, column.wild_size, column.scored = size, 0, 1


cdef inline void compose_mixture(
    const Column* column, const Predicted* ahead, const double* centres, double stretch, Mixture* out
) noexcept nogil:
    """`stretch` is how much wider than usual this prediction is, for its interval or its measurement variance."""
    cdef double least = least_scale(column)
    cdef Py_ssize_t v, k
    stretch *= 1 + 2 / square(column.scored)  # for what the scales themselves do not know yet
    for v in range(STUDENTS // LANES):
        k = v * LANES
        store(out.centres + k, load(centres + k % CENTRES))
        store(out.scales + k, larger(load(column.scales + k), in_all(least)) * in_all(stretch))
    out.centres[WILD] = centres[ESTIMATE]
    out.scales[WILD] = max(WILD_SCALE * column.typical, column.wild_size) * stretch
    out.centres[NORMAL], out.scales[NORMAL] = ahead.mean, max(sqrt(ahead.variance * (1 + 2 / column.evidence)), least)
    copy(column.weights, out.weights, MEMBERS)


cdef inline double learn_mixture(
    Column* column, const Mixture* mixture, double y, double stretch, double reach
) noexcept nogil:
    """Returns the log density of `y`. An error of more than `reach` moves the scales only as far as that would."""
    cdef double[MEMBERS] shares, narrowness
    cdef double unit = WILD_SCALE * column.typical * stretch, wild = mixture.scales[WILD]
    cdef double rate, least = least_scale(column), shrink = 1 / stretch
    cdef Lanes total = in_all(0), error, inverse, q, density, scale
    cdef Py_ssize_t v, k, kind
    column.scored += 1
    cdef double young = 1 / column.scored
    for v in range(STUDENTS // LANES):
        k = v * LANES
        kind = k // CENTRES
        error, inverse = in_all(y) - load(mixture.centres + k), in_all(1) / load(mixture.scales + k)
        q = error * inverse
        q = in_all(1) / (in_all(2 if kind >= HEAVY else 4) + q * q)
        store(narrowness + k, inverse * in_all(unit))
        density = q * root(q) * load(narrowness + k) * load(mixture.weights + k)
        scale, rate = load(column.scales + k), max(SCALE_RATES[kind], young)
        if kind >= HEAVY:  # a step along the score of the scale, which an outlier hardly moves
            scale = larger(scale, in_all(least)) * (in_all(1) + in_all(rate) * (in_all(2) - in_all(6) * q))
        else:
            density *= q * in_all(T4_DENSITY)
            error = smaller(larger(error, -error) * in_all(shrink), in_all(reach))
            scale += in_all(rate) * (in_all(0.9) * error - scale)
        store(column.scales + k, scale)
        store(shares + k, density)
        total += density
    shares[WILD] = mixture.weights[WILD] * unit / wild * member_density(WILD, (y - mixture.centres[WILD]) / wild)
    shares[NORMAL] = mixture.weights[NORMAL] * unit / mixture.scales[NORMAL] * member_density(
        NORMAL, (y - mixture.centres[NORMAL]) / mixture.scales[NORMAL]
    )
    cdef double whole = lane_sum(total) + shares[WILD] + shares[NORMAL]
    if whole < 1e-200:
        return log(mixture.weights[WILD]) + 2 * log(wild) - 3 * log(fabs(y - mixture.centres[WILD]))
    # Wild values that recur teach their size, however far out they are, and a single one at most quadruples it.
    rate = 1 - 3 / (2 + square((y - mixture.centres[WILD]) / wild))
    column.wild_size = wild * shrink * (1 + shares[WILD] / whole * (3 * rate if rate > 0 else rate))
    # Every member keeps a little weight, so that it can come back. One that is far too wide keeps less, or it would
    # rule the tails.
    cdef Lanes gain = in_all(WEIGHT_RATE / whole), kept = in_all(1 - WEIGHT_RATE - SHARED), handed = in_all(0)
    for v in range(STUDENTS // LANES):
        k = v * LANES
        q = smaller(load(narrowness + k) * in_all(0.5), in_all(1))
        q = q * q * in_all(SHARED / MEMBERS)
        store(column.weights + k, kept * load(column.weights + k) + gain * load(shares + k) + q)
        handed += q
    for k in range(STUDENTS, MEMBERS):
        column.weights[k] = (1 - WEIGHT_RATE - SHARED) * column.weights[k] + WEIGHT_RATE / whole * shares[k]
    column.weights[WILD] += SHARED / MEMBERS / 4
    column.weights[NORMAL] += SHARED - SHARED / MEMBERS / 4 - lane_sum(handed)
    return log(whole / unit)


cdef inline double member_density(Py_ssize_t k, double z) noexcept nogil:
    if k == NORMAL:
        return NORMAL_DENSITY * exp(-0.5 * z * z) if fabs(z) < 35 else 0
    cdef double q = 1 / ((2 if k >= HEAVY * CENTRES else 4) + z * z)
    return q * sqrt(q) * (T2_DENSITY if k >= HEAVY * CENTRES else T4_DENSITY * q)


cdef inline double member_tail(Py_ssize_t k, double z) noexcept nogil:
    """The probability above z, with all its digits however far out."""
    if k == NORMAL:
        return 0.5 * erfc(z * M_SQRT1_2)
    cdef double degrees = 2 if k >= HEAVY * CENTRES else 4, length = sqrt(degrees + z * z)
    cdef double rest = degrees / (length * (length + fabs(z)))  # 1 - |z| / length
    cdef double tail = rest / 2 if k >= HEAVY * CENTRES else rest * rest * (3 - rest) / 4
    return tail if z > 0 else 1 - tail


cdef inline double tail_beyond(const Mixture* mixture, double y, double side) noexcept nogil:
    """The probability above `y` if side is 1, and below it if side is -1."""
    cdef double total = 0
    cdef Py_ssize_t k
    for k in range(MEMBERS):
        total += mixture.weights[k] * member_tail(k, side * (y - mixture.centres[k]) / mixture.scales[k])
    return total


cdef double ordinary_tail(const Mixture* mixture, double y, double side, double widest) noexcept nogil:
    """As `tail_beyond`, without the members that have the heaviest tails, or a scale above `widest`."""
    cdef double total = 0, weight = 0
    cdef Py_ssize_t k
    for k in range(MEMBERS):
        if k < HEAVY * CENTRES and mixture.scales[k] <= widest or k == NORMAL:
            weight += mixture.weights[k]
            total += mixture.weights[k] * member_tail(k, side * (y - mixture.centres[k]) / mixture.scales[k])
    return total / weight


cdef double mixture_mean(const Mixture* mixture) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t k
    for k in range(MEMBERS):
        total += mixture.weights[k] * (mixture.centres[k] - mixture.centres[0])
    return mixture.centres[0] + total


cdef double mixture_quantile(const Mixture* given, double level) noexcept nogil:
    """Newton's method on the logarithm of the nearer tail, inside a bracket that it halves when that strays."""
    cdef Mixture mixture = given[0]
    cdef double side = 1 if level > 0.5 else -1, wanted = min(level, 1 - level), origin = given.centres[NORMAL]
    cdef double low = INFINITY, high = -INFINITY, x = 0, tail, density, step, width = INFINITY
    cdef Py_ssize_t k, iteration
    if not 0 < mixture.scales[WILD] < INFINITY:
        return origin + (side * mixture.scales[WILD] if level != 0.5 else 0)
    for k in range(MEMBERS):
        mixture.centres[k] = side * (mixture.centres[k] - origin)
        low, high = min(low, mixture.centres[k]), max(high, mixture.centres[k] + mixture.scales[k] / sqrt(wanted))
        width = min(width, mixture.scales[k])
    for iteration in range(4000):
        tail, density = tail_beyond(&mixture, x, 1), 0
        for k in range(MEMBERS):
            step = (x - mixture.centres[k]) / mixture.scales[k]
            density += mixture.weights[k] * member_density(k, step) / mixture.scales[k]
        low, high = (x, high) if tail > wanted else (low, x)
        step = log(tail / wanted) * tail / density
        if fabs(step) <= 1e-9 * max(width, fabs(x)):
            return origin + side * (x + step)
        x = x + step if low < x + step < high and iteration % 8 != 7 else (low + high) / 2
    return origin + side * x
