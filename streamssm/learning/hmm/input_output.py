"""EM for an input-output HMM. Its moves have no M-step in closed form, so they take a Newton step."""

import numpy as np

from ..._kernels.hmm import Chain
from ..._kernels.hmm_smoothing import occupancies, pair_probabilities
from ..._types import Booleans, Floats
from ...models.input_output import InputOutputHMM, softmax
from ..em.base import Pass
from ..em.moments import Quadratic
from ..em.statistics import Gathered, Statistics, Sums, sums_of
from ..parameters import covariances
from ..parameters.blocks import UNVISITED, Block, Plan
from ..parameters.transforms import Transform, Values
from .baum_welch import BaumWelch

_LEAST_LOGIT = -600  # against a row's largest, so that a possible move stays possible


def _logits(model: InputOutputHMM) -> Floats:
    """The coefficients of x = (u - baseline, 1), shape (K, K, q + 1), with zero for an impossible move."""
    biases = np.log(np.where(model.transition > 0, model.transition, 1))
    return np.concatenate([model.transition_weights, biases[:, :, None]], axis=2)


class InputOutputEM(BaumWelch[InputOutputHMM]):
    moving = ("transition", "transition_weights")

    def has_errors(self, model: InputOutputHMM) -> bool:
        return False

    def structure(self, model: InputOutputHMM) -> str:
        return f"{super().structure(model)}, driven by inputs about {model.baseline.tolist()}"

    def gather_moves(self, model: InputOutputHMM, chain: Chain, way: Pass) -> tuple[Floats, Gathered]:
        probs = occupancies(chain, way.start, way.records, way.used, None)[0]
        n, q, records = model.n_states, model.n_inputs, way.records[: way.used]
        first = np.zeros(records.shape[1])
        first[: len(way.start)] = way.start[: len(first)]
        pairs = pair_probabilities(chain, np.vstack([first, records]), np.vstack([np.zeros(n), probs]))
        single = records[:, -q - 1] == 1  # a brief link ends with dt and u
        pairs, us = pairs[single], records[single, -q:]
        x, predicted = np.column_stack([us - model.baseline, np.ones(len(us))]), model._transition_under(us)
        leaving = pairs.sum(axis=2, keepdims=True)
        curvature = np.empty((n, n, q + 1, n, q + 1))
        for state in range(n):
            shares = (predicted[:, state, :, None] * x[:, None]).reshape(len(x), n * (q + 1))
            weighted = (shares * leaving[:, state]).T
            curvature[state] = -(weighted @ shares).reshape(n, q + 1, n, q + 1)
            curvature[state, range(n), :, range(n)] += (weighted @ x).reshape(n, q + 1, q + 1)
        slope = np.tensordot(pairs - leaving * predicted, x, (0, 0))
        return probs, {
            "moves": Quadratic(_logits(model), slope, curvature.reshape(n, n * (q + 1), -1), x.T @ x)
        }

    def moves(self, model: InputOutputHMM, statistics: Sums, plan: Plan) -> Block:
        return _Softmax(model, statistics.of(Quadratic, "moves"), plan)

    def may_overshoot(self, statistics: Statistics) -> bool:
        return "moves" in sums_of(statistics)

    def halfway(self, model: InputOutputHMM, values: Values) -> Values:
        """Only the moves can overshoot, and they go back along a line in the logits."""
        values = dict(values)
        if "transition" in values:
            middle = np.sqrt(values["transition"]) * np.sqrt(model.transition)
            values["transition"] = middle / middle.sum(axis=1, keepdims=True)
        if "transition_weights" in values:
            values["transition_weights"] = (values["transition_weights"] + model.transition_weights) / 2
        return values


class _Softmax(Block):
    def __init__(self, model: InputOutputHMM, quadratic: Quadratic, plan: Plan) -> None:
        self.model, self.plan, self._quadratic = model, plan, quadratic
        self.point = _logits(model)
        self._slope = quadratic.slope_at(self.point)
        self._typical = quadratic.spread / max(quadratic.spread[-1, -1], UNVISITED)
        self.free = self._choose_free()

    def _choose_free(self) -> Booleans:
        model, learn = self.model, self.plan.learn
        possible, n = (model.transition > 0)[:, :, None], model.n_states
        free = np.broadcast_to(possible, self.point.shape).copy()
        free[:, :, -1] &= "transition" in learn
        free[:, :, :-1] &= "transition_weights" in learn
        if self.plan.keep_zeros:  # a state with nothing but zeros is a start, not a structure
            given = model.transition_weights != 0
            free[:, :, :-1] &= given | ~given.any(axis=(1, 2), keepdims=True)
        # Only differences within a row count, so one entry stays: the move that stays, if there is one.
        anchor = np.where(model.transition.diagonal() > 0, np.arange(n), possible[:, :, 0].argmax(axis=1))
        free[np.arange(n), anchor] &= ~(free == possible).all(axis=1)
        return free

    def basis(self, state: int, imagined: float) -> Floats:
        """Changes of a state's free logits that each cost the same, with some imagined moves added."""
        free = self.free[state].ravel()
        if not free.any():
            return np.empty((0, 0))
        curvature = self._quadratic.curvature[state] + imagined * np.kron(
            np.eye(len(self.free)), self._typical
        )
        _, whiten, live = covariances.roots(curvature[np.ix_(free, free)])
        return whiten[live].T

    def values(self, change: Floats) -> Values:
        logits, possible = self.point + change, self.model.transition > 0
        biases = np.where(possible, logits[:, :, -1], -np.inf)
        biases = np.maximum(biases - biases.max(axis=1, keepdims=True), _LEAST_LOGIT)
        values = {"transition": softmax(biases) * possible, "transition_weights": logits[:, :, :-1]}
        return {name: value for name, value in values.items() if name in self.plan.learn}

    def maximize(self) -> Values:
        change = np.zeros(self.point.shape)
        for state, step in enumerate(change):
            basis, free = self.basis(state, self.plan.caution / 4 + UNVISITED), self.free[state]
            step[free] = basis @ (basis.T @ self._slope[state][free])
            # The curvature holds only while the logits move by less than about one.
            reach = np.sqrt(np.abs(((step @ self._typical) * step).sum(axis=1)).max())
            step *= np.log1p(reach) / reach if reach else 1
        return self.values(change)

    def gradient(self) -> Values:
        transition = np.where(self.model.transition > 0, self.model.transition, 1)
        values = {
            "transition": self._slope[:, :, -1] / transition,
            "transition_weights": self._slope[:, :, :-1],
        }
        return {name: value for name, value in values.items() if name in self.plan.learn}

    def charts(self) -> list[Transform]:
        return [_Logits(self)]

    def count(self) -> int:
        return int(self.free.sum())


class _Logits(Transform):
    def __init__(self, part: _Softmax) -> None:
        from scipy.linalg import block_diag

        self._part = part
        self._basis = block_diag(*(part.basis(state, 1) for state in range(len(part.free))))
        self.upper = np.full(self._basis.shape[1], np.inf)
        self.lower = -self.upper

    def values(self, x: Floats) -> Values:
        change = np.zeros(self._part.free.shape)
        change[self._part.free] = self._basis @ x
        return self._part.values(change)

    def pull(self, x: Floats, gradient: Values) -> Floats:
        slope = np.zeros(self._part.free.shape)
        slope[:, :, :-1] = gradient.get("transition_weights", 0)
        slope[:, :, -1] = gradient.get("transition", 0) * self.values(x).get("transition", 0)
        return self._basis.T @ slope[self._part.free]
