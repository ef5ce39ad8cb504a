"""The scaled forward recursion of a hidden Markov model."""

cimport numpy as cnp
from libc.math cimport INFINITY, NAN, exp, isnan, log

from .arrays cimport copy, doubles, new_vector, reserve, set_identity
from .chain cimport Chain, held_from_log, is_tiny, value_of_held
from .density cimport Density
from .engine cimport (
    BAD_DT, HEADER, IMPOSSIBLE, LOG_C, LOG_LIKELIHOOD, OK, OUTLIER, SAME_INSTANT, SCORED, Engine, Estimate,
    Status, allocate, open_record,
)

cnp.import_array()


cdef class DiscreteEstimate(Estimate):
    """A belief about which of finitely many states holds."""

    cdef Estimate blank(self):
        return DiscreteEstimate.__new__(DiscreteEstimate)

    @property
    def probs(self):
        """The probability of each state, shape (K,)."""
        probs = new_vector(self.data + HEADER, self.n)
        cdef double* out = doubles(probs, self.n)
        cdef Py_ssize_t k
        for k in range(self.n):
            out[k] = value_of_held(out[k])
        return probs

    @property
    def state(self):
        """The index of the most probable state."""
        cdef const double* held = self.data + HEADER
        cdef Py_ssize_t best = 0, k
        for k in range(self.n):
            if held[k] > held[best]:
                best = k
        return best

    def __repr__(self):
        flag = ", outlier=True" if self.outlier else ""
        return (
            f"DiscreteEstimate(step={self.step}, state={self.state}, probs={self.probs}, "
            f"log_c={self.log_c:.6g}{flag})"
        )


cdef class Forward(Engine):
    """If `lenient`, an impossible observation counts as missing.

    Its link has a row of `Chain.reverse` for each state. A `brief` link is enough for one who has the
    chain at hand: the prediction, dt and u, with dt 0 where there was no transition.

    If the density has a memory, the belief is followed by the step's row: y, the earlier values with the
    latest first, and u. What is not known is NaN.
    """

    def __init__(self, Chain chain not None, Density density not None, bint lenient=False, bint brief=False):
        cdef Py_ssize_t n = chain.n
        Engine.__init__(self, n, density.width - density.memory, max(chain.n_inputs, density.n_inputs))
        self.chain, self.density, self.lenient, self.brief = chain, density, lenient, brief
        self.numeric = density.numeric
        self.state_size = self.record_size = HEADER + n + (density.width if density.memory else 0)
        self.link_size = n + 1 + chain.n_inputs if brief else n * n
        self.row = reserve(self.owner, density.width) if density.memory else NULL
        self.log_densities = reserve(self.owner, n)
        self.weights = reserve(self.owner, n)

    cdef Estimate blank(self, Py_ssize_t size):
        return allocate(DiscreteEstimate.__new__(DiscreteEstimate), size, self.n, 0)

    cdef Status advance(
        self, const double* old, double* new, const double* y, double dt, const double* u, double* link
    ) noexcept nogil:
        cdef bint moves = open_record(old, new, dt)
        cdef double* kept = new + HEADER + self.n
        cdef double log_c
        cdef Py_ssize_t i
        if dt != SAME_INSTANT and not self.chain.prepare(dt, u):
            return BAD_DT
        self.predict(old + HEADER, new + HEADER, dt if moves else 0, u, link)
        if self.row:
            self.recall(old + HEADER + self.n, kept, dt, u)
        if y == NULL:
            return OK
        if self.row:
            copy(y, self.row, self.width)
            copy(kept + self.width, self.row + self.width, self.density.memory)

        if self.density.evaluate(<const double*>self.row if self.row else y, self.log_densities):
            log_c = self.update(new + HEADER)
            if log_c == -INFINITY:
                new[OUTLIER] = 1
                return OK if self.lenient else IMPOSSIBLE
            new[LOG_C], new[SCORED] = log_c, 1
            new[LOG_LIKELIHOOD] += log_c
        for i in range(self.width if self.row else 0):
            if not isnan(y[i]):
                kept[i] = y[i]
        return OK

    cdef void recall(self, const double* old, double* new, double dt, const double* u) noexcept nogil:
        """The row of the step before its observation: the values have aged by dt."""
        cdef Py_ssize_t q = self.density.n_inputs, size = self.density.width - q, i
        cdef Py_ssize_t shift = <Py_ssize_t>min(max(dt, 0.0) * self.width, <double>size)
        for i in range(shift):
            new[i] = NAN
        copy(old, new + shift, size - shift)
        for i in range(q):
            new[size + i] = old[size + i] if dt == SAME_INSTANT else u[i] if u else 0

    cdef void predict(
        self, const double* held, double* out, double dt, const double* u, double* link
    ) noexcept nogil:
        cdef Py_ssize_t n = self.n, j
        if dt:
            self.chain.predict(held, out)
        else:
            copy(held, out, n)
        if link == NULL:
            return
        if self.brief:
            copy(out, link, n)
            link[n] = dt
            for j in range(self.chain.n_inputs):
                link[n + 1 + j] = u[j] if u else 0
        elif dt:
            for j in range(n):
                self.chain.reverse(held, out[j], j, link + j * n)
        else:
            set_identity(link, n)

    cdef double update(self, double* held) noexcept nogil:
        """Weigh the prediction by the densities, and return log c. If that is -inf, nothing has changed."""
        cdef Py_ssize_t n = self.n, k
        cdef double* scores = self.log_densities
        cdef double* weights = self.weights
        cdef double largest = -INFINITY, total = 0, log_total
        # The scale comes from the states that can be reached, so the sum cannot underflow.
        for k in range(n):
            if held[k] < 0:
                scores[k] += held[k]
            if held[k] != 0:
                largest = max(largest, scores[k])
        if largest == -INFINITY:
            return largest
        for k in range(n):
            weights[k] = 0 if held[k] == 0 else exp(scores[k] - largest) * (held[k] if held[k] > 0 else 1)
            total += weights[k]
        log_total = log(total)
        for k in range(n):
            if not is_tiny(weights[k]):
                held[k] = weights[k] / total
            elif held[k] != 0:
                held[k] = held_from_log(scores[k] - largest - log_total + (log(held[k]) if held[k] > 0 else 0))
        return largest + log_total
