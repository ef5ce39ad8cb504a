"""The regimes of a switching model, each a Kalman step on one state, and their contest for an observation."""

cdef inline bint is_missing(const double* y, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        if y[i] == y[i]:
            return False
    return True


cdef void** addresses(list owner, list items) except NULL:
    """For a loop without the GIL. `owner` keeps the items alive."""
    cdef void** found = <void**>reserve(owner, len(items))
    owner.append(tuple(items))
    for index, item in enumerate(items):
        found[<Py_ssize_t>index] = <void*>item
    return found


cdef class BlockDynamics(Dynamics):
    """Independent chains as one state."""

    cdef void** parts
    cdef Py_ssize_t count

    def __init__(self, list parts):
        sizes = [((<Dynamics?>part).n, part.n_inputs) for part in parts]
        Dynamics.__init__(self, sum([n for n, _ in sizes]), max([inputs for _, inputs in sizes]))
        self.parts, self.count = addresses(self.owner, parts), len(parts)

    cdef bint prepare(self, double dt, const double* u) noexcept nogil:
        cdef Py_ssize_t n = self.n, start = 0, size, corner, k, i
        cdef const double* noise
        if dt == self.dt and self.n_inputs == 0:
            return True
        for k in range(self.count):
            if not (<Dynamics>self.parts[k]).prepare(dt, u):
                self.dt = -1
                return False
            size, noise = (<Dynamics>self.parts[k]).n, (<Dynamics>self.parts[k]).noise
            copy(noise, self.noise + start, size)
            copy(variances(noise, size), variances(self.noise, n) + start, size)
            for i in range(size):
                corner = (start + i) * n + start
                copy((<Dynamics>self.parts[k]).A + i * size, self.A + corner, size)
                copy(loadings(noise, size) + i * size, loadings(self.noise, n) + corner, size)
            start += size
        self.dt = dt
        return True


cdef class Regimes:
    """`engines` holds a lenient `Kalman` or `Linearised` for each regime. An update is of `each` hypotheses to a regime."""

    cdef readonly Py_ssize_t count, n, m, n_inputs, link_size
    cdef Chain chain
    cdef bint parallel
    cdef Py_ssize_t each
    cdef list owner
    cdef void** engines
    cdef double* before
    cdef double* after
    cdef double* work

    cdef Calls calls
    cdef double step  # this and the input are for regimes whose functions take them
    cdef const double* u
    cdef Status trouble  # that of the latest regime whose update failed, or OK

    # Set by `update`: how many components count in log c, and an entry for each hypothesis.
    cdef double scored
    cdef double* log_c
    cdef double* nis
    cdef double* counts
    cdef double* exact

    def __init__(self, Chain chain not None, list engines, bint parallel, Py_ssize_t each, Calls calls not None):
        cdef Engine first = engines[0]
        cdef Py_ssize_t total = len(engines) * each
        self.chain, self.parallel, self.each, self.calls = chain, parallel, each, calls
        self.count, self.n, self.m, self.link_size = len(engines), first.n, first.width, first.link_size
        self.n_inputs = max([(<Engine?>engine).n_inputs for engine in engines])
        self.owner = []
        self.engines = addresses(self.owner, engines)
        self.before, self.after = reserve(self.owner, first.record_size), reserve(self.owner, first.record_size)
        self.work = reserve(self.owner, merging_work(self.n, 2) + 2 * belief_size(self.n))
        self.log_c, self.nis = reserve(self.owner, total), reserve(self.owner, total)
        self.counts, self.exact = reserve(self.owner, total), reserve(self.owner, total)

    cdef inline void enter(self, double step, double dt, const double* u) noexcept nogil:
        self.step, self.u, self.trouble = step, u, OK
        if self.calls.used and dt != SAME_INSTANT:
            self.calls.dt = dt

    cdef Status predict(
        self, Py_ssize_t regime, const double* belief, double* out, double dt, const double* u, double* link
    ) noexcept nogil:
        copy(belief, self.before + HEADER, belief_size(self.n))
        self.before[STEP] = max(self.step - 1, 0.0)
        cdef Status status = (<Engine>self.engines[regime]).advance(self.before, self.after, NULL, dt, u, link)
        copy(self.after + HEADER, out, belief_size(self.n))
        return status

    cdef Py_ssize_t observe(self, Py_ssize_t regime, const double* belief, const double* y) noexcept nogil:
        """Leave the updated record in `after`, and return how many diffuse directions y pinned down."""
        copy(belief, self.before + HEADER, belief_size(self.n))
        self.before[STEP] = self.step
        cdef Status status = (<Engine>self.engines[regime]).advance(self.before, self.after, y, SAME_INSTANT, self.u, NULL)
        if status != OK:
            self.trouble, self.after[OUTLIER] = status, 1
        return unknowns(belief, self.n) - unknowns(self.after + HEADER, self.n)

    cdef double update(self, const double* predicted, double* beliefs, double* scores, const double* y) noexcept nogil:
        """Condition each hypothesis on y, which is not wholly missing, and its log probability in `scores`.

        Returns log c. If that is -inf, the scores are as they were.
        """
        cdef Py_ssize_t size = belief_size(self.n), total = self.count * self.each, present = 0, pinned, c
        cdef double most_exact = -1
        cdef bint pins = False, informative = True
        for c in range(self.m):
            present += not isnan(y[c])
        for c in range(total):
            self.exact[c], self.nis[c] = -1, INFINITY
            if scores[c] == -INFINITY:
                copy(predicted + c * size, beliefs + c * size, size)
                continue
            pinned = self.observe(c // self.each, predicted + c * size, y)
            copy(self.after + HEADER, beliefs + c * size, size)
            if not self.after[OUTLIER]:
                self.log_c[c], self.nis[c], self.counts[c] = self.after[LOG_C], self.after[NIS], self.after[SCORED]
                # A component that was predicted with no error at all has a probability, which beats any density.
                self.exact[c] = max(present - pinned - self.counts[c], 0.0)
                if self.exact[c] > most_exact:
                    most_exact, self.scored = self.exact[c], self.counts[c]
                pins |= pinned > 0
        if most_exact < 0:
            self.scored = 0
            return -INFINITY
        if self.parallel:
            informative = not self.start_chains(predicted, beliefs, y)
        elif pins:
            self.share_knowledge(beliefs)
            # Densities of different numbers of components cannot be compared.
            for c in range(total):
                informative &= self.exact[c] < most_exact or self.counts[c] == self.scored
        return self.weigh(scores, most_exact, informative)

    cdef double weigh(self, double* scores, double most_exact, bint informative) noexcept nogil:
        cdef Py_ssize_t total = self.count * self.each, c
        cdef double largest = -INFINITY, mass = 0
        cdef bint narrowed = False
        if not informative:
            self.scored = 0
        for c in range(total):
            if self.exact[c] < most_exact:
                narrowed |= scores[c] > -INFINITY
                scores[c], self.nis[c] = -INFINITY, INFINITY
            elif informative:
                scores[c] += self.log_c[c]
            else:
                self.nis[c] = 0
            largest = max(largest, scores[c])
        for c in range(total):
            scores[c] -= largest
            mass += exp(scores[c])
        mass = log(mass)
        for c in range(total):
            scores[c] -= mass
        return largest + mass if self.scored or narrowed else 0

    cdef bint start_chains(self, const double* predicted, double* beliefs, const double* y) noexcept nogil:
        """Give y to the chains that it pins down, if any, whichever regime holds. Else a diffuse one never wins."""
        cdef Py_ssize_t size = belief_size(self.n), c, k
        cdef const double* belief
        cdef bint started = False
        for c in range(self.count * self.each):
            belief = predicted + c * size
            for k in range(self.count if self.exact[c] >= 0 and unknowns(belief, self.n) else 0):
                if self.observe(k, belief, y):
                    belief, started = beliefs + c * size, True
                    copy(self.after + HEADER, beliefs + c * size, size)
        return started

    cdef void share_knowledge(self, double* beliefs) noexcept nogil:
        """If merging would lose a direction that some hypothesis has pinned down, all take on its belief."""
        cdef Py_ssize_t n = self.n, size = belief_size(n), total = self.count * self.each, best = -1, c
        cdef double* both = self.work + merging_work(n, 2)
        cdef double[2] halves = [1, 1]
        cdef bint agree = True
        for c in range(total):
            if self.exact[c] >= 0 and (best < 0 or unknowns(beliefs + c * size, n) < unknowns(beliefs + best * size, n)):
                best = c
        copy(beliefs + best * size, both, size)
        for c in range(total):
            if self.exact[c] >= 0:
                copy(beliefs + c * size, both + size, size)
                merge(n, 2, halves, both, self.after + HEADER, self.work)
                agree &= unknowns(self.after + HEADER, n) == unknowns(both, n)
        for c in range(0 if agree else total):
            copy(both, beliefs + c * size, size)
