"""EM for linear Gaussian models."""

from typing import TypeVar

import numpy as np

from ..._kernels.core import HEADER_SIZE
from ..._kernels.gaussian_learning import Residuals
from ..._kernels.statistics import roughness
from ..._kernels.ud import covariances as expand
from ..._types import Floats, Numbers
from ...errors import InvalidValueError
from ...models.gaussian.linear import KernelForm, LinearGaussian
from ...models.gaussian.variance_scaled import Variances, VarianceScaled
from ..em.base import EMModel, Pass
from ..em.moments import Moments, Regression
from ..em.statistics import Gathered, Sums
from ..parameters import covariances
from ..parameters.blocks import UNVISITED, Block, GaussianBlock, Plan, Variance
from ..parameters.regression import Columns, RegressionBlock
from ..parameters.transforms import Form, Values
from .diffuse_gradient import pinning_slopes

_STARTING = ("initial_mean", "initial_cov")
_MOVING = ("transition", "control", "transition_offset", "transition_cov")
_MEASURING = ("emission", "emission_offset", "emission_cov")
LinearT = TypeVar("LinearT", bound=LinearGaussian)


def first_moments(model: LinearGaussian, belief: Floats, weight: float = 1) -> Gathered:
    """The statistics of the start, from the smoothed belief about the first state."""
    proper, n = ~KernelForm(model).diffuse, model.n_states
    if not proper.any():
        return {}
    cov = expand(belief[None], 0, n)[0][np.ix_(proper, proper)]
    return {"initial": Moments(np.array(1.0), belief[:n][proper], cov) * weight}


class GaussianEM(EMModel[LinearT]):
    """`regress` is as for `Residuals`."""

    regress: bool
    starting = _STARTING

    def gather(
        self, model: LinearT, way: Pass, learn: frozenset[str], weights: Floats | None = None
    ) -> Gathered:
        series = way.series
        sums = Residuals(KernelForm(model).dynamics(), KernelForm(model).sensor(), self.regress)
        sums.add(way.start, way.records, way.used, series.ys, series.dts, series.us, weights)
        parts = self.summarize(model, sums, series.ys[: way.used], learn)
        return parts | first_moments(model, sums.first[HEADER_SIZE:]) if way.fresh and way.used else parts

    def summarize(self, model: LinearT, sums: Residuals, ys: Floats, learn: frozenset[str]) -> Gathered:
        return {"roughness": roughness(ys), "measurement": sums.measurement}


def _start(model: LinearGaussian, statistics: Sums, plan: Plan) -> list[Block]:
    """A diffuse component of the first state stays diffuse."""
    if "initial" not in statistics or plan.learn.isdisjoint(_STARTING):
        return []
    proper = np.flatnonzero(~KernelForm(model).diffuse)
    mean = Form(model.initial_mean, proper.shape, proper)
    cov = Form(model.initial_cov, 2 * proper.shape, np.ix_(proper, proper))
    return [GaussianBlock(_STARTING, mean, cov, statistics.of(Moments, "initial"), None, plan)]


def _starting(model: LinearGaussian) -> list[str]:
    return [] if KernelForm(model).diffuse.all() else list(_STARTING)


def _refuse_singular(cov: Floats, name: str, learn: frozenset[str], names: tuple[str, ...]) -> None:
    if learn.intersection(names) and not covariances.roots(cov)[2].all():
        raise InvalidValueError(
            f"there is no gradient in {', '.join(sorted(learn.intersection(names)))} while {name} is singular; "
            "name the others in learn"
        )


def _refuse_singular_start(model: LinearGaussian, learn: frozenset[str]) -> None:
    proper = ~KernelForm(model).diffuse
    _refuse_singular(model.initial_cov[np.ix_(proper, proper)], "initial_cov", learn, _STARTING)


def _moves(model: LinearGaussian) -> Floats:
    control = [] if model.control is None else [model.control]
    return np.column_stack([model.transition, *control, KernelForm(model).process_noise[: model.n_states]])


def _sightings(model: LinearGaussian) -> Floats:
    return np.column_stack([model.emission, KernelForm(model).measurement_noise[: model.n_observed]])


class LinearGaussianEM(GaussianEM[LinearGaussian]):
    moving, regress = _MOVING, True

    def names(self, model: LinearGaussian) -> tuple[list[str], list[str]]:
        present = [name for name in _MOVING + _MEASURING if getattr(model, name) is not None]
        return present + _starting(model), [
            name for name in ("transition_offset", "emission_offset") if name not in present
        ]

    def structure(self, model: LinearGaussian) -> str:
        return (
            f"a linear model with {model.n_states} states ({KernelForm(model).diffuse.sum()} diffuse), "
            f"{model.n_observed} measurements and {model.n_inputs} inputs"
        )

    def gather(
        self, model: LinearGaussian, way: Pass, learn: frozenset[str], weights: Floats | None = None
    ) -> Gathered:
        parts = super().gather(model, way, learn, weights)
        if way.fresh and KernelForm(model).diffuse.any() and learn & {"transition", "emission"}:
            parts["transition_tilt"], parts["emission_tilt"] = pinning_slopes(model, way)
        return parts

    def summarize(
        self, model: LinearGaussian, sums: Residuals, ys: Floats, learn: frozenset[str]
    ) -> Gathered:
        n, parts = model.n_states, super().summarize(model, sums, ys, learn)
        parts["sightings"] = Regression(
            Moments.unpack(sums.sightings, model.n_observed + n), _sightings(model)
        )
        if learn.intersection(_MOVING):
            parts["moves"] = Regression(Moments.unpack(sums.moves, 2 * n + model.n_inputs), _moves(model))
        return parts

    def parts(self, model: LinearGaussian, statistics: Sums, plan: Plan) -> list[Block]:
        n, parts = model.n_states, _start(model, statistics, plan)
        if plan.learn.intersection(_MOVING):
            columns: Columns = {"transition": slice(n), "control": slice(n, -1), "transition_offset": -1}
            parts.append(_linear(model, "transition", columns, statistics, plan))
        if plan.learn.intersection(_MEASURING):
            columns = {"emission": slice(n), "emission_offset": -1}
            part = _linear(model, "emission", columns, statistics, plan)
            part.floor = covariances.variance_floor(statistics.array("roughness"), plan.resolution)
            parts.append(
                _SeparateSensors(part, statistics.array("measurement"))
                if part.diagonal and not part.free.any()
                else part
            )
        return parts

    def apply(self, model: LinearGaussian, values: Values) -> LinearGaussian:
        return model._replace_unchecked(values)

    def value(self, model: LinearGaussian, name: str) -> Numbers:
        value = getattr(model, name)
        return 0 if value is None else value

    def check_gradient(self, model: LinearGaussian, learn: frozenset[str]) -> None:
        _refuse_singular(model.transition_cov, "transition_cov", learn, _MOVING)
        _refuse_singular(model.emission_cov, "emission_cov", learn, _MEASURING)
        _refuse_singular_start(model, learn)


def _linear(
    model: LinearGaussian, name: str, columns: Columns, statistics: Sums, plan: Plan
) -> RegressionBlock:
    coefficients = _moves(model) if name == "transition" else _sightings(model)
    sums = statistics.of(Regression, "moves" if name == "transition" else "sightings")
    tilt = None
    if name in plan.learn and f"{name}_tilt" in statistics:
        tilt = np.zeros(coefficients.shape)
        tilt[:, columns[name]] = statistics.array(f"{name}_tilt")
    cov = f"{name}_cov"
    return RegressionBlock(
        columns, coefficients, cov, getattr(model, cov), sums.under(coefficients), plan, None, tilt
    )


class _SeparateSensors(Block):
    """Independent noises need no filling in of gaps, which would slow EM down for a sensor that is seldom read."""

    def __init__(self, part: RegressionBlock, sums: Floats) -> None:
        self._part, self._sums = part, sums
        self.gradient, self.charts = part.gradient, part.charts  # type: ignore[method-assign]

    def maximize(self) -> Values:
        part, (weight, squares) = self._part, self._sums
        seen = weight > UNVISITED
        sample = np.diag(np.where(seen, squares / np.where(seen, weight, 1), part.cov.diagonal()))
        return {"emission_cov": covariances.constrained(sample, part.cov, part.floor, True)}


class VarianceEM(GaussianEM[VarianceScaled]):
    """For named models."""

    regress = False

    def names(self, model: VarianceScaled) -> tuple[list[str], list[str]]:
        return list(Variances(model).values), _starting(model)

    def structure(self, model: VarianceScaled) -> str:
        return (
            f"a {model.kind} model with {model.n_states} states ({KernelForm(model).diffuse.sum()} diffuse)"
        )

    def summarize(
        self, model: VarianceScaled, sums: Residuals, ys: Floats, learn: frozenset[str]
    ) -> Gathered:
        view = Variances(model)
        sums.process[1] *= view.vector[view.groups[: model.n_states]]
        return super().summarize(model, sums, ys, learn) | {"process": sums.process}

    def parts(self, model: VarianceScaled, statistics: Sums, plan: Plan) -> list[Block]:
        weights, squares = np.hstack([statistics.array("process"), statistics.array("measurement")])
        view = Variances(model)
        floors = np.zeros(len(view.vector))
        np.maximum.at(
            floors,
            view.groups[model.n_states :],
            covariances.variance_floor(statistics.array("roughness"), plan.resolution),
        )
        sums = [view.by_name(it) for it in (view.pooled(weights), view.pooled(squares), floors)]
        return _start(model, statistics, plan) + [
            Variance(name, value, *(it[name] for it in sums))
            for name, value in view.values.items()
            if name in plan.learn
        ]

    def apply(self, model: VarianceScaled, values: Values) -> VarianceScaled:
        start = {name: value for name, value in values.items() if name in _STARTING}
        model = Variances(model).replace({name: value for name, value in values.items() if name not in start})
        return model.replace(**start) if start else model

    def value(self, model: VarianceScaled, name: str) -> Numbers:
        return getattr(model, name) if name in _STARTING else Variances(model).values[name]

    def check_gradient(self, model: VarianceScaled, learn: frozenset[str]) -> None:
        for name, value in Variances(model).values.items():
            _refuse_singular(np.diag(np.atleast_1d(value)), name, learn, (name,))
        _refuse_singular_start(model, learn)
