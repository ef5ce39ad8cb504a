"""Whether a model fits: its innovations should be of the size that it expects, and have no pattern."""

import math
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import NamedTuple, Self

import numpy as np

from ._arguments import rows, show, whole
from ._kernels.core import Estimate, record_of, sizes_of
from ._kernels.statistics import BIN_WIDTH, InnovationSums
from ._stateful import State, Stateful
from ._types import Booleans, Floats
from .errors import InvalidValueError
from .filters.predictions import Predictions
from .filters.results import GaussianEstimates, Stacked, labels_in, records_of, stack

Scored = GaussianEstimates | Predictions

LAGS = 56  # enough to show the half hours of a day, and the weeks of a year
FEWEST = 20  # observations from which to judge
LEVEL = 0.001  # the chance of each kind of false finding, under the right model
# A finding must also be large enough to matter, since on a long stream everything is significant.
SIZE_MATTERS, CORRELATION_MATTERS, BIAS_MATTERS, WILD_MATTERS = 1.25, 0.2, 0.25, 0.005


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """How a filter's innovations, which are its prediction errors, compare with their predicted distribution.

    `check` returns one.

    Attributes
    ----------
    count : int
        How many observations it rests on.
    size : float
        Their root mean square in standard deviations, leaving out outliers. Under the right model it is 1.
    typical_size : float
        The same by the median, and with outliers.
    bias : array of shape (m,)
        Their mean over their root mean square. Under the right model it is 0.
    autocorrelation : array of shape (lags, m)
        From lag 1. Under the right model it is 0, to within about two of its errors.
    autocorrelation_error : array of shape (lags, m)
        The standard error of each autocorrelation.
    findings : tuple of str
        A phrase for each departure that is both beyond chance and large enough to matter.

    Examples
    --------
    >>> import streamssm as ssm
    >>> model = ssm.local_level(process_var=1, measurement_var=4)
    >>> found = check(ssm.KalmanFilter(model).step_many(3 * ssm.sample(model, 1000, seed=0)[1]))
    >>> round(found.size), found.ok
    (3, False)
    """

    count: int
    size: float
    typical_size: float
    bias: Floats
    autocorrelation: Floats
    autocorrelation_error: Floats
    findings: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether nothing was found."""
        return not self.findings

    @property
    def verdict(self) -> str:
        """In plain words, with what to change."""
        if self.count < FEWEST:
            return f"too few observations to check the model: {self.count}, and it takes {FEWEST}"
        if self.ok:
            return (
                "the model fits: no sign that its prediction errors are of the wrong size or follow a pattern"
            )
        return f"the model could fit better: {'; also, '.join(self.findings)}"

    def __str__(self) -> str:
        return self.verdict

    def __repr__(self) -> str:
        return f"<Check of {self.count:,} innovations, size={self.size:.3g}: {self.verdict}>"


def check(results: object, keys: Iterable[Hashable] | None = None, *, lags: int = LAGS) -> Check:
    """Check the model behind the Gaussian `results` of a filter, smoother, learner or bank.

    Parameters
    ----------
    results : results of many steps, or a list of single ones
        Those of a Kalman filter or an autoregression.
    keys : iterable of length T, optional
        The key of each result. Autocorrelation is taken within each key. A bank's results know theirs.
    lags : int
        How many lags of the autocorrelation to take.

    Returns
    -------
    Check
        The figures, and a verdict in words.

    Raises
    ------
    InvalidValueError
        If the results have no innovations, or the keys do not match them.

    Examples
    --------
    >>> import streamssm as ssm
    >>> model = ssm.local_level(process_var=1, measurement_var=4)
    >>> _, ys = ssm.sample(model, 1000, seed=0)
    >>> check(ssm.KalmanFilter(model).step_many(ys)).ok, check(ssm.KalmanFilter(model).step_many(3 * ys)).ok
    (True, False)
    """
    results = with_innovations(results)
    labels = labels_in(results)
    names = labels.keys if keys is None else rows("keys", keys)
    if names is not None and len(names) != len(results):
        raise InvalidValueError(
            f"keys must have an entry for each of {len(results)} results, got {len(names)}"
        )
    tally = InnovationSums(results.innovation.shape[1], whole("lags", lags, 1, 100_000))
    try:
        tally.add(records_of(results), _innovation_start(results), names, False)
    except TypeError:
        raise InvalidValueError(f"keys must be hashable, got {show(names)}") from None
    return _judge(tally, labels.columns, isinstance(results, Predictions))


def with_innovations(results: object) -> Scored:
    """Many Gaussian results as one, from that or from a list of single ones."""
    if isinstance(results, list | tuple):
        if len({(len(record_of(it)), sizes_of(it)) for it in results if isinstance(it, Estimate)}) > 1:
            raise InvalidValueError("results must all be of one filter and one sensor; check each on its own")
        results = stack([it for it in results if it is not None])
    if not isinstance(results, Scored):
        got = "none" if isinstance(results, Stacked) and not len(results) else show(results)
        raise InvalidValueError(
            f"results must be those of many steps of a Kalman filter or an autoregression, got {got}"
        )
    return results


def _innovation_start(results: Scored) -> int:
    size = results._m
    return results._least_size(results._n, size) - size


class InnovationMonitor(Stateful):
    """`check` on a stream, in bounded memory, however it is cut into batches.

    Past some thousands of keys, autocorrelation is taken from a sample of them.
    """

    def __init__(self) -> None:
        self._tally: InnovationSums | None = None
        self._autoregressive = False

    def add(self, results: object, keys: list[Hashable] | None) -> None:
        """Take in the next results, with the key of each. Those that have no innovations are passed over."""
        if isinstance(results, Scored):
            if self._tally is None:
                self._tally = InnovationSums(results.innovation.shape[1], LAGS)
                self._autoregressive = isinstance(results, Predictions)
            self._tally.add(records_of(results), _innovation_start(results), keys, True)

    def forget(self, key: Hashable) -> None:
        """Free what is kept for a key that has been dropped."""
        if self._tally is not None:
            self._tally.histories.pop(key, None)

    def verdict(self, columns: tuple[str, ...] | None = None, without: Collection[str] = ()) -> str | None:
        """A sentence, which may name one of the observed `columns`. None if there is too little to go by.

        It gives no advice on the subjects in `without`: "variances", "velocity" or "gate".
        """
        found = None if self._tally is None else _judge(self._tally, columns, self._autoregressive, without)
        return found.verdict if found and found.count >= FEWEST else None

    def _state(self) -> State:
        tally = self._tally
        if tally is None:
            return {}
        histories = np.array(list(tally.histories.values()))
        sums = {name: getattr(tally, name).copy() for name in ("totals", "sizes", "sums")}
        return {
            "m": tally.m,
            "lags": tally.lags,
            "keys": list(tally.histories),
            "histories": histories,
            "autoregressive": self._autoregressive,
            **sums,
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        monitor = cls()
        if state:
            monitor._autoregressive = state["autoregressive"]
            tally = monitor._tally = InnovationSums(state["m"], state["lags"])
            for name in ("totals", "sizes", "sums"):
                getattr(tally, name)[:] = state[name]
            histories = np.array(state["histories"], float).reshape(-1, tally.m, tally.lags + 1)
            if not np.isin(histories[..., -1], range(tally.lags + 1)).all():  # the kernel indexes by these
                raise InvalidValueError("the history of a key's innovations is damaged")
            tally.histories.update(zip(state["keys"], (it.flatten() for it in histories), strict=True))
        return monitor


class _Finding(NamedTuple):
    """What was found, and by subject the things that would mend it."""

    text: str
    advice: dict[str, str]

    def worded(self, without: Collection[str]) -> str:
        advice = ", or ".join(it for subject, it in self.advice.items() if subject not in without)
        return f"{self.text}, so {advice}" if advice else self.text


def _judge(
    tally: InnovationSums,
    columns: tuple[str, ...] | None,
    autoregressive: bool,
    without: Collection[str] = (),
) -> Check:
    absorbed, outliers, _, nis, degrees, _ = tally.totals
    products, squares, energies, (total, count) = np.split(tally.sums.T, [tally.lags, 2 * tally.lags, -2])
    energy = energies[::-1].cumsum(axis=0)[::-1]  # of the z that had at least so many predecessors
    with np.errstate(all="ignore"):
        # Whatever their sizes, the signs of the products are fair coins, so these errors need no normality.
        found = Check(
            count=int(absorbed + outliers),
            size=float(np.sqrt(nis / degrees)),
            typical_size=_typical_size(tally.sizes),
            bias=total / np.sqrt(energy[0] * count),
            autocorrelation=np.clip(products / energy[1:], -1, 1),
            autocorrelation_error=np.sqrt(squares) / energy[1:],
        )
        if found.count < FEWEST:
            return found
        lopsided = np.abs(found.bias * np.sqrt(count)) > _critical(tally.m)
        beyond_chance = np.abs(products) > np.sqrt(squares) * _critical(tally.m * tally.lags)
        beyond_chance[0] = np.abs(products[0]) > np.sqrt(squares[0]) * _critical(tally.m)
    names = columns if columns and len(columns) == tally.m else [f"column {it + 1}" for it in range(tally.m)]
    subjects = [f"its prediction errors{f' in {name}' * (tally.m > 1)}" for name in names]
    pattern = _bias(np.where(lopsided, found.bias, 0), subjects) or _pattern(
        found.autocorrelation, beyond_chance, subjects, autoregressive
    )
    findings = filter(None, (pattern, _size(found, tally, bool(pattern), autoregressive)))
    return replace(found, findings=tuple(it.worded(without) for it in findings))


def _critical(tests: int) -> float:
    return -NormalDist().inv_cdf(LEVEL / 2 / tests)


def _typical_size(sizes: Floats) -> float:
    if not sizes.any():
        return math.nan
    below = np.concatenate([[0], sizes.cumsum()])
    place = int(np.searchsorted(below, below[-1] / 2)) - 1
    octaves = (place + (below[-1] / 2 - below[place]) / sizes[place] - len(sizes) / 2) * BIN_WIDTH
    return float(2 ** (octaves / 2)) if place else 0.0


def _bias(bias: Floats, subjects: list[str]) -> _Finding | None:
    worst = int(np.abs(bias).argmax())
    if abs(bias[worst]) <= BIAS_MATTERS:
        return None
    side = "above" if bias[worst] > 0 else "below"
    return _Finding(
        f"{subjects[worst]} lean one way, with the data mostly {side} the prediction",
        {"velocity": "add a velocity, a trend or an offset"},
    )


def _pattern(
    correlations: Floats, beyond_chance: Booleans, subjects: list[str], autoregressive: bool
) -> _Finding | None:
    real = np.where(beyond_chance, correlations, 0)
    worst = int((real**2).sum(axis=0).argmax())
    real, subject = real[:, worst], subjects[worst]
    if math.hypot(*real) <= CORRELATION_MATTERS:
        return None
    if autoregressive:
        lag = int(np.abs(real).argmax()) + 1
        figure = f"(autocorrelation {real[lag - 1]:.2f} at lag {lag})"
        return _Finding(f"{subject} follow a pattern {figure}", {"order": "raise the order"})
    if period := _period(np.nan_to_num(correlations[:, worst]), real):
        return _Finding(
            f"{subject} repeat about every {period} steps (autocorrelation {real[period - 1]:.2f})",
            {"season": "add a seasonal or a cycle of that period"},
        )
    lag = 1 if abs(real[0]) >= np.abs(real).max() / 2 else int(np.abs(real).argmax()) + 1
    figure = f"(autocorrelation {real[lag - 1]:.2f}{f' at lag {lag}' * (lag > 1)})"
    if lag > 1:
        return _Finding(
            f"{subject} follow a pattern {figure}", {"cycle": "add a cycle or an autoregressive part"}
        )
    if real[0] > 0:
        return _Finding(
            f"{subject} run in streaks {figure}, as when the estimate lags the data",
            {
                "variances": "raise the process variance against the measurement variance",
                "velocity": "add a velocity or a trend",
            },
        )
    return _Finding(
        f"{subject} alternate in sign {figure}, as when the estimate chases noise",
        {"variances": "raise the measurement variance against the process variance"},
    )


def _period(correlations: Floats, real: Floats) -> int | None:
    """The first lag at which the autocorrelation has come back up from a dip to one of its highest peaks."""
    inner = slice(1, -1)
    peaks = (correlations[inner] > correlations[:-2]) & (correlations[inner] >= correlations[2:])
    rise = (correlations - np.minimum.accumulate(correlations))[inner]
    heights = np.where(peaks & (rise > CORRELATION_MATTERS), real[inner], 0)
    heights[:1] = 0  # every second step is alternation
    highest = heights.max(initial=0)
    if highest <= max(CORRELATION_MATTERS, abs(real[0]) / 3):
        return None
    return int(np.argmax(heights >= 0.75 * highest)) + 2


def _size(found: Check, tally: InnovationSums, patterned: bool, autoregressive: bool) -> _Finding | None:
    absorbed, outliers, wild, _, degrees, _ = tally.totals
    size, typical, critical = found.size, found.typical_size, _critical(2)
    # Normal deviates: of the share that is above the model's median, and of the chi-squared sum.
    by_signs = (2 * tally.sizes[len(tally.sizes) // 2 :].sum() - found.count) / math.sqrt(found.count)
    spread = 2 / (9 * max(degrees, 1))
    by_squares = (size ** (2 / 3) - 1 + spread) / math.sqrt(spread) if degrees else 0
    errors = "they" if patterned else "its prediction errors"
    if typical > SIZE_MATTERS and (by_signs > critical or (by_squares > critical and size < 1.5 * typical)):
        advice = {} if patterned else {"variances": f"multiply the variances by about {rounded(typical**2)}"}
        return _Finding(f"{errors} are {rounded(typical)} times as large as it expects", advice)
    if typical == 0:
        return _Finding(
            "most of its predictions are exact, as when values repeat, so its intervals say little", {}
        )
    if (
        max(typical, size) < 1 / SIZE_MATTERS
        and min(by_signs, by_squares) < -critical
        and size < 1.5 * typical
    ):
        larger = max(typical, size)
        advice = {} if patterned else {"variances": f"divide the variances by about {rounded(larger**-2)}"}
        return _Finding(f"{errors} are {rounded(1 / larger)} times smaller than it expects", advice)
    expected = absorbed / 1000
    many = wild > max(WILD_MATTERS * absorbed, expected + critical * math.sqrt(expected) + 3)
    if not outliers and (many or (wild and size > SIZE_MATTERS * max(typical, 1) and by_squares > critical)):
        how = "as missing" if autoregressive else "with a gate, such as 0.999"
        return _Finding(
            f"{wild:,.0f} of {found.count:,} values {'is' if wild == 1 else 'are'} far from the prediction",
            {"gate": f"set such values aside {how}"},
        )
    if typical < SIZE_MATTERS**-2 and by_signs < -critical:
        return _Finding(
            f"{errors} are uneven, and most are {rounded(1 / typical)} times smaller than it expects, so its "
            "intervals are too wide in calm stretches; a switching model gives those their own noise",
            {},
        )
    return None


def rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.6g}"
