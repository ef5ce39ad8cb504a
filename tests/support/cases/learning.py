import numpy as np

import streamssm as ssm
from streamssm import emissions
from support.cases import pair
from support.cases.switching import manoeuvring


def mixed(rng):
    parts = [
        emissions.Gaussian(means=rng.normal(0, 2, (2, 2)), covs=1),
        emissions.Categorical(probs=rng.dirichlet(np.ones(3), 2), symbols=[0, 5, 7]),
        emissions.Poisson(rates=[2, 7]),
    ]
    return ssm.HMM(transition=[[0.9, 0.1], [0.3, 0.7]], emission=emissions.Independent(parts))


def mixed_case():
    f, Y = pair(mixed, ssm.HMMFilter)()
    return f, Y.astype(float)


CASES = {
    "hmm, independent": mixed_case,
    "online em, switching": pair(manoeuvring, lambda model: ssm.OnlineEM(ssm.SwitchingFilter(model), lag=2)),
}
