"""What a reading is to the estimate: ordinary, a spike, a step, or the end of the noise as it was known.

A reading far from its prediction is a suspect, and is held back. If the next one is where it was expected, the suspect
was a spike. If the next one agrees with the suspect, the level has stepped. If a third agrees with neither, the
filters have lost the stream, and start again.
"""


cdef enum Verdict:
    ORDINARY
    SUSPECT
    STEPPED  # at the reading before
    TURNED   # likewise: a manoeuvre began
    LOST

cdef double FAR = 4            # standard deviations, which one Gaussian reading in 16,000 passes
cdef double AGREES = 3
cdef double NOISE_ALARM = 14   # the log likelihood ratio at which the noise is taken to have changed
cdef double CALM = 30          # changes so many times smaller than expected...
cdef double CALM_RUN = 4       # ...so many times in a row do not happen by chance
cdef double STEADY = 4         # equal readings, after which the first change is a suspect
cdef double LONE_CHANGE = 10   # standard deviations that a change counts as, if there has been no other size
cdef double LEAST_ERROR = 1e-5  # the least share of its change that an error counts as, so that a line has a scale


cdef inline double suspect_limit(double evidence) noexcept nogil:
    """In variances. Like a quantile of Student's t, it is wider while the noise rests on few readings."""
    return square(FAR * (1 + (3 + 8 / evidence) / evidence))


cdef inline bint is_coarse(const Column* column) noexcept nogil:
    """Whether the least change is the step of a scale, on which at least three values have been seen."""
    return column.high - column.low > 1.5 * column.quantum > 0


cdef inline double rounding_error(const Column* column) noexcept nogil:
    """What a repeated reading counts as, since it says only that the value moved by less than the sensor shows."""
    return column.quantum / (sqrt(12) if is_coarse(column) else LONE_CHANGE)


cdef bint either_family_expects(const Column* column, const Predicted* ahead, double y) noexcept nogil:
    """An edge of the season is no surprise if it comes, and none if it stays away."""
    cdef double weight, error, variance
    cdef Py_ssize_t family, k
    for family in range(2 if filter_count(column) > PLAIN_FILTERS else 0):
        weight = error = variance = 0
        for k in range(PLAIN_FILTERS * family, FILTERS if family else PLAIN_FILTERS):
            weight += filter_at(column, k)[WEIGHT]
            error += filter_at(column, k)[WEIGHT] * (y - ahead.level[k])
            variance += filter_at(column, k)[WEIGHT] * filter_at(column, k)[NOISE] * ahead.error_var[k]
        variance = AGREES * AGREES * min(variance / weight, 2 * ahead.variance)
        if square(error / weight) < max(variance, square((y - ahead.mean) / 4)):
            return True
    return False


cdef inline bint is_suspect(const Column* column, const Predicted* ahead, double y) noexcept nogil:
    return (
        square(y - ahead.mean) > suspect_limit(column.evidence) * ahead.variance
        and not either_family_expects(column, ahead, y)
    )


cdef inline bint may_be_manoeuvre(const Predicted* ahead, double error, double noise) noexcept nogil:
    """Whether the filter with the most process noise could explain it."""
    return square(error / FAR) < ahead.error_var[PLAIN_FILTERS - 1] * noise


cdef inline bint is_in_range(const Belief* belief, double interval) noexcept nogil:
    """Readings that leap by scores of orders of magnitude can take the variances past what floating point holds."""
    return 0 < belief.level_var + belief.slope_var * interval * interval < min(1e50 * belief.noise, DBL_MAX)


cdef inline void watch_noise(Column* column, double squared, double least) noexcept nogil:
    """Page's test of the standardised error, for a noise twice as large or a third as large."""
    column.louder = max(column.louder + 0.375 * min(squared, FAR * FAR) - M_LN2, 0)
    column.quieter = max(column.quieter + 1.0986 - 4 * max(squared, least), 0)
    if max(column.louder, column.quieter) > NOISE_ALARM:
        scale_noise(column, max(4, min(squared, 100)) if column.louder > NOISE_ALARM else 1.0 / 9)
        column.evidence, column.louder, column.quieter = min(column.evidence, 8), 0, 0


cdef wide take_in(
    Column* column, bint rates, const Moment* moment, const Predicted* ahead, double y, double least, double most,
    Belief* belief,
) noexcept nogil:
    cdef double roughness = square(third_difference(column, y, moment.time)) if rates and moment.time else NAN
    roughness = max(roughness, least * least) if roughness < INFINITY else 0
    cdef double ratio = roughness / column.filters[NOISE]
    update_levels(
        column, rates, moment, ahead, y, least, most * (moment.time > 0 or not rates),
        min(roughness, most * column.filters[NOISE]) if column.evidence and most else 0,
    )
    consensus(column, moment, belief)
    if not rates:
        redraw(column, moment, belief)
    elif column.evidence:
        interact(column, belief)
    column.low, column.high = min(column.low, y), max(column.high, y)
    column.held = column.held_for = 0
    if rates and roughness and column.evidence:
        watch_noise(column, ratio, 1 if moment.variance else 0)


cdef wide look_ahead(const Column* column, bint rates, const Moment* moment, Predicted* out) noexcept nogil:
    predict_levels(column, rates, moment, out)


cdef inline double rate_since(const Column* column, double y) noexcept nogil:
    return (y - column.last) / column.elapsed if column.elapsed else 0


cdef void start_again(
    Column* column, bint rates, const Moment* moment, double y, double slope, double change_var, Belief* belief
) noexcept nogil:
    cdef double time = column.elapsed or moment.interval
    forget_noise(column, rates, max(change_var, 2 * moment.variance), 2)
    place_levels(column, y, moment.variance, moment.profile)
    loosen_slopes(column, rates, slope * rates, (1 + rates) / square(time))
    column.held = column.held_for = column.calm = 0
    settle(column, moment, belief)


cdef wide settle(const Column* column, const Moment* moment, Belief* belief) noexcept nogil:
    consensus(column, moment, belief)


cdef Verdict judge_suspect(
    Column* column, bint rates, const Moment* moment, const Predicted* ahead, double y, double least, Belief* belief
) noexcept nogil:
    """The last reading is being held. Returns ORDINARY, with nothing changed, unless this one bears it out."""
    cdef Moment then = moment[0], since = moment[0]
    cdef Predicted other
    cdef Belief before
    cdef double most = suspect_limit(column.evidence)
    then.time, since.time = column.held_for, column.elapsed
    look_ahead(column, rates, &since, &other)
    belief_ahead(column, &other, &before)
    cdef double from_old = square(y - ahead.mean) / ahead.variance
    cdef double from_held = square(y - ahead.mean - column.held_error) / (other.variance + before.noise)
    if from_held < AGREES * AGREES and from_old > from_held + 2 * AGREES:
        column.abandoned = ahead.mean
        place_levels(
            column, ahead.mean + column.held_error - before.slope * column.elapsed, moment.variance, moment.profile
        )
        look_ahead(column, rates, &since, &other)
        take_in(column, rates, &since, &other, y, least, most, belief)
        column.louder = 0
        return STEPPED
    if not rates or from_old < AGREES * AGREES or column.held > 1:
        return ORDINARY
    if not may_be_manoeuvre(ahead, column.held_error / CALM, before.noise):
        return ORDINARY
    # A manoeuvre takes the second reading further the same way, by at most the square of the time.
    if not 1 < (y - ahead.mean) / column.held_error < 4 * square(moment.time / column.held_for):
        return ORDINARY
    look_ahead(column, rates, &then, &other)
    take_in(column, rates, &then, &other, column.last, least, most, belief)
    look_ahead(column, rates, &since, &other)
    take_in(column, rates, &since, &other, y, least, most, belief)
    return TURNED


cdef inline Verdict follow(
    Column* column, bint rates, const Moment* moment, Predicted* ahead, double y, Belief* belief
) noexcept nogil:
    """Take any reading but the first, and write the belief."""
    cdef double change = fabs(y - column.last)
    cdef double least = max(LEAST_ERROR * change if change else rounding_error(column), TINY)
    if rates and column.sloped < 2 or not (column.evidence or change):
        take_in(column, rates, moment, ahead, y, 0, 0, belief)
        return ORDINARY
    if not column.evidence:
        if column.readings < STEADY or column.low < column.high:
            take_in(column, rates, moment, ahead, y, least, INFINITY, belief)
            return ORDINARY
        scale_noise(column, square(change / LONE_CHANGE) / ahead.variance)
        column.evidence = NOISE_MEMORY[rates]
        look_ahead(column, rates, moment, ahead)

    cdef double surprise = max(fabs(y - column.last - rates * column.last_rate * column.elapsed), least)
    if change and square(CALM * surprise) < ahead.variance and not moment.variance and column.elapsed:
        column.calm_size = max(column.calm_size if column.calm else 0, surprise)
        # After a long gap anything is expected, so the noise itself must be too large.
        column.calm += square(CALM * surprise) < column.filters[NOISE]
        if column.calm >= CALM_RUN:
            start_again(column, rates, moment, y, rate_since(column, y), square(column.calm_size), belief)
            return LOST
    elif change:
        column.calm = 0

    cdef Verdict verdict
    cdef double abandoned = column.abandoned
    column.abandoned = NAN
    if column.held:
        verdict = judge_suspect(column, rates, moment, ahead, y, least, belief)
        if verdict != ORDINARY:
            column.spikes -= 1
            column.steps += verdict == STEPPED
            return verdict
    cdef double squared = square(y - ahead.mean) / ahead.variance, inverse = 1 / ahead.variance
    if not is_suspect(column, ahead, y):
        take_in(column, rates, moment, ahead, y, least, suspect_limit(column.evidence), belief)
        if not rates:
            watch_noise(column, squared, 1 if moment.variance else least * least * inverse)
        return ORDINARY
    if not rates and square(y - abandoned) < AGREES * AGREES * ahead.variance:  # the step was two spikes
        column.steps, column.spikes = column.steps - 1, column.spikes + 2
        place_levels(column, y, moment.variance, moment.profile)
        settle(column, moment, belief)
        return LOST
    cdef double error = y - ahead.mean
    if column.held >= 2 and fabs(error) < CALM * fabs(column.held_error):  # or else it is wild even among these
        column.spikes -= column.held
        belief_ahead(column, ahead, belief)
        if CALM * fabs(error) < fabs(column.held_error):  # the last one was
            start_again(column, rates, moment, y, belief.slope, error * error, belief)
        else:
            start_again(column, rates, moment, y, rate_since(column, y), square(min(surprise, fabs(error))), belief)
        return LOST
    column.held_error = error
    column.held, column.held_for, column.spikes = column.held + 1, moment.time, column.spikes + 1
    belief_ahead(column, ahead, belief)
    if rates and may_be_manoeuvre(ahead, error, belief.noise):
        # It may as well be the start of a manoeuvre, and the band must reach it.
        belief.level_var += square((y - ahead.mean) / 2)
        belief.slope_var += square((y - ahead.mean) / 2 / max(moment.time, moment.interval))
    if not rates:
        watch_noise(column, squared, 0)
    return SUSPECT
