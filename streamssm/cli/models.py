"""The model that `--model` and its companions ask for."""

import argparse
import os
from collections.abc import Collection
from typing import Any

from ..errors import InvalidValueError
from ..models.checks import MAX_LINEAR_SIZE
from ..models.kinematic import ORDERS
from ..storage.description import build, suggest
from ..storage.files import naming, read_description
from .imports import import_model, is_import

_VARIANCES = ("process_var", "measurement_var")


def _variances(text: str) -> float | list[float]:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number, or one for each column, got {text!r}") from None
    return values[0] if len(values) == 1 else values


def add_model(parser: argparse.ArgumentParser, required: bool, names: Collection[str] = ORDERS) -> Any:
    group = parser.add_argument_group("model")
    group.add_argument(
        "--model",
        required=required,
        metavar="FILE|NAME",
        help=f"a model file, package.module:name, or {', '.join(names)}",
    )
    group.add_argument(
        "--process-var", type=_variances, metavar="Q", help="of a named model, per unit of time"
    )
    group.add_argument("--measurement-var", type=_variances, metavar="R", help="of a named model")
    return group


class Choice:
    """A model's description. A named one may leave its `dims` and its variances to the data."""

    def __init__(self, options: argparse.Namespace, names: Collection[str] = ORDERS) -> None:
        self._latlon = bool(getattr(options, "latlon", None))
        name = options.model or ("constant_velocity" if self._latlon else "local_level")
        self.path: str | None = None
        self._written: Any = None  # a model that is written in Python
        if name.replace("-", "_") in names and not os.path.isfile(name):
            self.description: dict[str, Any] = {"kind": name.replace("-", "_")}
        elif is_import(name):
            self._written, self.description = import_model(name), {}
            if any(getattr(options, keyword) is not None for keyword in _VARIANCES):
                raise InvalidValueError(f"--model {name} has its own variances")
        elif os.path.exists(name) or os.sep in name or "." in name:
            self.path, self.description = name, read_description(name)
        else:
            raise InvalidValueError(
                f"--model {name} is neither a file nor a model's name; {suggest(name, names)}"
            )
        for keyword in _VARIANCES:
            if getattr(options, keyword) is not None:
                self.description[keyword] = getattr(options, keyword)

    @property
    def is_named(self) -> bool:
        return self.description.get("kind") in tuple(ORDERS)

    @property
    def is_open(self) -> bool:
        """Whether the number of columns is still free."""
        return self.is_named and "dims" not in self.description

    @property
    def unset(self) -> list[str]:
        """The variances that are left to the data."""
        return [name for name in _VARIANCES if self.is_named and name not in self.description]

    def model(self, dims: int | None = None, *, complete: bool = False) -> Any:
        """Unless it must be `complete`, a variance that is not set is one: for each column, or for a position."""
        if self._written is not None:
            return self._written
        description = self.description
        if self.is_open:
            lengths = [len(it) for name in _VARIANCES if isinstance(it := description.get(name), list)]
            description = description | {"dims": dims or max(lengths, default=1)}
        if self.unset and not complete:
            size = description["dims"]
            ones = [1.0] * size if size in range(2, MAX_LINEAR_SIZE) and not self._latlon else 1.0
            description = description | dict.fromkeys(self.unset, ones)
        if self.path is None:
            return build(description)
        with naming(self.path):
            return build(description)
