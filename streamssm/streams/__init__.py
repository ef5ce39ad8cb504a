"""Sources, sinks and the pipeline that runs a filter between them."""

from typing import TYPE_CHECKING, Any

from .._catalogue import Catalogue
from .pipeline import Pipeline
from .records import Reject
from .runtime.counters import Counters
from .transport.file_sink import FileSink
from .transport.file_source import FileSource
from .transport.zeromq.curve import Curve, make_keys

if TYPE_CHECKING:
    from .operator import Operator
    from .record_feed import record
    from .replay_file import replay
    from .runtime.prometheus import serve_metrics
    from .transport.zeromq.sink import ZmqSink
    from .transport.zeromq.source import ZmqSource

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
        "ZmqSink": "streams.transport.zeromq.sink:ZmqSink",
        "ZmqSource": "streams.transport.zeromq.source:ZmqSource",
        "record": "streams.record_feed:record",
        "replay": "streams.replay_file:replay",
        "serve_metrics": "streams.runtime.prometheus:serve_metrics",
    }
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return _LAZY[name]
