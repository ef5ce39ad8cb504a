from .._types import Floats
from .regimes import Regimes
from .residuals import Residuals

class BranchResiduals(Residuals): ...

class Lattice:
    def __init__(self, regimes: Regimes, sums: list[BranchResiduals]) -> None: ...
    def smooth(
        self, start: Floats, ys: Floats, dts: Floats | None, us: Floats | None
    ) -> tuple[Floats, Floats, int]: ...
