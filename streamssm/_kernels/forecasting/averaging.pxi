"""Steps every member, and averages their forecasts by how well each has predicted."""

cdef enum:
    STEP  # steps so far, with the missing ones
    ERRORS  # one less than the values taken in
    LOWEST  # of the values taken in
    VARIED  # whether they have differed
    ACTIVE  # whether each scale is in use
    PROGRESS_SIZE = ACTIVE + 2
cdef enum:
    MOST_GROUPS = 2
cdef enum Surprise:
    USUAL, UNUSUAL, OUTLIER

SIZES = {"input": INPUT_SIZE, "screen": SCREEN_SIZE, "record": RECORDS, "traces": TRACES}
FIELDS = {
    "step": STEP, "errors": ERRORS, "lowest": LOWEST, "varied": VARIED, "active": ACTIVE,
    "pending": PENDING, "last_value": LAST_VALUE, "spikes": SPIKES, "shifts": SHIFTS, "outliers": OUTLIER_STEPS,
    "origin": ORIGIN, "unit": UNIT, "input_var": INPUT_VAR, "lasting_var": LASTING_VAR,
}

# Limits on an error, each as the square of the normal deviate that is about as rare.
cdef double OUTLYING = 20, MOST_CHANGE = 9, MOST_VAR = 12
cdef double FEW = 0.1, MOST = 0.7  # the shares of the weight that expected an outlier at most, a usual value at least
cdef double SCREENED_AFTER = 4, SCREEN_DOF = 20, MOST_DOF = 8, RECENT_RATE = 0.05
# No member is the truth, and a likelihood only looks one step ahead. So the evidence of n errors is taken to the
# power TRUST / sqrt(n), and that of a scale to SCALE_TRUST besides. The log scale starts ahead by LOG_ODDS.
cdef double TRUST = 3, SCALE_TRUST = 0.6, LOG_ODDS = 0.7
cdef double SMALLEST = 1e-100, ROUNDING = 16 * DBL_EPSILON


cdef inline double t_limit(double square, double dof) noexcept nogil:
    """The squared Student-t error that is about as rare as a normal one with this square."""
    return dof * expm1(square / dof)


cdef double* reserve_aligned(list owner, Py_ssize_t size) except NULL:
    return <double*>((<size_t>reserve(owner, size + BLOCK) + 31) // 32 * 32)


cdef class Averaging:
    """It works in place on the arrays that it is given, which are all its state. It never releases the GIL."""

    cdef list owner
    cdef dict places  # of the inputs, by name
    cdef Members groups[MOST_GROUPS]
    cdef Py_ssize_t n_groups, n_waves, n_inputs, best_scale
    cdef double memory, power
    cdef double blamed  # the period of the pattern that has shifted
    cdef bint sparse, screening
    cdef double shares[2]  # of each scale
    cdef double factors[2]  # that make the members' weights on each scale add up to its share
    cdef double* waves  # (n_waves, 3): the period, the harmonic, and whether it is the sine
    cdef double* progress
    cdef double* screen
    cdef double* inputs  # (n_inputs, INPUT_SIZE)
    cdef double* values  # of the inputs at one step, and after them what follows from those
    cdef double* centres
    cdef double* precisions
    cdef double* doubts
    cdef double* row  # the waves at one step
    cdef double* direction

    def __init__(self, list groups, waves, progress, screen, inputs, names, double memory, bint sparse, bint screening):
        cdef Members* it
        cdef Py_ssize_t index, n, p = len(names)
        cdef list owner = []
        self.places = {name: index for index, name in enumerate(names)}
        if not 0 < len(groups) <= MOST_GROUPS or self.owner is not None:
            raise ValueError("the members do not fit their groups")
        self.owner, self.n_waves, self.n_inputs = owner, len(waves), p
        self.memory, self.sparse, self.screening = memory, sparse, screening
        self.waves, self.inputs = borrow(owner, waves, 3 * self.n_waves), borrow(owner, inputs, INPUT_SIZE * p)
        self.progress, self.screen = borrow(owner, progress, PROGRESS_SIZE), borrow(owner, screen, SCREEN_SIZE)
        self.values = reserve(owner, 4 * p)
        self.centres, self.precisions, self.doubts = self.values + p, self.values + 2 * p, self.values + 3 * p
        self.row, self.direction = reserve(owner, self.n_waves), reserve(owner, FIRST_WAVE + self.n_waves + p)
        for index, group in enumerate(groups):
            it, n = &self.groups[index], group["drift"].shape[1]
            it.count, it.n, it.waves, it.inputs = BLOCK * len(group["drift"]), n, n - FIRST_WAVE - p, p
            if not (0 <= it.waves <= self.n_waves and it.count):
                raise ValueError("the members do not fit their waves")
            it.settings = borrow(owner, group["settings"], it.count * SETTINGS)
            it.drift = borrow(owner, group["drift"], it.count * n)
            it.mean = borrow(owner, group["mean"], it.count * 2 * n)
            it.cov = borrow(owner, group["cov"], it.count * n * (n + 1) // 2)
            it.record = borrow(owner, group["record"], it.count * 2 * RECORDS)
            it.traces = borrow(owner, group["traces"], it.count * p * TRACES)
            it.row, it.gain = reserve(owner, n), reserve_aligned(owner, it.count * (n + OUTLOOK + 4))
            it.outlook = it.gain + it.count * n
            it.change, it.weight = it.outlook + it.count * OUTLOOK, it.outlook + it.count * (OUTLOOK + 2)
            it.row[LEVEL] = it.row[NOISE] = 1
        self.n_groups = len(groups)
        self.weigh()

    cdef bint read(self, dict values) except -1:
        """Take the inputs of one step, and return whether all are known."""
        cdef Py_ssize_t i
        cdef bint known = True
        for i in range(self.n_inputs):
            self.values[i] = NAN
        for name, value in values.items():
            place = self.places.get(name)
            if place is None:
                known = False
            else:
                self.values[<Py_ssize_t>place] = value
        return known

    cdef void lay_rows(self, double step, Py_ssize_t ahead) noexcept nogil:
        """The emission at a step, with a guess for each input that is NaN."""
        cdef Py_ssize_t i, g
        cdef double period = 0, harmonic = 0, c1 = 0, s1 = 0, c = 1, s = 0, value, unit
        cdef const double* state
        for i in range(self.n_waves):
            if self.waves[3 * i] != period:
                period, harmonic, c, s = self.waves[3 * i], 0, 1, 0
                value = 2 * M_PI * fmod(step, period) / period
                c1, s1 = cos(value), sin(value)
            while harmonic < fmin(self.waves[3 * i + 1], 1e4):
                harmonic, c, s = harmonic + 1, c * c1 - s * s1, s * c1 + c * s1
            self.row[i] = s if self.waves[3 * i + 2] else c
        for g in range(self.n_groups):
            copy(self.row, self.groups[g].row + FIRST_WAVE, self.groups[g].waves)
        for i in range(self.n_inputs):
            state, self.doubts[i] = self.inputs + i * INPUT_SIZE, 0
            if not isnan(self.values[i]):
                value = self.values[i] - state[ORIGIN]
            else:
                value = 0 if self.sparse else guess_input(state, ahead, self.doubts + i)
            unit = state[UNIT] or INFINITY  # an input that has not varied counts for nothing
            self.doubts[i] /= unit * unit
            value = fmax(-1 / SMALLEST, fmin(value / unit, 1 / SMALLEST))
            self.centres[i] = state[GUESSES] / unit
            self.precisions[i] = fmin(self.memory, unit * unit / state[INPUT_VAR]) if state[UNIT] else 0
            for g in range(self.n_groups):
                self.groups[g].row[FIRST_WAVE + self.groups[g].waves + i] = value

    cdef void weigh(self) noexcept nogil:
        cdef double power = fmin(1, TRUST / sqrt(fmax(1, fmin(self.progress[ERRORS], self.memory)))), least, lift, odds
        cdef double[2] best = [-INFINITY, -INFINITY], totals = [0, 0]
        cdef Py_ssize_t g, scale
        for scale in range(2):
            for g in range(self.n_groups if self.progress[ACTIVE + scale] else 0):
                best_evidence(&self.groups[g], scale, best + scale)
        self.power, self.best_scale, least = power, best[1] > best[0], fmax(best[0], best[1]) - LEAD / power
        for scale in range(2):
            lift, best[scale] = fmax(0, least - best[scale]), fmax(best[scale], least)
            for g in range(self.n_groups if self.progress[ACTIVE + scale] else 0):
                weigh_members(&self.groups[g], scale, best[scale], lift, power, totals + scale)
        self.shares = [totals[0] > 0, totals[1] > 0]
        if totals[0] and totals[1]:
            odds = exp(LOG_ODDS + SCALE_TRUST * (power * (best[1] - best[0]) + log(totals[1] / totals[0])))
            self.shares = [1 / (1 + odds), odds / (1 + odds)]
        self.factors = [self.shares[0] / (totals[0] or 1), self.shares[1] / (totals[1] or 1)]

    cdef Members* leader(self, Py_ssize_t* found) noexcept nogil:
        """The group of the heaviest member, and its place there."""
        cdef Members* group = self.groups
        cdef Py_ssize_t g, member
        cdef double most = -1
        found[0] = 0
        for g in range(self.n_groups):
            for member in range(self.groups[g].count):
                if part(self.groups[g].weight, 2, member)[self.best_scale * BLOCK] > most:
                    group, found[0] = &self.groups[g], member
                    most = part(group.weight, 2, member)[self.best_scale * BLOCK]
        return group

    cdef Surprise surprise(self, const Scoring* rule) noexcept nogil:
        """By the weight of the members that expected the value."""
        cdef double errors = self.progress[ERRORS]
        cdef double[2] limits = [t_limit(OUTLYING, fmin(errors, SCREEN_DOF)), t_limit(MOST_CHANGE, errors)]
        cdef double[3] weights = [0, 0, 0]
        cdef Py_ssize_t g
        for g in range(self.n_groups):
            weigh_near(&self.groups[g], rule, self.factors, limits, weights)
        return OUTLIER if weights[0] < FEW * weights[2] else UNUSUAL if weights[1] < MOST * weights[2] else USUAL

    cdef Verdict explain(self, double y, bint suspect, double* error) noexcept nogil:
        """The verdict on an outlier, by the prediction of the leading member."""
        cdef Py_ssize_t member, i
        cdef Members* it = self.leader(&member)
        cdef double step = self.progress[STEP], plain = 0, period = 0
        cdef double expected = part(it.outlook, OUTLOOK, member)[(EXPECTED + self.best_scale) * BLOCK]
        cdef bint seasonal = False
        for i in range(FIRST_WAVE, FIRST_WAVE + it.waves):
            plain -= it.row[i] * part(it.mean, 2 * it.n, member)[(self.best_scale * it.n + i) * BLOCK]
        plain += expected
        if self.best_scale:
            expected, plain = exp(expected), exp(plain)
        error[0] = y - expected
        for i in range(self.n_waves):
            if self.waves[3 * i] != period and not (seasonal or suspect):
                self.blamed = period = self.waves[3 * i]
                # In its second round, a pattern may have been made of a spike in the first.
                seasonal = self.progress[ERRORS] < 2 * period <= 2 * step and fabs(y - plain) < fabs(error[0]) / 2
                seasonal = seasonal or recurs(self.screen, step, error[0], period)
        return judge(self.screen, step, error[0], seasonal)

    cdef void aim(self, Members* it, double period) noexcept nogil:
        """The direction in which the state moves at this phase of `period` alone, or with 0 at every step."""
        cdef Py_ssize_t i
        cdef double total = 1, share
        clear(self.direction, it.n)
        self.direction[LEVEL] = 1
        for i in range(it.waves):
            if period and fmod(period, self.waves[3 * i]) == 0:
                share = 1 if 2 * self.waves[3 * i + 1] == self.waves[3 * i] else 2
                self.direction[FIRST_WAVE + i] = share * self.row[i]
                total += share * self.row[i] * self.row[i]
        for i in range(it.n):
            self.direction[i] /= total

    cdef bint take_inputs(self) noexcept nogil:
        """Learn the sizes of the inputs, and return whether one is far larger than ever before."""
        cdef Py_ssize_t i, g
        cdef double* state
        cdef double size
        cdef bint novel = False
        for i in range(self.n_inputs):
            state = self.inputs + i * INPUT_SIZE
            size = fabs(self.values[i] - state[ORIGIN])
            if size > fmax(1.5 * state[UNIT], SMALLEST):
                novel |= size > 3 * state[UNIT]
                for g in range(self.n_groups if state[UNIT] else 0):
                    resize_input(&self.groups[g], i, fmin(size / state[UNIT], 1 / SMALLEST))
                state[UNIT] = size
            track_input(state, self.values[i], self.memory, self.sparse)
        return novel

    cdef void observe(self, double y, bint novel, bint suspect) noexcept nogil:
        cdef Scoring rule
        cdef Verdict verdict = ORDINARY
        cdef Py_ssize_t g
        cdef double errors = self.progress[ERRORS], error = 0
        cdef bint screened = errors >= SCREENED_AFTER and not novel
        rule.active = [self.progress[ACTIVE] != 0, self.progress[ACTIVE + 1] != 0 and y > 0]
        rule.y = [y, log(y) if rule.active[1] else 0]
        rule.rounding = [(ROUNDING * y) ** 2 + DBL_MIN, (ROUNDING * (1 + fabs(rule.y[1]))) ** 2]
        for g in range(self.n_groups):
            expect(&self.groups[g], True)
        cdef Surprise surprise = OUTLIER if suspect else self.surprise(&rule) if screened else USUAL
        if surprise == OUTLIER:
            verdict = self.explain(y, suspect, &error)
            if suspect:
                verdict = SPIKE
            elif not self.screening:
                verdict = ORDINARY if verdict == SPIKE else WIDER_NOISE
        else:
            pass_ordinary(self.screen)
        self.screen[PENDING] = error if verdict == SPIKE and screened else 0
        self.screen[LAST_VALUE] = y
        if errors < 0 and not suspect:
            verdict = LEVEL_SHIFT
        if errors >= 0 and (screened or not suspect):
            rule.scored = verdict in (ORDINARY, WIDER_NOISE) and self.progress[VARIED] != 0
            rule.dof, rule.forgetting = fmin(errors, MOST_DOF), 1 - 1 / self.memory
            rule.lasting_rate = 1 / fmin(errors + 1, self.memory)
            rule.recent_rate = fmax(rule.lasting_rate, RECENT_RATE)
            rule.most_change = rule.most_var = 1e300
            # A member that went on clipping what the others expect could swing ever wider.
            if screened and surprise != USUAL and verdict != WIDER_NOISE:
                rule.most_change, rule.most_var = t_limit(MOST_CHANGE, errors), t_limit(MOST_VAR, errors)
            for g in range(self.n_groups):
                score(&self.groups[g], &rule)
        if verdict == SPIKE:
            return
        for g in range(self.n_groups):
            if verdict in (LEVEL_SHIFT, PATTERN_SHIFT):
                self.aim(&self.groups[g], self.blamed if verdict == PATTERN_SHIFT else 0)
                restart(&self.groups[g], self.direction, &rule)
                continue
            if self.n_inputs and screened and rule.active[self.best_scale]:
                adapt_paces(&self.groups[g], self.best_scale, self.centres, rule.rounding[self.best_scale])
            absorb(&self.groups[g])
        self.progress[VARIED] = self.progress[VARIED] or errors >= 0 and y != self.progress[LOWEST]
        self.progress[ERRORS], self.progress[ACTIVE + 1] = errors + 1, rule.active[1]
        self.progress[LOWEST] = fmin(self.progress[LOWEST], y)
        self.weigh()

    def step(self, double y, dict values, bint suspect=False):
        """Take a value, which may be NaN, unless an input is new. A `suspect` value is set aside as a spike."""
        cdef Py_ssize_t g
        if not self.read(values):
            return False
        cdef bint novel = self.take_inputs()
        self.lay_rows(self.progress[STEP], 0)
        if not isnan(y):
            self.observe(y, novel, suspect)
        for g in range(self.n_groups if self.progress[ERRORS] >= 0 else 0):
            advance(&self.groups[g], self.centres, self.precisions, True)
        self.progress[STEP] += 1
        return True

    cdef void mix(self, Members* groups, Py_ssize_t scale, bint spread, double* out) noexcept nogil:
        """The mean, the variance and the slope of the average of these members' predictions.

        The variance is that of the harmonic mean of their deviations, and of their disagreement, which
        tempering has overstated.
        """
        cdef double widest = INFINITY if spread else 0
        cdef double[5] sums = [0, 0, 0, 0, 0]
        cdef Py_ssize_t g, member
        cdef Members* leader = groups + (self.leader(&member) - &self.groups[0])
        cdef double centre = part(leader.outlook, OUTLOOK, member)[(EXPECTED + scale) * BLOCK]
        if self.n_inputs:
            for g in range(self.n_groups):
                add_precisions(groups + g, scale, self.doubts, sums)
            widest, sums = FAR_WIDER * sums[0] / sums[1], [0, 0, 0, 0, 0]
        for g in range(self.n_groups):
            add_moments(groups + g, scale, self.doubts, centre, widest, sums)
        out[0], out[2] = centre + sums[1] / sums[0], sums[3] / sums[0]
        out[1] = self.power * fmax(0, sums[2] / sums[0] - (sums[1] / sums[0]) ** 2) + (sums[0] / sums[4]) ** 2

    def predict(self, dict values):
        """The mean and the variance of the next value, on the plain scale."""
        cdef double[3] out
        cdef Py_ssize_t g
        self.read(values)
        self.lay_rows(self.progress[STEP], 0)
        for g in range(self.n_groups):
            expect(&self.groups[g], True)
        self.mix(self.groups, 0, True, out)
        return out[0], out[1] if self.progress[VARIED] else INFINITY

    def forecast(self, list samples, bint spread):
        """The share of each scale, and (steps, 2, 3) with what `mix` gives. The variances need `spread`."""
        cdef Members[MOST_GROUPS] ahead
        cdef Members* it
        cdef Py_ssize_t steps = len(samples), t, g, scale, size
        cdef list owner = []
        found = np.zeros((steps, 2, 3))
        cdef double* out = doubles(found, steps * 6)
        spread |= self.n_inputs > 0
        for g in range(self.n_groups):
            ahead[g], it = self.groups[g], &self.groups[g]
            size = it.count * it.n * (it.n + 1) // 2 * spread
            ahead[g].mean, ahead[g].cov = reserve_aligned(owner, it.count * 2 * it.n), reserve_aligned(owner, size)
            copy(it.mean, ahead[g].mean, it.count * 2 * it.n)
            copy(it.cov, ahead[g].cov, size)
        for t in range(steps):
            self.read(samples[t])
            self.lay_rows(self.progress[STEP] + t, t)
            for g in range(self.n_groups):
                expect(ahead + g, spread)
            for scale in range(2):
                if self.shares[scale]:
                    self.mix(ahead, scale, spread, out + 3 * (2 * t + scale))
            for g in range(self.n_groups):
                advance(ahead + g, self.centres, self.precisions, spread)
        return (self.shares[0], self.shares[1]), found

    def weights(self):
        """For each group, the weight of each member on each scale, as (blocks, 2, 4). They add up to one."""
        cdef Members* it
        found = []
        for it in self.groups[: self.n_groups]:
            weights = new_vector(it.weight, 2 * it.count).reshape(-1, 2, BLOCK)
            found.append(weights * [[self.factors[0]], [self.factors[1]]])
        return found
