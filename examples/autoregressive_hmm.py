"""Tell two rhythms apart that have the same mean and the same variance."""

import streamssm as ssm

truth = ssm.HMM(
    transition=[[0.98, 0.02], [0.02, 0.98]],
    emission=ssm.emissions.Autoregressive(coefficients=[[1.6, -0.8], [0.2, -0.8]], covs=[0.076, 0.356]),
)
states, ys = ssm.sample(truth, 3000, seed=0)

for name, structure in [("Gaussian", {}), ("autoregressive", {"order": 2})]:
    fit = ssm.fit("hmm", ys, n_states=2, restarts=2, **structure)
    agreement = (ssm.viterbi(fit.model, ys).states == states).mean()  # the states may come in either order
    print(f"{name} emissions: BIC {fit.bic:.0f}, {max(agreement, 1 - agreement):.0%} of states right")
print(fit.model.emission)
