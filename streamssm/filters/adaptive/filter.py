"""A filter for streams that come with no model."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ..._arguments import floats, fraction, inputs, intervals, show, whole
from ..._kernels.adaptive import Adaptive, AdaptiveBackward, AdaptiveEstimate
from ..._kernels.bank import Memory
from ..._kernels.core import Backward, sizes_of
from ..._stateful import State
from ..._types import Numbers, Times
from ...errors import InvalidValueError
from ..bank import BankDriver, FilterBank
from ..recursive import RecursiveFilter
from .results import AdaptiveEstimates, AdaptiveForecast

MOST_COLUMNS, MOST_SEASONS, LONGEST_SEASON = 100_000, 3, 100_000
Seasons = tuple[float, ...]


@dataclass(frozen=True)
class Levels:
    """All that an adaptive filter assumes: each of `dims` columns has a level, and with `rates` a velocity."""

    dims: int
    rates: bool

    kind: ClassVar[str] = "adaptive"
    n_inputs: ClassVar[int] = 0

    @property
    def n_observed(self) -> int:
        return self.dims

    @property
    def n_states(self) -> int:
        return self.dims * (1 + self.rates)

    def _state_names(self, columns: tuple[str, ...]) -> list[str]:
        return [column + suffix for suffix in ("", "_velocity")[: 1 + self.rates] for column in columns]


class Findings(NamedTuple):
    """What an adaptive filter has found out about one column.

    Attributes
    ----------
    readings : int
        How many values it has had.
    noise_sd : float
        The standard deviation that their noise has usually had, or NaN until they have varied.
    seasons : tuple
        The lengths of its seasons, in intervals, shortest first.
    interval : float
        The usual time between rows, in the units of `dt`.
    spikes : int
        How many values the estimate has ignored.
    steps : int
        How often the level has jumped and stayed.
    """

    readings: int
    noise_sd: float
    seasons: Seasons
    interval: float
    spikes: int
    steps: int


class AdaptiveFilter(RecursiveFilter[Levels, AdaptiveEstimate, AdaptiveEstimates]):
    """A filter that needs no model: it learns each column's noise, drift and season as it goes.

    Its estimate ignores a spike, follows a step at the step's second reading, and has a band for its own error.
    Its predictions, which give `log_c` and the forecasts, have heavy tails. A step has a small and steady cost.
    Until a column has varied, its estimate is its value, with an infinite `sd`, and it adds 0 to `log_c`.

    Parameters
    ----------
    dims : int
        The number of columns. Each is filtered on its own, and may have its own units.
    rates : bool
        Whether to estimate velocities too, for things that move and manoeuvre. They follow the levels in a
        result, and are in units of the column for each unit of `dt`.
    season : "auto", None, float or sequence of floats
        The length of each season, up to three, counted in the usual interval between rows. "auto" searches for
        up to two, of at most 2,046 rows, and None uses none.
    gate : float, optional
        Flag an observation as an `outlier` if it is outside this share of the predictive distribution, such as
        0.999. It changes nothing else.
    impossible : "error" or "missing"
        What an infinite value counts as. With "missing", or with a gate, it is flagged.

    Raises
    ------
    InvalidValueError
        If an argument is not one of those above.

    Notes
    -----
    `step`, `update` and `step_many` take `emission_cov`, the measurement's variance where it is known: one number,
    or one for each column, with NaN for a column whose noise is to be learned.

    References
    ----------
    Blom and Bar-Shalom (1988), The interacting multiple model algorithm for systems with Markovian switching
    coefficients. Cappé and Moulines (2009), On-line expectation-maximization algorithm for latent data models.

    Examples
    --------
    >>> f = AdaptiveFilter()
    >>> y = np.random.default_rng(0).normal(20, 0.1, size=300)
    >>> y[100], y[200:] = 90, y[200:] + 5  # a spike, and a step
    >>> f.step_many(y).mean[[100, 199, 202], 0].round()
    array([20., 20., 25.])
    >>> found = f.findings[0]
    >>> round(found.noise_sd, 1), found.spikes, found.steps
    (0.1, 1, 1)
    """

    _engine: Adaptive
    _VARYING = ("emission_cov",)
    _ALL_ENGINE = True

    def __init__(
        self,
        dims: int = 1,
        rates: bool = False,
        season: Numbers = "auto",
        gate: float | None = None,
        *,
        impossible: str = "error",
    ) -> None:
        model = levels(dims, rates)
        self._given = given_seasons(season)
        self._gate = None if gate is None else fraction("gate", gate)
        lenient = gate is not None or impossible == "missing"
        self._start(
            model, Adaptive(model.dims, model.rates, self._given, self._gate or 0, lenient), impossible
        )

    @property
    def gate(self) -> float | None:
        """The share of the predictive distribution outside which an observation is flagged."""
        return self._gate

    @property
    def findings(self) -> tuple[Findings, ...]:
        """For each column: its noise, its seasons, and how many spikes and steps it has had."""
        return self._findings(self._engine.memory)

    @property
    def season(self) -> float | None:
        """The length of the shortest season that was given or has been found in any column, or None."""
        return min((length for found in self.findings for length in found.seasons), default=None)

    def forecast(self, steps: int, dt: Times = None, u: Numbers = None) -> AdaptiveForecast:
        """The distribution of each of the next observations. The filter does not move.

        Parameters
        ----------
        steps : int
            How many.
        dt : float or array of shape (steps,), optional
            The time before each. As in `step`, it is 1 by default.
        u : None
            This filter has no inputs.

        Returns
        -------
        AdaptiveForecast
            With `mean`, `quantile` and `interval`.
        """
        dts, _ = intervals(dt, whole("steps", steps)), inputs(u, steps, 0)
        mixtures, records = self._engine.forecast(np.ones(steps) if dts is None else dts)
        return AdaptiveForecast(mixtures, AdaptiveEstimates(records, *sizes_of(self._last)))

    def _findings(self, memory: Memory) -> tuple[Findings, ...]:
        found = map(Findings._make, self._engine.findings(memory))
        return tuple(it._replace(seasons=self._given) for it in found) if self._given else tuple(found)

    def _backward(self) -> Backward:
        return AdaptiveBackward(self._model.dims, self._model.rates)

    def _options(self) -> State:
        season = "auto" if self._given is None else self._given or None
        own = {"dims": self._model.dims, "rates": self._model.rates, "season": season, "gate": self._gate}
        return own | super()._options()


def levels(dims: int, rates: object) -> Levels:
    if not isinstance(rates, bool | np.bool_):
        raise InvalidValueError(f"rates must be True or False, got {show(rates)}")
    return Levels(whole("dims", dims, 1, MOST_COLUMNS), bool(rates))


def given_seasons(season: Numbers, in_rows: bool = True) -> Seasons | None:
    """The lengths in order, or None if they are to be found."""
    if season is None:
        return ()
    if isinstance(season, str) and season == "auto":
        return None
    lengths = np.array([np.nan]) if isinstance(season, str) else np.unique(floats("season", season))
    good = (lengths >= 2) & (lengths <= LONGEST_SEASON) if in_rows else (lengths > 0) & (lengths < np.inf)
    if len(lengths) > MOST_SEASONS or not good.all():
        which = f"lengths from 2 to {LONGEST_SEASON:,} rows" if in_rows else "positive lengths"
        raise InvalidValueError(
            f'season must be "auto", None, or up to {MOST_SEASONS} {which}, got {show(season)}'
        )
    return tuple(length if length % 1 else int(length) for length in lengths.tolist())


def findings_of(bank: FilterBank) -> Iterator[tuple[Hashable, tuple[Findings, ...]]]:
    """Each key with its findings, if the bank holds adaptive filters or smoothers of them."""
    driver = BankDriver(bank)
    if isinstance(getattr(driver.template, "filter", driver.template), AdaptiveFilter):
        for key in bank:
            member = driver.table.members[driver.table.slots[key]]
            if isinstance(member, Memory):
                yield key, driver.template._findings(member)
            elif isinstance(f := getattr(member, "filter", member), AdaptiveFilter):
                yield key, f.findings
