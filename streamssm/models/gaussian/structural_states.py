"""Which states the components of a structural model have, and how each starts."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._arguments import show
from ..._types import Floats
from ...errors import InvalidValueError
from .components import Component, Cycle, Regressors, Seasonal

_KINDS = ("level", "trend", "seasonal", "cycle", "regressors")
# Pinning a longer season down by its first few values is too ill-conditioned for floating point: the means
# pass 1e14 on the way. Such a season has a vague start instead.
_LONGEST_DIFFUSE = 12


class State(NamedTuple):
    label: str
    owner: str  # the component whose variance drives it
    term: str = ""  # the term of the sum that it is in
    decay: float = 0
    start: str = "diffuse"  # or "vague", "stationary" or "zero"


def by_name(components: Iterable[Component] | Component) -> dict[str, Component]:
    """In the order of the state. A component is called by its kind, and if that is not enough, by its period too."""
    listed = list(components) if isinstance(components, Iterable) else [components]
    if not listed or not all(isinstance(part, Component) for part in listed):
        raise InvalidValueError(
            f"components must be one or more of Level, Trend, Seasonal, Cycle and Regressors, got {show(components)}"
        )
    kinds, parts = [part.kind for part in listed], {}
    for part in sorted(listed, key=lambda part: (_KINDS.index(part.kind), part.period)):
        name = f"{part.kind}_{part.period:.12g}" if part.period and kinds.count(part.kind) > 1 else part.kind
        if name in parts:
            raise InvalidValueError(f"components has {name} twice, and the data could not tell them apart")
        parts[name] = part
    return parts


def _decay(part: Component) -> float:
    return 0 if part.damping is None else -math.log(part.damping)


def lay_out(parts: dict[str, Component], vague: bool) -> tuple[list[State], Floats]:
    """The states, and the period and harmonic of each pair that is a wave."""
    trend = parts.get("trend")
    states: list[State] = []
    waves: list[tuple[float, int]] = []
    taken: list[float] = []
    seasons = [part for part in parts.values() if isinstance(part, Seasonal)]
    vague |= len(seasons) > 1 or any(not 2 * it.harmonics <= it.period <= _LONGEST_DIFFUSE for it in seasons)
    unknown = "vague" if vague else "diffuse"
    if trend or "level" in parts:
        states.append(State("_level", "level" * ("level" in parts), "level"))
    if trend:
        start = "stationary" if trend.damping else "diffuse"
        states.append(State("_slope", "trend", "", _decay(trend), start))
    for name, part in parts.items():
        if isinstance(part, Cycle):
            waves.append((part.period, 1))
            states += [State(f"_{name}", name, name, _decay(part), "stationary")]
            states += [State(f"_{name}_ahead", name, "", _decay(part), "stationary")]
        elif isinstance(part, Regressors):
            start = "diffuse" if part.scale is None else "vague"
            states += [
                State(f"_coefficient_{index + 1}", name, name, 0, start) for index in range(part.count)
            ]
        for harmonic in range(1, getattr(part, "harmonics", 0) + 1):
            # A week's seventh harmonic is the day's first, and a second copy could never be told from it.
            if any(math.isclose(harmonic / part.period, it, rel_tol=1e-12) for it in taken):
                continue
            taken.append(harmonic / part.period)
            waves.append((part.period, harmonic))
            # Whole steps see only one phase of a wave that takes two, so the other starts at zero.
            seen = not 2 * harmonic == 2 * getattr(part, "harmonics", 0) == part.period
            states += [State(f"_{name}_{harmonic}", name, name, 0, unknown)]
            states += [State(f"_{name}_{harmonic}_ahead", name, "", 0, unknown if seen else "zero")]
    # The signal has no noise of its own. Its place stands for what the slope's noise adds to the level.
    diffuse = any(it.start == "diffuse" and it.term != "regressors" for it in states)
    signal = State("", "trend" * bool(trend), "", 0, "diffuse" if diffuse else "stationary")
    return [signal, *states], np.array(waves, dtype=float).reshape(-1, 2)
