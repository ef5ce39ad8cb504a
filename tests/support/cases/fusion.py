import streamssm as ssm
from support.cases import pair


def turning(rng):
    return ssm.coordinated_turn(
        process_var=0.1, turn_var=1e-3, measurement_var=1, initial_mean=[0, 0, 5, 0, 0.1]
    )


def unlike(rng):
    straight = ssm.constant_velocity(dims=2, process_var=0.1, measurement_var=1)
    return ssm.Switching(
        transition=[[0.9, 0.1], [0.2, 0.8]], regimes=[straight, turning(rng)], shared_state=True
    )


def spring(rng):
    return ssm.continuous(drift=[[0, 1], [-1, -0.2]], diffusion=[0, 1], emission=[1, 0], emission_cov=0.5)


CASES = {
    "fusion, late and gated": pair(
        turning,
        lambda model: ssm.Fusion(
            model, {"gps": ssm.Sensor.position(var=1, gate=0.8)}, late=3, gate=0.8, patience=1
        ),
    ),
    "switching, unlike": pair(unlike, ssm.SwitchingFilter),
    "kalman, continuous and bounded": pair(
        spring, lambda model: ssm.KalmanFilter(model, bounds={0: (-1, 1)})
    ),
}
