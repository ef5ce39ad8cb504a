"""Quick ways through columns of cells and batches of messages, when they are plainly spelled."""


cdef extern from "Python.h":
    bint PyUnicode_IS_ASCII(object text)
    void* PyUnicode_DATA(object text)


cdef double[23] POWERS_OF_TEN = [float(10**k) for k in range(23)]


cdef bint read_decimal(str text, char point, double* out) except -1:
    """Read an optional minus and digits with at most one `point` among them. False for anything else."""
    cdef const char* characters = <const char*>PyUnicode_DATA(text)
    cdef Py_ssize_t length = len(text), digits = 0, decimals = -1, i
    cdef unsigned long long whole = 0
    if not PyUnicode_IS_ASCII(text):
        return False
    cdef bint negative = characters[0] == c"-"
    for i in range(negative, length):
        if c"0" <= characters[i] <= c"9":
            whole = 10 * whole + (characters[i] - c"0")
            digits += 1
            decimals += decimals >= 0
        elif characters[i] == point and decimals < 0:
            decimals = 0
        else:
            return False
    if digits == 0:
        return False
    if digits > 19 or whole > 1ULL << 53:
        out[0] = float(text if point == c"." else text.replace(",", "."))
    else:
        # Both numbers are exact, so their quotient is correctly rounded.
        out[0] = (-1.0 if negative else 1.0) * whole / POWERS_OF_TEN[max(decimals, 0)]
    return True


def read_numbers(list cells, table, Py_ssize_t column, bint decimal_comma):
    """Write the plainly spelled cells to a column of `table`, and return the indices of all others."""
    cdef Py_ssize_t count = len(cells), width = cnp.PyArray_DIM(table, 1), row
    cdef double* out = doubles(table, count * width) + column
    cdef list others = []
    for row in range(count):
        cell = cells[row]
        if type(cell) is float:
            out[row * width] = PyFloat_AS_DOUBLE(cell)
        elif cell is None or (type(cell) is str and len(<str>cell) == 0):
            out[row * width] = NAN
        elif type(cell) is int and -9007199254740992 < cell < 9007199254740992:
            out[row * width] = cell
        elif not (type(cell) is str and read_decimal(cell, c"," if decimal_comma else c".", out + row * width)):
            others.append(row)
    return others


def not_finite(values):
    """The indices at which a vector is infinite or NaN."""
    cdef Py_ssize_t count = cnp.PyArray_SIZE(values), row
    cdef const double* data = doubles(values, count)
    return [row for row in range(count) if not isfinite(data[row])]


def are_flat(list messages):
    """Whether each is short and begins a JSON object, with no object or array inside it."""
    cdef const char* text
    cdef Py_ssize_t length
    for message in messages:
        if type(message) is not bytes:
            return False
        text, length = <bytes>message, len(<bytes>message)
        if length > 4096 or text[0] != c"{" or memchr(text + 1, c"{", length - 1) or memchr(text, c"[", length):
            return False
    return True
