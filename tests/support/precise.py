"""The textbook covariance filter and smoother in 200 digits, where rounding does not matter."""

import mpmath
import numpy as np

import streamssm as ssm
from support.dense import move

mp = mpmath.mp.clone()
mp.dps = 200
VAGUE = mp.mpf(10) ** 60


def exact(array):
    array = np.asarray(array, dtype=float)
    rows = array.reshape(len(array), -1).tolist()
    return mp.matrix([[VAGUE if value == np.inf else value for value in row] for row in rows])


def rounded(matrix):
    """Back to float64. What is of the order of the vague prior is infinite."""
    array = np.array(matrix.tolist(), dtype=float)
    return np.where(np.abs(array) > 1e40, np.copysign(np.inf, array), array)


def exact_move(model, dt):
    if not hasattr(model, "process_var"):
        return map(exact, move(model, dt, None))
    n, dims, dt = model.n_states, model.dims, mp.mpf(float(dt))
    order, f = n // dims, mp.factorial
    A, Q = mp.zeros(n), mp.zeros(n)
    for axis, q in enumerate(np.broadcast_to(model.process_var, dims).tolist()):
        for i in range(order):
            for j in range(order):
                power = 2 * order - 1 - i - j
                A[i * dims + axis, j * dims + axis] = dt ** (j - i) / f(j - i) if j >= i else 0
                Q[i * dims + axis, j * dims + axis] = (
                    q * dt**power / (power * f(order - 1 - i) * f(order - 1 - j))
                )
    return A, mp.zeros(n, 1), Q


def run(model, Y, dt=None):
    """For each step: the transition, the prediction, the update and log c."""
    x, P = exact(model.initial_mean), exact(model.initial_cov)
    steps = []
    for t, y in enumerate(np.reshape(Y, (len(Y), -1))):
        A, b, Q = exact_move(model, 0 if t == 0 else 1 if dt is None else dt[t])
        x, P = A * x + b, A * P * A.T + Q
        predicted, log_c = (x, P), 0
        seen = np.flatnonzero(~np.isnan(y))
        if len(seen):
            C = exact(model.emission[seen])
            S = C * P * C.T + exact(model.emission_cov[np.ix_(seen, seen)])
            error = exact(y[seen]) - C * x
            if model.emission_offset is not None:
                error -= exact(model.emission_offset[seen])
            gain = P * C.T * S**-1
            x, P = x + gain * error, P - gain * S * gain.T
            for i in range(len(seen)):
                if S[i, i] < 1e40:
                    log_c -= (error[i] ** 2 / S[i, i] + mp.log(2 * mp.pi * S[i, i])) / 2
                slope = S[:, i] / S[i, i]
                error, S = error - slope * error[i], S - slope * S[i, :]
        steps.append((A, predicted, (x, P), log_c))
    return steps


def _arrays(beliefs):
    return np.array([rounded(x)[:, 0] for x, _ in beliefs]), np.array([rounded(P) for _, P in beliefs])


def filtered(model, Y, dt=None):
    steps = run(model, Y, dt)
    return *_arrays([step[2] for step in steps]), np.array([float(step[3]) for step in steps])


def smoothed(model, Y, dt=None):
    steps = run(model, Y, dt)
    beliefs, crosses = [steps[-1][2]], []
    for (_, _, (x, P), _), (A, (ahead, ahead_cov), _, _) in zip(steps[-2::-1], steps[:0:-1], strict=True):
        gain = P * A.T * ahead_cov**-1
        later, later_cov = beliefs[-1]
        crosses.append(rounded(later_cov * gain.T))
        beliefs.append((x + gain * (later - ahead), P + gain * (later_cov - ahead_cov) * gain.T))
    return *_arrays(beliefs[::-1]), np.array(crosses[::-1])


def hard_cases():
    """Models and observations on which the covariance form fails in float64."""
    rng = np.random.default_rng(0)
    collinear = ssm.LinearGaussian(
        transition=np.eye(3),
        transition_cov=np.zeros((3, 3)),
        emission=[[1, 1, 1], [1, 1, 1 + 1e-8]],
        emission_cov=1e-16 * np.eye(2),
        initial_cov=np.eye(3),
    )
    vague = ssm.constant_acceleration(process_var=0, measurement_var=1e-8, initial_cov=1e12 * np.eye(3))
    tiny = ssm.local_level(process_var=1e-22, measurement_var=1e-18, initial_cov=1e-16)
    return {
        "collinear sensors": (collinear, ssm.sample(collinear, 3, seed=0)[1]),
        "vague prior": (vague, 1 + 0.3 * np.arange(30) + 0.01 * np.arange(30) ** 2 + rng.normal(0, 1e-4, 30)),
        "tiny units": (tiny, ssm.sample(tiny, 200, seed=0)[1]),
    }


def relative_error(ours, truth):
    return np.linalg.norm(ours - truth) / np.linalg.norm(truth)


def assert_same_beliefs(ours, mean, cov, tolerance=1e-9):
    """Beside an infinite variance a mean says nothing, and a finite covariance is reported as zero."""
    unknown = np.isinf(cov.diagonal(axis1=1, axis2=2))
    cov = np.where((unknown[:, :, None] | unknown[:, None, :]) & np.isfinite(cov), 0, cov)
    np.testing.assert_allclose(ours.mean[~unknown], mean[~unknown], rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(ours.cov, cov, rtol=tolerance, atol=tolerance)
