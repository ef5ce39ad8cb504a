"""Regimes, from a hidden Markov model that is learned online."""

from collections.abc import Hashable
from functools import partial

import numpy as np
from river import base

from .._arguments import whole
from .._types import Floats
from ..errors import StreamSSMError
from ..filters.hmm import HMMFilter
from ..learning.fit import fit
from ..learning.starts import sticky
from ..learning.streaming.online_em import OnlineEM
from ..models.emissions import Gaussian
from ..models.hmm import HMM
from .common import Kept, Sample, in_order, read

_ROWS_A_REGIME = 8  # before the first fit
_rough_fit = partial(fit, restarts=3, max_iter=30, tol=1e-2, collapse="ignore")


class RegimeClusterer(Kept, base.Clusterer):
    """Labels each sample with one of some regimes that persist in time, each with its own means and variances.

    Online EM learns them. It can settle on a poor start, so until `memory` samples have passed, and again
    after a new feature, the model is also fitted afresh each time their number has doubled. The labels
    stay with the regimes that are most like the old ones.

    Parameters
    ----------
    n_regimes : int
        How many regimes there are.
    forgetting : float, optional
        As in `OnlineEM`.
    memory : int
        How many of the latest samples a fresh fit looks at.
    seed : int
        Of the starts of those fits.

    Raises
    ------
    InvalidValueError
        If an argument is out of range.

    References
    ----------
    Cappé, "Online EM algorithm for hidden Markov models", 2011.

    Examples
    --------
    >>> model = RegimeClusterer()
    >>> for t in range(200):
    ...     model.learn_one({"power": 100 * (t // 20 % 2) + t % 3})
    >>> model.predict_one({"power": 1}) != model.predict_one({"power": 101})
    True
    """

    _KEPT = ("learner", "names", "used", "rows", "count", "age", "due")

    def __init__(
        self, n_regimes: int = 2, *, forgetting: float | None = None, memory: int = 1024, seed: int = 0
    ) -> None:
        self.n_regimes, self.forgetting = whole("n_regimes", n_regimes, 1, 1000), forgetting
        self.memory, self.seed = whole("memory", memory, _ROWS_A_REGIME * n_regimes), whole("seed", seed)
        self._learning(HMM(transition=1, emission=Gaussian(means=[0], covs=1)))  # checks `forgetting`
        self._learner: OnlineEM | None = None
        self._names: list[Hashable] = []  # of the columns of `_rows`, a ring of the latest samples
        self._used: list[Hashable] = []  # those that the model observes
        self._rows: Floats = np.empty((memory, 0))
        self._count = self._age = 0  # the samples in all, and since a feature last began to vary
        self._due = _ROWS_A_REGIME * n_regimes

    @property
    def model(self) -> HMM | None:
        """The present estimate, of the features in the order of `centers`. None before the first fit."""
        return None if self._learner is None else self._learner.model

    @property
    def centers(self) -> dict[int, dict[Hashable, float]]:
        """The mean of each feature in each regime."""
        means = [] if self.model is None else self.model.emission.moments()[0].tolist()
        return {label: dict(zip(self._used, row, strict=True)) for label, row in enumerate(means)}

    def learn_one(self, x: Sample) -> None:
        """Take the next sample.

        Parameters
        ----------
        x : dict
            The features, as numbers.
        """
        values = read(x)
        if new := in_order(values.keys() - self._names):
            self._names = self._names + new
            self._rows = np.pad(self._rows, ((0, 0), (0, len(new))), constant_values=np.nan)
        self._rows[self._count % self.memory] = [values.get(name, np.nan) for name in self._names]
        self._count, self._age = self._count + 1, self._age + 1
        if self._learner is not None:
            self._learner.step([values.get(name) for name in self._used])
        first = _ROWS_A_REGIME * self.n_regimes
        waiting = len(self._used) < len(self._names)
        if waiting and self._count % first == 0 and self._informative() != self._used:
            self._age = self._due = first
        if self._age == self._due:
            self._refit()
            self._due = min(2 * self._due, self.memory)

    def predict_proba_one(self, x: Sample) -> dict[int, float]:
        """The probability of each regime, given the samples learned so far and `x`, which is not learned.

        Parameters
        ----------
        x : dict
            The features, as numbers.

        Returns
        -------
        dict
            The probability of each label.
        """
        values = read(x)
        if self._learner is None:
            return dict.fromkeys(range(self.n_regimes), 1 / self.n_regimes)
        row = [values.get(name, np.nan) for name in self._used]
        return dict(enumerate(self._learner._peek(row).probs.tolist()))

    def predict_one(self, x: Sample) -> int:
        """The likeliest regime.

        Parameters
        ----------
        x : dict
            The features, as numbers.

        Returns
        -------
        int
            Its label, from 0.
        """
        probs = self.predict_proba_one(x)
        return max(probs, key=probs.__getitem__)

    def _latest(self) -> Floats:
        return np.roll(self._rows, -self._count, axis=0)[-min(self._count, self.memory) :]

    def _informative(self) -> list[Hashable]:
        """The features in use, and those that have varied and are present often enough to join them."""
        rows = self._latest()
        varied = np.fmax.reduce(rows, axis=0) > np.fmin.reduce(rows, axis=0)
        ready = varied & (np.isfinite(rows).sum(axis=0) >= _ROWS_A_REGIME * self.n_regimes / 2)
        return [name for name, good in zip(self._names, ready, strict=True) if good or name in self._used]

    def _learning(self, model: HMM) -> OnlineEM:
        return OnlineEM(HMMFilter(model, impossible="missing"), forgetting=self.forgetting)

    def _refit(self) -> None:
        used, n, rows = self._informative(), self.n_regimes, self._latest()
        Y, old = rows[:, [name in used for name in self._names]], self.model
        if not used:
            return
        try:
            found = _rough_fit("hmm", Y, n_states=n, diagonal=True, seed=self.seed).model
        except StreamSSMError:  # values near the ends of floating point
            return
        if old is not None:
            observed = rows[:, [name in self._used for name in self._names]]
            before = HMMFilter(old, impossible="missing").step_many(observed)
        # A move that has not been seen yet must stay possible.
        transition = found.transition + sticky(n, 0) / len(Y)
        transition /= transition.sum(axis=1, keepdims=True)
        order = np.arange(n)
        if old is not None:
            from scipy.optimize import linear_sum_assignment

            after = HMMFilter(found, impossible="missing").step_many(Y)
            if used == self._used and before.log_c[1:].sum() >= after.log_c[1:].sum():
                return
            order = linear_sum_assignment(before.probs.T @ after.probs, maximize=True)[1]
        emission = Gaussian(means=found.emission.means[order], covs=found.emission.covs[order])
        learner = self._learning(HMM(transition=transition[np.ix_(order, order)], emission=emission))
        learner.step_many(Y)
        self._learner, self._used = learner, used
