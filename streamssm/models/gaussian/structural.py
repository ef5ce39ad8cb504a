"""A series as a sum of components: level, trend, seasonals, cycles and regressors."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._arguments import show, whole
from ..._kernels.core import HEADER_SIZE
from ..._kernels.kalman import StructuralDynamics
from ..._kernels.ud import covariances
from ..._types import Booleans, Floats, Integers, Numbers, Times
from ...errors import InvalidValueError, NumericalError
from .. import checks
from .components import Component, Level, Regressors, Seasonal, Trend, one_variance, positive
from .structural_states import State, by_name, lay_out
from .variance_scaled import VarianceScaled, linear_scale, wiggle

_SLOW = 1e-3  # a first guess at how much more slowly slopes, patterns and coefficients drift than a level
_VAGUE = 1e5  # the deviation of a vague start, in units of the model's scale


class Structural(VarianceScaled):
    """A series that is the sum of some components and of noise.

    State 0 is that sum without the noise. The model lives in continuous time, and its matrices are those of
    `dt = 1` with no input. A variance of None is left to `fit` or to a `SelfTuningFilter`.

    What fades starts from its stationary distribution, and the rest is diffuse. The exception is a season
    of over 12 steps, one of several, or any if `scale` is given, which starts with a deviation of 100,000
    times `scale`.

    Parameters
    ----------
    components : Component, iterable of them, or their sum
        Any of `Level`, `Trend`, `Seasonal`, `Cycle` and `Regressors`.
    measurement_var : float, optional
        The variance of the noise.
    log : bool
        Whether the sum is the logarithm of y. All variances are then on that scale.
    scale : float, optional
        About the size of one step of the data. The default is the root of the sum of the variances.

    Raises
    ------
    InvalidValueError
        If a component comes twice, or a variance is negative.

    References
    ----------
    Harvey, "Forecasting, Structural Time Series Models and the Kalman Filter", 1989.

    Examples
    --------
    >>> import streamssm as ssm
    >>> model = Structural(Level(0) + Seasonal(3, 0), measurement_var=1)
    >>> f = ssm.KalmanFilter(model)
    >>> _ = f.step_many([5, 7, 2, 5])
    >>> f.forecast(3).mean.ravel()
    array([7., 2., 5.])
    """

    kind = "structural"
    _KEYWORDS = ("components", "measurement_var", "log", "scale")
    _in_steps = _patterned = True

    components: tuple[Component, ...]
    measurement_var: float | None
    log: bool
    scale: float | None
    _parts: dict[str, Component]
    _states: list[State]
    _waves: Floats
    _vague: Booleans

    def __init__(
        self,
        components: "Iterable[Component] | Component | Structural",
        *,
        measurement_var: float | None = None,
        log: bool = False,
        scale: float | None = None,
    ) -> None:
        if not isinstance(log, bool | np.bool_):
            raise InvalidValueError(f"log must be true or false, got {show(log)}")
        if isinstance(components, Structural):
            measurement_var = components.measurement_var if measurement_var is None else measurement_var
            scale = components.scale if scale is None else scale
            log, components = log or components.log, components.components
        parts = by_name(components)
        states, waves = lay_out(parts, scale is not None)
        n = checks.limit("the model", len(states), checks.MAX_LINEAR_SIZE, "states")
        self._set(
            components=tuple(parts.values()),
            measurement_var=one_variance("measurement_var", measurement_var),
            log=bool(log),
            scale=None if scale is None else positive("scale", scale),
            emission=checks.frozen(np.eye(1, n)),
            initial_mean=checks.frozen(np.zeros(n)),
            control=None,
            transition_offset=None,
            emission_offset=None,
            _parts=parts,
            _states=states,
            _waves=waves,
            _settling=n,
            _reach=np.array([[state.term != "regressors" for state in states]]),
            _diffuse=np.array([state.start == "diffuse" for state in states]),
            _vague=np.array([state.start == "vague" for state in states]),
            _logarithmic=bool(log),
        )

    def __add__(self, other: "Component | Structural") -> "Structural":
        if isinstance(other, Component):
            return self.replace(components=[*self.components, other])
        if not isinstance(other, Structural):
            return NotImplemented
        noises = [it.measurement_var for it in (self, other) if it.measurement_var is not None]
        return Structural(
            self.components + other.components,
            measurement_var=sum(noises) if noises else None,
            log=self.log or other.log,
            scale=self.scale or other.scale,
        )

    def __radd__(self, other: Component) -> "Structural":
        return self + other if isinstance(other, Component) else NotImplemented

    @property
    def variances(self) -> dict[str, Floats | float | None]:
        """By the names that `learn` takes."""
        found = {f"{name}_var": part.variance for name, part in self._parts.items()}
        return found | {"measurement_var": self.measurement_var}

    def decompose(self, estimates: Any) -> dict[str, Floats]:
        """The terms of the sum, at each step of some results.

        Parameters
        ----------
        estimates : results
            Of `step_many` or `smooth` with this model.

        Returns
        -------
        dict of arrays of shape (T,)
            The mean of each term, and as `NAME_sd` its deviation. The terms are `level`, which the trend moves, each
            seasonal and cycle, and `regressors`.

        Raises
        ------
        InvalidValueError
            If the results are not this model's.
        """
        n, records = self.n_states, getattr(estimates, "_records", None)
        if records is None or getattr(estimates, "sd", records[:, :0]).shape[1] != n:
            raise InvalidValueError(
                f"estimates must come from step_many or smooth with this model, got {show(estimates)}"
            )
        terms = list(dict.fromkeys(state.term for state in self._states if state.term))
        rows = np.array([[state.term == term for state in self._states] for term in terms], dtype=float)
        if self.n_inputs:  # their effect is what the other terms leave of the signal
            rows[-1] = np.eye(n)[0] - rows[:-1].sum(axis=0)
        sds = np.sqrt(covariances(records, HEADER_SIZE, n, rows).diagonal(axis1=1, axis2=2))
        found: dict[str, Floats] = {}
        for term, mean, sd in zip(terms, rows @ estimates.mean.T, sds.T, strict=True):
            found |= {term: mean, f"{term}_sd": sd}
        return found

    @property
    def n_inputs(self) -> int:
        """How many inputs the regressors take."""
        return getattr(self._parts.get("regressors"), "count", 0)

    @cached_property
    def transition(self) -> Floats:  # type: ignore[override]
        """Over one unit of time, shape (n, n)."""
        return checks.frozen(self.discretize()[0])

    @cached_property
    def transition_cov(self) -> Floats:  # type: ignore[override]
        """Over one unit of time, shape (n, n)."""
        return checks.frozen(self.discretize()[1])

    @cached_property
    def emission_cov(self) -> Floats:  # type: ignore[override]
        """The measurement variance, shape (1, 1)."""
        return checks.frozen(self._complete_vector()[None, -1:])

    @cached_property
    def initial_cov(self) -> Floats:  # type: ignore[override]
        """Shape (n, n), with an infinite variance for each diffuse state."""
        n = self.n_states
        cov = covariances(self._first_belief[None], 0, n)[0]
        known = ~self._diffuse
        return checks.frozen(np.where(np.outer(known, known), cov, np.diag(np.where(known, 0, np.inf))))

    @cached_property
    def _first_belief(self) -> Floats:
        n, belief = self.n_states, self._dynamics().opening()
        belief[n + 1 : 2 * n][self._diffuse[1:]] = -1
        belief[n : 2 * n][self._vague] = (_VAGUE * self._scale) ** 2
        if self._input_scale is not None:
            belief[2 * n - self.n_inputs : 2 * n] /= np.square(self._input_scale)
        return belief

    @property
    def _scale(self) -> float:
        vector = self._variance_vector
        sized = [name != "regressors_var" for name in self._variance_names]
        return self.scale or math.sqrt(vector[sized].sum()) or 1.0

    @property
    def _input_scale(self) -> Floats | float | None:
        return getattr(self._parts.get("regressors"), "scale", None)

    def _scaled_to(self, ys: Floats, us: Floats | None = None) -> Self:
        scale = math.sqrt(wiggle(linear_scale(self, ys)[:, 0], np.ones(len(ys)), 1)[0])
        if not (self._vague.any() and 0 < scale < math.inf):
            return self
        components = list(self.components)
        if us is not None and self._input_scale is not None:
            components[-1] = components[-1].replace(
                scale=np.maximum(self._input_scale, np.abs(us).max(axis=0))
            )
        return self.replace(components=components, scale=scale)

    def _all_keywords(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self._KEYWORDS}

    def _dynamics(self) -> StructuralDynamics:
        intensity = np.append(self._complete_vector(), 0)[self._groups[:-1]]
        decay = np.array([state.decay for state in self._states], dtype=float)
        order = 2 if "trend" in self._parts else int("level" in self._parts)
        return StructuralDynamics(intensity, decay, order, self._waves)

    def _complete_vector(self) -> Floats:
        if self._unset:
            raise InvalidValueError(
                f"the model has no {', '.join(self._unset)}; give each a value, or leave them to fit or to a "
                "SelfTuningFilter"
            )
        return self._variance_vector

    @cached_property
    def _unset(self) -> list[str]:
        return [name for name, value in self.variances.items() if value is None]

    @property
    def _open(self) -> list[str]:
        return self._unset or [name for name, value in self.variances.items() if np.any(value)]

    @cached_property
    def _variances(self) -> dict[str, Floats | float]:
        # Until an input has varied, its drift has no scale, and none is the safe guess.
        stand_ins: dict[str, Floats | float] = {"regressors_var": np.zeros(self.n_inputs)}
        return {name: stand_ins.get(name, 1.0) if it is None else it for name, it in self.variances.items()}

    @cached_property
    def _groups(self) -> Integers:
        names = self._variance_names
        first = {name: names.index(f"{name}_var") for name in self._parts}
        groups = np.array([first.get(state.owner, -1) for state in self._states] + [len(names) - 1])
        if np.ndim(self._variances.get("regressors_var", 0)):
            groups[-1 - self.n_inputs : -1] += np.arange(self.n_inputs)
        return groups

    def _with_variances(self, variances: dict[str, Floats | float]) -> Self:
        components = [
            part.replace(variance=variances[f"{name}_var"]) if f"{name}_var" in variances else part
            for name, part in self._parts.items()
        ]
        noise = variances.get("measurement_var", self.measurement_var)
        # Likelihoods can be compared only if the start stays the same.
        scale = self._scale if self._vague.any() and not self._unset else self.scale
        return self.replace(components=components, measurement_var=noise, scale=scale)

    def _guess(self, ys: Floats, dts: Floats, us: Floats | None) -> Floats:
        variance, spacing = wiggle(ys[:, 0], dts, 1)
        shares = {
            "level": 1,
            "trend": _SLOW / spacing**2,
            "seasonal": _SLOW,
            "cycle": 1,
            "regressors": np.nan,
        }
        guess = np.array([shares[self._parts[it.owner].kind] if it.owner else np.nan for it in self._states])
        if us is not None and self.n_inputs:
            with np.errstate(all="ignore"):
                guess[-self.n_inputs :] = _SLOW * np.count_nonzero(us, axis=0) / (us**2).sum(axis=0)
        return np.append(guess / spacing, 1) * variance / 2

    def _state_names(self, columns: tuple[str, ...]) -> list[str]:
        return ["log_" * self.log + columns[0] + state.label for state in self._states]

    def _sample(
        self, steps: int, rng: "np.random.Generator", dt: Times, u: Numbers, after: Floats | None = None
    ) -> tuple[Floats, Floats]:
        states, ys = super()._sample(steps, rng, dt, u, after)
        if self.log and np.abs(ys).max(initial=0) > 700:
            raise NumericalError(f"y leaves floating point within {steps:,} steps: its logarithm passes 700")
        return states, np.exp(ys) if self.log else ys


def usual(
    season: Numbers = None,
    *,
    trend: bool = True,
    damping: float | None = None,
    harmonics: int | None = None,
    inputs: int = 0,
    log: bool = False,
) -> Structural:
    """A level, a trend and a seasonal for each of `season`, whose variances are open, and fixed coefficients."""
    if damping is not None and not trend:
        raise InvalidValueError("damping needs a trend")
    if harmonics is not None and season is None:
        raise InvalidValueError("harmonics needs a season")
    periods = [] if season is None else checks.numbers("season", season).ravel().tolist()
    parts: list[Component] = [Level(), *[Trend(damping=damping)] * bool(trend)]
    for period in periods:
        if period < 2:
            raise InvalidValueError(f"a season must be at least 2 steps long, got {period:g}")
        most = None if harmonics is None else min(whole("harmonics", harmonics, 1), int(period // 2))
        parts.append(Seasonal(period, harmonics=most))
    return Structural(parts + ([Regressors(inputs, 0)] if inputs else []), log=log)
