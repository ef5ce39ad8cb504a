"""Fitting a model to whole sequences."""

import contextlib
import math
import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arguments import choice, generator, show, whole
from .._registry import KINDS, NAMED, kind_of, places, serving
from .._types import Floats, Numbers, Observations, Seed, Times
from ..errors import InvalidValueError
from ..models.base import Model
from .em.api import Given, Names, Sequences, expect_all, read_sequences, split_sequences
from .em.base import ModelT, family_of
from .em.optimizer import Optimizer
from .em.statistics import Statistics, sums_of
from .starts import starts

Report = Callable[[int, float], object]


class Request(NamedTuple):
    """The options of `fit`."""

    learn: Names
    method: str
    max_iter: int
    tol: float
    diagonal: Names | bool
    keep_zeros: bool
    impossible: str
    restarts: int | None
    seed: Seed
    report: Report
    structure: dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """`log_likelihoods[0]` is the starting model's, and the last is that of `model`.

    If `is_bound`, they are lower bounds on the log-likelihood, and AIC and BIC rest on the bound.
    """

    model: Any
    log_likelihoods: Floats
    converged: bool
    n_parameters: int
    n_observations: int
    is_bound: bool = False

    @property
    def log_likelihood(self) -> float:
        return float(self.log_likelihoods[-1])

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return self.n_parameters * math.log(max(self.n_observations, 1)) - 2 * self.log_likelihood

    def __repr__(self) -> str:
        ending = "converged" if self.converged else "not converged"
        return (
            f"<Fit: {'bound' if self.is_bound else 'log_likelihood'}={self.log_likelihood:.8g}, "
            f"{ending} after {len(self.log_likelihoods) - 1} iterations, {self.model!r}>"
        )


def fit(
    model: Model | str,
    Y: Observations = None,
    dt: Times = None,
    u: Numbers = None,
    *,
    sequences: Sequences = None,
    learn: Names = None,
    method: str = "em",
    max_iter: int = 100,
    tol: float = 1e-6,
    diagonal: Names | bool = False,
    keep_zeros: bool = True,
    impossible: str = "error",
    restarts: int | None = None,
    seed: Seed = 0,
    progress: bool | Report = False,
    **structure: object,
) -> Fit:
    """Maximise the likelihood of `Y`, or of independent `sequences`, over the keywords in `learn`.

    `model` is the start, or the name of a kind of model to start from the data alone. Then `structure`
    describes it, as in `n_states=3`, and the best of `restarts` starts is returned. It stops when an
    iteration gains less than `tol` in log-likelihood. `progress` is True for a line on standard error, or
    a function of the iteration and the log-likelihood.

    >>> fit("hmm", [0, 1, 0, 9, 11, 10, 1, 0], n_states=2, emission="poisson").model.emission.rates.round(1)
    array([ 0.4, 10. ])
    """
    method, max_iter = choice("method", method, ("em", "lbfgs")), whole("max_iter", max_iter)
    if not isinstance(tol, numbers.Real) or not tol >= 0:
        raise InvalidValueError(f"tol must be a number from 0 up, got {show(tol)}")
    given = split_sequences(Y, sequences, dt, u)
    count = None if restarts is None else whole("restarts", restarts, 1)
    fitter = serving("fit", KINDS.get(model) if isinstance(model, str) else kind_of(model)) or _fit_by_em
    with _reporting(progress) as report:
        request = Request(
            learn, method, max_iter, tol, diagonal, keep_zeros, impossible, count, seed, report, structure
        )
        return fitter(model, given, request)


def _fit_by_em(model: Model | str, given: Given, request: Request) -> Fit:
    if isinstance(model, str):
        choice("model", model, [*NAMED, *places("start"), *places("fit")])
        structure = request.structure | {"diagonal": request.diagonal}
        candidates = starts(model, given, structure, request.restarts, generator(request.seed))
    elif request.structure or request.restarts is not None:
        name = next(iter(request.structure), "restarts")
        raise InvalidValueError(f"fit has no keyword {name!r} when it is given a model to start from")
    else:
        candidates = [model]
    family = family_of(candidates[0])
    data = read_sequences(candidates[0], None, *zip(*given, strict=True))
    if not any(len(series.ys) for series in data):
        raise InvalidValueError("there is nothing to learn from: the data have no rows")
    plan = family.plan(candidates[0], request.learn, request.diagonal, request.keep_zeros)

    def expect(candidate: Model) -> Statistics:
        return expect_all(candidate, data, plan.learn, {"impossible": request.impossible})

    optimizers = []
    for start in candidates:
        optimizers.append(Optimizer(start, plan, expect, request.max_iter, request.tol, request.report))
        optimizers[-1].em() if request.method == "em" else optimizers[-1].lbfgs()
    return outcome(max(optimizers, key=lambda optimizer: optimizer.history[-1]))


def outcome(optimizer: Optimizer[ModelT]) -> Fit:
    parts = optimizer.family.parts(optimizer.model, sums_of(optimizer.statistics), optimizer.plan)
    count = sum(part.count() for part in parts)
    history, seen = np.array(optimizer.history), int(optimizer.statistics.n_observations)
    return Fit(optimizer.model, history, optimizer.converged, count, seen)


@contextlib.contextmanager
def _reporting(progress: bool | Report) -> Iterator[Report]:
    if callable(progress) or not progress:
        yield progress if callable(progress) else lambda iteration, value: None
        return
    from rich.console import Console
    from rich.live import Live

    with Live(console=Console(stderr=True), redirect_stdout=False) as line:
        yield lambda iteration, value: line.update(f"iteration {iteration}: log-likelihood {value:.8g}")
