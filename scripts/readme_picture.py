"""Draw docs/estimates.png, the picture in the README, from simulated readings."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import streamssm as ssm

world = ssm.constant_velocity(process_var=0.002, measurement_var=4, initial_mean=[20, 0.2])
_, readings = ssm.sample(world, 240, seed=5)
readings[[62, 118, 205], 0] += [16, -15, 17]
readings[150:175] = np.nan

results = ssm.SelfTuningFilter("constant_velocity", gate=0.999).step_many(readings)
figure = ssm.plot.estimates(results, readings, states=[0])
figure.set_size_inches(9, 3.2)
figure.axes[0].set_ylabel("reading")
figure.savefig(sys.argv[1] if sys.argv[1:] else Path(__file__).parents[1] / "docs" / "estimates.png", dpi=110)
plt.close(figure)
