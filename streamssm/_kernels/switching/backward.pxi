"""The way back from a switching filter's belief to the one before, for a fixed-lag smoother.

A link is a row of p(earlier regime | regime) for each regime, and then a Gaussian link between the two
states, each less its filtered mean. That is the regression of the earlier on the later over all
branches together: one regime's own would carry the others' states back along its dynamics, and do harm.
"""


cdef class Linker:
    """The filter writes the `leg` of each branch: its start, its prediction, and the Kalman link between them."""

    cdef MergeBackward merge_backward
    cdef Py_ssize_t n, count, branches, size
    cdef list owner
    cdef double* legs
    cdef double* joints
    cdef double* joint
    cdef double* weights
    cdef double* before
    cdef double* work

    def __init__(self, Py_ssize_t n, Py_ssize_t count, Py_ssize_t branches):
        self.n, self.count, self.branches, self.merge_backward = n, count, branches, MergeBackward(n)
        self.size = count * count + link_size(n)
        self.owner = []
        self.legs = reserve(self.owner, branches * (2 * belief_size(n) + link_size(n) + n))
        self.joints, self.joint = reserve(self.owner, branches * belief_size(2 * n)), reserve(self.owner, belief_size(2 * n))
        self.weights, self.before = reserve(self.owner, branches), reserve(self.owner, belief_size(n))
        self.work = reserve(self.owner, count + merging_work(2 * n, branches))

    cdef double* leg(self, Py_ssize_t branch) noexcept nogil:
        return self.legs + branch * (2 * belief_size(self.n) + link_size(self.n) + self.n)

    cdef void stay(self, const double* old, const double* new, double* link) noexcept nogil:
        """The link between two beliefs about the same instant."""
        cdef Py_ssize_t n = self.n, i
        set_identity(link, self.count)
        link += self.count * self.count
        merge_held(n, self.count, old, self.before, self.work)
        merge_held(n, self.count, new, link, self.work)
        for i in range(n):
            link[i] -= self.before[i]
        clear(variances(link, n), n)
        set_identity(loadings(link, n), n)
        set_identity(link_gain(link, n), n)

    cdef void part(self, const double* old, double* link) noexcept nogil:
        """The link across a restart: what comes after says nothing of what came before."""
        cdef Py_ssize_t n = self.n, count = self.count, i
        for i in range(count * count):
            link[i] = value_of_held(old[i % count])
        link += count * count
        merge_held(n, count, old, link, self.work)
        clear(link, n)
        clear(link_gain(link, n), n * n)

    cdef void move(self, const double* old, const double* branches, double* link) noexcept nogil:
        """The Gaussian part of the link from `branches`, which are laid out as a belief."""
        cdef Py_ssize_t n = self.n, wide = 2 * n, b, i, j
        cdef double* U = loadings(self.joint, wide)
        cdef double* weights = self.work + n * wide
        cdef double* gain
        cdef double explained
        for b in range(self.branches):
            self.weights[b] = value_of_held(branches[b])
            if self.weights[b] > 0:
                self.join(self.leg(b), branches + self.branches + b * belief_size(n), self.joints + b * belief_size(wide))
        merge(wide, self.branches, self.weights, self.joints, self.joint, self.work)
        merge_held(n, self.count, old, self.before, self.work)
        # Triangular factors of (earlier, later) are those of the later, and of the earlier given the later.
        link += self.count * self.count
        copy(variances(self.joint, wide), weights, wide)
        copy(U, self.work, n * wide)
        for j in range(n):
            if is_settled(wide, self.joint, n + j):
                for i in range(n):
                    U[i * wide + n + j] = 0
            else:
                weights[n + j] = 0
        triangularize(n, wide, self.work, weights, loadings(link, n), variances(link, n), weights + wide)
        for i in range(n):
            link[i] = self.joint[i] - self.before[i]
            gain = link_gain(link, n) + i * n
            for j in range(n):
                explained = careful_dot(gain, U + n * wide + n + j, wide, j)
                gain[j] = unless_cancelled(U[i * wide + n + j] - explained, fabs(explained))

    cdef void join(self, const double* leg, const double* now, double* joint) noexcept nogil:
        """The belief about a branch's start and its end, which is `now`."""
        cdef Py_ssize_t n = self.n, wide = 2 * n, i, j
        cdef const double* link = leg + 2 * belief_size(n)
        cdef const double* start = loadings(leg, n)
        cdef double* U = loadings(joint, wide)
        self.merge_backward.express(leg + belief_size(n), now)
        self.merge_backward.conclude(leg, link, self.before)
        copy(self.before, joint, n)
        copy(now, joint + n, n)
        copy(variances(link, n), variances(joint, wide), n)
        copy(variances(now, n), variances(joint, wide) + n, n)
        for i in range(n):
            copy(loadings(now, n) + i * n, U + (n + i) * wide + n, n)
            for j in range(n):
                self.work[i * n + j] = careful_dot(link_gain(link, n) + i * n, loadings(self.merge_backward.state, n) + j, n, n)
        for i in range(n):
            for j in range(n):
                U[i * wide + j] = careful_dot(start + i * n, loadings(link, n) + j, n, n)
                U[i * wide + n + j] = careful_dot(start + i * n, self.work + j, n, n)


cdef class SwitchingBackward(Backward):
    """The state is the regimes' probabilities, and a belief about z less its filtered mean."""

    cdef MatrixBackward regimes
    cdef GaussianBackward gaussian
    cdef Py_ssize_t count
    cdef double* belief

    def __init__(self, Py_ssize_t n, Py_ssize_t count):
        self.n, self.count, self.regimes, self.gaussian = n, count, MatrixBackward(count), GaussianBackward(n)
        self.state_size, self.least_record = count + belief_size(n), HEADER + count * (1 + belief_size(n))
        self.link_size = self.map_size = count * count + link_size(n)
        self.longest_sweep = self.gaussian.longest_sweep
        self.owner = []
        self.belief, self.work = reserve(self.owner, belief_size(n)), reserve(self.owner, count + merging_work(n, count))

    cdef void begin(self, const double* record, double* state) noexcept nogil:
        self.regimes.begin(record, state)
        merge_held(self.n, self.count, record + HEADER, state + self.count, self.work)
        clear(state + self.count, self.n)

    cdef void apply(
        self, const double* link, const double* earlier, const double* later, double* state
    ) noexcept nogil:
        self.regimes.apply(link, NULL, later, state)
        self.gaussian.apply(link + self.regimes.map_size, NULL, later + self.count, state + self.count)

    cdef void compose(self, const double* first, const double* second, double* out) noexcept nogil:
        cdef Py_ssize_t skip = self.regimes.map_size
        self.regimes.compose(first, second, out)
        self.gaussian.compose(first + skip, second + skip, out + skip)

    cdef void finish(self, const double* record, const double* state, double* out) noexcept nogil:
        cdef Py_ssize_t n = self.n, count = self.count, size = belief_size(n), i, k
        merge_held(n, count, record + HEADER, self.belief, self.work)
        for i in range(n):
            self.belief[i] += state[count + i]
        copy(state + count + n, self.belief + n, size - n)
        self.regimes.finish(record, state, out)
        for k in range(count):
            copy(self.belief, out + HEADER + count + k * size, size)
