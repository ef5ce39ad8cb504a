"""The filter of a factorial hidden Markov model."""

from functools import cached_property

import numpy as np

from .._arguments import show
from .._kernels.core import HEADER_SIZE, Backward, Engine
from .._kernels.hmm_smoothing import FactorialBackward, FactorialEstimate, FactorialForward, marginals
from .._types import Array, Floats, Integers, Numbers
from ..errors import InvalidValueError
from ..models.factorial import FactorialHMM
from .hmm import DiscreteFilter
from .results import DiscreteEstimates


class FactorialEstimates(DiscreteEstimates):
    """The results of T steps of a factorial HMM with M chains. `probs` and `state` are of the joint state."""

    _single = FactorialEstimate

    @staticmethod
    def _least_size(n: int, m: int) -> int:
        return HEADER_SIZE + n + m

    @cached_property
    def marginals(self) -> list[Floats]:
        """For each chain of K states, the probability of each. A list of M arrays of shape (T, K)."""
        if not len(self):  # only a record says how large the chains are
            return [np.empty((0, 0)) for _ in range(self._m)]
        return marginals(self.probs, self._records[0, HEADER_SIZE + self._n :][: self._m].astype(np.intp))

    @cached_property
    def states(self) -> Integers:
        """The most probable state of each chain. Shape (T, M)."""
        if not len(self):
            return np.empty((0, self._m), np.intp)
        return np.column_stack([probs.argmax(axis=1) for probs in self.marginals])

    def _table(self) -> dict[str, Array]:
        """`state_C` and `p_C_K` for each chain C, in place of a joint state that may have thousands of values."""
        fields: dict[str, Array] = {}
        for chain, probs in enumerate(self.marginals):
            fields |= {f"state_{chain}": self.states[:, chain], f"p_{chain}": probs}
        return fields


class FactorialFilter(DiscreteFilter[FactorialHMM, FactorialEstimate, FactorialEstimates]):
    """The exact belief about all chains. It moves one at a time, so M chains of K states cost M K^(M+1) a step.

    Parameters
    ----------
    model : FactorialHMM
        The chains, and how their outputs add up.
    impossible : {"error", "missing"}
        Whether an observation of probability zero raises an error, or is flagged as an outlier and skipped.

    References
    ----------
    Ghahramani and Jordan (1997), "Factorial hidden Markov models", Machine Learning 29.

    Examples
    --------
    >>> switch = [[0.9, 0.1], [0.1, 0.9]]
    >>> model = FactorialHMM(transitions=[switch, switch], means=[[0, 10], [0, 1]], cov=0.01)
    >>> FactorialFilter(model).step_many([0.1, 10.9, 1.0]).states.tolist()
    [[0, 0], [1, 1], [0, 1]]
    """

    def __init__(self, model: FactorialHMM, *, impossible: str = "error") -> None:
        if not isinstance(model, FactorialHMM):
            raise InvalidValueError(f"model must be a FactorialHMM for a FactorialFilter, got {show(model)}")
        super().__init__(model, np.concatenate([model._first_belief, model.chain_sizes]), impossible)

    def _build_engine(self, matrices: dict[str, Numbers]) -> Engine:
        return FactorialForward(self._model._chain(), self._density(), self._lenient)

    def _backward(self) -> Backward:
        return FactorialBackward(self._model._chain())
