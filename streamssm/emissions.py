"""How the states of a hidden Markov model are observed."""

from .models.emissions import (
    Autoregressive,
    Categorical,
    Emission,
    Gaussian,
    GaussianMixture,
    Poisson,
    Regression,
)

__all__ = [
    "Autoregressive",
    "Categorical",
    "Emission",
    "Gaussian",
    "GaussianMixture",
    "Poisson",
    "Regression",
]
