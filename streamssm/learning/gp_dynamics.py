"""Fitting a Gaussian process dynamical model: the latent path and the kernels of greatest posterior density."""

import math

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import OptimizeResult, minimize

from .._arguments import floats, intervals, show, whole
from .._types import Floats, Numbers, Observations, Times
from ..errors import InvalidValueError
from ..models import checks
from ..models.gp_dynamics import GPDynamics, bell, squared_distances, table, transitions
from .em.api import Given, Names, for_each
from .em.base import as_names
from .parameters.transforms import Values
from .request import Request
from .result import Fit

# The median of each kernel parameter's log-normal prior, which is also its start. None of them has units.
_MEDIANS = {
    "emission_noise": 0.01,
    "transition_noise": 0.01,
    "transition_var": 1.0,
    "transition_length": 1.0,
    "transition_linear": 0.1,
}
_PRIOR_SD = 1.0
LEAST_NOISE = 1e-3
# The posterior is far sharper in a latent coordinate than in a logarithm, so the search steps less far there.
_LATENT_STEP = 0.1
_LEARNABLE = ("latents", "scales", *_MEDIANS)
_LOG_TWO_PI = math.log(math.tau)


class Posterior:
    """log p(observations, latents, log of the kernel parameters) less a constant, over a vector of what is learned.

    Free latents can be placed so that they are predicted exactly. A noise would then fall towards zero,
    and the model could follow nothing new. So the prior of each noise has a factor that counts a further
    squared error of `least_noise` for each number that it covers.

    Given all else the best scales have a closed form, so they are not in the vector.
    """

    def __init__(self, start: GPDynamics, learn: set[str], least_noise: float = LEAST_NOISE) -> None:
        self._start, self._learns_scales = start, "scales" in learn
        self._values = {name: np.array(getattr(start, name)) for name in ("latents", *_MEDIANS)}
        self._free = [name for name in self._values if name in learn]
        self._shape = (start.observations - start.observations.mean(axis=0)) / start.scales
        self._later, self._earlier = transitions(start.lengths, start.order)
        self._first = np.setdiff1d(np.arange(len(start.latents)), self._later)
        self._penalties = {
            "emission_noise": least_noise * start.observations.size / 2,
            "transition_noise": least_noise * start.latents[self._later].size / 2,
        }

    def first_vector(self) -> Floats:
        parts = [
            self._values[name] / _LATENT_STEP if name == "latents" else np.log(self._values[name])
            for name in self._free
        ]
        return np.concatenate([[], *parts], axis=None)

    def model(self, vector: Floats) -> GPDynamics:
        values = self._unpacked(vector)
        stretch = self._emission(values["latents"], values["emission_noise"], self._learns_scales)[-1]
        changes = {name: values[name] for name in self._free}
        return self._start.replace(**changes, scales=self._start.scales * np.sqrt(stretch))

    def __call__(self, vector: Floats, *, rescale: bool = True) -> tuple[float, Floats]:
        """The value and the gradient."""
        values = self._unpacked(vector)
        X = values["latents"]
        value, slopes = self._transition(values)
        seen, pull, slopes["emission_noise"], _ = self._emission(
            X, values["emission_noise"], rescale and self._learns_scales
        )
        slopes["latents"] += pull
        first = X[self._first]
        value += seen - 0.5 * np.square(first).sum()
        slopes["latents"][self._first] -= first
        slopes["latents"] *= _LATENT_STEP
        for name, penalty in self._penalties.items():
            value -= penalty / float(values[name])
            slopes[name] += penalty / values[name]
        for name, median in _MEDIANS.items():
            score = np.log(values[name] / median) / _PRIOR_SD
            value -= 0.5 * np.sum(score**2)
            slopes[name] = slopes[name] - score / _PRIOR_SD
        return float(value), np.concatenate([[], *(slopes[name] for name in self._free)], axis=None)

    def _unpacked(self, vector: Floats) -> dict[str, Floats]:
        values, place = dict(self._values), 0
        for name in self._free:
            part = vector[place : place + values[name].size].reshape(values[name].shape)
            values[name] = part * _LATENT_STEP if name == "latents" else np.exp(part)
            place += part.size
        return values

    def _emission(self, X: Floats, noise: Floats, rescale: bool) -> tuple[float, Floats, float, Floats]:
        """The frames' log density, its slopes in X and log noise, and the factors on the squared scales."""
        smooth = bell(X, X)
        value, slope, _, stretch = _evidence(smooth + noise * np.eye(len(X)), self._shape, rescale)
        value -= len(X) * np.log(self._start.scales).sum()
        return value, _pull(slope * smooth, X), float(noise * slope.trace()), stretch

    def _transition(self, values: dict[str, Floats]) -> tuple[float, Values]:
        """The log density of the path after its first points, and its slopes in the path and in each logarithm."""
        X, noise = values["latents"], values["transition_noise"]
        lengths, linears = values["transition_length"], values["transition_linear"]
        lags = [X[rows] for rows in self._earlier.T]
        distances = [squared_distances(x, x) / length**2 for x, length in zip(lags, lengths, strict=True)]
        products = [linear * x @ x.T for x, linear in zip(lags, linears, strict=True)]
        smooth = values["transition_var"] * np.exp(-0.5 * sum(distances))
        kernel = smooth + sum(products) + noise * np.eye(len(smooth))
        value, slope, solved, _ = _evidence(kernel, X[self._later], False)
        weighted, path = slope * smooth, np.zeros(X.shape)
        path[self._later] -= solved
        for rows, x, length, linear in zip(self._earlier.T, lags, lengths, linears, strict=True):
            path[rows] += _pull(weighted, x) / length**2 + 2 * linear * slope @ x
        return value, {
            "latents": path,
            "transition_noise": noise * slope.trace(),
            "transition_var": weighted.sum(),
            "transition_length": np.array([np.vdot(weighted, it) for it in distances]),
            "transition_linear": np.array([np.vdot(slope, it) for it in products]),
        }


def _evidence(kernel: Floats, columns: Floats, rescale: bool) -> tuple[float, Floats, Floats, Floats]:
    """The log density of independent N(0, stretch kernel) columns, its slope in the kernel, the kernel's
    inverse times the columns, and `stretch`, which is one or else the best for each column.
    """
    (count, width), root = columns.shape, cho_factor(kernel)
    solved = cho_solve(root, columns)
    squares = (columns * solved).sum(axis=0)
    stretch = squares / count if rescale else np.ones(width)
    value = -width * np.log(root[0].diagonal()).sum()
    value -= 0.5 * (squares / stretch + count * (np.log(stretch) + _LOG_TWO_PI)).sum()
    slope = 0.5 * ((solved / stretch) @ solved.T - width * cho_solve(root, np.eye(count)))
    return value, slope, solved, stretch


def _pull(weighted: Floats, x: Floats) -> Floats:
    """The gradient through a bell kernel, given its entries times the slopes in them."""
    return 2 * (weighted @ x - weighted.sum(axis=1)[:, None] * x)


def fit_gp_dynamics(model: GPDynamics | str, given: Given, request: Request) -> Fit:
    """By L-BFGS, from principal components or from a model of as many frames. The history is of `Posterior`."""
    for name, unused in (("diagonal", request.diagonal), ("restarts", request.restarts)):
        if unused:
            raise InvalidValueError(f"a gp_dynamics fit takes no {name}")
    sequences = for_each(lambda sequence: _frames(*sequence), given)
    if len({frames.shape[1] for frames in sequences}) > 1:
        raise InvalidValueError("every sequence must have the same number of columns")
    Y, lengths = table("Y", np.concatenate(sequences)), tuple(map(len, sequences))
    if (constant := np.flatnonzero(np.ptp(Y, axis=0) == 0)).size:
        raise InvalidValueError(f"column {constant[0]} of Y never changes, so it has no scale; leave it out")
    structure = dict(request.structure)
    least = checks.vector("least_noise", structure.pop("least_noise", LEAST_NOISE), 1, "as one number")
    if isinstance(model, str):
        start = _from_components(Y, lengths, structure)
    elif structure:
        name = next(iter(structure))
        raise InvalidValueError(f"fit has no keyword {name!r} when it is given a model to start from")
    else:
        checks.shaped("Y", Y, model.observations.shape, "to go on from this model's latents")
        start = model.replace(observations=Y, lengths=lengths)
    learn = set(_LEARNABLE if request.learn is None else _learnable(request.learn))
    posterior = Posterior(start, learn, float(checks.nonnegative("least_noise", least)[0]))
    vector, history, converged = _climb(posterior, request)
    fitted = posterior.model(vector) if len(history) > 1 else start
    count, params = (
        len(vector) + Y.shape[1] * ("scales" in learn),
        {it: getattr(fitted, it) for it in _LEARNABLE if it in learn},
    )
    return Fit(fitted, np.array(history), converged, count, len(Y), params=params)


def _climb(posterior: Posterior, request: Request) -> tuple[Floats, list[float], bool]:
    best = posterior.first_vector()
    history, converged = [posterior(best, rescale=False)[0]], False
    request.report(0, history[0])
    if not request.max_iter:
        return best, history, False
    if not len(best):
        return best, [*history, posterior(best)[0]], True

    def loss(vector: Floats) -> tuple[float, Floats]:
        try:
            with np.errstate(all="raise", under="ignore"):
                value, gradient = posterior(vector)
        except (np.linalg.LinAlgError, FloatingPointError):
            # A trial step has left floating point. A large finite loss sends the line search back.
            return abs(history[0]) + 1e9, np.zeros(len(vector))
        return -value, -gradient

    def note(intermediate_result: OptimizeResult) -> None:
        nonlocal best, converged
        best = intermediate_result.x.copy()
        history.append(-float(intermediate_result.fun))
        request.report(len(history) - 1, history[-1])
        if history[-1] - history[-2] < request.tol:
            converged = True
            raise StopIteration

    options = {
        "maxiter": request.max_iter,
        "maxfun": 25 * request.max_iter,
        "maxcor": 30,
        "ftol": 0,
        "gtol": 0,
    }
    minimize(loss, best, jac=True, method="L-BFGS-B", callback=note, options=options)
    return best, history, converged or len(history) <= request.max_iter


def _frames(Y: Observations, dt: Times, u: Numbers) -> Floats:
    array = floats("Y", Y)
    if np.isnan(array).any():
        raise InvalidValueError(
            "Y must be complete to fit gp_dynamics; only frames that it tracks may have gaps"
        )
    frames = table("Y", array)
    dts = intervals(dt, len(frames))
    if u is not None or (dts is not None and (dts[1:] != 1).any()):
        raise InvalidValueError("gp_dynamics is fitted to frames that are one step apart, with no input u")
    return frames


def _from_components(Y: Floats, lengths: tuple[int, ...], structure: dict[str, object]) -> GPDynamics:
    for name in structure.keys() - {"n_states", "order"}:
        raise InvalidValueError(
            f"a gp_dynamics fit has no keyword {name!r}; it takes n_states, order and least_noise"
        )
    if "n_states" not in structure:
        raise InvalidValueError("a gp_dynamics fit needs n_states, the size of the latent space")
    q = whole("n_states", structure["n_states"], 1, max(1, min(len(Y) - 1, Y.shape[1])))
    scales = Y.std(axis=0)
    scores, sizes, _ = np.linalg.svd((Y - Y.mean(axis=0)) / scales, full_matrices=False)
    # A path that starts compact unfolds smoothly, where a wide one may tear.
    latents = scores[:, :q] * sizes[:q] / sizes[0] * math.sqrt(len(Y)) / 2
    # The sign of a component is arbitrary, and differs between linear algebra libraries.
    latents *= np.sign(latents[np.abs(latents).argmax(axis=0), np.arange(q)])
    keywords: Values = _MEDIANS | {"order": structure.get("order", 1)}
    return GPDynamics(latents=latents, observations=Y, scales=scales, lengths=lengths, **keywords)


def _learnable(learn: Names) -> list[str]:
    for name in (names := as_names(learn)):
        if name not in _LEARNABLE:
            raise InvalidValueError(f"learn must name some of {', '.join(_LEARNABLE)}, got {show(name)}")
    return names
