"""A Markov chain's transition over a whole number of steps."""

import numpy as np

cimport numpy as cnp
from libc.math cimport INFINITY, exp, floor, fmod, log

from .arrays cimport borrow, clear, copy, doubles, multiply, optional_doubles, reserve, set_identity

cnp.import_array()


cdef class Chain:
    """After `prepare`, `matrix` is the transition matrix for the interval."""

    def __init__(self, transition):
        self.n = len(transition)
        self.owner = []
        self.dt = 1
        self.matrix = self.unit = borrow(self.owner, transition, self.n * self.n)
        self.power = reserve(self.owner, self.n * self.n)
        self.spare = reserve(self.owner, self.n * self.n)

    cdef bint prepare(self, double dt) noexcept nogil:
        """Get ready for an interval of dt >= 0. False unless it is a whole number."""
        if dt == 1:
            self.matrix = self.unit
            return True
        if dt != floor(dt):
            return False
        if dt != self.dt:
            self.dt = dt
            self.repeat(dt)
        self.matrix = self.power
        return True

    cdef void repeat(self, double times) noexcept nogil:
        cdef Py_ssize_t n = self.n, i, j
        cdef double total
        if times == 0:
            set_identity(self.power, n)
        elif times == 1:
            copy(self.unit, self.power, n * n)
        else:
            self.repeat(floor(times / 2))
            multiply(self.power, self.power, self.spare, n, n, n)
            if fmod(times, 2):
                multiply(self.spare, self.unit, self.power, n, n, n)
            else:
                copy(self.spare, self.power, n * n)
            # Each squaring doubles the rounding error of a row's sum.
            for i in range(n):
                total = 0
                for j in range(n):
                    total += self.power[i * n + j]
                for j in range(n):
                    self.power[i * n + j] /= total

    cdef void predict(self, const double* held, double* out) noexcept nogil:
        """The distribution after the interval."""
        cdef Py_ssize_t n = self.n, i, j
        cdef const double* T = self.matrix
        cdef double probability, largest, total
        clear(out, n)
        for i in range(n):
            probability = held[i]
            if probability > 0:
                for j in range(n):
                    out[j] += probability * T[i * n + j]
        for j in range(n):
            # Above this, the terms that were left out or underflowed are below rounding.
            if out[j] > 1e-230:
                continue
            largest, total = -INFINITY, 0
            for i in range(n):
                if T[i * n + j] > 0 and held[i] != 0:
                    self.spare[i] = log_of_held(held[i]) + log(T[i * n + j])
                    largest = max(largest, self.spare[i])
            for i in range(n):
                if T[i * n + j] > 0 and held[i] != 0:
                    total += exp(self.spare[i] - largest)
            out[j] = held_from_log(largest + log(total)) if total else 0

    cdef void reverse(self, const double* held, const double* predicted, double* out) noexcept nogil:
        """out[j, i] = p(state i before the interval | state j after it), or 0 if j cannot be."""
        cdef Py_ssize_t n = self.n, i, j
        cdef const double* T = self.matrix
        for j in range(n):
            for i in range(n):
                if T[i * n + j] == 0 or held[i] == 0:
                    out[j * n + i] = 0
                elif held[i] > 0 and predicted[j] > 0:
                    out[j * n + i] = held[i] / predicted[j] * T[i * n + j]
                else:
                    out[j * n + i] = exp(log_of_held(held[i]) + log(T[i * n + j]) - log_of_held(predicted[j]))

    def simulate(self, initial, Py_ssize_t state, uniforms, dts):
        """A path of states, one for each uniform draw, after `state` unless that is -1. `dts` are whole."""
        cdef Py_ssize_t count = len(uniforms), n = self.n, t, j
        path = np.empty(count, dtype=np.intp)
        cdef Py_ssize_t* out = <Py_ssize_t*>cnp.PyArray_DATA(path)
        cdef const double* row = doubles(initial, n)
        cdef const double* draws = doubles(uniforms, count)
        cdef const double* dt = optional_doubles(dts, count)
        cdef double left
        with nogil:
            for t in range(count):
                if state >= 0:
                    self.prepare(dt[t] if dt else 1)
                    row = self.matrix + state * n
                left = draws[t]
                for j in range(n):
                    if row[j] > 0:
                        state = j
                        left -= row[j]
                        if left < 0:
                            break
                out[t] = state
        return path
