cimport cython

from .core cimport Engine

# bank/key_table.pxi

ctypedef struct Slot:
    double time        # of the key's last observation, or NaN
    long long turn     # when it last joined the queue, on the table's own count
    long long saved    # the last transaction in which its old contents were saved
    Py_ssize_t older, newer


@cython.final
cdef class KeyTable:
    cdef readonly dict slots
    cdef readonly list keys, members, dropped
    cdef readonly double ttl
    cdef readonly Py_ssize_t max_keys, state_size
    cdef public bint keep_dropped
    cdef public long long evictions
    cdef list free
    cdef char* memory
    cdef Py_ssize_t stride, capacity, oldest, newest, slots_before
    cdef long long turns, transaction
    cdef bint recording
    cdef object journal  # a row for each saved slot: its index, then its old contents
    cdef Py_ssize_t journal_rows
    cdef list journal_objects

    cdef inline Slot* slot(self, Py_ssize_t index) noexcept:
        return <Slot*>(self.memory + index * self.stride)

    cdef inline double* state(self, Py_ssize_t index) noexcept:
        return <double*>(self.memory + index * self.stride + sizeof(Slot))

    cdef Py_ssize_t find(self, key, double time) except -2
    cdef Py_ssize_t touch(self, key, Py_ssize_t index, double time) except -1
    cdef int save(self, Py_ssize_t index) except -1
    cdef int save_objects(self, Py_ssize_t index) except -1
    cdef Py_ssize_t admit(self, key) except -1
    cdef int evict(self, Py_ssize_t index) except -1
    cdef void unlink(self, Py_ssize_t index) noexcept
    cdef void enqueue(self, Py_ssize_t index) noexcept


# bank/recursive.pxi

ctypedef struct Block:
    double* data
    Py_ssize_t size


@cython.final
cdef class Memory:
    cdef Block* blocks  # the head follows them
    cdef Py_ssize_t head_size, count

    cdef inline double* head(self) noexcept nogil:
        return <double*>(self.blocks + self.count)

    cdef bint resize(self, Py_ssize_t k, Py_ssize_t size) noexcept nogil
    cdef int fill(self, Py_ssize_t k, const double* source, Py_ssize_t size) except -1
    cpdef Memory copy(self)


cdef Memory new_memory(Py_ssize_t head_size, Py_ssize_t count)


cdef class Recursive(Engine):
    cdef public Memory memory

    cdef bint accepts(self, const double* y) noexcept nogil
    cdef bint step(
        self, Memory memory, double* record, const double* y, double dt, const double* variances, double* link
    ) noexcept nogil
    cdef bint is_sound(self, Memory memory) noexcept
