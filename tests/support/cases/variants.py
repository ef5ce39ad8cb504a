import streamssm as ssm
from support import generate
from support.cases import pair

CASES = {
    "hmm, autoregressive": pair(lambda rng: generate.hmm(rng, "lags"), ssm.HMMFilter),
    "input-output hmm": pair(lambda rng: generate.driven(rng, "vector inputs"), ssm.HMMFilter),
    "factorial hmm": pair(generate.factorial, ssm.FactorialFilter),
}
