"""One key's results as plain columns, whether they came from a filter or from a file."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from .._types import Array, Booleans, Floats, Integers


class Panel(NamedTuple):
    """An observed column, a state, or both on one scale."""

    column: str | None
    state: str | None


@dataclass
class Stream:
    """`x` holds numbers or datetime64, and each of `states` a mean and a standard deviation."""

    x: Array
    x_name: str | None
    outlier: Booleans
    observed: dict[str, Floats] = field(default_factory=dict)
    states: dict[str, tuple[Floats, Floats]] = field(default_factory=dict)
    probs: Floats | None = None
    log_c: Floats | None = None
    key: Hashable = None
    zone: tzinfo | None = None
    chains: list[Floats] = field(default_factory=list)  # a factorial model's marginals, in place of `probs`
    alarms: Integers = field(default_factory=lambda: np.empty(0, np.intp))  # the rows that raised one

    def __post_init__(self) -> None:
        """A seasonal is the sum of its harmonics. Without their covariances it has no band."""
        seasons: dict[str, list[str]] = {}
        for name in filter(self._is_harmonic, self.states):
            seasons.setdefault(name.rpartition("_")[0], []).append(name)
        for season, harmonics in seasons.items():
            total = np.sum([self.known(name) for name in harmonics], axis=0)
            self.states.setdefault(season, (total, np.full(len(total), np.nan)))

    def _is_harmonic(self, state: str) -> bool:
        return f"{state}_ahead" in self.states and state.rpartition("_")[2].isdigit()

    def main_panels(self) -> list[Panel]:
        """Without the inner workings of seasonals and cycles."""
        inner = {f"{name}_ahead" for name in self.states} | set(filter(self._is_harmonic, self.states))
        return [panel for panel in self.panels() if panel.column is not None or panel.state not in inner]

    def known(self, state: str) -> Floats:
        """The mean, without the placeholders that stand beside an infinite variance."""
        mean, sd = self.states[state]
        return mean if np.isnan(sd).all() else np.where(np.isfinite(sd), mean, np.nan)

    def panels(self) -> list[Panel]:
        """Each column with the state that is named after it, or else one that follows it, then the other states."""
        free = [name for name in self.states if name not in self.observed]
        panels = []
        for column in self.observed:
            own = next((name for name in (column, f"log_{column}") if name in self.states), None)
            state = own or self._follower(column, free)
            free = [name for name in free if name != state]
            panels.append(Panel(column, state))
        return panels + [Panel(None, name) for name in free]

    def _follower(self, column: str, states: list[str]) -> str | None:
        """The state that is nearest to the column, if it is nearer than the column's own median is."""
        values = self.observed[column]
        best, least = None, 1.0
        for state in states[:50]:
            both = np.isfinite(values + self.known(state)) & ~self.outlier
            if both.any():
                spread = np.median(np.abs(values[both] - np.median(values[both])))
                gap = np.median(np.abs(values[both] - self.known(state)[both]))
                # The rate of another column must follow this one closely, or the likeness is chance.
                gap *= 4 if state.rpartition("_")[0] in self.observed else 1
                if gap < least * spread:
                    best, least = state, gap / spread
        return best
