"""Rows of numbers, in memory that grows and shrinks with them."""


@cython.final
cdef class RowStore:
    cdef Py_ssize_t width, count, capacity
    cdef object array
    cdef double* data

    def __cinit__(self, Py_ssize_t width):
        self.width = width

    cdef inline double* row(self, Py_ssize_t index) noexcept:
        return self.data + index * self.width

    cdef int resize(self, Py_ssize_t count) except -1:
        """Keep the rows that still fit. New ones hold anything. Pointers to rows do not outlive this."""
        cdef cnp.npy_intp size
        if count > self.capacity or self.capacity > 64 * (count + 1024) or self.data == NULL:
            size = (count + count // 2 + 1) * self.width
            array = cnp.PyArray_EMPTY(1, &size, cnp.NPY_DOUBLE, 0)
            if self.data != NULL:
                copy(self.data, <double*>cnp.PyArray_DATA(array), min(count, self.count) * self.width)
            self.array, self.data, self.capacity = array, <double*>cnp.PyArray_DATA(array), count + count // 2 + 1
        self.count = count
        return 0

    cdef inline double* append(self) except NULL:
        if self.count < self.capacity:
            self.count += 1
        else:
            self.resize(self.count + 1)
        return self.row(self.count - 1)

    cdef void* scratch(self, Py_ssize_t count) except NULL:
        """Room for `count` rows of anything."""
        self.resize(count)
        return self.data

    cdef object contents(self):
        cdef cnp.npy_intp[2] shape = [self.count, self.width]
        array = cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, 0)
        if self.count:
            copy(self.data, <double*>cnp.PyArray_DATA(array), self.count * self.width)
        return array

    cdef int fill(self, array) except -1:
        cdef const double* source = doubles(array, len(array) * self.width)
        self.resize(len(array))
        copy(source, self.data, self.count * self.width)
        return 0
