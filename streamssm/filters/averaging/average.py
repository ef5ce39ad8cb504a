"""The state of a family of filters on one series, with a coefficient for each input that turns up."""

import math
from collections.abc import Hashable
from typing import Self

import numpy as np

from ..._arguments import show, whole
from ..._kernels.forecasting import FIELDS, SIZES, Averaging
from ..._stateful import State, Stateful
from ..._types import Floats
from ...errors import ImpossibleObservationError
from ...models import checks
from . import family
from .family import Family, Group

Values = dict[Hashable, float]  # the inputs that a step has
LARGEST = 1e100  # past this, variances and their products overflow
_LONGEST_GAP = 2000  # steps, after which a belief is taken to be as vague as it gets
_OPENING_VALUES, _OPENING_STEPS = 16, 64
_UNSCREENED = 5  # the first values, which the kernel cannot judge by earlier ones


class ModelAverage(Stateful):
    """`log` is True for the log scale alone, False for the plain one, and None for both.

    With `screening`, spikes are set aside and shifts are followed at once. Without, their errors are only clipped.
    An absent input is guessed from its past, or with `sparse` is 0.
    """

    def __init__(self, members: Family, log: bool | None, memory: int, sparse: bool, screening: bool) -> None:
        self.log, self.memory, self.sparse, self.screening = (
            log,
            whole("memory", memory, 16),
            sparse,
            screening,
        )
        self.waves, self._unused = members
        self.names: list[Hashable] = []
        self.inputs: Floats = np.zeros((0, SIZES["input"]))
        self._opening: list[float] | None = [] if screening else None  # the values from the first one on
        self._suspect: int | None = None  # the one among them that has been set aside
        self._begin(0)

    def _begin(self, step: float) -> None:
        self.progress: Floats = np.array(
            [step, -1, math.inf, 0, self.log is not True, self.log is not False], float
        )
        self.screen: Floats = np.zeros(SIZES["screen"])
        self._bind(self._unused)

    def _bind(self, groups: list[Group]) -> None:
        self.groups = [{name: _aligned(array) for name, array in group.items()} for group in groups]
        arrays = self.waves, self.progress, self.screen, self.inputs
        self.kernel = Averaging(self.groups, *arrays, self.names, self.memory, self.sparse, self.screening)

    def learn(self, y: float, values: Values) -> None:
        """Take the next step. `y` is NaN if it is missing."""
        if self.log and y <= 0:
            raise ImpossibleObservationError(f"y must be positive on a log scale, got {show(y)}")
        if not self.kernel.step(y, values):
            self._join({name: values[name] for name in sorted(values.keys() - self.names, key=repr)})
            self.kernel.step(y, values)
        if self._opening is not None and (self._opening or y == y):
            self._review([*self._opening, y])

    def skip(self, steps: int) -> None:
        """Pass over steps that have no value, at a bounded cost."""
        for _ in range(min(steps, _LONGEST_GAP)):
            self.learn(math.nan, {})
        self.progress[FIELDS["step"]] += max(0, steps - _LONGEST_GAP)

    def coefficients(self) -> tuple[float, Values]:
        """On the plain scale: the intercept, and the coefficient of each input."""
        total = np.zeros(1 + len(self.names))
        for group, weights in zip(self.groups, self.kernel.weights(), strict=True):
            mean = np.einsum("bik,bk->i", group["mean"][:, 0], weights[:, 0])
            total += np.append(mean[0], mean[len(mean) - len(self.names) :])
        origins, units = self.inputs[:, [FIELDS["origin"], FIELDS["unit"]]].T
        slopes = total[1:] / np.where(units, units, np.inf)
        return float(total[0] - slopes @ origins), dict(zip(self.names, slopes.tolist(), strict=True))

    def _join(self, new: Values) -> None:
        groups = self.groups
        checks.limit("the model", groups[-1]["drift"].shape[1] + len(new), checks.MAX_LINEAR_SIZE, "states")
        if not self.names:
            choices = family.FORECAST_COEFFICIENTS if self.screening else family.REGRESSION_COEFFICIENTS
            groups = [family.with_coefficients(group, choices) for group in groups]
        groups = [family.with_inputs(group, len(new)) for group in groups]
        inputs = np.zeros((len(new), SIZES["input"]))
        inputs[:, FIELDS["origin"]] = 0 if self.sparse else list(new.values())
        self.names, self.inputs, self._opening = [*self.names, *new], np.vstack([self.inputs, inputs]), None
        self._bind(groups)

    def _review(self, opening: list[float]) -> None:
        """Judge the first values by those after them, and go over them again if the verdict has changed."""
        present = [(y, t) for t, y in enumerate(opening) if y == y]
        suspect = _lone_spike(present)
        if suspect != self._suspect:
            self._begin(self.progress[FIELDS["step"]] - len(opening))
            for t, y in enumerate(opening):
                self.kernel.step(y, {}, t == suspect)
        over = len(present) >= _OPENING_VALUES or len(opening) >= _OPENING_STEPS
        self._opening, self._suspect = None if over else opening, suspect

    def _state(self) -> State:
        unused = [] if self._opening is None else self._unused
        return {name: getattr(self, name) for name in _STORED} | {
            "opening": self._opening,
            "suspect": self._suspect,
            "unused": unused,
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        average = cls.__new__(cls)
        vars(average).update({name: state[name] for name in _STORED})
        vars(average).update({f"_{name}": state[name] for name in ("opening", "suspect", "unused")})
        average._bind(average.groups)
        return average


_STORED = ("log", "memory", "sparse", "screening", "waves", "names", "inputs", "progress", "screen", "groups")


def _lone_spike(present: list[tuple[float, int]]) -> int | None:
    """The step of the value, among the first, that is far from all the others."""
    if len(present) < 4:
        return None
    # The fewer the others, the less their range says.
    ranked, ranges = sorted(present), 0.5 + (8 / (len(present) - 2)) ** 1.5
    for (y, t), (near, _), (far, _) in (
        (ranked[-1], ranked[-2], ranked[0]),
        (ranked[0], ranked[1], ranked[-1]),
    ):
        # A few equal values say little of the noise.
        known = near != far or len(present) > _UNSCREENED
        if known and abs(y - near) > ranges * abs(near - far) and (y, t) in present[:_UNSCREENED]:
            return t
    return None


def _aligned(array: Floats) -> Floats:
    """A copy that starts at a cache line, on which the kernel is a fifth faster."""
    room = np.empty(array.size + 8)
    start = -room.__array_interface__["data"][0] // 8 % 8
    copy = room[start : start + array.size].reshape(array.shape)
    copy[...] = array
    return copy
