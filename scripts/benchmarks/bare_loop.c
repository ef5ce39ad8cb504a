/* The tracker's filter and nothing else: two axes of position and velocity, with covariances factored as U D U'.
   It checks nothing, takes no dt, and keeps each step's mean, covariance and log c. */
#include <math.h>
#include <stddef.h>

void filter(ptrdiff_t steps, const double *ys, double q, double r, double first, double *means, double *covs,
            double *log_c) {
    double x[2] = {0, 0}, v[2] = {0, 0}, u[2] = {0, 0}, dx[2] = {first, first}, dv[2] = {first, first};
    for (ptrdiff_t t = 0; t < steps; t++, ys += 2, means += 4, covs += 16) {
        double squares = 0, product = 1;
        for (int a = 0; a < 2; a++) {
            if (t) { /* The noise has the factors U = [[1, 1/2], [0, 1]] and D = (q/12, q). */
                double total = dv[a] + q, inverse = 1 / total, gap = u[a] + 0.5;
                x[a] += v[a];
                dx[a] += q / 12 + gap * gap * dv[a] * q * inverse;
                u[a] = 0.5 + gap * dv[a] * inverse;
                dv[a] = total;
            }
            if (!isnan(ys[a])) { /* Bierman's update */
                double error = ys[a] - x[a], part = r + dx[a], cross = dv[a] * u[a], whole = part + cross * u[a];
                double over_part = 1 / part, over_whole = 1 / whole;
                x[a] += (dx[a] + cross * u[a]) * over_whole * error;
                v[a] += cross * over_whole * error;
                dx[a] *= r * over_part;
                u[a] *= r * over_part;
                dv[a] *= part * over_whole;
                squares += error * error * over_whole;
                product *= 2 * M_PI * whole;
            }
            means[a] = x[a], means[2 + a] = v[a];
            covs[5 * a] = dx[a] + u[a] * u[a] * dv[a], covs[10 + 5 * a] = dv[a];
            covs[2 + 5 * a] = covs[8 + 5 * a] = u[a] * dv[a];
        }
        log_c[t] = -0.5 * (squares + log(product));
    }
}
