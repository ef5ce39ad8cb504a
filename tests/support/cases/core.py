import streamssm as ssm
from support import generate
from support.cases import pair


def tracker(rng):
    return ssm.constant_velocity(dims=2, process_var=0.5, measurement_var=4)


CASES = {
    "kalman": pair(generate.linear, ssm.KalmanFilter),
    "kalman, diffuse and gated": pair(tracker, lambda model: ssm.KalmanFilter(model, gate=0.8, patience=1)),
    **{
        f"hmm, {kind}": pair(lambda rng, kind=kind: generate.hmm(rng, kind), ssm.HMMFilter)
        for kind in generate.EMISSIONS
    },
    "online EM, linear": pair(
        generate.linear, lambda model: ssm.OnlineEM(ssm.KalmanFilter(model), lag=3, forgetting=0.95)
    ),
    "online EM, hmm": pair(
        generate.hmm, lambda model: ssm.OnlineEM(ssm.HMMFilter(model), lag=3, forgetting=0.95)
    ),
    "self-tuning": pair(tracker, lambda model: ssm.SelfTuningFilter(model, memory=24)),
    "self-tuning, gated": pair(tracker, lambda model: ssm.SelfTuningFilter(model, 0.9, memory=24)),
}
