"""Learn how the temperature starts a cooler, and what the cooler then draws, from the power alone."""

import numpy as np

import streamssm as ssm

truth = ssm.InputOutputHMM(
    transition=[[0.9, 0.1], [0.2, 0.8]],
    transition_weights=[[0, 0.4], [-0.3, 0]],
    baseline=22,
    emission=ssm.emissions.Regression(coefficients=[[0], [0.1]], intercepts=[0.5, 0], covs=[0.04, 0.09]),
)
temperature = 22 + 6 * np.sin(np.arange(3000) * 2 * np.pi / 48)
power = ssm.sample(truth, 3000, u=temperature, seed=0)[1]

model = ssm.fit("input_output_hmm", power, u=temperature, n_states=2, restarts=2).model
off, on = np.argsort(model.emission.coefficients[:, 0])
for degrees in (16, 22, 28):
    learned, true = model.transition_at(degrees)[off, on], truth.transition_at(degrees)[0, 1]
    print(f"at {degrees} degrees it starts with probability {learned:.2f} (true: {true:.2f})")

f = ssm.HMMFilter(model)
f.step_many(power, u=temperature)
print("expected power in a heat wave:", f.forecast(4, u=30).mean.ravel().round(2))
