"""The season that a series shows: a few are suggested by its spectrum, and each is tried out."""

import numpy as np

from ..._types import Floats
from ...filters.averaging.average import ModelAverage
from ...filters.averaging.family import for_forecasts

_LATEST, _FEWEST = 6000, 12  # values of a series that are looked at
_ROUNDS = 3  # that a season must have gone
_GAIN = 0.96  # the share of the error that a season, or a longer one, may leave and be worth having


def find_season(series: list[Floats], known: tuple[float, ...] = ()) -> float | None:
    """For series that share a season, with NaN for what is missing. It must add to the `known` ones."""
    series = [ys[-_LATEST:] for ys in series if np.isfinite(ys[-_LATEST:]).sum() >= _FEWEST]
    series = [ys for ys in series if np.nanmax(ys) > np.nanmin(ys)]
    if not series:
        return None
    candidates = [it for it in _candidates(series[0]) if not any(_are_akin(it, other) for other in known)]
    if not candidates:
        return None
    plain = np.array([_error(ys, known) for ys in series])
    if not plain.all():
        return None
    # Among a few values, chance alone would favour some season.
    best, least = None, min(_GAIN, 1 - 1.5 / np.sqrt(sum(map(len, series))))
    for season in candidates:
        error = np.mean([_error(ys, tuple(sorted((*known, season)))) for ys in series] / plain)
        if error < least:
            best, least = season, _GAIN * error
    return best


def _are_akin(a: float, b: float) -> bool:
    ratio = max(a, b) / min(a, b)
    return abs(ratio - round(ratio)) < 0.05 * min(ratio, 4)


def _candidates(ys: Floats) -> list[float]:
    """The highest peaks of the changes' autocorrelation, which sharp patterns have, and of two periodograms."""
    t, present = np.arange(len(ys)), np.isfinite(ys)
    ys = np.interp(t, t[present], ys[present])
    ys = (ys - ys.mean()) / np.ptp(ys)
    longest, size, found = len(ys) // _ROUNDS, 32 * len(ys), set()
    for values, sharp in ((np.diff(ys), True), (ys - np.polyval(np.polyfit(t, ys, 2), t), False)):
        # The furthest values are drawn in, so that a spike or two decide nothing.
        values = np.clip(values, *np.sort(values)[[2, -3]])
        power = np.abs(np.fft.rfft(values - values.mean(), size)) ** 2
        if sharp:
            correlations = np.fft.irfft(power)[: longest + 1]
            found |= {float(lag + 2) for lag in np.argsort(-correlations[2:], kind="stable")[:3]}
        lowest = size // max(longest, 2)
        period = _refined(values, size / (lowest + int(power[lowest:].argmax())))
        is_whole = abs(period - round(period)) * len(ys) / period < 0.1 * period
        found.add(float(round(period)) if is_whole or period < 6 else round(period, 2))
    return sorted(it for it in found if it >= 2)


def _refined(values: Floats, period: float) -> float:
    """A trend pulls the peak of a periodogram aside. This is the period nearby that fits best beside one."""
    t = np.arange(len(values)) / len(values)

    def misfit(rounds: float) -> float:
        basis = np.column_stack(
            [t**0, t, t**2, np.sin(2 * np.pi * rounds * t), np.cos(2 * np.pi * rounds * t)]
        )
        return float(np.square(values - basis @ np.linalg.lstsq(basis, values)[0]).sum())

    rounds: float = min(len(values) / period + np.linspace(-0.2, 0.2, 41), key=misfit)
    return float(len(values) / rounds)


def _error(ys: Floats, seasons: tuple[float, ...]) -> float:
    """The mean absolute error, one step ahead, over the second half of the series."""
    average, errors = ModelAverage(for_forecasts(seasons, None, None, None), False, 1024, False, True), []
    for t, y in enumerate(ys.tolist()):
        if 2 * t >= len(ys) and y == y:
            errors.append(abs(y - average.kernel.predict({})[0]))
        average.learn(y, {})
    # The worst error is left out, as it may be a spike's.
    return float(np.mean(sorted(errors)[:-1])) if len(errors) > 1 else 0.0
