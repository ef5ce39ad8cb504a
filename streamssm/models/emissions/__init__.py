"""How the states of a hidden Markov model are observed."""

from .base import Emission
from .categorical import Categorical
from .gaussian import Gaussian
from .independent import Independent
from .mixture import GaussianMixture
from .poisson import Poisson
from .regression import Autoregressive, Regression

__all__ = [
    "Autoregressive",
    "Categorical",
    "Emission",
    "Gaussian",
    "GaussianMixture",
    "Independent",
    "Poisson",
    "Regression",
]
