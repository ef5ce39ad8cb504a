import numpy as np

import streamssm as ssm
from support.cases import pair


def ring(rng):
    turn = np.arange(12) * 0.6
    latents = np.column_stack([np.cos(turn), np.sin(turn)])
    frames = 3 * np.sin(latents @ rng.normal(size=(2, 3)))
    return ssm.GPDynamics(
        latents=latents,
        observations=frames,
        scales=3,
        emission_noise=0.1,
        transition_noise=0.01,
        transition_linear=0.01,
        order=2,
    )


CASES = {"particle, gp dynamics": pair(ring, lambda model: ssm.ParticleFilter(model, 8))}
