"""The filter of a hidden Markov model."""

from typing import Any, TypeVar

import numpy as np

from .._arguments import inputs, intervals, listed, show
from .._kernels.core import FIELDS, HEADER_SIZE, Backward, Engine, record_of
from .._kernels.hmm import Density, DiscreteEstimate, Forward, MatrixBackward
from .._types import Floats, Numbers, Observations, Times
from ..errors import InvalidValueError
from ..models.emissions.regression import Conditional
from ..models.hmm import HMM
from .base import ManyT, OneT
from .compiled import CompiledFilter
from .forecasts.base import MixtureForecast
from .forecasts.regression_hmm import autoregression_ahead, regression_ahead
from .results import DiscreteEstimates

DiscreteT = TypeVar("DiscreteT", bound=Any)


class DiscreteFilter(CompiledFilter[DiscreteT, OneT, ManyT]):
    """For a model with a `_chain` and an `emission`."""

    def forecast(self, steps: int, dt: Times = None, u: Numbers = None) -> MixtureForecast:
        """The distribution of each of the next `steps` observations. The filter does not move.

        Parameters
        ----------
        steps : int
            How many steps to look ahead.
        dt : float or array of shape (steps,), optional
            The whole number of steps before each one, 1 by default.
        u : array of shape (steps, p), optional
            The input of each step, for a model that takes one.

        Returns
        -------
        MixtureForecast
            With the states' `probs` (steps, K), and `mean`, `cov`, `interval` and `quantile`, or
            `symbol_probs`.
        """
        dt, u, model = listed(dt), listed(u), self._model
        probs, emission = self._ahead(steps, dt, u).probs, model.emission
        if not isinstance(emission, Conditional):
            return MixtureForecast(probs, emission)
        us = inputs(u, steps, model.n_inputs)
        us = np.zeros((steps, model.n_inputs)) if us is None else us
        if not emission.order:
            return MixtureForecast(probs, regression_ahead(emission, us))
        now = self._last
        row = record_of(now)[HEADER_SIZE + model.n_states : self._engine.state_size]
        return MixtureForecast(
            probs, autoregression_ahead(model, emission, now.probs, row, intervals(dt, steps), us)
        )

    def _density(self) -> Density:
        return self._model.emission._density()

    @staticmethod
    def _with_memory(model: DiscreteT, belief: Floats) -> Floats:
        """The belief before the first step, followed by the emission's row if it has one."""
        if not isinstance(emission := model.emission, Conditional):
            return belief
        values = np.full((emission.order + 1) * emission.n_observed, np.nan)
        return np.concatenate([belief, values, np.zeros(emission.n_inputs)])

    def _emitted(self, ys: Floats, records: Floats) -> Floats:
        """What the emission's density was given at each step of these records."""
        if not isinstance(self._model.emission, Conditional):
            return ys
        engine = self._engine
        return np.hstack([ys, records[:, HEADER_SIZE + engine.n + engine.width : engine.state_size]])

    def _log_densities(self, ys: Floats, records: Floats) -> Floats:
        """What each step of these records weighed the states by."""
        densities = self._density().log_likelihoods(self._emitted(ys, records))
        densities[records[:, FIELDS["outlier"]] != 0] = 0
        return densities

    def _encode(self, y: Observations, width: int) -> Floats:
        return self._model.emission._encode(y)

    def _encode_many(self, Y: Observations) -> Floats:
        return self._model.emission._encode_many(Y)

    def _why_impossible(self, y: Observations) -> str:
        return self._model.emission._why_impossible(y)


class HMMFilter(DiscreteFilter[HMM, DiscreteEstimate, DiscreteEstimates]):
    """The exact p(state[t] | y[0..t]) of a hidden Markov model, by the scaled forward recursion.

    `step` and `predict` take `transition` to replace the model's for one call.

    Parameters
    ----------
    model : HMM or InputOutputHMM
        The chain and its emission.
    impossible : {"error", "missing"}
        Whether an observation of probability zero raises an error, or is flagged as an outlier and skipped. An
        unknown symbol is such an observation.

    References
    ----------
    Rabiner (1989), "A tutorial on hidden Markov models and selected applications in speech recognition",
    Proceedings of the IEEE 77.

    Examples
    --------
    >>> import streamssm as ssm
    >>> coins = ssm.emissions.Categorical(probs=[[0.5, 0.5], [1, 0]], symbols="HT")
    >>> HMMFilter(ssm.HMM(transition=[[1, 0], [0, 1]], emission=coins)).step_many("HH").probs[-1]
    array([0.2, 0.8])
    """

    _MOVE = ("transition",)
    _ALL_ENGINE = True

    def __init__(self, model: HMM, *, impossible: str = "error") -> None:
        if not isinstance(model, HMM):
            raise InvalidValueError(f"model must be an HMM for an HMMFilter, got {show(model)}")
        super().__init__(model, self._with_memory(model, model.initial), impossible)

    def _build_engine(self, matrices: dict[str, Numbers]) -> Engine:
        model = self._model.replace(**matrices) if matrices else self._model
        return Forward(model._chain(), self._density(), self._lenient)

    def _backward(self) -> Backward:
        return MatrixBackward(self._engine.n)

    def _link_briefly(self) -> Forward:
        """From now on, records carry the links that suit a pass over a whole sequence."""
        full = self._engine
        assert isinstance(full, Forward)
        self._engine = engine = Forward(full.chain, full.density, self._lenient, True)
        self._linked = True
        return engine
