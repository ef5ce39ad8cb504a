"""Which family a model belongs to."""

from .._values import show
from ..errors import InvalidValueError
from ..models.hmm import HMM
from ..models.linear import LinearGaussian
from ..models.named import Named
from .family import Family
from .hmm import Hidden
from .linear import Matrices, Variances

FAMILIES: dict[type, Family] = {Named: Variances(), LinearGaussian: Matrices(), HMM: Hidden()}


def family_of(model: object) -> Family:
    for kind in type(model).__mro__:
        if kind in FAMILIES:
            return FAMILIES[kind]
    raise InvalidValueError(f"model must be a streamssm model that EM can learn, got {show(model)}")
