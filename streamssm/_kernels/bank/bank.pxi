"""Stepping many keyed streams."""


cdef class Bank(Serial):
    """The steps of a bank. A Python subclass checks arguments and words the errors.

    In a compact bank one engine steps every key, whose state is a few numbers in the table, or if the engine is
    `Recursive`, a `Memory` that is the slot's member. In any other, the member is a copy of the template.
    """

    cdef public KeyTable _table
    cdef public object _template
    cdef public bint _compact
    cdef public Recursive _recursive  # the template's engine, if it is of that kind and the bank is compact
    cdef public bint _keeps_time  # a member is given times in place of intervals, and decides what is too late
    cdef public double _period  # the time that makes dt = 1, or 0 if every row does
    cdef public bint _rounds
    cdef public object _adopted  # the filter that the one key is to use, in place of a copy
    cdef public long long _stalled  # steps of a known key at which no time had passed

    def step(self, key, y, time=None, u=None, **keywords):
        """Take one observation for `key`.

        Parameters
        ----------
        key : hashable
            Whose observation it is. A new key starts from a copy of the bank's filter.
        y : float or array of shape (m,)
            The observation, with None or NaN for what is missing.
        time : float or clock time, optional
            When it was made. The filter's `dt` is the time since this key's last one.
        u : array of shape (p,), optional
            The input.
        **keywords
            Further keywords of the filter's `step`, such as `emission_cov` or `sensor`.

        Returns
        -------
        result
            What the filter's own `step` returns.
        """
        cdef double now = time if type(time) is float and isfinite(time) else self._time(time)
        acquire(self)
        try:
            if not self._compact:
                result = self._step_member(key, y, now, u, keywords)
            elif self._recursive is None:
                result = self.step_state(key, y, now, u, keywords)
            else:
                result = self.step_memory(key, y, now, u, keywords)
            if self._table.dropped:
                self._report_dropped()
            return result
        finally:
            release(self)

    cdef Py_ssize_t locate(self, key, double time, double* dt) except -2:
        """Return the key's slot or -1, and write the interval since its last observation."""
        cdef Py_ssize_t index
        try:
            index = self._table.find(key, time)
        except TypeError:
            raise self._key_error(key) from None
        if index < 0 and key != key:
            raise self._key_error(key)
        cdef double last = self._table.slot(index).time if index >= 0 else time
        dt[0] = 1 if index < 0 or isnan(time) else time - last
        if not (isfinite(dt[0]) and (dt[0] >= 0 or self._keeps_time)) or isnan(time) != isnan(last):
            raise self._time_error(key, time, last)
        if index >= 0 and not isnan(time):
            dt[0] = dt[0] / self._period if self._period else 1
            if self._rounds:
                dt[0] = rint(dt[0])
            if not isfinite(dt[0]):
                raise self._time_error(key, time, last)
        return index

    cdef Status advance(
        self, Engine engine, key, const double* y, double time, const double* u, double* record, double* dt
    ) except *:
        cdef Py_ssize_t index = self.locate(key, time, dt)
        cdef const double* old = self._table.state(index) if index >= 0 else (<Stepper>self._template)._last.data
        cdef Status status = engine.advance(old, record, y, dt[0], u, NULL)
        if status == OK:
            index = self._table.touch(key, index, time)
            copy(record, self._table.state(index), self._table.state_size)
            self._stalled += dt[0] == 0
        return status

    cdef Estimate step_state(self, key, y, double time, u, dict keywords):
        cdef Stepper template = self._template
        cdef Engine engine = template._engine_with(keywords, "step") if keywords else template._engine
        cdef const double* values = template.read_observation(engine, y)
        cdef const double* inputs = template.read_input(engine, u)
        cdef Estimate result = engine.blank(engine.record_size)
        cdef double dt
        cdef Status status = self.advance(engine, key, values, time, inputs, result.data, &dt)
        if status != OK:
            raise template._error(status, y, dt)
        return result

    cdef Memory admit(self, key, const double* y, double time, double* dt):
        """Enter a row in the table, and return the memory that is to take it, or None if the engine would not."""
        cdef Py_ssize_t index = self.locate(key, time, dt)
        if not self._recursive.accepts(y):
            return None
        cdef Memory memory = self._table.members[index] if index >= 0 else self._recursive.memory.copy()
        self._table.members[self._table.touch(key, index, time)] = memory
        self._stalled += dt[0] == 0
        return memory

    cdef Estimate step_memory(self, key, y, double time, u, dict keywords):
        cdef Stepper template = self._template
        cdef Recursive engine = self._recursive
        variances = template._variances(keywords, None) if keywords else None
        cdef const double* values = template.read_observation(engine, y)
        template.read_input(engine, u)
        cdef Estimate result = engine.blank(engine.record_size)
        cdef double dt
        cdef Memory memory = self.admit(key, values, time, &dt)
        if memory is None:
            raise template._error(IMPOSSIBLE, y, dt)
        if not engine.step(memory, result.data, values, dt, optional_doubles(variances, engine.width), NULL):
            raise MemoryError
        return result

    def _step_member(self, key, y, double time, u, dict keywords, set copied=None):
        """A member is copied before its first step in a transaction, and noted in `copied`."""
        cdef double dt
        cdef Py_ssize_t index = self.locate(key, time, &dt)
        member = self._table.members[index] if index >= 0 else self._template
        if index < 0 and self._adopted is not None:
            member = self._adopted
        elif index < 0 or (copied is not None and key not in copied):
            member = copying.deepcopy(member)
        arguments = {} if u is None else {"u": u}
        if self._keeps_time and not isnan(time):
            arguments["time"] = time / (self._period or 1)
        elif index >= 0 and not isnan(time):
            arguments["dt"] = dt
        result = member.step(y, **arguments, **keywords) if keywords else member.step(y, **arguments)
        index = self._table.touch(key, index, self._table.slot(index).time if dt < 0 else time)
        self._table.members[index] = member
        self._stalled += dt == 0
        if copied is not None:
            copied.add(key)
        return result

    def _step_states(self, Engine engine not None, list keys, ys, times, us, shown, refusable, refuse):
        """Return the records of the accepted rows. A row's `refusable` error goes to refuse(row, error).

        shown(row) is the observation as the user gave it, for error messages.
        """
        cdef Py_ssize_t count = len(keys), accepted = 0, row
        records = np.empty((count, engine.record_size))
        cdef double* record = doubles(records, count * engine.record_size)
        cdef const double* y = doubles(ys, count * engine.width)
        cdef const double* time = optional_doubles(times, count)
        cdef const double* u = optional_doubles(us, count * engine.n_inputs)
        cdef double dt
        cdef Status status
        for row in range(count):
            try:
                status = self.advance(
                    engine, keys[row], y + row * engine.width, time[row] if time else NAN,
                    u + row * engine.n_inputs if u else NULL, record + accepted * engine.record_size, &dt,
                )
                if status != OK:
                    raise self._template._error(status, shown(row), dt)
                accepted += 1
            except refusable as error:
                refuse(row, error)
        return records[:accepted]

    def _step_memories(self, Recursive engine not None, list keys, ys, times, variances, shown, refusable, refuse):
        """As `_step_states`. No memory changes until every row is in the table, so only the table needs an undo."""
        cdef Py_ssize_t count = len(keys), width = engine.width, accepted = 0, row
        cdef const double* y = doubles(ys, count * width)
        cdef const double* time = optional_doubles(times, count)
        cdef const double* variance = optional_doubles(variances, count * width)
        cdef list owner = [], memories = [None] * count
        cdef double* dts = reserve(owner, count)
        cdef Memory memory
        records = np.empty((count, engine.record_size))
        cdef double* record = doubles(records, count * engine.record_size)
        for row in range(count):
            try:
                memories[row] = memory = self.admit(keys[row], y + row * width, time[row] if time else NAN, dts + row)
                if memory is None:
                    raise self._template._error(IMPOSSIBLE, shown(row), dts[row])
            except refusable as error:
                refuse(row, error)
        for row in range(count):
            fetch_ahead(memories, row)
            memory = memories[row]
            if memory is not None:
                if not engine.step(
                    memory, record + accepted * engine.record_size, y + row * width, dts[row],
                    variance + row * width if variance else NULL, NULL,
                ):
                    raise MemoryError
                accepted += 1
        return records[:accepted]


cdef inline void fetch_ahead(list memories, Py_ssize_t row):
    """Many keys do not fit the cache. Each pointer on the way to a block is fetched a row before it is followed."""
    cdef Memory memory
    if row + 2 < len(memories) and (memory := memories[row + 2]) is not None:
        prefetch(<double*>memory.blocks, 24)
    if row + 1 < len(memories) and (memory := memories[row + 1]) is not None and memory is not memories[row]:
        prefetch(memory.blocks[0].data, min(memory.blocks[0].size, 192))
