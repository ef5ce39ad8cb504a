"""How surprising a reading of one column is.

There are three ways to be extreme: a state unlike any before, a large error of prediction, and a lasting departure
from the season. Each is measured against the column's own peaks. A reading must also be more than Gaussian noise would
give, since even such noise sets new records.
"""


cdef enum:
    NOVELTY, ERROR, DEPARTURE, SIGNS
    WAITING = 32  # readings before a state is remembered, so that a slow excursion is still new

cdef double ALARM = 4         # the rarity at which to raise one
cdef double PEAK_ALARM = 2.2   # the rarity among its peaks at which a novelty has that
cdef double[SIGNS] HANDICAPS = [0, 1.6, 1.6]  # a large error is far more often harmless than a new state is
cdef double STATE_GAIN = 0.1
cdef double LASTING = 2.5  # how much more a deviation of the average counts; for white noise it could be 4.4
cdef double MOMENTS_MEMORY = 8192

ctypedef struct State:
    double value, average, movement  # the last two are of about the last ten readings

ctypedef struct Moments:
    double count, mean, variance

ctypedef struct Watch:
    # The block goes on with the remembered states.
    Clock clock
    double readings, remembered
    double low, high  # of the values
    double departure  # the recent mean of the reading less the season's profile
    Moments values, departures
    Histogram errors
    Peaks[SIGNS] peaks
    State state
    State[WAITING] waiting

ctypedef struct Signs:
    State state
    double[SIGNS] sizes
    double z, departure, from_profile  # the last is NaN if there is no season
    double rarity
    double in_bulk  # the rarity of the error alone, which never makes an alarm


cdef inline State* remembered(const Watch* watch) noexcept nogil:
    return <State*>(watch + 1)


cdef double distance_to_known(const Watch* watch, Py_ssize_t memory, State state, double enough) noexcept nogil:
    """To the nearest remembered state, or to any that is within `enough`. The average is the least noisy part."""
    cdef const State* known = remembered(watch)
    cdef double nearest = INFINITY
    cdef Py_ssize_t k
    for k in range(<Py_ssize_t>min(watch.remembered, memory) - 1, -1, -1):
        nearest = min(nearest, (
            fabs(known[k].value - state.value) + 2 * fabs(known[k].average - state.average)
            + fabs(known[k].movement - state.movement)
        ))
        if nearest <= enough:
            break
    return nearest


cdef inline double deviations(const Moments* moments, double value) noexcept nogil:
    if moments.count < 2 or not moments.variance > 0:
        return 0
    return FAR * fabs(value - moments.mean) / sqrt(moments.variance * suspect_limit(moments.count))


cdef inline void add_to_moments(Moments* moments, double value) noexcept nogil:
    cdef double error = value - moments.mean
    if moments.count > WAITING and moments.variance:
        error = clipped(error, 30 * sqrt(moments.variance))
    moments.count = min(moments.count + 1, MOMENTS_MEMORY)
    moments.mean += error / moments.count
    moments.variance = (1 - 1 / moments.count) * (moments.variance + error * error / moments.count)


cdef inline double gaussian_rarity(double z) noexcept nogil:
    """Of the largest of three deviations, for z from about 1."""
    return (0.5 * z * z + log(max(z, 1) * 1.2533141373155 / 3)) / M_LN10


cdef inline double squeezed(double rarity, double limit) noexcept nogil:
    """Kept below `limit`, and in order."""
    cdef double excess = rarity - 0.75 * limit
    return rarity if excess <= 0 else limit * (0.75 + 0.24 * excess / (excess + 0.24 * limit))


cdef void examine(
    const Column* column, const Watch* watch, const Options* options, Py_ssize_t memory, double elapsed, double y,
    Signs* out,
) noexcept nogil:
    """Nothing changes. `elapsed` is the time since the column's last reading."""
    cdef Moment moment
    cdef Predicted ahead
    cdef Py_ssize_t k
    memset(out, 0, sizeof(Signs))
    out.state, out.from_profile = State(0, 0, 0) if options.rates else State(y, y, 0), NAN
    if not column.readings:
        return
    set_moment_ahead(column, elapsed, watch.clock.interval or elapsed or 1, &moment)
    look_ahead(column, options.rates, &moment, &ahead)
    cdef double error = y - ahead.mean, span = watch.high - watch.low
    cdef double value = y
    if options.rates:  # a thing that moves is always somewhere new, so its state is its change over the usual interval
        value = (y - column.last) * (moment.interval / elapsed) if elapsed else watch.state.value
    cdef double reach = 2 * span or INFINITY
    out.state = State(
        value,
        watch.state.average + STATE_GAIN * clipped(value - watch.state.average, reach),
        watch.state.movement + STATE_GAIN * (min(fabs(value - watch.state.value), reach) - watch.state.movement),
    )
    if column.evidence:
        out.z = min(FAR * fabs(error) / sqrt(ahead.variance * suspect_limit(column.evidence)), HUGE)
    elif y != column.last and column.readings >= SET_ASIDE_AFTER:
        out.z = LONE_CHANGE
    out.sizes[ERROR] = fabs(error)
    if elapsed > 1.5 * moment.interval and column.evidence:  # a long gap allows a larger error
        out.sizes[ERROR] = min(fabs(error), out.z * max(column.typical, sqrt(column.filters[NOISE])))
    if watch.remembered:
        out.sizes[NOVELTY] = distance_to_known(watch, memory, out.state, watch.peaks[NOVELTY].lately[0])
    cdef double z = max(out.z, deviations(&watch.values, value))
    z = max(z, LASTING * deviations(&watch.values, out.state.average))
    if filter_count(column) > PLAIN_FILTERS:
        out.from_profile = y - moment.profile
        out.departure = watch.departure + STATE_GAIN * clipped(out.from_profile - watch.departure, reach)
        out.sizes[DEPARTURE] = fabs(out.departure)
        z = max(z, deviations(&watch.departures, out.from_profile))
    cdef double extreme = 0, least = LEAST_ERROR * (column.typical or fabs(y - column.last))
    if span < 4 * column.quantum:  # of a sensor with so few values, only another value is new
        least = max(least, column.quantum / 2)
    for k in range(SIGNS):
        extreme = max(extreme, rarity_among_peaks(watch.peaks + k, out.sizes[k], least, k != NOVELTY) - HANDICAPS[k])
    extreme = ALARM + (extreme - PEAK_ALARM) * (1 if extreme > PEAK_ALARM else ALARM)
    out.in_bulk = squeezed(rarity_in_bulk(&watch.errors, out.z), ALARM)
    out.rarity = max(out.in_bulk, min(extreme, gaussian_rarity(z)))


cdef void watch_on(Watch* watch, const Signs* signs, Py_ssize_t memory, bint scaled) noexcept nogil:
    """The block has room for one more state. One that is near a remembered state adds nothing, and is let go."""
    cdef State* oldest = watch.waiting + <int64_t>watch.readings % WAITING
    cdef double near = lowest_peak(&watch.peaks[NOVELTY]) / 4
    if watch.remembered:
        add_to_peaks(&watch.peaks[NOVELTY], signs.sizes[NOVELTY])
    add_to_peaks(&watch.peaks[ERROR], signs.sizes[ERROR])
    if not isnan(signs.from_profile):
        add_to_peaks(&watch.peaks[DEPARTURE], signs.sizes[DEPARTURE])
        add_to_moments(&watch.departures, signs.from_profile)
    if scaled:
        add_to_bulk(&watch.errors, signs.z)
    watch.low = min(watch.low, signs.state.value) if watch.readings else signs.state.value
    watch.high = max(watch.high, signs.state.value) if watch.readings else signs.state.value
    add_to_moments(&watch.values, signs.state.value)
    if watch.readings >= WAITING and distance_to_known(watch, memory, oldest[0], near) > near:
        remembered(watch)[<int64_t>watch.remembered % memory] = oldest[0]
        watch.remembered += 1
    oldest[0] = watch.state = signs.state
    watch.departure = signs.departure
    watch.readings += 1
