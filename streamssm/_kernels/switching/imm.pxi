"""Filtering a switching model by Gaussian merging.

An observation is scored on branches. In the interacting multiple model filter they are the regimes
themselves. At second order there is one from each regime into each, and they follow the belief in the
record, laid out like it.
"""


cdef enum:
    WIDENINGS = 24  # each at least doubles the covariance


cdef double chi_squared_tail(double value, double freedom) noexcept nogil:
    if value == 0 or value == INFINITY:
        return value == 0
    cdef double half = value / 2, power = freedom / 2 - 1, total = 0
    while power >= 0:
        total += exp(power * log(half) - half - lgamma(power + 1))
        power -= 1
    return total if power == -1 else total + erfc(sqrt(half))


cdef class IMM(Engine):
    """An observation is an outlier if one further out has a probability below `tail`, which is 0 for no gate.

    `patience`, `lenient` and `widen` are as for `Kalman`.
    """

    cdef Regimes regimes
    cdef Linker linker
    cdef Py_ssize_t count, branches, first  # `first` is where the branches begin in a record
    cdef double tail, patience
    cdef bint lenient, widen
    cdef double* scores
    cdef double* predicted
    cdef double* spare
    cdef double* work

    def __init__(self, Regimes regimes not None, double tail, double patience, bint lenient, bint widen):
        cdef Py_ssize_t n = regimes.n, count = regimes.count, branches = count * regimes.each
        if regimes.each not in (1, count):
            raise ValueError("a regime must have one branch, or one from each regime")
        Engine.__init__(self, n, regimes.m, regimes.n_inputs)
        self.regimes, self.count, self.branches, self.numeric = regimes, count, branches, True
        self.tail, self.patience, self.lenient, self.widen = tail, patience, lenient, widen
        self.first = HEADER + (branches > count) * count * (1 + belief_size(n))
        self.state_size = self.record_size = self.first + branches * (1 + belief_size(n))
        self.linker = Linker(n, count, branches)
        self.link_size = self.linker.size
        self.scores = reserve(self.owner, branches)
        self.predicted = reserve(self.owner, branches * belief_size(n))
        self.spare = reserve(self.owner, branches * belief_size(n))
        self.work = reserve(self.owner, merging_work(n, count))

    cdef Estimate blank(self, Py_ssize_t size):
        return allocate(SwitchingEstimate.__new__(SwitchingEstimate), size, self.n, self.count)

    cdef Status advance(
        self, const double* old, double* new, const double* y, double dt, const double* u, double* link
    ) noexcept nogil:
        cdef bint moves = open_record(old, new, dt)
        if dt != SAME_INSTANT and not self.regimes.chain.prepare(dt, u):
            return BAD_DT
        if link != NULL:
            clear(link, self.count * self.count)
        copy(old + HEADER, new + HEADER, self.state_size - HEADER)
        self.regimes.enter(new[STEP], dt, u)
        cdef Status status = self.predict(old + HEADER, new + self.first, dt, u, link) if moves else OK
        if status != OK:
            return status
        if y == NULL or is_missing(y, self.width):
            new[NIS] = NAN
        elif not self.take_in(new, y):
            status = IMPOSSIBLE
        if status != OK or self.regimes.trouble != OK:
            return status if self.regimes.trouble == OK else self.regimes.trouble
        if self.branches > self.count:
            self.gather(new, link)
        if link == NULL:
            return OK
        if new[RESTARTED]:
            self.linker.part(old + HEADER, link)
        elif moves:
            self.linker.move(old + HEADER, new + self.first, link)
        else:
            self.linker.stay(old + HEADER, new + HEADER, link)
        return OK

    cdef Status predict(self, const double* old, double* new, double dt, const double* u, double* link) noexcept nogil:
        """Write the branches that follow the belief `old`."""
        cdef Py_ssize_t n = self.n, count = self.count, size = belief_size(n), b
        cdef double* shares = self.scores
        cdef double* start = self.spare
        cdef double* belief
        cdef Status status
        if self.branches == count:
            self.regimes.chain.predict(old, new)
        for b in range(self.branches):
            if self.branches > count:
                new[b] = held_from_log(
                    log_of_held(old[b % count]) + self.regimes.chain.log_column(b // count)[b % count]
                )
            if new[b] == 0:
                continue
            if link != NULL:
                shares, start = link + b % count * count, self.linker.leg(b)
            if self.branches > count:
                copy(old + count + b % count * size, start, size)
            else:
                self.regimes.chain.reverse(old, new[b], b, shares)
                merge_known(n, count, shares, old + count, start, self.work)
            belief = new + self.branches + b * size
            status = self.regimes.predict(b // self.regimes.each, start, belief, dt, u, start + 2 * size if link else NULL)
            if status != OK:
                return status
            if link != NULL:
                copy(belief, start + size, size)
        return OK

    cdef void gather(self, double* record, double* link) noexcept nogil:
        """At second order, make the belief from the branches."""
        cdef Py_ssize_t count = self.count, size = belief_size(self.n), i, j
        cdef const double* beliefs = record + self.first + self.branches
        cdef double* shares
        cdef double largest, total
        for j in range(count):
            shares, largest, total = link + j * count if link else self.scores, -INFINITY, 0
            for i in range(count):
                shares[i] = log_of_held(record[self.first + j * count + i])
                largest = max(largest, shares[i])
            for i in range(count):
                shares[i] = exp(shares[i] - largest) if largest > -INFINITY else 0
                total += shares[i]
            record[HEADER + j] = held_from_log(largest + log(total))
            if total:
                merge_known(
                    self.n, count, shares, beliefs + j * count * size, record + HEADER + count + j * size, self.work
                )
                for i in range(count):
                    shares[i] /= total

    cdef bint take_in(self, double* record, const double* y) noexcept nogil:
        """False if y is impossible, and that is an error."""
        cdef Py_ssize_t size = self.branches * belief_size(self.n), b
        cdef double* held = record + self.first
        copy(held + self.branches, self.predicted, size)
        cdef double log_c = self.update(held, self.predicted, y)
        cdef bint possible = log_c > -INFINITY
        if not (possible or self.tail or self.lenient):
            return False
        record[LOG_C], record[NIS], record[SCORED] = log_c if possible else 0, self.least_nis(), self.regimes.scored
        record[LOG_LIKELIHOOD] += record[LOG_C]
        if not (possible and self.passes(held)):
            if not (self.tail and record[MISSES] >= self.patience and self.restart(held, y)):
                copy(self.predicted, held + self.branches, size)
                record[MISSES] += 1
                record[OUTLIER] = 1
                return True
            record[RESTARTED] = 1
        record[MISSES] = 0
        for b in range(self.branches):
            held[b] = held_from_log(self.scores[b])
        return True

    cdef double update(self, double* held, const double* predicted, const double* y) noexcept nogil:
        """Write the branches' Gaussians. Their probabilities stay, and the new ones go to `scores`."""
        cdef Py_ssize_t b
        for b in range(self.branches):
            self.scores[b] = log_of_held(held[b])
        return self.regimes.update(predicted, held + self.branches, self.scores, y)

    cdef double least_nis(self) noexcept nogil:
        cdef double least = INFINITY
        cdef Py_ssize_t b
        for b in range(self.branches):
            least = min(least, self.regimes.nis[b])
        return least

    cdef bint passes(self, const double* held) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t b
        if self.tail == 0 or self.regimes.scored == 0:
            return True
        for b in range(self.branches):
            total += value_of_held(held[b]) * chi_squared_tail(self.regimes.nis[b], self.regimes.scored)
            if total >= self.tail:
                return True
        return False

    cdef bint restart(self, double* held, const double* y) noexcept nogil:
        """Take in y with the predictions widened until one of them expects it, or else made diffuse."""
        cdef Py_ssize_t n = self.n, size = belief_size(n), attempt, b, j
        cdef double* wide = self.spare
        cdef double factor
        copy(self.predicted, wide, self.branches * size)
        for attempt in range(WIDENINGS if self.widen and self.least_nis() < INFINITY else 0):
            factor = max(2.0, sqrt(self.least_nis()))
            for b in range(self.branches):
                for j in range(n):
                    variances(wide + b * size, n)[j] *= factor
            if self.update(held, wide, y) == -INFINITY:
                break
            if self.least_nis() <= self.regimes.scored:
                return True
        for b in range(self.branches):
            set_identity(loadings(wide + b * size, n), n)
            for j in range(n):
                variances(wide + b * size, n)[j] = -1
        return self.update(held, wide, y) > -INFINITY
