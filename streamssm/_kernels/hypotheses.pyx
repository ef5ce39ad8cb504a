"""Smoothing a switching model through a lattice of hypotheses.

Forwards, every hypothesis branches into every regime, and the branches of a regime are merged, most
alike first, until few enough are left. Backwards, a hypothesis hands its smoothed probability and its
smoothed Gaussian to the branches that it was made of. If nothing had to be merged, that is exact.
"""

import numpy as np

cimport numpy as cnp
from libc.math cimport INFINITY, exp, log

from .arrays cimport clear, copy, doubles, optional_doubles, reserve
from .chain cimport log_of_held
from .engine cimport HEADER, LOG_C, OK, OUTLIER, SCORED
from .gaussian cimport belief_size
from .gaussian_sum cimport Grouping, Retracer, merge, merging_work
from .regimes cimport Regimes, addresses, is_missing
from .residuals cimport Residuals

cnp.import_array()


cdef class BranchResiduals(Residuals):
    """The sums of one regime, over its branches."""

    cdef double* single

    def __init__(self, dynamics, sensor, bint regress):
        Residuals.__init__(self, dynamics, sensor, regress)
        self.single = reserve(self.owner, max(self.moves.size, self.process.size))

    cdef void add_sighting(self, double weight, const double* belief, const double* y) noexcept nogil:
        copy(belief, self.now + HEADER, belief_size(self.n))
        self.note_sighting(self.now, y, weight)

    cdef void add_move(
        self, double weight, Retracer way, const double* earlier, const double* link, const double* predicted,
        const double* later, const double* smoothed, double dt, const double* u,
    ) noexcept nogil:
        """The beliefs are those that `way` has just retraced."""
        cdef Py_ssize_t size = belief_size(self.n), width = 2 * self.n + self.p, i
        cdef double* sums = self.process_sums
        cdef double* moments = self.move_moments
        if self.regress and dt != 1:
            return
        copy(way.state, self.state, size)
        copy(way.earlier_state, self.earlier_state, size)
        copy(later, self.now + HEADER, size)
        copy(smoothed, self.before + HEADER, size)
        self.dynamics.prepare(dt, u)
        clear(self.single, 1 + width + width * width if self.regress else 2 * self.n)
        self.process_sums = self.move_moments = self.single
        self.note_move(predicted - HEADER, earlier - HEADER, link, u)
        self.process_sums, self.move_moments = sums, moments
        if self.regress:
            add_moments(moments, self.single, width, weight)
        else:
            for i in range(2 * self.n):
                sums[i] += weight * self.single[i]


cdef void add_moments(double* moments, double* single, Py_ssize_t size, double weight) noexcept nogil:
    """Both are laid out as in `Residuals`. `single` has weight one, and is destroyed."""
    cdef double* apart = single + 1
    cdef Py_ssize_t i, j
    moments[0] += weight
    cdef double share = weight / moments[0]
    for i in range(size):
        apart[i] -= moments[1 + i]
        moments[1 + i] += share * apart[i]
    for i in range(size):
        for j in range(i, size):
            moments[1 + size + i * size + j] += weight * (
                single[1 + size + i * size + j] + (1 - share) * apart[i] * apart[j]
            )


cdef class Lattice:
    """A step has `width` hypotheses, `kept` for each regime. Branch j width + h follows h into regime j.

    `regimes` must take `width` hypotheses to a regime. `sums` is empty, or has a `BranchResiduals` for each.
    """

    cdef Regimes regimes
    cdef Grouping grouping
    cdef Retracer retracer
    cdef Py_ssize_t n, size, count, kept, width
    cdef list owner
    cdef void** sums
    cdef double* scores
    cdef double* weights
    cdef double* members
    cdef double* predicted
    cdef double* branches
    cdef double* link
    cdef double* work

    def __init__(self, Regimes regimes not None, list sums):
        cdef Py_ssize_t n = regimes.n, width = regimes.each, total = regimes.count * width
        self.regimes, self.grouping, self.retracer = regimes, Grouping(n, width), Retracer(n)
        self.n, self.size, self.count, self.width = n, belief_size(n), regimes.count, width
        self.kept = width // self.count
        self.owner = []
        if sums:
            self.sums = addresses(self.owner, [<BranchResiduals?>sums[k] for k in range(self.count)])
        self.scores = reserve(self.owner, total)
        self.weights, self.members = reserve(self.owner, width), reserve(self.owner, width)
        self.predicted, self.branches = reserve(self.owner, total * self.size), reserve(self.owner, total * self.size)
        self.link = reserve(self.owner, regimes.link_size)
        self.work = reserve(self.owner, merging_work(n, width))

    def smooth(self, start, ys, dts, us):
        """From the filter's record `start`, which the first step does not move on from.

        Returns smoothed records with only log c and its flags in the header, the probabilities of the
        pairs of regimes, and how many steps came before an overflow.
        """
        cdef Py_ssize_t steps = len(ys), count = self.count, width = self.width, size = self.size, done = 0, t, k
        cdef Py_ssize_t stride = HEADER + count * (1 + size), layer = width * (1 + size), fan = count * width
        cdef Py_ssize_t m = self.regimes.m, p = self.regimes.n_inputs
        records, pairs = np.zeros((steps, stride)), np.zeros((max(steps - 1, 0), count, count))
        all_groups = np.empty((steps, fan), dtype=np.intc)
        cdef list owner = []
        cdef const double* first = doubles(start[:stride], stride) + HEADER
        cdef const double* y = doubles(ys, steps * m)
        cdef const double* dt = optional_doubles(dts, steps)
        cdef const double* u = optional_doubles(us, steps * p)
        cdef double* out = doubles(records, steps * stride)
        cdef double* pair = doubles(pairs, pairs.size)
        cdef int* groups = <int*>cnp.PyArray_DATA(all_groups)
        cdef double* shares = reserve(owner, steps * fan)
        # A layer is the weight of each hypothesis and then its Gaussian. The weights are logarithms until smoothed.
        cdef double* layers = reserve(owner, (steps + 1) * layer) + layer
        with nogil:
            for k in range(width):
                layers[k - layer] = -INFINITY if k % self.kept else log_of_held(first[k // self.kept])
                copy(first + count + k // self.kept * size, layers - layer + width + k * size, size)
            for t in range(steps):
                if not self.branch(layers + (t - 1) * layer, (dt[t] if dt else 1) * (t > 0), u + t * p if u else NULL):
                    break
                self.observe(y + t * m, out + t * stride)
                self.reduce(layers + t * layer, groups + t * fan, shares + t * fan)
                done += 1
            for t in range(steps - 1 if done == steps else -1, -1, -1):
                if t == steps - 1:
                    for k in range(width):
                        layers[t * layer + k] = exp(layers[t * layer + k])
                self.report(layers + t * layer, y + t * m, out + t * stride)
                if t:
                    self.go_back(
                        layers + t * layer, groups + t * fan, shares + t * fan, dt[t] if dt else 1,
                        u + t * p if u else NULL, pair + (t - 1) * count * count,
                    )
        return records, pairs, done

    cdef bint branch(self, const double* layer, double dt, const double* u) noexcept nogil:
        cdef Py_ssize_t width = self.width, size = self.size, j, h, c
        cdef const double* into
        self.regimes.chain.prepare(dt, u)
        for j in range(self.count):
            into = self.regimes.chain.log_column(j)
            for h in range(width):
                c = j * width + h
                self.scores[c] = layer[h] + into[h // self.kept]
                if self.scores[c] == -INFINITY:
                    continue
                if j and self.regimes.parallel and self.scores[h] > -INFINITY:  # the chains move alike in any regime
                    copy(self.predicted + h * size, self.predicted + c * size, size)
                elif self.regimes.predict(j, layer + width + h * size, self.predicted + c * size, dt, u, NULL) != OK:
                    return False
        return True

    cdef void observe(self, const double* y, double* record) noexcept nogil:
        if is_missing(y, self.regimes.m):
            copy(self.predicted, self.branches, self.count * self.width * self.size)
            return
        record[LOG_C] = self.regimes.update(self.predicted, self.branches, self.scores, y)
        record[SCORED] = self.regimes.scored
        if record[LOG_C] == -INFINITY:
            record[LOG_C], record[OUTLIER] = 0, 1

    cdef void reduce(self, double* layer, int* groups, double* shares) noexcept nogil:
        """Make the layer from the branches, and note the hypothesis that each went into and its share of it."""
        cdef Py_ssize_t width = self.width, size = self.size, j, g, h, slot
        cdef const double* scores
        cdef const double* branches
        cdef double largest, total
        for j in range(self.count):
            scores, branches, largest = self.scores + j * width, self.branches + j * width * size, -INFINITY
            for h in range(width):
                largest = max(largest, scores[h])
            for h in range(width):
                self.weights[h] = exp(scores[h] - largest) if largest > -INFINITY else 0
            self.grouping.group(self.weights, branches, self.kept, groups)
            for g in range(self.kept):
                slot, total = j * self.kept + g, 0
                for h in range(width):
                    self.members[h] = self.weights[h] * (groups[h] == g)
                    total += self.members[h]
                for h in range(width):
                    if groups[h] == g:
                        shares[h] = self.members[h] / total
                layer[slot] = largest + log(total)
                merge(self.n, width, self.members, branches, layer + width + slot * size, self.work)
            groups += width
            shares += width

    cdef void report(self, const double* layer, const double* y, double* record) noexcept nogil:
        cdef Py_ssize_t size = self.size, kept = self.kept, j, h
        cdef const double* beliefs = layer + self.width
        cdef double total = 0
        for h in range(self.width):
            total += layer[h]
            record[HEADER + h // kept] += layer[h]
            if self.sums != NULL and layer[h] > 0 and not record[OUTLIER]:
                (<BranchResiduals>self.sums[h // kept]).add_sighting(layer[h], beliefs + h * size, y)
        for j in range(self.count):
            record[HEADER + j] /= total
            merge(
                self.n, kept, layer + j * kept, beliefs + j * kept * size, record + HEADER + self.count + j * size,
                self.work,
            )

    cdef void go_back(
        self, double* layer, const int* groups, const double* shares, double dt, const double* u, double* pairs
    ) noexcept nogil:
        """Smooth, in place, the layer before this smoothed one."""
        cdef Py_ssize_t width = self.width, size = self.size, h, j, slot
        cdef double* before = layer - width * (1 + size)
        cdef double* earlier
        cdef const double* later
        cdef double* smoothed
        cdef bint linked
        for h in range(width):
            earlier, before[h], linked = before + width + h * size, 0, False
            for j in range(self.count):
                slot = j * self.kept + groups[j * width + h]
                self.weights[j] = layer[slot] * shares[j * width + h] if groups[j * width + h] >= 0 else 0
                if self.weights[j] == 0:
                    continue
                before[h] += self.weights[j]
                pairs[h // self.kept * self.count + j] += self.weights[j]
                later, smoothed = layer + width + slot * size, self.branches + j * size
                if not linked:
                    self.regimes.predict(j, earlier, self.predicted, dt, u, self.link)
                    linked = self.regimes.parallel
                self.retracer.retrace(earlier, self.link, self.predicted, later, smoothed)
                if self.sums != NULL and dt > 0:
                    (<BranchResiduals>self.sums[j]).add_move(
                        self.weights[j], self.retracer, earlier, self.link, self.predicted, later, smoothed, dt, u
                    )
            if before[h] > 0:
                merge(self.n, self.count, self.weights, self.branches, earlier, self.work)
