# The public names: one line for each. `_exports.py` reads this table too.
from .operator import Operator as Operator
from .pipeline import Pipeline as Pipeline
from .record_feed import record as record
from .records import Reject as Reject
from .replay_file import replay as replay
from .runtime.counters import Counters as Counters
from .runtime.prometheus import serve_metrics as serve_metrics
from .transport.file_sink import FileSink as FileSink
from .transport.file_source import FileSource as FileSource
from .transport.zeromq.curve import Curve as Curve
from .transport.zeromq.curve import make_keys as make_keys
from .transport.zeromq.sink import ZmqSink as ZmqSink
from .transport.zeromq.source import ZmqSource as ZmqSource
