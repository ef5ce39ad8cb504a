from collections.abc import Callable

from .._types import Floats
from .chain import Chain

def posteriors(chain: Chain, records: Floats) -> Floats: ...
def occupancies(
    chain: Chain, start: Floats, records: Floats, used: int, moves: Callable[[Floats, Floats], Floats] | None
) -> tuple[Floats, Floats]: ...
def outer_sum(left: Floats, right: Floats) -> Floats: ...
