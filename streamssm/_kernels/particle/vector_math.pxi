"""Loops over long vectors, on the widest instructions that the processor has."""


cdef wide wide_exp(const double* x, double shift, double* out, Py_ssize_t n, double* total) noexcept nogil:
    cdef Py_ssize_t whole = n - n % LANES, block, i
    cdef double[LANES] rest
    cdef Lanes sums = in_all(0), values
    for block in range(n // LANES):
        values = lane_exp(load(x + block * LANES) - in_all(shift))
        store(out + block * LANES, values)
        sums += values
    if whole < n:
        for i in range(LANES):
            rest[i] = x[whole + i] - shift if whole + i < n else -INFINITY
        values = lane_exp(load(rest))
        store(rest, values)
        sums += values
        for i in range(n - whole):
            out[whole + i] = rest[i]
    total[0] = lane_sum(sums)


cdef double exp_all(const double* x, double shift, double* out, Py_ssize_t n) noexcept nogil:
    """out = exp(x - shift), which may be in place. Returns the sum. What would be subnormal is zero."""
    cdef double total
    wide_exp(x, shift, out, n, &total)
    return total


cdef wide wide_dot(const double* a, const double* b, Py_ssize_t n, double* total) noexcept nogil:
    cdef Py_ssize_t i = 0
    cdef Lanes even = in_all(0), odd = in_all(0)
    while i + 2 * LANES <= n:
        even += load(a + i) * load(b + i)
        odd += load(a + i + LANES) * load(b + i + LANES)
        i += 2 * LANES
    cdef double rest = lane_sum(even + odd)
    while i < n:
        rest += a[i] * b[i]
        i += 1
    total[0] = rest


cdef double dot_all(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    cdef double total
    wide_dot(a, b, n, &total)
    return total


cdef wide wide_scatter(
    const double* weights, const double* a, double a_mean, const double* b, double b_mean, Py_ssize_t n,
    double* total
) noexcept nogil:
    cdef Py_ssize_t v, k
    cdef Lanes sums = in_all(0), weighted
    for v in range(vectors_in(n)):
        k = v * LANES
        weighted = load_up_to(weights + k, n - k, 0) * (load_up_to(a + k, n - k, a_mean) - in_all(a_mean))
        sums += weighted * (load_up_to(b + k, n - k, b_mean) - in_all(b_mean))
    total[0] = lane_sum(sums)


cdef double scatter(
    const double* weights, const double* a, double a_mean, const double* b, double b_mean, Py_ssize_t n
) noexcept nogil:
    """The sum of weights (a - a_mean) (b - b_mean)."""
    cdef double total
    wide_scatter(weights, a, a_mean, b, b_mean, n, &total)
    return total


def exponentials(values):
    """`exp_all` of an array."""
    result = np.empty(values.shape)
    exp_all(doubles(values, values.size), 0, doubles(result, result.size), result.size)
    return result
