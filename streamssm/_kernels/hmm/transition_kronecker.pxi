"""Independent Markov chains as one, whose matrix is their Kronecker product and is never formed.

A joint state counts through the last chain fastest, so a joint array is (outer, K, inner) for each chain.
"""


cdef class ProductChain(Chain):
    def __init__(self, transitions):
        self.owner, self.count, self.n = [], len(transitions), 1
        self.sizes = <Py_ssize_t*>reserve(self.owner, self.count)
        self.parts = <void**>reserve(self.owner, self.count)
        entries = np.concatenate([transition.ravel() for transition in transitions])
        self.entries = borrow(self.owner, entries, entries.size)
        for c, transition in enumerate(transitions):
            part = MatrixChain(entries[self.n_entries :][: transition.size].reshape(transition.shape))
            self.n_entries += transition.size
            self.owner.append(part)
            self.parts[c], self.sizes[c] = <void*>part, part.n
            self.n *= part.n
        self.spare = reserve(self.owner, 3 * self.n)
        self.values, self.into = self.spare + self.n, self.spare + 2 * self.n

    cdef bint prepare(self, double dt, const double* u) noexcept nogil:
        cdef Py_ssize_t c
        for c in range(self.count):
            if not (<MatrixChain>self.parts[c]).prepare(dt, NULL):
                return False
        return True

    cdef void load(self, const double* entries) noexcept nogil:
        """Take other matrices of the same sizes."""
        cdef Py_ssize_t c
        if memcmp(entries, self.entries, self.n_entries * sizeof(double)):
            copy(entries, self.entries, self.n_entries)
            for c in range(self.count):
                (<MatrixChain>self.parts[c]).dt = -1

    cdef const double* table(self, Py_ssize_t c, Pass kind) noexcept nogil:
        """Chain c's matrix, with a row for each state that comes out."""
        if kind == PULL:
            return (<MatrixChain>self.parts[c]).matrix
        if kind == PUSH:
            return (<MatrixChain>self.parts[c]).column(0)
        return (<MatrixChain>self.parts[c]).log_column(0)

    cdef void through(self, Pass kind, const double* source, double* out) noexcept nogil:
        """Take `source` through one chain after another."""
        cdef Py_ssize_t inner = self.n, c, K, block
        cdef const double* table
        cdef double* target
        for c in range(self.count):
            K, table = self.sizes[c], self.table(c, kind)
            inner //= K
            target = out if (self.count - c) % 2 else self.spare
            block = 0
            while block < self.n:
                if kind == BEST:
                    maxima(table, source + block, target + block, K, inner)
                elif kind == LOG_SUM:
                    log_sums(table, source + block, target + block, K, inner)
                else:
                    sums(table, source + block, target + block, K, inner)
                block += K * inner
            source = target

    cdef void push(self, const double* weights, double* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.values[i] = max(weights[i], 0.0)
        self.through(PUSH, self.values, out)

    cdef void pull(self, const double* values, double* out) noexcept nogil:
        self.through(PULL, values, out)

    cdef void push_best(self, const double* scores, double* out) noexcept nogil:
        self.through(BEST, scores, out)

    cdef void predict(self, const double* held, double* out) noexcept nogil:
        cdef Py_ssize_t j
        cdef bint ordinary = True
        self.push(held, out)
        for j in range(self.n):
            ordinary &= is_ordinary(out[j])
        if ordinary:
            return
        for j in range(self.n):
            self.values[j] = log_of_held(held[j])
        self.through(LOG_SUM, self.values, self.into)
        for j in range(self.n):
            if not is_ordinary(out[j]):
                out[j] = held_from_log(self.into[j])

    cdef void choose(self, const double* scores, double* origins) noexcept nogil:
        """The chains go last to first, so that among equals the lowest state wins."""
        cdef Py_ssize_t inner = 1, c, K, at, j, i, first, best
        cdef const double* steps
        copy(scores, self.values, self.n)
        for at in range(self.n):
            origins[at] = at
        for c in range(self.count - 1, -1, -1):
            K, steps = self.sizes[c], self.table(c, BEST)
            copy(self.values, self.spare, self.n)
            copy(origins, self.into, self.n)
            for at in range(self.n):
                j = at // inner % K
                best = first = at - j * inner
                self.values[at] = -INFINITY
                for i in range(K):
                    if self.spare[first + i * inner] + steps[j * K + i] > self.values[at]:
                        best = first + i * inner
                        self.values[at] = self.spare[best] + steps[j * K + i]
                origins[at] = self.into[best]
            inner *= K

    cdef const double* expand(self, Py_ssize_t j, Pass kind) noexcept nogil:
        cdef Py_ssize_t inner = 1, c, K, i, r
        cdef const double* factors
        self.into[0] = kind == PUSH
        for c in range(self.count - 1, -1, -1):
            K = self.sizes[c]
            factors = self.table(c, kind) + j // inner % K * K
            for i in range(K - 1, -1, -1):
                for r in range(inner):
                    self.into[i * inner + r] = (
                        self.into[r] * factors[i] if kind == PUSH else self.into[r] + factors[i]
                    )
            inner *= K
        return self.into

    cdef const double* column(self, Py_ssize_t j) noexcept nogil:
        return self.expand(j, PUSH)

    cdef const double* log_column(self, Py_ssize_t j) noexcept nogil:
        return self.expand(j, BEST)

    def no_counts(self):
        """Each chain's own table, one after another."""
        return np.zeros(self.n_entries)

    cdef void tally(self, const double* before, Py_ssize_t j, double weight, double* counts) noexcept nogil:
        cdef Py_ssize_t inner = self.n, c, K, i
        for c in range(self.count):
            K = self.sizes[c]
            inner //= K
            for i in range(self.n):
                counts[i // inner % K * K + j // inner % K] += before[i] * weight
            counts += K * K


cdef inline void sums(
    const double* table, const double* source, double* target, Py_ssize_t K, Py_ssize_t inner
) noexcept nogil:
    cdef Py_ssize_t i, j, r
    cdef double factor
    for j in range(K):
        factor = table[j * K]
        for r in range(inner):
            target[j * inner + r] = factor * source[r]
        for i in range(1, K):
            factor = table[j * K + i]
            for r in range(inner):
                target[j * inner + r] += factor * source[i * inner + r]


cdef inline void maxima(
    const double* table, const double* source, double* target, Py_ssize_t K, Py_ssize_t inner
) noexcept nogil:
    cdef Py_ssize_t i, j, r
    for j in range(K):
        for r in range(inner):
            target[j * inner + r] = table[j * K] + source[r]
        for i in range(1, K):
            for r in range(inner):
                target[j * inner + r] = max(target[j * inner + r], table[j * K + i] + source[i * inner + r])


cdef void log_sums(
    const double* table, const double* source, double* target, Py_ssize_t K, Py_ssize_t inner
) noexcept nogil:
    cdef Py_ssize_t i, j, r
    cdef double largest, total
    maxima(table, source, target, K, inner)
    for j in range(K):
        for r in range(inner):
            largest, total = target[j * inner + r], 0
            if largest > -INFINITY:
                for i in range(K):
                    total += exp(table[j * K + i] + source[i * inner + r] - largest)
                target[j * inner + r] += log(total)
