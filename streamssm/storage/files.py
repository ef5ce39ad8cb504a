"""`save` and `load`."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from .._arguments import show
from .._stateful import Stateful
from ..errors import InvalidValueError, _file_error
from ..models.base import Model
from . import checkpoint, model_file
from .atomic import write_atomically
from .lock import lock_name, locked
from .model_schema import Description, build

Path = str | os.PathLike[str]


def save(obj: Model | Stateful, path: Path) -> None:
    """Write a model to a model file, or anything stateful to a checkpoint.

    A crash leaves either the old file or the new one.

    Parameters
    ----------
    obj : model, filter, smoother, learner, bank, tracker or River estimator
        What to store.
    path : str or path
        A model is written as JSON if the name ends in .json, and as TOML otherwise.

    Raises
    ------
    InvalidValueError
        If `obj` holds something that a file cannot, such as a function.
    FileError
        If the file cannot be written.

    Examples
    --------
    >>> import tempfile
    >>> import streamssm as ssm
    >>> f = ssm.KalmanFilter(ssm.local_level(process_var=1, measurement_var=2))
    >>> _ = f.step(10)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(f, f"{folder}/filter.ssm")
    ...     again = load(f"{folder}/filter.ssm")
    >>> again.step(15).mean
    array([13.])
    """
    name = file_name(path)
    if not isinstance(obj, Model | Stateful):
        raise InvalidValueError(
            f"obj must be a streamssm model, filter, smoother, learner or bank, got {show(obj)}"
        )
    with naming(name):
        if isinstance(obj, Model):
            content = model_file.render(obj, "json" if name.lower().endswith(".json") else "toml")
        else:
            content = checkpoint.dumps(obj)
    with locked(name) if os.path.exists(lock_name(name)) else nullcontext():
        write_atomically(name, content)


def load(path: Path, *, model: Model | None = None) -> Any:
    """Read a model file or a checkpoint. This never runs code from the file.

    Parameters
    ----------
    path : str or path
        What `save` or a pipeline wrote.
    model : model, optional
        The checkpoint's model, if that has functions or an emission written in Python.

    Returns
    -------
    object
        What was saved. The checkpoint of a pipeline gives its `FilterBank`.

    Raises
    ------
    InvalidValueError
        If the file is damaged, or is of neither kind.
    FileError
        If the file cannot be read.

    Examples
    --------
    >>> import tempfile
    >>> import streamssm as ssm
    >>> f = ssm.KalmanFilter(ssm.local_level(process_var=1, measurement_var=2))
    >>> _ = f.step(10)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(f, f"{folder}/filter.ssm")
    ...     again = load(f"{folder}/filter.ssm")
    >>> again.step(15).mean
    array([13.])
    """
    content = read_bytes(path)
    with naming(path):
        if content.startswith(checkpoint.MARK[:4]):
            stored = checkpoint.loads(content, model)
            if not isinstance(stored, dict):
                return stored
            with checkpoint.restoring():
                if stored["work"].get("bank") is None:
                    raise InvalidValueError("the checkpoint holds no filter")
                return checkpoint.loads(stored["work"]["bank"], model)
        return build(model_file.parse(content))


def read_description(path: Path) -> Description:
    content = read_bytes(path)
    with naming(path):
        if content.startswith(checkpoint.MARK):
            raise InvalidValueError("it is a checkpoint, not a model file")
        return model_file.parse(content)


def read_bytes(path: Path) -> bytes:
    """All of a checkpoint, or enough of anything else to know if it is too large for a model file."""
    name = file_name(path)
    try:
        with open(name, "rb") as file:
            content = file.read(model_file.MAX_BYTES + 1)
            return content + file.read() if content.startswith(checkpoint.MARK) else content
    except OSError as error:
        raise _file_error("read", name, error) from None


def file_name(path: Path) -> str:
    if not isinstance(path, str | os.PathLike) or "\0" in os.fspath(path):
        raise InvalidValueError(f"path must be the name of a file, got {show(path)}")
    return os.fspath(path)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Say which file a fault is in."""
    try:
        yield
    except InvalidValueError as error:
        raise type(error)(f"{os.fspath(path)}: {error}") from None
