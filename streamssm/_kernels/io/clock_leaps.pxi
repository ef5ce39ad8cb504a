"""Finding the rows whose time leaps far ahead of a stream's pace.

A pace is an array: the time of the latest row, and then the latest forward steps from row to row, newest
first, with zeros for those that have not been made yet.
"""


cdef enum:
    STEPS = 16

PACE_SIZE = 1 + STEPS
LEAP = 10  # usual steps, beyond which a step is a leap
FAR = 100  # times that, beyond which one later row does not bear it out


cdef inline double usual(const double* steps, double guess) noexcept:
    """The mean of the steps without the longest, so that one gap does not hide the next."""
    cdef Py_ssize_t count = 0, longest = 0, k
    cdef double total = 0
    while count < STEPS and steps[count] > 0:
        if steps[count] > steps[longest]:
            longest = count
        count += 1
    if count < 2:
        return steps[0] if count else guess
    for k in range(count):
        if k != longest:
            total += steps[k]
    return total / (count - 1)


cdef inline void move(double* pace, double time) noexcept:
    if time > pace[0]:
        memmove(pace + 2, pace + 1, (STEPS - 1) * sizeof(double))
        pace[1] = time - pace[0]
    pace[0] = time


def move_pace(pace, double time):
    """Take in the time of one more row."""
    move(doubles(pace, 1 + STEPS), time)


def next_leap(pace, times, double guess, double least):
    """Take in `times`, up to the first that leaps far, or is not borne out by the next other time.

    Returns its index, or else the length of `times`, and the longest step that would have been no leap. That is
    at least `least`. `guess` is the usual step until the pace has one.
    """
    cdef Py_ssize_t count = len(times), row, later
    cdef double* now = doubles(pace, 1 + STEPS)
    cdef const double* time = doubles(times, count)
    cdef double step, limit, leap = LEAP, far = FAR
    for row in range(count):
        step = time[row] - now[0]
        if step > least:
            limit = max(leap * usual(now + 1, guess), least)
            if step > limit:
                later = row + 1
                while later < count and time[later] == time[row]:
                    later += 1
                if later == count or step > far * limit or time[later] <= time[row] - step / 2:
                    return row, limit
        move(now, time[row])
    return count, INFINITY
