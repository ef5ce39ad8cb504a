"""Columns of results as Python lists, and as the lines of a CSV file."""


cdef extern from "Python.h":
    bint PyUnicode_IS_ASCII(object text)
    void* PyUnicode_DATA(object text)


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


def are_harmless(list cells):
    """Whether all are ASCII text that needs no quotes, and that no spreadsheet would take for a formula."""
    cdef const char* text
    cdef Py_ssize_t i
    for cell in cells:
        if type(cell) is not str or not PyUnicode_IS_ASCII(cell):
            return False
        text = <const char*>PyUnicode_DATA(cell)
        if text[0] in b"=+-@ ":
            return False
        for i in range(len(<str>cell)):
            if text[i] < c" " or text[i] == c'"' or text[i] == c",":
                return False
    return True


def join_csv(list columns, Py_ssize_t count):
    """`count` lines. A column is a list of cells as text, or the bytes of a JSON array of numbers and flags.

    A JSON null becomes an empty cell.
    """
    cdef Py_ssize_t width = len(columns), size = count * width, row, place, length
    cdef list parts = list(columns)
    owner = cnp.PyArray_ZEROS(1, <cnp.npy_intp*>&width, cnp.NPY_INTP, 0)
    cdef Py_ssize_t* cursors = <Py_ssize_t*>cnp.PyArray_DATA(owner)
    cdef const char* cell
    cdef const char* stop
    for place in range(width):
        if type(columns[place]) is bytes:
            size += len(columns[place])
        else:
            parts[place] = [(<str?>it).encode("utf-8", "backslashreplace") for it in columns[place]]
            size += sum(map(len, parts[place]))

    cdef bytes buffer = PyBytes_FromStringAndSize(NULL, size)
    cdef char* out = PyBytes_AS_STRING(buffer)
    for row in range(count):
        for place in range(width):
            part = parts[place]
            if type(part) is bytes:
                # The cursor is on the bracket or comma before the cell.
                cell = PyBytes_AS_STRING(part) + cursors[place] + 1
                length = len(<bytes>part) - cursors[place] - 2
                if length <= 0:
                    raise ValueError(f"a column has fewer than {count} cells")
                stop = <const char*>memchr(cell, c",", length)
                length = stop - cell if stop else length
                cursors[place] += length + 1
                length *= cell[0] != c"n"
            else:
                part = (<list>part)[row]
                cell, length = PyBytes_AS_STRING(part), len(<bytes>part)
            memcpy(out, cell, length)
            out[length] = c"," if place + 1 < width else c"\n"
            out += length + 1
    return buffer[: out - PyBytes_AS_STRING(buffer)]
