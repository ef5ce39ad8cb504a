import tracemalloc

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_discrete_are

import streamssm as ssm


def test_ten_million_steps_leave_the_covariance_valid_and_memory_flat():
    model = ssm.constant_velocity(dims=2, process_var=0.5, measurement_var=25)
    rng = np.random.default_rng(0)
    Y = np.where(rng.random((50_000, 2)) < 0.1, np.nan, rng.normal(0, 5, (50_000, 2)))
    f, held = ssm.KalmanFilter(model), []
    tracemalloc.start()
    try:
        for _ in range(200):
            f.step_many(Y)
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[-1] - held[5] < 20_000
    assert f.estimate.step == 10**7 - 1
    assert_array_equal(f.estimate.cov, f.estimate.cov.T)
    assert np.linalg.eigvalsh(f.estimate.cov).min() > 0

    f.step_many(np.zeros((200, 2)))
    riccati = solve_discrete_are(
        model.transition.T, model.emission.T, model.transition_cov, model.emission_cov
    )
    assert_allclose(f.predict().cov, riccati, atol=1e-10)
