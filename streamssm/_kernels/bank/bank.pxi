"""Stepping many keyed streams."""


cdef class Bank(Serial):
    """The steps of a bank. A Python subclass checks arguments and words the errors.

    If the template is a `Stepper`, a key's state is a few numbers in the table. Otherwise it is a copy
    of the template, the slot's member.
    """

    cdef public KeyTable _table
    cdef public object _template
    cdef public bint _compact
    cdef public double _period  # the time that makes dt = 1, or 0 if every row does
    cdef public bint _rounds
    cdef public object _adopted  # the filter that the one key is to use, in place of a copy

    def step(self, key, y, time=None, u=None):
        """Take one observation for `key`. With `time`, dt is the time since that key's last one."""
        cdef double now = time if type(time) is float and isfinite(time) else self._time(time)
        acquire(self)
        try:
            result = self.step_state(key, y, now, u) if self._compact else self._step_member(key, y, now, u)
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
        if not (isfinite(dt[0]) and dt[0] >= 0) or isnan(time) != isnan(last):
            raise self._time_error(key, time, last)
        if index >= 0 and not isnan(time):
            dt[0] = dt[0] / self._period if self._period else 1
            if self._rounds:
                dt[0] = rint(dt[0])
            if not isfinite(dt[0]):
                raise self._time_error(key, time, last)
        return index

    cdef Status advance(
        self, key, const double* y, double time, const double* u, double* record, double* dt
    ) except *:
        cdef Stepper template = <Stepper>self._template
        cdef Py_ssize_t index = self.locate(key, time, dt)
        cdef const double* old = self._table.state(index) if index >= 0 else template._last.data
        cdef Status status = template._engine.advance(old, record, y, dt[0], u, NULL)
        if status == OK:
            index = self._table.touch(key, index, time)
            copy(record, self._table.state(index), self._table.state_size)
        return status

    cdef Estimate step_state(self, key, y, double time, u):
        cdef Stepper template = self._template
        cdef Engine engine = template._engine
        cdef const double* values = template.read_observation(engine, y)
        cdef const double* inputs = template.read_input(engine, u)
        cdef Estimate result = engine.blank(engine.record_size)
        cdef double dt
        cdef Status status = self.advance(key, values, time, inputs, result.data, &dt)
        if status != OK:
            raise template._error(status, y, dt)
        return result

    def _step_member(self, key, y, double time, u, set copied=None):
        """A member is copied before its first step in a transaction, and noted in `copied`."""
        cdef double dt
        cdef Py_ssize_t index = self.locate(key, time, &dt)
        member = self._table.members[index] if index >= 0 else self._template
        if index < 0 and self._adopted is not None:
            member = self._adopted
        elif index < 0 or (copied is not None and key not in copied):
            member = copying.deepcopy(member)
        arguments = {} if u is None else {"u": u}
        if index >= 0 and not isnan(time):
            arguments["dt"] = dt
        result = member.step(y, **arguments)
        index = self._table.touch(key, index, time)
        self._table.members[index] = member
        if copied is not None:
            copied.add(key)
        return result

    def _step_states(self, list keys, ys, times, us, shown, refusable, refuse):
        """Return the records of the accepted rows. A row's `refusable` error goes to refuse(row, error).

        shown(row) is the observation as the user gave it, for error messages.
        """
        cdef Stepper template = self._template
        cdef Engine engine = template._engine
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
                    keys[row], y + row * engine.width, time[row] if time else NAN,
                    u + row * engine.n_inputs if u else NULL, record + accepted * engine.record_size, &dt,
                )
                if status != OK:
                    raise template._error(status, shown(row), dt)
                accepted += 1
            except refusable as error:
                refuse(row, error)
        return records[:accepted]
