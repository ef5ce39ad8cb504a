"""Smoothing a factorial hidden Markov model."""

from .._arguments import generator, listed
from .._kernels.core import sweep
from .._kernels.hmm_smoothing import discrete_paths
from .._types import Integers, Numbers, Observations, Seed, Times
from ..filters.compiled import Driver
from ..filters.factorial import FactorialEstimates, FactorialFilter
from ..filters.results import records_of
from ..models.factorial import FactorialHMM
from .sequence import _count, _Smoothed


class SmoothedFactorial(_Smoothed, FactorialEstimates):
    """p(states[t] | all of y) for each t. `filtered` holds the causal results."""

    _model: FactorialHMM

    def sample(self, paths: int | None = None, *, seed: Seed = None) -> Integers:
        """One path of all chains from the posterior, shape (T, M), or so many of them, (paths, T, M)."""
        draws = generator(seed).random((_count(paths), len(self)))
        states = self._model._label(discrete_paths(self._model._chain(), records_of(self.filtered), draws))
        return states[0] if paths is None else states


def smooth_factorial(
    model: FactorialHMM, Y: Observations, dt: Times, u: Numbers, **options: str
) -> SmoothedFactorial:
    f, Y = FactorialFilter(model, **options), listed(Y)
    model._check_length(len(Driver(f).encode(Y)))
    f._linked = True
    filtered = f.step_many(Y, dt, u)
    result = SmoothedFactorial(sweep(Driver(f).backward(), records_of(filtered)), filtered)
    result._model = model
    return result
