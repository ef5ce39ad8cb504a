"""The surprise of a row, from that of its columns, such that one incident is one alarm.

The memory's head is the last record, an unused clock and the incident. Its blocks are the columns, and then their
watches. Each column keeps its own time, so that it makes no difference to it when another is missing.
"""


cdef enum:
    SURPRISE = HEADER
    ALARM_RECORD = HEADER + 1

cdef double INCIDENT = 20  # rows after the last alarming one, for which an incident goes on
cdef double WORSE = 3  # an incident raises a second alarm if it goes so many times as far past the threshold

THRESHOLD = 0.9999

ctypedef struct Incident:
    double left  # rows until it is over
    double peak


ctypedef struct Examined:
    double y, elapsed
    bint valid
    Signs signs


cdef class Surprise(Estimate):
    """How surprising one row is. `outlier` is the same as `alarm`, and `log_c` is 0."""

    cdef Estimate blank(self):
        return Surprise.__new__(Surprise)

    @property
    def surprise(self):
        """From 0 to just under 1."""
        return self.data[SURPRISE]

    @property
    def alarm(self):
        """Whether the surprise reaches the threshold."""
        return self.data[OUTLIER] != 0

    def __repr__(self):
        return f"Surprise(step={self.step}, surprise={self.surprise!r}, alarm={self.alarm})"


cdef inline double as_score(double rarity) noexcept nogil:
    """One less the probability. Far out that is drawn in, so that the score stays below 1, and keeps its order."""
    if rarity > 6:
        rarity = 6 + log1p(log1p(min(rarity, DBL_MAX) - 6))
    return -expm1(-M_LN10 * rarity) if rarity > 0 else 0


cdef inline double among(double rarity, Py_ssize_t columns) noexcept nogil:
    """That of any of these independent columns being so far out."""
    if columns <= 1 or rarity <= 0:
        return rarity
    return rarity - log10(columns) if rarity > 16 else -log10(-expm1(columns * log1p(-exp(-M_LN10 * rarity))))


cdef class SurpriseEngine(Columnwise):
    """A column remembers up to `states` states. An incident begins at a score of `threshold`, unless that is 0."""

    cdef Py_ssize_t states
    cdef bint reuses  # those signs, which only `score` does: in a bank they would be another key's
    cdef double level, threshold
    cdef Examined* latest_signs  # for each column, since a sample is usually scored and then learned

    def __init__(self, Py_ssize_t dims, bint rates, seasons, Py_ssize_t states, double threshold):
        cdef Py_ssize_t j
        self.begin(dims, rates, seasons, ALARM_RECORD, 2 * dims, sizeof(Incident) // sizeof(double))
        self.options.regresses = False
        self.n, self.options.timed, self.states = 1, True, max(states, 1)
        self.threshold, self.level = threshold or THRESHOLD, -log1p(-threshold) / M_LN10
        self.latest_signs = <Examined*>reserve(self.owner, dims * sizeof(Examined) // sizeof(double))
        for j in range(dims):
            self.memory.fill(dims + j, NULL, sizeof(Watch) // sizeof(double))

    cdef Estimate blank(self, Py_ssize_t size):
        return allocate(Surprise.__new__(Surprise), size, 1, 0)

    cdef inline Watch* watch(self, Memory memory, Py_ssize_t j) noexcept nogil:
        return <Watch*>memory.blocks[self.width + j].data

    cdef inline Py_ssize_t room(self, Memory memory, Py_ssize_t j) noexcept nogil:
        return (memory.blocks[self.width + j].size * sizeof(double) - sizeof(Watch)) // sizeof(State)

    cdef const Signs* examined(self, Memory memory, Py_ssize_t j, double elapsed, double y) noexcept nogil:
        cdef Examined* it = self.latest_signs + j
        if not (self.reuses and it.valid and it.y == y and it.elapsed == elapsed):
            examine(column_of(memory, j), self.watch(memory, j), &self.options, self.states, elapsed, y, &it.signs)
        it.valid, it.y, it.elapsed = self.reuses, y, elapsed
        return &it.signs

    cdef double judge(self, Incident* incident, double rarity, double in_bulk, Py_ssize_t present) noexcept nogil:
        """The score, given the largest rarities among the columns that are present."""
        rarity = among(rarity, present)
        cdef double score = as_score(rarity)
        cdef bint ongoing = incident.left > 0
        incident.left = max(incident.left - (present > 0), 0)
        if not self.level:
            return score
        if score >= self.threshold:
            incident.left = INCIDENT
            if not ongoing or rarity - self.level > WORSE * (incident.peak - self.level) + 2:
                incident.peak = rarity
                return score
        return as_score(squeezed(among(in_bulk, present), self.level)) if ongoing else score

    cdef bint grow(self, Memory memory, Py_ssize_t j, double elapsed) noexcept nogil:
        cdef Clock clock = self.watch(memory, j).clock
        cdef Py_ssize_t room = self.room(memory, j), size = memory.blocks[self.width + j].size
        cdef Watch* watch = self.watch(memory, j)
        if room < self.states and watch.remembered >= room and watch.readings >= WAITING:
            room = min(max(2 * room, 16), self.states)
            if not memory.resize(self.width + j, (sizeof(Watch) + room * sizeof(State)) // sizeof(double)):
                return False
            clear(memory.blocks[self.width + j].data + size, memory.blocks[self.width + j].size - size)
        if elapsed:
            tick(&clock, elapsed)
        return make_room(memory, j, &self.options, elapsed, clock.interval or 1, 0)

    cdef bint step(
        self, Memory memory, double* record, const double* y, double dt, const double* variances, double* link
    ) noexcept nogil:
        cdef Py_ssize_t j, present = 0
        cdef double rarity = 0, in_bulk = 0
        cdef Column* column
        cdef Watch* watch
        cdef const Signs* signs
        cdef Reading reading
        open_record(memory.head(), record, dt)
        dt = bounded_time(dt)
        for j in range(self.width):
            if y and fabs(y[j]) <= HUGE and not self.grow(memory, j, time_since(column_of(memory, j), dt)):
                return False
        for j in range(self.width):
            column, watch = column_of(memory, j), self.watch(memory, j)
            column.elapsed = time_since(column, dt)
            if not (y and fabs(y[j]) <= HUGE):
                continue
            signs = self.examined(memory, j, column.elapsed, y[j])
            self.latest_signs[j].valid = False
            watch_on(watch, signs, self.states, column.evidence > 0)
            rarity, in_bulk, present = max(rarity, signs.rarity), max(in_bulk, signs.in_bulk), present + 1
            if column.elapsed:
                tick(&watch.clock, column.elapsed)
                start_slopes(column, self.options.rates, watch.clock.interval)
            take_reading(column, &self.options, watch.clock.interval or 1, y[j], 0, False, &reading)
        record[SURPRISE] = self.judge(<Incident*>(self.clock(memory) + 1), rarity, in_bulk, present)
        record[OUTLIER] = record[SURPRISE] >= self.threshold
        copy(record, memory.head(), ALARM_RECORD)
        return True

    def score(self, dict values, dict columns, double dt, bint learn):
        """The surprise of floats by name, of which `columns` has the places. Unless `learn`, nothing changes."""
        cdef Incident incident = (<Incident*>(self.clock(self.memory) + 1))[0]
        cdef double[ALARM_RECORD] record
        cdef Py_ssize_t j, present = 0
        cdef double rarity = 0, in_bulk = 0
        cdef const Signs* signs
        for j in range(self.width):
            self.y[j] = NAN
        self.reuses = True
        for name, value in values.items():
            j = columns.get(name, -1)
            if 0 <= j < self.width:
                self.y[j] = value
        if learn:
            if not self.step(self.memory, record, self.y, dt, NULL, NULL):
                raise MemoryError
            return record[SURPRISE]
        for j in range(self.width):
            if fabs(self.y[j]) <= HUGE:
                signs = self.examined(
                    self.memory, j, time_since(column_of(self.memory, j), bounded_time(dt)), self.y[j]
                )
                rarity, in_bulk, present = max(rarity, signs.rarity), max(in_bulk, signs.in_bulk), present + 1
        return self.judge(&incident, rarity, in_bulk, present)

    def take_over(self, SurpriseEngine narrower not None):
        """Exchange the first columns for those of an engine with the same options, which is then of no use."""
        cdef Block* ours = self.memory.blocks
        cdef Block* theirs = narrower.memory.blocks
        cdef Py_ssize_t j, old = narrower.width, new = self.width
        if old > new or narrower.states != self.states:
            raise ValueError("the columns do not fit")
        for j in range(old):
            ours[j], theirs[j] = theirs[j], ours[j]
            ours[new + j], theirs[old + j] = theirs[old + j], ours[new + j]
        copy(narrower.memory.head(), self.memory.head(), self.memory.head_size)

    cdef bint is_sound(self, Memory memory) noexcept:
        cdef Py_ssize_t j, k
        cdef Watch* watch
        for j in range(self.width):
            if memory.blocks[self.width + j].size * sizeof(double) < sizeof(Watch):
                return False
            watch = self.watch(memory, j)
            if not (
                0 <= watch.readings < 1e18 and 0 <= watch.remembered < 1e18 and watch.clock.interval >= 0
                and min(watch.remembered, self.states) <= self.room(memory, j)
            ):
                return False
            for k in range(SIGNS):
                if not 0 <= watch.peaks[k].count < 1e18:
                    return False
        return Columnwise.is_sound(self, memory)


def plain_sample(x, dict columns, double largest):
    """A copy of `x` if it is a dict of known names and of floats no larger than this, and otherwise None."""
    if type(x) is not dict:
        return None
    for name, value in (<dict>x).items():
        if type(value) is not float or not fabs(value) <= largest or name not in columns:
            return None
    return (<dict>x).copy()
