"""The fixed-lag smoother."""

from typing import Any, Self

import numpy as np

from .._arguments import show, whole
from .._kernels.core import FIELDS, Estimate, Lagged, Stepper, Window
from .._stateful import State
from .._types import Array, Integers, Numbers, Observations, Times
from ..errors import InvalidValueError
from ..filters.base import Filter
from ..filters.dataframes import Framed, fields_of
from ..filters.gaussian.assembly import MEASUREMENT, MOVE
from ..filters.labels import Labels, labels_of, take
from ..filters.results import Estimates, records_of, stack

_CAUSAL = [FIELDS[name] for name in ("step", "log_c", "log_likelihood", "nis", "scored")]


class Flushed(list[Any], Framed):
    """A list of single results. Its DataFrame goes on where that of `step_many` ended."""

    def __init__(self, results: list[Estimate], labels: Labels, latest: Estimate) -> None:
        super().__init__(results)
        self._labels, self._latest = labels, latest

    def _fields(self) -> tuple[dict[str, Array], Labels]:
        results = stack(self) if self else stack([self._latest])[:0]
        return fields_of(results), self._labels


class FixedLagSmoother(Filter[Any], Lagged):
    """Steps the filter `f`, and gives the belief about each step once `lag` more have been seen.

    A result's `step` says which step it is about, and its `log_c` is that step's own. `step_many` returns the
    results that fall due. Both verbs take the matrices that the filter's own take.

    Parameters
    ----------
    f : filter
        Any of streamssm's filters that has a hidden state. From now on only the smoother may step it.
    lag : int
        How many later steps each result waits for.

    Raises
    ------
    InvalidValueError
        If `f` cannot be smoothed, or `lag` is negative.

    References
    ----------
    Särkkä and García-Fernández, "Temporal parallelization of Bayesian smoothers", IEEE Trans. Automatic Control
    66, 2021, for the composition of backward steps.

    Examples
    --------
    >>> import streamssm as ssm
    >>> s = FixedLagSmoother(ssm.KalmanFilter(ssm.local_level(process_var=1, measurement_var=2)), lag=1)
    >>> s.step(10) is None
    True
    >>> e = s.step(15)
    >>> e.step, e.mean, [rest.mean for rest in s.flush()]
    (0, array([12.]), [array([13.])])
    """

    _VARYING = MOVE + MEASUREMENT

    def __init__(self, f: Any, lag: int = 20) -> None:
        lag = whole("lag", lag)
        if isinstance(f, type) or not callable(getattr(f, "_window", None)):
            raise InvalidValueError(f"f must be a streamssm filter with a hidden state, got {show(f)}")
        self._filter, self._window, self._seen = f, f._window(lag), f.estimate
        self._direct = type(self._window) is Window and getattr(type(f), "step", None) is Stepper.step
        # The steps that are waiting and came from pandas, and their labels.
        self._named: tuple[Integers, Labels] | None = None

    @property
    def filter(self) -> Any:
        """The filter, for the present belief and for forecasts. Only the smoother may step it."""
        return self._filter

    @property
    def lag(self) -> int:
        """How many later steps each result waits for."""
        lag: int = self._window.lag
        return lag

    @property
    def model(self) -> Any:
        """The filter's model."""
        return self._filter.model

    @property
    def log_likelihood(self) -> float:
        """Of all the observations taken in, including those whose result is still to come."""
        total: float = self._filter.log_likelihood
        return total

    def _step_rows(self, Y: Observations, dt: Times, u: Numbers, **matrices: Numbers) -> Estimates:
        self._check()
        results = self._filter.step_many(Y, dt, u, **matrices)
        due = [result for result in map(self._push, results) if result is not None]
        self._seen = self._filter.estimate
        if (given := labels_of(Y, None)).index is not None or given.columns:
            self._remember(results.step, given)
        return stack(due) if due else results[:0]

    def _label_rows(self, Y: Observations, results: Estimates) -> Labels:
        return self._labels_of(results)

    def _become(self, other: Self) -> None:
        super()._become(other)
        self._filter, self._window, self._seen = other.filter, other._window, other.filter.estimate
        self._direct = False

    def _remember(self, steps: Integers, labels: Labels) -> None:
        if (
            self._named
            and len(self._named[0])
            and labels.index is not None
            and self._named[1].index is not None
        ):
            steps = np.concatenate([self._named[0], steps])
            labels = labels._replace(index=self._named[1].index.append(labels.index))
        self._named = steps, labels

    def _labels_of(self, due: Estimates | list[Estimate]) -> Labels:
        """The labels of the steps that these results are about, which are then let go."""
        model = getattr(self._filter, "model", None)
        if self._named is None:
            return Labels(model)
        (steps, labels), wanted = self._named, np.array([result.step for result in due], np.intp)
        places = np.where(np.isin(wanted, steps), np.searchsorted(steps, wanted), -1)
        index = (
            take(labels.index, places) if labels.index is not None and (len(steps) or not len(due)) else None
        )
        if len(due):
            self._named = steps[steps > wanted[-1]], labels.select(steps > wanted[-1])
        return labels._replace(model=model, index=index)

    def update(self, y: Observations, **matrices: Numbers) -> None:
        """Take in a further observation of the newest step, as from another sensor.

        Parameters
        ----------
        y : array of shape (m,), number, symbol or None
            The observation, with None or NaN for what is missing.
        **matrices
            Those that the filter's own `update` takes.

        Raises
        ------
        InvalidValueError
            If no step has been taken, or the filter takes only one observation a step.
        """
        self._check()
        if self._seen.step < 0:
            raise InvalidValueError("there is no step to update yet; the first observation goes to step")
        if not hasattr(self._window, "amend") or hasattr(self._filter, "_revisions"):
            raise InvalidValueError(
                f"a smoother of this {type(self._filter).__name__} takes one observation a step"
            )
        self._seen = self._filter.update(y, **matrices)
        self._window.amend(self._seen)

    def flush(self) -> Flushed:
        """The results that are still owed, given all observations so far. The stream may then go on."""
        rest = self._window.flush()
        return Flushed(rest, self._labels_of(rest), self._filter.estimate)

    def _step(self, y: Observations, dt: Times, u: Numbers, matrices: dict[str, Numbers]) -> Estimate | None:
        self._check()
        self._seen = self._filter.step(y, dt, u, **matrices)
        return self._push(self._seen)

    def _push(self, result: Estimate) -> Estimate | None:
        revisions = getattr(self._filter, "_revisions", None)
        if revisions and result.step in revisions:
            self._revise(revisions.pop(result.step))
        return self._window.push(result)

    def _revise(self, results: Estimates) -> None:
        """The filter has gone over its past again with a new model. The scores stay as they were given."""
        waiting = self._window.waiting()
        if waiting:
            revised = results[-len(waiting) :]
            records_of(revised)[:, _CAUSAL] = records_of(stack(waiting))[:, _CAUSAL]
            self._window.fill([], list(revised))

    def _check(self) -> None:
        if self._filter.estimate is not self._seen:
            if len(self._window):
                raise InvalidValueError(
                    "the filter has been stepped apart from its smoother; flush the smoother, or give it a copy"
                )
            self._seen = self._filter.estimate

    def _state(self) -> State:
        self._check()
        state = {"filter": self._filter, "lag": self.lag, "window": self._window.contents()}
        return state if self._named is None else state | {"named": self._named}

    def _stored_state(self) -> State:
        """A checkpoint cannot hold a pandas index."""
        return {name: part for name, part in self._state().items() if name != "named"}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        smoother = cls(state["filter"], state["lag"])
        smoother._window.fill(**state["window"])
        smoother._named = state.get("named")
        return smoother

    def __repr__(self) -> str:
        return f"<FixedLagSmoother with lag {self.lag:,}, holding {len(self._window):,} steps, of {self._filter!r}>"
