"""One step back in time for the adaptive filter: Rauch, Tung and Striebel's, on each column's consensus.

A smoothed state is a correction to the filtered level and slope, with its covariance. There are two for each column.
The hidden one goes further back. The shown one goes into the result, and differs at the first reading of a step:
the filter held that back as a possible spike, and now knows that it belongs to the new level.
"""


ctypedef struct Pair:
    double level, slope, level_var, both_var, slope_var

ctypedef struct Affine:
    double[4] gain  # by rows
    Pair offset

ctypedef struct Link:
    Affine hidden, shown

cdef enum:
    PAIR = 5
    LINK = 18


cdef inline double times(double factor, double variance) noexcept nogil:
    """An infinite variance that a link does not carry back counts for nothing."""
    return factor * variance if factor else 0


cdef inline Pair mapped(const Affine* link, const Pair* it) noexcept nogil:
    cdef double a = link.gain[0], b = link.gain[1], c = link.gain[2], d = link.gain[3]
    return Pair(
        link.offset.level + a * it.level + b * it.slope,
        link.offset.slope + c * it.level + d * it.slope,
        link.offset.level_var + times(a * a, it.level_var) + times(2 * a * b, it.both_var) + times(b * b, it.slope_var),
        link.offset.both_var + times(a * c, it.level_var)
        + times(a * d + b * c, it.both_var) + times(b * d, it.slope_var),
        link.offset.slope_var + times(c * c, it.level_var) + times(2 * c * d, it.both_var) + times(d * d, it.slope_var),
    )


cdef inline void chain(const Affine* first, const Affine* second, Affine* out) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(2):
        for j in range(2):
            out.gain[2 * i + j] = normal(
                first.gain[2 * i] * second.gain[j] + first.gain[2 * i + 1] * second.gain[2 + j]
            )
    out.offset = mapped(first, &second.offset)


cdef void write_link(
    const Belief* before, Belief prior, const Reading* reading, double dt, double unit, double shown_var, Link* out
) noexcept nogil:
    """`before` is the belief at the row before, and `prior` that moved on by `dt`. `unit` turns their variances
    into the data's, and is infinite if there is still no scale. `shown_var` is what the row before reported.
    """
    cdef double level = reading.belief.level - prior.level, slope = reading.belief.slope - prior.slope
    cdef double process_var = max(
        prior.level_var - before.level_var - dt * (2 * before.both_var + dt * before.slope_var), 0
    )
    # A shift that the prior all but excludes shows that there was more process noise than it allowed for.
    prior.level_var = max(prior.level_var, square(level / FAR) / unit)
    cdef double c00 = before.level_var + dt * before.both_var, c10 = before.both_var + dt * before.slope_var
    cdef double coupling = prior.both_var / prior.level_var, rest = prior.slope_var - coupling * prior.both_var
    cdef double* gain = out.hidden.gain
    gain[1] = (before.both_var - coupling * c00) / rest if rest > 0 else 0
    gain[3] = (before.slope_var - coupling * c10) / rest if rest > 0 else 0
    gain[0], gain[2] = c00 / prior.level_var - coupling * gain[1], c10 / prior.level_var - coupling * gain[3]
    if reading.verdict == STEPPED or reading.verdict == LOST:
        clear(gain, 4)
    out.hidden.offset = Pair(
        gain[0] * level + gain[1] * slope,
        gain[2] * level + gain[3] * slope,
        times(max(before.level_var - gain[0] * c00 - gain[1] * before.both_var, 0), unit),
        times(before.both_var - gain[0] * c10 - gain[1] * before.slope_var, unit),
        times(max(before.slope_var - gain[2] * c10 - gain[3] * before.slope_var, 0), unit),
    )
    out.shown = out.hidden
    if reading.verdict == STEPPED or reading.verdict == TURNED:
        out.shown.gain[0], out.shown.gain[1], out.shown.gain[2], out.shown.gain[3] = 1, -dt, 0, 1
        out.shown.offset = Pair(
            reading.belief.level - dt * reading.belief.slope - before.level, reading.belief.slope - before.slope,
            process_var, 0, max(prior.slope_var - before.slope_var, 0),
        )
    elif unit == INFINITY:
        out.shown.offset.level_var = out.shown.offset.slope_var = INFINITY
    elif shown_var < INFINITY:
        out.shown.offset.level_var += max(shown_var - before.level_var * unit, 0)


cdef class AdaptiveBackward(Backward):
    cdef Py_ssize_t dims

    def __init__(self, Py_ssize_t dims, bint rates):
        self.dims, self.n = dims, dims * (1 + rates)
        self.state_size, self.map_size, self.link_size = 2 * PAIR * dims, LINK * dims, LINK * dims
        self.least_record, self.longest_sweep = record_size(self.n, dims), 4

    cdef void begin(self, const double* record, double* state) noexcept nogil:
        cdef Py_ssize_t n = self.n, m = self.dims, j
        cdef const double* hidden = record + HEADER + 2 * n
        cdef Pair* pairs = <Pair*>state
        for j in range(m):
            pairs[2 * j] = pairs[2 * j + 1] = Pair(0, 0, hidden[m + j], hidden[j], hidden[2 * m + j])
            pairs[2 * j + 1].level_var = record[HEADER + n + j]
            if n > m:
                pairs[2 * j + 1].slope_var = record[HEADER + n + m + j]

    cdef void apply(self, const double* link, const double* earlier, const double* later, double* state) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.dims):
            (<Pair*>state)[2 * j] = mapped(&(<Link*>link)[j].hidden, <Pair*>later + 2 * j)
            (<Pair*>state)[2 * j + 1] = mapped(&(<Link*>link)[j].shown, <Pair*>later + 2 * j)

    cdef void compose(self, const double* first, const double* second, double* out) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.dims):
            chain(&(<Link*>first)[j].hidden, &(<Link*>second)[j].hidden, &(<Link*>out)[j].hidden)
            chain(&(<Link*>first)[j].shown, &(<Link*>second)[j].hidden, &(<Link*>out)[j].shown)

    cdef void finish(self, const double* record, const double* state, double* out) noexcept nogil:
        cdef Py_ssize_t n = self.n, m = self.dims, j
        cdef const Pair* shown
        for j in range(m):
            shown = <Pair*>state + 2 * j + 1
            out[HEADER + j] += shown.level
            out[HEADER + n + j] = shown.level_var if shown.level_var >= 0 else INFINITY
            out[HEADER + 2 * n + j] = shown.both_var if isfinite(shown.level_var + shown.slope_var) else 0
            if n > m:
                out[HEADER + m + j] += shown.slope
                out[HEADER + n + m + j] = shown.slope_var if shown.slope_var >= 0 else INFINITY
