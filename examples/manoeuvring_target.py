"""Track a target that flies straight and sometimes turns, with a quiet and a wild model of one state."""

import matplotlib.pyplot as plt
import numpy as np

import streamssm as ssm

turn_rate = np.zeros(200)
turn_rate[40:55], turn_rate[95:105], turn_rate[150:165] = 0.15, -0.25, -0.12  # radians a second
heading = turn_rate.cumsum()
truth = (50 * np.column_stack([np.cos(heading), np.sin(heading)])).cumsum(axis=0)
fixes = truth + np.random.default_rng(0).normal(0, 40, truth.shape)

straight, turning = (ssm.constant_velocity(dims=2, process_var=q, measurement_var=40**2) for q in (0.01, 100))
model = ssm.Switching(transition=[[0.97, 0.03], [0.1, 0.9]], regimes=[straight, turning], shared_state=True)

compromise = ssm.fit(turning, fixes, learn="process_var", method="lbfgs").model
online, smoothed = ssm.SwitchingFilter(model).step_many(fixes), ssm.smooth(model, fixes)
tracks = {
    "fixes": fixes,
    "one fitted Kalman filter": ssm.KalmanFilter(compromise).step_many(fixes).mean,
    "switching filter": online.mean,
    "switching smoother": smoothed.mean,
}
for name, track in tracks.items():
    print(f"{name:25} RMS error {np.sqrt(((track[:, :2] - truth) ** 2).sum(axis=1).mean()):5.1f} m")

figure, (chart, regimes) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
chart.plot(*fixes.T, ".", color="0.7", label="fixes")
chart.plot(*online.mean[:, :2].T, label="filtered")
chart.plot(*smoothed.mean[:, :2].T, label="smoothed")
chart.set(xlabel="east (m)", ylabel="north (m)", aspect="equal")
regimes.fill_between(range(len(fixes)), turn_rate != 0, step="mid", color="0.9", label="true turns")
regimes.plot(online.probs[:, 1], label="filtered")
regimes.plot(smoothed.probs[:, 1], label="smoothed")
regimes.set(xlabel="seconds", ylabel="probability of turning")
chart.legend()
regimes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
figure.savefig("manoeuvring_target.png", dpi=100)
print("wrote manoeuvring_target.png")
