"""A Gaussian model as the filters for nonlinear models see it: maps, each followed by its noise."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.ud import covariances
from ..._types import Floats, Observations
from ...errors import InvalidValueError, NumericalError
from ..functions import Context, Function, Map, wrapped
from ..sampling import fractional_interval
from .linear import KernelForm, LinearGaussian


class Move(NamedTuple):
    """z becomes map(z, context) plus a draw from the flat belief `noise`."""

    map: Map
    noise: Floats
    context: Context


class Transition(NamedTuple):
    """A nonlinear motion, for an engine.

    `noise` is the flat belief of one whole step, a function of the context that returns a covariance, or models
    whose own process noises lie side by side.
    """

    map: Map
    noise: Floats | Function | tuple[LinearGaussian, ...]


class Observer(NamedTuple):
    """A measurement: a matrix or a map of the state, plus a draw from the flat belief `noise`."""

    emission: Floats | Map
    noise: Floats

    @property
    def size(self) -> int:
        return self.emission.shape[0]


class System:
    """`moves(context)` lead from one step to the next. `first` and `noise`, the emission's, are flat beliefs.
    `motion` is the same moves as an engine takes them.
    """

    motion: LinearGaussian | Transition

    def __init__(
        self,
        first: Floats,
        moves: Callable[[Context], Iterable[Move]],
        emission: Map,
        noise: Floats,
        state_angles: tuple[int, ...] = (),
    ) -> None:
        self.first, self.moves, self.emission, self.noise = first, moves, emission, noise
        self.state_angles, self.observer = state_angles, Observer(emission, noise)
        self.m, self.n = emission.shape

    def sample_initial(self, rng: "np.random.Generator", count: int) -> Floats:
        """A diffuse direction starts at its mean."""
        return _draw(rng, self.first, self.n, count)

    def sample_transition(self, rng: "np.random.Generator", z: Floats, context: Context) -> Floats:
        for move in self.moves(context):
            with np.errstate(over="ignore", invalid="ignore"):
                z = move.map(z, move.context) + _draw(rng, move.noise, self.n, len(z))
        if not np.isfinite(z).all():
            raise NumericalError(f"the prediction over dt = {context.dt:g} overflows floating point")
        return z

    def sample_emission(self, rng: "np.random.Generator", z: Floats, context: Context) -> Floats:
        ys = self.emission(z, context) + _draw(rng, self.noise, self.m, len(z))
        ys[:, self.emission.angles] = wrapped(ys[:, self.emission.angles])
        return ys

    def log_emission(self, y: Observations, z: Floats, context: Context) -> Floats:
        errors = (y - self.noise[: self.m]) - self.emission(z, context)
        for index in self.emission.angles:
            errors[:, index] = wrapped(errors[:, index])
        present = ~np.isnan(np.atleast_1d(y))
        whitener, constant = self.whitening if present.all() else self._whitening_of(present)
        with np.errstate(over="ignore"):
            scores = whitener @ errors.T[present]
            return constant - 0.5 * np.einsum("ij,ij->j", scores, scores)

    @cached_property
    def whitening(self) -> tuple[Floats, float]:
        """The matrix that makes the emission's noise standard, and the log of its density at zero."""
        if not self.noise[self.m : 2 * self.m].all():
            raise InvalidValueError(
                "emission_cov must be positive definite for a ParticleFilter: with no noise, every weight is zero"
            )
        return self._whitening_of(np.ones(self.m, bool))

    def _whitening_of(self, present: np.ndarray) -> tuple[Floats, float]:
        root = np.linalg.cholesky(covariances(self.noise[None], 0, self.m)[0][present][:, present])
        return np.linalg.inv(root), -np.log(root.diagonal()).sum() - len(root) * math.log(math.tau) / 2


def _draw(rng: "np.random.Generator", belief: Floats, n: int, count: int) -> Floats:
    root = belief[2 * n :].reshape(n, n) * np.sqrt(np.maximum(belief[n : 2 * n], 0))
    draws = root @ rng.standard_normal((n, count))
    draws += belief[:n, None]
    return draws.T


def linear_moves(model: LinearGaussian) -> Callable[[Context], list[Move]]:
    """Exact for any interval that the model allows."""
    dynamics, n = KernelForm(model).dynamics(), model.n_states
    latest: dict[float, tuple[Map, Floats]] = {}

    def moves(context: Context) -> list[Move]:
        found = latest.get(context.dt)
        if found is None:
            step = dynamics.over(context.dt)
            if step is None:
                raise fractional_interval(context.dt)
            if not all(np.isfinite(part).all() for part in step):
                raise NumericalError(f"the prediction over dt = {context.dt:g} overflows floating point")
            latest.clear()
            found = latest[context.dt] = Map("transition", step[0], (n, n)), step[1]
        noise = found[1]
        if context.u is not None:
            # With no noise, the step from zero is the drive alone.
            start, dts = np.zeros(n), np.array([context.dt])
            drive = dynamics.simulate(KernelForm(model).first_belief, start, start[None], dts, context.u)[0]
            noise = np.concatenate([drive, noise[n:]])
        return [Move(found[0], noise, context)]

    return moves


def system_of(model: Any) -> System:
    """Of a `LinearGaussian` or a `NonlinearGaussian`."""
    if not isinstance(model, LinearGaussian):
        system: System = model._system()
        if not hasattr(system, "motion"):
            system.motion = Transition(model._maps[0], model._noise)
        return system
    form = KernelForm(model)
    if form.logarithmic or (form.patterned and model.n_inputs):
        raise InvalidValueError("a structural model with regressors or in logarithms needs a KalmanFilter")
    emission = Map("emission", model.emission, (model.n_observed, model.n_states))
    system = System(form.first_belief, linear_moves(model), emission, form.measurement_noise)
    system.motion = model
    return system
