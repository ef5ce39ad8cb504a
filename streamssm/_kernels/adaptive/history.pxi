"""A column's past values, one for each usual interval, and the profiles of its seasons."""


cdef enum:
    CYCLES = 7  # of which a profile is the median
    LONGEST_FILL = SEARCHED >> 1


cdef extern from *:
    """
    static const char SORTING[] = {0,6, 2,3, 4,5, 0,2, 1,4, 3,6, 0,1, 2,5, 3,4, 1,2, 4,6, 2,3, 4,5, 1,2, 3,4, 5,6};
    """
    const char[32] SORTING


cdef inline double* slot_at(const Column* column, int64_t slot) noexcept nogil:
    return history(column) + (slot & (<int64_t>column.capacity - 1))


cdef inline int64_t oldest_slot(const Column* column) noexcept nogil:
    return max(<int64_t>grown(column).slots - <int64_t>column.capacity, 0)


cdef inline int64_t slots_in(const Column* column, double time, double interval) noexcept nogil:
    """How far the history moves on in this time. Of a very long gap, only the place in the season matters."""
    cdef double steps = min(time / interval, 1e15), length = 0
    cdef Py_ssize_t k
    if steps <= LONGEST_FILL:
        return <int64_t>(steps + 0.5)
    for k in range(MOST_SEASONS if column.capacity else 0):
        length = max(length, grown(column).seasons[k].length)
    return <int64_t>((fmod(floor(steps + 0.5), length) or length) + 0.5) if length else 1


cdef inline void order(double* a, double* b) noexcept nogil:
    cdef double low = a[0] if a[0] < b[0] else b[0]
    b[0] = a[0] if a[0] > b[0] else b[0]
    a[0] = low


cdef inline Py_ssize_t cycles_before(const Column* column, double length, int64_t slot, double* values) noexcept nogil:
    """Write the values whole cycles before `slot`, latest first and then infinities, and return how many there are."""
    cdef int64_t now = <int64_t>grown(column).slots, oldest = oldest_slot(column), earlier
    cdef double cycle = 1 if slot <= now else floor((slot - now) / length) + 1
    cdef Py_ssize_t count = 0, k
    for k in range(CYCLES):
        earlier = min(slot - <int64_t>((cycle + k) * length + 0.5), now - 1)
        values[k] = slot_at(column, earlier)[0] if earlier >= oldest else INFINITY
        count += earlier >= oldest
    return count


cdef inline double median(double* values, Py_ssize_t count) noexcept nogil:
    """Of what `cycles_before` wrote, which a fixed network of comparisons puts in order."""
    cdef Py_ssize_t k
    for k in range(16):
        order(values + SORTING[2 * k], values + SORTING[2 * k + 1])
    return values[count // 2] if count % 2 else (values[count // 2 - 1] + values[count // 2]) / 2


cdef inline void append(Column* column, double value) noexcept nogil:
    slot_at(column, <int64_t>grown(column).slots)[0] = value
    grown(column).slots += 1


cdef void fill_gap(Column* column, int64_t count) noexcept nogil:
    """Slots with no reading repeat the season if one is known, and otherwise the last value."""
    cdef Grown* more = grown(column)
    cdef int64_t length = 1, k
    for k in range(MOST_SEASONS):
        if more.seasons[k].confirmed and length < more.seasons[k].length <= more.slots - oldest_slot(column) - 1:
            length = <int64_t>(more.seasons[k].length + 0.5)
    for k in range(count):
        append(column, slot_at(column, <int64_t>more.slots - length)[0] if length > 1 else column.tame)


cdef inline Py_ssize_t capacity_for(
    const Column* column, bint given, double elapsed, double interval, int64_t more
) noexcept nogil:
    """That which a grown history needs for its next reading and `more` slots. In the end it holds three seasons."""
    cdef Py_ssize_t capacity = <Py_ssize_t>column.capacity, k
    cdef double most = SEARCHED
    for k in range(MOST_SEASONS):
        most = max(most, min(3 * grown(column).seasons[k].length * given, LARGEST_CAPACITY))
    if capacity < most:
        most = min(most, grown(column).slots + slots_in(column, elapsed, interval) + more)
    while capacity < most:
        capacity *= 2
    return capacity


cdef void lay_out(Column* column, const Options* options, Py_ssize_t capacity, double interval) noexcept nogil:
    """The block has been enlarged for this capacity. A history grows only before it has wrapped round."""
    cdef Py_ssize_t old = <Py_ssize_t>column.capacity, k
    cdef Grown* more = grown(column)
    cdef double length
    cdef char* scratch = <char*>ranks(column)
    memset(<char*>column + block_size(old), 0, block_size(capacity) - block_size(old))
    column.capacity = capacity
    if old:
        memmove(variogram(column), scratch + 2 * searched(old), 2 * searched(old))
        memmove(ranks(column), scratch, 2 * searched(old))
        return
    for k in range(YOUTH):
        append(column, column.first[k])
    for k in range(FEATURES):
        reset_coefficient(more, k)
    for k in range(options.given):
        length = options.lengths[k] / (interval if options.timed else 1)
        more.seasons[k].length, more.seasons[k].confirmed = length if 2 <= length <= LARGEST_CAPACITY else 0, 1
        more.seasons[k].average = more.seasons[k].previous = more.seasons[k].trend = column.averages[0]
    more.error_size = column.scales[CENTRES + ESTIMATE]
