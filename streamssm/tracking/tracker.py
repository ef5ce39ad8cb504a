"""The tracker."""

import math
import numbers
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Self, TypeGuard

from .._arguments import duration, fraction, interval, show, whole
from .._kernels.tracking import TrackTable, are_plain, read_scan
from .._stateful import State, Stateful
from .._types import Numbers, Times
from ..errors import InvalidValueError
from ..models.sampling import fractional_interval
from ..models.switching import Switching
from . import detections
from .boxes import Boxes
from .motion import Trackable, motion_of
from .results import Tracks, label_codes

if TYPE_CHECKING:
    from .._kernels.tracking import Report

MAX_LAG, MAX_DETECTIONS = 1000, 100_000
_BOX_LIFETIME = 5  # seconds


class Tracker(Stateful):
    """Follows many objects through scans of detections that carry no identity.

    Each track has the model's filter, and a probability that its object exists. A scan's rows are shared among the
    tracks by one best assignment, and any other row begins a tentative track. Results hold the confirmed ones.

    Parameters
    ----------
    model : LinearGaussian, Switching or the result of `boxes`
        How one object moves and is measured. What its start leaves diffuse, such as the speed of a new object,
        is learned from the other tracks.
    detection : float
        The probability that an object in plain view is detected in a scan. How many objects are detected less
        often than that, and which, is learned.
    clutter : float, optional
        False detections in a scan, in a unit volume of the measured columns. By default it is learned, place
        by place. With 0, every detection is an object's.
    lag : int
        Give each scan's result this many scans late, at most 1,000. Positions are then smoothed, gaps are filled,
        a track's first scans are given once it is confirmed, and those after its last detection are left out.
    births : float, optional
        New objects in a scan, in a unit volume. By default it is learned.
    lifetime : float, optional
        How long an object lasts on average, in the units of `dt`. By default it is learned, or 5 s for boxes.
    confirm : float
        The probability of existence at which a track is confirmed.
    repeats : bool
        Whether one object may give several rows of a scan, at different `offsets`. A track is updated by one of
        them, and the others get its id in `assigned`.
    max_detections : int
        A scan with more rows than this is refused.

    Raises
    ------
    InvalidValueError
        If the model is of another kind or has no measurement noise, or a setting is out of range.

    Examples
    --------
    >>> import streamssm as ssm
    >>> tracker = Tracker(ssm.constant_velocity(dims=2, process_var=0.1, measurement_var=1))
    >>> for t in range(12):
    ...     tracks = tracker.step([[5 * t, 0], [50 - 5 * t, 2]])  # they pass each other
    >>> tracks.ids, tracks.positions.round(1)
    (array([1, 2]), array([[55.,  0.],
           [-5.,  2.]]))

    References
    ----------
    Mušicki, Evans and Stanković (1994), "Integrated probabilistic data association", for the probability of
    existence. Jonker and Volgenant (1987), "A shortest augmenting path algorithm for dense and sparse linear
    assignment problems".
    """

    def __init__(
        self,
        model: Trackable,
        detection: float = 0.9,
        clutter: float | None = None,
        lag: int = 0,
        *,
        births: float | None = None,
        lifetime: Times = None,
        confirm: float = 0.8,
        repeats: bool = False,
        max_detections: int = MAX_DETECTIONS,
    ) -> None:
        self._motion, self._model = motion_of(model), model
        if not _is_number(detection) or not 1e-6 <= detection <= 1:
            raise InvalidValueError(f"detection must be a probability from 1e-6 to 1, got {show(detection)}")
        self._settings = {
            "detection": float(detection),
            "clutter": None if clutter is None else _density("clutter", clutter, 0),
            "births": None if births is None else _density("births", births, math.ulp(0)),
            "lifetime": None if lifetime is None else duration("lifetime", lifetime),
            "confirm": fraction("confirm", confirm),
            "repeats": bool(repeats),
        }
        self._lag = whole("lag", lag, 0, MAX_LAG)
        self._most = whole("max_detections", max_detections, 1)
        rules = {name: math.nan if value is None else value for name, value in self._settings.items()}
        self._boxes, self._usual_dt = isinstance(model, Boxes), 1.0
        if isinstance(model, Boxes):
            self._usual_dt, rules["lifetime"] = 1 / model.fps, self._settings["lifetime"] or _BOX_LIFETIME
        self._in_steps = not self._motion.allows(0.5)
        regimes = model.n_regimes if isinstance(model, Switching) else 0
        self._sizes = model.n_observed, model.n_states, regimes, self._boxes
        self._table = TrackTable(self._motion, rules, self._lag)
        self._codes = detections.LabelCodes({0: None})

    @property
    def model(self) -> Trackable:
        """The model of one object."""
        return self._model

    @property
    def lag(self) -> int:
        """By how many scans the results are late."""
        return self._lag

    def step(
        self,
        Y: Numbers,
        dt: Times = None,
        scores: Numbers = None,
        labels: Iterable[Hashable] | None = None,
        offsets: Times = None,
        *,
        emission_cov: Numbers = None,
    ) -> Tracks | None:
        """Move on by `dt`, and take in one scan. If it raises, the tracker is as it was.

        Parameters
        ----------
        Y : array of shape (n, m)
            A row for each detection, in any order, and possibly none. A row that repeats another in every
            respect counts once.
        dt : float or timedelta, optional
            The time since the scan before: 1 by default, or one frame for `boxes`. The first scan ignores it.
        scores : array of shape (n,), optional
            The detector's confidence in each row: a probability, or any number that is greater when it is surer.
        labels : sequence of length n, optional
            The class of each row. A track takes only rows of the class that it began with.
        offsets : array of shape (n,), optional
            How long before the time of the scan each row was measured, from 0 to `dt`.
        emission_cov : float, or array of shape (n,) or (n, m), optional
            The variance of each row's measurement, or of each of its columns, in place of the model's.

        Returns
        -------
        Tracks or None
            The result of the scan `lag` before this one, or None while there is no such scan.

        Raises
        ------
        InvalidValueError
            If a row has a missing or infinite number, a box has no area, there are more than `max_detections`
            rows, or another argument does not fit the rows.
        """
        table, m = self._table, self._sizes[0]
        ys = Y
        if not are_plain(Y, m, scores):
            ys = detections.read_rows(Y, m)
            scores = None if scores is None else detections.read_scores(scores, len(ys))
        count = len(ys)
        if count > self._most:
            raise InvalidValueError(f"the scan has {count:,} rows, and max_detections is {self._most:,}")
        dt = (
            self._usual_dt if dt is None else dt if type(dt) is float and 0 <= dt < math.inf else interval(dt)
        )
        ages = None if offsets is None else detections.read_offsets(offsets, count, dt, not table.scans)
        noises = None if emission_cov is None else detections.read_variances(emission_cov, count, m)
        if self._in_steps and (dt % 1 or (ages is not None and (ages % 1).any())):
            raise fractional_interval(dt if ages is None or dt % 1 else ages[ages % 1 > 0][0])
        codes = None if labels is None else self._codes.encode(detections.read_labels(labels, count))
        scan = read_scan(ys, m, dt, scores, codes, ages, noises, self._boxes)
        if isinstance(scan, int):
            fault = detections.fault_of(ys[scan], 0 if scores is None else scores[scan], self._boxes)
            raise InvalidValueError(f"row {scan} of Y is {show(ys[scan])}, but {fault}")
        report = table.step(scan)
        result = None if report is None else self._result(report)
        if codes is not None and self._codes.is_untidy:
            self._codes = self._codes.keeping(table.labels())
        return result

    def flush(self) -> list[Tracks]:
        """The results that the lag still holds, oldest first. Further scans may follow.

        Returns
        -------
        list of Tracks
            One for each scan that has had none.
        """
        return [self._result(report) for report in self._table.flush()]

    def _result(self, report: "Report") -> Tracks:
        known = self._codes.labels
        return Tracks(
            report, self._sizes, [known[it] for it in label_codes(report)] if len(known) > 1 else None
        )

    def _state(self) -> State:
        return {
            "model": self._model,
            "options": self._settings | {"lag": self._lag, "max_detections": self._most},
            "table": self._table.state(),
            "labels": dict(self._codes.labels),
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        tracker = cls(state["model"], **state["options"])
        tracker._table.restore(state["table"])
        tracker._codes = detections.LabelCodes(state["labels"])
        return tracker

    def __repr__(self) -> str:
        return f"<Tracker of {self._model!r}, lag {self._lag}, after {self._table.scans:,} scans>"


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _density(name: str, value: object, least: float) -> float:
    if not _is_number(value) or not least <= value < math.inf:
        raise InvalidValueError(
            f"{name} must be a number {'above 0' if least else 'from 0 up'}, for a scan and a unit volume, "
            f"got {show(value)}"
        )
    return float(value)
