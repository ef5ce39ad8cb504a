"""A filter that changes its own model from time to time, by what its latest rows say."""

import copy
from typing import Any, Self

import numpy as np

from ..._arguments import inputs, interval, intervals, rows
from ..._kernels.core import Engine, Estimate, RowBuffer, first_surprise, record_of
from ..._stateful import State
from ..._types import Floats, Numbers, Observations, Times
from ...errors import InvalidValueError, StreamSSMError
from ...filters.base import Filter, at_row
from ...filters.compiled import Driver
from ...filters.protocols import SmoothingWindow
from ...filters.results import many_like
from ..em.base import Series

_SAME_INSTANT = -1
_Snapshot = tuple[State, State, Engine, State]


class Learner(Filter[Any], RowBuffer):
    """It learns after the observation that fills its buffer, so no `log_c` depends on its own observation.

    A subclass replaces its attributes rather than changing them, so that a call can be undone.
    """

    def _wrap(self, f: Any) -> None:
        self._filter, self._seen = f, f.estimate
        engine = self._driver.engine
        self._keep(np.empty((0, 1 + engine.width + engine.n_inputs)))

    @property
    def _driver(self) -> Driver[Any, Estimate]:
        return Driver(self._filter)

    @property
    def model(self) -> Any:
        """The current estimate."""
        return self._filter.model

    @property
    def estimate(self) -> Any:
        """The latest result."""
        return self._filter.estimate

    @property
    def log_likelihood(self) -> float:
        """The sum of every `log_c` returned so far."""
        return self._filter.log_likelihood

    @property
    def gate(self) -> float | None:
        """The filter's gate for outliers, or None."""
        return getattr(self._filter, "gate", None)

    def forecast(self, steps: int, dt: Times = None, u: Numbers = None) -> Any:
        """The distribution of each of the next `steps` observations, under the current model.

        Parameters
        ----------
        steps : int
            How many steps to look ahead.
        dt : float or array of shape (steps,), optional
            The time before each, 1 by default.
        u : array of shape (steps, p) or (p,), optional
            The input of each.

        Returns
        -------
        forecast
            As the filter's own.
        """
        return self._filter.forecast(steps, dt, u)

    def predict(self, dt: Times = None, u: Numbers = None, **matrices: Numbers) -> Any:
        """Move on to the next step, and return the belief before its observation.

        Parameters
        ----------
        dt : float, optional
            The time since the last step, 1 by default.
        u : array of shape (p,), optional
            The step's input.
        **matrices
            Refused, since a learner learns the model's own.

        Returns
        -------
        Estimate
        """
        return self._step(None, dt, u, matrices)

    def update(self, y: Observations, **matrices: Numbers) -> Any:
        """Take in an observation of the current step.

        Parameters
        ----------
        y : array of shape (m,) or symbol
            With None or NaN for what is missing.
        **matrices
            Refused, since a learner learns the model's own.

        Returns
        -------
        Estimate
        """
        self._check(matrices)
        pending = self._rows[self._count - 1].copy() if self._count and not self._observed() else None
        self._take(y, _SAME_INSTANT, None)
        if pending is not None:  # the step had only been predicted, so it and this are one row
            self._merge_last(pending)
        return self._conclude()

    def _step_rows(self, Y: Observations, dt: Times, u: Numbers) -> Any:
        self._check({})
        driver = self._driver
        ys, engine = driver.encode(Y), driver.engine
        count = len(ys)
        dts, us = intervals(dt, count), inputs(u, count, engine.n_inputs)
        dts, given = np.ones(count) if dts is None else dts, ys if engine.numeric else rows("Y", Y)
        table = np.column_stack([dts, ys, np.zeros((count, engine.n_inputs)) if us is None else us])
        records = np.empty((count, engine.record_size + driver.linked * engine.link_size))
        undo, row = self._snapshot(), 0
        try:
            while row < count:
                row += self._run_plainly(table[row:], records[row:])
                if row < count:
                    records[row] = record_of(
                        self._step(given[row], dts[row], None if us is None else us[row], {})
                    )
                    row += 1
        except BaseException as error:
            self._roll_back(undo)
            raise at_row(row, error) if isinstance(error, StreamSSMError) else error from None
        return many_like(self.estimate, records)

    def _peek(self, y: float | list[float] | None, dt: float = 1) -> Any:
        """The result of a step on plain numbers, under the present model, without taking it."""
        driver, ys = self._driver, None if y is None else np.array([y])
        records, done, status = driver.engine.run(self.estimate, 1, ys, np.array([dt], float), None, False)
        if not done:
            raise driver.error(status, y, dt)
        return driver.engine.estimate(records[0])

    def _run_plainly(self, table: Floats, out: Floats) -> int:
        """Take as many of the rows as need nothing but the filter, and return how many that was."""
        driver, count = self._driver, min(len(table), self._due - self._count - 1) * self._plain
        if count <= 0:
            return 0
        ys, dts, us, *_ = self._split(table[:count])
        records, done, _ = driver.run(ys, dts, us, driver.linked)
        done = first_surprise(records[:done])
        if done:
            out[:done] = records[:done]
            self._append(table[:done])
            self._seen = driver.resume(records[done - 1])
        return done

    def _step(self, y: Observations, dt: Times, u: Numbers, matrices: dict[str, Numbers]) -> Estimate:
        self._check(matrices)
        span = 1.0 if dt is None else interval(dt)
        if self._count < self._due:
            self._take(y, span, u)
            return self._conclude()
        # The buffer was filled by a step with no observation, which might still have got one.
        undo = self._snapshot()
        try:
            self._learn(overdue=True)
            self._take(y, span, u)
        except BaseException:
            self._roll_back(undo)
            raise
        return self._conclude()

    def _surprised(self) -> None:
        """The filter has restarted, or taken in a value far from its prediction. It may be time to learn."""

    def _conclude(self) -> Estimate:
        if first_surprise(record_of(self._seen)[None]) == 0:
            self._surprised()
        if self._count >= self._due and self._observed():
            self._learn(overdue=False)
        return self._seen

    def _take(self, y: Observations, dt: float, u: Numbers) -> None:
        self._record(y, y is not None, dt, u)

    def _merge_last(self, pending: Floats) -> None:
        observed = slice(1, 1 + self._driver.engine.width)
        pending[observed] = self._rows[self._count - 1, observed]
        self._drop_last()
        self._rows[self._count - 1] = pending

    def _observed(self) -> bool:
        return not np.isnan(self._rows[self._count - 1, 1 : 1 + self._driver.engine.width]).all()

    def _learn(self, overdue: bool) -> None:
        """Change the filter's model, drop rows, and say when learning is next `_due`."""
        raise NotImplementedError

    def _split(self, table: Floats) -> Series:
        end = 1 + self._driver.engine.width
        us = table[:, end:].copy() if table.shape[1] > end else None
        return Series(table[:, 1:end].copy(), table[:, 0].copy(), us, None)

    def _check(self, matrices: dict[str, Numbers]) -> None:
        for name in matrices:
            raise InvalidValueError(
                f"{type(self).__name__} learns the model's own matrices, and has no keyword {name!r}"
            )
        if self._filter.estimate is not self._seen:
            raise InvalidValueError(
                f"the filter has been stepped apart from its {type(self).__name__}; give it a copy"
            )

    def _snapshot(self) -> _Snapshot:
        return copy.copy(vars(self)), copy.copy(vars(self._filter)), self._driver.engine, self._buffer()

    def _roll_back(self, snapshot: _Snapshot) -> None:
        own, filters, self._filter._engine, buffer = snapshot
        vars(self).update(own)
        vars(self._filter).update(filters)
        self._refill(buffer)

    def _buffer(self) -> State:
        return {
            "rows": self._rows[: self._count].copy(),
            "due": self._due,
            "plain": self._plain,
            "last": self._seen,
        }

    def _refill(self, buffer: State) -> None:
        self._keep(buffer["rows"])
        self._due, self._plain = buffer["due"], buffer["plain"]
        self._seen = self._driver.resume(self._driver.checked(buffer["last"]))

    def _become(self, other: Self) -> None:
        super()._become(other)
        self._filter = other._filter
        self._refill(other._buffer())

    def _window(self, lag: int) -> SmoothingWindow[Estimate]:
        return self._filter._window(lag)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} after {self.estimate.step + 1:,} steps, "
            f"log_likelihood={self.log_likelihood:.6g}, now {self.model!r}>"
        )
