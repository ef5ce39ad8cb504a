"""Quick and exact ways through columns of times, when they are plainly spelled."""

cdef int[12] DAYS_IN_MONTH = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
cdef int[12] DAYS_BEFORE_MONTH = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334]


cdef inline int two_digits(const char* text) noexcept:
    """Their value, or -1. The second is not looked at unless the first is a digit, so the end is never passed."""
    if c"0" <= text[0] <= c"9" and c"0" <= text[1] <= c"9":
        return 10 * (text[0] - c"0") + (text[1] - c"0")
    return -1


cdef bint read_day(const char* text, long long* days) noexcept:
    """Read YYYY-MM-DD, from ten characters, as days since 1970."""
    cdef int century = two_digits(text), year = two_digits(text + 2)
    cdef int month = two_digits(text + 5), day = two_digits(text + 8)
    if century < 1 or year < 0 or text[4] != c"-" or text[7] != c"-" or not 1 <= month <= 12:
        return False
    year += 100 * century
    cdef bint leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    if not 1 <= day <= DAYS_IN_MONTH[month - 1] + (leap and month == 2):
        return False
    year -= 1
    days[0] = 365 * year + year // 4 - year // 100 + year // 400 - 719162
    days[0] += DAYS_BEFORE_MONTH[month - 1] + (leap and month > 2) + day - 1
    return True


cdef bint read_stamp(str cell, long long origin, bint in_utc, double* out) noexcept:
    """Read YYYY-MM-DD[ HH:MM[:SS[.fraction]][Z or +HH:MM or +HHMM]]. One with no zone is read only `in_utc`."""
    cdef const char* text = <const char*>PyUnicode_DATA(cell)
    cdef Py_ssize_t length = len(cell), at = 10
    cdef long long seconds, nanoseconds = 0, scale = 100_000_000
    cdef int hour, minute, second, sign
    cdef bint zoned = False
    if length < 10 or not PyUnicode_IS_ASCII(cell) or not read_day(text, &seconds):
        return False
    seconds = seconds * 86400 - origin
    if length >= 16 and text[10] in b"T " and text[13] == c":":
        hour, minute, at = two_digits(text + 11), two_digits(text + 14), 16
        if not (0 <= hour < 24 and 0 <= minute < 60):
            return False
        seconds += 3600 * hour + 60 * minute
        if text[at] == c":":
            second = two_digits(text + 17)
            if not 0 <= second < 60:
                return False
            seconds, at = seconds + second, 19
            if text[at] == c"." and c"0" <= text[at + 1] <= c"9":
                at += 1
                while c"0" <= text[at] <= c"9":
                    nanoseconds += scale * (text[at] - c"0")
                    scale, at = scale // 10, at + 1
        if text[at] == c"Z":
            zoned, at = True, at + 1
        elif text[at] in b"+-" and (length - at == 5 or (length - at == 6 and text[at + 3] == c":")):
            sign, hour, minute = 1 if text[at] == c"+" else -1, two_digits(text + at + 1), two_digits(text + length - 2)
            if not (0 <= hour < 24 and 0 <= minute < 60):
                return False
            seconds -= sign * (3600 * hour + 60 * minute)
            zoned, at = True, length
    if at != length or not (zoned or in_utc):
        return False
    if nanoseconds % 1000 == 0 and -9_000_000_000 < seconds < 9_000_000_000:
        out[0] = <double>(seconds * 1_000_000 + nanoseconds // 1000) / 1e6  # rounded once, as Python's own is
    else:
        out[0] = <double>seconds + <double>nanoseconds / 1e9
    return True


def read_iso(list cells, times, long long origin, bint in_utc):
    """Write the plainly spelled ISO 8601 cells to `times`, as seconds from `origin`. Return the others' indices."""
    cdef Py_ssize_t count = len(cells), row
    cdef double* out = doubles(times, count)
    return [
        row for row in range(count)
        if not (type(cells[row]) is str and read_stamp(cells[row], origin, in_utc, out + row))
    ]


cdef bint read_epoch(str cell, long long origin, long long unit, double* out) noexcept:
    cdef const char* text = <const char*>PyUnicode_DATA(cell)
    cdef Py_ssize_t length = len(cell), at = 0, decimals = 0
    cdef unsigned long long whole = 0, fraction = 0
    if not PyUnicode_IS_ASCII(cell):
        return False
    while at < 19 and c"0" <= text[at] <= c"9":
        whole, at = 10 * whole + (text[at] - c"0"), at + 1
    if at == 0 or whole >= 1ULL << 62:
        return False
    if text[at] == c".":
        at += 1
        while decimals < 15 and c"0" <= text[at] <= c"9":
            fraction, decimals, at = 10 * fraction + (text[at] - c"0"), decimals + 1, at + 1
    out[0] = (<double>(<long long>whole - origin * unit) + fraction / POWERS_OF_TEN[decimals]) / unit
    return at == length


def read_epochs(list cells, times, long long origin, long long unit):
    """As `read_iso`, for counts since 1970 of which `unit` make a second. The origin is taken off before rounding."""
    cdef Py_ssize_t count = len(cells), row
    cdef double* out = doubles(times, count)
    cdef list others = []
    if not (0 < unit <= 1_000_000_000 and 0 <= origin < 9_000_000_000):
        return list(range(count))
    for row in range(count):
        cell = cells[row]
        if type(cell) is int and 0 <= cell < 1ULL << 62:
            out[row] = <double>(<long long>cell - origin * unit) / unit
        elif not (type(cell) is str and read_epoch(cell, origin, unit, out + row)):
            others.append(row)
    return others
