"""`save` and `load`."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._values import show
from ..errors import InvalidValueError, _file_error
from ..models.base import Model
from . import model_file
from .atomic import write_atomically
from .description import build

Path = str | os.PathLike[str]


def save(obj: Any, path: Path) -> None:
    """Write a model to a file: JSON if the name ends in .json, and TOML otherwise."""
    name = file_name(path)
    if not isinstance(obj, Model):
        raise InvalidValueError(f"obj must be a streamssm model, got {show(obj)}")
    with naming(name):
        content = model_file.render(obj, "json" if name.lower().endswith(".json") else "toml")
    write_atomically(name, content)


def load(path: Path) -> Any:
    """Read a model file. This never runs code."""
    description = read_description(path)
    with naming(path):
        return build(description)


def read_description(path: Path) -> dict[str, Any]:
    name = file_name(path)
    try:
        with open(name, "rb") as file:
            content = file.read(model_file.MAX_BYTES + 1)
    except OSError as error:
        raise _file_error("read", name, error) from None
    with naming(name):
        return model_file.parse(content)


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
