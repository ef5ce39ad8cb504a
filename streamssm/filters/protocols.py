"""What banks, smoothers, learners and pipelines ask of the objects that they are given."""

from typing import Any, Protocol, TypeVar

from .._kernels.core import Estimate
from .._types import Numbers, Observations, Times

ResultT = TypeVar("ResultT", bound=Estimate)


class Steps(Protocol):
    """All that a bank or a pipeline needs: it takes one observation at a time, and can be deep-copied."""

    def step(self, y: Observations, dt: Times = None, u: Numbers = None) -> Any: ...


class SmoothingWindow(Protocol[ResultT]):
    """The results that wait in a fixed-lag smoother. One that takes a second sensor has `amend` too."""

    lag: int

    def __len__(self) -> int: ...

    def push(self, record: ResultT) -> ResultT | None:
        """Take the newest result, and return the smoothed one that is now due, if any."""

    def flush(self) -> list[ResultT]:
        """Smooth all that wait, oldest first, and leave the window empty."""

    def contents(self) -> dict[str, object]:
        """The keywords with which `fill` puts them back."""
