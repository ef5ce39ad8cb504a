"""What a tracker learns about its surroundings: clutter, births, speeds, lifetimes, visibility and scores."""


cdef double LOG_2_PI_E = log(2 * M_PI) + 1
cdef double MEMORY = 200       # scans, over which what was learned fades
cdef double CELL_WEIGHT = 32   # a cell of the clutter map with more detections than this is split
cdef double CELL_VOLUME = 25   # the least, as a multiple of the volume over which one object's detections scatter
cdef double MAP_POINTS = 1024  # the map keeps so many detections, or those of MAP_SCANS if that is more
cdef double MAP_SCANS = 8

# What is believed before anything has been learned.
cdef double FIRST_SHARE = 0.25  # of the first detections, those that are objects
cdef double LIFETIME = 100      # scans
cdef double HIDDEN = 0.02       # the share of objects at each level of visibility but the first
cdef double RESTING = 0.1       # the share that stand still

cdef double SPELL = 100         # scans for which an object keeps its visibility, and keeps still or moving
cdef double BOX_SPELL = 2       # seconds

ctypedef struct Learned:
    double scans, begun            # all of them, and those that had detections
    double oldest, built, pending  # the steps at which the map begins and was built, and the points added since
    double usual, settled          # how many detections in a scan no confirmed track takes, over so many scans
    double unexplained, confirmations  # fading sums of such detections, and of new tracks
    double repeats                 # how many in a scan are further reports of confirmed tracks
    double deaths, exposure        # of confirmed tracks; exposure is in track-scans
    double interval                # the typical dt
    double size                    # the typical size of a box
    double moving                  # how many tracks the speeds are from
    double resting, moves          # fading sums: detections of tracks that stood still, and of all
    double levels[LEVELS]


@cython.final
cdef class Scene:
    """The clutter map is a histogram of the latest unexplained detections, whose cells are a k-d tree's leaves."""

    cdef Rules rules
    cdef Learned learned
    cdef Py_ssize_t m
    cdef bint boxes
    cdef RowStore points  # each is followed by its weight and its step
    cdef KdTree cells
    cdef list owner
    cdef double* speeds  # the mean square on each axis
    cdef double* unit
    cdef double* sides
    cdef double shares[LEVELS]
    cdef double least_side

    def __cinit__(self, Py_ssize_t m, bint boxes, Rules rules):
        self.m, self.boxes, self.rules, self.owner = m, boxes, rules, []
        self.points, self.cells = RowStore(m + 2), KdTree(m)
        self.speeds, self.unit, self.sides = reserve(self.owner, m), reserve(self.owner, m), reserve(self.owner, m)
        # With smaller cells, an object that is not yet confirmed would pass for a spot of clutter.
        self.least_side = exp(LOG_2_PI_E / 2 + log(CELL_VOLUME) / m)
        self.learned.size = 1

    cdef void pass_time(self, double dt) noexcept:
        cdef Learned* learned = &self.learned
        cdef double keep = 1 - 1 / MEMORY, total = 0
        cdef Py_ssize_t k
        if learned.interval == 0:
            learned.interval = dt
        elif dt > 0:  # on the scale of logarithms, so that one wild interval does little
            learned.interval *= pow(max(0.01, min(dt / learned.interval, 100.0)), 1 / min(learned.scans, 20.0))
        learned.unexplained *= keep
        learned.confirmations *= keep
        learned.moving *= keep
        learned.resting *= keep
        learned.moves *= keep
        learned.deaths *= 1 - 0.2 / MEMORY  # these are rarer, and so are kept longer
        learned.exposure *= 1 - 0.2 / MEMORY
        for k in range(LEVELS):
            learned.levels[k] *= keep
            self.shares[k] = learned.levels[k] + 20 * (HIDDEN if k else 1 - (LEVELS - 1) * HIDDEN)
            total += self.shares[k]
        for k in range(LEVELS):
            self.shares[k] /= total

    cdef double resting(self) noexcept:
        """The share of objects that stand still. A box's motion model allows for that already."""
        return 0 if self.boxes else (self.learned.resting + 10 * RESTING) / (self.learned.moves + 10)

    cdef double intervals(self, double dt) noexcept:
        return min(dt / self.learned.interval, 1e9) if dt and self.learned.interval else 0

    cdef double survival(self, double dt) noexcept:
        if isnan(self.rules.lifetime):
            return exp(-self.intervals(dt) * (self.learned.deaths + 2) / (self.learned.exposure + 2 * LIFETIME))
        return exp(-dt / self.rules.lifetime)

    cdef double change(self, double dt) noexcept:
        """The probability that an object's spell ends."""
        return -expm1(-dt / BOX_SPELL if self.boxes else -self.intervals(dt) / SPELL)

    cdef int read_clutter(self, SortedScan scan, double expected) except -1:
        """Say of each row what else it may be than a track's, of which `expected` are due."""
        cdef Learned* learned = &self.learned
        cdef Py_ssize_t count = scan.rows.count, row
        expected += learned.repeats
        cdef double excess = max(count - expected, 1.0), share, density, clutter, births
        cdef double leeway = 5 * sqrt(min(learned.usual, excess) + expected / 4) + 10
        cdef Detection* about
        for row in range(count * self.boxes):
            learned.size += (scan.rows.row(row)[3] - learned.size) / (20 if learned.begun else row + 1)
        if count and not (learned.begun and (learned.usual - leeway) / 2 < excess < 2 * learned.usual + leeway):
            self.start_afresh(scan, excess)
        elif count and (
            learned.pending > self.points.count / 5.0
            or learned.scans - learned.built > (learned.built - learned.oldest) / 4
        ):
            self.draw()
        # Of the unexplained detections, the new objects. At first there are also those that were there already.
        share = (learned.confirmations + 1) / (learned.unexplained + excess * (learned.begun > 0) + 1 / FIRST_SHARE)
        share = min(0.5, share + FIRST_SHARE * pow(1 - self.rules.detection, learned.begun) * (learned.begun > 0))
        scan.log_c = -learned.usual
        cdef double log_old = log1p(-share), log_new = log(share)
        for row in range(count):
            about, density = scan.about(row), self.log_density(scan.rows.row(row))
            clutter = density + log_old if isnan(self.rules.clutter) else log(self.rules.clutter)
            births = density + log_new if isnan(self.rules.births) or not learned.begun else log(self.rules.births)
            about.other = log_sum(clutter - about.evidence, births)
            about.newborn = max(about.newborn, exp(births - about.other))
            scan.log_c += about.other + about.evidence
        return 0

    cdef int start_afresh(self, SortedScan scan, double excess) except -1:
        """The map says nothing of the first scan, nor of one with far more clutter or far less. The scan stands in."""
        cdef Learned* learned = &self.learned
        cdef Py_ssize_t row
        self.points.count = 0
        learned.oldest, learned.usual, learned.settled = learned.scans, excess, 0
        learned.unexplained = min(learned.unexplained, excess * min(learned.begun, MEMORY))
        for row in range(scan.rows.count):
            self.remember(scan.rows.row(row), excess / scan.rows.count)
        self.draw()
        self.points.count, learned.pending = 0, INFINITY
        return 0

    cdef int remember(self, const double* y, double weight) except -1:
        cdef double* point = self.points.append()
        copy(y, point, self.m)
        point[self.m], point[self.m + 1] = weight, self.learned.scans
        self.learned.pending += 1
        return 0

    cdef int draw(self) except -1:
        """Forget the oldest points, and build the map from the rest."""
        cdef Learned* learned = &self.learned
        cdef Py_ssize_t m = self.m, count = self.points.count, first = 0, index, a
        learned.oldest = max(learned.oldest, learned.scans - MEMORY)
        if count > MAP_POINTS:
            learned.oldest = max(
                learned.oldest, min(self.points.row(count - <Py_ssize_t>MAP_POINTS)[m + 1], learned.scans - MAP_SCANS)
            )
        while first < count and self.points.row(first)[m + 1] < learned.oldest:
            first += 1
        if first:
            memmove(self.points.data, self.points.row(first), (count - first) * self.points.width * sizeof(double))
        self.points.resize(count - first)
        for a in range(m):
            self.sides[a] = self.unit[a] * learned.size
        self.cells.build(self.points, m, self.sides, 1, CELL_WEIGHT, 2 * self.least_side)
        if not self.boxes:  # whose density falls with their size, and so is even nowhere
            for index in range(self.cells.nodes.count - 1, -1, -1):
                if self.is_even(self.cells.nodes.row(index)):
                    self.cells.nodes.row(index)[CHILD] = 0
        learned.built, learned.pending = learned.scans, 0
        return 0

    cdef bint is_even(self, const double* cell) noexcept:
        """Whether a cell's halves are leaves that fill it and differ only by chance, so that one count serves both."""
        cdef Py_ssize_t m = self.m, k, a
        cdef const double* low = self.cells.nodes.row(<Py_ssize_t>cell[CHILD])
        cdef const double* half
        cdef double filled = 0, share, side
        if not cell[CHILD] or (2 * low[WEIGHT] - cell[WEIGHT]) ** 2 > 9 * cell[WEIGHT]:
            return False
        for k in range(2):
            half, share = low + k * self.cells.nodes.width, 1
            if half[CHILD]:
                return False
            for a in range(m):
                side = cell[CORNERS + m + a] - cell[CORNERS + a]
                share *= (half[CORNERS + m + a] - half[CORNERS + a]) / side if side else 1
            filled += share
        return filled > pow(0.75, m)

    cdef double log_density(self, const double* y) noexcept:
        """Of unexplained detections in a scan, near y."""
        cdef Py_ssize_t m = self.m, a
        cdef double scans = max(self.learned.built - self.learned.oldest, 1.0), size = y[3] if self.boxes else 1
        cdef double weight = 1, total = 1, volume = 1, logs = 0, longest = 0, side
        cdef const double* cell = NULL
        if self.cells.nodes.count:
            cell, total = self.cells.narrow(0, y, y), self.cells.nodes.data[WEIGHT]
            weight = cell[WEIGHT]
        for a in range(m):
            side = 0
            if cell:  # n points fall short of the edges of their cell by about a part in n at each end
                side = (cell[CORNERS + m + a] - cell[CORNERS + a]) * (1 + 2 / max(cell[LAST] - cell[FIRST] - 1, 1.0))
                side = max(side, max(y[a] - cell[CORNERS + a], cell[CORNERS + m + a] - y[a]))
            self.sides[a] = max(side / self.unit[a], self.least_side * size)
            longest = max(longest, self.sides[a])
        for a in range(m):  # a few points in a line are no proof that the cell is thin
            side = self.unit[a] * max(self.sides[a], longest / (1 + weight * weight / 16))
            if 1e-100 < volume < 1e100 and 1e-100 < side < 1e100:
                volume *= side
            else:
                logs += log(side)
        # A handful of unexplained detections is likelier to be of objects not yet confirmed than to be clutter.
        total = max(total, 1.0)
        return log(weight / scans * total * total / (total * total + 25) / volume) - logs

    cdef int learn(self, SortedScan scan) except -1:
        """After the tracks have taken their rows."""
        cdef Py_ssize_t row
        cdef double weight, total = 0, repeats = 0
        for row in range(scan.rows.count):
            weight = 1 - scan.about(row).known
            total += weight
            repeats += scan.about(row).known * (scan.about(row).taken == 0)
            if weight > 0.05:
                self.remember(scan.rows.row(row), weight)
        self.learned.unexplained += total
        self.learned.settled = min(self.learned.settled + 1, MAP_SCANS * 4)
        self.learned.usual += (total - self.learned.usual) / self.learned.settled
        self.learned.repeats += (repeats - self.learned.repeats) / min(self.learned.settled, 4.0)
        self.learned.begun += scan.rows.count > 0
        self.learned.scans += 1
        return 0

    cdef void add_speed(self, const double* before, const double* after, double dt) noexcept:
        cdef Py_ssize_t a
        self.learned.moving += 1
        for a in range(self.m):
            self.speeds[a] += (min(((after[a] - before[a]) / dt) ** 2, 1e300) - self.speeds[a]) / self.learned.moving

    def state(self):
        return {
            "learned": self.learned, "speeds": new_vector(self.speeds, self.m), "points": self.points.contents(),
            "cells": self.cells.nodes.contents(),
        }

    cdef int restore(self, state) except -1:
        cdef Py_ssize_t index
        cdef const double* node
        self.learned = state["learned"]
        copy(doubles(state["speeds"], self.m), self.speeds, self.m)
        self.points.fill(state["points"])
        self.cells.nodes.fill(state["cells"])
        for index in range(self.cells.nodes.count):
            node = self.cells.nodes.row(index)
            if node[CHILD] and not (index < node[CHILD] < self.cells.nodes.count - 1 and 0 <= node[AXIS] < self.m):
                raise ValueError("the clutter map is not a tree")
        return 0


cdef inline double log_sum(double a, double b) noexcept:
    return max(a, b) + log(1 + exp(-fabs(a - b)))
