"""Baum-Welch."""

from typing import TypeVar, cast

import numpy as np

from ..._arguments import rows
from ..._kernels.core import FIELDS, Estimate
from ..._kernels.hmm import Chain, Forward
from ..._kernels.hmm_smoothing import occupancies, outer_sum
from ..._types import Floats, Numbers, Observations
from ...filters.compiled import Driver
from ...filters.hmm import HMMFilter
from ...models.emissions.base import BuiltIn
from ...models.hmm import HMM
from ..em.base import EMModel, Names, Options, Pass, Series
from ..em.statistics import Gathered, Statistics, Sums
from ..parameters.blocks import Block, Plan, Probabilities
from ..parameters.transforms import Values
from .emissions import learner_of

MarkovT = TypeVar("MarkovT", bound=HMM)


def chain_of(way: Pass) -> Chain:
    return cast(Forward, way.driver.engine).chain


def emitted(way: Pass) -> Floats:
    """The rows that the emission's density was given."""
    return cast(HMMFilter, way.driver.filter)._emitted(way.series.ys[: way.used], way.records[: way.used])


class BaumWelch(EMModel[MarkovT]):
    moving: tuple[str, ...] = ("transition",)
    starting: tuple[str, ...] = ("initial",)

    def names(self, model: MarkovT) -> tuple[list[str], list[str]]:
        own = learner_of(model.emission).names(model.emission)
        return [*self.starting, *self.moving, *own], ["emission"] * (bool(own) and "emission" not in own)

    def plan(
        self, model: MarkovT, learn: Names, diagonal: Names | bool = False, keep_zeros: bool = True
    ) -> Plan:
        plan = super().plan(model, learn, diagonal, keep_zeros)
        if "emission" not in plan.learn:
            return plan
        return plan._replace(
            learn=plan.learn - {"emission"} | set(learner_of(model.emission).names(model.emission))
        )

    def structure(self, model: MarkovT) -> str:
        return (
            f"an HMM with {model.n_states} states and {learner_of(model.emission).structure(model.emission)}"
        )

    def linked_filter(self, model: MarkovT, options: Options) -> Driver[MarkovT, Estimate]:
        driver = super().linked_filter(model, options)
        cast(HMMFilter, driver.filter)._link_briefly()
        return driver

    def expect(
        self,
        model: MarkovT,
        series: Series,
        learn: frozenset[str],
        options: Options | None = None,
        **extent: Numbers,
    ) -> tuple[Statistics, Floats]:
        if not isinstance(model.emission, BuiltIn):  # it encodes an observation as its log-likelihoods
            series = series._replace(ys=Driver(HMMFilter(model)).encode(series.given))
        return super().expect(model, series, learn, options, **extent)

    def gather(self, model: MarkovT, way: Pass, learn: frozenset[str]) -> Gathered:
        used, parts = way.used, Gathered()
        if learn.isdisjoint(self.moving):
            probs = occupancies(chain_of(way), way.start, way.records, used, None)[0]
        else:
            probs, parts = self.gather_moves(model, chain_of(way), way)
        parts["initial"] = probs[0].copy() if way.fresh and used else np.zeros(model.n_states)
        learner = learner_of(model.emission)
        if learn.isdisjoint(learner.names(model.emission)):
            return parts
        ys: Observations = emitted(way)
        scored = way.records[:used, FIELDS["scored"]] > 0
        if not isinstance(model.emission, BuiltIn):
            places = np.arange(len(way.records)) if way.places is None else way.places
            given = rows("Y", way.series.given)
            ys = [given[row] for row in np.searchsorted(places, np.flatnonzero(scored))]
        elif not scored.all():
            ys = ys[scored]
        return parts | learner.gather(model.emission, ys, probs if scored.all() else probs[scored])

    def gather_moves(self, model: MarkovT, chain: Chain, way: Pass) -> tuple[Floats, Gathered]:
        """The smoothed probabilities, and the statistics of the transition."""

        def moves(earlier: Floats, ratios: Floats) -> Floats:
            return model.transition * outer_sum(earlier, ratios)

        probs, counts = occupancies(chain, way.start, way.records, way.used, moves)
        return probs, {"transition": counts}

    def moves(self, model: MarkovT, statistics: Sums, plan: Plan) -> Block:
        return Probabilities("transition", model.transition, statistics.array("transition"), plan)

    def parts(self, model: MarkovT, statistics: Sums, plan: Plan) -> list[Block]:
        parts: list[Block] = []
        if "initial" in plan.learn:
            parts.append(Probabilities("initial", model.initial, statistics.array("initial"), plan))
        if not plan.learn.isdisjoint(self.moving):
            parts.append(self.moves(model, statistics, plan))
        learner = learner_of(model.emission)
        if not plan.learn.isdisjoint(learner.names(model.emission)):
            parts += learner.parts(model.emission, statistics, plan)
        return parts

    def apply(self, model: MarkovT, values: Values) -> MarkovT:
        own = {name: value for name, value in values.items() if name in model.keywords()}
        inner = {name: value for name, value in values.items() if name not in own}
        emission = {"emission": cast(BuiltIn, model.emission).replace(**inner)} if inner else {}
        return model.replace(**own | emission)

    def value(self, model: MarkovT, name: str) -> Numbers:
        return getattr(model if name in model.keywords() else model.emission, name)
