"""The errors that streamssm raises."""


class StreamSSMError(Exception):
    """Base of every error that streamssm raises."""


class InvalidValueError(StreamSSMError, ValueError):
    """An argument, an observation or the content of a file is not what was expected."""


class ImpossibleObservationError(InvalidValueError):
    """The model gives the observation probability zero."""


class OutOfOrderError(InvalidValueError):
    """An observation is older than the last one of its key."""


class NumericalError(StreamSSMError, ArithmeticError):
    """A result does not fit in floating point."""
