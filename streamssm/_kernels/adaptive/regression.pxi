"""A robust autoregression with drifting coefficients, on the latest values, slow averages and the seasons' profiles.

Every feature is a difference of values, so the coefficients have no units and an offset changes nothing.
"""


cdef double[3] AVERAGE_GAINS = [0.2, 0.05, 0.01]
cdef double COEFFICIENT_VAR = 0.1, COEFFICIENT_DRIFT = 3e-6
cdef double CONFIRMED = 5  # standard errors by which a season must agree with the readings

ctypedef struct Features:
    Py_ssize_t count
    double[FEATURES] values
    double[MOST_SEASONS] profiles, cycles  # how many cycles each profile rests on
    double prediction


cdef void reset_coefficient(Grown* more, Py_ssize_t k) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(FEATURES):
        more.covariance[i * FEATURES + k] = more.covariance[k * FEATURES + i] = 0
    more.coefficients[k], more.covariance[k * FEATURES + k] = 0, COEFFICIENT_VAR


cdef inline void gather(const Column* column, int64_t slot, Features* out) noexcept nogil:
    """The features for `slot`, which is the next one or the latest again."""
    cdef Grown* more = grown(column)
    cdef const Season* season
    cdef double base = column.averages[0], total = 0, latest
    cdef double[CYCLES + 1] values
    cdef double* x = out.values
    cdef Py_ssize_t k, count
    cdef int64_t now = <int64_t>more.slots
    for k in range(LAGS):
        x[k] = slot_at(column, now - 1 - k)[0] - base
    x[LAGS], x[LAGS + 1] = column.averages[1] - base, column.averages[2] - base
    clear(x + PLAIN_FEATURES, FEATURES - PLAIN_FEATURES)
    out.count = PLAIN_FEATURES
    for k in range(MOST_SEASONS):
        season = more.seasons + k
        out.cycles[k] = count = cycles_before(column, season.length, slot, values) if season.length else 0
        if count:
            x, latest = out.values + PLAIN_FEATURES + k * SEASON_FEATURES, values[0]
            out.count = PLAIN_FEATURES + (k + 1) * SEASON_FEATURES
            out.profiles[k] = median(values, count)
            x[0], x[1] = out.profiles[k] - base, out.profiles[k] - season.previous
            x[2], x[3] = out.profiles[k] - season.average, latest - out.profiles[k]
    for k in range(out.count):
        total += more.coefficients[k] * out.values[k]
    out.prediction = base + total


cdef inline void regress(Grown* more, const Features* features, double y, double least) noexcept nogil:
    """A Kalman update of the coefficients, with the noise that Student's t would give this error."""
    cdef double error = y - features.prediction
    cdef double size = max(more.error_size + 0.02 * (fabs(error) - more.error_size), least)
    more.error_size = size
    cdef double[FEATURES] spread, x
    cdef double* row
    cdef Py_ssize_t i, v, vectors = features.count // LANES
    cdef Lanes total, quadratic = in_all(0)
    cdef double inverse = 1 / size
    error *= inverse
    for v in range(vectors):
        store(x + v * LANES, load(features.values + v * LANES) * in_all(inverse))
        store(spread + v * LANES, in_all(0))
    for i in range(features.count // 4):
        row = more.covariance + 4 * i * FEATURES
        for v in range(vectors):
            store(spread + v * LANES, load(spread + v * LANES) + (
                (load(row + v * LANES) * in_all(x[4 * i]) + load(row + FEATURES + v * LANES) * in_all(x[4 * i + 1]))
                + (load(row + 2 * FEATURES + v * LANES) * in_all(x[4 * i + 2])
                   + load(row + 3 * FEATURES + v * LANES) * in_all(x[4 * i + 3]))
            ))
    for v in range(vectors):
        quadratic += load(spread + v * LANES) * load(x + v * LANES)
    cdef double explained = lane_sum(quadratic)
    if not 0 <= explained < 1e10:  # the covariance would lose all its digits
        if explained < 0:
            for i in range(FEATURES):
                reset_coefficient(more, i)
        return
    inverse = 1 / sqrt(explained + (3 + error * error) / 4)
    for v in range(vectors):
        total = load(spread + v * LANES) * in_all(inverse)
        store(spread + v * LANES, total)
        store(more.coefficients + v * LANES, load(more.coefficients + v * LANES) + total * in_all(error * inverse))
    for i in range(features.count):
        row = more.covariance + i * FEATURES
        for v in range(vectors):
            store(row + v * LANES, load(row + v * LANES) - load(spread + v * LANES) * in_all(spread[i]))
    for i in range(features.count):
        row = more.covariance + i * FEATURES + i
        row[0] += COEFFICIENT_DRIFT * (row[0] < COEFFICIENT_VAR)


cdef inline void move_averages(Column* column, const Features* features, double y, double reach) noexcept nogil:
    """The averages take no step of more than `reach` times their gain."""
    cdef Season* season
    cdef Py_ssize_t k
    for k in range(3):
        column.averages[k] += max(AVERAGE_GAINS[k], 1 / (column.readings + 1)) * clipped(y - column.averages[k], reach)
    for k in range(MOST_SEASONS if column.capacity else 0):
        season = grown(column).seasons + k
        if features.cycles[k]:
            season.average += AVERAGE_GAINS[0] * clipped(features.profiles[k] - season.average, reach)
            season.previous = features.profiles[k]
        else:
            season.average, season.previous = column.averages[0], y


cdef inline void test_seasons(Column* column, const Features* features, double y, double error) noexcept nogil:
    """Whether the Kalman filters are surprised as each profile surprises a trend of its own.

    If the season is a chance dip of the variogram, their `error` has nothing to do with the past.
    """
    cdef Season* season
    cdef double surprise, product
    cdef Py_ssize_t k
    for k in range(MOST_SEASONS):
        season = grown(column).seasons + k
        if not features.cycles[k]:
            continue
        season.misfit += 0.01 * (fabs(y - features.profiles[k] - column.averages[0] + season.average) - season.misfit)
        if season.confirmed:
            continue
        if isnan(season.trend):
            season.trend = features.profiles[k]
        surprise = features.profiles[k] - season.trend
        season.trend_slope += 0.05 * surprise
        season.trend += 0.4 * surprise + season.trend_slope
        if k and season.misfit > 0.9 * grown(column).seasons[0].misfit:  # a second season must add to the first
            continue
        product = clipped(error / column.typical, 3) * clipped(surprise / column.typical, 3)
        season.agreement = 0.999 * season.agreement + product
        season.agreement_var = 0.998 * season.agreement_var + product * product
        season.confirmed = season.agreement > 0 and square(season.agreement) > CONFIRMED * CONFIRMED * season.agreement_var
