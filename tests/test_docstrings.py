"""Each public name has a docstring that fits its signature. Their examples run as doctests."""

import contextlib
import functools
import importlib
import inspect
import re

import pytest

from streamssm._kernels.core import Estimate
from streamssm.filters.dataframes import Tabular
from streamssm.filters.results import Estimates

MODULES = []
for part in ("", ".emissions", ".structural", ".streams", ".river", ".plot", ".spark"):
    with contextlib.suppress(ImportError):  # Spark is an extra
        MODULES.append(importlib.import_module(f"streamssm{part}"))
PUBLIC = {
    f"{module.__name__}.{name}": value
    for module in MODULES
    for name in module.__all__
    if callable(value := getattr(module, name))
}
# What a call returns or raises is not made by the user, so its constructor is not documented.
RESULTS = ("Check", "Counters", "Fit", "Reject", "StatePath", "Statistics", "Tracks")


def is_returned(value):
    made_by_us = (BaseException, Estimate, Estimates, Tabular)
    return isinstance(value, type) and (issubclass(value, made_by_us) or value.__name__ in RESULTS)


def section(value, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+\n|\Z)", inspect.getdoc(value) or "", re.M | re.S)
    return found[1] if found else ""


def documented(value):
    heads = re.findall(r"^([*\w][*\w, ]*?)(?: :.*)?$", section(value, "Parameters"), re.MULTILINE)
    return [name.lstrip("*") for head in heads for name in head.split(", ")]


def parameters(value):
    if isinstance(value, type) and value.__init__ is object.__init__:
        return []
    return [name for name in inspect.signature(value).parameters if name != "self"]


def members(kind):
    """The public methods and properties that streamssm gives a class."""
    for name in (it for it in dir(kind) if not it.startswith("_")):
        owner = next(it for it in kind.__mro__ if name in vars(it))
        member = vars(owner)[name]
        described = isinstance(member, property | functools.cached_property) or inspect.isgetsetdescriptor(
            member
        )
        if owner.__module__.startswith("streamssm") and (described or inspect.isroutine(member)):
            yield f"{owner.__name__}.{name}", (member if described else getattr(kind, name))


MEMBERS = dict(pair for value in PUBLIC.values() if isinstance(value, type) for pair in members(value))


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_lists_its_parameters_and_has_an_example(name):
    value = PUBLIC[name]
    assert value.__doc__
    if not is_returned(value):
        assert documented(value) == parameters(value)
        assert ">>>" in section(value, "Examples")
    if inspect.isfunction(value) and inspect.signature(value).return_annotation not in (None, "None"):
        assert section(value, "Returns") or section(value, "Yields")


@pytest.mark.parametrize("name", MEMBERS)
def test_a_public_member_lists_its_parameters(name):
    member = MEMBERS[name]
    assert inspect.getdoc(member)
    if callable(member):
        assert documented(member) == parameters(member)
