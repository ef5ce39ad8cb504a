"""One chain's part in structured variational inference. Its measurement noise must not be singular."""


def filter_tempered(Dynamics dynamics not None, Measurement sensor not None, first, ys, dts, us, weights):
    """Linked Kalman records, with each observation's likelihood raised to the power of its weight.

    Their log c is the logarithm of the integral of that power over the prediction. The caller has checked `dts`.
    """
    cdef Py_ssize_t count = len(ys), n = dynamics.n, m = sensor.m, p = dynamics.n_inputs, size = belief_size(n), t, k, i
    cdef Py_ssize_t stride = HEADER + size + m + link_size(n) + n
    records = np.zeros((count, stride))
    cdef list owner = []
    cdef double* record = doubles(records, count * stride)
    cdef const double* before = doubles(first, size)
    cdef const double* y = doubles(ys, count * m)
    cdef const double* dt = optional_doubles(dts, count)
    cdef const double* u = optional_doubles(us, count * p)
    cdef const double* weight = doubles(weights, count)
    cdef double* row = reserve(owner, n + propagation_work(n))
    cdef double* belief
    cdef double* link
    cdef double* shift
    cdef double root, noise, error, variance
    with nogil:
        for t in range(count):
            record[STEP], belief = t, record + HEADER
            link = belief + size + m
            shift = link + link_size(n)
            if dynamics.instant or (t and (dt == NULL or dt[t] > 0)):
                dynamics.prepare(START if t == 0 else dt[t] if dt else 1, u + t * p if u else NULL)
                propagate(n, dynamics.A, before, dynamics.noise, belief, link, row + n)
            else:
                copy(before, belief, size)
                set_identity(loadings(link, n), n)
                set_identity(link_gain(link, n), n)
            sensor.measure(y + t * m, belief, belief + size)
            root = sqrt(weight[t])
            for k in range(sensor.count if root > 0 else 0):
                for i in range(n):
                    row[i] = root * sensor.rows[k * n + i]
                noise, error = sensor.variances[k], root * sensor.errors[k] - dot(row, shift, n)
                variance = observe(n, row, noise, error, belief, shift, link, row + n)
                if not isinf(variance):
                    record[LOG_C] -= (
                        weight[t] * log(2 * M_PI * noise) + log(variance / noise) + error / variance * error
                    ) / 2
            for i in range(n):
                belief[i] += shift[i]
            before = belief
            record += stride
    return records


def expected_log_densities(Measurement sensor not None, records, ys):
    """The mean of log p(y | z) over each record's belief about z, and 0 where y is missing."""
    cdef Py_ssize_t count = len(ys), stride = records.shape[1], n = sensor.n, m = sensor.m, t, k, i, j
    result = np.zeros(count)
    cdef list owner = []
    cdef const double* belief = doubles(records, count * stride) + HEADER
    cdef const double* y = doubles(ys, count * m)
    cdef double* out = doubles(result, count)
    cdef double* innovation = reserve(owner, m)
    cdef double square, loading
    with nogil:
        for t in range(count):
            sensor.measure(y + t * m, belief, innovation)
            for k in range(sensor.count):
                square = sensor.errors[k] * sensor.errors[k]
                for j in range(n):
                    loading = 0
                    for i in range(j + 1):
                        loading += sensor.rows[k * n + i] * loadings(belief, n)[i * n + j]
                    square += loading * max(variances(belief, n)[j], 0.0) * loading
                out[t] -= (log(2 * M_PI * sensor.variances[k]) + square / sensor.variances[k]) / 2
            belief += stride
    return result
