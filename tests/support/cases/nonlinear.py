import streamssm as ssm
from support.cases import pair
from support.nonlinear import pendulum


def volatility(rng):
    return ssm.stochastic_volatility(mean=1, persistence=0.9, process_var=0.3)


def radar(rng):
    return ssm.range_bearing(process_var=0.1, range_var=1, bearing_var=0.01, initial_mean=[-50, 5, 0, -1])


CASES = {
    "particle": pair(volatility, lambda model: ssm.ParticleFilter(model, 20)),
    "extended, diffuse and gated": pair(
        radar, lambda model: ssm.ExtendedKalmanFilter(model, 0.8, patience=1)
    ),
    "unscented": pair(lambda rng: pendulum(), ssm.UnscentedKalmanFilter),
}
