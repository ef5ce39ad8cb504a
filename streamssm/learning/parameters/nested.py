"""The parameters of a part of a model, which go by a prefix and the part's own names."""

from ..._types import Floats
from .blocks import Block, Plan
from .transforms import Transform, Values


def within(prefix: str, values: Values) -> Values:
    """Those of one part, by its own names."""
    return {name.removeprefix(prefix): value for name, value in values.items() if name.startswith(prefix)}


def outside(prefix: str, values: Values) -> Values:
    return {prefix + name: value for name, value in values.items()}


def plan_within(prefix: str, plan: Plan) -> Plan:
    learn, diagonal = (frozenset(within(prefix, dict.fromkeys(it))) for it in (plan.learn, plan.diagonal))
    return plan._replace(learn=learn, diagonal=diagonal)


class Nested(Block):
    def __init__(self, prefix: str, part: Block) -> None:
        self._prefix, self._part = prefix, part

    def maximize(self) -> Values:
        return outside(self._prefix, self._part.maximize())

    def gradient(self) -> Values:
        return outside(self._prefix, self._part.gradient())

    def charts(self) -> list[Transform]:
        return [_NestedTransform(self._prefix, chart) for chart in self._part.charts()]

    def count(self) -> int:
        return self._part.count()


class _NestedTransform(Transform):
    def __init__(self, prefix: str, chart: Transform) -> None:
        self._prefix, self._chart, self.lower, self.upper = prefix, chart, chart.lower, chart.upper

    def values(self, x: Floats) -> Values:
        return outside(self._prefix, self._chart.values(x))

    def pull(self, x: Floats, gradient: Values) -> Floats:
        return self._chart.pull(x, within(self._prefix, gradient))
