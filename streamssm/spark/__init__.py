"""Keyed filtering and EM on Apache Spark."""

from ..errors import MissingLibraryError

try:
    import pandas  # noqa: F401
    import pyarrow  # noqa: F401
    import pyspark  # noqa: F401
except ImportError as error:
    raise MissingLibraryError(
        f"streamssm.spark needs {error.name or 'pyspark'}, of the extra 'spark', and Java 17 or newer; "
        "install the extra with: pip install pyspark pyarrow pandas"
    ) from None

from .embedded import session
from .filtering import filter_frame
from .learning import fit

__all__ = ["filter_frame", "fit", "session"]
