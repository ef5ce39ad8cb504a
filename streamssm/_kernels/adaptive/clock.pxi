"""The usual interval between rows, which is the filter's unit of time."""


ctypedef struct Clock:
    double interval  # 0 until time has passed
    double count
    double streak    # intervals in a row that were far too long, or if negative, far too short


cdef inline void tick(Clock* clock, double dt) noexcept nogil:
    """Track the median, which settles exactly on a regular interval whatever the gaps."""
    cdef double usual = clock.interval
    if dt > 1.9 * usual:
        clock.streak = max(clock.streak, 0) + 1
    elif 1.9 * dt < usual:
        clock.streak = min(clock.streak, 0) - 1
    else:
        clock.streak = 0
    if fabs(clock.streak) > min(clock.count, 16):
        clock.interval, clock.count, clock.streak = dt, 1, 0
        return
    clock.count += 1
    cdef double reach = 1 + max(1 / clock.count, 0.001)
    clock.interval = min(max(dt, usual / reach), usual * reach)
