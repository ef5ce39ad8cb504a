"""One reading's step, and what becomes of a sensor whose readings keep failing its gate.

Either the sensor is at fault, or the belief has lost the state. To tell which, a sensor's first outlier opens
two copies of the belief, which forget what the sensor has told. Its witness learns that again from the other
sensors alone. Its rival learns it from the sensor's own outliers.

When the sensor's patience runs out, its reading is put to the witness. If that refuses it too, the sensor is set
aside. Otherwise the belief restarts from the reading, once the rival shows that the outliers agree among
themselves. A rival that more sensors agree with than with the belief takes the belief's place.
"""

# An entry is one reading and the state after it: these fields, y, u, the reading's own covariance, the
# filter's record, each sensor's health, and the records of the witnesses and rivals.
# The rows of `heard` come last.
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
    COHERENT  # readings in a row that its rival has taken
    ALLY  # the sensor whose rival its latest outliers agree with
    ALLIED  # how many of them in a row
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
SUSPICIONS = [MISSED, SET_ASIDE, AGREED, ALONE, COHERENT, ALLIED]

ctypedef struct Member:
    void* engine
    void* given  # the engine for a reading with a covariance of its own, which follows u
    Py_ssize_t width, witness, rival  # where those lie in an entry, or 0 if it needs none
    double patience  # infinite with no gate
    const double* measures  # for each state, whether a reading depends on it
    const double* informs  # and whether it does after some moves


cdef class SensorSuite(Serial):
    """Each of `sensors` is two engines that never restart, a patience, and the masks of a `Member`.

    The Gaussians of a record begin at `starts`. A state that is forgotten gets the variance `spreads` on top
    of a multiple of its own, which is a small one where `gentle` is set. An infinite spread makes it diffuse.
    Unless it is None, `heard` is kept filled with a row for each sensor: its count of readings, and its latest.
    Copies of a filter share one suite, and hold its lock while they use it.
    """

    cdef readonly Py_ssize_t count, n, width, n_inputs, size, record, health, health_size, state_size, result_size
    cdef readonly Engine widest
    cdef list owner
    cdef Member* members
    cdef Py_ssize_t n_starts, inputs, recent
    cdef bint whole_steps
    cdef double* heard
    cdef const double* starts
    cdef const double* spreads
    cdef const double* gentle
    cdef bint failed  # whether a user's function has raised
    cdef double* latest  # the whole record of the last reading applied
    cdef double* other
    cdef double* trial
    cdef double* mask
    cdef double* work

    def __init__(self, list sensors, starts, spreads, gentle, heard, bint whole_steps):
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
            if self.members[s].patience < INFINITY and self.count > 1:
                self.members[s].rival = self.size
                self.size += self.state_size
            for j in range(self.count):
                if self.members[s].patience < INFINITY and not self.members[s].witness and self.overlaps(s, j):
                    self.members[s].witness = self.size
                    self.size += self.state_size
        self.whole_steps = whole_steps
        if heard is not None:
            self.heard, self.recent = borrow(self.owner, heard, self.count * (1 + self.width)), self.size
            self.size += self.count * (1 + self.width)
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

    cdef inline double interval_to(self, const double* entry, double time) noexcept:
        """The dt of the step from an entry. For a model in whole steps, the rounding of the times is taken out."""
        cdef double dt = time - entry[TIME]
        if entry[self.record + STEP] < 0:
            return 1
        if self.whole_steps and fabs(dt - rint(dt)) <= 4 * DBL_EPSILON * (fabs(time) + dt):
            dt = rint(dt)
        return dt if dt else SAME_INSTANT

    cdef Status apply(self, const double* before, double* entry) noexcept:
        """Write the state of `entry`, which follows the entry `before`, and its whole record in `latest`."""
        cdef Py_ssize_t s = <Py_ssize_t>entry[SENSOR], width = self.members[max(s, 0)].width, i
        cdef double dt = self.interval_to(before, entry[TIME])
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
        if observed and self.heard != NULL:
            entry[self.recent + s * (1 + self.width)] += 1
            copy(entry + READING, entry + self.recent + s * (1 + self.width) + 1, self.width)
            copy(entry + self.recent, self.heard, self.count * (1 + self.width))
        status = self.advance(before + self.record, self.latest, entry, dt, observed)
        observed &= not isnan(self.latest[NIS])  # it was passed over, having no point to be linearised about
        if status == OK and observed:
            status = self.judge(before, entry, s, dt)
        for i in range(self.count):
            if status == OK and self.health_of(entry, i)[MISSED]:
                status = self.keep_up(entry, i, dt, observed)
        for i in range(self.state_size + width, self.result_size):
            self.latest[i] = NAN
        copy(self.latest, entry + self.record, self.state_size)
        return status

    cdef Status keep_up(self, double* entry, Py_ssize_t i, double dt, bint observed) noexcept:
        """Bring the witness and the rival of sensor i to this entry."""
        cdef const Member* member = self.members + i
        cdef const double* health = self.health_of(entry, i)
        cdef Py_ssize_t s = <Py_ssize_t>entry[SENSOR]
        cdef bint used = observed and not self.latest[OUTLIER]
        cdef Status status = OK
        if member.witness and not health[SET_ASIDE] and health[FIRST_MISS] < entry[ORDER]:
            status = self.inform(entry + member.witness, entry, dt, used)
        if status == OK and member.rival and not (observed and s == i):
            status = self.inform(entry + member.rival, entry, dt, used and not self.overlaps(i, s))
        return status

    cdef Status inform(self, double* record, const double* entry, double dt, bint observed) noexcept:
        cdef Status status = self.advance(record, self.other, entry, dt, observed)
        if status != OK and observed and status != <Status>FAULT:
            status = self.advance(record, self.other, entry, dt, False)
        copy(self.other, record, self.state_size)
        return status

    cdef bint passes(self, const double* record, const double* entry, double dt) noexcept:
        """Whether the record, moved on by dt, takes the entry's reading. It is then in `other`."""
        cdef Status status = self.advance(record, self.other, entry, dt, True)
        self.failed |= status == <Status>FAULT
        return status == OK and not self.other[OUTLIER] and not isnan(self.other[NIS])

    cdef bint passes_afresh(self, const double* record, const double* entry, double dt, const double* mask) noexcept:
        """As `passes`, once the states in `mask` are forgotten."""
        cdef Status status = self.advance(record, self.trial, entry, dt, False)
        self.failed |= status == <Status>FAULT
        if status != OK:
            return False
        self.forget(self.trial, mask, self.members[<Py_ssize_t>entry[SENSOR]].measures)
        return self.passes(self.trial, entry, SAME_INSTANT)

    cdef Status judge(self, const double* before, double* entry, Py_ssize_t s, double dt) noexcept:
        """Settle whether the reading in `latest` is used, and note what it says of its sensor."""
        cdef double* health = self.health_of(entry, s)
        cdef double gap = entry[TIME] - health[LAST_TIME]
        self.failed = False
        if health[USED] + health[OUTLIERS] and gap > 0:
            health[INTERVAL] = (health[INTERVAL] + gap) / 2 if health[INTERVAL] else gap
        health[LAST_TIME] = entry[TIME]
        if self.members[s].rival and (self.latest[OUTLIER] or health[SET_ASIDE]):
            self.feed_rival(before, entry, s, dt)
            if self.latest[OUTLIER]:
                self.vote(before, entry, s, dt)
        if health[SET_ASIDE]:
            self.review(before, entry, s, dt)
        elif self.latest[OUTLIER] and health[MISSED] >= self.members[s].patience:
            self.settle(before, entry, s, dt)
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
            restore(health)
        return <Status>FAULT if self.failed else OK

    cdef void feed_rival(self, const double* before, double* entry, Py_ssize_t s, double dt) noexcept:
        """A reading that the rival refuses begins a new one."""
        cdef const Member* member = self.members + s
        cdef double* health = self.health_of(entry, s)
        if health[COHERENT] and self.passes(before + member.rival, entry, dt):
            health[COHERENT] += 1
        else:
            health[COHERENT] = self.passes_afresh(before + self.record, entry, dt, member.informs)
        copy(self.other if health[COHERENT] else self.latest, entry + member.rival, self.state_size)

    cdef inline bint is_coherent(self, const double* entry, Py_ssize_t s) noexcept:
        return self.health_of(entry, s)[COHERENT] > min(<double>PROBATION, self.members[s].patience)

    cdef void vote(self, const double* before, double* entry, Py_ssize_t s, double dt) noexcept:
        """See whose rival this outlier agrees with, and whether that now has the most sensors on its side."""
        cdef double* health = self.health_of(entry, s)
        cdef Py_ssize_t ally, j, lead = 1
        for ally in range(self.count):
            if self.overlaps(s, ally) and self.is_coherent(entry, ally):
                if self.passes(before + self.members[ally].rival, entry, dt):
                    break
        else:
            health[ALLIED] = 0
            return
        health[ALLY], health[ALLIED] = ally, health[ALLIED] + 1 if health[ALLY] == ally else 1
        for j in range(self.count):
            lead += self.backs(entry, j, ally) - (self.overlaps(ally, j) and self.is_sound(entry, j))
        if lead > 0 and self.backs(entry, s, ally):
            self.restart(entry, s)
            for j in range(self.count):
                if j == ally or self.backs(entry, j, ally):
                    restore(self.health_of(entry, j))

    cdef inline bint backs(self, const double* entry, Py_ssize_t j, Py_ssize_t ally) noexcept:
        return self.health_of(entry, j)[ALLY] == ally and self.health_of(entry, j)[ALLIED] >= self.members[j].patience

    cdef inline bint is_sound(self, const double* entry, Py_ssize_t j) noexcept:
        """Whether sensor j has not fallen silent, and is healthy but for one outlier, which any may give."""
        cdef const double* health = self.health_of(entry, j)
        return health[USED] and health[MISSED] < 2 and entry[TIME] - health[LAST_TIME] <= SILENCE * health[INTERVAL]

    cdef bint has_spoken(self, const double* entry, Py_ssize_t j, Py_ssize_t s) noexcept:
        """Whether sensor j has been used since the outliers of s began. To tell a rate from levels takes a while."""
        cdef const double* theirs = self.health_of(entry, j)
        cdef const double* ours = self.health_of(entry, s)
        cdef Py_ssize_t i
        if theirs[MISSED]:
            return False
        for i in range(self.n):
            if self.members[s].measures[i] and self.members[j].informs[i] and not self.members[j].measures[i]:
                return theirs[LAST_TIME] - ours[FIRST_MISS_TIME] >= 2 * theirs[INTERVAL]
        return theirs[LAST_USE] > ours[FIRST_MISS]

    cdef void settle(self, const double* before, double* entry, Py_ssize_t s, double dt) noexcept:
        """The patience of sensor s has run out. A sound sensor that has not yet had its say is waited for."""
        cdef double* health = self.health_of(entry, s)
        cdef bint opposed = False, alone = True
        cdef Py_ssize_t j
        for j in range(self.count):
            if j != s and self.is_sound(entry, j):
                if self.overlaps(s, j) and not self.has_spoken(entry, j, s):
                    return
                opposed, alone = opposed or self.overlaps(s, j), False
        cdef const double* source = before + (self.members[s].witness if opposed else self.record)
        if self.passes_afresh(source, entry, dt, self.own_states(entry, s, opposed)):
            if alone or self.is_coherent(entry, s):
                self.restart(entry, s)
        elif opposed:
            health[SET_ASIDE] = 1
            health[TIMES_SET_ASIDE] += 1

    cdef void review(self, const double* before, double* entry, Py_ssize_t s, double dt) noexcept:
        """A reading of a sensor that is set aside."""
        cdef double* health = self.health_of(entry, s)
        cdef double patience = self.members[s].patience
        cdef Py_ssize_t j
        health[ALONE] += 1
        for j in range(self.count):
            if self.overlaps(s, j) and self.is_sound(entry, j):
                health[ALONE] = 0
        health[AGREED] = 0 if self.latest[OUTLIER] else health[AGREED] + 1
        if 0 < health[AGREED] < min(<double>PROBATION, patience):
            self.failed |= self.advance(before + self.record, self.other, entry, dt, False) != OK
            copy(self.other + HEADER, self.latest + HEADER, self.state_size - HEADER)
            self.latest[OUTLIER] = 1
        elif self.latest[OUTLIER] and health[ALONE] > LONG_ALONE * patience and self.is_coherent(entry, s):
            if self.passes_afresh(before + self.record, entry, dt, self.own_states(entry, s, False)):
                self.restart(entry, s)

    cdef const double* own_states(self, const double* entry, Py_ssize_t s, bint witnessed) noexcept:
        """The mask of what only sensor s tells. Unless `witnessed`, all that it measures is among that."""
        cdef const Member* member = self.members + s
        cdef Py_ssize_t i, j
        copy(member.informs, self.mask, self.n)
        for j in range(self.count):
            for i in range(self.n if j != s and self.is_sound(entry, j) and not self.health_of(entry, j)[MISSED] else 0):
                if self.members[j].informs[i] and (witnessed or not member.measures[i]):
                    self.mask[i] = 0
        return self.mask

    cdef void restart(self, double* entry, Py_ssize_t s) noexcept:
        """Go on from the belief in `other`, which has taken the reading. Its score stands."""
        copy(self.other + HEADER, self.latest + HEADER, self.state_size - HEADER)
        self.latest[OUTLIER], self.latest[RESTARTED] = 0, 1
        self.health_of(entry, s)[RESTARTS] += 1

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


cdef inline void restore(double* health) noexcept:
    health[MISSED] = health[SET_ASIDE] = health[AGREED] = health[ALONE] = health[COHERENT] = health[ALLIED] = 0


def width_of(Engine engine not None):
    return engine.width
