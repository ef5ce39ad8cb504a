"""A package's public names. Its `__init__.pyi` is the one table of them, for type checkers and at run time."""

import functools
import importlib
import os
import re
import sys
from collections.abc import Callable


@functools.cache
def homes(subpackage: str = "") -> dict[str, str]:
    """For each public name, its place: "filters.hmm:HMMFilter", or "emissions:" for a module."""
    with open(os.path.join(os.path.dirname(__file__), subpackage, "__init__.pyi"), encoding="utf-8") as stub:
        found = re.findall(r"^from \.([\w.]*) import \(?\s*(\w+) as", stub.read(), re.MULTILINE)
    prefix = f"{subpackage}." * bool(subpackage)
    return {name: f"{prefix}{module}:{name}" if module else f"{prefix}{name}:" for module, name in found}


@functools.cache
def imported(place: str) -> object:
    """What is at a place in the package."""
    name, _, attribute = place.partition(":")
    module = importlib.import_module(f"{__package__}.{name}")
    return getattr(module, attribute) if attribute else module


def lazily(package: str, places: dict[str, str]) -> Callable[[str], object]:
    """A module's `__getattr__`, which imports each name on first use, to keep `import streamssm` light."""

    def attribute(name: str) -> object:
        if name not in places:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        setattr(sys.modules[package], name, value := imported(places[name]))
        return value

    return attribute


def is_ours(kind: type) -> bool:
    return kind.__module__.startswith(f"{__package__}.")
