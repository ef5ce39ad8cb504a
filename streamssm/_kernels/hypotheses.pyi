from .._types import Floats
from .branch_residuals import BranchResiduals
from .regimes import Regimes

class Lattice:
    def __init__(self, regimes: Regimes, sums: list[BranchResiduals]) -> None: ...
    def smooth(
        self, start: Floats, ys: Floats, dts: Floats | None, us: Floats | None
    ) -> tuple[Floats, Floats, int]: ...
