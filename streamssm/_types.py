"""Type names used throughout the package."""

from typing import Any, TypeAlias

import numpy as np

Shape: TypeAlias = tuple[Any, ...]
Floats: TypeAlias = np.ndarray[Shape, np.dtype[np.floating]]
Integers: TypeAlias = np.ndarray[Shape, np.dtype[np.intp]]
Booleans: TypeAlias = np.ndarray[Shape, np.dtype[np.bool_]]
Array: TypeAlias = np.ndarray[Shape, np.dtype[Any]]

# Numbers in any common container: scalars, lists, tuples, arrays, masked arrays, pandas objects.
# `None` may stand among them, which rules out numpy's own ArrayLike.
Numbers: TypeAlias = Any
Observations: TypeAlias = Numbers  # or symbols, or whatever a user's emission takes
Times: TypeAlias = object  # numbers, or clock times and durations, of the standard library, numpy or pandas
Seed: TypeAlias = "int | np.random.Generator | None"
