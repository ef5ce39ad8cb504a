"""The parameters of a switching model. Those of regime k go by the name "k.NAME"."""

import numpy as np

from ..._arguments import show
from ..._kernels.hmm import TimedChain
from ..._types import Floats, Numbers
from ...errors import InvalidValueError
from ...models import markov_time as timing
from ...models.switching import Switching
from ..em.base import EMModel, Names, as_names, family_of
from ..em.statistics import Statistics, Sums
from ..parameters.blocks import Block, Plan, Probabilities
from ..parameters.transforms import Transform, Values

_OWN = ("initial", "transition")


def within(index: int, values: Values) -> Values:
    """Those of one regime, by its own names."""
    prefix = f"{index}."
    return {name.removeprefix(prefix): value for name, value in values.items() if name.startswith(prefix)}


def outside(index: int, values: Values) -> Values:
    return {f"{index}.{name}": value for name, value in values.items()}


def plan_within(index: int, plan: Plan) -> Plan:
    learn, diagonal = (frozenset(within(index, dict.fromkeys(it))) for it in (plan.learn, plan.diagonal))
    return plan._replace(learn=learn, diagonal=diagonal)


class SwitchingEM(EMModel[Switching]):
    def plan(
        self, model: Switching, learn: Names, diagonal: Names | bool = False, keep_zeros: bool = True
    ) -> Plan:
        spellings = _spellings(model)
        covs = {
            spelling: names
            for spelling, names in spellings.items()
            if spelling != "regimes" and all(name.endswith("_cov") for name in names)
        }
        chosen = _chosen("learn", [*_OWN, "regimes"] if learn is None else learn, spellings)
        flat = _chosen("diagonal", list(covs) * diagonal if isinstance(diagonal, bool) else diagonal, covs)
        return Plan(chosen, flat, bool(keep_zeros))

    def parts(self, model: Switching, statistics: Sums, plan: Plan) -> list[Block]:
        parts: list[Block] = [
            Probabilities(name, getattr(model, name), statistics.array(name), plan)
            for name in _OWN
            if name in plan.learn
        ]
        for index, regime in enumerate(model.regimes):
            own = plan_within(index, plan)
            if own.learn:
                parts += [
                    _RegimeBlock(index, it)
                    for it in family_of(regime).parts(regime, Sums(within(index, statistics)), own)
                ]
        return parts

    def apply(self, model: Switching, values: Values) -> Switching:
        regimes = [
            family_of(regime).apply(regime, own) if (own := within(index, values)) else regime
            for index, regime in enumerate(model.regimes)
        ]
        return model.replace(regimes=regimes, **{name: values[name] for name in _OWN if name in values})

    def may_overshoot(self, statistics: Statistics) -> bool:
        """Merging, a diffuse start and uneven intervals each make the M-step inexact."""
        return True

    def value(self, model: Switching, name: str) -> Numbers:
        if name in _OWN:
            return getattr(model, name)
        index, _, own = name.partition(".")
        regime = model.regimes[int(index)]
        return family_of(regime).value(regime, own)


def _spellings(model: Switching) -> dict[str, list[str]]:
    """Each way to name some parameters, and those that it names."""
    found: dict[str, list[str]] = {name: [name] for name in _OWN} | {"regimes": []}
    for index, regime in enumerate(model.regimes):
        usual, further = family_of(regime).names(regime)
        found["regimes"] += [f"{index}.{name}" for name in usual]
        for name in usual + further:
            for spelling in [name] * (name not in _OWN) + [f"regimes.{name}", f"regimes.{index}.{name}"]:
                found.setdefault(spelling, []).append(f"{index}.{name}")
    return found


def _chosen(option: str, given: Names, spellings: dict[str, list[str]]) -> frozenset[str]:
    names = as_names(given)
    for name in names:
        if not isinstance(name, str) or name not in spellings:
            short = [it for it in spellings if "." not in it or it == "regimes.transition"]
            raise InvalidValueError(
                f"{option} cannot name {show(name)}: for this switching model it may name "
                + (f"{', '.join(short)}, or that of one regime as regimes.0.NAME" if short else "nothing")
            )
    return frozenset(name for spelling in names for name in spellings[spelling])


class _RegimeBlock(Block):
    def __init__(self, index: int, part: Block) -> None:
        self._index, self._part = index, part

    def maximize(self) -> Values:
        return outside(self._index, self._part.maximize())

    def gradient(self) -> Values:
        return outside(self._index, self._part.gradient())

    def charts(self) -> list[Transform]:
        return [_RegimeTransform(self._index, chart) for chart in self._part.charts()]

    def count(self) -> int:
        return self._part.count()


class _RegimeTransform(Transform):
    def __init__(self, index: int, chart: Transform) -> None:
        self._index, self._chart, self.lower, self.upper = index, chart, chart.lower, chart.upper

    def values(self, x: Floats) -> Values:
        return outside(self._index, self._chart.values(x))

    def pull(self, x: Floats, gradient: Values) -> Floats:
        return self._chart.pull(x, within(self._index, gradient))


def transition_counts(transition: Floats, pairs: Floats, dts: Floats) -> Floats:
    """Expected moves in unit steps, from the probabilities of `pairs` of regimes across the intervals `dts`.

    For intervals of other lengths, they are the counts that have the same gradient and the same time in
    each regime.
    """
    if np.isin(dts, (0, 1)).all():
        return pairs[dts == 1].sum(axis=0)
    lengths, which = np.unique(dts, return_inverse=True)
    totals = np.zeros((len(lengths), *transition.shape))
    np.add.at(totals, which, pairs)

    def log_matrices(i: int, j: int, step: float) -> Floats:
        moved = transition.copy()
        moved[i, j] *= np.exp(step)
        moved[i] /= moved[i].sum()
        matrices = TimedChain(moved, *timing.events(moved)).over(lengths)
        return np.log(np.where(matrices > 0, matrices, 1))

    step, slopes = 1e-4, np.zeros(transition.shape)
    for i, j in np.argwhere(transition > 0):
        slopes[i, j] = (totals * (log_matrices(i, j, step) - log_matrices(i, j, -step))).sum() / (2 * step)
    time = lengths @ (totals.sum(axis=1) + totals.sum(axis=2)) / 2
    # More time only shortens the step, and keeps every count positive.
    needed = -slopes / np.where(transition > 0, transition, 1)
    return transition * np.maximum(time, 1.1 * needed.max(axis=1))[:, None] + slopes
