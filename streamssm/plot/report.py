"""The picture of a file of results."""

import itertools
import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from .. import diagnostics
from .._kernels.geodesy import Chart
from .._types import Array, Floats
from ..errors import InvalidValueError, StreamSSMError
from ..filters.bank import FilterBank
from ..filters.labels import Labels
from ..filters.protocols import Steps
from ..filters.results import labelled
from . import figures, style
from .innovations import draw_check
from .maps import lay_out_maps
from .read_results import Recording, find_state
from .stream import Panel, Stream
from .tracks import METRES_IN_A_DEGREE, track_of

_LATITUDE, _LONGITUDE = re.compile(r"(^|[^a-z])lat", re.I), re.compile(r"(^|[^a-z])(lon|lng)", re.I)
_ACROSS = re.compile(r"(.*[^a-z])?(x|east|easting)([^a-z].*)?", re.I)
_UP = re.compile(r"(.*[^a-z])?(y|north|northing)([^a-z].*)?", re.I)


class Report:
    """`latlon` says whether positions are degrees with errors in metres; None leaves that to be found out."""

    def __init__(
        self,
        recording: Recording,
        states: Sequence[str],
        latlon: bool | None,
        probability: float,
        note: Callable[[str], object],
    ) -> None:
        self._streams, self._probability, self._note = recording.streams(), probability, note
        self._first = first = max(self._streams, key=lambda it: len(it.x))
        self._states = [find_state(wish, first.states) for wish in states]
        self.on_the_globe = (recording.has_motion or _looks_like_degrees(first)) if latlon is None else latlon
        if self.on_the_globe and (len(first.observed) < 2 or len(first.states) < 2):
            raise InvalidValueError("--latlon needs the results of a run with --latlon")

    def fitting_kind(self) -> str:
        first = self._first
        if self._states:
            return "estimates"
        if (first.probs is not None or first.chains) and not self.on_the_globe:
            return "regimes"
        return "track" if self.on_the_globe or self._plane() else "estimates" if first.states else "learning"

    def _plane(self) -> list[str]:
        """The states across and up, if their names say that there are such."""
        names = [name for name in self._first.states if name in self._first.observed] or list(
            self._first.states
        )[:2]
        for across, up in ((_ACROSS.fullmatch, _UP.fullmatch), (_LONGITUDE.search, _LATITUDE.search)):
            found = list(filter(across, names))[:1] + list(filter(up, names))[:1]
            if len(set(found)) == 2 and len(names) <= 3:
                return found
        return names if names == ["y0", "y1"] and "y0_velocity" in self._first.states else []

    def estimates(self, most_keys: int) -> Figure:
        self._require(bool(self._first.states), "estimates of a continuous state")
        panels = self._first.main_panels()
        if self._states:
            panels = [next(it for it in self._first.panels() if it.state == name) for name in self._states]
        streams = self._some(most_keys)
        panels = self._fewer(
            panels, len(panels) if self._states else figures.MOST_PANELS if len(streams) == 1 else 2
        )
        return figures.lay_out(
            [(it, figures.estimate_rows(it, panels, self._probability)) for it in streams], False
        )

    def regimes(self, most_keys: int) -> Figure:
        discrete = self._first.probs is not None or bool(self._first.chains)
        self._require(discrete, "probabilities of a discrete state")
        streams = self._some(most_keys)
        most = figures.MOST_PANELS if len(streams) == 1 else 2
        if not self._first.states:
            self._fewer([Panel(it, None) for it in self._first.observed], most - 1)
            return figures.lay_out([(it, figures.regime_rows(it, None, most)) for it in streams], False)
        panels = self._fewer(self._first.main_panels(), most - 1)
        rows = [
            figures.estimate_rows(it, panels, self._probability) + figures.regime_rows(it, None, 1)
            for it in streams
        ]
        return figures.lay_out(list(zip(streams, rows, strict=True)), False)

    def learning(self, most_keys: int) -> Figure:
        self._require(self._first.log_c is not None, "log_c")
        return figures.lay_out([(it, figures.score_rows(it)) for it in self._some(most_keys)], False)

    def track(self, most_keys: int) -> Figure:
        self._require(len(self._first.states) >= 2, "two states to draw a track from")
        first_two = list(self._first.states)[:2]
        names = self._states or (first_two[::-1] if self.on_the_globe else self._plane() or first_two)
        if len(names) != 2:
            raise InvalidValueError("--show must name two states for a track, across and then up")
        globe = self.on_the_globe and names == first_two[::-1]
        streams = (
            [_errors_in_degrees(it) for it in self._streams]
            if self.on_the_globe and not globe
            else self._streams
        )
        tracks = [track_of(it, names[0], names[1]) for it in streams]
        return lay_out_maps(tracks, names, self._probability, globe, False, self._note)

    def check(self, filters: Sequence[Steps], period: float | None) -> Figure:
        """A file has no innovations, so one of the `filters` must give its log c again from its observations."""
        streams, first = self._streams, self._first
        self._require(bool(first.states) and first.log_c is not None, "Gaussian estimates to check")
        keys = [it.key for it in streams for _ in it.x]
        x, scores = (np.concatenate([getattr(it, name) for it in streams]) for name in ("x", "log_c"))
        ys = np.concatenate([self._observations(it) for it in streams])
        clocks = [None] if first.x_name == "step" else [x] if period else [x, None]
        results = diagnostics.with_innovations(_reproduce(filters, period, keys, ys, clocks, scores))
        labelled(results, Labels(columns=tuple(first.observed), keys=keys))
        found = diagnostics.check(results)
        self._note(found.verdict)
        figure = style.new_figure(10, 6.5, False)
        draw_check(figure, results, found, replace(first, x=x), tuple(first.observed))
        return figure

    def _observations(self, stream: Stream) -> Floats:
        ys = np.column_stack(list(stream.observed.values()))
        if self.on_the_globe:
            chart, present = None, np.isfinite(ys[:, :2]).all(axis=1)
            ys[~present, :2] = np.nan
            for row in np.flatnonzero(present):
                chart = chart.follow(*ys[row, :2]) if chart else Chart(*ys[row, :2])
                ys[row, :2] = chart.position
        return ys

    def _require(self, holds: bool, what: str) -> None:
        if not holds:
            raise InvalidValueError(
                f"these results have no {what}; leave --kind out for the picture that fits"
            )

    def _some(self, most: int) -> list[Stream]:
        if len(self._streams) > most:
            self._note(f"the {most} longest of {len(self._streams):,} keys are drawn; --keys picks others")
        streams = figures.longest(self._streams, most)
        return [_errors_in_degrees(it) for it in streams] if self.on_the_globe else streams

    def _fewer(self, panels: list[Panel], most: int) -> list[Panel]:
        if len(panels) > most:
            left = [it.column or it.state or "" for it in panels[most:]]
            hint = "; --show picks others" * bool(self._first.states)
            self._note(f"not drawn: {', '.join(left[:8])}{', ...' * (len(left) > 8)}{hint}")
        return panels[:most]


def _reproduce(
    filters: Sequence[Steps],
    period: float | None,
    keys: list[Hashable],
    ys: Floats,
    clocks: Sequence[Array | None],
    scores: Floats,
) -> object:
    """The results that have these `scores`. The run may have followed the clock, or taken a step for each row."""
    fault = "the results are not those of this model"
    for f, times in itertools.product(filters, clocks):
        try:
            results = FilterBank(f, period=period).step_many(keys, ys, times)
        except StreamSSMError as error:
            fault = str(error) if times is clocks[-1] else fault
            continue
        # A learner's path may fork on rounding, such as that of a spreadsheet.
        if np.isclose(results.log_c, scores, rtol=0.01, atol=0.01).mean() >= 0.9:
            return results
    raise InvalidValueError(
        f"{fault}; a file of results has no innovations, so give the --model, --gate and other options that run had"
    )


def _looks_like_degrees(stream: Stream) -> bool:
    """A local level under --latlon has no speed, but errors in metres dwarf differences in degrees."""
    names = list(stream.observed)
    if list(stream.states) != names or len(names) not in (2, 3):
        return False
    mean, sd = stream.states[names[0]]
    gaps = np.abs(mean - stream.observed[names[0]]) / np.where(sd > 0, sd, np.nan)
    gaps = gaps[np.isfinite(gaps)]
    named = _LATITUDE.search(names[0]) and _LONGITUDE.search(names[1])
    return bool(named and len(gaps) and np.median(gaps) < 1e-3)


def _errors_in_degrees(stream: Stream) -> Stream:
    (north, (latitude, along)), (east, (longitude, across)) = list(stream.states.items())[:2]
    metres = METRES_IN_A_DEGREE
    scaled = {
        north: (latitude, along / metres),
        east: (longitude, across / metres / np.cos(np.radians(latitude))),
    }
    return replace(stream, states=stream.states | scaled)
