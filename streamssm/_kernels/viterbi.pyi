from .._types import Floats, Integers
from .chain import Chain
from .density import Density
from .forward import Forward

class Best(Forward):
    def __init__(self, chain: Chain, density: Density, lenient: bool = False) -> None: ...

def trace(chain: Chain, records: Floats, dts: Floats | None, us: Floats | None) -> Integers: ...
def ranked(
    chain: Chain, log_initial: Floats, log_densities: Floats, dts: Floats | None, us: Floats | None, most: int
) -> tuple[Integers, Floats]: ...
