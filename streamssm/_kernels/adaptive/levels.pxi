"""Kalman filters of a level and a slope, side by side, each with its own ratio of process noise to measurement noise.

Without rates each filter learns its own noise, and the weights move slowly, so that they settle on the likeliest
ratio. With rates all share one noise, and interact as in Blom and Bar-Shalom's IMM, to follow a manoeuvre.
"""


cdef double[2][FILTERS] LEVEL_NOISE, SLOPE_NOISE, PRIOR  # without rates and with them, for each usual interval
cdef double[FILTERS] SEASONAL
cdef double REDRAWN = 2e-4
cdef double SWITCH_UP = 0.01, SWITCH_DOWN = 0.04, FURTHER = 0.5  # a manoeuvre is rare, and soon over
cdef double[2] FIRST_SLOPE_VAR = [1, 1e8]
cdef double[2] NOISE_MEMORY = [256, 64]
cdef double LONGEST_GAP = 1e9  # in usual intervals: after this a belief says nothing, and its powers still fit


cdef fill_tables():
    gains = [0.01, 0.04, 0.08, 0.13, 0.21, 0.33, 0.5, 0.67, 0.79, 0.87, 0.92, 0.97, 0, 0, 0.4, 0, 0.02, 0.15, 0.5, 0.9]
    slopes = {12: 1e-5, 13: 2e-3, 14: 0.02, 15: 2}
    for k, gain in enumerate(gains):
        LEVEL_NOISE[0][k], SLOPE_NOISE[0][k] = gain * gain / (1 - gain), slopes.get(k, 0)
        PRIOR[0][k] = (1 if k < 12 else 0.25) / 13
        SEASONAL[k] = k >= PLAIN_FILTERS
        LEVEL_NOISE[1][k], SLOPE_NOISE[1][k] = 0, 1e-5 * 5.0 ** k
        PRIOR[1][k] = (k < PLAIN_FILTERS) * 0.75 ** k * 0.25 / (1 - 0.75 ** 16)


fill_tables()

ctypedef struct Moment:
    # When a reading is taken, and what is known of it beforehand.
    double time      # since the filters' belief
    double interval  # the usual one
    double variance  # of the measurement, or 0 if it is to be learned
    double profile   # of the season that the last filters subtract
    double share     # of their noise that is the reading's, and not the profile's

ctypedef struct Predicted:
    double[FILTERS] level, level_var, coupling, slope_var, error_var
    double mean, variance  # of the reading

ctypedef struct Belief:
    double level, slope, level_var, both_var, slope_var, noise


cdef inline Lanes relative_variance(const double* it, const Moment* moment) noexcept nogil:
    """The measurement's, in units of each filter's noise."""
    if not moment.variance:
        return in_all(1)
    return smaller(larger(in_all(moment.variance) / load(it + NOISE), in_all(1e-30)), in_all(1e30))


cdef inline void predict_levels(const Column* column, bint rates, const Moment* moment, Predicted* out) noexcept nogil:
    cdef double usual = moment.interval, steps = min(moment.time / usual, LONGEST_GAP)
    cdef Lanes t = in_all(steps * usual), slope_rate = in_all(steps / (usual * usual)), third = in_all(1.0 / 3)
    cdef Lanes origin = in_all(column.filters[0]), first = in_all(0), second = in_all(0)
    cdef Lanes p, b, d, level_noise, slope_noise, lever, p01, p11, ahead, inverse, level, weight
    cdef const double* it
    cdef Py_ssize_t v, k
    for v in range(filter_count(column) // LANES):
        k = v * LANES
        it = filter_at(column, k)
        p, b, d = load(it + LEVEL_VAR), load(it + COUPLING), load(it + SLOPE_VAR)
        level_noise = load(&LEVEL_NOISE[rates][k]) * in_all(steps)
        slope_noise = load(&SLOPE_NOISE[rates][k]) * slope_rate
        lever, p01 = in_all(1) + t * b, p * b
        p11 = p01 * b + d
        ahead = p * lever * lever + t * t * (d + slope_noise * third) + level_noise
        inverse = in_all(1) / ahead
        store(out.level_var + k, ahead)
        store(out.coupling + k, (p01 * lever + t * (d + slope_noise * in_all(0.5))) * inverse)
        # The determinant, as a sum of terms that cannot cancel.
        store(out.slope_var + k, inverse * (
            p * d + level_noise * (p11 + slope_noise)
            + slope_noise * (p + t * p01 + t * t * third * (p11 + slope_noise * in_all(0.25)))
        ))
        ahead += relative_variance(it, moment)
        store(out.error_var + k, ahead)
        level = load(it) + t * load(it + SLOPE) + load(SEASONAL + k) * in_all(moment.profile)
        store(out.level + k, level)
        weight = load(it + WEIGHT)
        level -= origin
        first += weight * level
        second += weight * root(ahead * load(it + NOISE))
    # A mean of the variances would be ruled by the widest filter, however little it weighs.
    out.mean, out.variance = column.filters[0] + lane_sum(first), square(lane_sum(second))


cdef inline void update_levels(
    Column* column, bint rates, const Moment* moment, const Predicted* ahead, double y, double least, double most,
    double roughness,
) noexcept nogil:
    """Take in a reading. Unless `most` is 0 it teaches the noise: its error counts as at least `least`, and as at
    most `most` times the expected variance."""
    cdef double[FILTERS] squares
    cdef Lanes total = in_all(0), shared = in_all(0), error, inverse, gain, noise, density, target, updated
    cdef double* it
    cdef Py_ssize_t v, k, vectors = filter_count(column) // LANES
    cdef bint weighs = most > 0 and column.evidence > 0
    for v in range(vectors):
        k = v * LANES
        it = filter_at(column, k)
        error, inverse = in_all(y) - load(ahead.level + k), in_all(1) / load(ahead.error_var + k)
        gain, noise = load(ahead.level_var + k) * inverse, load(it + NOISE)
        store(it, load(ahead.level + k) + gain * error - load(SEASONAL + k) * in_all(moment.profile))
        store(it + SLOPE, load(it + SLOPE) + load(ahead.coupling + k) * gain * error)
        store(it + LEVEL_VAR, gain * relative_variance(it, moment))
        store(it + COUPLING, load(ahead.coupling + k))
        store(it + SLOPE_VAR, load(ahead.slope_var + k))
        target = larger(error * error, in_all(least * least)) * inverse
        density = load(it + WEIGHT)
        if weighs:
            # Student's t with 7 degrees of freedom: nearly Gaussian, but no reading can rule a filter out.
            inverse /= noise
            gain = in_all(7) / (in_all(7) + smaller(error * error * inverse, in_all(1e20)))
            gain *= gain
            density *= gain * gain * root(inverse * in_all(ahead.variance))
            store(it + WEIGHT, density)
            target = smaller(target, noise * in_all(most))
        store(squares + k, target)
        total += density
        shared += density * target
    cdef double scale = 1 / lane_sum(total), common = roughness or lane_sum(shared) * scale
    column.evidence = min(column.evidence + (most > 0), NOISE_MEMORY[rates])
    cdef double rate = 1 / column.evidence if most > 0 else 0
    for v in range(vectors):
        it = filter_at(column, v * LANES)
        store(it + WEIGHT, load(it + WEIGHT) * in_all(scale))
        noise, target = load(it + NOISE), in_all(common) if rates else load(squares + v * LANES)
        updated = noise * in_all(1 - rate) + target * in_all(rate)
        if moment.variance:  # the noise then only scales the process, which a cautious variance must not shrink
            updated = larger(updated, smaller(in_all(moment.variance), noise * in_all(1 + rate)))
        store(it + NOISE, updated)


cdef inline double third_difference(Column* column, double y, double time) noexcept nogil:
    """Of this reading and the last three, scaled so that white noise keeps its variance. NaN if there are fewer.

    It is blind to a steady acceleration. So it tells noise from manoeuvres, which the filters' errors cannot.
    """
    cdef double a = column.gaps[0] / time, b = column.gaps[1] / time, difference = NAN
    cdef double first, second, third, fourth
    if a and b:
        first, second = -1 / (a * (a + b) * (a + b + 1)), 1 / (a * b * (b + 1))
        third, fourth = -1 / ((a + b) * b), 1 / ((a + b + 1) * (b + 1))
        difference = (
            first * (column.taken[0] - y) + second * (column.taken[1] - y) + third * (column.taken[2] - y)
        ) / sqrt(first * first + second * second + third * third + fourth * fourth)
    column.taken[0], column.taken[1], column.taken[2] = column.taken[1], column.taken[2], y
    column.gaps[0], column.gaps[1] = column.gaps[1], time
    return difference


cdef inline void consensus(const Column* column, const Moment* moment, Belief* out) noexcept nogil:
    """The weighted mean of the filters' own beliefs."""
    cdef Lanes origin = in_all(column.filters[0]), level = in_all(0), slope = level, p00 = level, p01 = level
    cdef Lanes p11 = level, noise = level, weight, p, b
    cdef const double* it
    cdef Py_ssize_t v
    for v in range(filter_count(column) // LANES):
        it = filter_at(column, v * LANES)
        weight, b = load(it + WEIGHT), load(it + COUPLING)
        level += weight * (load(it) + load(SEASONAL + v * LANES) * in_all(moment.profile) - origin)
        slope += weight * load(it + SLOPE)
        weight *= load(it + NOISE)
        p = weight * load(it + LEVEL_VAR)
        noise += weight
        p00 += p
        p01 += p * b
        p11 += p * b * b + weight * load(it + SLOPE_VAR)
    out[0] = Belief(
        column.filters[0] + lane_sum(level), lane_sum(slope),
        lane_sum(p00), lane_sum(p01), lane_sum(p11), lane_sum(noise)
    )


cdef inline void redraw(Column* column, const Moment* moment, Belief* belief) noexcept nogil:
    """Widen `belief`, the consensus, by the filters' disagreement. Then a little weight is drawn afresh from the
    prior, and brings the consensus with it, so that no filter is ever out of reach."""
    cdef Lanes spread = in_all(0), level, weight, fresh
    cdef double* it
    cdef Py_ssize_t v, k, count = filter_count(column)
    cdef double kept = 1 - REDRAWN * (1 + (count - PLAIN_FILTERS) * PRIOR[0][PLAIN_FILTERS])
    for v in range(count // LANES):
        k = v * LANES
        it = filter_at(column, k)
        level = load(it) + load(SEASONAL + k) * in_all(moment.profile) - in_all(belief.level)
        weight, fresh = load(it + WEIGHT), load(&PRIOR[0][k]) * in_all(REDRAWN)
        spread += weight * level * level
        weight = weight * in_all(kept) + fresh
        store(it + WEIGHT, weight)
        store(it, load(it) - fresh / weight * level)
    belief.level_var += lane_sum(spread)


cdef inline void interact(Column* column, Belief* belief) noexcept nogil:
    """Widen `belief`, the consensus, by the filters' disagreement, and mix them for the next step.

    The odds of a switch to the next level of process noise are SWITCH_UP or SWITCH_DOWN, and fall by FURTHER with
    each further level. So two passes over the filters' moments do the work of a matrix.
    """
    cdef double[PLAIN_FILTERS][6] own, mixed
    cdef double[6] carried
    cdef double noise = belief.noise, weight, level, slope, p, b, total = 0
    cdef double* it
    cdef Py_ssize_t k, i
    belief.level_var = belief.both_var = belief.slope_var = 0
    for k in range(PLAIN_FILTERS):
        it = filter_at(column, k)
        weight, level, slope = it[WEIGHT], it[0] - belief.level, it[SLOPE] - belief.slope
        p, b = it[LEVEL_VAR] * noise, it[COUPLING]
        own[k][0], own[k][1], own[k][2] = weight, weight * level, weight * slope
        own[k][3], own[k][4] = weight * (p + level * level), weight * (p * b + level * slope)
        own[k][5] = weight * (p * b * b + it[SLOPE_VAR] * noise + slope * slope)
        belief.level_var += own[k][3]
        belief.both_var += own[k][4]
        belief.slope_var += own[k][5]
    clear(carried, 6)
    for k in range(PLAIN_FILTERS):
        for i in range(6):
            mixed[k][i] = own[k][i] + SWITCH_UP * carried[i]
            carried[i] = FURTHER * carried[i] + own[k][i]
    clear(carried, 6)
    for k in range(PLAIN_FILTERS - 1, -1, -1):
        for i in range(6):
            mixed[k][i] += SWITCH_DOWN * carried[i]
            carried[i] = FURTHER * carried[i] + own[k][i]
        total += mixed[k][0]
    for k in range(PLAIN_FILTERS):
        it, weight = filter_at(column, k), 1 / mixed[k][0]
        level, slope = mixed[k][1] * weight, mixed[k][2] * weight
        it[0], it[SLOPE], it[WEIGHT] = belief.level + level, belief.slope + slope, mixed[k][0] / total
        # Each difference is kept above its rounding error.
        p = max(mixed[k][3] * weight - level * level, 1e-14 * mixed[k][3] * weight)
        b = (mixed[k][4] * weight - level * slope) / p
        it[LEVEL_VAR], it[COUPLING] = p / noise, b
        it[SLOPE_VAR] = max(mixed[k][5] * weight - slope * slope - p * b * b, 1e-14 * mixed[k][5] * weight) / noise


cdef void belief_ahead(const Column* column, const Predicted* ahead, Belief* out) noexcept nogil:
    """The consensus before the reading, or in place of it."""
    cdef const double* it
    cdef double weight, p
    cdef Py_ssize_t k
    out[0] = Belief(ahead.mean, 0, 0, 0, 0, 0)
    for k in range(filter_count(column)):
        it = filter_at(column, k)
        weight = it[WEIGHT] * it[NOISE]
        p = weight * ahead.level_var[k]
        out.slope += it[WEIGHT] * it[SLOPE]
        out.level_var += p
        out.both_var += p * ahead.coupling[k]
        out.slope_var += p * square(ahead.coupling[k]) + weight * ahead.slope_var[k]
        out.noise += weight


cdef inline double seasonal_weight(const Column* column) noexcept nogil:
    if filter_count(column) == PLAIN_FILTERS:
        return 0
    cdef const double* weights = grown(column).filters + <Py_ssize_t>WEIGHT
    return weights[0] + weights[1] + weights[2] + weights[3]


cdef void place_levels(Column* column, double y, double variance, double profile) noexcept nogil:
    """Every level starts again from one reading."""
    column.taken[2], column.gaps[0], column.gaps[1] = y, 0, 0
    cdef double* it
    cdef Py_ssize_t k
    for k in range(filter_count(column)):
        it = filter_at(column, k)
        it[0] = y - SEASONAL[k] * profile
        it[SLOPE_VAR] += it[LEVEL_VAR] * square(it[COUPLING])
        it[LEVEL_VAR], it[COUPLING] = min(max(variance / it[NOISE], 1e-30), 1e30) if variance else 1, 0


cdef void loosen_slopes(Column* column, bint rates, double slope, double variance) noexcept nogil:
    """Every slope starts again, with this variance in units of the noise."""
    cdef double* it
    cdef Py_ssize_t k
    for k in range(filter_count(column)):
        it = filter_at(column, k)
        it[SLOPE] = it[COUPLING] = it[SLOPE_VAR] = 0
        if SLOPE_NOISE[rates][k]:
            it[SLOPE], it[SLOPE_VAR] = slope, variance


cdef void forget_noise(Column* column, bint rates, double change_var, double evidence) noexcept nogil:
    """The weights return to the prior, and each filter's noise explains changes of this variance."""
    cdef double* it
    cdef Py_ssize_t k
    for k in range(filter_count(column)):
        it = filter_at(column, k)
        it[WEIGHT] = PRIOR[rates][k] / (1 + (filter_count(column) - PLAIN_FILTERS) * PRIOR[0][PLAIN_FILTERS])
        it[NOISE] = change_var / (6 if rates else 2 + LEVEL_NOISE[0][k])
    column.evidence, column.louder, column.quieter = evidence, 0, 0


cdef void scale_noise(Column* column, double factor) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(filter_count(column)):
        filter_at(column, k)[NOISE] *= factor
