"""Smoothing a switching model through a lattice of hypotheses.

Forwards, every hypothesis branches into every regime, and the branches of a regime are merged, most
alike first, until few enough are left. Backwards, a hypothesis hands its smoothed probability and its
smoothed Gaussian to the branches that it was made of, each by how well it predicts the smoothed mean.
That is Barber's expectation correction. If nothing had to be merged, the result is exact.
"""


cdef class Lattice:
    """A step has `width` hypotheses, `kept` for each regime. Branch j width + h follows h into regime j.

    `regimes` must take `width` hypotheses to a regime. `sums` is empty, or has a `BranchResiduals` for each.
    """

    cdef Regimes regimes
    cdef Grouping grouping
    cdef MergeBackward merge_backward
    cdef Py_ssize_t n, size, count, kept, width
    cdef list owner
    cdef void** sums
    cdef double* scores
    cdef double* priors
    cdef double* earlier
    cdef double* weights
    cdef double* members
    cdef double* predicted
    cdef double* branches
    cdef bint counting
    cdef double* link
    cdef double* work

    def __init__(self, Regimes regimes not None, list sums):
        cdef Py_ssize_t n = regimes.n, width = regimes.each, total = regimes.count * width
        self.regimes, self.grouping, self.merge_backward = regimes, Grouping(n, width), MergeBackward(n)
        self.n, self.size, self.count, self.width = n, belief_size(n), regimes.count, width
        self.kept = width // self.count
        self.owner = []
        if sums:
            self.sums = addresses(self.owner, [<BranchResiduals?>sums[k] for k in range(self.count)])
        self.scores, self.priors = reserve(self.owner, total), reserve(self.owner, total)
        self.earlier = reserve(self.owner, self.count * self.size)
        self.weights, self.members = reserve(self.owner, width), reserve(self.owner, width)
        self.predicted, self.branches = reserve(self.owner, total * self.size), reserve(self.owner, total * self.size)
        self.link = reserve(self.owner, regimes.link_size)
        self.work = reserve(self.owner, merging_work(n, max(width, 2)))

    def smooth(self, start, ys, dts, us, used=None):
        """From the filter's record `start`, which the first step does not move on from.

        Returns smoothed records with only log c and its flags in the header, the probabilities of the
        pairs of regimes, and how many steps came before an overflow. Only the first `used` steps add to the sums.
        """
        cdef Py_ssize_t steps = len(ys), count = self.count, width = self.width, size = self.size, done = 0, t, k
        cdef Py_ssize_t stride = HEADER + count * (1 + size), layer = width * (1 + size), fan = count * width
        cdef Py_ssize_t m = self.regimes.m, p = self.regimes.n_inputs, limit = steps if used is None else used
        cdef double origin = max(start[STEP], 0)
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
                self.regimes.enter(origin + t, dt[t] if dt else 1, u + t * p if u else NULL)
                if not self.branch(layers + (t - 1) * layer, (dt[t] if dt else 1) * (t > 0), u + t * p if u else NULL):
                    break
                self.observe(y + t * m, out + t * stride)
                self.reduce(layers + t * layer, groups + t * fan, shares + t * fan)
                done += 1
            for t in range(steps - 1 if done == steps else -1, -1, -1):
                self.regimes.enter(origin + t, dt[t] if dt else 1, u + t * p if u else NULL)
                self.counting = self.sums != NULL and t < limit
                if t == steps - 1:
                    for k in range(width):
                        layers[t * layer + k] = exp(layers[t * layer + k])
                self.report(layers + t * layer, y + t * m, out + t * stride)
                if t:
                    self.go_back(
                        layers + t * layer, groups + t * fan, shares + t * fan, y + t * m, dt[t] if dt else 1,
                        u + t * p if u else NULL, pair + (t - 1) * count * count,
                    )
        if self.regimes.calls.error is not None:
            raise self.regimes.calls.error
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
                detach_settled(self.n, layer + width + slot * size, self.work)
            groups += width
            shares += width

    cdef void report(self, const double* layer, const double* y, double* record) noexcept nogil:
        cdef Py_ssize_t size = self.size, kept = self.kept, j, h
        cdef const double* beliefs = layer + self.width
        cdef double total = 0
        for h in range(self.width):
            total += layer[h]
            record[HEADER + h // kept] += layer[h]
            if self.counting and layer[h] > 0 and not record[OUTLIER]:
                (<BranchResiduals>self.sums[h // kept]).add_sighting(layer[h], beliefs + h * size, y)
        for j in range(self.count):
            record[HEADER + j] /= total
            merge(
                self.n, kept, layer + j * kept, beliefs + j * kept * size, record + HEADER + self.count + j * size,
                self.work,
            )

    cdef void correct(
        self, Py_ssize_t regime, Py_ssize_t group, const double* smoothed, const int* groups, double* shares
    ) noexcept nogil:
        """Hand a smoothed hypothesis to its branches: smooth them, and share it out by what is now known."""
        cdef Py_ssize_t width = self.width, size = self.size, rank = -1, members = 0, own, h, c
        cdef double* branches = self.branches + regime * width * size
        cdef double largest = -INFINITY, total = 0
        for h in range(width):
            self.members[h] = shares[h] if groups[h] == group else 0
            members += groups[h] == group
        merge(self.n, width, self.members, branches, self.earlier, self.work)
        for h in range(width):
            if groups[h] == group and members == 1:
                copy(smoothed, branches + h * size, size)
                return
            if groups[h] == group:
                self.merge_backward.apportion(branches + h * size, self.earlier, smoothed)
        for h in range(width):
            if groups[h] == group:
                c = regime * width + h
                self.weights[h] = self.priors[c] + log_density(
                    self.n, self.predicted + c * self.size, smoothed, &own, self.work
                )
                if rank >= 0 and own != rank:  # the densities cannot be compared
                    return
                rank, largest = own, max(largest, self.weights[h])
        for h in range(width):
            if groups[h] == group:
                self.weights[h] = exp(self.weights[h] - largest)
                total += self.weights[h]
        for h in range(width if total > 0 else 0):
            if groups[h] == group:
                shares[h] = self.weights[h] / total

    cdef void go_back(
        self, double* layer, const int* groups, double* shares, const double* y, double dt, const double* u,
        double* pairs,
    ) noexcept nogil:
        """Smooth, in place, the layer before this smoothed one."""
        cdef Py_ssize_t width = self.width, size = self.size, h, j, slot
        cdef double* before = layer - width * (1 + size)
        cdef double* earlier
        cdef const double* later
        cdef double* smoothed
        cdef bint linked
        cdef double[HEADER] header
        self.branch(before, dt, u)
        copy(self.scores, self.priors, self.count * width)
        self.observe(y, header)
        for slot in range(width):
            j = slot // self.kept
            if layer[slot] > 0:
                self.correct(j, slot % self.kept, layer + width + slot * size, groups + j * width, shares + j * width)
        for h in range(width):
            earlier, before[h], linked = before + width + h * size, 0, False
            for j in range(self.count):
                slot = j * self.kept + groups[j * width + h]
                self.weights[j] = layer[slot] * shares[j * width + h] if groups[j * width + h] >= 0 else 0
                if self.weights[j] == 0:
                    continue
                before[h] += self.weights[j]
                pairs[h // self.kept * self.count + j] += self.weights[j]
                later, smoothed = self.branches + (j * width + h) * size, self.earlier + j * size
                if not linked:
                    self.regimes.predict(j, earlier, self.predicted, dt, u, self.link)
                    linked = self.regimes.parallel
                self.merge_backward.smooth_back(earlier, self.link, self.predicted, later, smoothed)
                if self.counting and dt > 0:
                    (<BranchResiduals>self.sums[j]).add_move(
                        self.weights[j], self.merge_backward, earlier, self.link, self.predicted, later, smoothed, dt, u
                    )
            if before[h] > 0:
                merge(self.n, self.count, self.weights, self.earlier, earlier, self.work)
