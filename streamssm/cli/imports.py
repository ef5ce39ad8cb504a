"""`--model package.module:name`, the one way in which the command runs a user's code."""

import importlib
import os
import re
import sys
from collections.abc import Callable
from typing import Any

from .._arguments import show
from ..errors import InvalidValueError
from ..models.base import Model


def is_import(text: str) -> bool:
    return bool(re.fullmatch(r"\w[\w.]+:\w+", text)) and not os.path.exists(text)


def _imported(text: str, call: bool) -> Any:
    module, name = text.split(":")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found = getattr(importlib.import_module(module.removesuffix(".py")), name)
        return found() if call and callable(found) else found
    except Exception as error:
        raise InvalidValueError(f"--model {text} cannot be loaded: {type(error).__name__}: {error}") from None


def import_model(text: str) -> object:
    """The model or filter of that name, or the one that a function of that name returns."""
    found = _imported(text, True)
    if not (isinstance(found, Model) or hasattr(found, "step")):
        raise InvalidValueError(f"--model {text} must be a streamssm model or filter, got {show(found)}")
    return found


def import_builder(text: str) -> Callable[..., Model]:
    if not callable(found := _imported(text, False)):
        raise InvalidValueError(f"with --start, --model {text} must be a function, got {show(found)}")
    return found
