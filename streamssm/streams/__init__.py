"""Sources, sinks and the pipeline that runs a filter between them."""

from typing import TYPE_CHECKING, Any

from .._catalogue import Catalogue
from .counters import Counters
from .file_sink import FileSink
from .file_source import FileSource
from .pipeline import Pipeline
from .records import Reject
from .zeromq.curve import Curve, make_keys

if TYPE_CHECKING:
    from .metrics import serve_metrics
    from .operator import Operator
    from .recording import record
    from .replaying import replay
    from .zeromq.sink import ZmqSink
    from .zeromq.source import ZmqSource

__all__ = [
    "Counters",
    "Curve",
    "FileSink",
    "FileSource",
    "Operator",
    "Pipeline",
    "Reject",
    "ZmqSink",
    "ZmqSource",
    "make_keys",
    "record",
    "replay",
    "serve_metrics",
]

_LAZY = Catalogue(
    {
        "Operator": "streams.operator:Operator",
        "ZmqSink": "streams.zeromq.sink:ZmqSink",
        "ZmqSource": "streams.zeromq.source:ZmqSource",
        "record": "streams.recording:record",
        "replay": "streams.replaying:replay",
        "serve_metrics": "streams.metrics:serve_metrics",
    }
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return _LAZY[name]
