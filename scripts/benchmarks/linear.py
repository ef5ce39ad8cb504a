"""The Kalman filter, its smoother, EM and the bank, beside their peers."""

from functools import partial

import numpy as np

import streamssm as ssm

from . import data
from .timing import Match, Row, SelfTimed, Side

STEPS = 100_000
LEARNED = {  # our keyword, and pykalman's
    "transition": "transition_matrices",
    "transition_cov": "transition_covariance",
    "emission": "observation_matrices",
    "emission_cov": "observation_covariance",
    "initial_mean": "initial_state_mean",
    "initial_cov": "initial_state_covariance",
}


def matrices(model):
    """A, Q, C, R, and the initial mean and covariance."""
    return [np.array(getattr(model, name)) for name in LEARNED]


def before_the_start(model):
    """The same, for a peer whose first step begins with a prediction."""
    A, Q, C, R, mean, cov = matrices(model)
    back = np.linalg.inv(A)
    return A, Q, C, R, back @ mean, back @ (cov - Q) @ back.T


def moments(results):
    """Our results are worked out when they are read, so reading them is part of the work."""
    return results.mean, results.cov


def our_steps(model, rows, read=lambda f: [f.estimate.mean, f.estimate.cov]):
    def run():
        f = ssm.KalmanFilter(model)
        step = f.step
        for y in rows:
            _ = step(y).log_c
        return f

    return Side(run, len(rows), read)


def fast_kalman(model):
    import kalman

    f = kalman.LinearKalmanFilter(model.n_states, model.n_observed)
    f.F, f.Q, f.H, f.R, f.x, f.P = (it.ravel().tolist() for it in before_the_start(model))
    return f


def fast_kalman_belief(f):
    return [np.ravel(f.x), np.reshape(f.P, (len(f.x), -1))]


def step_fast_kalman(options, make=data.tracker):
    model = make()
    ys = data.stream(model, options.size(STEPS))

    def run(rows):
        f = fast_kalman(model)
        update = f.update
        for y in rows:
            update(y)
        return f

    forms = {"fast-kalman is given lists": ys.tolist(), "fast-kalman is given arrays": list(ys)}
    others = [Side(partial(run, rows), len(ys), fast_kalman_belief, form) for form, rows in forms.items()]
    yield Match(our_steps(model, ys.tolist()), others)


def step_opencv(options):
    import cv2

    model = data.tracker()
    ys = data.stream(model, options.size(STEPS))
    columns = list(ys[:, :, None])

    def run():
        f = cv2.KalmanFilter(model.n_states, model.n_observed, 0, cv2.CV_64F)
        A, Q, C, R, mean, cov = before_the_start(model)
        f.transitionMatrix, f.processNoiseCov, f.measurementMatrix, f.measurementNoiseCov = A, Q, C, R
        f.statePost, f.errorCovPost = mean[:, None].copy(), cov
        predict, correct = f.predict, f.correct
        for y in columns:
            predict()
            correct(y)
        return f

    other = Side(run, len(ys), lambda f: [f.statePost.ravel(), f.errorCovPost])
    yield Match(our_steps(model, ys.tolist()), [other])


def step_filterpy(options):
    from filterpy.kalman import KalmanFilter

    model = data.tracker()
    ys = data.stream(model, options.size(STEPS))
    part = list(ys[: options.size(5000)])

    def run():
        f, total = KalmanFilter(model.n_states, model.n_observed), 0
        f.F, f.Q, f.H, f.R, f.x, f.P = before_the_start(model)
        for y in part:
            f.predict()
            f.update(y)
            total += f.log_likelihood
        return f.x, f.P, total

    def after_the_part(_):
        last = ssm.KalmanFilter(model).step_many(part)[-1]
        return last.mean, last.cov, last.log_likelihood

    note = f"filterpy runs the first {len(part):,} of {len(ys):,} steps"
    yield Match(our_steps(model, ys.tolist(), after_the_part), [Side(run, len(part))], note=note)


def statsmodels(model, ys, smooths):
    """Its low-level class, asked for nothing but the states and their covariances, by each of its methods."""
    from statsmodels.tsa.statespace import kalman_filter, kalman_smoother

    A, Q, C, R, mean, cov = matrices(model)
    unwanted = kalman_filter.MEMORY_NO_STD_FORECAST
    if not smooths:
        for name in ("FORECAST", "PREDICTED", "GAIN", "SMOOTHING"):
            unwanted |= getattr(kalman_filter, f"MEMORY_NO_{name}")

    def side(method):
        kind = kalman_smoother.KalmanSmoother if smooths else kalman_filter.KalmanFilter
        f = kind(len(C), len(A), transition=A, state_cov=Q, design=C, obs_cov=R, selection=np.eye(len(A)))
        f.bind(ys.copy())
        f.initialize_known(mean, cov)
        f.set_filter_method(getattr(kalman_filter, f"FILTER_{method.upper()}"))
        f.set_conserve_memory(unwanted)
        if smooths:
            f.set_smoother_output(kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_STATE_COV)
        name = "smoothed_state" if smooths else "filtered_state"

        def read(results):
            return getattr(results, name).T, getattr(results, f"{name}_cov").T

        return Side(f.smooth if smooths else f.filter, len(ys), read, f"statsmodels' {method} method")

    return [side("conventional"), side("univariate")]


def our_batch(model, ys, smooths):
    if smooths:
        return Side(lambda: moments(ssm.smooth(model, ys)), len(ys))
    return Side(lambda: moments(ssm.KalmanFilter(model).step_many(ys)), len(ys))


def batch_statsmodels(options, *, gaps, smooths, make=data.tracker, steps=STEPS):
    model = make()
    ys = data.stream(model, options.size(steps), gaps)
    yield Match(our_batch(model, ys, smooths), statsmodels(model, ys, smooths))


def batch_fast_kalman(options):
    model = data.tracker()
    ys = data.stream(model, options.size(STEPS))

    def run(rows):
        f = fast_kalman(model)
        f.update_many(rows)
        return f

    ours = Side(lambda: moments(ssm.KalmanFilter(model).step_many(ys)[-1]), len(ys))
    forms = {"an array": ys, "a flat array": ys.ravel(), "a flat list": ys.ravel().tolist()}
    others = [
        Side(partial(run, rows), len(ys), fast_kalman_belief, f"it is given {form}")
        for form, rows in forms.items()
    ]
    yield Match(ours, others, note="we keep every step and read the last; fast-kalman keeps only the last")


def double_precision_jax():
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax


def batch_dynamax(options, *, smooths):
    jax = double_precision_jax()
    from dynamax.linear_gaussian_ssm import inference

    model = data.tracker()
    ys = data.stream(model, options.size(STEPS))
    A, Q, C, R, mean, cov = map(jax.numpy.asarray, matrices(model))
    params, given = inference.make_lgssm_params(mean, cov, A, Q, C, R), jax.numpy.asarray(ys)

    @jax.jit
    def infer(params, ys):
        if smooths:
            posterior = inference.lgssm_smoother(params, ys)
            return posterior.smoothed_means, posterior.smoothed_covariances
        posterior = inference.lgssm_filter(params, ys)
        return posterior.filtered_means, posterior.filtered_covariances

    other = Side(lambda: jax.block_until_ready(infer(params, given)), len(ys))
    yield Match(our_batch(model, ys, smooths), [other], tolerance=1e-7)  # it adds jitter before it solves


def em_pykalman(options):
    from pykalman import KalmanFilter

    model = ssm.LinearGaussian(**dict(zip(LEARNED, matrices(data.tracker()), strict=True)))
    ys = data.stream(model, options.size(10_000))

    def ours():
        statistics = ssm.sufficient_statistics(model, ys, learn=LEARNED)
        return matrices(ssm.maximize(model, statistics, learn=LEARNED, keep_zeros=False))

    def other():
        f = KalmanFilter(**dict(zip(LEARNED.values(), matrices(model), strict=True)))
        f.em(ys, n_iter=1, em_vars=list(LEARNED.values()))
        return [getattr(f, name) for name in LEARNED.values()]

    yield Match(Side(ours, len(ys)), [Side(other, len(ys))], tolerance=1e-6)


def bank_simdkalman(options, shuffled=False):
    import simdkalman

    model = data.tracker()
    keys, ys = data.fleet(options.size(100_000), ticks=20)
    A, Q, C, R, mean, cov = matrices(model)
    by_key = ys.swapaxes(0, 1).copy()

    orders = [
        np.random.default_rng(t).permutation(len(keys)) if shuffled else slice(None) for t in range(len(ys))
    ]
    ticks = [tick[order] for tick, order in zip(ys, orders, strict=True)]

    def ours():
        # A parser makes each key afresh, so its hash is not known yet. Making them is not timed.
        names = [np.array(keys)[order].tolist() if shuffled else keys for order in orders]
        start, bank = options.clock(), ssm.FilterBank(ssm.KalmanFilter(model))
        results = [moments(bank.step_many(*tick)) for tick in zip(names, ticks, strict=True)]
        return options.clock() - start, results

    def other():
        results = simdkalman.KalmanFilter(A, Q, C, R).compute(
            by_key, 0, mean, cov, smoothed=False, filtered=True, observations=False
        )
        return moments(results.filtered.states)

    def stacked(results):
        backs = [np.argsort(order) if shuffled else order for order in orders]
        return [
            np.stack([it[back] for it, back in zip(field, backs, strict=True)], axis=1)
            for field in zip(*results, strict=True)
        ]

    note = (
        f"{len(ys)} steps for each key, from an empty bank; we look up text keys, and simdkalman is given one "
        "array; a gap is a whole observation, since simdkalman cannot use half of one"
    )
    steps = len(keys) * len(ys)
    yield Match(SelfTimed(ours, steps, stacked), [Side(other, steps)], note=note)


_filter, _smooth = (
    partial(batch_statsmodels, smooths=False),
    partial(batch_statsmodels, smooths=True, gaps=True),
)
_dense = partial(data.dense, 4, 2)
_large = partial(_smooth, make=partial(data.dense, 32, 8), steps=4000)
_STEP, _MANY = "`step` from Python, reading `log_c`", "`step_many`, no gaps"

ROWS = [
    Row("step-fast-kalman", _STEP, "fast-kalman `update`", 5, step_fast_kalman),
    Row(
        "step-dense",
        "the same, a dense model",
        "fast-kalman `update`",
        8,
        partial(step_fast_kalman, make=_dense),
    ),
    Row("step-opencv", _STEP, "OpenCV `predict` and `correct`", 15, step_opencv),
    Row("step-filterpy", _STEP, "filterpy with its likelihood", 300, step_filterpy),
    Row("many-gaps", "`step_many`, gaps", "statsmodels", 15, partial(_filter, gaps=True)),
    Row("many-dense", "the same, a dense model", "statsmodels", 4, partial(_filter, gaps=True, make=_dense)),
    Row("many", _MANY, "statsmodels", 8, partial(_filter, gaps=False)),
    Row("many-fast-kalman", _MANY, "fast-kalman `update_many`", 3, batch_fast_kalman),
    Row("many-dynamax", _MANY, "dynamax under `jit`", 1, partial(batch_dynamax, smooths=False)),
    Row("smooth", "`smooth`, gaps", "statsmodels", 8, _smooth),
    Row("smooth-32", "`smooth`, gaps, 32 states and 8 measurements, dense", "statsmodels", 3, _large),
    Row(
        "smooth-dynamax", "`smooth`, no gaps", "dynamax under `jit`", 1, partial(batch_dynamax, smooths=True)
    ),
    Row("em", "One EM iteration", "pykalman", 300, em_pykalman),
    Row("bank", "Bank of 100,000 keys, gaps", "simdkalman", 4, bank_simdkalman),
    Row(
        "bank-shuffled",
        "the same, in random order, as new strings",
        "simdkalman",
        8,
        partial(bank_simdkalman, shuffled=True),
    ),
]
