"""Filters whose state is too large to copy at each step, and grows: they change a `Memory` in place."""


@cython.final
cdef class Memory:
    """A head of fixed size, which begins with the last record, and some blocks of doubles that may grow."""

    def __dealloc__(self):
        cdef Py_ssize_t k
        for k in range(self.count):
            PyMem_RawFree(self.blocks[k].data)
        PyMem_RawFree(self.blocks)

    cdef bint resize(self, Py_ssize_t k, Py_ssize_t size) noexcept nogil:
        """Give block k this many doubles. False if there is no room."""
        cdef void* data = PyMem_RawRealloc(self.blocks[k].data, size * sizeof(double))
        if data != NULL:
            self.blocks[k] = Block(<double*>data, size)
        return data != NULL

    cdef int fill(self, Py_ssize_t k, const double* source, Py_ssize_t size) except -1:
        """Block k becomes a copy of `source`, or zeros if that is NULL."""
        if not self.resize(k, size):
            raise MemoryError
        if source:
            copy(source, self.blocks[k].data, size)
        else:
            clear(self.blocks[k].data, size)
        return 0

    cpdef Memory copy(self):
        cdef Memory other = new_memory(self.head_size, self.count)
        cdef Py_ssize_t k
        copy(self.head(), other.head(), self.head_size)
        for k in range(self.count):
            other.fill(k, self.blocks[k].data, self.blocks[k].size)
        return other

    def numbers(self):
        """All of it as one array: the head, the size of each block, and the blocks."""
        cdef Py_ssize_t k, place = self.head_size + self.count, size = place
        for k in range(self.count):
            size += self.blocks[k].size
        numbers = np.empty(size)
        cdef double* out = doubles(numbers, size)
        copy(self.head(), out, self.head_size)
        for k in range(self.count):
            out[self.head_size + k] = self.blocks[k].size
            copy(self.blocks[k].data, out + place, self.blocks[k].size)
            place += self.blocks[k].size
        return numbers


cdef Memory new_memory(Py_ssize_t head_size, Py_ssize_t count):
    """With a head of zeros, and empty blocks."""
    cdef Memory memory = Memory.__new__(Memory)
    memory.blocks = <Block*>PyMem_RawCalloc(1, count * sizeof(Block) + head_size * sizeof(double))
    if memory.blocks == NULL:
        raise MemoryError
    memory.head_size, memory.count = head_size, count
    return memory


cdef class Recursive(Engine):
    """A step cannot be undone, so `accepts` tells beforehand whether it will succeed.

    `memory` is the state of the filter that owns the engine. A bank steps each key's memory with one engine.
    In place of an input, a step may have a measurement variance for each column.
    """

    cdef bint accepts(self, const double* y) noexcept nogil:
        return True

    cdef bint step(
        self, Memory memory, double* record, const double* y, double dt, const double* variances, double* link
    ) noexcept nogil:
        """False, with nothing changed, if the memory could not grow."""
        return True

    cdef bint is_sound(self, Memory memory) noexcept:
        """Whether every size and index of a memory from outside is one that `step` can trust."""
        return False

    cdef Status advance(
        self, const double* old, double* new, const double* y, double dt, const double* u, double* link
    ) noexcept nogil:
        if y and not self.accepts(y):
            return IMPOSSIBLE
        return OK if self.step(self.memory, new, y, dt, u, link) else OVERFLOW

    def latest(self):
        """The result of the last step."""
        cdef Estimate result = self.blank(self.record_size)
        copy(self.memory.head(), result.data, self.record_size)
        return result

    def restored(self, numbers):
        """The memory that gave these `numbers`, or None if this engine cannot have made it."""
        cdef Py_ssize_t size = len(numbers), head = self.memory.head_size, place = head + self.memory.count, k
        cdef const double* source = doubles(numbers, size)
        cdef Memory memory = new_memory(head, self.memory.count)
        if size < place:
            return None
        copy(source, memory.head(), head)
        for k in range(memory.count):
            if not 1 <= source[head + k] <= size - place:
                return None
            memory.fill(k, source + place, <Py_ssize_t>source[head + k])
            place += memory.blocks[k].size
        return memory if place == size and self.is_sound(memory) else None

    def first_refused(self, ys):
        """The first row that a step would refuse, or None."""
        cdef Py_ssize_t count = len(ys), row
        cdef const double* y = doubles(ys, count * self.width)
        for row in range(count):
            if not self.accepts(y + row * self.width):
                return row

    def take(self, ys, dts, variances, bint linked):
        """The records of a step for each row. None of them may be refused."""
        cdef Py_ssize_t count = len(ys), size = self.record_size + linked * self.link_size, row = 0
        records = np.empty((count, size))
        cdef double* record = doubles(records, count * size)
        cdef const double* y = doubles(ys, count * self.width)
        cdef const double* dt = optional_doubles(dts, count)
        cdef const double* variance = optional_doubles(variances, count * self.width)
        with nogil:
            while row < count and self.step(
                self.memory, record + row * size, y + row * self.width, dt[row] if dt else 1,
                variance + row * self.width if variance else NULL,
                record + row * size + self.record_size if linked else NULL,
            ):
                row += 1
        if row < count:
            raise MemoryError
        return records


cdef class KnownNoise(Engine):
    """A recursive engine's step, with these measurement variances."""

    cdef Recursive inner
    cdef const double* variances

    def __init__(self, Recursive inner not None, variances):
        Engine.__init__(self, inner.n, inner.width, 0)
        self.inner, self.variances, self.numeric = inner, borrow(self.owner, variances, inner.width), True
        self.record_size, self.link_size = inner.record_size, inner.link_size

    cdef Status advance(
        self, const double* old, double* new, const double* y, double dt, const double* u, double* link
    ) noexcept nogil:
        return self.inner.advance(old, new, y, dt, self.variances, link)

    cdef Estimate blank(self, Py_ssize_t size):
        return self.inner.blank(size)
