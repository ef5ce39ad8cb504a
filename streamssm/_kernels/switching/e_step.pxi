"""The E-step of one regime, when the state is shared."""


cdef class BranchResiduals(Residuals):
    """Sums over the branches of a lattice that lead into the regime, each weighed by its probability."""

    cdef double* single

    def __init__(self, dynamics, sensor, bint regress):
        Residuals.__init__(self, dynamics, sensor, regress)
        self.single = reserve(self.owner, max(self.moves.size, self.process.size))

    cdef void add_sighting(self, double weight, const double* belief, const double* y) noexcept nogil:
        copy(belief, self.now + HEADER, belief_size(self.n))
        self.note_sighting(self.now, y, weight)

    cdef void add_move(
        self, double weight, MergeBackward way, const double* earlier, const double* link, const double* predicted,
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
