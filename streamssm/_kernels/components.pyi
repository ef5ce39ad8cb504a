from .._types import Floats
from .dynamics import Dynamics

class Components(Dynamics):
    def __init__(self, intensity: Floats, decay: Floats, order: int, waves: Floats) -> None: ...
