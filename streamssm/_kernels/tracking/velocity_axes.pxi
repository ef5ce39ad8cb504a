"""The Kalman step of a constant-velocity model in closed form, axis by axis.

A tracker takes several steps for each track in each scan, and this is the model that nearly all of them have.
The belief is the general engine's: m positions and m velocities, with one loading between each pair.
"""


cdef bint predict_axes(Py_ssize_t m, const double* noise, double dt, double scale, double* belief) noexcept:
    """Add `scale` times the process `noise` of the interval. False if a position is diffuse, or on overflow."""
    cdef Py_ssize_t n = 2 * m, a
    cdef double* d = variances(belief, n)
    cdef double* loading = loadings(belief, n) + m
    cdef double moved, added, share, total = 0
    for a in range(m):
        if d[a] < 0:
            return False
        moved, added = loading[0] + dt, scale * variances(noise, n)[m + a]
        share = added / (d[m + a] + added) if d[m + a] >= 0 and added else 0  # of the new velocity's variance
        belief[a] += dt * belief[m + a]
        d[a] += scale * variances(noise, n)[a] + added * (1 - share) * (moved - dt / 2) * (moved - dt / 2)
        loading[0] = moved + share * (dt / 2 - moved)
        if d[m + a] >= 0:
            d[m + a] += added
        total += belief[a] + d[a] + d[m + a]
        loading += n + 1
    return isfinite(total)


cdef bint observe_axes(Py_ssize_t m, const double* y, const double* noise, double scale, double* belief) noexcept:
    """Take in y, whose variances are `scale` times `noise`. False for a kind of diffuseness that this leaves alone."""
    cdef Py_ssize_t n = 2 * m, a
    cdef double* d = variances(belief, n)
    cdef double* loading = loadings(belief, n) + m
    cdef double own, near, whole, error, total = 0
    for a in range(m):
        own, error = scale * noise[a], y[a] - belief[a]
        if d[a] < 0 and loading[0] == 0:
            belief[a], d[a] = y[a], own
        elif d[a] < 0 or (d[m + a] < 0 and loading[0] == 0):
            return False
        elif d[m + a] < 0:  # the second position settles the velocity
            near = own + d[a]
            belief[a], belief[m + a] = y[a], belief[m + a] + error / loading[0]
            d[a], d[m + a] = d[a] * own / near, near / (loading[0] * loading[0])
            loading[0] *= own / near
        else:
            near = own + d[a]
            whole = near + loading[0] * loading[0] * d[m + a]
            belief[a] += (d[a] + loading[0] * loading[0] * d[m + a]) / whole * error
            belief[m + a] += loading[0] * d[m + a] / whole * error
            d[a] *= own / near
            d[m + a] *= near / whole
            loading[0] *= own / near
        total += belief[a] + belief[m + a] + d[m + a]
        loading += n + 1
    return isfinite(total)


cdef void foresee_axes(Py_ssize_t m, const double* belief, double* mean, double* cov) noexcept:
    """Of the positions. Only the diagonal of `cov` is written."""
    cdef Py_ssize_t n = 2 * m, a
    cdef double loading
    for a in range(m):
        loading, mean[a] = loadings(belief, n)[a * (n + 1) + m], belief[a]
        cov[a * (m + 1)] = variances(belief, n)[a] + loading * loading * variances(belief, n)[m + a]


cdef void bound_axes(Py_ssize_t m, const double* speeds, double factor, double* belief) noexcept:
    """Give each diffuse velocity the variance that moves its position by `factor` times `speeds`."""
    cdef Py_ssize_t n = 2 * m, a
    cdef double loading
    for a in range(m):
        loading = loadings(belief, n)[a * (n + 1) + m]
        if variances(belief, n)[m + a] < 0 and loading * loading > 0:
            variances(belief, n)[m + a] = factor * speeds[a] / (loading * loading)
