"""Named models of motion in continuous time."""

from functools import cached_property
from typing import Self

import numpy as np

from ..._arguments import whole
from ..._kernels.kalman import Dynamics, Integrators
from ..._types import Floats, Integers, Numbers
from .. import checks
from .variance_scaled import VarianceScaled, wiggle

_STRUCTURE = (
    *("kind", "dims", "emission", "control", "transition_offset", "emission_offset"),
    *("initial_mean", "initial_cov", "_diffuse", "_reach", "_order"),
)


class Kinematic(VarianceScaled):
    """Independent axes whose positions are measured, and whose last derivative is a random walk.

    Its matrices are those of `dt = 1`.
    """

    _KEYWORDS = ("dims", "process_var", "measurement_var", "initial_mean", "initial_cov")

    _order: int  # how many states each axis has
    dims: int
    process_var: float | Floats
    measurement_var: float | Floats

    def __init__(
        self,
        kind: str,
        order: int,
        dims: int,
        process_var: Numbers,
        measurement_var: Numbers,
        initial_mean: Numbers,
        initial_cov: Numbers,
    ) -> None:
        dims = whole("dims", dims, 1, checks.MAX_LINEAR_SIZE // order)
        n = order * dims
        self._set(
            kind=kind,
            _order=order,
            dims=dims,
            emission=checks.frozen(np.eye(dims, n)),
            control=None,
            transition_offset=None,
            emission_offset=None,
        )
        self._set_variances(process_var, measurement_var)
        self._set_start(initial_mean, initial_cov, n)

    @cached_property
    def transition(self) -> Floats:  # type: ignore[override]
        """The transition matrix over one unit of time, shape (n, n)."""
        return checks.frozen(self.discretize()[0])

    @cached_property
    def transition_cov(self) -> Floats:  # type: ignore[override]
        """The covariance of the noise over one unit of time, shape (n, n)."""
        return checks.frozen(self.discretize()[1])

    def _all_keywords(self) -> dict[str, Numbers]:
        keywords = super()._all_keywords()
        if not self.initial_mean.any():
            keywords["initial_mean"] = None
        return keywords

    def _state_names(self, columns: tuple[str, ...]) -> list[str]:
        suffixes = ("", "_velocity", "_acceleration")[: self._order]
        return [column + suffix for suffix in suffixes for column in columns]

    def _dynamics(self) -> Dynamics:
        return Integrators(self._order, np.full(self.dims, self.process_var))

    @property
    def _variances(self) -> dict[str, Numbers]:
        return {"process_var": self.process_var, "measurement_var": self.measurement_var}

    def _with_variances(self, variances: dict[str, Numbers]) -> Self:
        """A filter that tunes itself comes here often, so what does not depend on them is not built again."""
        model = object.__new__(type(self))
        model._set(**{name: getattr(self, name) for name in _STRUCTURE})
        model._set_variances(**self._variances | variances)
        return model

    def _set_variances(self, process_var: Numbers, measurement_var: Numbers) -> None:
        noise = _per_axis("measurement_var", measurement_var, self.dims)
        self._set(
            process_var=_per_axis("process_var", process_var, self.dims),
            measurement_var=noise,
            emission_cov=checks.frozen(np.eye(self.dims) * noise),
        )

    @cached_property
    def _groups(self) -> Integers:
        axes, q, r = np.arange(self.dims), np.size(self.process_var), np.size(self.measurement_var)
        return np.concatenate([axes % q] * self._order + [q + axes % r])

    def _guess(self, ys: Floats, dts: Floats, us: Floats | None) -> Floats:
        order = self._order
        variance, spacing = np.array([wiggle(column, dts, order) for column in ys.T]).T
        return np.concatenate([variance / spacing ** (2 * order - 1)] * order + [variance]) / 2


def _per_axis(name: str, value: Numbers, dims: int) -> float | Floats:
    array = checks.nonnegative(name, checks.numbers(name, value))
    return float(array) if array.ndim == 0 else checks.shaped(name, array, (dims,), "or be one number")


def local_level(
    *,
    process_var: Numbers,
    measurement_var: Numbers,
    dims: int = 1,
    initial_mean: Numbers = None,
    initial_cov: Numbers = "diffuse",
) -> Kinematic:
    """A level that drifts as a random walk.

    Parameters
    ----------
    process_var : float or array of shape (dims,)
        The variance that each level gains per unit of time.
    measurement_var : float or array of shape (dims,)
        The variance of each measured level.
    dims : int
        The number of independent axes.
    initial_mean : array of shape (dims,), optional
        Zero by default.
    initial_cov : array of shape (dims, dims) or "diffuse"

    Returns
    -------
    LinearGaussian
        A model that takes any `dt` from 0 up.

    Raises
    ------
    InvalidValueError
        If a variance is negative, or a shape does not fit.

    Examples
    --------
    >>> local_level(process_var=3, measurement_var=1).discretize(dt=2)
    (array([[1.]]), array([[6.]]))
    """
    return Kinematic("local_level", 1, dims, process_var, measurement_var, initial_mean, initial_cov)


def constant_velocity(
    *,
    process_var: Numbers,
    measurement_var: Numbers,
    dims: int = 1,
    initial_mean: Numbers = None,
    initial_cov: Numbers = "diffuse",
) -> Kinematic:
    """Positions, then velocities, which drift as random walks.

    Parameters
    ----------
    process_var : float or array of shape (dims,)
        The variance that each velocity gains per unit of time.
    measurement_var : float or array of shape (dims,)
        The variance of each measured position.
    dims : int
        The number of independent axes.
    initial_mean : array of shape (2 dims,), optional
        Zero by default.
    initial_cov : array of shape (2 dims, 2 dims) or "diffuse"

    Returns
    -------
    LinearGaussian
        A model that takes any `dt` from 0 up.

    Raises
    ------
    InvalidValueError
        If a variance is negative, or a shape does not fit.

    Examples
    --------
    >>> constant_velocity(process_var=3, measurement_var=1).discretize(dt=2)
    (array([[1., 2.],
           [0., 1.]]), array([[8., 6.],
           [6., 6.]]))
    """
    return Kinematic("constant_velocity", 2, dims, process_var, measurement_var, initial_mean, initial_cov)


def constant_acceleration(
    *,
    process_var: Numbers,
    measurement_var: Numbers,
    dims: int = 1,
    initial_mean: Numbers = None,
    initial_cov: Numbers = "diffuse",
) -> Kinematic:
    """Positions, velocities, then accelerations, which drift as random walks.

    Parameters
    ----------
    process_var : float or array of shape (dims,)
        The variance that each acceleration gains per unit of time.
    measurement_var : float or array of shape (dims,)
        The variance of each measured position.
    dims : int
        The number of independent axes.
    initial_mean : array of shape (3 dims,), optional
        Zero by default.
    initial_cov : array of shape (3 dims, 3 dims) or "diffuse"

    Returns
    -------
    LinearGaussian
        A model that takes any `dt` from 0 up.

    Raises
    ------
    InvalidValueError
        If a variance is negative, or a shape does not fit.

    Examples
    --------
    >>> constant_acceleration(process_var=1, measurement_var=1).discretize(dt=2)[0][0]
    array([1., 2., 2.])
    """
    return Kinematic(
        "constant_acceleration", 3, dims, process_var, measurement_var, initial_mean, initial_cov
    )
