"""Forecasts of one column. The first step has the very mixture that would score its reading.

Later steps move and widen that mixture: by the regression, fed its own predictions, where that has found a season or
predicts better than the Kalman filters do, and otherwise by those.
"""


cdef enum:
    MIXTURE = 3 * MEMBERS
    LONGEST_ROLL = 1 << 16  # slots


cdef inline bint regression_leads(const Column* column, const Options* options) noexcept nogil:
    if options.rates or not column.capacity:
        return False
    return grown(column).followed or (
        max(column.scales[CENTRES + REGRESSION], least_scale(column)) < 0.97 * column.scales[CENTRES + ESTIMATE]
    )


cdef inline double roll(Column* column, Features* features, double y) noexcept nogil:
    """Take `y` as the next value, without learning from it, and return the prediction of the one after."""
    append(column, y)
    column.tame = y
    move_averages(column, features, y, INFINITY)
    gather(column, <int64_t>grown(column).slots, features)
    return features.prediction


cdef void forecast_column(
    Column* column, Column* twin, const Options* options, double interval, Py_ssize_t steps, const double* dts,
    Mixture* out, Py_ssize_t stride,
) noexcept nogil:
    """`column` is a copy with room for the whole forecast, and `twin` is a block of the same size."""
    cdef Outlook first
    cdef Features features
    cdef Predicted ahead
    cdef Reading coasting
    cdef Moment moment
    cdef Py_ssize_t step, k
    cdef int64_t rolled = 0
    cdef double time = 0, centre, growth, path = 0, other = 0, response = 1, bound, stepped
    column.elapsed += dts[0]
    if not column.scored:
        # With no scale yet, all that can be said of a constant is that it stays, and of one reading, nothing.
        for step in range(steps):
            column.elapsed += dts[step] if step else 0
            coast(column, options, interval, &moment, &coasting)
            for k in range(MEMBERS):
                out[step * stride].weights[k], out[step * stride].centres[k] = 1.0 / MEMBERS, coasting.mean
                out[step * stride].scales[k] = 0 if column.readings > 1 and column.low == column.high else INFINITY
        return
    expect(column, options, interval, 0, &first)
    cdef double mean = mixture_mean(&first.mixture), nudge = column.typical
    cdef bint regresses = regression_leads(column, options) and steps > 1
    if regresses:
        grown(column).slots -= first.slots == 0
        copy(<double*>column, <double*>twin, block_size(<Py_ssize_t>column.capacity) // sizeof(double))
        features, path, other = first.features, mean, mean + nudge
    out[0] = first.mixture
    moment = first.moment
    for step in range(1, steps):
        time += dts[step]
        moment.time = first.moment.time + time
        look_ahead(column, options.rates, &moment, &ahead)
        centre, growth = mean + ahead.mean - first.ahead.mean, ahead.variance / first.ahead.variance
        if regresses:
            while rolled < min(time / interval - 0.5, LONGEST_ROLL):
                bound = column.high - column.low + fabs(centre - mean) + nudge * (rolled + 1)
                path = min(max(roll(column, &first.features, path), column.low - bound), column.high + bound)
                other = path + clipped(roll(twin, &features, other) - path, 100 * nudge)
                response += square((other - path) / nudge)
                rolled += 1
            centre, growth = path, response
        # The chance that the level steps meanwhile goes to the widest member.
        stepped = -expm1(-time / interval * column.steps / column.readings)
        for k in range(MEMBERS):
            out[step * stride].weights[k] = (1 - stepped) * first.mixture.weights[k] + stepped * (k == WILD)
            out[step * stride].centres[k] = centre
            out[step * stride].scales[k] = first.mixture.scales[k] * sqrt(growth)


def mixture_quantiles(mixtures, levels):
    """For mixtures of shape (h, m, 3, MEMBERS), the quantiles at each of L levels, shape (L, h, m)."""
    cdef Py_ssize_t count = mixtures.size // MIXTURE, size = len(levels), i, k
    quantiles = np.empty((size, *mixtures.shape[:2]))
    cdef const Mixture* mixture = <Mixture*>doubles(mixtures, count * MIXTURE)
    cdef const double* level = doubles(levels, size)
    cdef double* out = doubles(quantiles, size * count)
    with nogil:
        for k in range(count):
            for i in range(size):
                out[i * count + k] = mixture_quantile(mixture + k, level[i])
    return quantiles
