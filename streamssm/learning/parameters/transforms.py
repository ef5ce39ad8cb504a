"""Unconstrained coordinates around the present parameters, in which a unit step is about a standard error."""

from types import EllipsisType
from typing import NamedTuple

import numpy as np

from ..._types import Booleans, Floats, Integers, Numbers
from .covariances import constrained, diagonal_of, roots

Values = dict[str, Numbers]
_FURTHEST = 25  # in the logarithm of a positive parameter


class Form(NamedTuple):
    """A keyword's `value`, of which the entries at `where` are worked on in the shape `inner`."""

    value: Floats
    inner: tuple[int, ...]
    where: EllipsisType | Integers | tuple[Integers, ...] = ...

    def inward(self, array: Floats) -> Floats:
        return np.asarray(array)[self.where].reshape(self.inner)

    def outward(self, array: Floats, rest: float | None = None) -> Floats:
        whole = self.value.copy() if rest is None else np.full(self.value.shape, rest)
        whole[self.where] = array.reshape(whole[self.where].shape)
        return whole


class Transform:
    """`lower` and `upper` bound its coordinates."""

    lower: Floats
    upper: Floats

    def values(self, x: Floats) -> Values:
        raise NotImplementedError

    def pull(self, x: Floats, gradient: Values) -> Floats:
        """The gradient in the coordinates, from that in the parameters."""
        raise NotImplementedError


class Logarithms(Transform):
    """For the `free` entries of a positive array, whose logarithms have this `information`."""

    def __init__(
        self, name: str, value: float | Floats, free: Booleans, information: Floats, floor: float | Floats = 0
    ) -> None:
        self._name, self._value, self._free = name, np.array(value, dtype=float), free
        self._unit = 1 / np.sqrt(information[free] + 1)
        ratio = np.broadcast_to(floor, free.shape)[free] / self._value[free]
        self.lower = np.log(np.clip(ratio, np.exp(-_FURTHEST), 1)) / self._unit
        self.upper = _FURTHEST / self._unit

    def _array(self, x: Floats) -> Floats:
        value = self._value.copy()
        value[self._free] *= np.exp(x * self._unit)
        return value

    def values(self, x: Floats) -> Values:
        return {self._name: self._array(x)}

    def pull(self, x: Floats, gradient: Values) -> Floats:
        return np.asarray(gradient[self._name] * self._array(x))[self._free] * self._unit


class Simplex(Logarithms):
    """For distributions along the last axis. Zeros stay, and the largest entry of each has no coordinate."""

    def __init__(self, name: str, value: Floats, counts: Floats) -> None:
        largest = np.arange(value.shape[-1]) == value.argmax(axis=-1)[..., None]
        super().__init__(name, value, (value > 0) & ~largest, counts)

    def _array(self, x: Floats) -> Floats:
        value = super()._array(x)
        return value / value.sum(axis=-1, keepdims=True)

    def pull(self, x: Floats, gradient: Values) -> Floats:
        slope = gradient[self._name]
        return super().pull(x, {self._name: slope - (slope * self._array(x)).sum(axis=-1, keepdims=True)})


class Factors(Transform):
    """For covariances L M M' L', where L is a root of the present one and M is lower triangular."""

    def __init__(
        self, name: str, cov: Floats, weight: Floats, floor: Floats | None, diagonal: bool, form: Form
    ) -> None:
        self._name, self._form = name, form
        self._root, whiten, live = roots(cov)
        # The bounds below keep a full matrix only near its floor, which is not enough if a resolution set that.
        self._cov, near = cov, floor is not None and (floor > 1e-5 * diagonal_of(cov)).any()
        self._floor = floor if near and not diagonal and cov.shape[-1] > 1 else None
        self._eye = np.eye(cov.shape[-1], dtype=bool)
        self._free = (
            (self._eye if diagonal else np.tri(len(self._eye), dtype=bool))
            & live[..., None]
            & live[..., None, :]
        )
        self._unit = np.broadcast_to(1 / np.sqrt(weight[..., None, None] + 1), cov.shape)[self._free]
        ratio = np.zeros(live.shape) if floor is None else (whiten**2 * floor[..., None, :]).sum(axis=-1)
        least = np.log(np.clip(ratio, np.exp(-_FURTHEST), 1))[..., None] / 2
        self.lower = np.where(self._eye, least, -1e5)[self._free] / self._unit
        self.upper = (
            np.broadcast_to(np.where(self._eye, _FURTHEST / 2, 1e5), cov.shape)[self._free] / self._unit
        )

    def _triangle(self, x: Floats) -> Floats:
        M = np.zeros(self._free.shape)
        M[self._free] = x * self._unit
        return np.exp(M, out=M, where=self._eye)

    def values(self, x: Floats) -> Values:
        root = self._root @ self._triangle(x)
        cov: Floats = root @ root.mT
        if self._floor is not None and np.isfinite(cov).all():
            cov = constrained(cov, self._cov, self._floor, False)
        return {self._name: self._form.outward(cov)}

    def pull(self, x: Floats, gradient: Values) -> Floats:
        M = self._triangle(x)
        slope = 2 * self._root.mT @ self._form.inward(gradient[self._name]) @ self._root @ M
        return (slope * np.where(self._eye, M, 1))[self._free] * self._unit


class Shifts(Transform):
    """For means, in units of their Gaussians' standard errors."""

    def __init__(self, name: str, mean: Floats, cov: Floats, weight: Floats, form: Form) -> None:
        self._name, self._mean, self._form = name, mean, form
        self._root = roots(cov)[0] / np.sqrt(weight[..., None, None] + 1)
        self.lower, self.upper = np.full(mean.size, -np.inf), np.full(mean.size, np.inf)

    def values(self, x: Floats) -> Values:
        shift = (self._root @ x.reshape(*self._mean.shape, 1))[..., 0]
        return {self._name: self._form.outward(self._mean + shift)}

    def pull(self, x: Floats, gradient: Values) -> Floats:
        return (self._root.mT @ self._form.inward(gradient[self._name])[..., None]).ravel()
