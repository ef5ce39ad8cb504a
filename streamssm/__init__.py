"""Streaming state-space inference."""

from . import _moved  # noqa: F401
from ._exports import homes, lazily
from ._registry import KINDS, NAMED

__version__ = "0.1.0"

_PLACES = {name: KINDS[name].model for name in NAMED} | homes()
__all__ = sorted(_PLACES)
__getattr__ = lazily(__name__, _PLACES | {name: f"{name}:" for name in ("plot", "river", "spark", "errors")})
del homes, lazily, KINDS, NAMED


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
