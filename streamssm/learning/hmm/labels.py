"""States that are known at some steps."""

import numbers
from collections.abc import Hashable
from typing import cast

import numpy as np

from ..._arguments import is_missing, rows, show, whole
from ..._kernels.core import FIELDS, HEADER_SIZE
from ..._kernels.hmm import Density, Forward
from ..._types import Floats, Integers, Observations
from ...errors import ImpossibleObservationError, InvalidValueError
from ..em.api import for_each
from ..em.base import UNLABELLED, Pass, Series


class Labelling:
    """Whole numbers below `n_states` are the states themselves. Other labels take the states in sorted order.

    `names` has the label of each state, and `states` an array for each sequence.
    """

    def __init__(self, each: list[Observations], n_states: object = None) -> None:
        given = for_each(_read, each)
        distinct = list(dict.fromkeys(label for labels in given for label in labels if label is not None))
        if n_states is None and not distinct:
            raise InvalidValueError("no step has a label, so fit needs n_states")
        count = len(distinct) if n_states is None else whole("n_states", n_states, 1)
        numeric = all(isinstance(label, numbers.Real) for label in distinct)
        key: Observations = float if numeric else str
        self.names: tuple[Hashable, ...]
        if numeric and all(label in range(count) for label in distinct):
            self.names = tuple(state if state in distinct else None for state in range(count))
        elif len(distinct) == count or (len(distinct) < count and not numeric):
            self.names = (*sorted(distinct, key=key), *[None] * (count - len(distinct)))
        else:
            raise InvalidValueError(
                f"labels must be states from 0 to {count - 1}, or names for at most {count} states, with None where "
                f"the state is not known; got {show(distinct)}"
            )
        codes = {name: state for state, name in enumerate(self.names)} | {None: UNLABELLED}
        self.states = [np.array([codes[label] for label in labels], np.intp) for labels in given]

    @property
    def complete(self) -> bool:
        return not any((states == UNLABELLED).any() for states in self.states)

    def attach(self, data: list[Series]) -> list[Series]:
        def attached(pair: tuple[Series, Integers]) -> Series:
            series, states = pair
            if len(states) != len(series.ys):
                raise InvalidValueError(
                    f"labels must have an entry for each of {len(series.ys)} steps, got {len(states)}"
                )
            return series._replace(states=states)

        return for_each(attached, list(zip(data, self.states, strict=True)))


def _read(labels: Observations) -> list[Hashable]:
    """A whole float is an integer, as it is in a column that has gaps."""
    found: list[Hashable] = []
    for label in rows("labels", labels):
        label = label.item() if isinstance(label, np.generic) else label
        if is_missing(label):
            label = None
        elif not isinstance(label, Hashable):
            raise InvalidValueError(f"labels must have one label for each step, got {show(label)}")
        found.append(int(label) if isinstance(label, float) and label.is_integer() else label)
    return found


def conditioned(way: Pass, rows_given: Floats) -> Pass:
    """With the beliefs, links and scores of a filter that also observes the labels.

    `rows_given` are what the emission's density was given at each step.
    """
    engine, records, states = cast(Forward, way.driver.engine), way.records.copy(), way.series.states
    assert states is not None
    n, known = engine.n, np.flatnonzero(states != UNLABELLED)
    densities = engine.density.log_likelihoods(rows_given)
    densities[records[:, FIELDS["outlier"]] != 0] = 0
    densities[known] = np.where(np.arange(n) == states[known, None], densities[known], -np.inf)
    strict = Forward(engine.chain, Density(n, n), False, True)
    us = way.series.us if engine.chain.n_inputs else None
    start = strict.estimate(way.start[: HEADER_SIZE + n].copy())
    found, done, _ = strict.run(start, len(densities), densities, way.series.dts, us, True)
    if done < len(found):
        row = done if way.places is None else int(np.searchsorted(way.places, done))
        raise ImpossibleObservationError(
            f"row {row}: the labels are impossible under the model: no state that they allow there can be reached and "
            "emit the observation"
        )
    own = [FIELDS["log_c"], FIELDS["log_likelihood"], *range(HEADER_SIZE, HEADER_SIZE + n)]
    records[:, own], records[:, -strict.link_size :] = found[:, own], found[:, -strict.link_size :]
    return way._replace(records=records)
