"""Split a meter's reading into three appliances that switch on and off independently."""

import numpy as np

import streamssm as ssm

truth = ssm.FactorialHMM(
    transitions=[[[0.99, 0.01], [0.05, 0.95]], [[0.97, 0.03], [0.04, 0.96]], [[0.9, 0.1], [0.1, 0.9]]],
    means=[[40, 2040], [0, 700], [0, 150]],
    cov=50**2,
)
states, watts = ssm.sample(truth, 3000, seed=0)

model = ssm.fit("factorial_hmm", watts, n_chains=3, n_states=2).model
path = ssm.viterbi(model, watts).states
for true_chain, chain in enumerate(np.argsort([-np.ptp(means) for means in model.means])):
    on = path[:, chain] == model.means[chain].argmax()
    right = (on == states[:, true_chain]).mean()
    print(f"an appliance of {np.ptp(model.means[chain]):4.0f} W, found at {right:.1%} of the steps")
