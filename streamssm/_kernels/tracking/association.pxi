"""One scan's work: predict the tracks, give them rows, and confirm, end and start tracks."""


cdef enum:
    SAMPLED = 32  # new tracks, from which a first guess at the speeds is made

cdef double LEAST_PROMISE = log(0.05)  # a track ends when no row could have a greater log gain than this,
cdef double LEAST_EXISTENCE = 0.01     # or when it is confirmed and less likely than this to exist,
cdef double LEAST_TENTATIVE = 1e-6     # or tentative and less likely than this
cdef double LOG_HASTE = log(30)        # a new object may be this many times as fast as the others,
cdef double LOG_HASTY = log(0.02)      # with this log probability
cdef double REPEAT_FIT = log(20)       # by how much a further report may fit its track worse than the one it took
cdef double SHADOW_FIT = log(5)        # and worse than it fits a younger track, which is then the same object
cdef double OCCLUSION = 0.8            # the share of its detections that a box loses when another covers it


@cython.final
cdef class Association:
    """The table of tracks, in the order of their ids."""

    cdef TrackFilter motion
    cdef Scene scene
    cdef PairSearch gating
    cdef Rules rules
    cdef Scores scores
    cdef RowStore tracks, predictions
    cdef Py_ssize_t lag
    cdef double next_id, unit_interval
    cdef double rates[LEVELS]
    cdef list owner
    cdef double* speeds
    cdef double* before
    cdef double* after

    def __cinit__(self, TrackFilter motion not None, Rules rules, Py_ssize_t lag):
        cdef Py_ssize_t m = motion.m, k
        self.motion, self.rules, self.lag, self.next_id, self.owner = motion, rules, lag, 1, []
        self.scene, self.gating, self.unit_interval = Scene(m, motion.boxes, rules), PairSearch(motion), NAN
        self.tracks, self.predictions = RowStore(TRACK + 2 * m + 2 * motion.size + 2 * (lag + 1)), RowStore(motion.size)
        self.speeds, self.before, self.after = reserve(self.owner, m), reserve(self.owner, m), reserve(self.owner, m)
        for k in range(LEVELS):
            self.rates[k] = rules.detection / pow(3, k)

    cdef inline Track* track(self, Py_ssize_t index) noexcept:
        return <Track*>self.tracks.row(index)

    cdef inline double* guide(self, const Track* track) noexcept:
        return <double*>track + TRACK + 2 * self.motion.m

    cdef inline double* filtered(self, const Track* track) noexcept:
        return self.guide(track) + self.motion.size

    cdef inline Moment* moment(self, const Track* track, double step) noexcept:
        return <Moment*>(self.guide(track) + 2 * self.motion.size) + <Py_ssize_t>step % (self.lag + 1)

    cdef int take(self, SortedScan scan) except -1:
        cdef double step = self.scene.learned.scans
        cdef Py_ssize_t index, row
        self.scene.pass_time(scan.dt if step else 0)
        cdef double expected = self.predict(scan, step)
        read_scores(&self.scores, scan, self.motion.boxes)
        self.scene.read_clutter(scan, expected)
        self.guess_speeds(scan)
        self.gating.open(scan, self.scene.unit, self.speeds)
        for index in range(self.tracks.count):
            if scan.rows.count and self.track(index).ended > step:
                self.offer(index)
            self.gating.pairs.next_track()
        self.gating.pairs.solve(scan.rows.count)
        for index in range(self.tracks.count):
            if self.track(index).ended > step:
                self.update(index, scan, step)
        for row in range(scan.rows.count):
            self.start(scan, row, step)
        learn_scores(&self.scores, scan)
        return self.scene.learn(scan)

    cdef double predict(self, SortedScan scan, double step) except -1:
        """Returns how many detections the tracks expect."""
        cdef double change = self.scene.change(scan.dt), expected = 0, interval = scan.dt if step else 0
        cdef Py_ssize_t index
        cdef Track* track
        if interval != self.unit_interval:
            self.motion.resolution(interval, self.scene.unit, self.gating.record, self.gating.outlook)
            self.unit_interval = interval
        cdef double survival = self.scene.survival(interval)
        self.predictions.resize(self.tracks.count)
        for index in range(self.tracks.count):
            track = self.track(index)
            self.moment(track, step)[0] = Moment(-1, 0)
            if track.ended <= step:
                continue
            age(track, survival, change, self.scene.shares)
            track.waited, track.promise, track.haste = track.waited + scan.dt, INFINITY, 1
            track.resting += change * (self.scene.resting() - track.resting)
            if self.motion.predict(self.guide(track), self.predictions.row(index), scan.dt, track.size, NULL):
                expected += chance_of_detection(track, self.rates)
            else:
                track.ended = step
        return expected

    cdef void guess_speeds(self, SortedScan scan) noexcept:
        """Those of confirmed tracks. Until there are any, those that take new tracks to their nearest rows."""
        cdef Py_ssize_t m = self.motion.m, count = 0, index, row, a
        cdef double[SAMPLED] nearest
        cdef double distance, least
        cdef Track* track
        cdef double dt = self.scene.learned.interval or 1
        for index in range(self.tracks.count * (self.scene.learned.moving < 1 and scan.rows.count > 0)):
            track = self.track(self.tracks.count - 1 - index)
            if count == SAMPLED:
                break
            if track.hits > 1 or track.waited == 0 or track.ended < INFINITY:
                continue
            self.motion.locate(self.guide(track), self.before)
            least = INFINITY
            for row in range(scan.rows.count):
                distance = 0
                for a in range(m):
                    distance += ((scan.rows.row(row)[a] - self.before[a]) / self.scene.unit[a]) ** 2
                least = min(least, distance / (m * track.waited * track.waited))
            row, count = count, count + 1
            while row and nearest[row - 1] > least:
                nearest[row], row = nearest[row - 1], row - 1
            nearest[row] = least
        for a in range(m):  # most new tracks may be clutter, so a low quantile is taken
            self.speeds[a] = nearest[count // 4] * self.scene.unit[a] ** 2 if count else self.scene.speeds[a]
            self.speeds[a] += (self.scene.unit[a] / dt) ** 2 / 4

    cdef int offer(self, Py_ssize_t index) except -1:
        """A track may take a row that is probably clutter, if that is still likelier than its having been missed."""
        cdef Track* track = self.track(index)
        cdef double chance = chance_of_detection(track, self.rates)
        cdef double missed = max(existence(track) - chance, DBL_EPSILON * chance)
        cdef double odds = log(chance / (1 - chance)), least = log(missed / (1 - chance))
        cdef Py_ssize_t edges = self.gating.pairs.edge_table.count
        self.gating.take_up(track, self.guide(track))
        self.gating.search(self.predictions.row(index), odds, least)
        track.promise = self.gating.peak - track.other
        if self.gating.vague and self.gating.pairs.edge_table.count == edges:
            if track.promise + LOG_HASTY - self.motion.m * LOG_HASTE > least:
                track.haste = exp(2 * LOG_HASTE)
                self.gating.search(self.predictions.row(index), odds + LOG_HASTY, least)
        return 0

    cdef int update(self, Py_ssize_t index, SortedScan scan, double step) except -1:
        cdef Track* track = self.track(index)
        cdef Learned* learned = &self.scene.learned
        cdef Py_ssize_t chosen = self.gating.pairs.chosen[index], row = -1, k
        cdef double taken = 0, cover = 0, worth
        cdef double[LEVELS] rates
        scan.log_c += log(1 - chance_of_detection(track, self.rates))
        if chosen >= 0 and self.rules.repeats and not self.claim_repeats(index, scan):
            if not track.confirmed or track.shadowed >= 2:
                track.ended = step
                return 0
            chosen = -1
        if chosen >= 0:
            row, worth = self.gating.pairs.edge(chosen).row, self.gating.pairs.edge(chosen).worth
            taken = -expm1(-worth)
            scan.log_c += worth
            if not self.absorb(track, self.predictions.row(index), scan, row):
                track.ended = step
                return 0
        else:
            copy(self.predictions.row(index), self.guide(track), self.motion.size)
        if row < 0 and self.motion.boxes:
            cover = self.gating.cover(self.guide(track) + HEADER)
        for k in range(LEVELS):
            rates[k] = self.rates[k] * (1 - OCCLUSION * cover)
        weigh(track, rates, taken)
        cdef double exists = existence(track)
        self.moment(track, step)[0] = Moment(row, exists)
        self.confirm(track, exists)
        if row >= 0:
            scan.about(row).taken, scan.about(row).known = taken, taken * track.confirmed
            scan.about(row).owner = track.id
        if track.confirmed:
            learned.exposure += exists * self.scene.intervals(scan.dt)
            for k in range(LEVELS):
                learned.levels[k] += track.levels[k]
        if row < 0 and self.is_lost(track, exists):
            track.ended = step
            learned.deaths += track.confirmed
        return 0

    cdef double fit(self, Py_ssize_t index, SortedScan scan, Py_ssize_t row) noexcept:
        self.gating.take_up(self.track(index), self.guide(self.track(index)))
        self.gating.look(self.predictions.row(index), scan.about(row).offset, 1)
        return self.gating.log_likelihood(row)

    cdef bint claim_repeats(self, Py_ssize_t index, SortedScan scan) noexcept:
        """Mark the rows of other times that fit a track about as well as its own does. Older tracks go first.

        False if its own row is such a further report of an older track.
        """
        cdef Assignment pairs = self.gating.pairs
        cdef Track* track = self.track(index)
        cdef Edge* own = pairs.edge(pairs.chosen[index])
        cdef double best = self.fit(index, scan, own.row), fit
        cdef Detection* about
        cdef Py_ssize_t k
        track.shadowed = track.shadowed + 1 if scan.about(own.row).claim > best - SHADOW_FIT else 0
        if track.shadowed or own.worth < log(2):
            return not track.shadowed
        cdef double least = best - REPEAT_FIT * (1 + 2 * track.repeating)
        cdef bint found = False
        for k in range(<Py_ssize_t>pairs.ends.data[index], <Py_ssize_t>pairs.ends.data[index + 1]):
            about = scan.about(pairs.edge(k).row)
            if fabs(about.offset - scan.about(own.row).offset) > 0.01 * scan.dt and about.taken == 0:
                fit = self.fit(index, scan, pairs.edge(k).row)
                if fit > max(max(about.claim, about.other), least):
                    about.claim, about.owner, about.known = fit, track.id, track.confirmed
                    found = True
        track.repeating = 0.7 * track.repeating + found
        return True

    cdef void confirm(self, Track* track, double exists) noexcept:
        if not track.confirmed and exists >= self.rules.confirm and track.merit >= MERIT:
            track.confirmed = True
            self.scene.learned.confirmations += 1

    cdef bint is_lost(self, const Track* track, double exists) noexcept:
        if self.motion.boxes and min(self.guide(track)[HEADER + 2], self.guide(track)[HEADER + 3]) <= 0:
            return True
        return not exists >= (LEAST_EXISTENCE if track.confirmed else LEAST_TENTATIVE) or track.promise < LEAST_PROMISE

    cdef bint absorb(self, Track* track, const double* predicted, SortedScan scan, Py_ssize_t row) noexcept:
        """Update a track's guide with the row that it took."""
        cdef PairSearch gating = self.gating
        cdef double offset = scan.about(row).offset, scale = spread(track), m = self.motion.m, freedom
        if track.confirmed and track.hits > 2 and scan.dt > 0:
            self.motion.locate(self.guide(track), self.before)
            self.motion.locate(predicted, self.after)
            self.scene.add_speed(self.before, self.after, scan.dt)
        gating.take_up(track, self.guide(track))
        gating.look(predicted, offset, 1)
        gating.log_likelihood(row)
        freedom, track.resting = gating.freedoms[gating.vague], gating.rested
        if track.confirmed:
            self.scene.learned.resting += track.resting
            self.scene.learned.moves += 1
        if gating.vague:  # a long first move says that this object is faster than most
            gating.look(predicted, offset, max(1.0, (freedom + gating.nis) / (freedom + m)))
        else:
            track.errors = 0.9 * track.errors + gating.nis / m * (freedom + m) / (freedom + gating.nis / scale)
            track.count = 0.9 * track.count + 1
        if not self.motion.observe(gating.record, self.guide(track), SAME_INSTANT, track.size, scan, row, NULL):
            return False
        track.hits, track.waited = track.hits + 1, offset
        track.size = self.motion.resized(self.guide(track), scan.rows.row(row))
        self.anchor(track, scan, row)
        return self.motion.settle(self.guide(track), offset, track.size)

    cdef void anchor(self, Track* track, SortedScan scan, Py_ssize_t row) noexcept:
        """Note where it was last detected, and how well."""
        cdef Py_ssize_t m = self.motion.m, a
        cdef double* anchor = <double*>track + TRACK
        cdef Detection* about = scan.about(row)
        copy(scan.rows.row(row), anchor, m)
        for a in range(m):
            anchor[m + a] = self.motion.usual_cov[a * (m + 1)] * (track.size * about.blur) ** 2
        if scan.has_variances:
            copy(scan.noise(row), anchor + m, m)
        track.other = about.other + about.evidence
        track.merit = max(min(track.merit, MERIT) + about.merit, 0.0)  # infinite for a row with no score to go by

    cdef int start(self, SortedScan scan, Py_ssize_t row, double step) except -1:
        """Any row that is not surely a track's may be a new object's."""
        cdef Detection* about = scan.about(row)
        cdef double exists = (1 - about.taken) * about.newborn
        cdef Py_ssize_t k
        if about.owner > 0 and (exists < 0.5 * about.newborn or about.taken == 0):  # the second is a further report
            return 0
        cdef Track* track = <Track*>self.tracks.append()
        clear(<double*>track, self.tracks.width)
        if not self.motion.begin(self.guide(track), scan, row, True):
            self.tracks.count -= 1
            return 0
        track.id, track.label, track.born, track.ended, track.hits = self.next_id, about.label, step, INFINITY, 1
        track.waited, track.size = about.offset, self.motion.size_of(scan.rows.row(row))
        for k in range(LEVELS):
            track.levels[k] = exists * self.scene.shares[k]
        track.resting = self.scene.resting()
        self.anchor(track, scan, row)
        self.confirm(track, exists)
        self.moment(track, step)[0] = Moment(row, exists)
        if exists > about.taken or about.owner < 0:
            about.owner = track.id
        self.next_id += 1
        return 0
