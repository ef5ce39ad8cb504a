"""The verbs of a filter that is written in Python, has no input, and is its own model."""

from typing import Generic, Self

import numpy as np

from .._arguments import choice, inputs, interval, show, whole
from .._kernels.core import FIELDS, HEADER_SIZE
from .._types import Floats, Numbers, Observations, Times
from ..errors import ImpossibleObservationError, InvalidValueError, StreamSSMError
from ..models.sampling import fractional_interval, whole_intervals
from .base import Filter, ManyT, OneT, at_row
from .labels import Labels, labels_of
from .results import many_like

IMPOSSIBLE = object()
_STEP, _LOG_C, _TOTAL, _OUTLIER = (FIELDS[name] for name in ("step", "log_c", "log_likelihood", "outlier"))


class Stepwise(Filter[ManyT], Generic[OneT, ManyT]):
    """A subclass reads an observation as a value, which is None if missing, and takes steps with those."""

    _RESULT: type[OneT]
    _continuous = False
    n_observed = 1
    n_inputs = 0

    def _begin(self, impossible: str, fields: list[float]) -> None:
        self._impossible = choice("impossible", impossible, ("error", "missing"))
        self._record = [-1.0] + [0.0] * (HEADER_SIZE - 1) + fields

    def _read(self, y: Observations) -> Observations:
        """The value, or IMPOSSIBLE."""
        raise NotImplementedError

    def _rows(self, Y: Observations) -> list[Observations]:
        raise NotImplementedError

    def _why_impossible(self) -> str:
        raise NotImplementedError

    def _state_names(self, columns: tuple[str, ...]) -> list[str]:
        raise NotImplementedError

    def _take(self, value: Observations, dt: float, record: list[float]) -> None:
        """Move on by `dt`, which may be 0, take in the value, and write `log_c` and the fields."""
        raise NotImplementedError

    @property
    def model(self) -> Self:
        """Itself: it has no parameters apart from what it has learned."""
        return self

    @property
    def estimate(self) -> OneT:
        """The latest result."""
        return self._RESULT(np.array(self._record), 1, 1)

    @property
    def log_likelihood(self) -> float:
        """The sum of every `log_c` returned so far."""
        return self._record[_TOTAL]

    def step(self, y: Observations, dt: Times = None, u: Numbers = None, **unknown: object) -> OneT:
        """Move on by `dt` whole steps, score `y`, and then learn from it.

        Parameters
        ----------
        y : float or symbol
            The observation, or None if it is missing.
        dt : int, optional
            How many steps to move on, 1 by default.
        u : None
            This filter takes no input.
        **unknown
            Refused: this filter has no matrices to replace.

        Returns
        -------
        result
            Its `log_c` was worked out before anything was learned from `y`.
        """
        self._refuse(u, unknown)
        span = 1 if dt is None else interval(dt)
        if span % 1:
            raise fractional_interval(span)
        self._advance(self._checked(y), span, True)
        return self.estimate

    def predict(self, dt: Times = None, u: Numbers = None, **unknown: object) -> OneT:
        """Move on to the next step, with no observation yet.

        Parameters
        ----------
        dt : int, optional
            How many steps to move on, 1 by default.
        u : None
            This filter takes no input.
        **unknown
            Refused: this filter has no matrices to replace.
        """
        return self.step(None, dt, u, **unknown)

    def update(self, y: Observations, **unknown: object) -> OneT:
        """Take in an observation of the current step.

        Parameters
        ----------
        y : float or symbol
            The observation, or None if it is missing.
        **unknown
            Refused: this filter has no matrices to replace.
        """
        self._refuse(None, unknown)
        self._advance(self._checked(y), 0, False)
        return self.estimate

    def _step_rows(self, Y: Observations, dt: Times, u: Numbers) -> ManyT:
        values = []
        for row, y in enumerate(self._rows(Y)):
            try:
                values.append(self._checked(y))
            except StreamSSMError as error:
                raise at_row(row, error) from None
        spans, records = self._spans(len(values), dt, u), np.empty((len(values), len(self._record)))
        for row, (value, span) in enumerate(zip(values, spans, strict=True)):
            records[row] = self._advance(value, span, True)
        return many_like(self.estimate, records)

    def _label_rows(self, Y: Observations, results: ManyT) -> Labels:
        labels = labels_of(Y, None)
        return labels._replace(states=self._state_names(labels.column_names(1)))

    @staticmethod
    def _spans(steps: int, dt: Times, u: Numbers) -> list[float]:
        inputs(u, whole("steps", steps), 0)
        dts: Floats | None = whole_intervals(dt, steps)
        return [1.0] * steps if dts is None else dts.tolist()

    def _refuse(self, u: Numbers, unknown: dict[str, object]) -> None:
        inputs(u, 1, 0)
        for name in unknown:
            raise InvalidValueError(f"{type(self).__name__} has no keyword {name!r}")

    def _checked(self, y: Observations) -> Observations:
        value = self._read(y)
        if value is IMPOSSIBLE and self._impossible == "error":
            raise ImpossibleObservationError(
                f"y = {show(y)} is impossible under the model: {self._why_impossible()}"
            )
        return value

    def _advance(self, value: Observations, dt: float, new_step: bool) -> list[float]:
        old, record = self._record, [0.0] * HEADER_SIZE + self._record[HEADER_SIZE:]
        self._take(None if value is IMPOSSIBLE else value, dt, record)
        record[_STEP] = old[_STEP] + (new_step or old[_STEP] < 0)
        record[_TOTAL], record[_OUTLIER] = old[_TOTAL] + record[_LOG_C], float(value is IMPOSSIBLE)
        self._record = record
        return record
