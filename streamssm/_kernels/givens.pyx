"""The prediction by Givens rotations, for noise of full rank. It costs a third of Gram-Schmidt with a link."""

from .arrays cimport clear, copy, set_identity
from .columns cimport aligned, combine, padded, sweep_columns, turn
from .gaussian cimport link_gain, loadings, variances
from .hints cimport flat_bint
from .lanes cimport LANES, Lanes, if_less, in_all, load, store, wide
from .sizes cimport LARGEST_FIXED, Any, Four, One, Six, Size, Three, Two, fixed
from .sweeps cimport is_moderate, rotate_small


cdef bint rotate(
    Py_ssize_t n, const double* A, const double* belief, const double* noise, double* out, double* link,
    double* work
) noexcept nogil:
    """As `propagate`, for a belief that is not diffuse. False unless all variances are moderate."""
    cdef bint done = True
    cdef Py_ssize_t j
    for j in range(n):
        done &= is_moderate(variances(noise, n)[j], 0)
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
    rotate_large(n, A, belief, noise, out, link, aligned(work), &done)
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
    double* work, bint* done
) noexcept nogil:
    """`rotate_small` with the matrices stored by columns, so that several rows are swept at once."""
    cdef Py_ssize_t stride = padded(n), i, j, k
    cdef double* columns = work
    cdef double* past = columns + n * stride
    cdef double* totals = past + n * stride
    cdef double* d = totals + stride
    cdef double* covariances = d + stride
    cdef double* slopes = covariances + stride
    cdef double* sums = slopes + stride
    cdef double* inverses = sums + 2 * stride
    cdef double* U = loadings(out, n)
    cdef double own, variance
    cdef Lanes row, share, zero = in_all(0)

    if stride > n:
        clear(past, (n + 8) * stride)
    turn(A, n, past, stride, n)
    combine(belief, 1, past, stride, n, out, n)
    for k in range(n):
        out[k] += noise[k]
        combine(loadings(belief, n) + k, n, past, stride, k + 1, columns + k * stride, stride)
    copy(variances(belief, n), d, n)
    set_identity(U, n)
    if link != NULL:
        clear(past, n * stride)
        for k in range(n):
            past[k * stride + k] = 1

    for j in range(n - 1, -1, -1):
        variance = own = sums[0] = variances(noise, n)[j]
        for k in range(n):
            slopes[k] = columns[k * stride + j]
            covariances[k] = d[k] * slopes[k]
            variance += covariances[k] * slopes[k]
            sums[k + 1] = variance
        if not is_moderate(own, variance):
            done[0] = False
            return
        variances(out, n)[j] = variance
        inverses[0] = 1 / own
        for k in range(n):
            inverses[k + 1] = 1 / sums[k + 1]
        for k in range(stride // LANES):
            i = k * LANES
            row, share = load(slopes + i), load(sums + i) * load(inverses + i + 1)
            share = if_less(row, zero, share, if_less(zero, row, share, in_all(1)))
            store(d + i, load(d + i) * share)
            store(slopes + i, row * load(inverses + i))
        for i in range(min(padded(j), n)):
            totals[i] = own * loadings(noise, n)[i * n + j]
        sweep_columns(columns, stride, totals, j, covariances, slopes, n, False)
        for i in range(j):
            U[i * n + j] = totals[i] * inverses[n]
        if link != NULL:
            clear(totals, stride)
            sweep_columns(past, stride, totals, n, covariances, slopes, n, True)
            for i in range(n):
                link_gain(link, n)[i * n + j] = totals[i] * inverses[n]
    if link != NULL:
        clear(link, n)
        copy(d, variances(link, n), n)
        turn(past, stride, loadings(link, n), n, n)
