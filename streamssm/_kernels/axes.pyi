from .engine import Engine
from .kalman import Kalman

def by_axes(whole: Kalman) -> Engine: ...
