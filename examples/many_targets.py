"""Follow eight targets through radar scans in which most detections are false, and none says what it is of."""

import numpy as np

import streamssm as ssm

model = ssm.constant_velocity(dims=2, process_var=0.5, measurement_var=25)
rng = np.random.default_rng(4)
starts = [[500 + 420 * x, 500 + 420 * y, -11 * x, -11 * y] for x, y in rng.uniform(-1, 1, (8, 2))]
targets = np.stack([ssm.sample(model.replace(initial_mean=it), 60, seed=rng)[1] for it in starts], axis=1)
# A target is missed in one scan of ten, and each scan has about 20 false detections.
scans = [np.vstack([it[rng.random(8) < 0.9], rng.uniform(0, 1000, (rng.poisson(20), 2))]) for it in targets]

tracker = ssm.Tracker(model, lag=5)
results = [tracks for scan in scans if (tracks := tracker.step(scan))] + tracker.flush()

print(f"{sum(map(len, scans))} detections gave {sum(len(it.started) for it in results)} tracks")
for track, (x, y) in zip(results[-1].ids, results[-1].positions, strict=True):
    print(f"track {track} is at {x:.0f}, {y:.0f}")

try:
    ssm.plot.track(results, scans).savefig("tracking.png", dpi=80)
except ImportError as error:
    print(error)
