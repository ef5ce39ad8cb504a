from libc.math cimport INFINITY, exp, log

from .core cimport Backward, Engine, Estimate

# hmm/packed_matrix.pxi

cdef struct Panels:
    double* data
    Py_ssize_t rows, columns
    Py_ssize_t below, above  # how far from the diagonal an entry can be other than the filler


cdef int reserve_panels(Panels* panels, list owner, Py_ssize_t rows, Py_ssize_t columns) except -1
cdef void pack(Panels* panels, const double* matrix, double filler) noexcept nogil
cdef void mix_rows(const Panels* panels, const double* weights, double* out) noexcept nogil
cdef void best_rows(const Panels* panels, const double* scores, double* out) noexcept nogil


# hmm/transition.pxi

# A probability is held as itself, or, when it is too small for that, as its logarithm, which is
# negative. So a state that one wild observation made unlikely is never mistaken for an impossible one.


cdef inline bint is_tiny(double probability) noexcept nogil:
    return probability < 1e-250


cdef inline double held_from_log(double log_probability) noexcept nogil:
    if log_probability == -INFINITY:
        return 0
    return log_probability if log_probability < -575 else exp(log_probability)


cdef inline double log_of_held(double held) noexcept nogil:
    return held if held < 0 else log(held)


cdef inline double value_of_held(double held) noexcept nogil:
    if held >= 0:
        return held
    return 0 if held < -746 else exp(held)  # the library is slow to underflow


cdef inline double least_ordinary() noexcept nogil:
    return 1e-230


cdef inline bint is_ordinary(double predicted) noexcept nogil:
    """Whether terms held as logarithms are below rounding in this predicted probability."""
    return predicted > least_ordinary()


cdef inline Py_ssize_t draw(const double* probs, Py_ssize_t n, double uniform) noexcept nogil:
    """The state that a uniform number picks. Rounding never picks one of probability zero."""
    cdef Py_ssize_t state = 0, j
    for j in range(n):
        if probs[j] > 0:
            state = j
            uniform -= probs[j]
            if uniform < 0:
                break
    return state


cdef inline Py_ssize_t best_of(const double* scores, const double* steps, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t best = 0, i
    cdef double largest = scores[0] + steps[0]
    for i in range(1, n):
        if scores[i] + steps[i] > largest:
            best, largest = i, scores[i] + steps[i]
    return best


cdef void transpose(const double* matrix, double* out, Py_ssize_t n) noexcept nogil


cdef class Chain:
    cdef readonly Py_ssize_t n, n_inputs
    cdef list owner

    cdef bint prepare(self, double dt, const double* u) noexcept nogil
    cdef void push(self, const double* weights, double* out) noexcept nogil
    cdef void pull(self, const double* values, double* out) noexcept nogil
    cdef void push_best(self, const double* scores, double* out) noexcept nogil
    cdef const double* column(self, Py_ssize_t j) noexcept nogil
    cdef const double* log_column(self, Py_ssize_t j) noexcept nogil

    cdef void predict(self, const double* held, double* out) noexcept nogil
    cdef void reverse(self, const double* held, double predicted, Py_ssize_t j, double* out) noexcept nogil
    cdef void choose(self, const double* scores, double* origins) noexcept nogil
    cdef void tally(self, const double* before, Py_ssize_t j, double weight, double* counts) noexcept nogil


cdef class MatrixChain(Chain):
    cdef double dt
    cdef const double* unit
    cdef const double* matrix
    cdef double* power
    cdef double* spare
    cdef double* transposed
    cdef double* logs
    cdef double* transposed_logs
    cdef Panels forwards, backwards, log_forwards
    cdef bint has_transposed, has_logs, has_forwards, has_backwards, has_log_forwards

    cdef void use(self, const double* matrix) noexcept nogil
    cdef void repeat(self, double times) noexcept nogil
    cdef void take_logs(self) noexcept nogil
    cdef void pack_logs(self) noexcept nogil
    cdef double predict_by_logs(self, const double* held, Py_ssize_t j) noexcept nogil


# hmm/transition_kronecker.pxi

cdef enum Pass:
    PUSH
    PULL
    BEST
    LOG_SUM


cdef class ProductChain(Chain):
    cdef Py_ssize_t count, n_entries
    cdef Py_ssize_t* sizes
    cdef double* entries  # of each chain's matrix, one after another
    cdef void** parts  # each a MatrixChain that `owner` keeps
    cdef double* spare
    cdef double* values
    cdef double* into

    cdef void load(self, const double* entries) noexcept nogil
    cdef const double* table(self, Py_ssize_t c, Pass kind) noexcept nogil
    cdef void through(self, Pass kind, const double* source, double* out) noexcept nogil
    cdef const double* expand(self, Py_ssize_t j, Pass kind) noexcept nogil


# hmm/emission_density.pxi

cdef class Density:
    cdef readonly Py_ssize_t n_states, width
    cdef readonly Py_ssize_t memory, n_inputs  # how many of the `width` follow the observation: lags, then u
    cdef readonly bint numeric
    cdef list owner

    cdef bint evaluate(self, const double* y, double* out) noexcept nogil


cdef class GaussianDensity(Density):
    cdef const double* means
    cdef const double* covs
    cdef Py_ssize_t count
    cdef Py_ssize_t* present
    cdef double* factors  # for each state, the Cholesky factor of the present block with its diagonal inverted
    cdef double* constants
    cdef double* errors

    cdef void refactor(self) noexcept nogil
    cdef bint select(self, const double* y) noexcept nogil


# hmm/forward.pxi

cdef class DiscreteEstimate(Estimate):
    pass


cdef class Forward(Engine):
    cdef readonly Chain chain
    cdef readonly Density density
    cdef bint lenient, brief, hurries
    cdef double* log_densities
    cdef double* weights
    cdef double* row

    cdef void recall(self, const double* old, double* new, double dt, const double* u) noexcept nogil
    cdef void predict(
        self, const double* held, double* out, double dt, const double* u, double* link
    ) noexcept nogil
    cdef double update(self, double* held) noexcept nogil


# hmm/backward.pxi

cdef class MatrixBackward(Backward):
    cdef Py_ssize_t start


cdef class ChainBackward(MatrixBackward):
    cdef Chain chain
    cdef double* ratios
    cdef double* counts
