"""The calls on a Gaussian filter that must cost little more than a step."""


cdef class GaussianStepper(Stepper):
    """`_staged` holds the engines of the keywords that were given lately.

    Copies borrow one `_spare` engine. That is safe for single steps, which hold the GIL from start to end.
    """

    def _engine_with(self, dict matrices, str verb):
        cdef Varying engine
        for engine in self._staged:
            if engine.stage(matrices) and (verb == "step" or not (engine.moves if verb == "update" else engine.measures)):
                return engine
        return self._stage(matrices, verb)

    def __copy__(self):
        return self.__deepcopy__({})

    def __deepcopy__(self, memo):
        acquire(self)
        try:
            if self._spare is None and not self._lend():
                return self._copy_whole(memo)
            return self.twin()
        finally:
            release(self)

    cdef GaussianStepper twin(self):
        cdef GaussianStepper f = type(self).__new__(type(self))
        f.__dict__ = self.__dict__.copy()
        f._engine = f._spare = self._spare
        f._last, f._linked, f._staged, f._borrowed = self._last, self._linked, [], True
        return f


cdef class KalmanStepper(GaussianStepper):
    """`_outlook` is None, or the class of a lazy forecast, the model, its emission and its flat measurement noise."""

    cdef public tuple _outlook

    def forecast(self, steps, dt=None, u=None):
        """The distribution of each of the next observations. The filter does not move.

        Parameters
        ----------
        steps : int
            How many steps ahead to go.
        dt : float or array of shape (steps,), optional
            The time before each step, 1 by default.
        u : array of shape (steps, p) or (p,), optional
            The input of each step, or one for all.

        Returns
        -------
        GaussianForecast
            `mean` of shape (steps, m) and `cov` of shape (steps, m, m), with `state_mean` and `state_cov`.
        """
        cdef double interval = 1
        acquire(self)
        try:
            if self._outlook is not None and u is None and type(steps) is int and 0 <= steps <= 64:
                if dt is None or (read_numbers(dt, &interval, 0, 0, 0) and 0 <= interval < INFINITY):
                    ahead = self.look_ahead(steps, interval)
                    if ahead is not None:
                        return ahead
            return self._forecast(steps, dt, u)
        finally:
            release(self)

    cdef object look_ahead(self, Py_ssize_t steps, double dt):
        """None if a step is refused."""
        kind, model, emission, noise = self._outlook
        cdef Engine engine = self._engine
        cdef Py_ssize_t n = engine.n, m = engine.width, size = engine.record_size, t, i
        cdef cnp.npy_intp[2] shape = [steps, m]
        means, records = cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, 0), PyBytes_FromStringAndSize(NULL, 8 * steps * size)
        cdef const double* C = doubles(emission, m * n)
        cdef const double* offset = doubles(noise, belief_size(m))
        cdef const double* old = self._last.data
        cdef double* new = <double*>PyBytes_AS_STRING(records)
        cdef double* mean = <double*>cnp.PyArray_DATA(means)
        for t in range(steps):
            if engine.advance(old, new, NULL, dt, NULL, NULL) != OK:
                return None
            for i in range(m):
                mean[t * m + i] = dot(C + i * n, new + HEADER, n) + offset[i]
            old, new = new, new + size
        ahead = PyType_GenericNew(kind, (), None)
        ahead.mean, ahead._bytes, ahead._model = means, records, model
        return ahead

    cdef GaussianStepper twin(self):
        cdef KalmanStepper f = GaussianStepper.twin(self)
        f._outlook = self._outlook
        return f
