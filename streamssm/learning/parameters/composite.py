"""Keywords that are made of the values of several parts."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..._types import Floats
from .blocks import Block
from .transforms import Transform, Values


class Composite(Block):
    """A subclass says how the keywords of its `pieces` make up the model's."""

    def __init__(self, pieces: Sequence[Block]) -> None:
        self.pieces = pieces

    def join(self, values: list[Values]) -> Values:
        """The model's values from each piece's. A piece leaves out what does not change."""
        raise NotImplementedError

    def join_gradients(self, gradients: list[Values]) -> Values:
        return self.join(gradients)

    def split_gradient(self, gradient: Values) -> list[Values]:
        raise NotImplementedError

    def maximize(self) -> Values:
        return self.join([piece.maximize() for piece in self.pieces])

    def gradient(self) -> Values:
        return self.join_gradients([piece.gradient() for piece in self.pieces])

    def charts(self) -> list[Transform]:
        return [_Joined(self)]

    def count(self) -> int:
        return sum(piece.count() for piece in self.pieces)


class _Joined(Transform):
    def __init__(self, whole: Composite) -> None:
        self._whole = whole
        charts = [(index, chart) for index, piece in enumerate(whole.pieces) for chart in piece.charts()]
        edges = itertools.pairwise(np.cumsum([0] + [len(chart.lower) for _, chart in charts]))
        self._charts = [(*entry, slice(*ends)) for entry, ends in zip(charts, edges, strict=True)]
        self.lower = np.concatenate([[], *(chart.lower for _, chart in charts)])
        self.upper = np.concatenate([[], *(chart.upper for _, chart in charts)])

    def values(self, x: Floats) -> Values:
        values: list[Values] = [{} for _ in self._whole.pieces]
        for index, chart, where in self._charts:
            values[index] |= chart.values(x[where])
        return self._whole.join(values)

    def pull(self, x: Floats, gradient: Values) -> Floats:
        slopes = self._whole.split_gradient(gradient)
        return np.concatenate(
            [[], *(chart.pull(x[where], slopes[index]) for index, chart, where in self._charts)]
        )
