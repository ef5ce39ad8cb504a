"""The results of many steps, with a leading time axis on every field."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self, TypeVar, overload

import numpy as np

from .._kernels.core import FIELDS, HEADER_SIZE, Estimate, record_of, sizes_of
from .._kernels.hmm import DiscreteEstimate, probabilities
from .._kernels.kalman import GaussianEstimate
from .._kernels.ud import covariances, deviations, means
from .._types import Array, Booleans, Floats, Integers
from .dataframes import LEADING, SCORES, Framed, deviations_of
from .labels import Labels

ResultsT = TypeVar("ResultsT", bound="Estimates | Stacked")
KINDS: dict[type[Estimate], type["Estimates"]] = {}  # for each class of single results, that of many


class Estimates(Framed):
    """The fields of an `Estimate`, each worked out when it is first read. Index it to get one step."""

    _single: type[Estimate]
    _COLUMNS: ClassVar[tuple[str, ...]] = ()  # the fields that a table of them has, beside the header's

    def __init_subclass__(cls) -> None:
        if "_single" in vars(cls):
            KINDS[cls._single] = cls

    def __init__(self, records: Floats, n: int, m: int) -> None:
        self._records, self._n, self._m = records, n, m

    @cached_property
    def _labels(self) -> Labels:
        """`step_many` sets these. A smoother's are those of the results that it was made from."""
        return getattr(vars(self).get("filtered"), "_labels", Labels())

    @staticmethod
    def _least_size(n: int, m: int) -> int:
        """How many numbers of a record the fields read."""
        return HEADER_SIZE + n

    def _field(self, name: str) -> Floats:
        return self._records[:, FIELDS[name]].copy()

    def _with(self, records: Floats) -> "Estimates":
        return KINDS[self._single](records, self._n, self._m)

    @cached_property
    def step(self) -> Integers:
        """Which step each result is about, counting from 0. Shape (T,)."""
        return self._field("step").astype(np.intp)

    @cached_property
    def log_c(self) -> Floats:
        """The log density of each observation, given the earlier ones. Shape (T,)."""
        return self._field("log_c")

    @cached_property
    def log_likelihood(self) -> Floats:
        """The running sum of `log_c`. Shape (T,)."""
        return self._field("log_likelihood")

    @cached_property
    def outlier(self) -> Booleans:
        """Whether each observation was flagged as an outlier. Shape (T,)."""
        return self._field("outlier").astype(bool)

    def _fields(self) -> tuple[dict[str, Array], Labels]:
        plain = self._with(self._records)  # a smoother's log_likelihood is one number
        header = {name: getattr(plain, name) for name in ("step", *SCORES)}
        return header | plain._table(), self._labels

    def _table(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in self._COLUMNS}

    def __len__(self) -> int:
        return len(self._records)

    @overload
    def __getitem__(self, index: slice) -> Self: ...
    @overload
    def __getitem__(self, index: int) -> Any: ...
    def __getitem__(self, index: int | slice) -> Any:
        records = np.ascontiguousarray(self._records[index])
        if records.ndim == 1:
            return self._single(records, self._n, self._m)
        part = self._with(records)
        part._labels = self._labels.select(index)
        return part

    def __iter__(self) -> Iterator[Any]:
        return (self._single(record, self._n, self._m) for record in self._records)

    def __repr__(self) -> str:
        outliers = int(self.outlier.sum())
        return f"<{type(self).__name__}: {len(self):,} steps, {self._n} states, {outliers:,} outliers>"


class GaussianEstimates(Estimates):
    """The results of T steps of a filter whose belief is a Gaussian over n states, with m observed columns.

    An index gives one `GaussianEstimate`, and a slice gives the results of those steps.
    """

    _single = GaussianEstimate
    _COLUMNS = ("mean", "sd", "innovation", "nis")

    @staticmethod
    def _least_size(n: int, m: int) -> int:
        return HEADER_SIZE + n * (n + 2) + m

    @cached_property
    def mean(self) -> Floats:
        """The mean of the state. Shape (T, n)."""
        return means(self._records, HEADER_SIZE, self._n)

    @cached_property
    def cov(self) -> Floats:
        """The covariance of the state, infinite in a direction not yet seen. Shape (T, n, n)."""
        return covariances(self._records, HEADER_SIZE, self._n)

    @cached_property
    def sd(self) -> Floats:
        """The standard deviation of each component of the state. Shape (T, n)."""
        return deviations(self._records, HEADER_SIZE, self._n)

    @cached_property
    def innovation(self) -> Floats:
        """Each observation minus its prediction, with NaN where it was missing. Shape (T, m)."""
        start = HEADER_SIZE + self._n * (self._n + 2)
        return self._records[:, start : start + self._m].copy()

    @cached_property
    def nis(self) -> Floats:
        """The normalised innovation squared, which is the innovation's squared Mahalanobis length. Shape (T,)."""
        return self._field("nis")


class DiscreteEstimates(Estimates):
    """The results of T steps of a filter whose state is one of K values.

    An index gives one `DiscreteEstimate`, and a slice gives the results of those steps.
    """

    _single = DiscreteEstimate
    _COLUMNS: ClassVar[tuple[str, ...]] = ("state", "probs")

    @cached_property
    def probs(self) -> Floats:
        """The probability of each state. Shape (T, K)."""
        return probabilities(np.ascontiguousarray(self._records), self._n)

    @cached_property
    def state(self) -> Integers:
        """The most probable state at each step. Shape (T,)."""
        state: Integers = self._records[:, HEADER_SIZE : HEADER_SIZE + self._n].argmax(axis=1)
        return state


def records_of(results: Estimates) -> Floats:
    """The flat records themselves, a row for each step. `record_of` gives that of a single result."""
    return results._records


def labels_in(results: "Estimates | Stacked") -> Labels:
    return results._labels


def labelled(results: ResultsT, labels: Labels) -> ResultsT:
    """The same results, which now have these labels."""
    results._labels = labels
    return results


def many_like(estimate: Estimate, records: Floats) -> Any:
    """`records` as results of the kind of `estimate`."""
    return KINDS[type(estimate)](records, *sizes_of(estimate))


class Stacked(Framed):
    """The results of any filter's steps. An attribute is that of each result, stacked in an array."""

    def __init__(self, results: Sequence[object], labels: Labels | None = None) -> None:
        self._results, self._labels = results, labels or Labels()

    def _fields(self) -> tuple[dict[str, Array], Labels]:
        """Those that streamssm's own results have."""
        fields = {
            name: getattr(self, name) for name in LEADING + SCORES if len(self) and hasattr(self[0], name)
        }
        if "mean" in fields and "sd" not in fields and hasattr(self[0], "cov"):
            fields["sd"] = deviations_of(self.cov)
        return fields, self._labels

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_"):
            raise AttributeError(name)
        return np.array([getattr(result, name) for result in self._results])

    def __len__(self) -> int:
        return len(self._results)

    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return Stacked(self._results[index], self._labels.select(index))
        return self._results[index]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __repr__(self) -> str:
        kind = f", each a {type(self[0]).__name__}" if len(self) else ""
        return f"<{len(self):,} results{kind}>"


def stack(results: Sequence[Any]) -> Any:
    """Single results as one, with a leading time axis."""
    if results and all(type(result) in KINDS for result in results):
        return many_like(results[0], np.array([record_of(result) for result in results]))
    return Stacked(results)
