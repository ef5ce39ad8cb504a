"""From the rows that tracks took to results: the scans that wait for a lag, and smoothing over them."""


# A row of a result: these, then the track's position and its record.
cdef enum:
    SHOWN_ID
    SHOWN_ROW
    SHOWN_EXISTENCE
    SHOWN_LABEL
    SHOWN

REPORT_HEADER = SHOWN

cdef double BOX_COAST = 0.101  # seconds for which a box with no scores is shown without a detection


@cython.final
cdef class TrackTable:
    """A tracker's whole state. A result is (step, log c, tracks, assigned, started, ended)."""

    cdef Association association
    cdef TrackFilter motion
    cdef list window, owner  # the scans that have no result yet
    cdef RowStore shown, chain
    cdef double* states

    def __init__(self, TrackFilter motion not None, Rules rules, Py_ssize_t lag):
        self.association, self.motion, self.window, self.owner = Association(motion, rules, lag), motion, [], []
        self.shown = RowStore(SHOWN + motion.m + motion.size)
        self.chain = RowStore(motion.size + motion.engine.link_size)
        self.states = reserve(self.owner, 2 * motion.backward.state_size)

    @property
    def scans(self):
        return <long long>self.association.scene.learned.scans

    def labels(self):
        """Those of the tracks, and of the rows that wait."""
        cdef SortedScan scan
        cdef Py_ssize_t k
        found = {self.association.track(k).label for k in range(self.association.tracks.count)}
        for scan in self.window:
            found.update([scan.about(k).label for k in range(scan.rows.count)])
        return found

    def step(self, SortedScan scan not None):
        """The result that is now due, or None."""
        if scan.m != self.motion.m:
            raise ValueError("the scan is for another model")
        self.association.take(scan)
        self.window.append(scan)
        return self.report() if len(self.window) > self.association.lag else None

    def flush(self):
        return [self.report() for _ in range(len(self.window))]

    cdef tuple report(self):
        """The result of the oldest scan that waits. Tracks that have nothing more to report leave the table."""
        cdef Association tracks = self.association
        cdef SortedScan scan = self.window[0]
        cdef double step = tracks.scene.learned.scans - len(self.window)
        cdef Py_ssize_t index, kept = 0, row
        cdef Track* track
        cdef list started = [], ended = []
        self.shown.count = 0
        for index in range(tracks.tracks.count):
            track = tracks.track(index)
            if track.ended <= step or (track.ended < INFINITY and not track.confirmed):
                if track.shown:
                    ended.append(<long long>track.id)
                continue
            if track.born <= step and self.follow(track, scan, step) and not track.shown:
                track.shown = True
                started.append(<long long>track.id)
            if kept < index:
                copy(<double*>track, tracks.tracks.row(kept), tracks.tracks.width)
            kept += 1
        tracks.tracks.resize(kept)
        self.shown.resize(self.shown.count)
        cdef cnp.npy_intp given = scan.given
        assigned = cnp.PyArray_EMPTY(1, &given, cnp.NPY_INT64, 0)
        cdef cnp.int64_t* owners = <cnp.int64_t*>cnp.PyArray_DATA(assigned)
        for row in range(given):
            owners[row] = -1
        for row in range(scan.rows.count):
            owners[<Py_ssize_t>scan.about(row).source] = <cnp.int64_t>scan.about(row).owner
        del self.window[0]
        return <long long>step, scan.log_c, self.shown.contents(), assigned, started, ended

    cdef bint follow(self, Track* track, SortedScan scan, double step) except -1:
        """Bring a track's filter up to the oldest scan, and show the track there if it should be."""
        cdef TrackFilter motion = self.motion
        cdef double* record = self.association.filtered(track)
        cdef Py_ssize_t row = <Py_ssize_t>self.association.moment(track, step).row
        cdef bint sound = True
        if track.filter_size and row < 0 and not track.confirmed and motion.axes is not None:
            track.owed += scan.dt  # most such tracks are clutter, and will never need it
            return False
        if track.filter_size:
            self.chain.count = 0
            if track.owed:
                sound = motion.predict(record, self.chain.append(), track.owed, track.filter_size, NULL)
            else:
                copy(record, self.chain.append(), motion.size)
            sound, track.owed = self.extend(scan, row, &track.filter_size, False) and sound, 0
            copy(self.chain.row(self.chain.count - 1), record, motion.size)
        else:
            sound = motion.begin(record, scan, row, False)
            track.filter_size = motion.size_of(scan.rows.row(row))
        if not sound:
            track.ended = min(track.ended, step + 1)
        if not (sound and track.confirmed) or (row >= 0 and scan.about(row).shown):
            return False
        cdef double exists = self.existence_at(track, step)
        if not exists >= 0.5 or (row < 0 and not self.association.lag and self.is_hidden(track)):
            return False
        cdef double* out = self.shown.append()
        out[SHOWN_ID], out[SHOWN_EXISTENCE], out[SHOWN_LABEL], out[SHOWN_ROW] = track.id, exists, track.label, -1
        self.smooth(track, step, out + SHOWN + motion.m)
        motion.locate(out + SHOWN + motion.m, out + SHOWN)
        if motion.boxes:
            if not min(out[SHOWN + 2], out[SHOWN + 3]) > 0:
                self.shown.count -= 1
                return False
            out[SHOWN] -= out[SHOWN + 2] / 2
            out[SHOWN + 1] -= out[SHOWN + 3] / 2
        if row >= 0:
            out[SHOWN_ROW], scan.about(row).owner, scan.about(row).shown = scan.about(row).source, track.id, True
        return True

    cdef bint is_hidden(self, const Track* track) noexcept:
        """A coasting box is seldom where its object is, if a detector that reports even doubtful ones has none."""
        return self.motion.boxes and (track.merit < INFINITY or track.waited > BOX_COAST)

    cdef double existence_at(self, const Track* track, double step) noexcept:
        """Given all the scans so far. With a lag it is 0 after the track's last detection."""
        cdef Association tracks = self.association
        cdef double dying = 1 - tracks.scene.survival(tracks.scene.learned.interval), exists = 0, then
        cdef Py_ssize_t last = len(self.window) - 1, k
        cdef bint detected = tracks.lag == 0
        cdef Moment* moment
        for k in range(last, -1, -1):
            moment = tracks.moment(track, step + k)
            then, detected = moment.existence, detected or moment.row >= 0
            if k == last or then == 1:
                exists = then
            else:  # either it existed at the next scan too, or it ended in between
                exists += (1 - exists) * then * dying / (then * dying + 1 - then)
        return exists * detected

    cdef bint extend(self, SortedScan scan, Py_ssize_t row, double* size, bint linked) except -1:
        """Add the records that take the end of the chain through a scan: one, or two for a row with an offset."""
        cdef TrackFilter motion = self.motion
        cdef double offset = scan.dt if row < 0 else scan.about(row).offset
        cdef double* new
        if row >= 0:
            new = self.chain.append()
            if not motion.observe(
                new - self.chain.width, new, scan.dt - offset, size[0], scan, row, new + motion.size if linked else NULL
            ):
                return False
            size[0] = motion.resized(new, scan.rows.row(row))
        if row < 0 or offset:
            new = self.chain.append()
            return motion.predict(new - self.chain.width, new, offset, size[0], new + motion.size if linked else NULL)
        return True

    cdef int smooth(self, const Track* track, double step, double* out) except -1:
        """Filter on through the scans that wait, and come back."""
        cdef Backward backward = self.motion.backward
        cdef const double* record = self.association.filtered(track)
        cdef Py_ssize_t width = self.motion.size, length = 1, row, k
        cdef double size = track.filter_size
        cdef double* state = self.states
        cdef double* later = state + backward.state_size
        copy(record, out, width)
        if len(self.window) == 1:
            return 0
        self.chain.count = 0
        copy(record, self.chain.append(), width)
        for k in range(1, len(self.window)):
            row = <Py_ssize_t>self.association.moment(track, step + k).row
            if not self.extend(self.window[k], row, &size, True):
                break
            length = self.chain.count if row >= 0 else length
        if length > 1:
            backward.begin(self.chain.row(length - 1), state)
            for k in range(length - 2, -1, -1):
                state, later = later, state
                backward.apply(self.chain.row(k + 1) + width, self.chain.row(k), later, state)
            backward.finish(record, state, out)
        return 0

    def state(self):
        return {
            "tracks": self.association.tracks.contents(), "next_id": self.association.next_id,
            "scores": self.association.scores, "scene": self.association.scene.state(),
            "window": [scan.state() for scan in self.window],
        }

    def restore(self, state):
        """Of a new table."""
        cdef Association tracks = self.association
        cdef Py_ssize_t index, k
        cdef Track* track
        cdef double row
        tracks.tracks.fill(state["tracks"])
        tracks.next_id, tracks.scores = state["next_id"], state["scores"]
        tracks.scene.restore(state["scene"])
        self.window = [restored_scan(self.motion.m, it) for it in state["window"]]
        cdef double first = tracks.scene.learned.scans - len(self.window)
        if len(self.window) > tracks.lag or not 0 <= first < 2.0**53:
            raise ValueError("the scans that wait do not fit the lag")
        for index in range(tracks.tracks.count):
            track = tracks.track(index)
            if track.filter_size == 0 and not (track.born >= first and track.born == <long long>track.born):
                raise ValueError("a track has no filter")
            for k in range(len(self.window)):
                row = tracks.moment(track, first + k).row
                if not track.born > first + k and not (
                    (track.born == first + k) - 1 <= row < (<SortedScan>self.window[k]).rows.count
                ):
                    raise ValueError("a track has a row that its scan lacks")
