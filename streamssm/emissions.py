"""How the states of a hidden Markov model are observed."""

from .models.emissions import Categorical, Emission, Gaussian, GaussianMixture, Poisson

__all__ = ["Categorical", "Emission", "Gaussian", "GaussianMixture", "Poisson"]
