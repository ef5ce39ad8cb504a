"""Track a turning car by a lidar whose readings come late, and a radar that is knocked out of line for a while."""

import numpy as np

import streamssm as ssm

rng, readings = np.random.default_rng(0), []


def position(time):
    return np.array([60, 0]) + 40 * np.array([np.cos(0.2 * time), np.sin(0.2 * time)])


for time in np.arange(0, 30, 0.1):
    readings.append((time + 0.21, time, "lidar", position(time) + rng.normal(0, 0.15, 2)))
    x, y = position(time + 0.05)
    echo = rng.normal([np.hypot(x, y), np.arctan2(y, x) + 0.2 * (10 < time < 20)], [0.3, 0.01])
    readings.append((time + 0.05, time + 0.05, "radar", echo))

model = ssm.coordinated_turn(process_var=0.01, turn_var=1e-3, measurement_var=1)
sensors = {
    "lidar": ssm.Sensor.position(var=0.15**2),
    "radar": ssm.Sensor.radar(range_var=0.3**2, bearing_var=1e-4),
}
f, status, errors = ssm.Fusion(model, sensors, late=0.5, gate=0.9999), "healthy", []

for _, time, name, y in sorted(readings, key=lambda reading: reading[0]):  # in the order of arrival
    e = f.step(y, time=time, sensor=name)
    errors.append(e.mean[:2] - position(f.time))
    if f.health["radar"].status != status:
        status = f.health["radar"].status
        print(f"{f.time:5.2f} s: the radar is {status}")

print(f"RMS error {np.sqrt(np.square(errors[20:]).sum(axis=1).mean()):.2f} m")
print("in half a second it will be at", f.at(f.time + 0.5).mean[:2].round(1))
