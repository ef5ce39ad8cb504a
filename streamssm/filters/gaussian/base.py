"""What the filters of Gaussian beliefs share: the gate, matrices that change with time, bounds and `reset`."""

import math
import sys
from collections.abc import Callable, Sequence
from typing import Any, Generic, Self

import numpy as np

from ..._arguments import floats, fraction, inputs, listed, series, whole
from ..._exports import is_ours
from ..._kernels.core import FIELDS, HEADER_SIZE, Backward, Engine, Estimate, Window, record_of, sizes_of
from ..._kernels.kalman import GaussianBackward
from ..._kernels.ud import factor
from ..._kernels.varying import FAULT_STATUS, Box, Calls, GaussianStepper
from ..._stateful import State
from ..._types import Floats, Numbers, Observations, Times
from ...errors import InvalidValueError, NumericalError, StreamSSMError
from ...models import checks
from ...models.functions import Context, wrapped
from ...models.gaussian.linear import for_states, initial_covariance
from ...models.gaussian.maps import Observer
from ..base import Filter, ManyT, ModelT, OneT
from ..compiled import CACHED_ENGINES, CompiledFilter, Driver
from ..forecasts.base import GaussianForecast
from .assembly import Assembly, OutlierRule, Shapes, Spread
from .bounds import Bounds, read_bounds


class GaussianFilter(
    GaussianStepper[OneT], CompiledFilter[ModelT, OneT, ManyT], Generic[ModelT, OneT, ManyT]
):
    """A subclass says in `_assemble` how its engine is made, and may then be given matrices and other sensors."""

    _spread: Spread | None = None
    _angles: tuple[int, ...] = ()  # the states that wrap

    def _configure(self, n: int, n_inputs: int, gate: float | None, patience: int, bounds: object) -> None:
        self._gate = None if gate is None else fraction("gate", gate)
        self._patience = whole("patience", patience, 1)
        self._bounds: Bounds | None = None if bounds is None else read_bounds(bounds, n)
        self._calls = Calls(Context)
        self._calls.n_inputs = n_inputs

    @property
    def gate(self) -> float | None:
        """The share of the predictive distribution outside which an observation is an outlier, or None."""
        return self._gate

    def forecast(self, steps: int, dt: Times = None, u: Numbers = None) -> GaussianForecast:
        """The distribution of each of the next observations. The filter does not move.

        Parameters
        ----------
        steps : int
            How many steps ahead to go.
        dt : float or array of shape (steps,), optional
            The time before each step, 1 by default.
        u : array of shape (steps, p) or (p,), optional
            The input of each step, or one for all.

        Returns
        -------
        GaussianForecast
            `mean` of shape (steps, m) and `cov` of shape (steps, m, m), with `state_mean` and `state_cov`. That of a
            switching model has the regimes' `probs` too, of shape (steps, K).
        """
        return self._forecast(steps, dt, u)

    def reset(self, mean: Numbers = None, cov: Numbers = None) -> OneT:
        """Replace the belief about the present state. With no argument, start afresh as a new filter.

        The count of steps and the log-likelihood go on. Before the first step, this is the belief about the first
        state. Every regime of a switching model takes the new belief, and keeps its probability.

        Parameters
        ----------
        mean : array of shape (n,), optional
            By default the present mean stays.
        cov : float, array of shape (n,) or (n, n), or "diffuse", optional
            One variance, one for each state, or a matrix. An infinite variance says that nothing is known of a
            state. By default the present covariance stays.

        Returns
        -------
        estimate
            The new belief.

        Raises
        ------
        InvalidValueError
            If a shape does not fit, or `cov` is not a covariance. The belief is then as it was.
        """
        record, n = np.full(self._engine.record_size, np.nan), self._engine.n
        source = self._initial if mean is None and cov is None else record_of(self._last)
        record[: self._engine.state_size] = source[: self._engine.state_size]
        record[[FIELDS[name] for name in ("log_c", "outlier", "misses", "restarted", "nis", "scored")]] = 0
        if mean is not None:
            mean = checks.vector("mean", mean, n, for_states(n))
            for start in self._starts():
                record[start : start + n] = mean
        if cov is not None:
            if not isinstance(cov, str):
                cov = checks.as_matrix("cov", floats("cov", cov), n, for_states(n))
            factors = factor(0, initial_covariance(cov, n, "cov"))[n:]
            for start in self._starts():
                record[start + n : start + n * (n + 2)] = factors
        self._last = self._engine.estimate(self._tidy(record))
        return self.estimate

    def _start(self, model: ModelT, belief: Floats, impossible: str) -> None:
        CompiledFilter.__init__(self, model, belief, impossible)
        self._initial = record_of(self._last)

    def _forecast(self, steps: int, dt: Times, u: Numbers) -> GaussianForecast:
        raise NotImplementedError

    def _starts(self) -> Sequence[int]:
        """Where in a record each Gaussian begins."""
        return (HEADER_SIZE,)

    def _assemble(self, parts: Assembly, gating: OutlierRule, observer: Observer | None = None) -> Engine:
        """The engine of the model, or of its motion under another `observer` of the whole state."""
        raise NotImplementedError

    def _assembly(self, shapes: Shapes | None = None, calls: Calls | None = None) -> Assembly:
        box = None if self._bounds is None else Box(*self._bounds)
        return Assembly(calls or self._calls, self._spread, box, shapes)

    def _gating(self) -> OutlierRule:
        return OutlierRule(self._gate, self._patience, self._lenient)

    def _build_engine(self, matrices: dict[str, Numbers]) -> Engine:
        return self._assemble(self._assembly(), self._gating())

    def _use(self, model: ModelT) -> None:
        super()._use(model)
        self._staged, self._spare, self._borrowed = [], None, False

    def _stage(self, matrices: dict[str, Numbers], verb: str) -> Engine:
        """The engine for one call's matrices, if they are the first of their shapes or are spelled unusually."""
        given = {sys.intern(name): floats(name, it) for name, it in self._allowed(matrices, verb).items()}
        if not given:
            return self._engine
        for name, array in given.items():
            if array.ndim > 2 or array.size == 0:
                raise InvalidValueError(f"{name} must be the matrix of one step, got shape {array.shape}")
        for engine in self._staged:
            if engine.stage(given):
                return engine
        parts = self._assembly({name: array.shape for name, array in given.items()})
        engine = parts.varying(self._assemble(parts, self._gating()))
        engine.stage(given)
        self._staged = [engine, *self._staged[: CACHED_ENGINES - 1]]
        return engine

    def _varying(
        self, Y: Observations, u: Numbers, matrices: dict[str, Numbers]
    ) -> tuple[Engine, Floats, Floats | None]:
        if not (matrices and (matrices := self._allowed(matrices, "step"))):
            return super()._varying(Y, u, {})
        given = {name: floats(name, listed(it)) for name, it in matrices.items()}
        for name, array in given.items():
            if array.ndim > 3 or 0 in array.shape[1:]:
                raise InvalidValueError(f"{name} must have a matrix for each step, got shape {array.shape}")
        # The count of steps is checked first, since a matrix that is given only once has the wrong shape too.
        Y = floats("Y", listed(Y))
        _match_steps(given, len(np.atleast_1d(Y)))
        parts = self._assembly({name: array.shape[1:] for name, array in given.items()})
        inner = self._assemble(parts, self._gating())
        ys = series("Y", Y, inner.width)
        return parts.varying(inner, inner.n_inputs), ys, widened_inputs(u, len(ys), inner.n_inputs, given)

    def _private_engine(self) -> Engine:
        if self._borrowed:
            self._engine, self._borrowed = self._build_engine({}), False
        return self._engine

    def _lend(self) -> bool:
        """Make the engine that copies borrow, if they may."""
        if not (is_ours(type(self)) and self._may_share()):
            return False
        self._spare = self._build_engine({})
        return True

    def _may_share(self) -> bool:
        """Not if a step may call Python, and so let another thread in."""
        return not (self._calls.used or self._engine.n_inputs)

    def _copy_whole(self, memo: dict[int, object]) -> Self:
        return Filter.__deepcopy__(self, memo)

    def _become(self, other: Self) -> None:
        super()._become(other)
        self._use(self._model)

    def _error(self, status: int, y: Observations, dt: float) -> StreamSSMError:
        return failure(self._calls) if status == FAULT_STATUS else super()._error(status, y, dt)

    def _tidy(self, records: Floats) -> Floats:
        """In place, bring means within the bounds, and angles between -pi and pi."""
        if self._bounds is not None:
            Box(*self._bounds).project(records, self._starts())
        for index in self._angles:
            records[..., HEADER_SIZE + index] = wrapped(records[..., HEADER_SIZE + index])
        return records

    def _backward(self) -> Backward:
        return GaussianBackward(self._engine.n)

    def _window(self, lag: int) -> Window:
        self._linked = True
        if self._bounds is None and not self._angles:
            return Window(self._backward(), lag)
        window = _TidyWindow(self._backward(), lag)
        window.tidy = self._tidy
        return window

    def _options(self) -> State:
        bounds = {} if self._bounds is None else {"bounds": self._bounds.by_index()}
        return super()._options() | {"gate": self._gate, "patience": self._patience} | bounds


class GaussianDriver(Driver[ModelT, OneT]):
    """What a smoother or a `Fusion` may do with a Gaussian filter."""

    def __init__(self, f: GaussianFilter[ModelT, OneT, Any]) -> None:
        super().__init__(f)
        self.tidy, self.starts, self.window = f._tidy, f._starts, f._window
        self.assembly, self.assemble = f._assembly, f._assemble


class _TidyWindow(Window):
    """Links are about deviations from the filtered mean, so a smoothed one is tidied only on its way out."""

    tidy: Callable[[Floats], Floats]

    def push(self, record: Estimate) -> Estimate | None:
        return (due := super().push(record)) and self._tidied(due)

    def flush(self) -> list[Estimate]:
        return list(map(self._tidied, super().flush()))

    def _tidied(self, result: Estimate) -> Estimate:
        return type(result)(self.tidy(record_of(result)), *sizes_of(result))


def failure(calls: Calls) -> StreamSSMError:
    """The error that ended a step. One that a user's function raised is raised as it is."""
    error, calls.error = calls.error or NumericalError("the step failed"), None
    if not isinstance(error, StreamSSMError):
        raise error
    return error


def _match_steps(matrices: dict[str, Floats], count: int) -> None:
    for name, array in matrices.items():
        if array.ndim and len(array) != count:
            raise InvalidValueError(
                f"{name} must have a first axis for time, with an entry for each of {count} steps, got shape "
                f"{array.shape}; a matrix that does not change belongs in the model"
            )


def widened_inputs(u: Numbers, count: int, size: int, matrices: dict[str, Floats]) -> Floats:
    """Each step's `size` inputs, and then its matrices. A single number stands for all steps."""
    us = inputs(u, count, size)
    columns = [
        np.full((count, 1), it) if it.ndim == 0 else it.reshape(count, math.prod(it.shape[1:]))
        for it in matrices.values()
    ]
    return np.hstack([np.zeros((count, size)) if us is None else us, *columns])
