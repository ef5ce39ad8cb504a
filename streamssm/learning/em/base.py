"""What EM needs to know of a kind of model, and a sequence of data as it takes them."""

from collections.abc import Collection, Iterable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..._arguments import inputs, intervals, listed, rows, show
from ..._kernels.core import FIELDS, Estimate, record_of
from ..._registry import kind_of, serving
from ..._types import Floats, Integers, Numbers, Observations, Times
from ...errors import InvalidValueError
from ...filters.base import at_row, filter_for, is_continuous
from ...filters.compiled import Driver
from ...models.base import Model
from ...models.sampling import whole_intervals
from ..parameters.blocks import Block, Plan
from ..parameters.transforms import Values
from .statistics import Gathered, Statistics, Sums, sums_of

MAX_SKIPPED = 5_000_000
UNLABELLED = -1
ModelT = TypeVar("ModelT", bound=Model)
Names = str | Iterable[str] | None
Options = dict[str, object]


class Series(NamedTuple):
    """One sequence. `ys` is as a filter encodes it, and `given` as the user gave it.

    `states` has the state of each step, or UNLABELLED, if it is known at any.
    """

    ys: Floats
    dts: Floats | None
    us: Floats | None
    given: Observations
    states: Integers | None = None

    def in_unit_steps(self, fresh: bool, longest: float | None) -> tuple["Series", Integers | None]:
        """With each interval of up to `longest` steps filled with missing rows, and where each row went.

        The first interval does not count if the sequence is `fresh`.
        """
        if self.dts is None or self.dts[fresh:].max(initial=0) <= 1:
            return self, None
        spans = np.where((self.dts > 1) & (self.dts <= (longest or np.inf)), self.dts, 1)
        spans[:fresh] = 1
        if spans.sum() - len(spans) > MAX_SKIPPED:
            raise InvalidValueError(
                f"to learn the transition, dt may skip {MAX_SKIPPED:,} steps in all, and it skips "
                f"{spans.sum() - len(spans):,.0f}; give dt in a longer unit, or leave the transition out of learn"
            )
        counts = spans.astype(np.intp)
        places = counts.cumsum() - 1
        ys = np.full((places[-1] + 1, self.ys.shape[1]), np.nan)
        ys[places] = self.ys
        us = None if self.us is None else self.us.repeat(counts, axis=0)
        states = None if self.states is None else np.full(len(ys), UNLABELLED)
        if states is not None:
            states[places] = self.states
        return Series(ys, (self.dts / spans).repeat(counts), us, self.given, states), places

    def detached(self) -> "Series":
        """A copy that shares nothing with what the user gave."""
        dts, us = (None if it is None else it.copy() for it in (self.dts, self.us))
        return Series(self.ys.copy(), dts, us, None, self.states)


class Pass(NamedTuple):
    """A filter's way through a series: the record before it, linked `records`, and how many are to be `used`."""

    driver: Driver[Any, Estimate]
    series: Series
    start: Floats
    records: Floats
    used: int
    places: Integers | None

    @property
    def fresh(self) -> bool:
        return bool(self.start[FIELDS["step"]] < 0)


class EMModel(Generic[ModelT]):
    """The keywords in `moving` describe one step of the transition, and those in `starting` the first state."""

    moving: tuple[str, ...] = ()
    starting: tuple[str, ...] = ()

    def names(self, model: ModelT) -> tuple[list[str], list[str]]:
        """The keywords that are learned by default, and those that are learned only when named."""
        raise NotImplementedError

    def structure(self, model: ModelT) -> str:
        """In words, what two models must share for their statistics to be added."""
        raise NotImplementedError

    def gather(self, model: ModelT, way: Pass, learn: frozenset[str]) -> Gathered:
        raise NotImplementedError

    def parts(self, model: ModelT, statistics: Sums, plan: Plan) -> list[Block]:
        raise NotImplementedError

    def apply(self, model: ModelT, values: Values) -> ModelT:
        return model.replace(**values)

    def value(self, model: ModelT, name: str) -> Numbers:
        return getattr(model, name)

    def params(self, model: ModelT, plan: Plan) -> Values:
        """What the plan learns, in the model's own order."""
        return {
            name: self.value(model, name)
            for group in self.names(model)
            for name in group
            if name in plan.learn
        }

    def has_errors(self, model: ModelT) -> bool:
        """Whether `fit` gives standard errors."""
        return True

    def can_collapse(self, model: ModelT) -> bool:
        """Whether several Gaussians compete for the observations, so that one can close in on a few."""
        return False

    def first_columns(self, model: ModelT) -> dict[str, int]:
        """By the prefix of their names, where the parts begin that observe only some of the columns."""
        return {}

    def moving_variances(self, model: ModelT) -> dict[str, Floats]:
        """By the prefix of their names: what a step adds to the variance of the columns of parts that have a state."""
        return {}

    def sharing(self, model: ModelT, plan: Plan, shared_cov: object) -> Plan:
        """The plan with one covariance for all states, if that is asked for."""
        if not isinstance(shared_cov, bool | np.bool_):
            raise InvalidValueError(f"shared_cov must be True or False, got {show(shared_cov)}")
        if shared_cov and not any(name.endswith("covs") for name in plan.learn):
            raise InvalidValueError(
                "shared_cov is for an HMM whose emission has covs, and they must be learned"
            )
        return plan._replace(shared_cov=bool(shared_cov))

    def may_overshoot(self, statistics: Statistics) -> bool:
        """Whether the M-step only points uphill, as it does with a diffuse start."""
        return "emission_tilt" in sums_of(statistics)

    def halfway(self, model: ModelT, values: Values) -> Values:
        return {name: (value + self.value(model, name)) / 2 for name, value in values.items()}

    def check_gradient(self, model: ModelT, learn: frozenset[str]) -> None:
        """Refuse where the smoothed moments do not give all of the gradient."""

    def linked_filter(self, model: ModelT, options: Options) -> Driver[ModelT, Estimate]:
        return Driver(filter_for(model, **options))

    def plan(
        self, model: ModelT, learn: Names, diagonal: Names | bool = False, keep_zeros: bool = True
    ) -> Plan:
        usual, further = self.names(model)
        chosen = usual if learn is None else _names("learn", learn, usual + further, model)
        covs = [name for name in usual + further if name.endswith(("cov", "covs"))]
        flat = covs * diagonal if isinstance(diagonal, bool) else _names("diagonal", diagonal, covs, model)
        return Plan(frozenset(chosen), frozenset(flat), bool(keep_zeros))

    def series(self, model: ModelT, Y: Observations, dt: Times, u: Numbers) -> Series:
        Y, f = listed(Y), filter_for(model)
        ys = Driver(f).encode(Y)
        dts = (intervals if is_continuous(f) else whole_intervals)(dt, len(ys))
        return Series(ys, dts, inputs(u, len(ys), Driver(f).engine.n_inputs), Y)

    def forward(
        self,
        model: ModelT,
        series: Series,
        learn: frozenset[str],
        options: Options | None = None,
        *,
        start: Floats | None = None,
        used: int | None = None,
        longest: float | None = None,
    ) -> Pass:
        """The filter's way through the rows after the record `start`. `options` go to the filter.

        If the transition is learned, an interval of up to `longest` steps is taken one step at a time.
        """
        driver = self.linked_filter(model, options or {})
        last = driver.filter.estimate if start is None else driver.resume(start)
        start, places, used = record_of(last), None, len(series.ys) if used is None else used
        if learn.intersection(self.moving):
            series, places = series.in_unit_steps(last.step < 0, longest)
            used = used if places is None or not used else int(places[used - 1]) + 1
        records, done, status = driver.run(series.ys, series.dts, series.us, True)
        if done < len(records):
            row = done if places is None else int(np.searchsorted(places, done))
            y = None if series.given is None else rows("Y", series.given)[row]
            raise at_row(row, driver.error(status, y, 1 if series.dts is None else series.dts[done]))
        return Pass(driver, series, start, records, used, places)

    def expect(
        self,
        model: ModelT,
        series: Series,
        learn: frozenset[str],
        options: Options | None = None,
        **extent: Numbers,
    ) -> tuple[Statistics, Floats]:
        """The statistics of the first `used` rows of `forward`, and the record of the last of them."""
        way = self.forward(model, series, learn, options, **extent)
        (driver, _, start, records, used, _), parts = way, self.gather(model, way, learn)
        observed = np.count_nonzero(records[:used, FIELDS["scored"]])
        end = records[used - 1, : driver.engine.record_size].copy() if used else start
        gain = float(end[FIELDS["log_likelihood"]] - start[FIELDS["log_likelihood"]])
        end[FIELDS["log_likelihood"]] = 0
        return Statistics(gain, int(observed), self.structure(model), parts), end

    def maximize(self, model: ModelT, statistics: Statistics, plan: Plan) -> ModelT:
        values: Values = {}
        for part in self.parts(model, sums_of(statistics), plan):
            values |= part.maximize()
        return self.apply(model, values)

    def gradient(self, model: ModelT, statistics: Statistics, plan: Plan) -> Values:
        values: Values = {}
        for part in self.parts(model, sums_of(statistics), plan):
            values |= part.gradient()
        return values


def family_of(model: ModelT) -> EMModel[ModelT]:
    if (kind := serving("em", kind_of(model))) is None:
        raise InvalidValueError(f"model must be a streamssm model that EM can learn, got {show(model)}")
    return kind()


def as_names(given: Names) -> list[str]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]  # type: ignore[list-item]


def _names(option: str, given: Names, known: Collection[str], model: Model) -> list[str]:
    names = as_names(given)
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise InvalidValueError(
                f"{option} cannot name {show(name)}: for this {model.kind} model it may name "
                f"{', '.join(known) or 'nothing'}"
            )
    return names
