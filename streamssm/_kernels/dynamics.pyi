from .._types import Floats

class Dynamics:
    n: int
    n_inputs: int
    def over(self, dt: float) -> tuple[Floats, Floats] | None: ...
    def simulate(
        self, first: Floats, after: Floats | None, normals: Floats, dts: Floats | None, us: Floats | None
    ) -> Floats: ...

class Stepwise(Dynamics):
    def __init__(self, transition: Floats, noise: Floats, control: Floats | None) -> None: ...

class Integrators(Dynamics):
    def __init__(self, order: int, intensity: Floats) -> None: ...
