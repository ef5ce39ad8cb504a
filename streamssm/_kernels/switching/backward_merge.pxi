"""Going back through a step after which beliefs were merged."""


cdef bint is_settled(Py_ssize_t n, const double* belief, Py_ssize_t i) noexcept nogil:
    """Whether variable i is too sharp to be told from the rounding errors of the state.

    Nothing is carried back through such a variable. The way back through a noiseless decay would blow them up.
    """
    cdef const double* row = loadings(belief, n) + i * n
    cdef const double* d = variances(belief, n)
    cdef double rounding = 1e-24 * belief[i] * belief[i]
    cdef Py_ssize_t j
    for j in range(i + 1, n):
        rounding += 1e-20 * row[j] * max(d[j], 0.0) * row[j]
    return 0 < d[i] < rounding


cdef inline bint any_settled(Py_ssize_t n, const double* belief) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        if is_settled(n, belief, i):
            return True
    return False


cdef void detach_settled(Py_ssize_t n, double* belief, double* work) noexcept nogil:
    """Make each settled variable explain its own component alone. `work` holds 2 n (n + 2) numbers.

    The other components' loadings on it grow without bound as it decays, and would multiply its rounding.
    """
    cdef Py_ssize_t width = 2 * n, i
    cdef double* weights = work + n * width
    if not any_settled(n, belief):
        return
    clear(work, n * width)
    for i in range(n):
        copy(loadings(belief, n) + i * n, work + i * width, n)
        weights[i] = variances(belief, n)[i]
        weights[n + i] = 0
        if is_settled(n, belief, i):
            work[i * width + i], work[i * width + n + i], weights[n + i] = 0, 1, weights[i]
    triangularize(n, width, work, weights, loadings(belief, n), variances(belief, n), weights + width)


cdef inline void decompose(Py_ssize_t n, const double* belief, const double* point, double* e) noexcept nogil:
    """The values of the belief's independent variables at a point."""
    cdef Py_ssize_t i
    for i in range(n - 1, -1, -1):
        e[i] = point[i] - belief[i] - dot(loadings(belief, n) + i * n + i + 1, e + i + 1, n - i - 1)


cdef double log_density(
    Py_ssize_t n, const double* belief, const double* point, Py_ssize_t* rank, double* work
) noexcept nogil:
    """Less its constant, over the `rank` variables whose variance is not zero, settled or diffuse."""
    cdef const double* d = variances(belief, n)
    cdef double total = 0
    cdef Py_ssize_t i
    decompose(n, belief, point, work)
    rank[0] = 0
    for i in range(n):
        if d[i] > 0 and not is_settled(n, belief, i):
            total -= (work[i] / d[i] * work[i] + log(d[i])) / 2
            rank[0] += 1
    return total


cdef class MergeBackward(GaussianBackward):
    """A step back from a smoothed belief that is about the state itself, as a merged one is.

    Afterwards `state` and `earlier_state` hold the two beliefs in the coordinates of the link.
    """

    cdef double* state
    cdef double* earlier_state
    cdef double* squares

    def __init__(self, Py_ssize_t n):
        GaussianBackward.__init__(self, n)
        self.work = reserve(self.owner, max(propagation_work(n), 2 * n * (n + 2)))
        self.squares = reserve(self.owner, n)
        self.state, self.earlier_state = reserve(self.owner, belief_size(n)), reserve(self.owner, belief_size(n))

    cdef void smooth_back(
        self, const double* earlier, const double* link, const double* predicted, const double* later, double* out
    ) noexcept nogil:
        """Smooth the belief `earlier`, which led to `predicted` and its `link`, by the smoothed `later`."""
        self.express(predicted, later)
        self.keep_settled(predicted)
        self.conclude(earlier, link, out)

    cdef void apportion(self, double* part, const double* whole, const double* smoothed) noexcept nogil:
        """Smooth, in place, a belief that was merged into `whole`, given the `smoothed` form of that.

        That is `smoothed` times `part` over `whole`, taken in the variables in which the part is the sharper.
        Else it would be made to explain states far outside it, and the way back would blow them up.
        """
        cdef Py_ssize_t n = self.n, i
        cdef const double* d = variances(part, n)
        cdef double noise
        cdef double* row = self.earlier_state
        cdef double* shift = row + n
        if is_diffuse(variances(whole, n), n):
            copy(smoothed, part, belief_size(n))
            return
        self.express(part, whole)
        for i in range(n):
            self.squares[i] = self.state[i] ** 2 + row_variance(n, loadings(self.state, n) + i * n, self.state + n)
        self.express(part, smoothed)
        clear(row, 2 * n)
        for i in range(n):
            if 0 < d[i] < self.squares[i]:
                row[i] = 1
                noise = d[i] * (self.squares[i] / (self.squares[i] - d[i]))
                observe(n, row, noise, -self.state[i] - shift[i], self.state, shift, NULL, self.work)
                row[i] = 0
        for i in range(n):
            self.state[i] += shift[i]
        copy(part, self.earlier_state, belief_size(n))
        self.finish(self.earlier_state - HEADER, self.state, part - HEADER)

    cdef void express(self, const double* predicted, const double* later) noexcept nogil:
        """Set `state` to `later` in the variables of `predicted`."""
        cdef Py_ssize_t n = self.n, i, j, k
        cdef const double* U = loadings(predicted, n)
        cdef double* V = loadings(self.state, n)
        cdef double total, magnitude
        copy(variances(later, n), variances(self.state, n), n)
        set_identity(V, n)
        decompose(n, predicted, later, self.state)
        for i in range(n - 1, -1, -1):
            for j in range(i + 1, n):
                total, magnitude = loadings(later, n)[i * n + j], 0
                for k in range(i + 1, j + 1):
                    total -= U[i * n + k] * V[k * n + j]
                    magnitude += fabs(U[i * n + k] * V[k * n + j])
                V[i * n + j] = unless_cancelled(total, magnitude)

    cdef void keep_settled(self, const double* predicted) noexcept nogil:
        """Give the settled variables their predicted distribution back."""
        cdef Py_ssize_t n = self.n, width = 2 * n, i
        cdef double* weights = self.work + n * width
        if not any_settled(n, predicted):
            return
        clear(self.work, n * width + width)
        copy(variances(self.state, n), weights, n)
        for i in range(n):
            if is_settled(n, predicted, i):
                self.state[i], self.work[i * width + n + i], weights[n + i] = 0, 1, variances(predicted, n)[i]
            else:
                copy(loadings(self.state, n) + i * n, self.work + i * width, n)
        triangularize(n, width, self.work, weights, loadings(self.state, n), variances(self.state, n), weights + width)

    cdef void conclude(self, const double* earlier, const double* link, double* out) noexcept nogil:
        self.apply(link, NULL, self.state, self.earlier_state)
        copy(earlier, out, belief_size(self.n))
        self.finish(earlier - HEADER, self.earlier_state, out - HEADER)
