# Passing numpy arrays to and from kernels. A module that uses these calls `cnp.import_array()`.

cimport numpy as cnp
from libc.string cimport memcpy, memset


cdef inline double* doubles(object array, Py_ssize_t size) except NULL:
    """The data of a C-contiguous float64 array, which must hold exactly `size` numbers."""
    if not (
        cnp.PyArray_Check(array)
        and cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE
        and cnp.PyArray_ISCARRAY_RO(array)
        and cnp.PyArray_SIZE(array) == size
    ):
        raise TypeError(f"a kernel needs a contiguous float64 array of {size} numbers")
    return <double*>cnp.PyArray_DATA(array)


cdef inline double* optional_doubles(object array, Py_ssize_t size) except? NULL:
    return NULL if array is None else doubles(array, size)


cdef inline object new_vector(const double* source, Py_ssize_t size):
    cdef cnp.npy_intp length = size
    array = cnp.PyArray_EMPTY(1, &length, cnp.NPY_DOUBLE, 0)
    memcpy(cnp.PyArray_DATA(array), source, size * sizeof(double))
    return array


cdef inline double* reserve(list owner, Py_ssize_t size) except NULL:
    """Zeroed memory that lives as long as the list `owner`."""
    cdef cnp.npy_intp length = size
    array = cnp.PyArray_ZEROS(1, &length, cnp.NPY_DOUBLE, 0)
    owner.append(array)
    return <double*>cnp.PyArray_DATA(array)


cdef inline double* borrow(list owner, object array, Py_ssize_t size) except NULL:
    """The data of `array`, kept alive by the list `owner`."""
    owner.append(array)
    return doubles(array, size)


cdef inline void copy(const double* source, double* target, Py_ssize_t size) noexcept nogil:
    memcpy(target, source, size * sizeof(double))


cdef inline void clear(double* target, Py_ssize_t size) noexcept nogil:
    memset(target, 0, size * sizeof(double))


cdef inline void set_identity(double* matrix, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    clear(matrix, n * n)
    for i in range(n):
        matrix[i * n + i] = 1


cdef inline double dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += a[i] * b[i]
    return total


cdef inline void multiply(
    const double* a, const double* b, double* out, Py_ssize_t rows, Py_ssize_t inner, Py_ssize_t columns
) noexcept nogil:
    """out = a b, for row-major matrices. `out` overlaps neither."""
    cdef Py_ssize_t i, j, k
    cdef double factor
    clear(out, rows * columns)
    for i in range(rows):
        for k in range(inner):
            factor = a[i * inner + k]
            if factor != 0:
                for j in range(columns):
                    out[i * columns + j] += factor * b[k * columns + j]
