"""Finding the rows that a track might take, and what each would be worth.

A row's likelihood is Student's t about the prediction, so that a swerve or a poor detection does not break a track.
Its gain is the odds that it is the track's: the likelihood times the odds of a detection, over the density of
clutter and new objects. Beside the model's regimes there is one more, in which the object stands where it was last
detected, however much the model would have it drift.

The search is exact, unless a gate holds more than `MOST_ROWS` rows.
"""


cdef enum:
    MOST_ROWS = 64  # that one track weighs, nearest first
    LEAF = 12

cdef double FREEDOM = 6        # Student's degrees of freedom
cdef double VAGUE_FREEDOM = 3  # and those of a track whose speed is not yet known


# A row can pass only if 1 + nis / freedom, by its distance from a box of predictions, is below `limit` times its reach.
ctypedef struct Gate:
    double* low
    double* high
    double* precision  # on each axis, the least that the predictions have, over the degrees of freedom
    double volume      # the least log volume that they have
    double limit


cdef Gate new_gate(list owner, Py_ssize_t m):
    return Gate(reserve(owner, m), reserve(owner, m), reserve(owner, m), 0, 0)


@cython.final
cdef class PairSearch:
    cdef TrackFilter motion
    cdef Assignment pairs
    cdef KdTree index
    cdef SortedScan scan
    cdef RowStore pending
    cdef list owner
    cdef Py_ssize_t m, stride
    cdef double* outlook
    cdef double* record
    cdef double* factor
    cdef double* error
    cdef Gate moving, still
    cdef double* bounds  # the corners of a box that holds both gates
    cdef double* least_noise  # of the scan's own variances
    cdef double* most_noise
    cdef const double* speeds
    cdef double freedoms[2]  # for a track whose speed is known, and for one whose speed is not
    cdef double constants[2]
    cdef double power
    cdef bint diagonal  # whether every predicted covariance is

    # About the track in hand.
    cdef const Track* track
    cdef const double* guide
    cdef bint vague
    cdef double spread, log_spread, log_moving, log_resting
    cdef double peak    # the most log gain that a row could have, times the density of other detections
    cdef double nis     # of the last row that was weighed, under the model itself
    cdef double rested  # the probability, given that row, that the object stood still

    def __cinit__(self, TrackFilter motion):
        cdef Py_ssize_t m = motion.m, k
        self.motion, self.m, self.stride, self.owner = motion, m, 1 + m + m * m, []
        self.diagonal = motion.axes is not None
        self.pairs, self.index, self.pending = Assignment(), KdTree(m), RowStore(1)
        self.outlook = reserve(self.owner, (motion.regimes + 1) * self.stride)
        self.record = reserve(self.owner, motion.size)
        self.factor, self.error = reserve(self.owner, m * m), reserve(self.owner, m)
        self.moving, self.still = new_gate(self.owner, m), new_gate(self.owner, m)
        self.bounds = reserve(self.owner, 2 * m)
        self.least_noise, self.most_noise = reserve(self.owner, m), reserve(self.owner, m)
        self.freedoms[0], self.freedoms[1], self.power = FREEDOM, VAGUE_FREEDOM, 2 / (FREEDOM + m)
        for k, freedom in enumerate((FREEDOM, VAGUE_FREEDOM)):
            self.constants[k] = lgamma((freedom + m) / 2) - lgamma(freedom / 2) - m / 2.0 * log(freedom * M_PI)

    cdef int open(self, SortedScan scan, const double* unit, const double* speeds) except -1:
        cdef Py_ssize_t row, a
        self.scan, self.speeds = scan, speeds
        for a in range(self.m):
            self.least_noise[a], self.most_noise[a] = INFINITY, 0
        for row in range(scan.rows.count):
            scan.about(row).reach = exp(-scan.about(row).other * self.power)
            for a in range(self.m * scan.has_variances):
                self.least_noise[a] = min(self.least_noise[a], scan.noise(row)[a])
                self.most_noise[a] = max(self.most_noise[a], scan.noise(row)[a])
        self.index.build(scan.rows, self.m + REACH, unit, LEAF, -1, 0)
        self.pending.resize(self.index.nodes.count + 1)
        return self.pairs.reset()

    cdef void take_up(self, const Track* track, const double* guide) noexcept:
        """`guide` is the track's record at the scan before."""
        cdef Py_ssize_t m = self.m, a
        cdef double* still = self.outlook + self.motion.regimes * self.stride
        cdef const double* anchor = <const double*>track + TRACK
        self.track, self.guide, self.spread = track, guide, spread(track)
        self.log_spread = m / 2.0 * log(self.spread) if track.count else 0
        self.log_moving = log(1 - track.resting) if track.resting else 0
        self.log_resting = log(track.resting) if track.resting else 0
        still[0] = track.resting
        for a in range(m):
            still[1 + a], still[1 + m + a * (m + 1)] = anchor[a], anchor[m + a]

    cdef bint look(self, const double* predicted, double offset, double widening) noexcept:
        """Set `record` and `outlook` for the time of a row. `predicted` is the record at the time of the scan."""
        cdef double waited = self.track.waited - offset
        if offset == 0:
            copy(predicted, self.record, self.motion.size)
        elif not self.motion.predict(self.guide, self.record, self.scan.dt - offset, self.track.size, NULL):
            return False
        self.vague = self.motion.is_vague(self.record)
        if self.vague:
            self.motion.bound(self.record, self.speeds, widening * self.track.haste * waited * waited)
        self.motion.foresee(self.record, self.outlook)
        return True

    cdef void enclose(self, Gate* gate, Py_ssize_t first, Py_ssize_t last, bint fresh) noexcept:
        """Stretch a gate over these regimes of the outlook. Its `precision` holds variances for now."""
        cdef Py_ssize_t m = self.m, k, a
        cdef const double* own
        cdef const double* noises = self.least_noise if self.scan.has_variances else NULL
        cdef double scale = (self.track.size * self.scan.most_blur) ** 2, noise
        for a in range(m * fresh):
            gate.low[a], gate.high[a], gate.precision[a], gate.volume = INFINITY, -INFINITY, 0, INFINITY
        for k in range(first, last):
            own = self.outlook + k * self.stride
            if own[0]:
                gate.volume = min(gate.volume, self.factorize(k, noises, self.scan.least_blur))
                for a in range(m):
                    noise = self.most_noise[a] if noises else self.usual(k)[a * (m + 1)] * scale
                    gate.low[a], gate.high[a] = min(gate.low[a], own[1 + a]), max(gate.high[a], own[1 + a])
                    gate.precision[a] = max(gate.precision[a], own[1 + m + a * (m + 1)] + noise)

    cdef void close(self, Gate* gate, double peak, double least_gain) noexcept:
        """`peak` is the log gain of a row at a prediction, without its volume and the density of other detections."""
        cdef Py_ssize_t m = self.m, a
        cdef double freedom = self.freedoms[self.vague], farthest = self.index.nodes.data[PEAK], radius
        self.peak = max(self.peak, peak - gate.volume)
        gate.limit = exp((peak - gate.volume - least_gain) * self.power)
        if not gate.limit * farthest > 1:
            gate.limit = 0
            return
        if self.vague:  # its tails are heavier than those that the reach is for
            gate.limit *= pow(gate.limit * farthest, (FREEDOM + m) / (freedom + m) - 1)
        for a in range(m):
            gate.precision[a] = 1 / (gate.precision[a] * self.spread * freedom)
            radius = sqrt((gate.limit * farthest - 1) / gate.precision[a])
            self.bounds[a] = min(self.bounds[a], gate.low[a] - radius)
            self.bounds[m + a] = max(self.bounds[m + a], gate.high[a] + radius)

    cdef bint draw_gates(self, const double* predicted, double log_odds, double least_gain) noexcept:
        """One is for the model's regimes, and one for standing still. False if no row can pass either."""
        cdef Py_ssize_t m = self.m, regimes = self.motion.regimes, a
        cdef bint earlier = self.scan.oldest and self.look(predicted, self.scan.oldest, 1)
        if earlier:
            self.enclose(&self.moving, 0, regimes, True)
        self.look(predicted, 0, 1)
        self.enclose(&self.moving, 0, regimes, not earlier)
        for a in range(m):
            self.bounds[a], self.bounds[m + a] = INFINITY, -INFINITY
        cdef double peak = log_odds + self.constants[self.vague] - self.log_spread
        self.peak, self.still.limit = -INFINITY, 0
        if self.track.resting:  # one of the two terms of the likelihood is at least half of it
            least_gain -= log(2)
            self.enclose(&self.still, regimes, regimes + 1, True)
            self.close(&self.still, peak + self.log_resting, least_gain)
        self.close(&self.moving, peak, least_gain)
        return self.moving.limit or self.still.limit

    cdef int search(self, const double* predicted, double log_odds, double least_gain) except -1:
        """Add an edge for each row whose log gain is above `least_gain`. `log_odds` are those of a detection."""
        cdef Py_ssize_t m = self.m, budget = MOST_ROWS, waiting = 1, row, near, k, a
        cdef double looked = 0, gain
        cdef double* pending = self.pending.data
        cdef const double* node
        cdef const double* y
        cdef Detection* about
        if not self.draw_gates(predicted, log_odds, least_gain):
            return 0
        pending[0] = 0
        while waiting and budget:
            waiting -= 1
            node = self.index.narrow(<Py_ssize_t>pending[waiting], self.bounds, self.bounds + m)
            if not self.passes(node + CORNERS, node + CORNERS + m, node[PEAK]):
                continue
            if node[CHILD]:
                a = <Py_ssize_t>node[AXIS]
                near = self.moving.low[a] + self.moving.high[a] > 2 * node[SPLIT]
                pending[waiting], pending[waiting + 1] = node[CHILD] + 1 - near, node[CHILD] + near
                waiting += 2
                continue
            for k in range(<Py_ssize_t>node[FIRST], <Py_ssize_t>node[LAST]):
                y = self.index.point(k)
                if not (budget and self.passes(y, y, y[m])):
                    continue
                row, about = <Py_ssize_t>y[m + 1], self.scan.about(<Py_ssize_t>y[m + 1])
                if about.label != self.track.label:
                    continue
                if about.offset != looked:
                    looked = about.offset
                    self.look(predicted, looked, 1)
                gain, budget = log_odds + self.log_likelihood(row) - about.other, budget - 1
                if least_gain < gain < INFINITY:
                    self.pairs.add(row, gain + log(1 + exp(-gain)) if gain > 0 else log1p(exp(gain)))
        return 0

    cdef inline bint passes(self, const double* low, const double* high, double reach) noexcept:
        """Whether a box may hold a row that passes."""
        return (self.moving.limit and self.distance(&self.moving, low, high) < self.moving.limit * reach) or (
            self.still.limit and self.distance(&self.still, low, high) < self.still.limit * reach
        )

    cdef inline double distance(self, const Gate* gate, const double* low, const double* high) noexcept:
        """At most 1 + nis / freedom. If axes may be correlated, only one of them can be counted."""
        cdef double gap, total = 0, farthest = 0
        cdef Py_ssize_t a
        for a in range(self.m):
            gap = max(low[a] - gate.high[a], gate.low[a] - high[a])
            gap = (gap + fabs(gap)) / 2
            gap = gap * gap * gate.precision[a]
            total, farthest = total + gap, max(farthest, gap)
        return 1 + (total if self.diagonal else farthest)

    cdef inline const double* usual(self, Py_ssize_t regime) noexcept:
        return self.motion.usual_cov + (regime if regime < self.motion.regimes else 0) * self.m * self.m

    cdef double factorize(self, Py_ssize_t regime, const double* noise, double blur) noexcept:
        """Factor a regime's predicted covariance as L D L', with D on the diagonal of `factor`.

        Returns the log of its volume, which is half its log determinant.
        """
        cdef Py_ssize_t m = self.m, i, j, k
        cdef const double* cov = self.outlook + regime * self.stride + 1 + m
        cdef const double* usual = self.usual(regime)
        cdef double* L = self.factor
        cdef double scale = (self.track.size * blur) ** 2, product = 1, logs = 0, total
        for i in range(m):
            for j in range(i if self.diagonal else 0, i + 1):
                total = cov[i * m + j] + (noise[i] * (i == j) if noise else usual[i * m + j] * scale)
                for k in range(0 if self.diagonal else j):
                    total -= L[i * m + k] * L[j * m + k] * L[k * m + k]
                L[i * m + j] = total if i == j else total / L[j * m + j]
            if 1e-100 < product < 1e100 and 1e-100 < L[i * m + i] < 1e100:
                product *= L[i * m + i]
            else:
                logs += log(L[i * m + i])
        return (logs + log(product)) / 2

    cdef double log_likelihood(self, Py_ssize_t row) noexcept:
        """Of a row under the outlook. It also sets `nis` and `rested`."""
        cdef Py_ssize_t m = self.m, k, a
        cdef const double* y = self.scan.rows.row(row)
        cdef const double* own
        cdef double freedom = self.freedoms[self.vague], term, nis
        cdef double total = -INFINITY, best = -INFINITY, still = -INFINITY
        self.nis = 1e300
        for k in range(self.motion.regimes + 1):
            own = self.outlook + k * self.stride
            if own[0] == 0:
                continue
            term = -self.factorize(k, self.scan.noise(row), self.scan.about(row).blur)
            nis = 0
            for a in range(m):
                self.error[a] = y[a] - own[1 + a] - dot(self.factor + a * m, self.error, 0 if self.diagonal else a)
                nis += self.error[a] / self.factor[a * m + a] * self.error[a]
            term -= (freedom + m) / 2 * log(1 + nis / (freedom * self.spread))
            if k == self.motion.regimes:
                term = still = term + self.log_resting
            else:
                if own[0] != 1:
                    term += log(own[0])
                if term > best:
                    best, self.nis = term, nis
                term += self.log_moving
            if term > -INFINITY:
                total = log_sum(total, term) if total > -INFINITY else term
        self.rested = exp(still - total) if still > -INFINITY else 0
        return total + self.constants[self.vague] - self.log_spread

    cdef double cover(self, const double* box) noexcept:
        """The greatest share of a box, given by its centre and size, that one row of the scan covers."""
        cdef Py_ssize_t waiting = self.index.nodes.count > 0, budget = MOST_ROWS, k
        cdef const double* node
        cdef const double* other
        cdef double most = 0
        self.pending.data[0] = 0
        while waiting and budget > 0:
            waiting -= 1
            node = self.index.nodes.row(<Py_ssize_t>self.pending.data[waiting])
            if overlap(box, node + CORNERS, node + CORNERS + 4) <= most:
                continue
            if node[CHILD]:
                self.pending.data[waiting], self.pending.data[waiting + 1] = node[CHILD], node[CHILD] + 1
                waiting += 2
                continue
            for k in range(<Py_ssize_t>node[FIRST], <Py_ssize_t>min(node[LAST], node[FIRST] + budget)):
                other = self.index.point(k)
                most, budget = max(most, overlap(box, other, other)), budget - 1
        return most


cdef inline double overlap(const double* box, const double* low, const double* high) noexcept:
    """The share of a box that is covered by all the boxes whose centres and sizes lie from `low` to `high`."""
    cdef double share = 1, start, end
    cdef Py_ssize_t a
    for a in range(2):
        start = max(box[a] - box[2 + a] / 2, low[a] - high[2 + a] / 2)
        end = min(box[a] + box[2 + a] / 2, high[a] + high[2 + a] / 2)
        share *= (end - start) / box[2 + a] if end > start else 0
    return share
