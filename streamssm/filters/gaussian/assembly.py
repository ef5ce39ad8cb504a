"""Putting a Gaussian filter's engine together, from a motion, a measurement and what each call will replace."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._kernels.core import Engine
from ..._kernels.kalman import DiscreteDynamics, Dynamics, Kalman, Measurement
from ..._kernels.linearised import (
    CalledNoise,
    FittedMotion,
    Linearised,
    LinearMap,
    PaddedDynamics,
    StateMap,
    Tangent,
    Unscented,
)
from ..._kernels.separable import by_axes
from ..._kernels.switching import BlockDynamics
from ..._kernels.ud import factor
from ..._kernels.varying import Bounded, Box, Calls, Covariance, Varying
from ..._types import Floats
from ...errors import InvalidValueError
from ...models import checks
from ...models.functions import Map, widened
from ...models.gaussian.linear import KernelForm, LinearGaussian, control_matrix, emission_matrix, for_states
from ...models.gaussian.maps import Observer, Transition
from ...models.nonlinear import MAX_REPEATS

MOVE = ("transition", "transition_cov", "control", "transition_offset")
MEASUREMENT = ("emission", "emission_cov", "emission_offset")

Shapes = dict[str, tuple[int, ...]]


class OutlierRule(NamedTuple):
    """What an engine does with an outlier. It restarts after `patience`, from a belief that it may `widen`."""

    gate: float | None = None
    patience: float = np.inf
    lenient: bool = False
    widen: bool = False


class Spread(NamedTuple):
    """Sigma points lie `reach` deviations from the mean, and the centre has this weight in the covariance."""

    reach: float
    centre_weight: float


class Assembly:
    """The parts of one engine. `shapes` are those in which each step will be given some of its matrices.

    Nonlinear maps are replaced by their tangents, or with a `spread`, by regressions on sigma points.
    """

    def __init__(
        self, calls: Calls, spread: Spread | None = None, box: Box | None = None, shapes: Shapes | None = None
    ) -> None:
        self.calls, self.shapes, self._spread, self._box = calls, shapes or {}, spread, box
        self._places: dict[str, list[Floats]] = {name: [] for name in self.shapes}
        self._readers: list[Dynamics | Measurement] = []  # of those places

    def dynamics(
        self, motion: LinearGaussian | Transition, places: Sequence[int], n: int, angles: Sequence[int] = ()
    ) -> Dynamics:
        """The motion of the states at `places`, among n."""
        if isinstance(motion, LinearGaussian):
            given = self.shapes and not self.shapes.keys().isdisjoint(MOVE)
            return _padded(
                self._given_dynamics(motion) if given else KernelForm(motion).dynamics(), places, n
            )
        size, noise, repeats = len(places), motion.noise, 0
        source: Dynamics
        if isinstance(noise, tuple):
            source = BlockDynamics([KernelForm(part).dynamics() for part in noise])
        elif callable(noise):
            name = "what transition_cov returns"
            check = functools.partial(checks.covariance, name, size=size, reason=for_states(size))
            source = CalledNoise(size, noise, check, self.calls)
        else:
            source, repeats = DiscreteDynamics(np.eye(size), noise, None), MAX_REPEATS
        line = self._line(motion.map.kernel(self.calls, places, n, repeats > 0), angles)
        return FittedMotion(line, _padded(source, places, n), self.calls.n_inputs, repeats)

    def _given_dynamics(self, model: LinearGaussian) -> Dynamics:
        """Given matrices are those of one whole step, and so are the model's own that go with them."""
        form, n = KernelForm(model), model.n_states
        transition, noise, control = model.transition.copy(), form.process_noise.copy(), form.unit_control()
        if "control" in self.shapes:
            control = control_matrix(np.zeros(self.shapes["control"]), n).copy()
            self._places["control"].append(control)
        self._offer("transition", transition, "as the model's does")
        self._offer_noise("transition", noise, n, for_states(n))
        self._readers.append(dynamics := DiscreteDynamics(transition, noise, control))
        return dynamics

    def _given_observer(self, observer: Observer, places: Sequence[int], n: int) -> Observer:
        emission, noise, m = observer.emission, observer.noise.copy(), observer.size
        if "emission" in self.shapes:
            rows = len(emission_matrix(np.zeros(self.shapes["emission"]), len(places)))
            emission = np.zeros((rows, n))
            self._places["emission"].append(emission[:, places[0] : places[-1] + 1])
            if rows != m and "emission_cov" not in self.shapes:
                raise InvalidValueError(
                    f"emission_cov must have shape {(rows, rows)} since emission has {rows} row{'s' * (rows != 1)}, "
                    f"and the model's has shape {(m, m)}"
                )
            noise, m = noise if rows == m else np.zeros(rows * (rows + 2)), rows
            noise[:m] = 0  # the offset belongs to the model's own sensor
        if "emission_cov" in self.shapes:
            noise = factor(noise[:m], np.eye(m))
        self._offer_noise("emission", noise, m, f"since the observation has {m} component{'s' * (m != 1)}")
        return Observer(emission, noise)

    def _offer(self, name: str, place: Floats, reason: str) -> None:
        if name in self.shapes:
            checks.shaped(name, np.empty(self.shapes[name]), place.shape, reason)
            self._places[name].append(place.reshape(len(place), -1))

    def _offer_noise(self, stem: str, noise: Floats, size: int, reason: str) -> None:
        self._offer(f"{stem}_offset", noise[:size], reason)
        if (name := f"{stem}_cov") in self.shapes:
            checks.variance_shape(name, self.shapes[name], size, reason)
            self._places[name].append(noise[size:].reshape(size + 1, size))

    def _line(self, map: StateMap, angles: Sequence[int]) -> Tangent:
        return Tangent(map, angles) if self._spread is None else Unscented(map, angles, *self._spread)

    def step(
        self,
        dynamics: Dynamics,
        observer: Observer,
        gating: OutlierRule,
        places: Sequence[int],
        angles: Sequence[int] = (),
        separable: bool = False,
        plain: bool = True,
    ) -> Engine:
        """The step of one Gaussian. The observer sees the states at `places`, and `angles` are those that wrap.

        If all is linear it is the `plain` Kalman step, which goes axis by axis where it is `separable`.
        """
        n, emission = dynamics.n, observer.emission
        if isinstance(emission, Map) and emission.matrix is not None and not emission.angles:
            observer = Observer(emission.matrix, observer.noise)
        if isinstance(observer.emission, np.ndarray) and len(places) < n:
            observer = Observer(widened(observer.emission, places, n), observer.noise)
        if self.shapes:
            observer = self._given_observer(observer, places, n)
        emission, noise = observer
        limits = None if gating.gate is None else _chi_squared_limits(gating.gate, observer.size)
        engine: Engine
        if isinstance(emission, Map) or isinstance(dynamics, FittedMotion) or angles or not plain:
            if not isinstance(emission, Map):
                map: StateMap = LinearMap(emission, (), self.calls)
            else:
                map = emission.kernel(self.calls, places, n)
            engine = Linearised(dynamics, self._line(map, angles), noise, limits, *gating[1:])
        else:
            self._readers.append(sensor := Measurement(emission, noise))
            engine = kalman = Kalman(dynamics, sensor, limits, *gating[1:])
            if separable and self.shapes.keys().isdisjoint(("transition", "transition_cov", "emission")):
                engine = by_axes(kalman)
        return engine if self._box is None else Bounded(engine, self._box)

    def varying(self, engine: Engine, after: int | None = None) -> Varying:
        """The engine that takes the matrices: in each row of u, `after` so many inputs, or else by `stage`."""
        keywords = []
        for name, shape in self.shapes.items():
            places, covariance = self._places[name], None
            if name.endswith("_cov"):
                size = places[0].shape[1]
                check = functools.partial(checks.covariance, name, size=size, reason="")
                covariance = Covariance(size, check, self.calls)
            keywords.append((name, shape, places, name in MEASUREMENT, covariance))
        return Varying(engine, keywords, self._readers, self.calls, checks.numbers, after)


def _padded(dynamics: Dynamics, places: Sequence[int], n: int) -> Dynamics:
    return dynamics if len(places) == n else PaddedDynamics(dynamics, places, n)


@functools.lru_cache(maxsize=32)
def _chi_squared_limits(gate: float, size: int) -> Floats:
    from scipy.special import gammaincinv

    return np.concatenate([[np.inf], 2 * gammaincinv(np.arange(1, size + 1) / 2, gate)])
