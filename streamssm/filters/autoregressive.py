"""The filter of a Gaussian autoregression."""

from typing import NoReturn

import numpy as np

from .._arguments import inputs, intervals, show, whole
from .._kernels.autoregression import Prediction, Predictor
from .._kernels.core import Estimate
from .._types import Floats, Numbers, Observations, Times
from ..errors import InvalidValueError
from ..models.autoregressive import Autoregressive
from .base import at_row
from .compiled import CompiledFilter
from .forecasts.base import GaussianForecast
from .predictions import Predictions

_BLOCK = 2**15  # numbers in the records of one call to the engine


class LinearPredictor(CompiledFilter[Autoregressive, Prediction, Predictions]):
    """A record holds all of the state, which is large beside the result, so many steps keep only the result."""

    def __init__(self, model: Autoregressive, impossible: str) -> None:
        self._model, self._lenient = model, False
        super().__init__(model, self._build_engine({}).blank_state(), impossible)

    def _step_rows(self, Y: Observations, dt: Times, u: Numbers, **matrices: Numbers) -> Predictions:
        ys = self._encode_many(Y)
        results, self._last = self._through(len(ys), ys, dt, u)
        return results

    def forecast(self, steps: int, dt: Times = None, u: Numbers = None) -> GaussianForecast:
        """The distribution of each of the next `steps` values, or NaN while too little is known.

        Parameters
        ----------
        steps : int
            How many steps to look ahead.
        dt : float or array of shape (steps,), optional
            The whole number of steps before each one, 1 by default.
        u : None
            This filter takes no input.

        Returns
        -------
        GaussianForecast
            With `mean` of shape (steps, m), `cov`, `interval` and `quantile`.
        """
        ahead = self._through(whole("steps", steps), None, dt, u)[0]
        return GaussianForecast(ahead.mean, ahead.cov, ahead.mean.copy(), ahead.cov.copy())

    def _through(self, count: int, ys: Floats | None, dt: Times, u: Numbers) -> tuple[Predictions, Estimate]:
        engine, last, dts = self._engine, self._last, intervals(dt, count)
        inputs(u, count, 0)
        kept = np.empty((count, Predictions._least_size(engine.n, engine.n)))
        block = _BLOCK // engine.record_size + 1
        for start in range(0, count, block):
            here = slice(start, start + block)
            records, done, status = engine.run(
                last,
                len(kept[here]),
                None if ys is None else ys[here],
                None if dts is None else dts[here],
                None,
                False,
            )
            if done < len(records):
                row = start + done
                y = None if ys is None else ys[row].squeeze()
                raise at_row(row, self._error(status, y, 1 if dts is None else dts[row]))
            kept[here], last = records[:, : kept.shape[1]], engine.estimate(records[-1])
        return Predictions(kept, engine.n, engine.n), last

    def _build_engine(self, matrices: dict[str, Numbers]) -> Predictor:
        return Predictor(self._model._slopes, self._model.intercept, self._model.noise_cov, self._lenient)

    @property
    def _window(self) -> NoReturn:
        raise AttributeError("there is no hidden state to smooth")


class AutoregressiveFilter(LinearPredictor):
    """Predicts each value from the earlier ones, and scores it. A gap is marginalised exactly.

    The first p complete values in a row are only remembered, with `log_c` 0.

    Parameters
    ----------
    model : Autoregressive
        The coefficients and the noise.
    impossible : {"error", "missing"}
        Whether an observation of probability zero raises an error, or is flagged as an outlier and skipped.

    Examples
    --------
    >>> f = AutoregressiveFilter(Autoregressive(coefficients=[0.5], noise_cov=4))
    >>> es = f.step_many([8, None, 3])
    >>> es.mean.ravel(), es.cov.ravel()
    (array([nan,  4.,  2.]), array([nan,  4.,  5.]))
    """

    def __init__(self, model: Autoregressive, *, impossible: str = "error") -> None:
        if not isinstance(model, Autoregressive):
            raise InvalidValueError(
                f"model must be Autoregressive for an AutoregressiveFilter, got {show(model)}"
            )
        super().__init__(model, impossible)
