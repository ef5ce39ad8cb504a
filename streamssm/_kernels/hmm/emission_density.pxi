"""Log densities of one observation under each state of a hidden Markov model."""


cdef class Density:
    """The base class takes the log densities themselves, worked out by an emission written in Python."""

    def __init__(self, Py_ssize_t n_states, Py_ssize_t width):
        self.n_states, self.width = n_states, width
        self.owner = []

    cdef bint evaluate(self, const double* y, double* out) noexcept nogil:
        """Write the log density of y for each state. False, with nothing written, if all of y is missing."""
        if isnan(y[0]):
            return False
        copy(y, out, self.n_states)
        return True

    def log_likelihoods(self, ys):
        """A row of log densities for each observation, with zeros for a missing one."""
        cdef Py_ssize_t count = len(ys), t
        result = np.zeros((count, self.n_states))
        cdef const double* y = doubles(ys, count * self.width)
        cdef double* out = doubles(result, count * self.n_states)
        with nogil:
            for t in range(count):
                self.evaluate(y + t * self.width, out + t * self.n_states)
        return result


cdef class CategoricalDensity(Density):
    """Takes a symbol's index into `log_probs`, which has a row for each symbol. An unknown symbol is -1."""

    cdef const double* log_probs
    cdef Py_ssize_t n_symbols

    def __init__(self, log_probs):
        Density.__init__(self, log_probs.shape[1], 1)
        self.n_symbols = len(log_probs)
        self.log_probs = borrow(self.owner, log_probs, log_probs.size)

    cdef bint evaluate(self, const double* y, double* out) noexcept nogil:
        cdef Py_ssize_t k
        if isnan(y[0]):
            return False
        if 0 <= y[0] < self.n_symbols:
            copy(self.log_probs + <Py_ssize_t>y[0] * self.n_states, out, self.n_states)
        else:
            for k in range(self.n_states):
                out[k] = -INFINITY
        return True


cdef class PoissonDensity(Density):
    """Independent Poisson counts. `rates` has a row for each component."""

    cdef const double* rates
    cdef double* log_rates

    def __init__(self, rates):
        cdef Py_ssize_t i
        Density.__init__(self, rates.shape[1], len(rates))
        self.numeric = True
        self.rates = borrow(self.owner, rates, rates.size)
        self.log_rates = reserve(self.owner, rates.size)
        for i in range(self.width * self.n_states):
            self.log_rates[i] = log(self.rates[i])

    cdef bint evaluate(self, const double* y, double* out) noexcept nogil:
        cdef Py_ssize_t n = self.n_states, i, k
        cdef bint seen = False, is_count
        cdef double log_factorial
        clear(out, n)
        for i in range(self.width):
            if isnan(y[i]):
                continue
            seen = True
            is_count = 0 <= y[i] < 1e300 and y[i] == floor(y[i])
            log_factorial = lgamma(y[i] + 1) if is_count else INFINITY
            for k in range(n):
                out[k] -= self.rates[i * n + k] + log_factorial
                if is_count and y[i] > 0:
                    out[k] += y[i] * self.log_rates[i * n + k]
        return seen


cdef class DiagonalGaussianDensity(Density):
    """Gaussians with independent components. `means` and `variances` have a row for each component."""

    cdef const double* means
    cdef double* scales
    cdef double* constants

    def __init__(self, means, variances):
        cdef Py_ssize_t size = means.size, i
        cdef const double* given = doubles(variances, size)
        Density.__init__(self, means.shape[1], len(means))
        self.numeric = True
        self.means = borrow(self.owner, means, means.size)
        self.scales, self.constants = reserve(self.owner, size), reserve(self.owner, size)
        for i in range(size):
            self.scales[i], self.constants[i] = sqrt(0.5 / given[i]), -0.5 * log(2 * M_PI * given[i])

    cdef bint evaluate(self, const double* y, double* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.width):
            if not isnan(y[i]):
                add_components(self, y, out)
                return True
        return False


cdef wide add_components(DiagonalGaussianDensity normals, const double* y, double* out) noexcept nogil:
    cdef Py_ssize_t n = normals.n_states, i, v, at, left
    cdef Lanes total, error
    for v in range(vectors_in(n)):
        total, left = in_all(0), n - v * LANES
        for i in range(normals.width):
            if not isnan(y[i]):
                at = i * n + v * LANES
                error = in_all(y[i]) - load_up_to(normals.means + at, left, 0)
                error *= load_up_to(normals.scales + at, left, 0)
                total += load_up_to(normals.constants + at, left, 0) - error * error
        store_up_to(out + v * LANES, left, total)


cdef class GaussianDensity(Density):
    """Gaussians with full covariances, marginalised to the components that are present."""

    def __init__(self, means, covs):
        Density.__init__(self, len(means), means.shape[1])
        self.numeric = True
        self.means = borrow(self.owner, means, means.size)
        self.covs = borrow(self.owner, covs, means.size * self.width)
        self.present = <Py_ssize_t*>reserve(self.owner, self.width)
        self.factors = reserve(self.owner, covs.size)
        self.constants = reserve(self.owner, self.n_states)
        self.errors = reserve(self.owner, self.width)

    cdef void refactor(self) noexcept nogil:
        cdef Py_ssize_t m = self.width, i, j, k
        cdef double* L
        cdef double rest
        for k in range(self.n_states):
            L = self.factors + k * m * m
            self.constants[k] = -0.5 * self.count * log(2 * M_PI)
            for i in range(self.count):
                for j in range(i + 1):
                    rest = self.covs[(k * m + self.present[i]) * m + self.present[j]]
                    rest -= dot(L + i * m, L + j * m, j)
                    L[i * m + j] = rest * L[j * m + j] if j < i else 1 / sqrt(rest)
                self.constants[k] += log(L[i * m + i])

    cdef bint select(self, const double* y) noexcept nogil:
        """Factor the block of the components that y has. False if it has none."""
        cdef Py_ssize_t count = 0, i
        cdef bint stale = False
        for i in range(self.width):
            if not isnan(y[i]):
                stale |= self.present[count] != i
                self.present[count] = i
                count += 1
        if count and (stale or count != self.count):
            self.count = count
            self.refactor()
        return count > 0

    cdef bint evaluate(self, const double* y, double* out) noexcept nogil:
        if not self.select(y):
            return False
        cdef Py_ssize_t m = self.width, count = self.count, i, k
        cdef const double* L
        cdef double error, total
        for k in range(self.n_states):
            L = self.factors + k * m * m
            total = 0
            for i in range(count):
                error = y[self.present[i]] - self.means[k * m + self.present[i]]
                self.errors[i] = (error - dot(L + i * m, self.errors, i)) * L[i * m + i]
                total += self.errors[i] * self.errors[i]
            out[k] = self.constants[k] - 0.5 * total if isfinite(total) else -INFINITY
        return True


cdef class MixtureDensity(Density):
    """Sums the densities of `parts`, which holds those of state 0, then those of state 1, and so on."""

    cdef Density parts
    cdef const double* log_weights
    cdef double* terms

    def __init__(self, log_weights, Density parts not None):
        Density.__init__(self, len(log_weights), parts.width)
        self.numeric = parts.numeric
        self.parts = parts
        self.log_weights = borrow(self.owner, log_weights, parts.n_states)
        self.terms = reserve(self.owner, parts.n_states)

    cdef bint evaluate(self, const double* y, double* out) noexcept nogil:
        cdef Py_ssize_t size = self.parts.n_states // self.n_states, j, k
        cdef double largest, total
        if not self.parts.evaluate(y, self.terms):
            return False
        for k in range(self.n_states):
            largest, total = -INFINITY, 0
            for j in range(k * size, (k + 1) * size):
                self.terms[j] += self.log_weights[j]
                largest = max(largest, self.terms[j])
            for j in range(k * size, (k + 1) * size):
                total += exp(self.terms[j] - largest)
            out[k] = largest + log(total) if largest > -INFINITY else largest
        return True


cdef class ProductDensity(Density):
    """Independent `parts`, each of which takes the next columns of a row."""

    cdef void** parts  # each a Density that `owner` keeps
    cdef Py_ssize_t count
    cdef double* terms

    def __init__(self, list parts):
        Density.__init__(self, parts[0].n_states, sum([part.width for part in parts]))
        self.numeric, self.count = all([part.numeric for part in parts]), len(parts)
        self.parts, self.terms = <void**>reserve(self.owner, self.count), reserve(self.owner, self.n_states)
        self.owner.append(tuple(parts))
        for index, part in enumerate(parts):
            if (<Density?>part).n_states != self.n_states or part.memory:
                raise ValueError("the parts do not go together")
            self.parts[<Py_ssize_t>index] = <void*>part

    cdef bint evaluate(self, const double* y, double* out) noexcept nogil:
        cdef Py_ssize_t index, k
        cdef bint seen = False
        for index in range(self.count):
            if (<Density>self.parts[index]).evaluate(y, self.terms):
                for k in range(self.n_states):
                    out[k] = self.terms[k] + (out[k] if seen else 0)
                seen = True
            y += (<Density>self.parts[index]).width
        return seen
