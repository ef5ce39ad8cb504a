"""How the states of a hidden Markov model are observed."""

from .models.emissions import *  # noqa: F403
from .models.emissions import __all__ as __all__
