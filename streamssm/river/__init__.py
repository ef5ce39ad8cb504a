"""Estimators for River. They take dicts, and learn their noise from the stream at any scale."""

from .._exports import homes, lazily

__all__ = sorted(homes("river"))
__getattr__ = lazily(__name__, homes("river"))
__dir__ = __all__.copy
