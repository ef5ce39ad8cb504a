cimport cython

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
