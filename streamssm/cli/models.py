"""The model that `--model` and its companions ask for."""

import argparse
import copy
import os
from collections.abc import Collection
from typing import Any

from .._registry import NAMED
from .._stateful import State
from ..errors import InvalidValueError
from ..models.checks import MAX_LINEAR_SIZE
from ..models.gaussian.structural import Structural, usual
from ..models.gaussian.variance_scaled import Variances
from ..storage.files import naming, read_description
from ..storage.model_schema import build, describe, suggest
from .imports import import_model, is_import
from .options import Group, count

_VARIANCES = ("process_var", "measurement_var")
_SHAPING = ("season", "harmonics", "trend", "damping", "log")


def variances(text: str) -> float | list[float]:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number, or one for each column, got {text!r}") from None
    return values[0] if len(values) == 1 else values


def _seasons(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected numbers of steps, such as 12 or 24,168, got {text!r}"
        ) from None


def add_model(parser: argparse.ArgumentParser, required: bool, names: Collection[str] = NAMED) -> Group:
    group = parser.add_argument_group("model")
    group.add_argument(
        "--model",
        required=required,
        metavar="FILE|NAME",
        help=f"a model file, package.module:name, or {', '.join([*names, 'structural'])}",
    )
    group.add_argument(
        "--process-var",
        type=variances,
        metavar="Q",
        help="of a named model, per unit of time; of a structural one, for each component",
    )
    group.add_argument("--measurement-var", type=variances, metavar="R", help="of a named model")
    shape = parser.add_argument_group(
        "structural model", "A level, a trend and seasons, in steps. Any of these implies --model structural."
    )
    shape.add_argument("--season", type=_seasons, metavar="N,M", help="the length of each season")
    shape.add_argument("--harmonics", type=count, metavar="N", help="the most waves in a season (default 12)")
    shape.add_argument(
        "--no-trend", dest="trend", action="store_const", const=False, help="leave the slope out"
    )
    shape.add_argument("--damping", type=float, metavar="D", help="the share of the slope that a step keeps")
    shape.add_argument("--log", action="store_const", const=True, help="model the logarithm of the values")
    return group


class Choice:
    """A model's description. A named one may leave its `dims` and its variances to the data."""

    def __init__(self, options: argparse.Namespace, names: Collection[str] = NAMED) -> None:
        self.latlon = bool(getattr(options, "latlon", None))
        self._relearn = getattr(options, "learn", None) is True
        shape = {key: value for key in _SHAPING if (value := getattr(options, key, None)) is not None}
        name = options.model or (
            "structural" if shape else "constant_velocity" if self.latlon else "local_level"
        )
        self._unnamed = not (options.model or shape)
        # Whether nothing at all is said of the model.
        self.is_default = self._unnamed and all(getattr(options, it) is None for it in _VARIANCES)
        self.path: str | None = None
        self._written: object = None  # a model that is written in Python
        if name == "structural" and not os.path.isfile(name):
            inputs = getattr(options, "inputs", None)
            self.description: State = describe(usual(**shape, inputs=inputs.count(",") + 1 if inputs else 0))
        elif shape:
            raise InvalidValueError(
                f"--season, --harmonics, --no-trend, --damping and --log go with --model structural, not {name}"
            )
        elif name.replace("-", "_") in names and not os.path.isfile(name):
            self.description = {"kind": name.replace("-", "_")}
        elif is_import(name):
            self._written, self.description = import_model(name), {}
            if any(getattr(options, keyword) is not None for keyword in _VARIANCES):
                raise InvalidValueError(f"--model {name} has its own variances")
        elif os.path.exists(name) or os.sep in name or "." in name:
            self.path, self.description = name, read_description(name)
        else:
            raise InvalidValueError(
                f"--model {name} is neither a file nor a model's name; {suggest(name, [*names, 'structural'])}"
            )
        for keyword in _VARIANCES:
            if getattr(options, keyword) is not None:
                self.description[keyword] = getattr(options, keyword)
        self._structural = self.description.get("kind") == "structural"
        if self._structural and options.process_var is not None:
            del self.description["process_var"]
            self.description = describe(_with_process_var(self._build(self.description), options.process_var))
        elif getattr(options, "measurement_sd", None) and self.unset == ["measurement_var"]:
            self.description["measurement_var"] = 0  # each row brings its own

    def of_positions(self) -> "Choice":
        """As if --latlon had been given."""
        other = copy.copy(self)
        other.latlon = True
        other.description = self.description | ({"kind": "constant_velocity"} if self._unnamed else {})
        return other

    @property
    def is_named(self) -> bool:
        return "sensors" not in self.description and (
            self._structural or self.description.get("kind") in NAMED
        )

    @property
    def is_open(self) -> bool:
        """Whether the number of columns is still free."""
        return self.is_named and not self._structural and "dims" not in self.description

    @property
    def unset(self) -> list[str]:
        """The variances that are left to the data."""
        if self._structural:
            return list(Variances(self._build(self.description)).unset)
        return [name for name in _VARIANCES if self.is_named and name not in self.description]

    def model(self, dims: int | None = None, *, complete: bool = False) -> Any:
        """Unless it must be `complete`, a variance that is not set is one: for each column, or for a position."""
        if self._written is not None:
            return self._written
        description = self.description
        if self._structural:
            if complete and self.unset:
                raise InvalidValueError(
                    f"the model has no {', '.join(self.unset)}; give --process-var and --measurement-var"
                )
            return Variances(self._build(description)).filled() if self._relearn else self._build(description)
        if self.is_open:
            lengths = [len(it) for name in _VARIANCES if isinstance(it := description.get(name), list)]
            description = description | {"dims": dims or max(lengths, default=1)}
        if self.unset and not complete:
            size = description["dims"]
            ones = [1.0] * size if size in range(2, MAX_LINEAR_SIZE) and not self.latlon else 1.0
            description = description | dict.fromkeys(self.unset, ones)
        return self._build(description)

    def _build(self, description: State) -> Any:
        if self.path is None:
            return build(description)
        with naming(self.path):
            return build(description)


def _with_process_var(model: Structural, given: float | list[float]) -> Structural:
    names = [name for name in model.variances if name not in ("regressors_var", "measurement_var")]
    values = given if isinstance(given, list) else [given]
    if len(values) != len(names):
        raise InvalidValueError(
            f"--process-var needs a number for each of {', '.join(names)}, got {len(values)}"
        )
    return Variances(model).replace(dict(zip(names, values, strict=True))).replace(scale=model.scale)
