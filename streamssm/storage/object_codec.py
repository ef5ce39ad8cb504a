"""Stateful objects as the plain data that MessagePack holds, and back.

A value that MessagePack has no type for is a map whose key "" says what it is. Reading one back calls
nothing but our own constructors, and the `__setstate__` of a filter that the caller has already defined.
"""

import contextlib
import copy
import datetime
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arguments import show
from .._exports import homes, imported
from .._kernels.core import Estimate, Holding, record_of, sizes_of
from .._registry import STORED_CLASSES
from .._stateful import CLASSES, State, Stateful
from .._types import Array
from ..errors import InvalidValueError
from ..filters.base import Filter, own_class, rebuilt
from ..filters.fusion import Fusion
from ..filters.results import KINDS, Estimates, records_of
from ..models.base import Parameters
from .model_schema import TABLES, constructor, table_of

_AS_THEY_ARE = frozenset({type(None), bool, float, bytes})
_COLLECTIONS = {kind.__name__: kind for kind in (tuple, set, frozenset)}
_CLOCKS: dict[str, type[datetime.date | datetime.time]] = {
    kind.__name__: kind for kind in (datetime.datetime, datetime.date, datetime.time)
}
_BIT_GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")


def to_plain(value: object) -> dict[str, object]:
    writer = _Writer()
    return {"value": writer.write(value), "models": writer.models}


def from_plain(plain: State, model: object) -> Any:
    """`model` has the user's functions and objects, if the stored model had any."""
    return _Reader(plain["models"], model).read(plain["value"])


def _is_text(text: str) -> bool:
    try:
        return text.isascii() or bool(text.encode())
    except UnicodeEncodeError:
        return False


def _label(own: object) -> str:
    return str(getattr(own, "__qualname__", type(own).__qualname__))


class _Writer:
    """A model is written once, however many filters share it."""

    def __init__(self) -> None:
        self.models: list[State] = []
        self._places: dict[int, tuple[int, Parameters]] = {}

    def write(self, value: Any) -> object:
        kind = type(value)
        if kind in _AS_THEY_ARE:
            return value
        if kind is int:
            return value if -(2**63) <= value < 2**63 else {"": "int", "hex": hex(value)}
        if kind is str:
            return value if _is_text(value) else {"": "text", "bytes": value.encode(errors="surrogatepass")}
        if kind is list:
            plain = set(map(type, value)) == {str} and _is_text("".join(value))
            return value if plain else list(map(self.write, value))
        if kind is dict:
            if all(type(name) is str and name and name.isascii() for name in value):
                return {name: self.write(part) for name, part in value.items()}
            return {"": "dict", "keys": self.write(list(value)), "values": self.write(list(value.values()))}
        if kind is np.ndarray and value.dtype.kind in "fiub":
            dtype = value.dtype.newbyteorder("<")
            return {
                "": "array",
                "dtype": dtype.str,
                "shape": value.shape,
                "bytes": np.asarray(value, dtype).tobytes(),
            }
        return self._write_object(value)

    def _write_object(self, value: object) -> object:
        kind, name = type(value), type(value).__name__
        if isinstance(value, Estimate) and kind in KINDS:
            return {
                "": "estimate",
                "class": name,
                "sizes": sizes_of(value),
                "bytes": record_of(value).astype("<f8").tobytes(),
            }
        if isinstance(value, Parameters):
            return {"": "model", "place": self._place(value)}
        if isinstance(value, Filter) or (isinstance(value, Stateful) and CLASSES.get(name) is kind):
            with Holding(value):
                stored = {"": "object", "class": name, "state": self.write(value._stored_state())}
                if CLASSES.get(name) is kind:
                    return stored
                place = {"": "subclass", "module": kind.__module__, "class": kind.__qualname__}
                return stored | place | {"own": self.write(value.__getstate__())}
        if isinstance(value, Estimates):
            records = self.write(records_of(value))
            return {
                "": "estimates",
                "class": value._single.__name__,
                "sizes": (value._n, value._m),
                "records": records,
            }
        if isinstance(value, np.random.Generator):
            return {"": "generator", "state": self.write(value.bit_generator.state)}
        if isinstance(value, np.number | np.bool_ | np.str_ | np.bytes_) and value.dtype.kind not in "cm":
            return self.write(value.item())
        if isinstance(value, np.datetime64):
            return {"": "datetime64", "text": str(value)}
        if isinstance(value, tuple | set | frozenset):  # a named tuple equals the plain one
            return {"": "tuple" if isinstance(value, tuple) else name, "items": self.write(list(value))}
        for clock, base in _CLOCKS.items():
            if isinstance(value, base):
                return {"": clock, "text": value.isoformat()}
        raise InvalidValueError(
            f"a checkpoint cannot hold {show(value)}, of type {name}: it holds streamssm's own objects, and keys "
            "and symbols that are text, numbers, dates or tuples of those"
        )

    def _place(self, model: Parameters) -> int:
        if id(model) not in self._places:
            keywords = {name: self._write_keyword(value) for name, value in model.keywords().items()}
            self._places[id(model)] = len(self.models), model
            self.models.append({"table": table_of(model), "kind": model.kind, "keywords": keywords})
        return self._places[id(model)][0]

    def _write_keyword(self, value: object) -> object:
        """Of a user's function only the name is kept. Of a user's object, its data is too, since it may learn."""
        if not _is_code(value):
            return self.write(value)
        data = {}
        for name, part in () if callable(value) else vars(value).items():
            with contextlib.suppress(InvalidValueError):
                data[name] = self.write(part)
        return {"": "own", "name": _label(value), "data": data}


class _Reader:
    def __init__(self, models: list[State], supplied: object) -> None:
        self._stored, self._supplied = models, supplied
        self._models: dict[int, Parameters] = {}

    def read(self, plain: Any) -> Any:
        if type(plain) is list:
            nested = not {list, dict}.isdisjoint(map(type, plain))
            return list(map(self.read, plain)) if nested else plain
        if type(plain) is not dict:
            return plain
        match plain.get(""):
            case None:
                return {name: self.read(part) for name, part in plain.items()}
            case "array":
                return _array(plain["bytes"], plain["dtype"], plain["shape"])
            case "estimate":
                record = _array(plain["bytes"], "<f8", [len(plain["bytes"]) // 8])
                return _kind(plain, len(record))(record, *plain["sizes"])
            case "estimates":
                records = self.read(plain["records"]).astype(float)
                return KINDS[_kind(plain, records.shape[1])](records, *plain["sizes"])
            case "object":
                return _class(plain["class"])._from_stored_state(self.read(plain["state"]))
            case "subclass":
                kind = own_class(plain["module"], plain["class"])
                return rebuilt(kind, self.read(plain["state"]), self.read(plain["own"]), stored=True)
            case "model":
                return self._model(plain["place"])
            case "dict":
                return dict(zip(self.read(plain["keys"]), self.read(plain["values"]), strict=True))
            case "generator":
                return _generator(self.read(plain["state"]))
            case "datetime64":
                return np.datetime64(plain["text"])
            case "int":
                return int(plain["hex"], 16)
            case "text":
                return plain["bytes"].decode(errors="surrogatepass")
            case name if name in _CLOCKS:
                return _CLOCKS[name].fromisoformat(plain["text"])
            case name:
                return _COLLECTIONS[name](self.read(plain["items"]))

    def _model(self, place: int) -> Parameters:
        if place not in self._models:
            table, kind, stored = (self._stored[place][name] for name in ("table", "kind", "keywords"))
            keywords = {
                name: self._own(place, name, value) if _is_own(value) else self.read(value)
                for name, value in stored.items()
            }
            build = self._require(place)._constructor() if table is None else constructor(TABLES[table], kind)
            self._models[place] = build(**keywords)
        return self._models[place]

    def _require(self, place: int) -> Parameters:
        """The supplied model, or its part, that has the functions of a stored one. Those of a kind go in order."""
        kind = self._stored[place]["kind"]
        if self._supplied is None:
            raise InvalidValueError(f"its {kind} model is partly written in Python; give it again, as model=")
        alike = [
            index
            for index, it in enumerate(self._stored)
            if it["kind"] == kind and (it["table"] is None or any(map(_is_own, it["keywords"].values())))
        ]
        found = list({id(it): it for it in _parts(self._supplied) if it.kind == kind}.values())
        written = [it for it in found if any(map(_is_code, it.keywords().values()))] or found
        if len(written) not in (1, len(alike)) or (
            len(written) < len(alike) and written[0] is not self._supplied
        ):
            raise InvalidValueError(f"it is for a {kind} model, not for {show(self._supplied)}")
        return written[min(alike.index(place), len(written) - 1)]

    def _own(self, place: int, name: str, stored: State) -> object:
        own = self._require(place).keywords().get(name)
        if _label(own) != stored["name"]:
            raise InvalidValueError(
                f"it is for another model, whose {name} is {stored['name']}, not {_label(own)}"
            )
        if stored["data"]:
            own = copy.copy(own)
            vars(own).update(self.read(stored["data"]))
        return own


def _is_own(plain: object) -> bool:
    return type(plain) is dict and plain.get("") == "own"


def _is_code(value: object) -> bool:
    """Whether a model's keyword is a user's function or object."""
    return callable(value) or (not isinstance(value, Parameters) and hasattr(value, "__dict__"))


def _parts(value: object) -> Iterator[Parameters]:
    """Every model and sensor in what was supplied, each after those that it holds, as they are stored."""
    if isinstance(value, Fusion):
        value = [value.model, value.sensors]
    inner = value.keywords() if isinstance(value, Parameters) else value
    for part in (
        inner.values() if isinstance(inner, dict) else inner if isinstance(inner, list | tuple) else ()
    ):
        yield from _parts(part)
    if isinstance(value, Parameters):
        yield value


def _class(name: str) -> type[Stateful]:
    """Importing a public class brings those that it is made of."""
    if name not in CLASSES:
        imported(f"{STORED_CLASSES[name]}:" if name in STORED_CLASSES else (homes() | homes("river"))[name])
    return CLASSES[name]


def _array(content: bytes, dtype: str, shape: list[int]) -> Array:
    kind = np.dtype(dtype)
    if kind.kind not in "fiub" or math.prod(shape) * kind.itemsize != len(content):
        raise ValueError("an array does not fit its shape")
    return np.frombuffer(content, kind).astype(kind.newbyteorder("=")).reshape(shape)


def _kind(plain: State, size: int) -> type[Estimate]:
    """A kernel reads a record unchecked."""
    (kind,) = (it for it in KINDS if it.__name__ == plain["class"])
    if min(plain["sizes"]) < 0 or size < KINDS[kind]._least_size(*plain["sizes"]):
        raise ValueError("a record is too short")
    return kind


def _generator(state: State) -> "np.random.Generator":
    bits = getattr(np.random, _BIT_GENERATORS[_BIT_GENERATORS.index(state["bit_generator"])])(0)
    bits.state = state
    return np.random.Generator(bits)
