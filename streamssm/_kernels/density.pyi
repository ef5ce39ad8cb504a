from .._types import Floats

class Density:
    n_states: int
    width: int
    memory: int
    n_inputs: int
    def __init__(self, n_states: int, width: int) -> None: ...
    def log_likelihoods(self, ys: Floats) -> Floats: ...

class Table(Density):
    def __init__(self, log_probs: Floats) -> None: ...

class Counts(Density):
    def __init__(self, rates: Floats) -> None: ...

class DiagonalNormals(Density):
    def __init__(self, means: Floats, variances: Floats) -> None: ...

class Normals(Density):
    def __init__(self, means: Floats, covs: Floats) -> None: ...

class Mixture(Density):
    def __init__(self, log_weights: Floats, parts: Density) -> None: ...
