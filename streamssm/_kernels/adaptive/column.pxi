"""One reading of one column: what was expected of it, and what is learned from it."""


cdef double TINY = 1e-145  # a change must have a square, and a reading too
cdef double HUGE = 1e135
cdef double TAMED = 15  # typical errors, beyond which a reading teaches no more than one at that distance
cdef double TYPICAL_MEMORY = 500

ctypedef struct Outlook:
    Moment moment
    Predicted ahead
    Features features
    Mixture mixture
    double stretch
    int64_t slots

ctypedef struct Reading:
    Belief belief     # of the level and slope, as the Kalman filters have it
    double mean, variance
    double log_c, innovation, nis
    double tail       # the probability of a reading further out on either side, if that was asked for
    bint scored
    Verdict verdict


cdef inline void set_profile(Moment* moment, double profile, double cycles) noexcept nogil:
    """A median of several values has about 1.45 times the variance of their mean."""
    moment.profile, moment.share = profile, 1 / (1 + (1.45 if cycles > 2 else 1) / cycles)


cdef inline void follow_best_season(Column* column, const Features* features, Moment* moment) noexcept nogil:
    """The last four Kalman filters subtract the confirmed season that fits best."""
    cdef Grown* more = grown(column)
    cdef Py_ssize_t best = <Py_ssize_t>more.followed - 1, k
    if best >= 0 and not (features.cycles[best] and more.seasons[best].confirmed):
        best = -1
    for k in range(MOST_SEASONS):
        if features.cycles[k] and more.seasons[k].confirmed:
            if best < 0 or more.seasons[k].misfit < 0.9 * more.seasons[best].misfit:
                best = k
    if best >= 0:
        set_profile(moment, features.profiles[best], features.cycles[best])
        more.profile = moment.profile
    if (best >= 0) != (more.followed > 0):
        switch_seasonal_filters(column, more.seasons[best].previous if best >= 0 else NAN)
    more.followed = best + 1


cdef void switch_seasonal_filters(Column* column, double profile) noexcept nogil:
    """On, from the plain filters' belief less this profile, or off if it is NaN."""
    cdef Moment moment = Moment(0, 1, 0, 0, 1)
    cdef Belief belief
    cdef double total = 0
    cdef double* it
    cdef Py_ssize_t k, count = PLAIN_FILTERS if isnan(profile) else FILTERS
    settle(column, &moment, &belief)
    for k in range(count):
        it = filter_at(column, k)
        if k >= PLAIN_FILTERS:
            it[0], it[LEVEL_VAR], it[NOISE], it[WEIGHT] = belief.level - profile, 1, belief.noise, PRIOR[0][k]
        total += it[WEIGHT]
    for k in range(count):
        filter_at(column, k)[WEIGHT] /= total
    column.evidence = min(column.evidence, 16)


cdef inline void expect(
    Column* column, const Options* options, double interval, double variance, Outlook* out
) noexcept nogil:
    """Bring the history up to now, and work out the distribution of a reading. The column must have had one."""
    cdef Moment usual
    cdef Predicted usually
    cdef double[CENTRES] centres
    out.moment = Moment(column.held_for + column.elapsed, interval, variance, 0, 1)
    out.slots, out.stretch = slots_in(column, column.elapsed, interval), 1
    if column.capacity:
        if out.slots > 1:
            fill_gap(column, out.slots - 1)
        gather(column, <int64_t>grown(column).slots - (out.slots == 0), &out.features)
        if not options.rates and column.evidence:
            follow_best_season(column, &out.features, &out.moment)
    predict_levels(column, options.rates, &out.moment, &out.ahead)
    if not column.scored:
        return
    if column.elapsed != interval or variance:
        usual = out.moment
        usual.time, usual.variance = column.held_for + interval, 0
        look_ahead(column, options.rates, &usual, &usually)
        out.stretch = sqrt(out.ahead.variance / usually.variance)
    centres[LAST], centres[ESTIMATE], centres[BASELINE] = column.tame, out.ahead.mean, column.averages[1]
    centres[REGRESSION] = out.features.prediction if column.capacity else column.averages[0]
    if options.rates:
        centres[LAST] += column.last_rate * column.elapsed
    compose_mixture(column, &out.ahead, centres, out.stretch, &out.mixture)


cdef void begin_column(Column* column, bint rates, double y, double variance, Reading* out) noexcept nogil:
    cdef Py_ssize_t k
    forget_noise(column, rates, 1, variance > 0)
    for k in range(PLAIN_FILTERS):
        filter_at(column, k)[NOISE] = variance or 1
    place_levels(column, y, variance, 0)
    column.low = column.high = column.last = column.tame = column.first[0] = y
    column.averages[0] = column.averages[1] = column.averages[2] = y
    column.readings, column.sloped, column.elapsed, column.abandoned = 1, 1, 0, NAN
    out.belief = Belief(y, 0, variance or 1, 0, 0, variance or 1)
    out.mean, out.variance, out.innovation = y, variance or INFINITY, NAN


cdef inline double doubt(const Column* column) noexcept nogil:
    """The factor by which variances grow while the noise rests on few readings."""
    return 1 + 2 / column.evidence


cdef inline double band_variance(const Column* column, double variance) noexcept nogil:
    """Wider for a coarse sensor, whose rounding does not average out."""
    if not column.evidence:
        return INFINITY
    if is_coarse(column):
        variance += square(column.repeats * column.quantum) / 12
    return variance


cdef wide take_reading(
    Column* column, const Options* options, double interval, double y, double variance, bint wants_tail, Reading* out
) noexcept nogil:
    """The column has room for it."""
    cdef Outlook outlook
    cdef bint rates = options.rates
    out.log_c, out.nis, out.tail, out.scored, out.verdict = 0, 0, 1, column.scored > 0, ORDINARY
    if not column.readings:
        begin_column(column, rates, y, variance, out)
        return
    if fabs(y - column.last) < TINY:
        y = column.last
    expect(column, options, interval, variance, &outlook)
    cdef double change = fabs(y - column.last), error = y - outlook.ahead.mean, reach = TAMED * column.typical
    cdef double centre = outlook.ahead.mean, widest
    out.innovation = error
    if out.scored:
        out.nis = min(error * error / outlook.ahead.variance, DBL_MAX)
        if wants_tail:
            out.tail = tail_beyond(&outlook.mixture, y, 1 if error > 0 else -1)
            out.tail = 2 * min(out.tail, 1 - out.tail)
        out.log_c = learn_mixture(column, &outlook.mixture, y, outlook.stretch, reach)
    if change > LEAST_ERROR * column.typical:  # it may grow again, so that one odd value does not hide it for good
        column.quantum = min(1.1 * column.quantum or change, change)
    out.verdict = follow(column, rates, &outlook.moment, &outlook.ahead, y, &out.belief)
    if column.evidence and not is_in_range(&out.belief, interval):
        start_again(column, rates, &outlook.moment, y, 0, square(change or column.typical or 1), &out.belief)
        out.verdict = LOST
    if wants_tail and out.scored and out.verdict == SUSPECT:  # spikes stay outliers, however common they become
        widest = 2 * max(column.typical * outlook.stretch, outlook.mixture.scales[NORMAL])
        out.tail = min(out.tail, 2 * ordinary_tail(&outlook.mixture, y, 1 if error > 0 else -1, widest))
    describe(column, &outlook.moment, y if out.verdict != SUSPECT else NAN, out)

    cdef double rate = max(1 / column.readings, 1 / TYPICAL_MEMORY), tame = y
    cdef double size = max(max(fabs(error) / outlook.stretch, LEAST_ERROR * change), TINY)
    column.changes += rate * ((change > 0) - column.changes)
    column.repeats += max(rate, 0.05) * ((change == 0) - column.repeats)
    if not out.scored:
        if column.evidence and (change or variance):
            start_mixture(column, max(size * (column.sloped > 1 or not rates), sqrt(out.belief.noise)))
            out.tail = 0 if out.verdict == SUSPECT and column.readings >= SET_ASIDE_AFTER else 1
    elif (
        out.verdict == LOST and column.readings < 4 * YOUTH and square(CALM) * out.belief.noise < square(column.typical)
    ):
        start_mixture(column, sqrt(out.belief.noise))  # the first scale came from a wild value
        forget_history(column, y)
    else:
        if change:
            column.typical += min(rate / column.changes, 0.5) * (min(size, reach) - column.typical)
        if out.verdict == SUSPECT:
            tame = centre + clipped(error, reach * outlook.stretch)
    if change and column.evidence:
        note_noise(column, variance or out.belief.noise * (1 - seasonal_weight(column) * (1 - outlook.moment.share)))
    remember(column, options, &outlook, y, tame)
    if column.elapsed:
        column.sloped, column.last_rate = 2, (y - column.last) / column.elapsed
    column.last, column.tame, column.elapsed = y, tame, 0
    column.readings += 1


cdef inline void note_noise(Column* column, double noise) noexcept nogil:
    cdef double count = column.readings * column.changes, reach = 1 + 4 / min(count + 1, 4096)
    if count > 4 * YOUTH:
        noise = min(max(noise, column.usual_noise / reach), column.usual_noise * reach)
    column.usual_noise = noise


cdef inline void describe(const Column* column, const Moment* moment, double y, Reading* out) noexcept nogil:
    """The estimate for the user. Part of what the seasonal filters take for noise is the error of their profile."""
    cdef double borrowed = seasonal_weight(column) * (1 - moment.share), own = 1 - borrowed
    out.mean, out.variance = out.belief.level, out.belief.level_var
    if borrowed and isnan(y):
        out.variance += borrowed * out.belief.noise
    elif borrowed:
        out.mean += borrowed * (y - out.mean)
        out.variance = own * (own * out.variance + borrowed * out.belief.noise)
    if column.evidence and not moment.variance:
        out.variance *= doubt(column)
    out.variance = band_variance(column, out.variance)


cdef inline void remember(
    Column* column, const Options* options, const Outlook* outlook, double y, double tame
) noexcept nogil:
    """Teach the regression, and add the reading to the history as it was: a spike that recurs is part of a season."""
    if not column.capacity:
        column.first[<Py_ssize_t>column.readings] = y
    else:
        if column.scored and outlook.slots == 1:
            if options.regresses:
                regress(grown(column), &outlook.features, tame, least_scale(column))
            test_seasons(column, &outlook.features, tame, tame - outlook.ahead.mean)
        grown(column).slots -= outlook.slots == 0
        append(column, y)
        if options.searches and column.scored:
            search_on(column)
    # With steps no longer than their own robust scale, the averages are close to medians, and rest on an idle value.
    cdef double reach = max(column.scales[HEAVY * CENTRES + BASELINE], least_scale(column))
    move_averages(column, &outlook.features, tame, reach if column.scored else INFINITY)


cdef void forget_history(Column* column, double y) noexcept nogil:
    cdef Py_ssize_t k
    column.averages[0] = column.averages[1] = column.averages[2] = y
    for k in range(YOUTH):
        column.first[k] = y
    if column.capacity:
        for k in range(<Py_ssize_t>column.capacity):
            history(column)[k] = y
        for k in range(FEATURES):
            reset_coefficient(grown(column), k)
        grown(column).error_size = column.typical


cdef void coast(
    const Column* column, const Options* options, double interval, Moment* moment, Reading* out
) noexcept nogil:
    """The estimate when there is no reading. Nothing changes."""
    cdef Predicted ahead
    out.log_c, out.nis, out.tail, out.innovation, out.scored, out.verdict = 0, 0, 1, NAN, False, ORDINARY
    if not column.readings:
        out.belief, out.mean, out.variance = Belief(0, 0, 1, 0, 0, 1), 0, INFINITY
        return
    set_moment_ahead(column, column.elapsed, interval, moment)
    look_ahead(column, options.rates, moment, &ahead)
    belief_ahead(column, &ahead, &out.belief)
    describe(column, moment, NAN, out)
    if column.evidence:
        out.variance = min(out.variance, band_variance(column, ahead.variance * doubt(column)))
    if options.rates and column.sloped < 2 and column.elapsed:
        out.variance = INFINITY


cdef void set_moment_ahead(const Column* column, double elapsed, double interval, Moment* moment) noexcept nogil:
    """For a time after the last reading, without bringing the history up to it."""
    cdef double[CYCLES + 1] values
    moment[0] = Moment(column.held_for + elapsed, interval, 0, 0, 1)
    if filter_count(column) == PLAIN_FILTERS:
        return
    cdef const Season* season = grown(column).seasons + <Py_ssize_t>grown(column).followed - 1
    cdef int64_t slot = <int64_t>grown(column).slots - 1 + slots_in(column, elapsed, interval)
    cdef Py_ssize_t count = cycles_before(column, season.length, slot, values) if season.length else 0
    set_profile(moment, median(values, count) if count else grown(column).profile, max(count, 1))
