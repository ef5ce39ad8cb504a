"""The components of a structural model. They add up with `+`.

>>> Level() + Trend(damping=0.9) + Seasonal(12)
Structural(components=(Level(), Trend(damping=0.9), Seasonal(period=12, harmonics=6)), log=False)
"""

from .models.gaussian.components import Cycle, Level, Regressors, Seasonal, Trend
from .models.gaussian.structural import Structural

__all__ = ["Cycle", "Level", "Regressors", "Seasonal", "Structural", "Trend"]
