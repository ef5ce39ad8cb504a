"""A River estimator as plain data, and back, without pickle.

The data are a table of nodes, so shared parts, cycles and deep trees all survive. Reading one makes empty
instances of River's estimator classes and sets their attributes. It runs no constructor, function or method that
the file names, so it never iterates over, computes with or compares one of those instances. Only River's compiled
parts are restored by their own code, from their own bytes.
"""

import collections
import functools
import importlib
import inspect
import random
import re
import statistics
import types
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from ..._exports import is_ours
from ..._stateful import State, Stateful
from ...errors import InvalidValueError

# The parts of River that learn. Those that read files or the network are not among them.
_PACKAGES = (
    "_river_rust base compose covariance drift dummy ensemble facto feature_extraction feature_selection forest "
    "linear_model metrics model_selection neighbors neural_net optim preprocessing proba rules sketch stats tree "
    "utils.math utils.rolling utils.vectordict"
)
_MODULE = re.compile(rf"river\.({'|'.join(map(re.escape, _PACKAGES.split()))})(\.(?!test)_?[a-z]\w*)*")
_SEQUENCES: dict[str, type] = {it.__name__: it for it in (list, set, collections.deque)}
_FROZEN: dict[str, type] = {it.__name__: it for it in (tuple, frozenset)}
_MAPPINGS: dict[str, type] = {
    it.__name__: it for it in (dict, collections.defaultdict, collections.OrderedDict, collections.Counter)
}
_FACTORIES = _SEQUENCES | _MAPPINGS | {"float": float, "int": int}
T = TypeVar("T")
_SCALARS = (type(None), bool, int, float, str, bytes)


def _version() -> str:
    return str(importlib.import_module("river").__version__)


def flatten(estimator: object) -> State:
    places: dict[int, int] = {}
    objects: list[object] = []

    def refer(value: object) -> object:
        if type(value) in _SCALARS:
            return value
        if id(value) not in places:
            places[id(value)] = len(objects)
            objects.append(value)
        return [places[id(value)]]

    refer(estimator)
    nodes = []
    for value in objects:  # it grows on the way
        tag, data, parts = _describe(value)
        nodes.append([tag, data, list(map(refer, parts))])
    return {"river": _version(), "nodes": nodes}


def _describe(value: Any) -> tuple[str, object, Iterable[object]]:
    """What it is, its own plain data, and the values that it holds."""
    kind, name = type(value), type(value).__name__
    if isinstance(value, Stateful) and is_ours(kind):
        return "ours", value, ()
    if kind in (_SEQUENCES | _FROZEN).values():
        return name, getattr(value, "maxlen", None), value
    if kind in _MAPPINGS.values():
        return name, None, [getattr(value, "default_factory", None), *_pairs(value)]
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "fiub":
        if kind is np.ndarray and np.isfortran(value):  # BLAS updates only these in place
            return "transposed", value.T, ()
        return "array" if kind is np.ndarray else "number", np.array(value), ()
    if kind is random.Random:
        return name, value.getstate(), ()
    if kind is np.random.RandomState:
        return name, value.get_state(legacy=False), ()
    if kind is np.random.Generator:
        return name, value, ()
    if kind is statistics.NormalDist:
        return name, [value.mean, value.stdev], ()
    if kind is functools.partial:
        return name, None, [value.func, value.args, tuple(_pairs(value.keywords))]
    if kind is types.MethodType:
        return name, None, [value.__func__, value.__self__]
    if isinstance(value, type | types.FunctionType | types.BuiltinFunctionType):
        return (
            ("factory", value.__name__, ()) if value in _FACTORIES.values() else ("named", _name(value), ())
        )
    if name == "VectorDict":
        data, *options = value.__reduce__()[1]
        return name, None, [*options[:2], *_pairs(data)]
    if "_river_rust" in kind.__module__:
        _, (_, *arguments), state, *_ = value.__reduce_ex__(4)
        return "compiled", [_name(kind), arguments, state], ()
    label, state = _name(kind), object.__getstate__(value)
    own, slots = state if isinstance(state, tuple) else (state, None)
    if isinstance(value, (*_SEQUENCES.values(), dict, tuple)) or not _is_inert(kind):
        raise _refusal(kind)
    return "object", label, [len(own or ()), *_pairs(own or {}), *_pairs(slots or {})]


def _is_inert(kind: type) -> bool:
    """Whether an instance can be put in a set, and be dropped, with none of its code running."""
    hashing = inspect.getattr_static(kind, "__hash__")
    return hashing in (None, object.__hash__) and not hasattr(kind, "__del__")


def _pairs(mapping: Mapping[Any, object]) -> list[object]:
    return [part for pair in mapping.items() for part in pair]


def _refusal(named: Callable[..., object]) -> InvalidValueError:
    return InvalidValueError(
        f"a checkpoint cannot hold the regressor's {named.__module__}.{named.__qualname__}: it holds River's own "
        "estimators, with no function or class of yours inside; pickle takes any"
    )


def _name(named: Callable[..., object]) -> list[str]:
    label = [str(named.__module__), named.__qualname__]
    if _find(*label) is not named:
        raise _refusal(named)
    return label


def _find(module: str, name: str) -> Any:
    """The class or function that River defines in this place, or None."""
    if not _MODULE.fullmatch(module):
        return None
    try:
        found: Any = importlib.import_module(module)
    except ImportError:
        return None
    for part in name.split("."):
        found = getattr(found, "__dict__", {}).get(part)
        found = found.__func__ if isinstance(found, staticmethod | classmethod) else found
    defined = isinstance(found, type | types.FunctionType | types.BuiltinFunctionType)
    return found if defined and (found.__module__, found.__qualname__) == (module, name) else None


def rebuild(stored: State) -> object:
    if stored["river"] != _version() and stored["nodes"][0][0] != "ours":
        raise InvalidValueError(
            f"its regressor was saved by River {stored['river']}, whose insides River {_version()} may not share"
        )
    return _Builder(stored["nodes"]).build()


class _Builder:
    def __init__(self, nodes: list[Any]) -> None:
        self._nodes = nodes
        self._made: dict[int, Any] = {}

    def build(self) -> object:
        """Objects get their attributes first, since a set or a dict may hash them."""
        for objects in (True, False):
            for place, (tag, _, parts) in enumerate(self._nodes):
                if (tag == "object") == objects:
                    self._fill(tag, self._get([place]), list(map(self._get, parts)))
        return self._get([0])

    def _get(self, reference: Any) -> Any:
        if type(reference) in _SCALARS:
            return reference
        (place,) = reference
        if place not in self._made:
            self._made[place] = self._make(*self._nodes[place])
        return self._made[place]

    def _make(self, tag: str, data: Any, parts: list[object]) -> object:
        """What can change is made empty."""
        made: Any
        match tag:
            case "object":
                if not _is_inert(kind := _required(data)):
                    raise _refusal(kind)
                return object.__new__(kind)
            case "ours" if isinstance(data, Stateful):
                return data
            case "named":
                return _required(data)
            case "factory":
                return _FACTORIES[data]
            case "deque":
                return collections.deque(maxlen=data)
            case "array" | "number":
                return np.asarray(data) if tag == "array" else np.asarray(data)[()]
            case "transposed":
                return np.asarray(data).T
            case "Generator" if type(data) is np.random.Generator:
                return data
            case "Random":
                (made := random.Random(0)).setstate(data)
            case "RandomState":
                (made := np.random.RandomState(0)).set_state(data)
            case "NormalDist":
                return statistics.NormalDist(*data)
            case "partial":
                function, arguments, keywords = map(self._get, parts)
                return functools.partial(function, *_of(tuple, arguments), **_mapping(_of(tuple, keywords)))
            case "method":
                function, instance = map(self._get, parts)
                return types.MethodType(_of(types.FunctionType, function), instance)
            case "VectorDict":
                from river.utils import VectorDict

                factory, mask = map(self._get, parts[:2])
                return VectorDict(
                    {}, factory, mask if type(mask) in (type(None), dict, list) else _of(set, mask)
                )
            case "compiled" if data[0][0].startswith("river._river_rust."):
                kind = _required(data[0])
                (made := kind.__new__(kind, *data[1])).__setstate__(data[2])
            case "tuple" | "frozenset":
                return _FROZEN[tag](map(self._get, parts))
            case _:
                return (_SEQUENCES | _MAPPINGS)[tag]()
        return made

    @staticmethod
    def _fill(tag: str, made: Any, parts: list[Any]) -> None:
        if tag == "object":
            end = 1 + 2 * _of(int, parts[0])
            if end > 1:
                object.__getattribute__(made, "__dict__").update(_attributes(parts[1:end]))
            for name, value in _attributes(parts[end:]).items():
                slot = inspect.getattr_static(type(made), name)
                if not isinstance(slot, types.MemberDescriptorType):
                    raise ValueError(f"{name} is not a slot")
                slot.__set__(made, value)
        elif tag in _SEQUENCES:
            made.update(parts) if tag == "set" else made.extend(parts)
        elif tag in _MAPPINGS or tag == "VectorDict":
            if tag == "defaultdict":
                made.default_factory = parts[0]
            for key, value in _mapping(parts[1 + (tag == "VectorDict") :]).items():
                made[key] = value


def _mapping(parts: Sequence[object]) -> dict[Any, object]:
    return dict(zip(parts[::2], parts[1::2], strict=True))


def _of(kind: type[T], value: object) -> T:
    if type(value) is not kind:
        raise ValueError(f"a {type(value).__name__} stands in place of a {kind.__name__}")
    return value


def _attributes(parts: Sequence[object]) -> dict[str, object]:
    """Python itself would call one such as `__deepcopy__`."""
    found = {_of(str, name): value for name, value in _mapping(parts).items()}
    if any(name.endswith("__") and type(value) not in _SCALARS for name, value in found.items()):
        raise ValueError("an attribute has the name of a special method")
    return found


def _required(label: list[str]) -> Any:
    found = _find(*label)
    if found is None:
        raise InvalidValueError(f"it names {'.'.join(label)}, which is not part of a River estimator")
    return found
