"""Drawing as many ancestors as there are weights, each in proportion to its weight."""


RESAMPLERS = ("systematic", "stratified", "residual", "multinomial")


def resample(str method, weights, rng):
    """The ancestors, in order. The weights need not sum to one."""
    cdef Py_ssize_t count = len(weights)
    spent, ancestors = np.array(weights, dtype=float), np.empty(count + 1, np.intp)
    choose(method, doubles(spent, count), count, rng, <Py_ssize_t*>cnp.PyArray_DATA(ancestors))
    return ancestors[:count]


cdef int choose(
    str method, double* weights, Py_ssize_t count, object rng, Py_ssize_t* ancestors
) except -1:
    """`ancestors` has room for one more than `count`. The weights are used up."""
    cdef Py_ssize_t used = count, i
    cdef double total = 0, offset
    for i in range(count):
        total += weights[i]
    if not 0 < total < 1e300:
        raise ValueError("the weights must have a positive, finite sum")
    # Rounding must not hand the last place to a particle of no weight.
    while weights[used - 1] == 0:
        used -= 1

    # Each scheme marks the first place of each particle, and one with no place is overwritten by the next.
    # That has no branch that depends on the weights.
    memset(ancestors, 0, (count + 1) * sizeof(Py_ssize_t))
    if method == "systematic":
        offset = rng.random()
        mark_strata(weights, used, count / total, &offset, 0, count, ancestors)
    elif method == "stratified":
        draws = rng.random(count + 1)
        mark_strata(weights, used, count / total, doubles(draws, count + 1), 1, count, ancestors)
    else:
        mark_independent(weights, used, count / total, method == "residual", rng, count, ancestors)
    used = 0
    for i in range(count):
        used = max(used, ancestors[i])
        ancestors[i] = used
    return 0


cdef inline void mark_strata(
    const double* weights, Py_ssize_t used, double scale, const double* offsets, Py_ssize_t stride,
    Py_ssize_t count, Py_ssize_t* marks
) noexcept nogil:
    """There is one point in each unit of the line on which the weights lie end to end."""
    cdef double below = 0, edge
    cdef Py_ssize_t i, unit
    for i in range(used):
        edge = below * scale
        unit = max(0, min(<Py_ssize_t>edge, count))
        marks[min(unit + (offsets[unit * stride] < edge - unit), count)] = i
        below += weights[i]


cdef int mark_independent(
    double* weights, Py_ssize_t used, double scale, bint residual, object rng, Py_ssize_t count,
    Py_ssize_t* marks
) except -1:
    """The points are independent. If `residual`, whole expected counts are given out first."""
    cdef Py_ssize_t free = count, place = 0, drawn = 0, sure, i
    cdef double left = 0, span = 0, below = 0, point
    for i in range(used):
        weights[i] *= scale
        sure = <Py_ssize_t>weights[i] if residual else 0
        free -= sure
        left += weights[i] - sure
    free = max(free, 0)
    # Sums of exponential gaps are uniform points that come sorted.
    draws = rng.standard_exponential(free + 1)
    cdef const double* gaps = doubles(draws, free + 1)
    for i in range(free + 1):
        span += gaps[i]
    scale = left / span
    point = gaps[0] * scale
    for i in range(used):
        marks[max(0, min(place, count))] = i
        sure = <Py_ssize_t>weights[i] if residual else 0
        place += sure
        below += weights[i] - sure
        while drawn < free and point < below:
            drawn += 1
            place += 1
            point += gaps[drawn] * scale
    return 0
