"""Emissions of different kinds, side by side."""

import itertools
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from ..._arguments import floats, is_missing, listed, rows, show
from ..._kernels.hmm import Density, ProductDensity
from ..._types import Array, Booleans, Floats, Integers, Observations
from ...errors import InvalidValueError
from .base import BuiltIn, Emission, density_of, encoded
from .categorical import Categorical
from .gaussian import Gaussian
from .mixture import GaussianMixture
from .poisson import Poisson

Part = Gaussian | GaussianMixture | Poisson | Categorical


class Independent(BuiltIn):
    """Several emissions that are independent given the state. Each takes its own columns of a row, in order.

    A row may mix numbers and symbols, as in `[21.5, 3, "rain"]`, and any of its entries may be missing. In a
    forecast, the mean and the interval of a column of symbols are NaN.

    Parameters
    ----------
    parts : list of Gaussian, GaussianMixture, Poisson or Categorical
        All with the same number of states. A categorical part takes one column, and any other one for each
        of its components.

    Raises
    ------
    InvalidValueError
        If a part is of another kind, or the parts differ in their number of states.

    Examples
    --------
    >>> heat = Gaussian(means=[10, 25], covs=4)
    >>> sky = Categorical(probs=[[0.2, 0.8], [1, 0]], symbols=["sun", "rain"])
    >>> Independent([heat, sky]).log_likelihood([12, "rain"]).round(2)
    array([-2.34,  -inf])
    """

    kind = "independent"
    _KEYWORDS = ("parts",)

    parts: tuple[Part, ...]
    n_observed: int

    def __init__(self, parts: Iterable[Emission]) -> None:
        given = list(parts) if isinstance(parts, Iterable) else []
        found = [it for part in given for it in (part.parts if isinstance(part, Independent) else [part])]
        if not found or not all(isinstance(part, Part) for part in found):
            raise InvalidValueError(
                "parts must be a list of Gaussian, GaussianMixture, Poisson or Categorical emissions, "
                f"got {show(parts)}"
            )
        sizes = [part.n_states for part in found]
        if len(set(sizes)) > 1:
            raise InvalidValueError(f"all parts must have the same number of states, got {show(sizes)}")
        self._set(parts=tuple(found), n_states=sizes[0])
        self._set(n_observed=sum(part.n_observed for part in self.parts))

    def sample(self, states: Integers, rng: "np.random.Generator") -> Array:
        symbolic = any(isinstance(part, Categorical) for part in self.parts)
        table = np.empty((len(states), self.n_observed), object if symbolic else float)
        for part, columns in layout(self):
            table[:, columns] = part.sample(states, rng).reshape(len(states), part.n_observed)
        return table

    def moments(self) -> tuple[Floats, Floats]:
        """Each state's mean and covariance, shapes (K, m) and (K, m, m)."""
        means, covs = (
            np.zeros((self.n_states, self.n_observed)),
            np.zeros((self.n_states, *[self.n_observed] * 2)),
        )
        for part, columns in layout(self):
            own = (np.nan, np.nan) if isinstance(part, Categorical) else part.moments()
            means[:, columns], covs[:, columns, columns] = own
        return means, covs

    def cdf(self, values: Floats) -> Floats:
        found = np.full((*values.shape[:-1], self.n_states, self.n_observed), np.nan)
        for part, columns in layout(self):
            if not isinstance(part, Categorical):
                found[..., columns] = part.cdf(values[..., columns])
        return found

    @cached_property
    def _counts(self) -> Booleans:
        """Which columns are whole numbers."""
        return np.array([isinstance(part, Poisson) for part in self.parts for _ in range(part.n_observed)])

    def _density(self) -> Density:
        return ProductDensity([density_of(part) for part in self.parts])

    def _encode(self, y: Observations) -> Floats:
        if isinstance(y, str) and not isinstance(self.parts[0], Categorical):
            floats("y", y)  # raises
        return self._encode_rows("y", [y])[0]

    def _encode_many(self, ys: Observations) -> Floats:
        return self._encode_rows("Y", ys)

    def _encode_rows(self, name: str, ys: Observations) -> Floats:
        table = cells(ys, self.n_observed, name)
        found = np.empty(table.shape)
        for part, columns in layout(self):
            own = table[:, columns.start] if isinstance(part, Categorical) else table[:, columns]
            try:
                found[:, columns] = encoded(part, own if isinstance(part, Categorical) else floats(name, own))
            except InvalidValueError as error:
                raise InvalidValueError(
                    f"in the {part.kind} part, from column {columns.start}: {error}"
                ) from None
        return found

    def _why_impossible(self, y: Observations) -> str:
        row = cells([y], self.n_observed)[0]
        for part, columns in layout(self):
            own = row[columns.start] if isinstance(part, Categorical) else row[columns]
            if np.isneginf(part.log_likelihood(own)).all():
                return f"for {show(own)}, {part._why_impossible(own)}"
        return super()._why_impossible(y)


def layout(emission: Independent) -> Iterator[tuple[Part, slice]]:
    """Each part, with its columns."""
    edges = itertools.accumulate((part.n_observed for part in emission.parts), initial=0)
    return zip(emission.parts, itertools.starmap(slice, itertools.pairwise(edges)), strict=True)


def cells(Y: Observations, width: int, name: str = "Y") -> Array:
    """Rows of `width` numbers or symbols, of which any may be a lone missing value."""
    Y = Y.to_numpy(dtype=object) if hasattr(Y, "columns") and hasattr(Y, "iloc") else listed(Y)
    if type(Y) is np.ndarray and Y.shape[1:] == (width,):
        return Y
    given = rows("Y", Y)
    table = np.full((len(given), width), None, object)
    for index, row in enumerate(given):
        if is_missing(row):
            continue
        entries = (
            rows("y", row) if isinstance(row, Iterable) and not isinstance(row, str | bytes | dict) else [row]
        )
        if len(entries) != width:
            raise InvalidValueError(
                f"{name} must have shape ({width},) at a step, an entry for each of {width} columns, got {show(row)}"
            )
        table[index] = np.fromiter(entries, object, width)
    return table
