# The public names: one line for each. `_exports.py` reads this table too.
from .clusterer import RegimeClusterer as RegimeClusterer
from .detector import SurpriseDetector as SurpriseDetector
from .drift import SurpriseDriftDetector as SurpriseDriftDetector
from .forecaster import StateSpaceForecaster as StateSpaceForecaster
from .regressor import KalmanRegressor as KalmanRegressor
from .transformer import KalmanTransformer as KalmanTransformer
