import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.optimize import linear_sum_assignment

from streamssm._kernels.tracking import best_matching


def total(worth):
    chosen = [(track, row) for track, row in enumerate(best_matching(worth)) if row >= 0]
    assert len({row for _, row in chosen}) == len(chosen)
    assert all(worth[pair] > 0 for pair in chosen)
    return sum(worth[pair] for pair in chosen)


@settings(max_examples=300)
@given(
    arrays(
        float,
        array_shapes(min_dims=2, max_dims=2, max_side=4),
        elements=st.integers(-3, 9),
        fill=st.nothing(),
    )
)
def test_it_equals_brute_force_even_with_ties(worth):
    tracks, rows = worth.shape
    ways = itertools.permutations([*range(rows), *[None] * tracks], tracks)
    assert total(worth) == max(sum(worth[i, j] for i, j in enumerate(way) if j is not None) for way in ways)


@pytest.mark.parametrize("share", [0.01, 0.05, 1])
@pytest.mark.parametrize("shape", [(150, 150), (200, 60), (60, 200), (0, 3), (3, 0)])
def test_it_equals_a_dense_solver(shape, share):
    rng = np.random.default_rng(0)
    worth = rng.exponential(size=shape) * (rng.random(shape) < share)
    assert total(worth) == pytest.approx(worth[linear_sum_assignment(-worth)].sum(), rel=1e-12)
