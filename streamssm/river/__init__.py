"""Estimators for River. They take dicts, and learn their noise from the stream at any scale."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .clusterer import RegimeClusterer
    from .detector import SurpriseDetector
    from .drift import SurpriseDriftDetector
    from .forecaster import StateSpaceForecaster
    from .regressor import KalmanRegressor
    from .transformer import KalmanTransformer

__all__ = [
    "KalmanRegressor",
    "KalmanTransformer",
    "RegimeClusterer",
    "StateSpaceForecaster",
    "SurpriseDetector",
    "SurpriseDriftDetector",
]

# Each is imported on first use, since parts of River take seconds to import.
_HOMES = {
    "KalmanRegressor": "regressor",
    "KalmanTransformer": "transformer",
    "RegimeClusterer": "clusterer",
    "StateSpaceForecaster": "forecaster",
    "SurpriseDetector": "detector",
    "SurpriseDriftDetector": "drift",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
