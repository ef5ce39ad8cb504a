"""Sources, sinks and the pipeline that runs a filter between them."""

from .counters import Counters
from .file_sink import FileSink
from .file_source import FileSource
from .pipeline import Pipeline
from .records import Reject

__all__ = ["Counters", "FileSink", "FileSource", "Pipeline", "Reject"]
