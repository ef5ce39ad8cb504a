"""The input-output hidden Markov model."""

from typing import NoReturn

import numpy as np

from .._arguments import floats, inputs, one_input
from .._kernels.hmm import Chain, SoftmaxChain
from .._types import Floats, Numbers
from ..errors import InvalidValueError
from . import checks, markov
from .emissions import Emission, Regression
from .hmm import HMM


class InputOutputHMM(HMM):
    """An HMM whose moves are driven by the input u of the step that they lead into:

        p(next is j | now is i, u) is in proportion to transition[i, j] exp(transition_weights[i, j] . (u - baseline))

    Parameters
    ----------
    transition : array of shape (K, K)
        The moves at the input `baseline`. Its zeros hold at every input.
    transition_weights : array of shape (K, K, q)
        The effect of each input on the log odds of each move.
    emission : Emission
        With a `Regression`, the same input drives the observation.
    initial : array of shape (K,), optional
        The distribution of the first state, uniform if left out.
    baseline : array of shape (q,), optional
        Zero if left out.

    Raises
    ------
    InvalidValueError
        If the sizes disagree, or probabilities do not sum to one.

    References
    ----------
    Bengio and Frasconi (1995), "An input output HMM architecture".

    Examples
    --------
    >>> from streamssm import emissions
    >>> model = InputOutputHMM(
    ...     transition=[[0.9, 0.1], [0.5, 0.5]],
    ...     transition_weights=[[0, np.log(9)], [0, 0]],
    ...     emission=emissions.Regression(coefficients=[[0], [2]], covs=1),
    ... )
    >>> model.transition_at(1)
    array([[0.5, 0.5],
           [0.5, 0.5]])
    """

    kind = "input_output_hmm"
    _KEYWORDS = ("initial", "transition", "transition_weights", "baseline", "emission")  # type: ignore[assignment]

    transition_weights: Floats
    baseline: Floats

    def __init__(
        self,
        *,
        transition: Numbers,
        transition_weights: Numbers,
        emission: Emission,
        initial: Numbers = None,
        baseline: Numbers = None,
    ) -> None:
        super().__init__(transition=transition, emission=emission, initial=initial)
        n, weights = self.n_states, checks.numbers("transition_weights", transition_weights)
        if isinstance(emission, Regression):
            q, reason = emission.n_inputs, f"for {n} states and the emission's inputs"
        else:
            q, reason = weights.shape[2] if weights.ndim > 2 else 1, f"for {n} states"
        self._set(
            transition_weights=checks.shaped("transition_weights", weights, (n, n, q), reason),
            baseline=checks.vector(
                "baseline", np.zeros(q) if baseline is None else baseline, q, "as an input does"
            ),
        )

    @classmethod
    def left_to_right(cls, *arguments: object, **keywords: object) -> NoReturn:
        """Refused: give the constructor the transition of `HMM.left_to_right` or `HMM.banded`.

        Parameters
        ----------
        *arguments
        **keywords

        Raises
        ------
        InvalidValueError
            Always.
        """
        raise InvalidValueError(
            "give InputOutputHMM the transition of HMM.left_to_right or HMM.banded instead"
        )

    banded = left_to_right

    @property
    def n_inputs(self) -> int:
        return len(self.baseline)

    def transition_at(self, u: Numbers) -> Floats:
        """The transition matrix under an input.

        Parameters
        ----------
        u : array of shape (q,) or (T, q)
            One input, or one for each step.

        Returns
        -------
        ndarray of shape (K, K) or (T, K, K)
        """
        given, q = floats("u", u), self.n_inputs
        many = given.ndim > 1 or (given.ndim == 1 and q == 1 and len(given) != 1)
        values = inputs(given, len(given), q) if many else one_input(given, q)
        assert values is not None
        return self._transition_under(values)

    def stationary(self, u: Numbers = None) -> Floats:
        """The long-run share of time in each state, under a constant input.

        Parameters
        ----------
        u : array of shape (q,), optional
            As in a step, None is zero.

        Returns
        -------
        ndarray of shape (K,)
        """
        constant = np.zeros(self.n_inputs) if u is None else one_input(u, self.n_inputs)
        return markov.stationary(self._transition_under(constant))

    def _transition_under(self, u: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return softmax(np.log(self.transition) + np.inner(u - self.baseline, self.transition_weights))

    def _chain(self) -> Chain:
        return SoftmaxChain(self.transition, self.transition_weights, self.baseline)


def softmax(logits: Floats) -> Floats:
    with np.errstate(under="ignore"):
        shares = np.exp(logits - logits.max(axis=-1, keepdims=True))
    return shares / shares.sum(axis=-1, keepdims=True)
