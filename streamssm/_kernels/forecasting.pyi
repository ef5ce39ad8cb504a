from collections.abc import Hashable, Sequence

from .._types import Floats

SIZES: dict[str, int]
FIELDS: dict[str, int]

class Averaging:
    def __init__(
        self,
        groups: list[dict[str, Floats]],
        waves: Floats,
        progress: Floats,
        screen: Floats,
        inputs: Floats,
        names: Sequence[Hashable],
        memory: float,
        sparse: bool,
        screening: bool,
    ) -> None: ...
    def step(self, y: float, values: dict[Hashable, float], suspect: bool = False) -> bool: ...
    def predict(self, values: dict[Hashable, float]) -> tuple[float, float]: ...
    def forecast(
        self, samples: list[dict[Hashable, float]], spread: bool
    ) -> tuple[tuple[float, float], Floats]: ...
    def weights(self) -> list[Floats]: ...
