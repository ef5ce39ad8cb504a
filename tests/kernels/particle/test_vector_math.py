import numpy as np
import pytest

from streamssm._kernels.particle import exponentials


@pytest.mark.parametrize("size", [0, 1, 3, 4, 100_001])
def test_the_vector_exponential_is_within_an_ulp_of_the_librarys(size):
    x = np.random.default_rng(0).uniform(-708, 709.7, size) * np.resize([1, 1e-3], size)
    np.testing.assert_array_max_ulp(exponentials(x), np.exp(x), 1)


def test_the_ends_of_its_range():
    x = np.array([-np.inf, -1e300, -708.1, 0, 709.9, 711, 1e300, np.inf, np.nan])
    np.testing.assert_array_equal(exponentials(x), [0, 0, 0, 1, np.inf, np.inf, np.inf, np.inf, np.nan])
