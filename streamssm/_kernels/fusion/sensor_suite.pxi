"""One reading's step, and what becomes of a sensor whose readings keep failing its gate.

Either the sensor is at fault, or the belief has lost the state. To tell which, a sensor's first outlier
opens a witness: a copy of the belief that forgets what this sensor measures, and learns it again from the
other sensors alone. When the sensor's patience runs out, its reading is put to the witness. If the witness
refuses it too, the sensor is set aside. Otherwise the belief restarts from the witness and the reading.
"""

# An entry is one reading and the state after it: these fields, y, u, the reading's own covariance, the
# filter's record, each sensor's health, and the record of each witness.
cdef enum:
    TIME
    SENSOR  # -1 for a row that only tells the time or the input
    HAS_INPUT
    HAS_COV
    ORDER  # how many entries came before it
    READING

cdef enum:
    USED
    OUTLIERS
    RESTARTS
    TIMES_SET_ASIDE
    SET_ASIDE
    MISSED  # outliers in a row
    AGREED  # readings in a row that have passed the gate since it was set aside
    ALONE  # readings in a row, since it was set aside, at which no healthy sensor could stand in for it
    FIRST_MISS  # the ORDER of the entry that began the run of outliers
    FIRST_MISS_TIME
    LAST_USE  # the ORDER of its latest reading that was used
    LAST_TIME
    INTERVAL  # its usual time between readings
    HEALTH

cdef enum:
    PROBATION = 3  # readings that must agree before a sensor is taken back, unless its patience is less
    SILENCE = 3  # usual intervals, after which nobody waits for a sensor
    LONG_ALONE = 10  # times its patience, after which a sensor that is set aside is the best that is left

HEALTH_FIELDS = {
    "used": USED, "outliers": OUTLIERS, "restarts": RESTARTS, "times_set_aside": TIMES_SET_ASIDE,
    "set_aside": SET_ASIDE, "missed": MISSED,
}

ctypedef struct Member:
    void* engine
    void* given  # the engine for a reading with a covariance of its own, which follows u
    Py_ssize_t width, witness  # where its witness lies in an entry, or 0 if it needs none
    double patience  # infinite with no gate
    const double* measures  # for each state, whether a reading depends on it
    const double* informs  # and whether it does after some moves


cdef class SensorSuite(Serial):
    """Each of `sensors` is two engines that never restart, a patience, and the masks of a `Member`.

    The Gaussians of a record begin at `starts`. A state that is forgotten gets the variance `spreads` on top
    of a multiple of its own, which is a small one where `gentle` is set. An infinite spread makes it diffuse.
    Copies of a filter share one suite, and hold its lock while they use it.
    """

    cdef readonly Py_ssize_t count, n, width, n_inputs, size, record, health, health_size, state_size, result_size
    cdef readonly Engine widest
    cdef list owner
    cdef Member* members
    cdef Py_ssize_t n_starts, inputs
    cdef const double* starts
    cdef const double* spreads
    cdef const double* gentle
    cdef double* latest  # the whole record of the last reading applied
    cdef double* other
    cdef double* trial
    cdef double* mask
    cdef double* work

    def __init__(self, list sensors, starts, spreads, gentle):
        cdef Engine first = max([it[0] for it in sensors], key=width_of)
        cdef Py_ssize_t n = first.n, s, j
        cdef Member* member
        self.widest, self.count, self.n, self.width, self.n_inputs = first, len(sensors), n, first.width, first.n_inputs
        self.state_size, self.result_size, self.owner = first.state_size, first.record_size, [sensors]
        self.inputs = READING + self.width
        self.record = self.inputs + self.n_inputs + self.width * self.width
        self.health = self.record + self.state_size
        self.health_size, self.size = HEALTH, self.health + self.count * HEALTH
        self.members = <Member*>reserve(self.owner, self.count * (sizeof(Member) // sizeof(double) + 1))
        for s, (engine, given, patience, measures, informs) in enumerate(sensors):
            member = self.members + s
            member.engine, member.given, member.width = <void*><Engine?>engine, <void*><Engine?>given, engine.width
            member.patience = patience
            member.measures, member.informs = borrow(self.owner, measures, n), borrow(self.owner, informs, n)
        for s in range(self.count):
            for j in range(self.count):
                if self.members[s].patience < INFINITY and not self.members[s].witness and self.overlaps(s, j):
                    self.members[s].witness = self.size
                    self.size += self.state_size
        self.n_starts, self.starts = len(starts), borrow(self.owner, starts, len(starts))
        self.spreads, self.gentle = borrow(self.owner, spreads, n), borrow(self.owner, gentle, n)
        self.latest, self.other = reserve(self.owner, self.result_size), reserve(self.owner, self.result_size)
        self.trial = reserve(self.owner, self.result_size)
        self.mask, self.work = reserve(self.owner, n), reserve(self.owner, n * (n + 3))

    cdef bint overlaps(self, Py_ssize_t s, Py_ssize_t j) noexcept:
        """Whether another sensor j tells of anything that sensor s measures."""
        cdef Py_ssize_t i
        for i in range(self.n if j != s else 0):
            if self.members[s].measures[i] and self.members[j].informs[i]:
                return True
        return False

    cdef inline double* health_of(self, const double* entry, Py_ssize_t s) noexcept:
        return <double*>entry + self.health + s * HEALTH

    cdef inline Status advance(self, const double* old, double* new, const double* entry, double dt, bint observed) noexcept:
        """The step from the record `old` to the time of the entry, with its reading if `observed`."""
        cdef Member* member = self.members + <Py_ssize_t>max(entry[SENSOR], 0.0)
        cdef const double* u = entry + self.inputs
        if observed and entry[HAS_COV]:
            return (<Engine>member.given).advance(old, new, entry + READING, dt, u, NULL)
        return (<Engine>member.engine).advance(
            old, new, entry + READING if observed else NULL, dt, u if self.n_inputs else NULL, NULL
        )

    cdef Status apply(self, const double* before, double* entry) noexcept:
        """Write the state of `entry`, which follows the entry `before`, and its whole record in `latest`."""
        cdef Py_ssize_t s = <Py_ssize_t>entry[SENSOR], width = self.members[max(s, 0)].width, i
        cdef double dt = interval_to(before, self.record, entry[TIME])
        cdef bint observed = False
        cdef Status status
        if not isfinite(dt):
            return BAD_DT
        if not entry[HAS_INPUT]:
            copy(before + self.inputs, entry + self.inputs, self.n_inputs)
        entry[ORDER] = before[ORDER] + 1
        copy(before + self.health, entry + self.health, self.size - self.health)
        for i in range(width if s >= 0 else 0):
            observed |= not isnan(entry[READING + i])
        status = self.advance(before + self.record, self.latest, entry, dt, observed)
        if status == OK and observed:
            status = self.judge(before, entry, s, dt)
        for i in range(self.count):
            if status == OK and i != s and self.has_witness(entry, i):
                status = self.inform(entry, i, dt, observed and not self.latest[OUTLIER])
        if status == OK and s >= 0 and self.has_witness(entry, s) and self.health_of(entry, s)[FIRST_MISS] < entry[ORDER]:
            status = self.inform(entry, s, dt, False)
        for i in range(self.state_size + width, self.result_size):
            self.latest[i] = NAN
        copy(self.latest, entry + self.record, self.state_size)
        return status

    cdef inline bint has_witness(self, const double* entry, Py_ssize_t s) noexcept:
        return self.members[s].witness and self.health_of(entry, s)[MISSED] and not self.health_of(entry, s)[SET_ASIDE]

    cdef Status inform(self, double* entry, Py_ssize_t s, double dt, bint observed) noexcept:
        """Bring the witness of sensor s to this entry."""
        cdef double* witness = entry + self.members[s].witness
        cdef Status status = self.advance(witness, self.other, entry, dt, observed)
        if status != OK and observed and status != <Status>FAULT:
            status = self.advance(witness, self.other, entry, dt, False)
        copy(self.other, witness, self.state_size)
        return status

    cdef Status judge(self, const double* before, double* entry, Py_ssize_t s, double dt) noexcept:
        """Settle whether the reading in `latest` is used, and note what it says of its sensor."""
        cdef double* health = self.health_of(entry, s)
        cdef double gap = entry[TIME] - health[LAST_TIME]
        cdef Status status = OK
        if health[USED] + health[OUTLIERS] and gap > 0:
            health[INTERVAL] = (health[INTERVAL] + gap) / 2 if health[INTERVAL] else gap
        health[LAST_TIME] = entry[TIME]
        if health[SET_ASIDE]:
            status = self.review(before, entry, s, dt)
        elif self.latest[OUTLIER] and health[MISSED] >= self.members[s].patience:
            status = self.settle(before, entry, s, dt)
        elif self.latest[OUTLIER] and not health[MISSED]:
            health[FIRST_MISS], health[FIRST_MISS_TIME] = entry[ORDER], entry[TIME]
            if self.members[s].witness:
                copy(self.latest, entry + self.members[s].witness, self.state_size)
                self.forget(entry + self.members[s].witness, self.members[s].measures, self.members[s].measures)
        if self.latest[OUTLIER]:
            health[OUTLIERS] += 1
            health[MISSED] += 1
        else:
            health[USED] += 1
            health[LAST_USE] = entry[ORDER]
            health[MISSED] = health[SET_ASIDE] = health[AGREED] = health[ALONE] = 0
        return status

    cdef inline bint is_sound(self, const double* entry, Py_ssize_t j) noexcept:
        """Whether sensor j is healthy, and has not fallen silent."""
        cdef const double* health = self.health_of(entry, j)
        return health[USED] and not health[MISSED] and entry[TIME] - health[LAST_TIME] <= SILENCE * health[INTERVAL]

    cdef bint has_spoken(self, const double* entry, Py_ssize_t j, Py_ssize_t s) noexcept:
        """Whether sensor j has been used since the outliers of s began. To tell a rate from levels takes a while."""
        cdef const double* theirs = self.health_of(entry, j)
        cdef const double* ours = self.health_of(entry, s)
        cdef Py_ssize_t i
        for i in range(self.n):
            if self.members[s].measures[i] and self.members[j].informs[i] and not self.members[j].measures[i]:
                return theirs[LAST_TIME] - ours[FIRST_MISS_TIME] >= 2 * theirs[INTERVAL]
        return theirs[LAST_USE] > ours[FIRST_MISS]

    cdef Status settle(self, const double* before, double* entry, Py_ssize_t s, double dt) noexcept:
        """The patience of sensor s has run out. A sound sensor that has not yet had its say is waited for."""
        cdef double* health = self.health_of(entry, s)
        cdef bint opposed = False
        cdef Py_ssize_t j
        cdef Status status
        for j in range(self.count):
            if self.overlaps(s, j) and self.is_sound(entry, j):
                if not self.has_spoken(entry, j, s):
                    return OK
                opposed = True
        status = self.restart(before + (self.members[s].witness if opposed else self.record), entry, s, dt, opposed)
        if opposed and self.latest[OUTLIER]:
            health[SET_ASIDE] = 1
            health[TIMES_SET_ASIDE] += 1
        return status

    cdef Status review(self, const double* before, double* entry, Py_ssize_t s, double dt) noexcept:
        """A reading of a sensor that is set aside."""
        cdef double* health = self.health_of(entry, s)
        cdef double patience = self.members[s].patience
        cdef Py_ssize_t j
        cdef Status status
        health[ALONE] += 1
        for j in range(self.count):
            if self.overlaps(s, j) and self.is_sound(entry, j):
                health[ALONE] = 0
        if self.latest[OUTLIER]:
            health[AGREED] = 0
            return self.restart(before + self.record, entry, s, dt, False) if health[ALONE] > LONG_ALONE * patience else OK
        health[AGREED] += 1
        if health[AGREED] >= min(<double>PROBATION, patience):
            return OK
        status = self.advance(before + self.record, self.other, entry, dt, False)
        self.adopt(self.other)
        self.latest[OUTLIER] = 1
        return status

    cdef Status restart(self, const double* source, double* entry, Py_ssize_t s, double dt, bint witnessed) noexcept:
        """Offer the reading to the record `source`, less what only sensor s has told it. Its score stands."""
        cdef const Member* member = self.members + s
        cdef Py_ssize_t i, j
        copy(member.informs, self.mask, self.n)
        for j in range(self.count):
            for i in range(self.n if j != s and self.is_sound(entry, j) else 0):
                if self.members[j].informs[i] and (witnessed or not member.measures[i]):
                    self.mask[i] = 0
        cdef Status status = self.advance(source, self.trial, entry, dt, False)
        if status == OK:
            self.forget(self.trial, self.mask, member.measures)
            status = self.advance(self.trial, self.other, entry, SAME_INSTANT, True)
        if status == OK and not self.other[OUTLIER] and not isnan(self.other[NIS]):
            self.adopt(self.other)
            self.latest[OUTLIER], self.latest[RESTARTED] = 0, 1
            self.health_of(entry, s)[RESTARTS] += 1
        return status if status == <Status>FAULT else OK

    cdef inline void adopt(self, const double* record) noexcept:
        copy(record + HEADER, self.latest + HEADER, self.state_size - HEADER)

    cdef void forget(self, double* record, const double* mask, const double* measured) noexcept:
        """Cut the states in `mask` loose from the others, and widen them far beyond the outlier in `latest`."""
        cdef Py_ssize_t n = self.n, k, i
        cdef double* rows = self.work
        cdef double* weights = rows + n * n
        cdef double* widened = weights + n
        cdef double* belief
        cdef double growth = 100 * min(max(self.latest[NIS], 1.0), 1e30) if self.latest[NIS] < INFINITY else 1e6
        for k in range(self.n_starts):
            belief = record + <Py_ssize_t>self.starts[k]
            copy(loadings(belief, n), rows, n * n)
            copy(variances(belief, n), weights, n)
            for i in range(n):
                if mask[i]:
                    widened[i] = row_variance(n, rows + i * n, weights) * (4 if self.gentle[i] > measured[i] else growth)
                    clear(rows + i * n, n)
            triangularize(n, n, rows, weights, loadings(belief, n), variances(belief, n), widened + n)
            for i in range(n):
                if mask[i]:
                    widened[i] += self.spreads[i]
                    variances(belief, n)[i] = widened[i] if widened[i] < INFINITY else -1


def width_of(Engine engine not None):
    return engine.width


cdef inline double interval_to(const double* entry, Py_ssize_t record, double time) noexcept:
    """The dt of the step from an entry, whose record is at this place."""
    return 1 if entry[record + STEP] < 0 else SAME_INSTANT if time == entry[TIME] else time - entry[TIME]
