# The arithmetic of small_steps.pxd on two small models side by side. It has no branches, so a gap costs nothing.

from ..simd.pairs cimport Flags, Pair, at_most, both, choose, equal

cdef enum:
    MOST = 4  # states in an axis

ctypedef struct Belief:
    Pair[MOST] mean
    Pair[MOST] d
    Pair[MOST][MOST] U  # only what is above the diagonal is read

ctypedef struct Link:
    Belief left
    Pair[MOST][MOST] gain

ctypedef struct Fold:
    Pair[MOST] covariances
    Pair[MOST] slopes
    Pair variance, precision

# What the last update made of an error. It holds for the next too, if the step left the factors as it found them.
ctypedef struct Gains:
    Pair[MOST] of
    Pair variance
    bint steady


cdef inline Flags fold(Py_ssize_t n, const Pair* row, Pair noise, Pair* d, Fold* out) noexcept nogil:
    """Returns whether the variances were moderate. If not, the results mean nothing."""
    cdef Pair before
    cdef Py_ssize_t j
    out.variance, out.precision = noise, both(1) / noise
    for j in range(n):
        out.covariances[j] = d[j] * row[j]
        out.slopes[j] = row[j] * out.precision
        before = out.variance
        out.variance += out.covariances[j] * row[j]
        out.precision = both(1) / out.variance
        d[j] *= choose(equal(row[j], both(0)), both(1), before * out.precision)
    return at_most(both(1e-100), noise) & at_most(out.variance, both(1e100))


cdef inline Pair sweep(Pair* row, Pair total, const Fold* by, Py_ssize_t start, Py_ssize_t n) noexcept nogil:
    """Returns the row's regression on the sum that was folded in."""
    cdef Pair old
    cdef Py_ssize_t j
    for j in range(start, n):
        old = row[j]
        row[j] = old - by.slopes[j] * total
        total += old * by.covariances[j]
    return total * by.precision


cdef inline Pair times_mean(const Pair* row, const Belief* belief, Py_ssize_t n) noexcept nogil:
    cdef Pair total = row[0] * belief.mean[0]
    cdef Py_ssize_t i
    for i in range(1, n):
        total += row[i] * belief.mean[i]
    return total


cdef inline Pair times_column(const Pair* row, const Belief* belief, Py_ssize_t j) noexcept nogil:
    cdef Pair total = both(-0.0)
    cdef Py_ssize_t i
    for i in range(j):
        total += row[i] * belief.U[i][j]
    return total + row[j]


cdef inline void stand_still(Py_ssize_t n, Link* link) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(n):
        link.left.mean[i] = link.left.d[i] = both(0)
        for j in range(n):
            link.left.U[i][j], link.gain[i][j] = both(0), both(i == j)


cdef inline void predict_mean(Py_ssize_t n, const Pair* A, const Belief* noise, Belief* belief) noexcept nogil:
    cdef Pair[MOST] mean
    cdef Py_ssize_t i
    for i in range(n):
        mean[i] = times_mean(A + i * n, belief, n) + noise.mean[i]
    for i in range(n):
        belief.mean[i] = mean[i]


cdef inline Flags predict_factors(
    Py_ssize_t n, const Pair* A, const Belief* noise, Belief* belief, Link* link
) noexcept nogil:
    """In place. A has n columns. The link, unless NULL, is that of standing still."""
    cdef Pair[MOST][MOST] rows
    cdef Pair[MOST] d
    cdef Fold by
    cdef Flags moderate = at_most(both(0), both(0))
    cdef Py_ssize_t i, j
    for i in range(n):
        d[i] = belief.d[i]
        for j in range(n):
            rows[i][j] = times_column(A + i * n, belief, j)
    for j in range(n - 1, -1, -1):
        moderate &= fold(n, rows[j], noise.d[j], d, &by)
        belief.d[j] = by.variance
        for i in range(j):
            belief.U[i][j] = sweep(rows[i], noise.d[j] * noise.U[i][j], &by, 0, n)
        for i in range(n if link else 0):
            link.gain[i][j] = sweep(link.left.U[i], by.covariances[i], &by, i + 1, n)
    for i in range(n if link else 0):
        link.left.d[i] = d[i]
    return moderate


cdef inline Flags observe(
    Py_ssize_t n, const Pair* h, Pair noise, Pair error, Belief* belief, Link* link, Gains* gains
) noexcept nogil:
    """All but the move of the mean. With h and the error at zero, nothing changes."""
    cdef Pair[MOST] row
    cdef Fold by
    cdef Py_ssize_t i, j
    for j in range(n):
        row[j] = times_column(h, belief, j)
    cdef Flags moderate = fold(n, row, noise, belief.d, &by)
    gains.variance = by.variance
    for i in range(n):
        gains.of[i] = sweep(belief.U[i], by.covariances[i], &by, i + 1, n)
    for i in range(n if link else 0):
        link.left.mean[i] = sweep(link.gain[i], link.gain[i][0] * by.covariances[0], &by, 1, n) * error
    return moderate


cdef inline Flags same_factors(Py_ssize_t n, const Belief* one, const Belief* other) noexcept nogil:
    cdef Flags same = equal(both(0), both(0))
    cdef Py_ssize_t i, j
    for i in range(n):
        same &= equal(one.d[i], other.d[i])
        for j in range(i + 1, n):
            same &= equal(one.U[i][j], other.U[i][j])
    return same
