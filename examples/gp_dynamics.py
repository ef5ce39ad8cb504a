"""Learn a wave on twelve sensors as a loop in two dimensions, draw a new one, and track it through gaps."""

import matplotlib.pyplot as plt
import numpy as np

import streamssm as ssm

rng = np.random.default_rng(0)
phase = np.cumsum(rng.normal(0.3, 0.02, 120))
clean = np.exp(np.sin(phase[:, None] + np.linspace(0, 5, 12)))
frames = clean + rng.normal(0, 0.05, clean.shape)

model = ssm.fit("gp_dynamics", frames[:60], n_states=2).model
path, _ = ssm.sample(model, 60, seed=1)

new = frames[60:].copy()
new[10:, :8] = np.nan  # eight of the sensors fail
filled = ssm.ParticleFilter(model).step_many(new).expectation(model.emission_mean)
for name, guess in (("the model", filled), ("the mean frame", frames[:60].mean(axis=0))):
    print(
        f"error of {name} on the failed sensors: {np.sqrt(np.mean((guess - clean[60:])[np.isnan(new)] ** 2)):.3f}"
    )

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), width_ratios=[2, 3], layout="constrained")
left.plot(*model.latents.T, ".-", label="fitted")
left.plot(*path.T, linewidth=0.8, label="sampled")
left.set(title="Latent path", aspect="equal")
left.legend(loc="center")
right.plot(clean[60:, 0], color="0.7", linewidth=4, label="true")
right.plot(new[:, 0], "k.", label="seen")
right.plot(filled[:, 0], label="tracked")
right.set(title="A sensor that fails", xlabel="frame")
right.legend(loc="upper right")
figure.savefig("gp_dynamics.png", dpi=120)
print("wrote gp_dynamics.png")
