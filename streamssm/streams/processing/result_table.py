"""The flat record of a result: which fields it has, and their values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._kernels.geodesy import Chart
from ..._kernels.text import header_columns
from ..._types import Floats
from ...filters.results import KINDS, records_of
from ..records import Table
from .fixes import on_the_globe
from .keyed_filtering import Outcome

_SCORES = ("log_c", "log_likelihood", "outlier")
_RESERVED = ("key", "time", "step", "state", *_SCORES)


class ResultTable:
    """Lays out the results of one model. Their names are settled by the first.

    `horizontal` are the states that come in pairs of north and east, and `angles` those that wrap. `symbols` are
    the model's, which it gives by column if it has numbers too.
    """

    def __init__(
        self,
        states: list[str],
        columns: tuple[str, ...],
        horizontal: list[int],
        angles: list[int],
        symbols: object,
    ) -> None:
        self._symbolic = list(symbols) if isinstance(symbols, Mapping) else [0] * (symbols is not None)
        self._states, self._columns, self._horizontal, self._angles = states, columns, horizontal, angles
        self._names: tuple[str, ...] = ()
        self._text: tuple[int, ...] = ()
        self._has: set[str] = set()

    def table(self, outcome: Outcome) -> Table:
        rows, results, charts, marks, _ = outcome
        if not self._names:
            self._settle(outcome)
        has = self._has
        columns: list[list[Any]] = list(_leading(outcome).values())
        steps, scores = _header(results, has)
        columns += steps + (
            [rows.ys] if isinstance(rows.ys, list) else rows.ys.T.tolist()[: len(self._columns)]
        )
        if "mean" in has:
            columns += self._beliefs(results, charts)
        for probs in _distributions(results, has):
            columns += [probs.argmax(axis=1).tolist(), *probs.T.tolist()]
        return Table(self._names, [*columns, *(marks or ()), *scores], self._text)

    def scores(self, outcome: Outcome) -> Table:
        """Only what a pipeline's counters read."""
        has = [name for name in _SCORES if hasattr(outcome.results, name)]
        return Table(("line", *has), [list(outcome.rows.lines), *_header(outcome.results, set(has))[1]])

    def _beliefs(self, results: Any, charts: list[Chart | None] | None) -> list[list[float]]:
        mean, sd = _moments(results)
        if charts is None and not self._angles:
            return _paired(mean, sd)
        mean, sd = mean.astype(float), sd.astype(float)
        motion = [] if charts is None else on_the_globe(mean, sd, results, charts, self._horizontal)
        # The second remainder is for a tiny negative angle, which the first rounds up to 360.
        mean[:, self._angles] = mean[:, self._angles] % 360 % 360
        return _paired(mean, sd) + [it.tolist() for it in motion]

    def _settle(self, outcome: Outcome) -> None:
        rows, results, _, marks, _ = outcome
        self._has = has = {
            name for name in ("step", "mean", "probs", "marginals", *_SCORES) if hasattr(results, name)
        }
        names = list(_leading(outcome))
        text = list(range(len(names)))
        names += ["step"] * ("step" in has)
        if isinstance(rows.ys, list) or rows.ys.dtype == object:
            text += [len(names) + place for place in self._symbolic]
        names += [f"{column}_observed" for column in self._columns]
        alarms = ["surprise", "alarm"] * (marks is not None)
        if "mean" in has:
            motion = ["speed", "course"] * (len(self._horizontal) > 2)
            size = _moments(results)[0].shape[1]
            names += self._state_fields(size, {*names, *motion, *alarms, *_RESERVED}) + motion
        for chain, probs in enumerate(_distributions(results, has)):
            tag = f"_{chain}" * ("marginals" in has)
            names += [f"state{tag}", *(f"p{tag}_{index}" for index in range(probs.shape[1]))]
        self._names, self._text = (*names, *alarms, *(name for name in _SCORES if name in has)), tuple(text)

    def _state_fields(self, size: int, taken: set[str]) -> list[str]:
        fields: list[str] = []
        for name in self._states if len(self._states) == size else [f"z{index}" for index in range(size)]:
            while name in taken or f"{name}_sd" in taken:
                name += "_state"
            fields += [name, f"{name}_sd"]
            taken.update(fields[-2:])
        return fields


def _leading(outcome: Outcome) -> dict[str, list[Any]]:
    rows, stamps = outcome.rows, outcome.stamps
    cells = {
        "key": rows.keys,
        "time": stamps or rows.stamps,
        "row_time": stamps and rows.stamps,
        "sensor": rows.sensors,
    }
    return {name: it for name, it in cells.items() if it is not None}


def _header(results: Any, has: set[str]) -> tuple[list[list[Any]], list[list[Any]]]:
    """The column of steps, if there is one, and those of the scores."""
    if type(results) in KINDS.values() and records_of(results).flags.c_contiguous:
        header = list[Any](header_columns(records_of(results)))
        return header[:1], header[1:]
    steps = [results.step.tolist()] if "step" in has else []
    return steps, [getattr(results, name).tolist() for name in _SCORES if name in has]


def _distributions(results: Any, has: set[str]) -> list[Floats]:
    """Of a discrete state, or of each of its chains."""
    return list(results.marginals) if "marginals" in has else [results.probs] if "probs" in has else []


def _moments(results: Any) -> tuple[Floats, Floats]:
    mean = results.mean.reshape(len(results), -1)
    if hasattr(results, "sd"):
        return mean, results.sd.reshape(mean.shape)
    if hasattr(results, "cov"):
        return mean, np.sqrt(results.cov.reshape(*mean.shape, -1).diagonal(axis1=1, axis2=2))
    return mean, np.full(mean.shape, np.nan)


def _paired(mean: Floats, sd: Floats) -> list[list[float]]:
    columns = mean.T.tolist() * 2
    columns[::2], columns[1::2] = columns[: len(columns) // 2], sd.T.tolist()
    return columns
