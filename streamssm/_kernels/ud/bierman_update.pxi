"""Bierman's update: conditioning a factored Gaussian on one scalar measurement."""


cdef double observe(
    Py_ssize_t n, const double* h, double noise, double error, double* belief, double* shift, double* link,
    double* work
) noexcept nogil:
    """Condition on a measurement of h z with variance `noise` that came out `error` above its prediction.

    The factors of `belief` and the `link`, unless NULL, change in place. The change of the mean is
    added to `shift`. Returns the variance of the error: infinite if the measurement pins down a diffuse
    direction, and zero if it could tell nothing new. `work` holds 3 n numbers.
    """
    if noise < DBL_MIN or is_diffuse(variances(belief, n), n):
        return observe_limit(n, h, noise, error, belief, shift, link, work)
    if n == 1:
        return observe_finite(<One*>NULL, n, h, noise, error, belief, shift, link)
    if n == 2:
        return observe_finite(<Two*>NULL, n, h, noise, error, belief, shift, link)
    if n == 3:
        return observe_finite(<Three*>NULL, n, h, noise, error, belief, shift, link)
    if n == 4:
        return observe_finite(<Four*>NULL, n, h, noise, error, belief, shift, link)
    if n == 6:
        return observe_finite(<Six*>NULL, n, h, noise, error, belief, shift, link)
    if n < LARGEST_FIXED:
        return observe_finite(<Any*>NULL, n, h, noise, error, belief, shift, link)
    cdef double variance
    observe_large(n, h, noise, error, belief, shift, link, work, &variance)
    return variance


cdef flat_double observe_finite(
    Size* tag, Py_ssize_t size, const double* h, double noise, double error, double* belief, double* shift,
    double* link
) noexcept nogil:
    cdef double[3 * LARGEST_FIXED] work
    return observe_small(fixed(tag, size), h, noise, error, belief, shift, link, work)


cdef wide observe_large(
    Py_ssize_t n, const double* h, double noise, double error, double* belief, double* shift, double* link,
    double* work, double* variance
) noexcept nogil:
    cdef double* covariances = work
    cdef double* slopes = work + n
    cdef double* row = work + 2 * n
    cdef double precision
    cdef Py_ssize_t band, first, last
    for band in range((n + 4 * LANES - 1) // (4 * LANES)):  # each ends where its columns turn to zeros
        last = n - band * 4 * LANES
        first = max(last - 4 * LANES, 0)
        combine(h, 1, loadings(belief, n) + first, n, last, row + first, last - first)
    variance[0] = fold(n, row, noise, variances(belief, n), covariances, slopes, &precision)
    sweep_rows(loadings(belief, n), n, True, covariances, slopes, precision, error, shift)
    if link != NULL:
        sweep_rows(link_gain(link, n), n, False, covariances, slopes, precision, error, link)


cdef inline void sweep_rows(
    double* matrix, Py_ssize_t n, bint triangular, const double* covariances, const double* slopes,
    double precision, double error, double* shift
) noexcept nogil:
    """LANES rows at a time, turned square by square so that each has a lane."""
    cdef Lanes[LANES] square
    cdef Lanes totals, old
    cdef double[LANES] each
    cdef Py_ssize_t whole = n - n % LANES, down, across, first, i, j
    cdef double* corner
    for down in range(n // LANES):
        first, totals = down * LANES, in_all(0)
        for across in range(down if triangular else 0, n // LANES):
            corner = matrix + first * n + across * LANES
            load_turned(corner, n, square)
            for j in range(LANES):
                old = square[j]
                square[j] = old - slopes[across * LANES + j] * totals
                totals += old * covariances[across * LANES + j]
            turn_square(square)
            for i in range(LANES):
                store(corner + i * n, square[i])
        if whole < n:
            store(each, totals)
            for i in range(LANES):
                each[i] = sweep(matrix + (first + i) * n, each[i], covariances, slopes, whole, n)
            totals = load(each)
        store(shift + first, load(shift + first) + totals * precision * error)
    for i in range(whole, n):
        shift[i] += sweep_from(matrix + i * n, covariances, slopes, i if triangular else 0, n) * precision * error


cdef double sweep_limit(
    double* row, const double* covariances, const double* slopes, Py_ssize_t pinned, Py_ssize_t n
) noexcept nogil:
    """As `sweep`. From variable `pinned` on, covariances are diffuse and outweigh the earlier ones."""
    cdef double total = 0, magnitude = 0, old
    cdef Py_ssize_t j
    for j in range(n):
        old = row[j]
        row[j] = unless_cancelled(old - slopes[j] * total, fabs(old))
        if j == pinned:
            total = magnitude = 0
        magnitude += fabs(old * covariances[j])
        total = unless_cancelled(total + old * covariances[j], magnitude)
    return total


cdef bint is_known(Py_ssize_t n, const double* h, const double* belief, const double* loading) noexcept nogil:
    """Whether the variance of h z is no more than rounding error in the variances of its terms."""
    cdef const double* U = loadings(belief, n)
    cdef const double* d = variances(belief, n)
    cdef double variance = 0, terms = 0
    cdef Py_ssize_t i, j
    for j in range(n):
        if d[j] < 0 and loading[j] != 0:
            return False
        if d[j] > 0:
            variance += d[j] * loading[j] ** 2
            for i in range(j + 1):
                terms += d[j] * (h[i] * U[i * n + j]) ** 2
    return variance < DBL_MIN or variance < 1e-26 * terms


cdef double observe_limit(
    Py_ssize_t n, const double* h, double noise, double error, double* belief, double* shift, double* link,
    double* work
) noexcept nogil:
    """The update when the belief is diffuse or the measurement has no noise."""
    cdef double* covariances = work
    cdef double* slopes = work + n
    cdef double* U = loadings(belief, n)
    cdef double* d = variances(belief, n)
    cdef double variance = noise, before, loading
    cdef Py_ssize_t i, j, pinned = -1

    for j in range(n):
        slopes[j] = careful_dot(h, U + j, n, j + 1)
    if noise < DBL_MIN and is_known(n, h, belief, slopes):
        return 0
    for j in range(n):
        loading, before = slopes[j], variance
        slopes[j] = loading / before if fabs(before) >= DBL_MIN else 0
        covariances[j] = d[j] * loading
        if covariances[j] == 0:
            continue
        if d[j] < 0 and pinned < 0:
            pinned = j
            variance = covariances[j] * loading
            d[j] = before / loading / loading
        elif d[j] > 0 and pinned >= 0:
            covariances[j] = 0
        else:
            variance += covariances[j] * loading
            if variance != 0:
                d[j] *= before / variance
    for i in range(n):
        shift[i] += sweep_limit(U + i * n, covariances, slopes, pinned, n) / variance * error
        if link != NULL:
            link[i] += sweep_limit(link_gain(link, n) + i * n, covariances, slopes, pinned, n) / variance * error
    return INFINITY if pinned >= 0 else variance
