"""Checking and factoring a covariance within a step."""


cdef inline Py_ssize_t factoring_work(Py_ssize_t n) noexcept nogil:
    return 2 * n * (n + 1)


cdef bint factor_into(Py_ssize_t n, const double* cov, double* factors, double* work) noexcept nogil:
    """Write d and then U. False if they leave more of `cov` unexplained than rounding would."""
    cdef double* rows = work + n * n
    cdef double* weights = rows + n * n
    cdef Py_ssize_t i, j
    cdef bint whole = True
    pivoted_cholesky(n, cov, work, rows, weights)
    for i in range(n):
        for j in range(i + 1):
            whole &= fabs(work[i * n + j]) <= 1e-12 * sqrt(cov[i * n + i]) * sqrt(cov[j * n + j])
    triangularize(n, n, rows, weights, factors + n, factors, weights + n)
    return whole


cdef class Covariance:
    """A matrix that is not plainly a covariance goes to `check`, which raises if it is none."""

    def __init__(self, Py_ssize_t n, check, Calls calls not None):
        self.n, self.check, self.calls, self.owner = n, check, calls, []
        self.matrix, self.work = reserve(self.owner, n * n), reserve(self.owner, factoring_work(n))

    cdef bint load(self, const double* numbers, Py_ssize_t count, const double* y, double* factors) noexcept nogil:
        """Write d and then U, from `count` numbers: one variance, one for each component, or a matrix.

        NaN may stand for what belongs to a component that is missing from y.
        """
        cdef Py_ssize_t n = self.n, i, j
        cdef double* matrix = self.matrix
        cdef double value
        cdef bint plain = True, diagonal = True
        for i in range(n):
            for j in range(n):
                if count > n:
                    value = numbers[i * n + j]
                else:
                    value = numbers[i if count == n else 0] if i == j else 0
                if y != NULL and isnan(value) and (isnan(y[i]) or isnan(y[j])):
                    value = i == j
                matrix[i * n + j], factors[n + i * n + j] = value, i == j
                diagonal &= i == j or value == 0
            factors[i] = matrix[i * n + i]
            plain &= 0 <= factors[i] < INFINITY
        if diagonal:
            return plain or self.accept()
        for i in range(n):
            for j in range(i):
                plain &= fabs(matrix[i * n + j] - matrix[j * n + i]) <= 1e-12 * sqrt(factors[i]) * sqrt(factors[j])
        if not (plain or self.accept()):
            return False
        for i in range(n):
            for j in range(i):
                if matrix[i * n + j] != matrix[j * n + i]:
                    matrix[i * n + j] = matrix[j * n + i] = matrix[i * n + j] / 2 + matrix[j * n + i] / 2
        return factor_into(n, matrix, factors, self.work) or self.accept()

    cdef bint accept(self) noexcept with gil:
        try:
            self.check(new_vector(self.matrix, self.n * self.n).reshape(self.n, self.n))
        except BaseException as error:
            return self.calls.fail(error)
        return True
