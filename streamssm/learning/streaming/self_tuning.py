"""A Kalman filter that needs no variances."""

import itertools
import math
from typing import NamedTuple, Self

import numpy as np

from ..._arguments import choice, fraction, show, vector, whole
from ..._kernels.core import FIELDS, HEADER_SIZE, Estimate, record_of
from ..._kernels.gaussian_learning import VarianceSearch
from ..._registry import NAMED
from ..._stateful import State
from ..._types import Booleans, Floats, Numbers, Observations
from ...errors import InvalidValueError
from ...filters.compiled import Driver
from ...filters.gaussian.kalman import KalmanFilter
from ...filters.protocols import SmoothingWindow
from ...filters.results import Estimates, many_like
from ...models.gaussian.kinematic import Kinematic
from ...models.gaussian.linear import KernelForm
from ...models.gaussian.variance_scaled import Variances, VarianceScaled, linear_scale, named_model
from ..em.api import Names
from ..em.base import Series, family_of
from .base import Learner

SCORED_AFTER, GATED_AFTER = 3, 20  # observations since the scale became known
_LOOSENESS = 16.0  # the prior variance of a log variance, around the data's own scale
_MOST_SET_ASIDE, _SCREENINGS = 0.1, 5
_FLOOR = 1e-10  # of a variance, as a share of its column's scale
_STUCK_AFTER = 32  # equal readings
_FEWEST_AXES = 3  # for fewer, one search over them all is as quick
_SOONEST = 16  # steps after a refit, before a surprise may bring the next one forward
_STEP, _LOG_C, _TOTAL, _OUTLIER, _RESTARTED, _NIS, _SCORED = (
    FIELDS[name] for name in ("step", "log_c", "log_likelihood", "outlier", "restarted", "nis", "scored")
)


class SelfTuningFilter(Learner):
    """A Kalman filter for a named model, which finds its variances from the stream at any scale.

    The variances are refitted to the latest `memory` steps, at first after every step and in the end twice in each
    `memory`. Until a column has varied, its estimate is its last value, with an infinite variance. `log_c` is 0 for
    the first few steps. With no model in mind, or with many short streams, `AdaptiveFilter` is better and far cheaper.

    Parameters
    ----------
    model : str or named model
        "local_level", "constant_velocity" or "constant_acceleration", with variances of its own for each column. Or a
        named or structural model, whose variances in `learn` are replaced.
    gate : float, optional
        As for `KalmanFilter`. It opens after 20 observations.
    dims : int
        The number of columns, if `model` is a name.
    learn : str or sequence of str, optional
        The variances to find. By default they are all those that the model leaves open.
    memory : int
        How many steps a refit looks at, from 16 up.
    patience : int
        As for `KalmanFilter`.
    impossible : "error" or "missing"
        As for `KalmanFilter`.

    Raises
    ------
    InvalidValueError
        If the model is not a named one with a diffuse start, or lacks a variance that is not in `learn`.

    Examples
    --------
    >>> f = SelfTuningFilter()
    >>> _ = f.step_many(5e-9 + 1e-9 * np.random.default_rng(0).normal(size=500))
    >>> f"{f.model.measurement_var:.0e}"
    '1e-18'
    """

    def __init__(
        self,
        model: VarianceScaled | str = "local_level",
        gate: float | None = None,
        *,
        dims: int = 1,
        learn: Names = None,
        memory: int = 1024,
        patience: int = 5,
        impossible: str = "error",
    ) -> None:
        if isinstance(model, str):
            model = named_model(choice("model", model, NAMED), whole("dims", dims, 1, 2000))
        if not isinstance(model, VarianceScaled) or not (
            KernelForm(model).diffuse.all() or KernelForm(model).patterned
        ):
            raise InvalidValueError(
                f"model must be a named model with a diffuse start, or its name, got {show(model)}"
            )
        given = Variances(model)
        self._names = sorted(family_of(model).plan(model, given.open if learn is None else learn).learn)
        for name in set(given.unset).difference(self._names):
            raise InvalidValueError(f"the model has no {name}, so learn must name it")
        model = given.filled()
        self._free = np.array([name in self._names for name in Variances(model).names])
        self._gate = None if gate is None else fraction("gate", gate)
        choice("impossible", impossible, ("error", "missing"))
        self._memory, self._lag = whole("memory", memory, 16), 0
        self._wrap(KalmanFilter(model, patience=patience, impossible="missing" if gate else impossible))
        self._start: Floats = record_of(self.estimate)
        self._unknown: Booleans = self._free  # the variances that the data have said nothing of yet
        self._age = 0  # observations since a variance last became known
        self._counted = 0  # the rows of the buffer that are in that count
        self._latest: Floats = np.full(model.n_observed, np.nan)
        self._revisions: dict[int, Estimates] = {}
        self._search: _JointSearch | None = None
        self._due = 1

    @property
    def gate(self) -> float | None:
        """The share of the predictive distribution outside which an observation is set aside."""
        return self._gate

    def _blind(self) -> Booleans:
        """The columns whose noise is unknown, which the filter is not shown."""
        if not self._unknown.any():
            return np.zeros(self.model.n_observed, bool)
        view, n = Variances(self.model), self.model.n_states
        unknown = np.append(self._unknown, False)[view.groups]
        return unknown[n:] | view.reach @ unknown[:n]

    @property
    def _sees(self) -> bool:
        return self._plain or not self._blind().any()

    @property
    def _settled(self) -> bool:
        """Whether the variances rest on enough observations to call one an outlier."""
        return bool(self._age >= GATED_AFTER + Variances(self.model).settling)

    def _take(self, y: Observations, dt: float, u: Numbers) -> None:
        if self._plain:
            return super()._take(y, dt, u)
        values, blind = vector("y", y, len(self._latest)), self._blind()
        hidden = blind & np.isfinite(linear_scale(self.model, values))
        super()._take(np.where(hidden, np.nan, values), dt, u)
        self._rows[self._count - 1, 1 : 1 + len(values)] = values
        if (values[hidden] != self._latest[hidden]).any():
            self._due = 0
        self._latest = np.where(hidden, values, self._latest)
        record = record_of(self._seen)
        if self._age < SCORED_AFTER and self._filter.gate is None:
            record[_TOTAL] -= record[_LOG_C]
            record[[_LOG_C, _SCORED]] = 0
        self._settle_on(record, blind)
        return None

    def _settle_on(self, record: Floats, blind: Booleans) -> None:
        self._fill_in(record[None], self._latest[None], blind)
        self._seen = Driver(self._filter).resume(record)

    def _fill_in(self, records: Floats, ys: Floats, blind: Booleans) -> None:
        """Beside an infinite variance any mean is as good as another, and the last value is the most useful."""
        if not blind.any():
            return
        ys = linear_scale(self.model, ys)[:, blind]
        last = np.maximum.accumulate(np.where(np.isfinite(ys), np.arange(len(ys))[:, None], -1))
        states = HEADER_SIZE + np.abs(self.model.emission[blind]).argmax(axis=1)
        records[:, states] = np.where(last >= 0, np.take_along_axis(ys, last, 0), records[:, states])

    def _learn(self, overdue: bool) -> None:
        series = self._split(self._rows[: self._count])
        if not self._unknown.all():
            self._age += int(np.isfinite(series.ys[self._counted :]).any(axis=1).sum())
        with np.errstate(all="ignore"):
            # Variances that fit better may let the gate pass more, which may change them again.
            hidden = math.inf
            for _ in range(_SCREENINGS):
                ys, cuts, flagged = self._screened(series)
                if flagged >= 0.8 * hidden:
                    break
                self._retune(series, ys, cuts)
                hidden = flagged
                if flagged <= 0.02 * len(ys):
                    break
        blind, causal = self._blind(), record_of(self._seen)
        records = self._revise(series, blind)
        if records is not None and self._lag:
            earlier = records[-self._lag :] if overdue else records[-self._lag - 1 : -1]
            revised = many_like(self._seen, earlier.copy())
            self._revisions = self._revisions | {self._seen.step + overdue: revised}
        memory = self._memory
        wait = min(max(1, self._age // 2 if not self._unknown.all() else self._count), memory // 2)
        dropped = self._count + wait - max(memory, self._lag + wait + 1)
        if dropped > 0:
            self._start = causal if records is None else records[dropped - 1].copy()
            self._start = self._start[: Driver(self._filter).engine.record_size]
            self._keep(self._rows[dropped : self._count])
        self._due, self._counted = self._count + wait, self._count
        self._plain = self._age >= SCORED_AFTER and not blind.any()

    def _revise(self, series: Series, blind: Booleans) -> Floats | None:
        """As `_replay`, and the last record becomes the belief. Its scores stay as they were given."""
        records = self._replay(series, blind)
        if records is not None:
            self._fill_in(records, series.ys, blind)
            kept = [_STEP, _LOG_C, _TOTAL, _NIS, _SCORED]
            records[-1, kept] = record_of(self._seen)[kept]
            self._settle_on(records[-1], blind)
        return records

    def _replay(self, series: Series, blind: Booleans) -> Floats | None:
        """The records of the buffer under the present model, unless they overflow."""
        driver = Driver(self._filter)
        ys = np.where(blind, np.nan, series.ys) if blind.any() else series.ys
        records, done, _ = driver.run(ys, series.dts, series.us, driver.linked, self._start)
        return records if done == len(ys) else None

    def _retune(self, series: Series, ys: Floats, cuts: list[int]) -> None:
        model, f, us, view = self.model, self._filter, series.us, Variances(self.model)
        guess = view.guess(ys, series.dts, us)
        moving = self._free & np.isfinite(guess)
        if not moving.any():
            return
        new, was_blind = moving & self._unknown, self._blind()
        first, self._unknown = self._unknown.all() or was_blind.all(), self._unknown & ~moving
        blind = self._blind()
        if first or (blind != was_blind).any():
            self._age = 1
        if (first or self._start[_STEP] < 0) and (model := view.scaled_to(ys, us)) is not view.model:
            view = Variances(model)
        if not KernelForm(model).diffuse.all() and (was_blind.all() or self._start[_STEP] < 0):
            self._start = record_of(KalmanFilter(model).estimate)
        ys = np.where(blind, np.nan, linear_scale(model, ys))
        logs = np.log(np.where(new, guess, view.vector))
        centre = np.where(moving, np.log(guess), 0)
        # A start far from the data's scale would take many steps to leave.
        logs = np.where(moving, np.clip(logs, centre - 25, centre + 5), logs)
        dts = np.ones(len(ys)) if series.dts is None else series.dts
        first_record = record_of(KalmanFilter(model).estimate) if cuts else self._start
        stretches = [
            _Stretch(first_record if a else self._start, ys[a:b], dts[a:b], None if us is None else us[a:b])
            for a, b in itertools.pairwise([0, *cuts, len(ys)])
        ]
        self._search = self._search or _search_for(view)
        self._search.tune(stretches, logs, centre, _LOOSENESS * moving)
        variances = np.where(moving, np.maximum(np.exp(logs), self._floors(view, guess, ys)), view.vector)
        if np.isfinite(variances).all():
            if self._settled:
                f._gate = self._gate
            Driver(f).use(view.with_vector(variances))

    def _floors(self, view: Variances[VarianceScaled], guess: Floats, ys: Floats) -> Floats | float:
        """A gate can hide every change of a coarse sensor, and then the likelihood has no maximum."""
        if self._gate is None:
            return 0
        floors = np.zeros(len(guess) + 1)
        np.maximum.at(floors, view.groups[view.model.n_states :], [_least_noise(column) for column in ys.T])
        return np.fmax(floors[:-1], 4 * _FLOOR * guess)

    def _screened(self, series: Series) -> tuple[Floats, list[int], int]:
        """The observations without the gate's outliers, the rows at which it restarts, and how many it flags.

        If it flags many, the variances are at fault, and only the worst are left out.
        """
        ys = np.where(np.isfinite(linear_scale(self.model, series.ys)), series.ys, np.nan)
        # A message that came twice is no evidence of a noiseless sensor.
        ys[1:][(series.ys[1:] == series.ys[:-1]) & (series.dts == 0)[1:, None]] = np.nan  # type: ignore[index]
        records = None if self._filter.gate is None else self._replay(series, self._blind())
        if records is None:
            return ys, [], 0
        ys[_stuck(series.ys) & ~self._blind()] = np.nan
        flagged, most = np.flatnonzero(records[:, _OUTLIER]), int(_MOST_SET_ASIDE * len(ys))
        ys[flagged[np.argsort(-records[flagged, _NIS], kind="stable")[:most]]] = np.nan
        cuts = np.flatnonzero(records[1:, _RESTARTED]) + 1
        return ys, cuts.tolist() if len(flagged) <= most else [], len(flagged)

    def _surprised(self) -> None:
        if self._count - self._counted >= max(_SOONEST, self._count / _SOONEST):
            self._due = 0

    def _window(self, lag: int) -> SmoothingWindow[Estimate]:
        self._lag = lag
        return super()._window(lag)

    def _state(self) -> State:
        return {
            "filter": self._filter,
            "options": {"gate": self._gate, "learn": self._names, "memory": self._memory},
            "buffer": self._buffer(),
            **{name: getattr(self, f"_{name}") for name in _PROGRESS},
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        f = cls(state["filter"].model, **state["options"])
        f._filter = state["filter"]
        f._refill(state["buffer"])
        vars(f).update({f"_{name}": state[name] for name in _PROGRESS})
        return f


class _Stretch(NamedTuple):
    """Rows that follow the record `start`."""

    start: Floats
    ys: Floats
    dts: Floats
    us: Floats | None


class _JointSearch:
    """Over all the variances at once, at a cost that grows with the cube of the states."""

    def __init__(self, view: Variances[VarianceScaled]) -> None:
        unit = KernelForm(view.with_vector(np.ones(len(view.vector))))
        self._kernel = VarianceSearch(unit.dynamics(), unit.sensor(), view.groups.astype(float))

    def tune(self, stretches: list[_Stretch], logs: Floats, centre: Floats, looseness: Floats) -> None:
        """Move the log variances `logs` to their posterior mode, in place. One with no looseness stays."""
        self._kernel.tune(list(stretches), logs, centre, looseness)


class _SearchByAxes(_JointSearch):
    """For independent axes, each of which is a model of its own. Those that share a variance are fitted together."""

    def __init__(self, model: Kinematic) -> None:
        super().__init__(Variances(named_model(model.kind, 1)))
        self._dims, self._n = model.dims, model.n_states
        self._shared = np.ndim(model.process_var) == 0

    def tune(self, stretches: list[_Stretch], logs: Floats, centre: Floats, looseness: Floats) -> None:
        if self._shared:
            super().tune(
                [self._axis(it, j) for j in range(self._dims) for it in stretches], logs, centre, looseness
            )
            return
        for j in range(self._dims):
            own = [j, self._dims + j]
            if looseness[own].any():
                pair = logs[own]
                super().tune([self._axis(it, j) for it in stretches], pair, centre[own], looseness[own])
                logs[own] = pair

    def _axis(self, stretch: _Stretch, j: int) -> _Stretch:
        n, dims, header, belief = (
            self._n,
            self._dims,
            stretch.start[:HEADER_SIZE],
            stretch.start[HEADER_SIZE:],
        )
        loadings = belief[2 * n : n * (n + 2)].reshape(n, n)[j::dims, j::dims]
        start = np.concatenate([header, belief[j : 2 * n : dims], loadings.ravel(), [np.nan]])
        return _Stretch(start, stretch.ys[:, j : j + 1].copy(), stretch.dts, None)


def _search_for(view: Variances[VarianceScaled]) -> _JointSearch:
    model = view.model
    if not isinstance(model, Kinematic) or model.dims < _FEWEST_AXES:
        return _JointSearch(view)
    alike = np.ndim(model.process_var) == np.ndim(model.measurement_var)
    return _SearchByAxes(model) if alike else _JointSearch(view)


def _least_noise(column: Floats) -> float:
    """The floor of every learner, or for a column that mostly repeats itself, what its least change implies."""
    changes = np.abs(np.diff(column[np.isfinite(column)]))
    if not changes.any():
        return 0
    coarse = np.count_nonzero(changes) < len(changes) / 2
    return float(max(_FLOOR * np.mean(changes**2) / 2, coarse * (changes[changes > 0].min() / 10) ** 2))


def _stuck(ys: Floats) -> Booleans:
    """The readings that repeat the one before in a long run. They say nothing of the noise of a working sensor.

    Where that would leave too little of a column to fit, all of it is left out, and its variances stay as they are.
    """
    stuck = np.zeros(ys.shape, bool)
    for j in np.flatnonzero(~(np.diff(ys, axis=0) != 0).all(axis=0) | np.isnan(ys).any(axis=0)):
        rows = np.flatnonzero(~np.isnan(ys[:, j]))
        begins = np.diff(ys[rows, j], prepend=np.nan) != 0
        runs = begins.cumsum()
        stuck[rows, j] = repeats = ~begins & (np.bincount(runs)[runs] >= _STUCK_AFTER)
        stuck[:, j] |= repeats.any() and len(rows) - repeats.sum() < _STUCK_AFTER
    return stuck


_PROGRESS = ("start", "unknown", "age", "counted", "latest", "lag")
