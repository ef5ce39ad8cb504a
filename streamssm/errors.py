"""The errors that streamssm raises."""


class StreamSSMError(Exception):
    """Base of every error that streamssm raises."""


class InvalidValueError(StreamSSMError, ValueError):
    """An argument, an observation or the content of a file is not what was expected."""


class ImpossibleObservationError(InvalidValueError):
    """The model gives the observation probability zero."""


class OutOfOrderError(InvalidValueError):
    """An observation is older than the last one of its key."""


class FractionalIntervalError(InvalidValueError):
    """A model that moves in whole steps was given a dt that is not whole."""


class MissingLibraryError(StreamSSMError, ImportError):
    """An optional library is not installed."""


class NumericalError(StreamSSMError, ArithmeticError):
    """A result does not fit in floating point."""


class FileError(StreamSSMError, OSError):
    """A file cannot be opened, read or written."""

    _reading = False


class NetworkError(StreamSSMError, OSError):
    """A socket cannot be opened, or its peer does not take what is sent."""


class _MissingFileError(FileError, FileNotFoundError):
    pass


def _file_error(verb: str, name: object, error: OSError) -> FileError:
    kind = _MissingFileError if isinstance(error, FileNotFoundError) else FileError
    ours = kind(f"cannot {verb} {name}: {error.strerror or error}")
    ours._reading = verb == "read"
    return ours
