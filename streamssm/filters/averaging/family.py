"""The fixed family of structural models that are averaged. Variances are in units of a member's noise."""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._arguments import show
from ..._kernels.forecasting import SIZES
from ..._types import Floats, Numbers
from ...errors import InvalidValueError
from ...models import checks
from ...models.gaussian.components import USUAL_HARMONICS

BLOCK = 4  # members that the kernel keeps side by side
FIRST_WAVE = 3  # the states before it are the level, its slope and the correlated noise
Group = dict[str, Floats]  # the kernel's arrays for members with the same states, each (blocks, ..., BLOCK)


class Slope(NamedTuple):
    start: float = 0  # its variance at first
    drift: float = 0  # the variance that it gains in a step
    damping: float = 1  # the share of it that a step keeps


class Pattern(NamedTuple):
    start: float = 0  # the variance of its value at first: a small one shrinks the pattern to none
    drift: float = 0  # the variance that its value gains in a season
    smoothness: float = 1  # the k-th harmonic has a share of both that falls as k to this power


class Member(NamedTuple):
    share: float  # of the noise, that moves the level for good
    slope: Slope
    pattern: Pattern
    correlation: float = 0  # of the rest of the noise, from one step to the next
    longer: Pattern = Pattern()  # of each season after the shortest


_FLAT, _STEADY, _VAGUE = Slope(), Slope(0.03, 1e-6), Slope(1e4)
_SHARES = (0.02, 0.15, 0.5, 0.99)
_SLOPES = (
    _FLAT,
    Slope(0.3),
    Slope(0.03),
    Slope(0.1),
    Slope(3, 0, 0.99),
    Slope(1, 1, 0.6),
    Slope(1, 0.003, 0.99),
    _VAGUE,
)
_FAINT, _LIVELY = Pattern(0.1), Pattern(20, 0.5, 1.5)
_PATTERNS = (_FAINT, Pattern(1.5, 0.05, 1.5), _LIVELY, Pattern(100, 1, 0.5))
_EXACT, _FIXED = Pattern(1e6, 0, 0), Pattern(100, 0.02)
# What a short series cannot tell from the above: a level that stays put, noise that lingers, and little noise.
_FURTHER = (
    Member(1e-4, _FLAT, Pattern(0.003)),
    Member(1e-4, _FLAT, _EXACT),
    Member(1e-4, _VAGUE, _EXACT),
    Member(1e-4, _STEADY, _FIXED),
    Member(1e-3, _FLAT, _FAINT, 0.8),
    Member(0.01, _STEADY, _FIXED, 0.6),
    Member(0.5, _STEADY, _EXACT),
    Member(0.02, Slope(1e4, 10), _FIXED),
)
# A long season has many states, and comes with a long series. These few stand for all of the above.
_FOR_LONG_SEASONS = (
    Member(1e-4, _FLAT, Pattern(0.01)),
    Member(1e-4, _VAGUE, _EXACT),
    Member(5e-4, _FLAT, Pattern(100, 0.003)),
    Member(5e-4, _FLAT, Pattern(100, 0.5, 2), 0.6),
    Member(5e-4, _FLAT, Pattern(1000, 100, 3), 0.9),
    Member(0.02, _STEADY, Pattern(3, 0.003)),
    Member(0.02, _FLAT, Pattern(3, 0.003), 0.6),
    Member(0.02, _STEADY, Pattern(100, 0.03), 0.6),
    Member(0.02, Slope(0.3, 0.003, 0.99), Pattern(100, 0.5, 2)),
    Member(0.1, Slope(0.01), Pattern(0.1)),
    Member(0.3, _FLAT, Pattern(3, 0.003)),
    Member(0.3, _STEADY, Pattern(100, 0.5, 2)),
    Member(0.3, _STEADY, Pattern(100, 5), 0.6),
    Member(0.99, _FLAT, Pattern(0.1)),
    Member(0.99, _STEADY, Pattern(100, 0.03)),
    Member(0.99, Slope(1, 0.1, 0.9), Pattern(30, 0.1, 2)),
)
_FOR_WEEKS = tuple(
    Member(share, _FLAT, Pattern(100, 0.02, 1.5), correlation, week)
    for share, correlation, week in [
        (5e-4, 0.3, Pattern(10, 0.1)),
        (5e-4, 0.8, Pattern(3, 0.03)),
        (0.003, 0.93, Pattern(10, 0.1)),
        (0.01, 0.5, Pattern(10, 0.1)),
    ]
)
_FOR_SEVERAL_SEASONS = (
    *_FOR_WEEKS,
    Member(1e-4, _VAGUE, _EXACT, 0, _EXACT),
    Member(1e-4, _FLAT, _EXACT, 0, _EXACT),
    *(
        Member(share, slope, _FIXED, correlation, longer)
        for (share, correlation), slope, longer in itertools.product(
            [(5e-4, 0), (0.02, 0.5), (0.4, 0)], [_FLAT, _STEADY], [Pattern(2, 0.02, 2), Pattern(200, 0.5, 2)]
        )
    ),
    Member(0.99, _STEADY, _FIXED, 0, _FIXED),
    Member(0.1, Slope(0.3, 0.003, 0.99), _LIVELY, 0, _LIVELY),
)
_DAYS = (24, 48, 96, 144, 288, 1440)  # the seasons that a clock makes of a day, which may come with a week
_WEEK_HARMONICS = 23  # so that the first three of a day's may differ by the weekday
_FEW_WAVES, _MANY_WAVES = 3, 14

# Once there are inputs, every member comes with each of these: its coefficients' variance at first, and their pace.
FORECAST_COEFFICIENTS = ((0.5, 1e-5), (1e6, 1e-3))
REGRESSION_COEFFICIENTS = (
    (0, 0), (0.1, 1e-5), (3, 1e-5), (3, 1e-3), (300, 1e-5), (300, 1e-3), (300, 0.1), (1e8, 1e-6), (1e8, 1e-3)
)  # fmt: skip
_REGRESSION_SHARES = (2e-5, 0.015, 0.35, 0.99)


class Family(NamedTuple):
    waves: Floats  # (count, 3): the period, the harmonic, and whether it is the sine
    groups: list[Group]


def seasons_of(season: Numbers) -> tuple[float, ...]:
    """What a caller gave as `season`, checked and in rising order."""
    seasons = [] if season is None else sorted(checks.numbers("season", season).ravel().tolist())
    if seasons and seasons[0] < 2:
        raise InvalidValueError(f"a season must be at least 2 steps long, got {seasons[0]:g}")
    if len(set(seasons)) < len(seasons):
        raise InvalidValueError(
            f"season has a length twice, and the data could not tell them apart: {show(season)}"
        )
    return tuple(seasons)


@lru_cache(maxsize=1)
def for_regression() -> Family:
    """A drifting intercept."""
    waves = _waves({})
    return Family(waves, [_group([Member(share, _FLAT, Pattern()) for share in _REGRESSION_SHARES], waves)])


@lru_cache(maxsize=16)
def for_forecasts(
    seasons: tuple[float, ...], trend: bool | None, damping: float | None, harmonics: int | None
) -> Family:
    """`seasons` are in rising order. One group has the shortest alone, and another has them all."""
    most = {period: min(int(period // 2), harmonics or _usual_harmonics(period)) for period in seasons}
    if (
        seasons
        and harmonics is None
        and seasons[0] in _DAYS
        and (len(seasons) == 1 or 7 * seasons[0] in most)
    ):
        most[7 * seasons[0]] = _WEEK_HARMONICS
    checks.limit("the model", 2 * sum(most.values()), checks.MAX_LINEAR_SIZE, "states")
    waves = _waves(most)
    own = waves[waves[:, 0] == seasons[0]] if seasons else waves
    groups = [_group(_obeying(_members(len(own)), trend, damping), own)]
    if len(waves) > len(own):
        members = _FOR_SEVERAL_SEASONS if len(seasons) > 1 else _FOR_WEEKS
        groups.append(_group(_obeying(list(members), trend, damping), waves))
    return Family(waves, groups)


def _usual_harmonics(period: float) -> int:
    """Up to a year of weeks, a pattern may peak at a single step."""
    return int(period) if period <= 53 and period not in _DAYS else USUAL_HARMONICS


def _members(waves: int) -> list[Member]:
    if waves > _MANY_WAVES:
        return list(_FOR_LONG_SEASONS)
    patterns = _PATTERNS if waves else (_FAINT,)
    grid = itertools.product(enumerate(_SHARES), enumerate(_SLOPES), enumerate(patterns))
    # Where members are dear, a chequerboard of them does as well as all.
    chosen = [
        Member(a, b, c) for (i, a), (j, b), (k, c) in grid if waves <= _FEW_WAVES or (i + j + k) % 2 == 0
    ]
    return [*chosen, *_FURTHER]


def _obeying(members: list[Member], trend: bool | None, damping: float | None) -> list[Member]:
    """With the slopes that the caller has asked for."""

    def slope(own: Slope) -> Slope:
        if trend is False:
            return _FLAT
        if own == _FLAT and not trend:
            return own
        start, drift, kept = _STEADY if own == _FLAT else own
        if damping is None:
            return Slope(start, drift, 1 if trend else kept)
        return Slope(start, drift or start * (1 - damping**2), damping)

    members = list(dict.fromkeys(member._replace(slope=slope(member.slope)) for member in members))
    return members + members[: -len(members) % BLOCK]


def _waves(harmonics: dict[float, int]) -> Floats:
    """A harmonic that a shorter season has is left out, as is the sine that is 0 at every step."""
    waves: list[tuple[float, int, int]] = []
    for period, most in harmonics.items():
        taken = [k / other for other, k, _ in waves]
        for k in range(1, most + 1):
            if not any(math.isclose(k / period, it, rel_tol=1e-12) for it in taken):
                waves += [(period, k, 0), (period, k, 1)][: 1 if 2 * k == period else 2]
    return np.array(waves, dtype=float).reshape(-1, 3)


def _group(members: list[Member], waves: Floats) -> Group:
    count, n = len(members), FIRST_WAVE + len(waves)
    share, correlation = np.array([(it.share, it.correlation) for it in members]).T
    slopes = np.array([it.slope for it in members], dtype=float)
    start, drift = np.zeros((2, count, n))
    drift[:, 0], drift[:, 1], drift[:, 2] = share, slopes[:, 1], (1 - share) * (correlation > 0)
    start[:, 1], start[:, 2] = slopes[:, 0], drift[:, 2] / (1 - correlation**2)
    for period in np.unique(waves[:, 0]):
        at, shortest = np.flatnonzero(waves[:, 0] == period), waves[0, 0]
        patterns = np.array([it.pattern if period == shortest else it.longer for it in members], dtype=float)
        k, halved = waves[at, 1], np.where(2 * waves[at, 1] == period, 0.5, 1)
        # A week is made of days: its harmonics fall off only beyond that of a day.
        sizes = (
            np.maximum(1, k / 7) ** -(2 * patterns[:, 2:])
            if period == 7 * shortest
            else k ** -patterns[:, 2:]
        )
        sizes = 2 * halved * sizes / sizes.sum(axis=1, keepdims=True)
        start[:, FIRST_WAVE + at], drift[:, FIRST_WAVE + at] = (
            patterns[:, :1] * sizes,
            patterns[:, 1:2] / period * sizes,
        )
    cov = np.zeros((count, n * (n + 1) // 2))
    cov[:, diagonal(n)] = start
    white = np.maximum(1 - share - drift[:, 2], 0.01)
    arrays = {
        "settings": np.column_stack([slopes[:, 2], correlation, white, np.zeros((count, 2))]),
        "drift": drift,
        "cov": cov,
        "mean": np.zeros((count, 2, n)),
        "record": np.zeros((count, 2, SIZES["record"])),
        "traces": np.zeros((count, 0, SIZES["traces"])),
    }
    return {
        name: np.moveaxis(array.reshape(count // BLOCK, BLOCK, *array.shape[1:]), 1, -1)
        for name, array in arrays.items()
    }


def diagonal(n: int) -> list[int]:
    """The places of the variances in a lower triangle that is stored by rows."""
    return [i * (i + 3) // 2 for i in range(n)]


def with_coefficients(group: Group, choices: tuple[tuple[float, float], ...]) -> Group:
    """A copy of each member for each choice."""
    blocks = len(group["settings"])
    group = {name: np.concatenate([array] * len(choices)) for name, array in group.items()}
    group["settings"][:, -2:] = np.repeat(choices, blocks, axis=0)[:, :, None]
    return group


def with_inputs(group: Group, more: int) -> Group:
    """With new coefficients as its last states."""
    blocks, n = len(group["drift"]), group["drift"].shape[1] + more

    def grown(name: str, *shape: int) -> Floats:
        array = np.zeros((blocks, *shape, BLOCK))
        array[tuple(map(slice, group[name].shape))] = group[name]
        return array

    cov, drift = grown("cov", n * (n + 1) // 2), grown("drift", n)
    cov[:, diagonal(n)[-more:]], drift[:, -more:] = group["settings"][:, -2:-1], group["settings"][:, -1:]
    traces = grown("traces", group["traces"].shape[1] + more, SIZES["traces"])
    return group | {"cov": cov, "drift": drift, "mean": grown("mean", 2, n), "traces": traces}
