"""Recursive least squares by Givens rotations, which needs no prior and never squares the data.

A record ends with the weight of the rows so far, and the triangular R with R'R = the sum of z z' over
the rows z = (1, earlier values, value).
"""


# What is left of a column beside the earlier ones is rounding error, below this share of its terms.
cdef double CANCELLED = 1e-13


cdef class LeastSquares(Predictor):
    cdef Py_ssize_t side, k
    cdef double forgetting
    cdef double* z
    cdef double* terms

    def __init__(self, Py_ssize_t order, Py_ssize_t m, double forgetting, bint lenient):
        Predictor.__init__(self, np.zeros((m, order * m)), np.zeros(m), np.zeros((m, m)), lenient)
        self.side, self.k, self.forgetting = 1 + self.span, 1 + order * m, forgetting
        self.state_size = self.record_size = self.end + 1 + self.side * self.side
        self.z, self.terms = reserve(self.owner, self.side), reserve(self.owner, self.side)

    cdef void fill(self, const double* record) noexcept nogil:
        cdef Py_ssize_t i
        self.z[0] = 1
        copy(record + self.values_at + self.n, self.z + 1, self.k - 1)
        copy(record + self.values_at, self.z + self.k, self.n)
        for i in range(self.side):
            self.terms[i] = fabs(self.z[i])

    cdef void learn(self, double* record) noexcept nogil:
        cdef Py_ssize_t side = self.side, i, j
        cdef double* R = record + self.end + 1
        cdef double* z = self.z
        cdef double keep = sqrt(self.forgetting), length, c, s, old
        record[self.end] = record[self.end] * self.forgetting + 1
        self.fill(record)
        for i in range(side):
            c, s = 1, 0
            if fabs(z[i]) > CANCELLED * self.terms[i]:
                length = hypot(keep * R[i * side + i], z[i])
                c, s = keep * R[i * side + i] / length, z[i] / length
            elif keep * R[i * side + i] < 1e-290:  # all but forgotten, and slow to multiply
                keep = 0
            for j in range(i, side):
                old = keep * R[i * side + j]
                R[i * side + j], z[j] = c * old + s * z[j], c * z[j] - s * old
                self.terms[j] = c * self.terms[j] + fabs(s * old)
            keep = sqrt(self.forgetting)

    cdef void solve(self, const double* record) noexcept nogil:
        """Set the coefficients, and `noise` to the residuals' scatter."""
        cdef Py_ssize_t side = self.side, k = self.k, m = self.n, a, b, i
        cdef const double* R = record + self.end + 1
        cdef double* solution = self.z
        for a in range(m):
            for i in range(k - 1, -1, -1):
                solution[i] = R[i * side + k + a] - dot(R + i * side + i + 1, solution + i + 1, k - 1 - i)
                solution[i] = solution[i] / R[i * side + i] if R[i * side + i] else 0
            self.intercept[a] = solution[0]
            copy(solution + 1, self.slopes + a * (k - 1), k - 1)
            for b in range(m):
                self.noise[a * m + b] = 0
                for i in range(k, side):
                    self.noise[a * m + b] += R[i * side + k + a] * R[i * side + k + b]

    cdef bint prepare(self, const double* record) noexcept nogil:
        """The prediction is Student's t: it allows for the errors of the coefficients and of the noise."""
        cdef Py_ssize_t side = self.side, i, j
        cdef const double* R = record + self.end + 1
        cdef double* z = self.z
        cdef double leverage = 0, share
        if not self.dof > 2:
            return False
        self.solve(record)
        self.fill(record)
        for i in range(self.k):
            if fabs(z[i]) <= CANCELLED * self.terms[i]:
                continue
            share = z[i] / R[i * side + i]
            leverage += share * share
            for j in range(i + 1, self.k):
                z[j] -= share * R[i * side + j]
                self.terms[j] += fabs(share * R[i * side + j])
        for i in range(self.n * self.n):
            self.noise[i] *= (1 + leverage) / (self.dof - 2)
        return isfinite(leverage)

    cdef void resume(self, const double* old, double* new) noexcept nogil:
        """Each coefficient that the rows determine costs a degree of freedom."""
        cdef Py_ssize_t i
        Predictor.resume(self, old, new)
        self.dof = new[self.end] - self.n + 1
        for i in range(self.k):
            self.dof -= new[self.end + 1 + i * (self.side + 1)] != 0

    def solution(self, record):
        """The weight of the rows, the slopes, the intercept and the scatter of the residuals."""
        cdef Py_ssize_t m = self.n
        self.solve(doubles(record, self.record_size))
        return (
            record[self.end],
            new_vector(self.slopes, m * (self.k - 1)).reshape(m, -1),
            new_vector(self.intercept, m),
            new_vector(self.noise, m * m).reshape(m, m),
        )
