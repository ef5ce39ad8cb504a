"""The storage of a filter bank: a slot for each key, in order of last use, with undo."""


cdef object VACANT = object()


@cython.final
cdef class KeyTable:
    """Each slot holds `state_size` numbers and one object, its member."""

    def __init__(self, Py_ssize_t state_size, double ttl, Py_ssize_t max_keys):
        self.state_size, self.ttl, self.max_keys = state_size, ttl, max_keys
        self.stride = sizeof(Slot) + state_size * sizeof(double)
        self.slots, self.keys, self.members, self.free, self.dropped = {}, [], [], [], []
        self.oldest = self.newest = -1

    def __dealloc__(self):
        PyMem_Free(self.memory)

    cdef Py_ssize_t find(self, key, double time) except -2:
        """The key's slot, or -1 if it is new or has outlived its time to live."""
        cdef Py_ssize_t index = self.oldest
        # Where keys report in turn, the longest idle one is next, and the dict need not be fetched from memory.
        if index >= 0 and self.keys[index] is key:
            prefetch(self.state(index + 4), self.state_size + 8)
        else:
            index = self.slots.get(key, -1)
        return -1 if index >= 0 and time - self.slot(index).time > self.ttl else index

    cdef Py_ssize_t touch(self, key, Py_ssize_t index, double time) except -1:
        """Note an accepted observation for the key that `find` put at `index`, and return its slot."""
        if index >= 0:
            self.save(index)
            self.unlink(index)
        elif self.ttl < INFINITY and key in self.slots:
            self.evict(self.slots[key])
        while self.oldest >= 0 and time - self.slot(self.oldest).time > self.ttl:
            self.evict(self.oldest)
        cdef Py_ssize_t first = self.oldest
        if first >= 0 and self.slot(first).time - time > self.ttl:
            # A key whose clock is far ahead must not shield the idle keys behind it.
            self.save(first)
            self.unlink(first)
            self.enqueue(first)
        if index < 0:
            if len(self.slots) >= self.max_keys:
                self.evict(self.oldest)
            index = self.admit(key)
        self.slot(index).time = time
        self.enqueue(index)
        return index

    cdef Py_ssize_t admit(self, key) except -1:
        cdef Py_ssize_t index = self.free.pop() if self.free else len(self.keys)
        cdef Py_ssize_t capacity = index + index // 8 + 8
        cdef void* grown
        if index == self.capacity:
            grown = PyMem_Realloc(self.memory, capacity * self.stride)
            if grown == NULL:
                raise MemoryError
            self.memory, self.capacity = <char*>grown, capacity
        if index == len(self.keys):
            self.keys.append(VACANT)
            self.members.append(None)
            self.slot(index).saved = self.transaction  # it had no contents to save
        else:
            self.save_objects(index)
        self.keys[index] = key
        self.slots[key] = index
        return index

    cdef int evict(self, Py_ssize_t index) except -1:
        self.save_objects(index)
        self.unlink(index)
        self.evictions += 1
        if self.keep_dropped:
            self.dropped.append(self.entry(index))
        del self.slots[self.keys[index]]
        self.keys[index], self.members[index] = VACANT, None
        self.free.append(index)
        return 0

    cdef void unlink(self, Py_ssize_t index) noexcept:
        cdef Slot* slot = self.slot(index)
        if slot.older >= 0:
            self.slot(slot.older).newer = slot.newer
        else:
            self.oldest = slot.newer
        if slot.newer >= 0:
            self.slot(slot.newer).older = slot.older
        else:
            self.newest = slot.older

    cdef void enqueue(self, Py_ssize_t index) noexcept:
        cdef Slot* slot = self.slot(index)
        self.turns += 1
        slot.turn, slot.older, slot.newer = self.turns, self.newest, -1
        if self.newest >= 0:
            self.slot(self.newest).newer = index
        else:
            self.oldest = index
        self.newest = index

    def entry(self, Py_ssize_t index):
        """The key, last time, state and member of a slot."""
        cdef double time = self.slot(index).time
        state = new_vector(self.state(index), self.state_size)
        return self.keys[index], None if isnan(time) else time, state, self.members[index]

    def in_order(self):
        """The slots in use, longest idle first."""
        cdef Py_ssize_t index = self.oldest
        order = []
        while index >= 0:
            order.append(index)
            index = self.slot(index).newer
        return order

    def contents(self):
        """The keys, last times, states and members, longest idle first."""
        cdef list order = self.in_order()
        cdef Py_ssize_t count = len(order), size = self.state_size, row
        times, states = np.empty(count), np.empty((count, size))
        cdef double* time = doubles(times, count)
        cdef double* state = doubles(states, count * size)
        for row in range(count):
            time[row] = self.slot(order[row]).time
            copy(self.state(order[row]), state + row * size, size)
        return [self.keys[index] for index in order], times, states, [self.members[index] for index in order]

    def fill(self, list keys, times, states, list members):
        """Put `contents` back into an empty table."""
        cdef Py_ssize_t count = len(keys), size = self.state_size, row, index
        cdef const double* time = doubles(times, count)
        cdef const double* state = doubles(states, count * size)
        if len(set(keys)) != count or len(members) != count or count > self.max_keys:
            raise ValueError("the keys do not fit the table")
        for row in range(count):
            index = self.admit(keys[row])
            copy(state + row * size, self.state(index), size)
            self.slot(index).time = time[row]
            self.members[index] = members[row]
            self.enqueue(index)

    def shift_times(self, double delta):
        cdef Py_ssize_t index
        for index in self.slots.values():
            self.slot(index).time += delta

    def remove(self, key):
        self.evict(self.slots[key])

    def begin(self, Py_ssize_t steps):
        """From now until `commit` or `roll_back`, save each slot before its first change."""
        self.journal = np.empty((min(steps, len(self.keys)) + 1, 1 + self.stride // sizeof(double)))
        self.journal_rows, self.journal_objects = 0, []
        self.recording = True
        self.transaction += 1
        self.slots_before = len(self.keys)

    cdef int save(self, Py_ssize_t index) except -1:
        if not self.recording or self.slot(index).saved == self.transaction:
            return 0
        if self.journal_rows == cnp.PyArray_DIM(self.journal, 0):
            self.journal = np.concatenate([self.journal, self.journal])
        if self.members[index] is not None:  # a step replaces it
            self.journal_objects.append((index, self.keys[index], self.members[index]))
        cdef double* row = <double*>cnp.PyArray_GETPTR1(self.journal, self.journal_rows)
        row[0] = index
        memcpy(row + 1, self.slot(index), self.stride)
        self.journal_rows += 1
        self.slot(index).saved = self.transaction
        return 0

    cdef int save_objects(self, Py_ssize_t index) except -1:
        """`save`, for a slot that is about to change hands."""
        self.save(index)
        if self.recording:
            self.journal_objects.append((index, self.keys[index], self.members[index]))
        return 0

    def commit(self):
        self.recording = False
        self.journal = self.journal_objects = None

    def roll_back(self):
        cdef Py_ssize_t count = self.slots_before, entry, index
        cdef const double* row
        for entry in range(self.journal_rows):
            row = <double*>cnp.PyArray_GETPTR1(self.journal, entry)
            memcpy(self.slot(<Py_ssize_t>row[0]), row + 1, self.stride)
        for index, key, member in reversed(self.journal_objects):
            self.keys[index], self.members[index] = key, member
        del self.keys[count:], self.members[count:], self.dropped[:]
        self.commit()
        self.slots = {key: index for index, key in enumerate(self.keys) if key is not VACANT}
        self.free = [index for index, key in enumerate(self.keys) if key is VACANT]
        self.oldest = self.newest = -1
        for _, index in sorted([(self.slot(index).turn, index) for index in self.slots.values()]):
            self.enqueue(index)
