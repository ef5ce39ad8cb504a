"""The prediction by Givens rotations, for noise of full rank. It costs a third of Gram-Schmidt with a link."""


cdef bint rotate(
    Py_ssize_t n, const double* A, const double* belief, const double* noise, double* out, double* link,
    double* work, const double* ahead
) noexcept nogil:
    """As `propagate`. False if the belief is diffuse, or a variance is not moderate.

    Unless NULL, `ahead` is a linked record that will be wanted next. A large one is fetched meanwhile.
    """
    cdef bint done = True
    cdef Py_ssize_t j
    for j in range(n):
        done &= (variances(belief, n)[j] >= 0) & is_moderate(variances(noise, n)[j], 0)
    if not done:
        return False
    if n == 1:
        return rotate_fixed(<One*>NULL, n, A, belief, noise, out, link)
    if n == 2:
        return rotate_fixed(<Two*>NULL, n, A, belief, noise, out, link)
    if n == 3:
        return rotate_fixed(<Three*>NULL, n, A, belief, noise, out, link)
    if n == 4:
        return rotate_fixed(<Four*>NULL, n, A, belief, noise, out, link)
    if n == 6:
        return rotate_fixed(<Six*>NULL, n, A, belief, noise, out, link)
    if n < LARGEST_FIXED:
        return rotate_fixed(<Any*>NULL, n, A, belief, noise, out, link)
    rotate_large(n, A, belief, noise, out, link, aligned(work), ahead, &done)
    return done


cdef flat_bint rotate_fixed(
    Size* tag, Py_ssize_t size, const double* A, const double* belief, const double* noise, double* out,
    double* link
) noexcept nogil:
    cdef double[LARGEST_FIXED * (LARGEST_FIXED + 3)] work
    if link == NULL:
        return rotate_small(fixed(tag, size), A, belief, noise, out, NULL, work)
    return rotate_small(fixed(tag, size), A, belief, noise, out, link, work)


cdef wide rotate_large(
    Py_ssize_t n, const double* A, const double* belief, const double* noise, double* out, double* link,
    double* work, const double* ahead, bint* done
) noexcept nogil:
    """`rotate_small` with the matrices stored by columns, so that several rows are swept at once."""
    cdef Py_ssize_t stride = padded(n), last, i, j, k
    cdef double* columns = work
    cdef double* past = columns + n * stride
    cdef double* totals = past + n * stride
    cdef double* d = totals + stride
    cdef double* covariances = d + stride
    cdef double* slopes = covariances + stride
    cdef double* row = slopes + stride
    cdef double* sums = row + stride
    cdef double* inverses = sums + 2 * stride
    cdef double* U = loadings(out, n)
    cdef double own, variance, precision, loading
    cdef Lanes total

    if stride > n:
        clear(past, (n + 9) * stride)
    turn(A, n, past, stride, n, n)
    combine(belief, 1, past, stride, n, out, n)
    for k in range(n):
        if link != NULL:
            prefetch(link + 2 * k * (n + 1), 2 * (n + 1))
        out[k] += noise[k]
        combine(loadings(belief, n) + k, n, past, stride, k + 1, columns + k * stride, stride)
    copy(variances(belief, n), d, n)
    set_identity(U, n)
    if link != NULL:
        clear(past, n * stride)
        for k in range(n):
            past[k * stride + k] = 1

    for k in range(n):
        row[k] = columns[k * stride + n - 1]
    variance = sums[0] = variances(noise, n)[n - 1]
    for k in range(n):
        variance = sums[k + 1] = variance + d[k] * row[k] * row[k]
    for j in range(n - 1, -1, -1):
        own, variance = sums[0], sums[n]
        if not is_moderate(own, variance):
            done[0] = False
            return
        variances(out, n)[j], precision = variance, 1 / variance
        if ahead != NULL:
            prefetch(ahead + (n - 1 - j) * 3 * (n + 2), 3 * (n + 2))
        fold_lanes(n, row, sums, inverses, d, covariances, slopes)
        if j:
            for i in range(min(padded(j), n)):
                totals[i] = own * loadings(noise, n)[i * n + j]
            # The next pivot's sums wait on each other, so they are taken during a sweep that has time to spare.
            last = (j - 1) // LANES * LANES
            total = load(totals + last)
            variance = sums[0] = variances(noise, n)[j - 1]
            for k in range(n):
                total = sweep_lanes(columns + k * stride + last, total, covariances[k], slopes[k])
                loading = row[k] = columns[k * stride + j - 1]
                variance = sums[k + 1] = variance + d[k] * loading * loading
            store(totals + last, total)
            sweep_columns(columns, stride, totals, last, covariances, slopes, n, False)
            for i in range(j):
                U[i * n + j] = totals[i] * precision
        if link != NULL:
            clear(totals, stride)
            sweep_columns(past, stride, totals, n, covariances, slopes, n, True)
            for i in range(n):
                link_gain(link, n)[i * n + j] = totals[i] * precision
    if link != NULL:
        clear(link, n)
        copy(d, variances(link, n), n)
        turn(past, stride, loadings(link, n), n, n, n)


cdef inline void fold_lanes(
    Py_ssize_t n, const double* row, const double* sums, double* inverses, double* d, double* covariances,
    double* slopes
) noexcept nogil:
    """The rest of `fold`, given the n + 1 partial sums of the variance."""
    cdef Py_ssize_t k, i
    cdef Lanes loading, share, zero = in_all(0)
    inverses[0] = 1 / sums[0]
    for k in range(n):
        inverses[k + 1] = 1 / sums[k + 1]
    for k in range(vectors_in(n)):
        i = k * LANES
        loading, share = load(row + i), load(sums + i) * load(inverses + i + 1)
        share = if_less(loading, zero, share, if_less(zero, loading, share, in_all(1)))
        store(covariances + i, load(d + i) * loading)
        store(d + i, load(d + i) * share)
        store(slopes + i, loading * load(inverses + i))
