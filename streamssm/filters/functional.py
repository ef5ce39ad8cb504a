"""Stepping in Python, and reading what a call gives to a model's functions."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from .._arguments import floats, interval, intervals, whole
from .._kernels.ud import covariances, factor
from .._stateful import State
from .._types import Floats, Numbers, Observations, Times
from ..errors import InvalidValueError, StreamSSMError
from ..models import checks
from ..models.base import Model
from ..models.functions import Context, Map, components, read_input, read_inputs, read_observations
from ..models.gaussian.linear import emission_matrix
from ..models.gaussian.maps import System
from .base import ManyT, ModelFilter, OneT, at_row

SENSOR_KEYWORDS = ("emission", "emission_cov", "emission_jacobian", "emission_angles")


class FunctionalFilter(ModelFilter[Any, OneT, ManyT]):
    """A filter whose step runs in Python, from one result to the next."""

    def __init__(self, model: Model, impossible: str) -> None:
        self._begin(model, impossible)
        self._context = Context(-1, 1.0, None)  # that of the last step, for a further observation of it
        self._n_observed: int | None = getattr(model, "n_observed", None)
        self._n_inputs: int | None = getattr(model, "n_inputs", None)

    def step(self, y: Observations, dt: Times = None, u: Numbers = None, **sensor: Numbers) -> OneT:
        """Move on to the next step, and take in its observation. The first step applies no transition.

        Parameters
        ----------
        y : array of shape (m,), number or None
            The observation, with None or NaN for what is missing.
        dt : float or duration, optional
            The time since the step before, 1 by default.
        u : array of shape (p,), optional
            The input over that time.
        **sensor
            Keywords that describe another sensor for this call, such as `emission_cov`.

        Returns
        -------
        estimate
            The belief about the state after the observation, with the observation's `log_c`.
        """
        return self._take(y, self._next(dt, u), sensor)

    def predict(self, dt: Times = None, u: Numbers = None) -> OneT:
        """Move on to the next step, with no observation.

        Parameters
        ----------
        dt : float or duration, optional
            The time since the step before, 1 by default.
        u : array of shape (p,), optional
            The input over that time.

        Returns
        -------
        estimate
            The belief about the new step before its observation.
        """
        return self._take(None, self._next(dt, u), {})

    def update(self, y: Observations, **sensor: Numbers) -> OneT:
        """Take in an observation of the current step. Call it again for another sensor.

        Parameters
        ----------
        y : array of shape (m,), number or None
            The observation, with None or NaN for what is missing.
        **sensor
            Keywords that describe another sensor for this call, such as `emission_cov`.

        Returns
        -------
        estimate
            The belief about the state after the observation, with the observation's `log_c`.
        """
        return self._take(y, self._context if self._last.step >= 0 else self._next(None, None), sensor)

    def _next(self, dt: Times, u: Numbers) -> Context:
        return Context(
            self._last.step + 1, 1.0 if dt is None else interval(dt), read_input(u, self._n_inputs)
        )

    def _contexts(self, count: int, dt: Times, u: Numbers) -> list[Context]:
        return contexts_from(self._last.step + 1, count, intervals(dt, count), u, self._n_inputs)

    def _rows(self, Y: Observations, dt: Times, u: Numbers) -> tuple[Floats, list[Context]]:
        ys = read_observations(Y, self._n_observed)
        return ys, self._contexts(len(ys), dt, u)

    def _run(self, ys: Observations, contexts: list[Context]) -> Iterator[OneT]:
        """The results of the next steps, with the filter's own left as it is."""
        last = self._last
        for row, context in enumerate(contexts):
            try:
                last = self._advance(last, ys[row], context)
            except StreamSSMError as error:
                raise at_row(row, error) from None
            yield last

    def _future(self, steps: int, dt: Times, u: Numbers) -> Iterator[tuple[OneT, Context]]:
        contexts = self._contexts(whole("steps", steps), dt, u)
        return zip(self._run([None] * len(contexts), contexts), contexts, strict=True)

    def _take(self, y: Observations, context: Context, sensor: dict[str, Numbers]) -> OneT:
        raise NotImplementedError

    def _advance(self, last: OneT, y: Observations, context: Context) -> OneT:
        raise NotImplementedError

    def _given(self, sensor: dict[str, Numbers], allowed: tuple[str, ...]) -> dict[str, Numbers]:
        return _given(self, sensor, allowed)

    def _with_sensor(self, system: System, sensor: dict[str, Numbers]) -> System:
        return with_sensor(self, self._model, system, sensor)

    def _state(self) -> State:
        return super()._state() | {"context": tuple(self._context)}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        f = super()._from_state(state)
        f._context = Context(*state["context"])
        return f

    def _copy(self, memo: dict[int, object]) -> Self:
        """Results and models never change, so a copy shares them."""
        f = type(self).__new__(type(self))
        vars(f).update(vars(self))
        return f


def contexts_from(
    first: int, count: int, dts: Floats | None, u: Numbers, n_inputs: int | None
) -> list[Context]:
    lengths = [1.0] * count if dts is None else dts.tolist()
    return list(map(Context, range(first, first + count), lengths, read_inputs(u, count, n_inputs)))


def _given(f: object, sensor: dict[str, Numbers], allowed: tuple[str, ...]) -> dict[str, Numbers]:
    for name in sensor:
        if name not in allowed:
            raise InvalidValueError(
                f"{type(f).__name__} has no keyword {name!r}; for another sensor it takes "
                + ", ".join(allowed)
            )
    return {name: value for name, value in sensor.items() if value is not None}


def with_sensor(f: object, model: Model, system: System, sensor: dict[str, Numbers]) -> System:
    """The model's system, under the sensor that a call to the filter `f` describes."""
    sensor, m = _given(f, sensor, SENSOR_KEYWORDS), system.m
    cov = floats("emission_cov", sensor.get("emission_cov", covariances(system.noise[None], 0, m)[0]))
    if "emission" not in sensor:
        if sensor.keys() - {"emission_cov"}:
            raise InvalidValueError("emission_jacobian and emission_angles go with another emission")
        noise = factor(system.noise[:m], checks.variances("emission_cov", cov, m, "as the model's does"))
        return System(system.first, system.moves, system.emission, noise, system.state_angles)
    given = sensor["emission"]
    m = len(np.atleast_1d(cov)) if callable(given) else len(emission_matrix(given, system.n))
    noise = factor(0, checks.variances("emission_cov", cov, m, "for this emission"))
    angles = components("emission_angles", sensor.get("emission_angles"), m)
    # A named model's own functions are vectorized, which says nothing of the caller's.
    vectorized = model.keywords().get("vectorized", False)
    emission = Map("emission", given, (m, system.n), sensor.get("emission_jacobian"), angles, vectorized)
    return System(system.first, system.moves, emission, noise, system.state_angles)
