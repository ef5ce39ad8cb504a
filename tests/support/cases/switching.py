import streamssm as ssm
from support import generate
from support.cases import pair

TRANSITION = [[0.9, 0.1], [0.3, 0.7]]


def parallel(rng):
    return ssm.Switching(transition=TRANSITION, regimes=[generate.linear(rng, n) for n in (1, 2)])


def manoeuvring(rng):
    regimes = [ssm.constant_velocity(dims=2, process_var=q, measurement_var=4) for q in (0.01, 5)]
    return ssm.Switching(transition=TRANSITION, regimes=regimes, shared_state=True)


CASES = {
    "switching, parallel": pair(parallel, ssm.SwitchingFilter),
    "switching, second order": pair(parallel, lambda model: ssm.SwitchingFilter(model, order=2)),
    "switching, shared, diffuse and gated": pair(
        manoeuvring, lambda model: ssm.SwitchingFilter(model, gate=0.8, patience=1)
    ),
}
