"""What the filters that call a model's functions share."""

from collections.abc import Iterator
from typing import Any, Self

from .._arguments import interval, intervals, whole
from .._kernels.ud import factor
from .._stateful import State
from .._types import Floats, Numbers, Observations, Times
from ..errors import InvalidValueError, StreamSSMError
from ..models import checks
from ..models.base import Model
from ..models.functions import Context, Map, components, read_input, read_inputs, read_observations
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
        """Move on by `dt` (default 1) under input `u`, then take in the observation `y`.

        The first step applies no transition. Keywords replace the model's emission for this step.
        """
        return self._take(y, self._next(dt, u), sensor)

    def predict(self, dt: Times = None, u: Numbers = None) -> OneT:
        """Move on to the next step, and return the belief before its observation."""
        return self._take(None, self._next(dt, u), {})

    def update(self, y: Observations, **sensor: Numbers) -> OneT:
        """Take in an observation of the current step. Call it again for another sensor."""
        return self._take(y, self._context if self._last.step >= 0 else self._next(None, None), sensor)

    def _next(self, dt: Times, u: Numbers) -> Context:
        return Context(
            self._last.step + 1, 1.0 if dt is None else interval(dt), read_input(u, self._n_inputs)
        )

    def _contexts(self, count: int, dt: Times, u: Numbers) -> list[Context]:
        dts, first = intervals(dt, count), self._last.step + 1
        lengths = [1.0] * count if dts is None else dts.tolist()
        return list(map(Context, range(first, first + count), lengths, read_inputs(u, count, self._n_inputs)))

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
        for name in sensor:
            if name not in allowed:
                raise InvalidValueError(
                    f"{type(self).__name__} has no keyword {name!r}; for another sensor it takes "
                    + ", ".join(allowed)
                )
        return {name: value for name, value in sensor.items() if value is not None}

    def _with_sensor(self, system: System, sensor: dict[str, Numbers]) -> System:
        sensor = self._given(sensor, SENSOR_KEYWORDS)
        cov = sensor.get("emission_cov", self._model.emission_cov)
        m = (
            len(checks.square("emission_cov", cov, checks.MAX_LINEAR_SIZE))
            if "emission" in sensor
            else system.m
        )
        cov = checks.covariance("emission_cov", cov, m, "as the model's does")
        if "emission" not in sensor:
            if sensor.keys() - {"emission_cov"}:
                raise InvalidValueError("emission_jacobian and emission_angles go with another emission")
            noise = factor(system.noise[:m], cov)
            return System(
                system.first, system.moves, system.emission, noise, system.state_angles, system.locate
            )
        angles = components("emission_angles", sensor.get("emission_angles"), m)
        # A named model's own functions are vectorized, which says nothing of the caller's.
        vectorized = self._model.keywords().get("vectorized", False)
        emission = Map(
            "emission", sensor["emission"], (m, system.n), sensor.get("emission_jacobian"), angles, vectorized
        )
        return System(system.first, system.moves, emission, factor(0, cov), system.state_angles)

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
