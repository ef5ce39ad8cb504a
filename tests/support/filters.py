"""Every filter, with a stream that suits it, for the contract suite."""

import importlib
import pkgutil

import numpy as np

from support import cases

# Each module of `cases` has CASES: functions that make a filter and a stream of 40 observations.
CASES = {
    name: make
    for module in pkgutil.iter_modules(cases.__path__)
    for name, make in importlib.import_module(f"support.cases.{module.name}").CASES.items()
}

FIELDS = ("step", "log_c", "log_likelihood", "outlier", "mean", "cov", "probs", "state", "innovation", "nis")


def saved_and_loaded(obj):
    from streamssm.storage import checkpoint

    return checkpoint.loads(checkpoint.dumps(obj), getattr(obj, "model", None))


def fields(results):
    """The fields of many results, or of a list of single ones."""
    if not isinstance(results, list):
        return {name: getattr(results, name) for name in FIELDS if hasattr(results, name)}
    names = [name for name in FIELDS if hasattr(results[0], name)]
    return {name: np.array([getattr(result, name) for result in results]) for name in names}


def assert_same(ours, theirs):
    ours, theirs = fields(ours), fields(theirs)
    assert ours.keys() == theirs.keys()
    for name in ours:
        np.testing.assert_array_equal(ours[name], theirs[name], err_msg=name)
