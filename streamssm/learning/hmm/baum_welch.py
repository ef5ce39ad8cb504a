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
from ...models.emissions.base import BuiltIn, encoded
from ...models.hmm import HMM
from ..em.base import EMModel, Names, Options, Pass, Series, as_names
from ..em.statistics import Gathered, Sums
from ..parameters.blocks import Block, Plan, Probabilities
from ..parameters.transforms import Values
from .emissions import learner_of, parts_of
from .labels import conditioned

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
        own = learner_of(model.emission).names(model.emission)

        def spelled(names: Names) -> list[str]:
            """A keyword of an emission's parts, such as "means", names that of each part."""
            found = [[it for it in own if it.endswith(f".{name}")] or [name] for name in as_names(names)]
            return [name for group in found for name in group]

        learn = None if learn is None else spelled(learn)
        plan = super().plan(
            model, learn, diagonal if isinstance(diagonal, bool) else spelled(diagonal), keep_zeros
        )
        return plan._replace(learn=plan.learn - {"emission"} | set(own)) if "emission" in plan.learn else plan

    def has_errors(self, model: MarkovT) -> bool:
        return isinstance(model.emission, BuiltIn)

    def can_collapse(self, model: MarkovT) -> bool:
        own = learner_of(model.emission).names(model.emission)
        competing = model.n_states > 1 or any(name.endswith("weights") for name in own)
        return competing and any(name.endswith("covs") for name in own)

    def first_columns(self, model: MarkovT) -> dict[str, int]:
        return {prefix: at.start for prefix, _, at in parts_of(model.emission)}

    def structure(self, model: MarkovT) -> str:
        return (
            f"an HMM with {model.n_states} states and {learner_of(model.emission).structure(model.emission)}"
        )

    def linked_filter(self, model: MarkovT, options: Options) -> Driver[MarkovT, Estimate]:
        driver = super().linked_filter(model, options)
        cast(HMMFilter, driver.filter)._link_briefly()
        return driver

    def forward(
        self,
        model: MarkovT,
        series: Series,
        learn: frozenset[str],
        options: Options | None = None,
        **extent: Numbers,
    ) -> Pass:
        if not isinstance(model.emission, BuiltIn):  # it encodes an observation as its log-likelihoods
            series = series._replace(ys=encoded(model.emission, series.given))
        way = super().forward(model, series, learn, options, **extent)
        return way if series.states is None else conditioned(way, emitted(way))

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
        emission = {"emission": learner_of(model.emission).apply(model.emission, inner)} if inner else {}
        return model.replace(**own | emission)

    def value(self, model: MarkovT, name: str) -> Numbers:
        own = name in model.keywords()
        return getattr(model, name) if own else learner_of(model.emission).value(model.emission, name)
