"""Recursive least squares for an autoregression."""

from typing import Any, Self

import numpy as np

from ..._arguments import fraction, whole
from ..._kernels.autoregression import LeastSquares
from ..._kernels.core import record_of
from ..._stateful import State
from ..._types import Numbers
from ...errors import InvalidValueError
from ...filters.autoregressive import LinearPredictor
from ...models import lags
from ...models.autoregressive import Autoregressive
from ..parameters.covariances import constrained

MAX_EARLIER_VALUES = 500


class OnlineAutoregression(LinearPredictor):
    """An autoregression that scores each value and then learns from it, by recursive least squares.

    `model` is the fit so far, to each value that followed `order` complete ones. There is no prior: the prediction
    is Student's t, and until that has a variance a value is not scored.

    Parameters
    ----------
    order : int
        How many earlier values a prediction uses.
    dims : int
        How many numbers a value has. `order` times `dims` is at most 500.
    forgetting : float, optional
        The factor, such as 0.99, by which each new row shrinks the weight of the earlier ones.
    impossible : {"error", "missing"}
        Whether an observation of probability zero raises an error, or is flagged as an outlier and skipped.

    Examples
    --------
    >>> f = OnlineAutoregression(order=1)
    >>> _ = f.step_many([0, 1, 0, 2, 1, 2, 0])
    >>> f.model.coefficients.round(2), f.model.intercept.round(2)
    (array([-0.5]), array([1.5]))
    """

    def __init__(
        self, order: int = 1, dims: int = 1, *, forgetting: float | None = None, impossible: str = "error"
    ) -> None:
        order, m = whole("order", order, 1), whole("dims", dims, 1)
        whole("order times dims", order * m, 1, MAX_EARLIER_VALUES)
        self._forgetting = (
            None if forgetting is None or forgetting == 1 else fraction("forgetting", forgetting)
        )
        needed = (order + 1) * m + 3
        if self._forgetting is not None and self._forgetting < 1 - 1 / needed:
            raise InvalidValueError(
                f"forgetting must keep at least {needed} rows for this order, so be from {1 - 1 / needed:.4g} "
                f"up, got {forgetting}"
            )
        shape = (order,) if m == 1 else (order, m, m)
        super().__init__(Autoregressive(coefficients=np.zeros(shape), noise_cov=np.eye(m)), impossible)

    @property
    def model(self) -> Autoregressive:
        """What the rows so far leave open is zero, and with no residual yet a variance is one."""
        assert isinstance(self._engine, LeastSquares)
        weight, slopes, intercept, scatter = self._engine.solution(record_of(self._last))
        cov = scatter / max(weight, 1)
        cov += np.diag(cov.diagonal() < np.finfo(float).tiny)
        return Autoregressive(
            coefficients=lags.by_lag(slopes).reshape(self._model.coefficients.shape),
            intercept=intercept,
            noise_cov=constrained(cov, np.diag(cov.diagonal()), 1e-12 * cov.diagonal(), False),
        )

    def _build_engine(self, matrices: dict[str, Numbers]) -> LeastSquares:
        return LeastSquares(self._model.order, self._model.n_observed, self._forgetting or 1, self._lenient)

    def _state(self) -> State:
        sizes = {"order": self._model.order, "dims": self._model.n_observed}
        return {"options": self._options() | sizes | {"forgetting": self._forgetting}, "last": self._last}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        f = cls(**state["options"])
        f._last = f._checked(state["last"])
        return f

    def __repr__(self) -> str:
        return (
            f"<OnlineAutoregression after {self._last.step + 1:,} steps, "
            f"log_likelihood={self.log_likelihood:.6g}, now {self.model!r}>"
        )


def learner_like(model: Autoregressive, **options: Any) -> OnlineAutoregression:
    return OnlineAutoregression(model.order, model.n_observed, **options)
