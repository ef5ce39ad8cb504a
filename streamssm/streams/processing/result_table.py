"""The flat record of a result: which fields it has, and their values."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._kernels.geodesy import Chart, unfold
from ..._kernels.text import header_columns
from ..._types import Floats
from ...filters.results import KINDS, GaussianEstimates, records_of
from ..records import Table
from .keyed_filtering import Outcome

_SCORES = ("log_c", "log_likelihood", "outlier")
_RESERVED = ("key", "time", "step", "state", *_SCORES)


class ResultTable:
    """Lays out the results of one model. Their names are settled by the first."""

    def __init__(self, model: object, columns: tuple[str, ...]) -> None:
        self._model, self._columns = model, columns
        self._names: tuple[str, ...] = ()
        self._text: tuple[int, ...] = ()
        self._has: set[str] = set()

    def table(self, outcome: Outcome) -> Table:
        rows, results, charts = outcome
        if not self._names:
            self._settle(outcome)
        has = self._has
        columns: list[list[Any]] = [it for it in (rows.keys, rows.stamps) if it is not None]
        scores: Sequence[list[object]]
        if type(results) in KINDS.values() and records_of(results).flags.c_contiguous:
            steps, *scores = header_columns(records_of(results))
            columns.append(steps)
        else:
            scores = [getattr(results, name).tolist() for name in _SCORES if name in has]
            columns += [results.step.tolist()] if "step" in has else []
        columns += [rows.ys] if isinstance(rows.ys, list) else rows.ys.T.tolist()
        if charts is not None and "mean" in has:
            columns += _on_the_globe(results, charts)
        elif type(results) is GaussianEstimates:
            columns += _paired(results.mean, results.sd)
        elif "mean" in has:
            columns += _paired(*_moments(results))
        for probs in _distributions(results, has):
            columns += [probs.argmax(axis=1).tolist(), *probs.T.tolist()]
        return Table(self._names, [*columns, *scores], self._text)

    def _settle(self, outcome: Outcome) -> None:
        rows, results, charts = outcome
        self._has = has = {
            name for name in ("step", "mean", "probs", "marginals", *_SCORES) if hasattr(results, name)
        }
        names = ["key"] * (rows.keys is not None) + ["time"] * (rows.stamps is not None)
        text = list(range(len(names)))
        names += ["step"] * ("step" in has)
        text += [len(names)] * isinstance(rows.ys, list)
        names += [f"{column}_observed" for column in self._columns]
        if "mean" in has:
            size = _moments(results)[0].shape[1]
            motion = ["speed", "course"] * (charts is not None and size > 2)
            names += self._state_fields(size, {*names, *motion, *_RESERVED}) + motion
        for chain, probs in enumerate(_distributions(results, has)):
            tag = f"_{chain}" * ("marginals" in has)
            names += [f"state{tag}", *(f"p{tag}_{index}" for index in range(probs.shape[1]))]
        self._names, self._text = (*names, *(name for name in _SCORES if name in has)), tuple(text)

    def _state_fields(self, size: int, taken: set[str]) -> list[str]:
        names = self._model._state_names(self._columns) if hasattr(self._model, "_state_names") else []
        fields: list[str] = []
        for name in names if len(names) == size else [f"z{index}" for index in range(size)]:
            while name in taken or f"{name}_sd" in taken:
                name += "_state"
            fields += [name, f"{name}_sd"]
            taken.update(fields[-2:])
        return fields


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


def _on_the_globe(results: Any, charts: list[Chart | None]) -> list[list[float]]:
    """Positions in degrees. All else is in metres, north and east."""
    mean, cov = results.mean.copy(), results.cov
    turn = unfold(charts, mean)[:, None]
    mean[[chart is None for chart in charts]] = np.nan
    first = np.arange(0, mean.shape[1], 2)
    along, across, both = cov[:, first, first], cov[:, first + 1, first + 1], cov[:, first, first + 1]
    with np.errstate(invalid="ignore"):
        moved = np.sin(turn) ** 2 * (across - along) + np.sin(2 * turn) * both
        sd = np.sqrt(np.stack([along + moved, across - moved], axis=2).reshape(mean.shape))
    sd[np.isnan(sd)] = np.inf
    columns = _paired(mean, sd)
    if mean.shape[1] > 2:
        north, east = np.where(np.isfinite(sd[:, 2:4]), mean[:, 2:4], np.nan).T
        # The second remainder is for a tiny negative angle, which the first rounds up to 360.
        columns += [
            np.hypot(north, east).tolist(),
            (np.degrees(np.arctan2(east, north)) % 360 % 360).tolist(),
        ]
    return columns
