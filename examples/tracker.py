"""Track a target from noisy, irregular position fixes, of which some are wild and some are lost."""

import numpy as np

import streamssm as ssm

model = ssm.constant_velocity(dims=2, process_var=0.5, measurement_var=100, initial_mean=[0, 0, 8, 3])
rng = np.random.default_rng(3)
dts = rng.uniform(0.5, 1.5, 120)
truth, fixes = ssm.sample(model, 120, dt=dts, seed=rng)
fixes[[30, 85]] += [[60, 110], [-90, -80]]
fixes[55:65] = np.nan

tracker = ssm.KalmanFilter(model, gate=0.999)
estimates = []
for fix, dt in zip(fixes, dts, strict=True):
    e = tracker.step(fix, dt)
    estimates.append(e)
    if e.outlier:
        print(f"step {e.step}: set aside a fix {np.hypot(*e.innovation):.0f} m from the prediction")

positions = np.array([e.mean[:2] for e in estimates])
for name, values in [("fixes", fixes), ("estimates", positions)]:
    print(f"median error of the {name}: {np.nanmedian(np.hypot(*(values - truth[:, :2]).T)):.1f} m")
print("in 10 s it will be at", tracker.forecast(1, dt=10).mean[0].round())
print(ssm.check(estimates))

try:
    ssm.plot.track(estimates, fixes).savefig("tracker.png")
except ImportError as error:
    print(error)
