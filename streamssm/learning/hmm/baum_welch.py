"""Baum-Welch."""

from typing import Any

import numpy as np

from ..._arguments import rows
from ..._kernels.core import FIELDS
from ..._kernels.hmm import Chain
from ..._kernels.hmm_smoothing import occupancies, outer_sum
from ..._types import Floats
from ...filters.hmm import HMMFilter
from ...models.emissions.base import BuiltIn
from ...models.hmm import HMM
from ..em.base import EMModel, Pass, Series
from ..em.statistics import Statistics
from ..parameters.blocks import Block, Plan, Probabilities
from ..parameters.transforms import Values
from .emissions import learner_of


class BaumWelch(EMModel):
    moving: tuple[str, ...] = ("transition",)
    starting: tuple[str, ...] = ("initial",)

    def names(self, model: HMM) -> tuple[list[str], list[str]]:
        own = learner_of(model.emission).names(model.emission)
        return [*self.starting, *self.moving, *own], ["emission"] * (bool(own) and "emission" not in own)

    def plan(self, model: HMM, learn: Any, diagonal: Any = False, keep_zeros: bool = True) -> Plan:
        plan = super().plan(model, learn, diagonal, keep_zeros)
        if "emission" not in plan.learn:
            return plan
        return plan._replace(
            learn=plan.learn - {"emission"} | set(learner_of(model.emission).names(model.emission))
        )

    def structure(self, model: HMM) -> str:
        return (
            f"an HMM with {model.n_states} states and {learner_of(model.emission).structure(model.emission)}"
        )

    def linked_filter(self, model: HMM, options: dict[str, Any]) -> HMMFilter:
        f = HMMFilter(model, **options)
        f._link_briefly()
        return f

    def expect(
        self,
        model: HMM,
        series: Series,
        learn: frozenset[str],
        options: dict[str, Any] | None = None,
        **extent: Any,
    ) -> tuple[Statistics, Floats]:
        if not isinstance(model.emission, BuiltIn):  # it encodes an observation as its log-likelihoods
            series = series._replace(ys=model.emission._encode_many(series.given))
        return super().expect(model, series, learn, options, **extent)

    def gather(self, f: Any, way: Pass, learn: frozenset[str]) -> dict[str, Any]:
        model, used = f.model, way.used
        parts: dict[str, Any]
        if learn.isdisjoint(self.moving):
            probs, parts = occupancies(f._engine.chain, way.start, way.records, used, None)[0], {}
        else:
            probs, parts = self.gather_moves(model, f._engine.chain, way)
        parts["initial"] = probs[0].copy() if way.fresh and used else np.zeros(model.n_states)
        learner = learner_of(model.emission)
        if learn.isdisjoint(learner.names(model.emission)):
            return parts
        ys: Any = f._emitted(way.series.ys[:used], way.records[:used])
        scored = way.records[:used, FIELDS["scored"]] > 0
        if not isinstance(model.emission, BuiltIn):
            places = np.arange(len(way.records)) if way.places is None else way.places
            given = rows("Y", way.series.given)
            ys = [given[row] for row in np.searchsorted(places, np.flatnonzero(scored))]
        elif not scored.all():
            ys = ys[scored]
        return parts | learner.gather(model.emission, ys, probs if scored.all() else probs[scored])

    def gather_moves(self, model: Any, chain: Chain, way: Pass) -> tuple[Floats, dict[str, Any]]:
        """The smoothed probabilities, and the statistics of the transition."""

        def moves(earlier: Floats, ratios: Floats) -> Floats:
            return model.transition * outer_sum(earlier, ratios)

        probs, counts = occupancies(chain, way.start, way.records, way.used, moves)
        return probs, {"transition": counts}

    def moves(self, model: Any, statistics: dict[str, Any], plan: Plan) -> Block:
        return Probabilities("transition", model.transition, statistics["transition"], plan)

    def parts(self, model: HMM, statistics: dict[str, Any], plan: Plan) -> list[Block]:
        parts: list[Block] = []
        if "initial" in plan.learn:
            parts.append(Probabilities("initial", model.initial, statistics["initial"], plan))
        if not plan.learn.isdisjoint(self.moving):
            parts.append(self.moves(model, statistics, plan))
        learner = learner_of(model.emission)
        if not plan.learn.isdisjoint(learner.names(model.emission)):
            parts += learner.parts(model.emission, statistics, plan)
        return parts

    def apply(self, model: Any, values: Values) -> HMM:
        own = {name: value for name, value in values.items() if name in model._KEYWORDS}
        inner = {name: value for name, value in values.items() if name not in own}
        changed: HMM = model.replace(**own | ({"emission": model.emission.replace(**inner)} if inner else {}))
        return changed

    def value(self, model: HMM, name: str) -> Any:
        return getattr(model if name in model._KEYWORDS else model.emission, name)
