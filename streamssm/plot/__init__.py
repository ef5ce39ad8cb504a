"""Pictures of results. Each function returns a matplotlib figure, to `savefig` or to show."""

from ..errors import MissingLibraryError

try:
    import matplotlib  # noqa: F401
except ImportError:
    raise MissingLibraryError(
        "plots need matplotlib, the extra 'plot'; install it with: pip install matplotlib"
    ) from None

from .results import check, estimates, forecast, learning, regimes, track

__all__ = ["check", "estimates", "forecast", "learning", "regimes", "track"]
