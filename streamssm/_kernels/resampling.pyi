import numpy as np

from .._types import Floats, Integers

RESAMPLERS: tuple[str, ...]

def resample(method: str, weights: Floats, rng: np.random.Generator) -> Integers: ...
