"""What `fit` returns."""

import dataclasses
import functools
import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._types import Floats
from ..models.base import Model
from .parameters.transforms import Values


class Uncertainty(NamedTuple):
    """By name: NaN on a bound, infinite where the data do not tell, and zero where a number is fixed."""

    stderr: Values


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `fit`.

    Attributes
    ----------
    model : Model
        The fitted model.
    log_likelihoods : ndarray of shape (iterations + 1,)
        That of the start, and then after each iteration. The last is that of `model`.
    converged : bool
        False if the search was still gaining when it reached `max_iter`.
    n_parameters : int
        How many numbers were free.
    n_observations : int
        How many steps count in the likelihood.
    is_bound : bool
        Whether the log-likelihoods are only lower bounds. AIC and BIC then rest on the bound.
    params : dict
        What was learned, by name: the arguments of a function that builds the model, or else its keywords.
    labels : tuple
        For an HMM that was fitted to labels, the label of each state, with None for a state that has none.
    collapses : tuple of str
        A sentence for each state or regime whose variance has collapsed onto repeated values.
    notes : tuple of str
        Further remarks on the fit, which `summary` prints.

    Examples
    --------
    >>> import streamssm as ssm
    >>> fit = ssm.fit("local_level", [1, 3, 2, 4, 1, 3, 2, 2, 4, 1], method="lbfgs")
    >>> round(fit.params["measurement_var"], 2), round(fit.stderr["measurement_var"], 2), fit.on_bound
    (1.34, 0.63, ('process_var',))
    """

    model: Any
    log_likelihoods: Floats
    converged: bool
    n_parameters: int
    n_observations: int
    is_bound: bool = False
    params: Values = field(default_factory=dict)
    labels: tuple[Hashable, ...] = ()
    collapses: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    _uncertainty: Uncertainty | Callable[[], Uncertainty] | None = None

    def __setstate__(self, state: Values) -> None:
        vars(self).update({"params": {}} | state)

    @property
    def log_likelihood(self) -> float:
        """That of `model`."""
        return float(self.log_likelihoods[-1])

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Among fits to the same data, lower is better."""
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, which charges more for each parameter than `aic`."""
        return self.n_parameters * math.log(max(self.n_observations, 1)) - 2 * self.log_likelihood

    @functools.cached_property
    def stderr(self) -> Values:
        """The standard errors of `params`, in the same shapes, from the observed information.

        One is NaN for a parameter on a bound, infinite for one that the data cannot identify, and zero for a
        number that is fixed. The dict is empty for a family that has none. After EM they are worked out when
        they are first read, which takes about two E-steps for each parameter.
        """
        found = self._uncertainty() if callable(self._uncertainty) else self._uncertainty
        return {} if found is None else found.stderr

    @property
    def on_bound(self) -> tuple[str, ...]:
        """The names of the parameters whose best value is on a bound, as `name` or `name[i, j]`."""
        return tuple(name for name, _, error in self._entries() if math.isnan(error))

    @property
    def unidentified(self) -> tuple[str, ...]:
        """The names of the parameters that can change, alone or together, at no cost in likelihood."""
        return tuple(name for name, _, error in self._entries() if math.isinf(error))

    def _entries(self) -> Iterator[tuple[str, float, float]]:
        """The name, value and standard error of each number that was learned."""
        for name, errors in self.stderr.items():
            values, errors = np.asarray(self.params[name]), np.asarray(errors)
            for index in np.ndindex(values.shape):
                label = f"{name}{list(index)}" if values.size > 1 else name
                if errors[index] != 0:
                    yield label, float(values[index]), float(errors[index])

    def summary(self) -> str:
        """A table of the estimates and their standard errors, with the scores and any doubts, to print."""
        iterations = len(self.log_likelihoods) - 1
        head = (
            f"{self.model.kind} model: {self.n_parameters:,} parameter{'s' * (self.n_parameters != 1)} from "
            f"{self.n_observations:,} observations, {'converged' if self.converged else 'NOT CONVERGED'} after "
            f"{iterations:,} iteration{'s' * (iterations != 1)}"
        )
        scores = (
            f"log-likelihood {'at least ' * self.is_bound}{self.log_likelihood:.8g}, "
            f"AIC {self.aic:.8g}, BIC {self.bic:.8g}"
        )
        parts = [[head, scores], table_of(self), [*self.collapses, *remarks_on(self)]]
        return "\n\n".join("\n".join(lines) for lines in parts if lines)

    def __repr__(self) -> str:
        ending = "converged" if self.converged else "not converged"
        return (
            f"<Fit: {'bound' if self.is_bound else 'log_likelihood'}={self.log_likelihood:.8g}, "
            f"{ending} after {len(self.log_likelihoods) - 1} iterations, {self.model!r}>"
        )


def table_of(fit: Fit) -> list[str]:
    rows = [
        (
            name,
            f"{value:.6g}",
            "on a bound" if error != error else "not identified" if error == math.inf else f"{error:.4g}",
        )
        for name, value, error in fit._entries()
    ]
    rows = [("parameter", "estimate", "std. error"), *rows] if rows else []
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [f"{name:<{widths[0]}}  {value:>{widths[1]}}  {error:>{widths[2]}}" for name, value, error in rows]


def remarks_on(fit: Fit, limit: str = "max_iter") -> list[str]:
    remarks = list(fit.notes)
    if fit.on_bound:
        remarks.append(
            "A parameter on a bound has no standard error, and the others are given with it held there."
        )
    if fit.unidentified:
        remarks.append("Parameters that are not identified have other values that fit the data as well.")
    if fit.stderr and not fit.converged:
        remarks.append(f"The standard errors hold only at a maximum; raise {limit}.")
    return remarks


def recast(fit: Fit, model: Model, names: dict[str, str]) -> Fit:
    """For a `model` that was fitted as another. `names` has the other's name for each keyword that was learned."""
    params = {name: getattr(model, name) for name in names}
    return dataclasses.replace(
        fit, model=model, params=params, _uncertainty=functools.partial(_renamed, fit, params, names)
    )


def _renamed(fit: Fit, params: Values, names: dict[str, str]) -> Uncertainty:
    return Uncertainty(
        {name: np.reshape(fit.stderr[old], np.shape(params[name])) for name, old in names.items()}
    )
