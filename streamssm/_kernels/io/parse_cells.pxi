"""Quick ways through columns of cells and batches of messages, when they are plainly spelled."""


cdef extern from "Python.h":
    bint PyUnicode_IS_ASCII(object text)
    void* PyUnicode_DATA(object text)
    object PyUnicode_New(Py_ssize_t size, Py_UCS4 greatest)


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


def first_far(table, Py_ssize_t start, bounds):
    """The flat index, from `start` on, of the first finite value that is beyond twice its column's bounds, or -1.

    `bounds` has the least and the greatest value of each column, and is widened by those that are passed.
    """
    cdef Py_ssize_t width = cnp.PyArray_DIM(table, 1), size = cnp.PyArray_SIZE(table), place
    cdef const double* values = doubles(table, size)
    cdef double* limits = doubles(bounds, 2 * width)
    cdef Py_ssize_t column = start % width if width else 0
    cdef double value
    cdef double* limit
    for place in range(max(start, 0), size):
        value = values[place]
        if (value < limits[2 * column] or value > limits[2 * column + 1]) and isfinite(value):
            limit = limits + 2 * column + (value > 0)
            if abs(value) > 2 * abs(limit[0]):
                return place
            limit[0] = value
        column = column + 1 if column + 1 < width else 0
    return -1


def are_plain_keys(list cells, Py_ssize_t longest):
    """Whether all are ASCII text of 1 to `longest` characters, with no padding."""
    cdef const char* text
    cdef Py_ssize_t length
    for cell in cells:
        if type(cell) is not str or not PyUnicode_IS_ASCII(cell):
            return False
        text, length = <const char*>PyUnicode_DATA(cell), len(<str>cell)
        if not 0 < length <= longest or text[0] <= c" " or text[length - 1] <= c" ":
            return False
    return True


def split_rows(list lines, str delimiter, Py_ssize_t width, Py_ssize_t longest):
    """The cells of all lines in one list, if each is ASCII and has `width` of them and no quote. Else None.

    A line that begins as a comment may, or with a space, or that is longer than `longest`, also gives None.
    """
    if len(delimiter) != 1 or not PyUnicode_IS_ASCII(delimiter) or width < 1:
        return None
    cdef char mark = (<const char*>PyUnicode_DATA(delimiter))[0]
    cdef list cells = []
    cdef const char* text
    cdef Py_ssize_t length, start, end, found
    for line in lines:
        if type(line) is not str or not PyUnicode_IS_ASCII(line):
            return None
        text, length = <const char*>PyUnicode_DATA(line), len(<str>line)
        if text[0] <= c" " or text[0] in b"#%/" or length > longest:
            return None
        start = found = 0
        for end in range(length + 1):
            if end == length or text[end] == mark:
                cell = PyUnicode_New(end - start, 127)
                memcpy(PyUnicode_DATA(cell), text + start, end - start)
                cells.append(cell)
                start, found = end + 1, found + 1
            elif text[end] == c'"':
                return None
        if found != width:
            return None
    return cells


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
