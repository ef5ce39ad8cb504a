"""The adaptive filter, its results, and the alarms that are built on it."""

from .filter import AdaptiveFilter, Findings, findings_of
from .results import AdaptiveEstimates, AdaptiveForecast

__all__ = ["AdaptiveEstimates", "AdaptiveFilter", "AdaptiveForecast", "Findings", "findings_of"]
