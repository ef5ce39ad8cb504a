"""The Kalman step on linear stand-ins that are fitted to the belief."""


cdef class Linearised(Engine):
    """`line` stands in for the measurement, whose own noise is the belief `noise`. The rest is as for `Kalman`."""

    cdef Kalman kalman
    cdef FittedMotion motion  # None if the dynamics are linear
    cdef Tangent line
    cdef Calls calls
    cdef const double* noise
    cdef double* turned  # the observation, with each angle in the turn of its prediction
    cdef double* point
    cdef double* spare

    def __init__(
        self, Dynamics dynamics not None, Tangent line not None, noise, limits, double patience, bint lenient, bint widen
    ):
        if dynamics.n != line.n:
            raise ValueError("the measurement does not fit the state")
        cdef Kalman kalman = Kalman(
            dynamics, Measurement(line.matrix_array, line.noise_array), limits, patience, lenient, widen
        )
        Engine.__init__(self, line.n, line.m, dynamics.n_inputs)
        self.kalman, self.line, self.calls, self.numeric = kalman, line, line.map.calls, True
        self.motion = dynamics if isinstance(dynamics, FittedMotion) else None
        self.state_size, self.record_size, self.link_size = kalman.state_size, kalman.record_size, kalman.link_size
        self.noise = borrow(self.owner, noise, belief_size(line.m))
        self.turned, self.point = reserve(self.owner, line.m), reserve(self.owner, line.n)
        self.spare = reserve(self.owner, self.record_size + self.link_size)

    cdef Estimate blank(self, Py_ssize_t size):
        return self.kalman.blank(size)

    cdef inline void enter(self, double step, double dt, const double* u) noexcept nogil:
        if self.calls.used:
            self.calls.step, self.calls.u = step, u
            if dt != SAME_INSTANT:
                self.calls.dt = dt

    cdef Status advance(
        self, const double* old, double* new, const double* y, double dt, const double* u, double* link
    ) noexcept nogil:
        cdef bint moves = open_record(old, new, dt)
        cdef Status status = OK
        cdef Py_ssize_t k
        self.enter(new[STEP], dt, u)
        if self.kalman.dynamics.instant and (dt != SAME_INSTANT or old[STEP] < 0):
            moves, dt = True, START if old[STEP] < 0 else dt
        if moves and self.motion is not None:
            status = self.motion.fit(old + HEADER, dt)
        elif moves and not self.kalman.dynamics.prepare(dt, u):
            status = BAD_DT
        if status != OK:
            return status
        self.kalman.predict(old, new, moves, link)
        if not self.kalman.is_finite(new):
            return OVERFLOW
        new[NIS] = NAN
        for k in range(self.width):
            new[self.state_size + k] = NAN
        for k in range(self.width if y else 0):
            if not isnan(y[k]):
                status = self.take_in(old, new, y, moves, link)
                break
        for k in range(self.line.n_state_angles):
            new[HEADER + self.line.state_angles[k]] = nearest_turn(new[HEADER + self.line.state_angles[k]], 0)
        return status

    cdef Status take_in(self, const double* old, double* new, const double* y, bint moves, double* link) noexcept nogil:
        cdef Located found = self.linearise(new + HEADER, y, False)
        cdef Py_ssize_t i
        cdef bint infinite = False
        if found == FAILED:
            return <Status>FAULT
        if found == NOWHERE:  # there is no point to linearise about until an observation gives one
            for i in range(self.width):
                infinite |= isinf(y[i])
            if not infinite:
                return OK
            clear(self.line.A, self.width * self.n)
            copy(self.noise, self.line.noise, belief_size(self.width))
        if not self.update(old, new, y, moves, link):
            return IMPOSSIBLE
        if new[RESTARTED] and not self.restart(old, new, y, moves):
            return <Status>FAULT
        new[LOG_LIKELIHOOD] += new[LOG_C]
        return OK

    cdef Located linearise(self, const double* belief, const double* y, bint afresh) noexcept nogil:
        copy(belief, self.point, self.n)
        cdef Located found = self.line.map.locate(y, belief, afresh, self.point)
        if found == FOUND or (found == UNNEEDED and afresh):
            return found if self.line.touch(self.point, belief, self.noise) else FAILED
        return FAILED if found == UNNEEDED and not self.line.fit(belief, self.noise) else found

    cdef bint update(self, const double* old, double* new, const double* y, bint moves, double* link) noexcept nogil:
        """The Kalman filter's update and gate. False if y is impossible, and that is an error."""
        cdef Py_ssize_t a, i
        copy(y, self.turned, self.width)
        for a in range(self.line.map.n_angles):
            i = self.line.map.angles[a]
            if isfinite(y[i]):
                self.turned[i] = nearest_turn(y[i], self.line.value[i])
        refresh(self.kalman.sensor)
        cdef bint possible = self.kalman.update(new, self.turned, link)
        if possible and (self.kalman.limits == NULL or new[NIS] <= self.kalman.limits[<Py_ssize_t>new[SCORED]]):
            new[MISSES] = 0
        elif self.kalman.limits == NULL and not self.kalman.lenient:
            return False
        else:
            self.kalman.refuse(old, new, self.turned, moves, link)
        return True

    cdef bint restart(self, const double* old, double* new, const double* y, bint moves) noexcept nogil:
        """A line that was fitted to the dropped belief does not serve the new one. Its score stands."""
        cdef double* again = self.spare
        open_record(old, again, 0)
        self.kalman.predict(old, again, moves, NULL)
        cdef Located found = self.linearise(again + HEADER, y, True)
        if found == FOUND or found == UNNEEDED:
            self.update(old, again, y, moves, NULL)
            if again[RESTARTED]:
                copy(again + HEADER, new + HEADER, belief_size(self.n))
        return found != FAILED

    def expect(self, record, Py_ssize_t start):
        """The mean, matrix and noise of the stand-in for the belief at `start`, or None if that is too vague.

        If a function fails, the result is False.
        """
        if not 0 <= start <= len(record) - belief_size(self.n):
            raise ValueError("the belief lies outside the record")
        cdef const double* data = doubles(record, len(record))
        self.enter(data[STEP], SAME_INSTANT, NULL)
        cdef Located found = self.linearise(data + start, NULL, False)
        if found != UNNEEDED:
            return None if found == NOWHERE else False
        return new_vector(self.line.value, self.width), self.line.matrix_array.copy(), self.line.noise_array.copy()


cdef class ContextStepper(GaussianStepper):
    """Steps directly unless a function may need the step's context, of which `_dt` and `_u` are the latest."""

    cdef public bint _direct
    cdef public double _dt
    cdef public object _u

    def step(self, y, dt=None, u=None, **sensor):
        """Move on to the next step, and take in its observation. The first step applies no transition.

        Parameters
        ----------
        y : array of shape (m,), number or None
            The observation, with None or NaN for what is missing.
        dt : float or duration, optional
            The time since the step before, 1 by default.
        u : array of shape (p,), optional
            The input over that time.
        **sensor
            Another sensor for this call: `emission`, `emission_cov`, `emission_jacobian` and `emission_angles`.

        Returns
        -------
        GaussianEstimate
        """
        cdef double interval = read_interval(self, dt)
        acquire(self)
        try:
            if not self._direct or u is not None or (sensor and (len(sensor) > 1 or "emission_cov" not in sensor)):
                return self._take(y, interval, u, sensor, "step")
            result = self.move(self._engine_with(sensor, "step") if sensor else self._engine, y, True, interval, None)
            self._dt, self._u = interval, None
            return result
        finally:
            release(self)

    def _move(self, Engine engine not None, y, bint observed, dt, u):
        return self.move(engine, y, observed, SAME_INSTANT if dt is None else dt, u)

    cdef GaussianStepper twin(self):
        cdef ContextStepper f = GaussianStepper.twin(self)
        f._direct, f._dt, f._u = self._direct, self._dt, self._u
        return f
