"""Kalman filters of one structure and different variances, side by side.

The states are a level, its slope, autocorrelated noise, and the coefficients of the seasonal waves and of the
inputs. Variances are in units of a noise variance that each member estimates, so a covariance does not depend on
the observations, and serves the filter of y and that of log y alike. A belief is always about the next step.

Members lie in blocks of four, and each number of a block is four doubles, one for each member.
"""

cdef enum:
    BLOCK = 4
cdef enum:  # the states
    LEVEL, SLOPE, NOISE, FIRST_WAVE
cdef enum:  # a member's settings
    DAMPING, CORRELATION, WHITE_VAR, COEFFICIENT_VAR, PACE, SETTINGS
cdef enum:  # its record on each scale
    EVIDENCE, LASTING_VAR, RECENT_VAR, RECORDS
cdef enum:  # what it expects of the next value: a variance, and a mean on each scale
    SPREAD, EXPECTED, OUTLOOK = 3
cdef enum:  # what it knows of the drift of each input's coefficient
    TRACE, TRACE_VAR, TRACES

cdef double RECENT_SHARE = 0.6  # of a member's noise variance, that its latest errors make up
cdef double PACE_STEP = 0.1, SLOWEST = 0.01, FASTEST = 10  # how a coefficient's drift may leave its member's pace


cdef struct Members:
    Py_ssize_t count, n, waves, inputs
    double* settings  # (blocks, SETTINGS, 4)
    double* drift  # (blocks, n, 4), the variance that each state gains in a step
    double* cov  # (blocks, n (n + 1) / 2, 4), the lower triangle by rows
    double* mean  # (blocks, 2, n, 4)
    double* record  # (blocks, 2, RECORDS, 4)
    double* traces  # (blocks, inputs, TRACES, 4)
    double* row  # (n,), the emission of the next step
    double* gain  # (blocks, n, 4), cov times row
    double* outlook  # (blocks, OUTLOOK, 4)
    double* change  # (blocks, 2, 4), the error that each member acts on
    double* weight  # (blocks, 2, 4)


cdef struct Scoring:
    double y[2]
    double rounding[2]  # the variance of the rounding error of y
    bint active[2]
    double dof, forgetting, lasting_rate, recent_rate
    double most_change, most_var  # the squared deviations that a value may count for
    bint scored


cdef inline double* part(double* array, Py_ssize_t size, Py_ssize_t member) noexcept nogil:
    """Where a member's `size` numbers begin. They are BLOCK apart."""
    return array + (<size_t>member // BLOCK) * size * BLOCK + <size_t>member % BLOCK


cdef inline Py_ssize_t cell(Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    """The place of a covariance, for j <= i."""
    return (<size_t>(i * (i + 1)) // 2 + j) * BLOCK


cdef inline void add(double* target, Lanes x) noexcept nogil:
    store(target, load(target) + x)


cdef inline void times(double* target, Lanes x) noexcept nogil:
    store(target, load(target) * x)


cdef inline Lanes smaller(Lanes a, Lanes b) noexcept nogil:
    return if_less(b, a, b, a)


cdef inline Lanes noise_var(const double* record) noexcept nogil:
    cdef Lanes lasting = load(record + LASTING_VAR * BLOCK)
    return lasting + in_all(RECENT_SHARE) * (load(record + RECENT_VAR * BLOCK) - lasting)


cdef inline void multiply_symmetric(const double* P, const double* x, double* out, Py_ssize_t n) noexcept nogil:
    """out = P x. Taking two rows at a time halves the stores."""
    cdef Py_ssize_t i, j
    cdef const double* below
    cdef Lanes x0, x1, sum0, sum1, entry0, entry1, factor
    if n % 2:
        store(out, load(P) * in_all(x[0]))
    for i from n % 2 <= i < n by 2:
        x0, x1, below = in_all(x[i]), in_all(x[i + 1]), P + cell(i + 1, 0)
        sum0 = load(P + cell(i, i)) * x0 + load(below + i * BLOCK) * x1
        sum1 = load(below + i * BLOCK) * x0 + load(below + (i + 1) * BLOCK) * x1
        for j in range(i):
            entry0, entry1, factor = load(below + (j - i - 1) * BLOCK), load(below + j * BLOCK), in_all(x[j])
            sum0 += entry0 * factor
            sum1 += entry1 * factor
            add(out + j * BLOCK, entry0 * x0 + entry1 * x1)
        store(out + i * BLOCK, sum0)
        store(out + (i + 1) * BLOCK, sum1)


cdef inline void subtract_outer(double* P, const double* x, Lanes factor, Py_ssize_t n) noexcept nogil:
    """P -= factor x x'."""
    cdef Py_ssize_t i, j
    cdef double* below
    cdef Lanes x0, x1, entry
    if n % 2:
        add(P, -factor * load(x) * load(x))
    for i from n % 2 <= i < n by 2:
        x0, x1, below = -factor * load(x + i * BLOCK), -factor * load(x + (i + 1) * BLOCK), P + cell(i + 1, 0)
        for j in range(i + 1):
            entry = load(x + j * BLOCK)
            add(below + (j - i - 1) * BLOCK, x0 * entry)
            add(below + j * BLOCK, x1 * entry)
        add(below + (i + 1) * BLOCK, x1 * load(x + (i + 1) * BLOCK))


cdef wide expect(Members* it, bint spread) noexcept nogil:
    """The mean of the next value on each scale, and with `spread` its variance and the gain."""
    cdef Py_ssize_t n = it.n, member, i
    cdef const double* row = it.row
    cdef double *P
    cdef double *gain
    cdef double *mean
    cdef double *outlook
    cdef Lanes plain, logged, total
    for member from 0 <= member < it.count by LANES:
        mean, outlook = part(it.mean, 2 * n, member), part(it.outlook, OUTLOOK, member)
        plain = logged = in_all(0)
        for i in range(n):
            plain += in_all(row[i]) * load(mean + i * BLOCK)
            logged += in_all(row[i]) * load(mean + (n + i) * BLOCK)
        store(outlook + EXPECTED * BLOCK, plain)
        store(outlook + (EXPECTED + 1) * BLOCK, logged)
        if not spread:
            continue
        P, gain = part(it.cov, n * (n + 1) // 2, member), part(it.gain, n, member)
        multiply_symmetric(P, row, gain, n)
        total = in_all(0)
        for i in range(n):
            total += in_all(row[i]) * load(gain + i * BLOCK)
        total = larger(in_all(0), total) + load(part(it.settings, SETTINGS, member) + WHITE_VAR * BLOCK)
        store(outlook + SPREAD * BLOCK, total)


cdef wide score(Members* it, const Scoring* rule) noexcept nogil:
    """Add the value's Student-t log density to the evidence, learn the noise from it, and clip its error."""
    cdef Py_ssize_t member, scale
    cdef double *outlook
    cdef double *record
    cdef Lanes spread, error, noise, square, density, one = in_all(1)
    for member from 0 <= member < it.count by LANES:
        outlook = part(it.outlook, OUTLOOK, member)
        spread = load(outlook + SPREAD * BLOCK)
        for scale in range(2):
            if not rule.active[scale]:
                store(part(it.change, 2, member) + scale * BLOCK, in_all(0))
                continue
            record = part(it.record, 2 * RECORDS, member) + scale * RECORDS * BLOCK
            error = in_all(rule.y[scale]) - load(outlook + (EXPECTED + scale) * BLOCK)
            noise = noise_var(record) + in_all(rule.rounding[scale])
            square = smaller(in_all(1e300), error * error / spread)
            if rule.scored:
                density = smaller(in_all(1e300), square / (noise * in_all(rule.dof)))
                density = lane_log(noise * spread) + in_all(rule.dof + 1) * lane_log(one + density)
                times(record + EVIDENCE * BLOCK, in_all(rule.forgetting))
                add(record + EVIDENCE * BLOCK, in_all(-0.5) * density - in_all(rule.y[1] if scale else 0))
            error *= lane_sqrt(smaller(one, in_all(rule.most_change) * noise / square))
            store(part(it.change, 2, member) + scale * BLOCK, error)
            square = smaller(square, in_all(rule.most_var) * noise)
            add(record + LASTING_VAR * BLOCK, in_all(rule.lasting_rate) * (square - load(record + LASTING_VAR * BLOCK)))
            add(record + RECENT_VAR * BLOCK, in_all(rule.recent_rate) * (square - load(record + RECENT_VAR * BLOCK)))


cdef wide absorb(Members* it) noexcept nogil:
    """The Kalman update, by the clipped errors."""
    cdef Py_ssize_t n = it.n, member, i
    cdef double *P
    cdef double *gain
    cdef double *mean
    cdef Lanes precision, factor, plain, logged
    for member from 0 <= member < it.count by LANES:
        P, gain = part(it.cov, n * (n + 1) // 2, member), part(it.gain, n, member)
        mean, precision = part(it.mean, 2 * n, member), in_all(1) / load(part(it.outlook, OUTLOOK, member))
        plain, logged = load(part(it.change, 2, member)), load(part(it.change, 2, member) + BLOCK)
        for i in range(n):
            factor = load(gain + i * BLOCK) * precision
            add(mean + i * BLOCK, factor * plain)
            add(mean + (n + i) * BLOCK, factor * logged)
        subtract_outer(P, gain, precision, n)


cdef wide restart(Members* it, const double* direction, const Scoring* rule) noexcept nogil:
    """The exact update when nothing is known of the state along `direction`, whose product with the row is 1."""
    cdef Py_ssize_t n = it.n, member, scale, i, j
    cdef double *P
    cdef double *gain
    cdef double *outlook
    cdef Lanes error, rest
    for member from 0 <= member < it.count by LANES:
        P, gain = part(it.cov, n * (n + 1) // 2, member), part(it.gain, n, member)
        outlook = part(it.outlook, OUTLOOK, member)
        for scale in range(2):
            if rule.active[scale]:
                error = in_all(rule.y[scale]) - load(outlook + (EXPECTED + scale) * BLOCK)
                for i in range(n):
                    add(part(it.mean, 2 * n, member) + (scale * n + i) * BLOCK, in_all(direction[i]) * error)
        for i in range(n):
            rest = in_all(direction[i]) * load(outlook + SPREAD * BLOCK) - load(gain + i * BLOCK)
            for j in range(i + 1):
                add(P + cell(i, j), rest * in_all(direction[j]) - in_all(direction[i]) * load(gain + j * BLOCK))


cdef wide advance(Members* it, const double* centres, const double* precisions, bint spread) noexcept nogil:
    """The Kalman prediction, of the means alone unless `spread`.

    A coefficient drifts so as to leave the prediction at its input's centre alone, and in inverse proportion to
    the input's size.
    """
    cdef Py_ssize_t n = it.n, first = FIRST_WAVE + it.waves, member, scale, i
    cdef double *P
    cdef double *mean
    cdef double *drift
    cdef Lanes damping, correlation, gained, centre
    for member from 0 <= member < it.count by LANES:
        damping = load(part(it.settings, SETTINGS, member) + DAMPING * BLOCK)
        correlation = load(part(it.settings, SETTINGS, member) + CORRELATION * BLOCK)
        for scale in range(2):
            mean = part(it.mean, 2 * n, member) + scale * n * BLOCK
            add(mean + LEVEL * BLOCK, load(mean + SLOPE * BLOCK))
            times(mean + SLOPE * BLOCK, damping)
            times(mean + NOISE * BLOCK, correlation)
        if not spread:
            continue
        P, drift = part(it.cov, n * (n + 1) // 2, member), part(it.drift, n, member)
        add(P + cell(LEVEL, LEVEL), load(P + cell(SLOPE, LEVEL)))
        for i in range(SLOPE, n):
            add(P + cell(i, LEVEL), load(P + cell(i, SLOPE)))
            times(P + cell(i, SLOPE), damping)
        add(P + cell(LEVEL, LEVEL), load(P + cell(SLOPE, LEVEL)))
        for i in range(NOISE, n):
            times(P + cell(i, NOISE), correlation)
        for i in range(SLOPE + 1):
            times(P + cell(SLOPE, i), damping)
        for i in range(NOISE + 1):
            times(P + cell(NOISE, i), correlation)
        for i in range(first):
            add(P + cell(i, i), load(drift + i * BLOCK))
        for i in range(first, n):
            gained, centre = load(drift + i * BLOCK) * in_all(precisions[i - first]), in_all(centres[i - first])
            add(P + cell(i, i), gained)
            add(P + cell(i, LEVEL), -centre * gained)
            add(P + cell(LEVEL, LEVEL), centre * centre * gained)


cdef wide adapt_paces(Members* it, Py_ssize_t scale, const double* centres, double rounding) noexcept nogil:
    """Speed up a coefficient whose corrections keep their direction, and slow one whose corrections cancel.

    This is the K1 rule of Sutton, "Gain adaptation beats least squares?" (1992), with a normalised step.
    """
    cdef Py_ssize_t n = it.n, first = FIRST_WAVE + it.waves, member, i
    cdef double *traces
    cdef double *drift
    cdef Lanes spread, error, gain, centred, pull, usual, pace, one = in_all(1)
    for member from 0 <= member < it.count by LANES:
        spread, pace = load(part(it.outlook, OUTLOOK, member)), load(part(it.settings, SETTINGS, member) + PACE * BLOCK)
        usual = noise_var(part(it.record, 2 * RECORDS, member) + scale * RECORDS * BLOCK) + in_all(rounding)
        error = load(part(it.change, 2, member) + scale * BLOCK) / lane_sqrt(usual * spread)
        spread = lane_sqrt(spread)
        for i in range(first, n):
            traces = part(it.traces, it.inputs * TRACES, member) + (i - first) * TRACES * BLOCK
            drift = part(it.drift, n, member) + i * BLOCK
            gain, centred = load(part(it.gain, n, member) + i * BLOCK) / spread, in_all(it.row[i] - centres[i - first])
            pull = centred * load(traces + TRACE * BLOCK) / spread
            usual = in_all(0.95) * load(traces + TRACE_VAR * BLOCK) + in_all(0.05) * pull * pull + in_all(DBL_MIN)
            store(traces + TRACE_VAR * BLOCK, usual)
            pull = larger(in_all(-0.5), smaller(in_all(0.5), in_all(PACE_STEP) * error * pull / lane_sqrt(usual)))
            pull = load(drift) * (one + pull + in_all(0.5) * pull * pull)
            store(drift, larger(in_all(SLOWEST) * pace, smaller(in_all(FASTEST) * pace, pull)))
            times(traces + TRACE * BLOCK, larger(in_all(0), smaller(in_all(0.99), one - gain * centred / spread)))
            add(traces + TRACE * BLOCK, gain * error)


cdef wide resize_input(Members* it, Py_ssize_t index, double growth) noexcept nogil:
    """Measure an input in a unit that is `growth` times as large, as if that had been its unit from the start.

    Its coefficient would then have begun narrower, which is as if it had been measured to be 0.
    """
    cdef Py_ssize_t n = it.n, state = FIRST_WAVE + it.waves + index, member, scale, i
    cdef double *P
    cdef double *gain
    cdef double *mean
    cdef Lanes noise, precision, kept, own
    for member from 0 <= member < it.count by LANES:
        P, gain = part(it.cov, n * (n + 1) // 2, member), part(it.gain, n, member)
        for i in range(n):
            store(gain + i * BLOCK, load(P + cell(max(i, state), min(i, state))))
        noise = load(part(it.settings, SETTINGS, member) + COEFFICIENT_VAR * BLOCK) / in_all(growth * growth - 1)
        precision = in_all(1) / larger(in_all(1e-290), load(gain + state * BLOCK) + noise)
        kept = noise * precision * in_all(growth)
        subtract_outer(P, gain, precision, n)
        # The coefficient's own entries would cancel in that form.
        for i in range(n):
            store(P + cell(max(i, state), min(i, state)), kept * load(gain + i * BLOCK))
        times(P + cell(state, state), in_all(growth))
        for scale in range(2):
            mean = part(it.mean, 2 * n, member) + scale * n * BLOCK
            own = load(mean + state * BLOCK)
            for i in range(n):
                add(mean + i * BLOCK, -own * (precision * load(gain + i * BLOCK)))
            store(mean + state * BLOCK, kept * own)
        times(part(it.traces, it.inputs * TRACES, member) + (index * TRACES + TRACE) * BLOCK, kept)
