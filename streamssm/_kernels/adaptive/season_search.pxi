"""Finding seasons in the history, a little at each reading, so that no step takes long.

A sweep turns the history into ranks, which spikes cannot dominate. It then works out their variogram: for each lag,
the variance of the differences at that lag, which a trend does not change. A season is a lag at which that dips.
"""


cdef enum:
    FIRST_SWEEP = 16     # slots
    RANKED_AT_ONCE = 32
    PAIRS_AT_ONCE = 4096
    RANKS_PER_KNOT = 8   # so that a sum of SEARCHED squared differences fits 32 bits

# In standard errors of the logarithm of a variogram, which is one over the root of the number of pairs.
cdef double WORTH_TRYING = 5, BEYOND_DOUBT = 10, BY_CYCLES = 3


cdef void begin_sweep(Column* column) noexcept nogil:
    """The knots are a sample of the history, in order. The golden ratio keeps it out of step with any season."""
    cdef Search* search = &grown(column).search
    cdef double value, slots = grown(column).slots
    cdef Py_ssize_t k, place
    search.count = min(slots, searched(<Py_ssize_t>column.capacity))
    search.start, search.ranked, search.lag, search.drift = slots - search.count, 0, 1, 0
    search.due = slots + (max(slots / 4, 4) if slots < SEARCHED / 4 else min(slots / 2, 2 * SEARCHED))
    for k in range(KNOTS):
        value = k * 0.6180339887498949
        value = slot_at(column, <int64_t>(search.start + (value - <int>value) * search.count))[0]
        place = k
        while place and search.knots[place - 1] > value:
            search.knots[place] = search.knots[place - 1]
            place -= 1
        search.knots[place] = value


cdef inline int16_t rank_of(const double* knots, double value) noexcept nogil:
    cdef Py_ssize_t below = 0, not_above = 0, half = KNOTS // 2
    while half:
        below += half * (knots[below + half - 1] < value)
        not_above += half * (knots[not_above + half - 1] <= value)
        half >>= 1
    below += knots[below] < value
    not_above += knots[not_above] <= value
    if below == not_above and 0 < below < KNOTS:
        # The odd offset keeps coarse values, whose ratios are simple, away from a tie in the rounding.
        return <int16_t>(
            RANKS_PER_KNOT * (below + (value - knots[below - 1]) / (knots[below] - knots[below - 1])) + 0.4871
        )
    return RANKS_PER_KNOT * (below + not_above + 1) // 2


cdef wide sweep_lags(Column* column) noexcept nogil:
    cdef Search* search = &grown(column).search
    cdef const int16_t* values = ranks(column)
    cdef Py_ssize_t count = <Py_ssize_t>search.count, lag = <Py_ssize_t>search.lag, done = 0, pairs, i
    cdef int32_t total
    cdef int16_t difference
    while lag < count // 2 and done + count - lag <= PAIRS_AT_ONCE:
        total, pairs = 0, count - lag
        for i in range(pairs):
            difference = <int16_t>(values[i + lag] - values[i])
            total += <int32_t>difference * difference
        search.drift += values[pairs] - values[lag - 1]
        # Each rank was rounded, which adds a variance of its own.
        variogram(column)[lag] = <float>(max(<double>total / pairs - square(search.drift / pairs), 0) + 1)
        done += pairs + 64
        lag += 1
    search.lag = lag


cdef inline bint stands_out(double lower, double higher, double pairs, double errors) noexcept nogil:
    """The ranks are only as fine as their knots, and a dip of that size is their own doing."""
    return higher > lower + square(RANKS_PER_KNOT) and square(log(higher / lower)) * pairs > errors * errors


cdef Py_ssize_t centred(const float* values, Py_ssize_t lags, Py_ssize_t lag, double pairs) noexcept nogil:
    """The floor of a wide dip is flat, and noise decides its lowest point. Its walls show where its middle is."""
    cdef Py_ssize_t reach = min(lag // 5, (lags - 1 - lag) * 2 // 3), best = lag, centre, k
    cdef double least = INFINITY, tilt = 0
    if reach < 2:
        return lag
    centre = lag - reach // 2
    for k in range(1, reach + 1):
        tilt += values[centre + k] - values[centre - k]
    while True:
        if fabs(tilt) < least:
            least, best = fabs(tilt), centre
        if centre >= lag + reach // 2 or centre + reach + 1 >= lags:
            break
        tilt += values[centre + reach + 1] - values[centre + 1] - values[centre] + values[centre - reach]
        centre += 1
    return lag if stands_out(values[lag], values[best], pairs, 4) else best


cdef Py_ssize_t sharpened(const float* values, Py_ssize_t lags, Py_ssize_t lag, double pairs) noexcept nogil:
    """The length near `lag` whose multiples dip most, since an error in it grows with each cycle."""
    cdef Py_ssize_t reach = (lag + 10) // 20, cycles = min((lags - 1) // (lag + reach), CYCLES), best = lag, length, k
    cdef double least = INFINITY, total
    if cycles < 2:
        return centred(values, lags, lag, pairs)
    for length in range(lag - reach, lag + reach + 1):
        total = 0
        for k in range(1, cycles + 1):
            total += values[k * length]
        if total < least:
            least, best = total, length
    return lag if stands_out(values[lag], values[best], pairs, 4) else best


cdef void choose_seasons(Column* column) noexcept nogil:
    """The shortest lag that dips nearly as far as any does, and the deepest one if that is clearly better."""
    cdef const float* values = variogram(column)
    cdef Py_ssize_t count = <Py_ssize_t>grown(column).search.count, lags = count // 2, lag, best = 0, first = 0
    cdef double peak = values[1], best_peak = 0, first_peak = 0
    for lag in range(2, lags - 1):
        peak = max(peak, values[lag])
        if values[lag] < values[lag - 1] and values[lag] <= values[lag + 1] and (
            not best or values[lag] < values[best]
        ):
            if stands_out(values[lag], peak, count - lag, WORTH_TRYING):
                best, best_peak = lag, peak
    peak = values[1]
    for lag in range(2, best + 1):
        if first and 2 * lag >= 3 * first:
            break
        peak = max(peak, values[lag])
        if values[lag] < values[first] if first else values[lag] - values[best] <= 0.3 * (peak - values[best]):
            if first or lag == best or stands_out(values[lag], peak, count - lag, WORTH_TRYING):
                first, first_peak = lag, peak
    if first and fabs(remainder(best, first)) > min(best / (2.0 * first), first / 4.0) + best / 20:
        first, first_peak = best, best_peak  # the shorter dip is a feature of the longer season
    if first == best or not stands_out(values[best], values[first], count - best, WORTH_TRYING):
        best = 0
    adopt_season(column, 0, first, first_peak)
    adopt_season(column, 1, best, values[first] if best else 0)


cdef void adopt_season(Column* column, Py_ssize_t index, Py_ssize_t lag, double peak) noexcept nogil:
    """A dip that chance or a wandering level could make is only tried, until later readings confirm it."""
    cdef Season* season = grown(column).seasons + index
    cdef const float* values = variogram(column)
    cdef Py_ssize_t count = <Py_ssize_t>grown(column).search.count, k
    cdef double length = sharpened(values, count // 2, lag, count - lag) if lag else 0
    if fabs(length - season.length) > 0.05 * length:
        season[0] = Season(length, 0, column.averages[0], column.averages[0], NAN, 0, 0, 0, 0)
        for k in range(SEASON_FEATURES):
            reset_coefficient(grown(column), PLAIN_FEATURES + index * SEASON_FEATURES + k)
    season.length = length
    if not lag or season.confirmed:
        return
    # A dip has two walls. Where only part of the history varies, as after a stuck sensor, the variogram just falls.
    cdef double wall = 0
    for k in range(lag, min(2 * lag + 1, count // 2)):
        wall = max(wall, values[k])
    peak = min(peak, wall)
    # Where readings a cycle apart are as alike as neighbours, each pair is evidence. Otherwise only each cycle is.
    if values[lag] < 0.8 * peak and stands_out(
        values[lag], peak, (count - lag) * max(column.changes, 0.1), BEYOND_DOUBT
    ):
        season.confirmed = (
            2.5 * lag <= count and values[lag] < 1.3 * values[1]
            or stands_out(values[lag], peak, count / <double>lag - 1, BY_CYCLES)
        )


cdef inline void search_on(Column* column) noexcept nogil:
    cdef Search* search = &grown(column).search
    cdef Py_ssize_t i, ranked = <Py_ssize_t>search.ranked
    if not search.lag:
        if grown(column).slots >= max(search.due, FIRST_SWEEP):
            begin_sweep(column)
    elif search.ranked < search.count:
        search.ranked = min(search.ranked + RANKED_AT_ONCE, search.count)
        for i in range(ranked, <Py_ssize_t>search.ranked):
            ranks(column)[i] = rank_of(search.knots, slot_at(column, <int64_t>search.start + i)[0])
    elif search.lag < <Py_ssize_t>search.count // 2:
        sweep_lags(column)
    else:
        choose_seasons(column)
        search.lag = 0
