"""Columns of results as Python lists, and as the lines of a CSV file."""


cdef extern from "Python.h":
    bint PyUnicode_IS_ASCII(object text)
    void* PyUnicode_DATA(object text)
    long long PyLong_AsLongLongAndOverflow(object number, int* overflow)


def header_columns(records):
    """The step, log_c, log_likelihood and outlier of each record."""
    cdef Py_ssize_t count = cnp.PyArray_DIM(records, 0), width = cnp.PyArray_DIM(records, 1), row
    cdef const double* data = doubles(records, count * width)
    return (
        [<long long>data[row * width + STEP] for row in range(count)],
        [data[row * width + LOG_C] for row in range(count)],
        [data[row * width + LOG_LIKELIHOOD] for row in range(count)],
        [data[row * width + OUTLIER] != 0 for row in range(count)],
    )


cdef inline bint is_harmless(str cell) noexcept:
    """Whether it is ASCII text that needs no quotes, and that no spreadsheet would take for a formula."""
    cdef const char* text = <const char*>PyUnicode_DATA(cell)
    cdef Py_ssize_t i
    if not PyUnicode_IS_ASCII(cell) or text[0] in b"=+-@ ":
        return False
    for i in range(len(cell)):
        if text[i] < c" " or text[i] == c'"' or text[i] == c",":
            return False
    return True


cdef inline char* write_plain(object cell, char* out) noexcept:
    """Write a number, a flag or None, and return the place after it. NULL for anything else."""
    cdef long long whole
    cdef int overflow
    if type(cell) is float:
        return write_double(PyFloat_AS_DOUBLE(cell), out) if isfinite(PyFloat_AS_DOUBLE(cell)) else out
    if cell is None:
        return out
    if cell is True or cell is False:
        memcpy(out, <const char*>b"true " if cell is True else <const char*>b"false", 5)
        return out + 4 + (cell is False)
    if type(cell) is int:
        whole = PyLong_AsLongLongAndOverflow(cell, &overflow)
        return write_whole(whole, out) if whole >= 0 else NULL
    return NULL


def csv_lines(list columns, text_places, spell):
    """A line for each row of these lists. A number that is not finite, and None, are empty cells.

    `spell` gives the text of any other cell that is not plain. In the columns at `text_places`, only harmless text is.
    """
    cdef Py_ssize_t width = len(columns), count = len(columns[0]) if columns else 0, row, place, length, size = 0
    cdef list lists = [column if type(column) is list else list(column) for column in columns]
    cdef bytes texts = bytes([place in text_places for place in range(width)])
    cdef const char* is_text = texts
    cdef bytearray buffer = PyByteArray_FromStringAndSize(NULL, 20 * width * count)
    cdef const char* content
    cdef char* out
    cdef char* end
    if any(len(column) != count for column in lists):
        raise ValueError(f"each column must have {count} cells")
    for row in range(count):
        for place in range(width):
            cell = (<list>lists[place])[row]
            out = reserved(buffer, size, ROOM_FOR_NUMBER)
            end = NULL if is_text[place] else write_plain(cell, out)
            if end == NULL:
                if type(cell) is str and is_harmless(<str>cell):
                    content, length = <const char*>PyUnicode_DATA(cell), len(<str>cell)
                else:
                    cell = (<str?>spell(cell)).encode("utf-8", "backslashreplace")
                    content, length = <bytes>cell, len(<bytes>cell)
                out = reserved(buffer, size, length + 3)
                memcpy(out, content, length)
                end = out + length
            if width == 1 and end == out:  # an empty line would be no row
                memcpy(out, b'""', 2)
                end += 2
            end[0] = c"," if place + 1 < width else c"\n"
            size += end + 1 - out
    return PyBytes_FromStringAndSize(PyByteArray_AS_STRING(buffer), size)


cdef inline char* reserved(bytearray buffer, Py_ssize_t size, Py_ssize_t more) except NULL:
    """The place after the first `size` bytes, with room for `more`."""
    if size + more > PyByteArray_GET_SIZE(buffer):
        PyByteArray_Resize(buffer, 2 * (size + more))
    return PyByteArray_AS_STRING(buffer) + size
