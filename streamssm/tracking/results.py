"""What a tracker says of one scan."""

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._kernels.tracking import REPORT_HEADER
from .._types import Floats, Integers
from ..filters.results import GaussianEstimates
from ..filters.switching import SwitchingEstimates

if TYPE_CHECKING:
    from .._kernels.tracking import Report

_ID, _ROW, _EXISTENCE, _LABEL = range(4)


class Tracks:
    """The confirmed tracks at one scan, in the order of their ids. `Tracker.step` returns it.

    Below, k is the number of tracks, which `len` gives, m that of the measured columns, and n that of the states.

    Attributes
    ----------
    step : int
        Which scan this is about, counting from 0.
    log_c : float
        The log density of the scan given the earlier ones, under the assignment that was made.
    assigned : array of shape (rows,)
        For each row of the scan, the id of the track that took it or began with it, which may be a tentative
        one. It is -1 for a row that repeats an earlier one.

    Examples
    --------
    >>> import streamssm as ssm
    >>> tracker = ssm.Tracker(ssm.local_level(process_var=1, measurement_var=1), clutter=0)
    >>> tracker.step([10, 90]).started
    array([1, 2])
    >>> tracks = tracker.step([93])
    >>> tracks.ids, tracks.detection, tracks.assigned, tracks.positions[:, 0]
    (array([1, 2]), array([-1,  0]), array([2]), array([10., 92.]))
    """

    def __init__(
        self, report: "Report", sizes: tuple[int, int, int, bool], labels: list[Hashable] | None
    ) -> None:
        """`sizes` are m, n, the number of regimes if the model switches or else 0, and whether these are boxes."""
        self.step, self.log_c, self._table, self.assigned, self._started, self._ended = report
        self._sizes, self._labels = sizes, labels

    @property
    def ids(self) -> Integers:
        """The id of each track, shape (k,). Ids count from 1, tentative tracks included, and are never reused."""
        return self._table[:, _ID].astype(np.intp)

    @property
    def positions(self) -> Floats:
        """Where each track is, in the coordinates of the scan's rows, shape (k, m)."""
        return self._table[:, REPORT_HEADER : REPORT_HEADER + self._sizes[0]].copy()

    @property
    def detection(self) -> Integers:
        """The row of the scan that each track took, or -1 while it coasts, shape (k,)."""
        return self._table[:, _ROW].astype(np.intp)

    @property
    def existence(self) -> Floats:
        """The probability that each track's object exists, shape (k,)."""
        return self._table[:, _EXISTENCE].copy()

    @property
    def labels(self) -> list[Hashable]:
        """The label of each track, or None for one whose detections had none."""
        return [None] * len(self) if self._labels is None else list(self._labels)

    @property
    def started(self) -> Integers:
        """The ids that are in a result for the first time."""
        return np.array(self._started, np.intp)

    @property
    def ended(self) -> Integers:
        """The ids that were in an earlier result, and will be in no other."""
        return np.array(self._ended, np.intp)

    @property
    def mean(self) -> Floats:
        """The mean of each track's state, shape (k, n)."""
        return self._estimates.mean.copy()

    @property
    def sd(self) -> Floats:
        """The standard deviation of each component of each state, shape (k, n). It is infinite if not yet seen."""
        return self._estimates.sd.copy()

    @property
    def cov(self) -> Floats:
        """The covariance of each track's state, shape (k, n, n)."""
        return self._estimates.cov.copy()

    @cached_property
    def _estimates(self) -> GaussianEstimates | SwitchingEstimates:
        m, n, regimes, _ = self._sizes
        records = self._table[:, REPORT_HEADER + m :].copy()
        return SwitchingEstimates(records, n, regimes) if regimes else GaussianEstimates(records, n, m)

    def __len__(self) -> int:
        return len(self._table)

    def __bool__(self) -> bool:
        """True even with no tracks, so that `if tracks:` tells a result from the None of a lag."""
        return True

    def __repr__(self) -> str:
        coasting = int((self.detection < 0).sum())
        return f"<Tracks at step {self.step}: {len(self):,} confirmed, of which {coasting:,} coasting>"


def are_boxes(tracks: Tracks) -> bool:
    return tracks._sizes[3]


def label_codes(report: "Report") -> list[int]:
    return report[2][:, _LABEL].astype(np.intp).tolist()
