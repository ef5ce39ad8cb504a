"""The adaptive filter's step over all its columns, and its result.

For n states and m columns a record is

    header | mean (n) | variance (n) | each column's covariance of level and slope (m)
           | the variances of its level (m) and its slope (m) as a smoother needs them | innovation (m)

and the memory's head is the last record and the clock.
"""


cdef double SHORTEST_TIME = 1e-40, LONGEST_TIME = 1e40  # so that their powers fit floating point
cdef double SET_ASIDE_AFTER = 16  # equal readings, after which a gate flags the first change


cdef inline Py_ssize_t record_size(Py_ssize_t n, Py_ssize_t m) noexcept nogil:
    return HEADER + 2 * n + 4 * m


cdef class AdaptiveEstimate(Estimate):
    """The estimate of each column's level, and with rates then of each column's velocity."""

    cdef Estimate blank(self):
        return AdaptiveEstimate.__new__(AdaptiveEstimate)

    @property
    def mean(self):
        """The estimate, shape (n,)."""
        return new_vector(self.data + HEADER, self.n)

    @property
    def sd(self):
        """Its standard deviations, shape (n,), which are infinite for a column that has not varied yet."""
        return np.sqrt(new_vector(self.data + HEADER + self.n, self.n))

    @property
    def cov(self):
        """Its covariance, shape (n, n), in which the columns are independent."""
        cdef Py_ssize_t n = self.n, m = self.m, j
        cov = np.diag(new_vector(self.data + HEADER + n, n))
        for j in range(n - m):
            cov[j, m + j] = cov[m + j, j] = self.data[HEADER + 2 * n + j]
        return cov

    @property
    def innovation(self):
        """The observation minus the estimate's prediction of it, shape (m,), with NaN where it was missing."""
        return new_vector(self.data + HEADER + 2 * self.n + 3 * self.m, self.m)

    @property
    def nis(self):
        """The sum of the squared innovations, each over its variance, or NaN if nothing was observed."""
        return self.data[NIS]

    def __repr__(self):
        flag = ", outlier=True" if self.outlier else ""
        return f"AdaptiveEstimate(step={self.step}, mean={self.mean}, sd={self.sd}, log_c={self.log_c:.6g}{flag})"


cdef inline Column* column_of(Memory memory, Py_ssize_t j) noexcept nogil:
    return <Column*>memory.blocks[j].data


cdef inline double bounded_time(double dt) noexcept nogil:
    return min(dt, LONGEST_TIME) if dt >= SHORTEST_TIME else 0


cdef inline double time_since(const Column* column, double dt) noexcept nogil:
    """Since its last reading, once `dt` has passed."""
    return column.elapsed + dt if column.readings else 0


cdef inline void start_slopes(Column* column, bint rates, double interval) noexcept nogil:
    """How steep a slope may be has no meaning until time has passed."""
    if column.sloped == 1:
        loosen_slopes(column, rates, 0, FIRST_SLOPE_VAR[rates] / square(interval))


cdef inline bint make_room(
    Memory memory, Py_ssize_t j, const Options* options, double elapsed, double interval, int64_t more
) noexcept nogil:
    """For a reading of column j after this time, and `more` slots after it."""
    cdef Py_ssize_t capacity = FIRST_CAPACITY
    if column_of(memory, j).capacity == SEARCHED and not options.given:
        return True
    while column_of(memory, j).readings >= YOUTH:
        if column_of(memory, j).capacity:
            capacity = capacity_for(column_of(memory, j), options.given > 0, elapsed, interval, more)
        if capacity == column_of(memory, j).capacity:
            break
        if not memory.resize(j, block_size(capacity) // sizeof(double)):
            return False
        lay_out(column_of(memory, j), options, capacity, interval)
    return True


cdef bint column_is_sound(const Column* column, Py_ssize_t size) noexcept:
    if size * sizeof(double) < sizeof(Column) or not 0 <= column.capacity <= LARGEST_CAPACITY:
        return False
    cdef Py_ssize_t capacity = <Py_ssize_t>column.capacity
    if capacity != column.capacity or capacity & (capacity - 1) or size * <Py_ssize_t>sizeof(double) != block_size(capacity):
        return False
    if not capacity:
        return 0 <= column.readings <= YOUTH and 0 <= column.elapsed
    cdef Grown* more = grown(column)
    cdef Py_ssize_t k
    for k in range(MOST_SEASONS):
        if not 0 <= more.seasons[k].length <= LARGEST_CAPACITY:
            return False
    return (
        capacity >= FIRST_CAPACITY and column.readings >= YOUTH and 0 <= column.elapsed and 0 <= more.slots < 1e18
        and more.followed in (0, 1, 2, 3) and 0 <= more.search.ranked <= more.search.count <= searched(capacity)
        and (
            more.search.lag == 0 or 1 <= more.search.lag <= searched(capacity) // 2 and more.search.count >= FIRST_SWEEP
        )
    )


cdef class Columnwise(Recursive):
    """What the adaptive filter and the alarms share: a clock, and a block for each column."""

    cdef Options options

    cdef int begin(
        self, Py_ssize_t dims, bint rates, seasons, Py_ssize_t record, Py_ssize_t blocks, Py_ssize_t more
    ) except -1:
        """`seasons` is None to search for them. The head has `more` numbers after the clock."""
        cdef Py_ssize_t j
        Recursive.__init__(self, dims * (1 + rates), dims, 0)
        self.numeric, self.record_size, self.state_size = True, record, record
        self.options.rates, self.options.searches, self.options.regresses = rates, seasons is None, True
        if len(seasons or ()) > MOST_SEASONS:
            raise ValueError("too many seasons")
        self.options.given = len(seasons or ())
        for j, length in enumerate(seasons or ()):
            self.options.lengths[j] = length
        self.memory = new_memory(record + sizeof(Clock) // sizeof(double) + more, blocks)
        self.memory.head()[STEP] = -1
        for j in range(dims):
            self.memory.fill(j, NULL, sizeof(Column) // sizeof(double))
        return 0

    cdef inline Clock* clock(self, Memory memory) noexcept nogil:
        return <Clock*>(memory.head() + self.record_size)

    cdef bint prepare(self, Memory memory, const double* y, double* dt) noexcept nogil:
        """Make room for these readings, and move the clock by `dt`, which becomes the time that passes."""
        cdef Clock clock = self.clock(memory)[0]
        cdef Py_ssize_t j
        dt[0] = bounded_time(dt[0]) if memory.head()[STEP] >= 0 else 0
        if dt[0]:
            tick(&clock, dt[0])
        for j in range(self.width):
            if y and fabs(y[j]) <= HUGE:
                if not make_room(
                    memory, j, &self.options, column_of(memory, j).elapsed + dt[0], clock.interval or 1, 0
                ):
                    return False
            if dt[0]:
                start_slopes(column_of(memory, j), self.options.rates, clock.interval)
        self.clock(memory)[0] = clock
        return True

    cdef bint is_sound(self, Memory memory) noexcept:
        cdef Py_ssize_t j
        for j in range(self.width):
            if not column_is_sound(column_of(memory, j), memory.blocks[j].size):
                return False
        return self.clock(memory).interval >= 0

    def findings(self, Memory memory not None):
        """For each column, the fields of `Findings`."""
        cdef Column* column
        cdef Py_ssize_t j, k
        if memory.count != self.memory.count or memory.head_size != self.memory.head_size:
            raise ValueError("the memory is another engine's")
        found = []
        for j in range(self.width):
            column, seasons = column_of(memory, j), []
            for k in range(MOST_SEASONS if column.capacity and self.options.searches else 0):
                if grown(column).seasons[k].confirmed:
                    seasons.append(int(grown(column).seasons[k].length))
            found.append((
                int(column.readings), sqrt(column.usual_noise) or NAN, tuple(seasons),
                self.clock(memory).interval or 1, int(column.spikes), int(column.steps),
            ))
        return found


cdef class Adaptive(Columnwise):
    """`gate` is 0 for none. If `lenient`, a value beyond HUGE counts as missing, and is flagged."""

    cdef double gate
    cdef bint lenient

    def __init__(self, Py_ssize_t dims, bint rates, seasons, double gate, bint lenient):
        self.begin(dims, rates, seasons, record_size(dims * (1 + rates), dims), dims, 0)
        self.link_size, self.gate, self.lenient = LINK * dims, gate, lenient
        self.step(self.memory, reserve(self.owner, self.record_size), NULL, 0, NULL, NULL)
        self.memory.head()[STEP] = -1

    cdef Estimate blank(self, Py_ssize_t size):
        return allocate(AdaptiveEstimate.__new__(AdaptiveEstimate), size, self.n, self.width)

    cdef bint accepts(self, const double* y) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(0 if self.lenient else self.width):
            if fabs(y[j]) > HUGE:
                return False
        return True

    cdef bint step(
        self, Memory memory, double* record, const double* y, double dt, const double* variances, double* link
    ) noexcept nogil:
        cdef double* last = memory.head()
        cdef Py_ssize_t j, present = 0
        cdef double tail = 1, variance, unit = 1, shown_var = 0
        cdef Column* column
        cdef Reading reading
        cdef Moment moment
        cdef Belief before, prior
        memset(&before, 0, sizeof(Belief))  # only a link reads these, but the compiler cannot tell
        prior = before
        open_record(last, record, dt)
        if not self.prepare(memory, y, &dt):
            return False
        cdef double interval = self.clock(memory).interval or 1
        for j in range(self.width):
            column = column_of(memory, j)
            if link:
                coast(column, &self.options, interval, &moment, &reading)
                # If the last row was held as a suspect, its band allowed for a manoeuvre. The next one tells.
                before, shown_var = reading.belief, min(reading.variance, last[HEADER + self.n + j])
            column.elapsed = time_since(column, dt)
            if link:
                coast(column, &self.options, interval, &moment, &reading)
                prior, unit = reading.belief, 1 if column.evidence else 0 if column.readings else INFINITY
            if y and fabs(y[j]) <= HUGE:
                variance = min(max(variances[j], TINY * TINY), HUGE * HUGE) if variances and variances[j] > 0 else 0
                take_reading(column, &self.options, interval, y[j], variance, self.gate > 0, &reading)
                record[LOG_C] += reading.log_c
                record[NIS] += reading.nis
                record[SCORED] += reading.scored
                record[RESTARTED] = record[RESTARTED] or reading.verdict == STEPPED or reading.verdict == LOST
                tail, present = min(tail, reading.tail), present + 1
            else:
                record[OUTLIER] = record[OUTLIER] or (y != NULL and not isnan(y[j]))
                if not link:
                    coast(column, &self.options, interval, &moment, &reading)
            if link:
                if unit == INFINITY:
                    reading.verdict = LOST
                unit = unit or (reading.belief.noise / prior.noise if column.evidence else INFINITY)
                write_link(&before, prior, &reading, dt, unit, shown_var, <Link*>link + j)
            self.report(column, &reading, record + HEADER + j)
        if self.gate and tail < 1 and present * log1p(-tail) > log(self.gate):
            record[OUTLIER] = 1
        record[NIS] = min(record[NIS], DBL_MAX) if present else NAN
        record[LOG_LIKELIHOOD] += record[LOG_C]
        copy(record, last, self.record_size)
        return True

    cdef inline void report(self, const Column* column, const Reading* reading, double* out) noexcept nogil:
        cdef Py_ssize_t n = self.n, m = self.width
        cdef bint sloped = column.evidence and column.sloped > 1
        out[0], out[n], out[2 * n + 3 * m] = reading.mean, reading.variance, reading.innovation
        out[2 * n] = reading.belief.both_var if sloped else 0
        out[2 * n + m] = reading.belief.level_var if column.evidence else INFINITY
        out[2 * n + 2 * m] = reading.belief.slope_var if column.evidence else INFINITY
        if n > m:
            out[m] = reading.belief.slope
            out[n + m] = reading.belief.slope_var * doubt(column) if sloped else INFINITY

    def forecast(self, dts):
        """For each step and column the weights, centres and scales of a mixture, and for each step the record."""
        cdef Py_ssize_t steps = len(dts), j, step
        cdef Column* column
        spans = np.where(dts >= SHORTEST_TIME, np.minimum(dts, LONGEST_TIME), 0)
        mixtures, records = np.empty((steps, self.width, 3, MEMBERS)), np.empty((steps, self.record_size))
        cdef double* dt = doubles(spans, steps)
        cdef double* record = doubles(records, steps * self.record_size)
        cdef Mixture* out = <Mixture*>doubles(mixtures, steps * self.width * MIXTURE)
        cdef Memory memory = self.memory.copy(), twin = new_memory(0, 1)
        for step in range(steps):
            self.step(memory, record + step * self.record_size, NULL, dt[step], NULL, NULL)
        if not steps:
            return mixtures, records
        memory = self.memory.copy()
        self.prepare(memory, NULL, dt)
        cdef double interval = self.clock(memory).interval or 1
        cdef int64_t slots = <int64_t>min(spans[1:].sum() / interval + 1, LONGEST_ROLL) if steps > 1 else 0
        for j in range(self.width):
            column = column_of(memory, j)
            if not make_room(memory, j, &self.options, column.elapsed + dt[0], interval, slots):
                raise MemoryError
            twin.fill(0, NULL, memory.blocks[j].size if steps > 1 else 1)
            forecast_column(
                column_of(memory, j), column_of(twin, 0), &self.options, interval, steps, dt, out + j, self.width
            )
        return mixtures, records
