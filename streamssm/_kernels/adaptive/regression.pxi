"""A robust autoregression with drifting coefficients, on the latest values, slow averages and the seasons' profiles.

Every feature is a difference of values, so the coefficients have no units and an offset changes nothing.
"""


cdef enum:
    DRIFT_EVERY = 16  # slots

cdef double[3] AVERAGE_GAINS = [0.2, 0.05, 0.01]
cdef double COEFFICIENT_VAR = 0.1, COEFFICIENT_DRIFT = 3e-6
cdef double ERROR_RATE = 0.02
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
    cdef double base = column.averages[0], latest
    cdef double[CYCLES + 1] values
    cdef double* x = out.values
    cdef Py_ssize_t k, count
    cdef int64_t now = <int64_t>more.slots
    cdef double reach = TAMED * column.typical, tame = column.tame
    for k in range(LAGS):
        x[k] = tame - base + clipped(slot_at(column, now - 1 - k)[0] - tame, reach)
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
            if count < 3:  # too few for a median to leave out a wild value
                out.profiles[k] = min(max(out.profiles[k], column.low - reach), column.high + reach)
            x[0], x[1] = out.profiles[k] - base, out.profiles[k] - season.previous
            x[2], x[3] = out.profiles[k] - season.average, clipped(latest - out.profiles[k], reach)
    cdef Lanes total = in_all(0)
    for k in range(out.count // LANES):
        total += load(more.coefficients + k * LANES) * load(out.values + k * LANES)
    out.prediction = base + lane_sum(total)


cdef inline void regress(Grown* more, const Features* features, double y, double least) noexcept nogil:
    """A Kalman update of the coefficients, with the noise that Student's t would give this error."""
    cdef double error = y - features.prediction
    more.error_size = max(more.error_size + ERROR_RATE * (fabs(error) - more.error_size), least)
    # With a constant size, the compiler keeps the vectors in registers.
    if features.count == PLAIN_FEATURES:
        update_coefficients(more, features.values, error, PLAIN_FEATURES)
    elif features.count == PLAIN_FEATURES + SEASON_FEATURES:
        update_coefficients(more, features.values, error, PLAIN_FEATURES + SEASON_FEATURES)
    elif features.count == PLAIN_FEATURES + 2 * SEASON_FEATURES:
        update_coefficients(more, features.values, error, PLAIN_FEATURES + 2 * SEASON_FEATURES)
    else:
        update_coefficients(more, features.values, error, FEATURES)


cdef inline void update_coefficients(Grown* more, const double* x, double error, Py_ssize_t count) noexcept nogil:
    cdef Lanes[FEATURES] spread, odd
    cdef double[FEATURES] gains
    cdef Lanes quadratic = in_all(0), factor
    cdef double* row
    cdef Py_ssize_t i, v, vectors = count // LANES
    cdef double unit = 1 / more.error_size
    for v in range(vectors):
        spread[v] = odd[v] = in_all(0)
    for i in range(count // 2):
        row = more.covariance + 2 * i * FEATURES
        for v in range(vectors):
            spread[v] += load(row + v * LANES) * in_all(x[2 * i])
            odd[v] += load(row + FEATURES + v * LANES) * in_all(x[2 * i + 1])
    for v in range(vectors):
        spread[v] = (spread[v] + odd[v]) * in_all(unit)
        quadratic += spread[v] * load(x + v * LANES)
    cdef double explained = lane_sum(quadratic) * unit
    if not 0 <= explained < 1e10:  # the covariance would lose all its digits
        for i in range(FEATURES if explained < 0 else 0):
            reset_coefficient(more, i)
        return
    error *= unit
    cdef double inverse = 1 / sqrt(explained + (3 + error * error) / 4)
    for v in range(vectors):
        spread[v] *= in_all(inverse)
        store(gains + v * LANES, spread[v])
        store(more.coefficients + v * LANES, load(more.coefficients + v * LANES) + spread[v] * in_all(error * inverse))
    for i in range(count):
        row, factor = more.covariance + i * FEATURES, in_all(gains[i])
        for v in range(vectors):
            store(row + v * LANES, load(row + v * LANES) - spread[v] * factor)
    if <int64_t>more.slots % DRIFT_EVERY == 0:
        for i in range(count):
            row = more.covariance + i * FEATURES + i
            row[0] += DRIFT_EVERY * COEFFICIENT_DRIFT * (row[0] < COEFFICIENT_VAR)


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
        season.confirmed = season.agreement > CONFIRMED * sqrt(season.agreement_var)
