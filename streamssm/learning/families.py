"""Which family a model belongs to."""

from .._arguments import show
from .._catalogue import Catalogue
from ..errors import InvalidValueError
from .em.base import EMModel

_FAMILIES = Catalogue(
    {
        "VarianceScaled": "learning.gaussian.em:VarianceEM",
        "Structural": "learning.gaussian.structural:StructuralEM",
        "LinearGaussian": "learning.gaussian.em:LinearGaussianEM",
        "HMM": "learning.hmm.baum_welch:BaumWelch",
        "InputOutputHMM": "learning.hmm.input_output:InputOutputEM",
        "FactorialHMM": "learning.hmm.factorial:FactorialEM",
    }
)


def family_of(model: object) -> EMModel:
    kind = _FAMILIES.for_instance(model)
    if kind is None:
        raise InvalidValueError(f"model must be a streamssm model that EM can learn, got {show(model)}")
    family: EMModel = kind()
    return family
