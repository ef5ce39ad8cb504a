"""Sums of factored Gaussians: merging them, and choosing which to merge."""

cdef inline Py_ssize_t merging_work(Py_ssize_t n, Py_ssize_t count) noexcept nogil:
    """How many numbers of scratch space `merge` needs."""
    return count * (n + 1) * (n + 2)


cdef void merge(
    Py_ssize_t n, Py_ssize_t count, const double* weights, const double* beliefs, double* out, double* work
) noexcept nogil:
    """Write the Gaussian with the mean and covariance of the mixture. The weights need not sum to one."""
    cdef Py_ssize_t size = belief_size(n), heaviest = 0, parts = 0, column = 0, width, c, i, j
    cdef double total = 0, share
    cdef const double* part
    for c in range(count):
        total += weights[c]
        parts += weights[c] > 0
        if weights[c] > weights[heaviest]:
            heaviest = c
    cdef const double* origin = beliefs + heaviest * size
    copy(origin, out, size)
    if parts < 2:
        return
    # From differences, so that equal means merge with no spread however large they are.
    for c in range(count):
        if weights[c] > 0:
            share = weights[c] / total
            for i in range(n):
                out[i] += share * (beliefs[c * size + i] - origin[i])

    width = parts * (n + 1)
    cdef double* scales = work + n * width
    for c in range(count):
        if weights[c] > 0:
            part, share = beliefs + c * size, weights[c] / total
            for i in range(n):
                for j in range(n):
                    work[i * width + column + j] = loadings(part, n)[i * n + j]
                work[i * width + column + n] = part[i] - out[i]
                scales[column + i] = share * variances(part, n)[i]
            scales[column + n] = share
            column += n + 1
    triangularize(n, width, work, scales, loadings(out, n), variances(out, n), scales + width)


cdef inline Py_ssize_t unknowns(const double* belief, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t total = 0, j
    for j in range(n):
        total += variances(belief, n)[j] < 0
    return total


cdef void merge_known(
    Py_ssize_t n, Py_ssize_t count, const double* weights, const double* beliefs, double* out, double* work
) noexcept nogil:
    """As `merge`, unless that has more diffuse directions than any part. Then it is the heaviest part.

    Unlike motions turn a diffuse direction differently. Merging would undo what each observation pins down.
    """
    cdef Py_ssize_t size = belief_size(n), heaviest = 0, c
    merge(n, count, weights, beliefs, out, work)
    cdef Py_ssize_t merged = unknowns(out, n)
    if merged == 0:
        return
    for c in range(count):
        if weights[c] > 0 and unknowns(beliefs + c * size, n) >= merged:
            return
        if weights[c] > weights[heaviest]:
            heaviest = c
    copy(beliefs + heaviest * size, out, size)


cdef class Grouping:
    """Joins the pair of Gaussians that loses least, until few enough are left.

    The loss is Runnalls' bound on the Kullback-Leibler divergence, taken component by component.
    """

    cdef Py_ssize_t n, count
    cdef list owner
    cdef double* weights
    cdef double* moments
    cdef double* costs

    def __init__(self, Py_ssize_t n, Py_ssize_t count):
        self.n, self.count = n, count
        self.owner = []
        self.weights = reserve(self.owner, count)
        self.moments = reserve(self.owner, count * 2 * n)  # of each group, the means and then the variances
        self.costs = reserve(self.owner, count * count)

    cdef void group(self, const double* weights, const double* beliefs, Py_ssize_t most, int* groups) noexcept nogil:
        """Write the group of each Gaussian: a number below `most`, or -1 if it has no weight."""
        cdef Py_ssize_t n = self.n, count = self.count, left = 0, kept, gone, a, b
        cdef const double* belief
        cdef double* costs = self.costs
        copy(weights, self.weights, count)
        for a in range(count):
            groups[a] = a if weights[a] > 0 else -1
            left += weights[a] > 0
            belief = beliefs + a * belief_size(n)
            for b in range(n):
                self.moments[2 * n * a + b] = belief[b]
                self.moments[2 * n * a + n + b] = row_variance(n, loadings(belief, n) + b * n, variances(belief, n))
        for a in range(count if left > most > 1 else 0):
            for b in range(a + 1, count):
                if groups[a] == a and groups[b] == b:
                    costs[a * count + b] = self.cost(a, b)
        while left > most > 1:
            kept = gone = -1
            for a in range(count):
                for b in range(a + 1, count if groups[a] == a else 0):
                    if groups[b] == b and (kept < 0 or costs[a * count + b] < costs[kept * count + gone]):
                        kept, gone = a, b
            self.join(kept, gone)
            left -= 1
            for a in range(count):
                if groups[a] == gone:
                    groups[a] = kept
                elif groups[a] == a and a != kept and left > most:
                    costs[min(a, kept) * count + max(a, kept)] = self.cost(a, kept)
        # A group is named after its first member so far.
        left = 0
        for a in range(count):
            if groups[a] == a:
                groups[a] = min(left, most - 1)
                left += 1
            elif groups[a] >= 0:
                groups[a] = groups[groups[a]]

    cdef double cost(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        cdef Py_ssize_t n = self.n, i
        cdef const double* first = self.moments + 2 * n * a
        cdef const double* second = self.moments + 2 * n * b
        cdef double share = self.weights[b] / (self.weights[a] + self.weights[b])
        cdef double first_growth = 1, second_growth = 1, variance
        for i in range(n):
            variance = joined_variance(first + i, second + i, n, share)
            if 0 < variance < INFINITY:
                first_growth *= variance / max(first[n + i], 1e-16 * variance)
                second_growth *= variance / max(second[n + i], 1e-16 * variance)
        return self.weights[a] * log(first_growth) + self.weights[b] * log(second_growth)

    cdef void join(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        cdef Py_ssize_t n = self.n, i
        cdef double* first = self.moments + 2 * n * a
        cdef const double* second = self.moments + 2 * n * b
        self.weights[a] += self.weights[b]
        cdef double share = self.weights[b] / self.weights[a]
        for i in range(n):
            first[n + i] = joined_variance(first + i, second + i, n, share)
            first[i] += share * (second[i] - first[i])


cdef inline double joined_variance(const double* a, const double* b, Py_ssize_t n, double share) noexcept nogil:
    return (1 - share) * (a[n] + share * (a[0] - b[0]) * (a[0] - b[0])) + share * b[n]
