"""Sources, sinks and the pipeline that runs a filter between them."""

from .._exports import homes, lazily

__all__ = sorted(homes("streams"))
__getattr__ = lazily(__name__, homes("streams"))
__dir__ = __all__.copy
