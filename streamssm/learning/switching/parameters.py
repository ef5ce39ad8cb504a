"""The parameters of a switching model. Those of regime k go by the name "k.NAME"."""

import numpy as np

from ..._arguments import show
from ..._kernels.hmm import TimedChain
from ..._registry import kind_of
from ..._types import Floats, Numbers
from ...errors import InvalidValueError
from ...models import markov_time as timing
from ...models.switching import Switching, is_uniform, linear_regimes
from ..em.base import EMModel, Names, as_names, family_of
from ..em.statistics import Statistics, Sums
from ..parameters.blocks import Block, Plan, Probabilities
from ..parameters.nested import Nested, plan_within, within
from ..parameters.transforms import Values

_OWN = ("initial", "transition")


class SwitchingEM(EMModel[Switching]):
    starting = ("initial", "initial_mean", "initial_cov")

    def is_continuous(self, model: Switching) -> bool:
        return model._continuous

    def params(self, model: Switching, plan: Plan) -> Values:
        names = [name for name in _spellings(model) if name in _OWN or name[0].isdigit()]
        return {"regimes." * (it not in _OWN) + it: self.value(model, it) for it in names if it in plan.learn}

    def moving_variances(self, model: Switching) -> dict[str, Floats]:
        regimes = enumerate(linear_regimes(model, "EM"))
        return {
            f"{index}.": (it.emission @ it.transition_cov @ it.emission.T).diagonal() for index, it in regimes
        }

    def can_collapse(self, model: Switching) -> bool:
        return model.n_regimes > 1

    def plan(
        self, model: Switching, learn: Names, diagonal: Names | bool = False, keep_zeros: bool = True
    ) -> Plan:
        if not (is_uniform(model) and all(kind_of(regime).em for regime in model.regimes)):
            raise InvalidValueError(
                "EM needs linear regimes that it can learn, all of one size if they share the state; give fit a "
                "function that builds this switching model, with start={...}"
            )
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
        for index, regime in enumerate(linear_regimes(model, "EM")):
            own = plan_within(f"{index}.", plan)
            if own.learn:
                parts += [
                    Nested(f"{index}.", it)
                    for it in family_of(regime).parts(regime, Sums(within(f"{index}.", statistics)), own)
                ]
        return parts

    def apply(self, model: Switching, values: Values) -> Switching:
        regimes = [
            family_of(regime).apply(regime, own) if (own := within(f"{index}.", values)) else regime
            for index, regime in enumerate(linear_regimes(model, "EM"))
        ]
        return model.replace(regimes=regimes, **{name: values[name] for name in _OWN if name in values})

    def may_overshoot(self, statistics: Statistics) -> bool:
        """Merging, a diffuse start and uneven intervals each make the M-step inexact."""
        return True

    def value(self, model: Switching, name: str) -> Numbers:
        if name in _OWN:
            return getattr(model, name)
        index, _, own = name.partition(".")
        regime = linear_regimes(model, "EM")[int(index)]
        return family_of(regime).value(regime, own)


def _spellings(model: Switching) -> dict[str, list[str]]:
    """Each way to name some parameters, and those that it names."""
    found: dict[str, list[str]] = {name: [name] for name in _OWN} | {"regimes": []}
    for index, regime in enumerate(linear_regimes(model, "EM")):
        usual, further = family_of(regime).names(regime)
        found["regimes"] += [f"{index}.{name}" for name in usual]
        for name in usual + further:
            for spelling in [name] * (name not in _OWN) + [
                f"regimes.{name}",
                f"regimes.{index}.{name}",
                f"{index}.{name}",
            ]:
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
