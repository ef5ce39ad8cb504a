"""Which family a model belongs to."""

from .._catalogue import Catalogue
from .._values import show
from ..errors import InvalidValueError
from .family import Family

_FAMILIES = Catalogue(
    {
        "Named": "learning.linear:Variances",
        "Structural": "learning.structural:Components",
        "LinearGaussian": "learning.linear:Matrices",
        "HMM": "learning.hmm:Hidden",
        "InputOutputHMM": "learning.input_output:Driven",
        "FactorialHMM": "learning.factorial:Factorial",
    }
)


def family_of(model: object) -> Family:
    kind = _FAMILIES.for_instance(model)
    if kind is None:
        raise InvalidValueError(f"model must be a streamssm model that EM can learn, got {show(model)}")
    family: Family = kind()
    return family
