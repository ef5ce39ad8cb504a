"""The factorial hidden Markov model."""

import functools
import math
from functools import cached_property

import numpy as np

from .._arguments import inputs, rows
from .._kernels.hmm import Chain, Density, MatrixChain, ProductChain
from .._kernels.hmm_smoothing import FactorialDensity
from .._types import Floats, Integers, Numbers, Times
from ..errors import InvalidValueError
from . import checks, markov
from .base import Model
from .emissions import Gaussian
from .emissions.base import Numeric
from .emissions.gaussian import normal_cdf
from .hmm import HMM
from .sampling import whole_intervals

MAX_JOINT_STATES = 2**16
MAX_CHAINS = 30
MAX_TABLE = 2**27  # steps times joint states, for a pass over a whole sequence


class FactorialHMM(Model):
    """M independent Markov chains whose means add up to one Gaussian observation. Inference is exact.

        y[t] ~ N(means[0][state of chain 0] + ... + means[M-1][state of chain M-1], cov)

    Parameters
    ----------
    transitions : list of arrays of shape (K, K)
        One for each chain. The chains may differ in size.
    means : list of arrays of shape (K,) or (K, m)
        What each state of each chain adds to the observation.
    cov : array of shape (m, m)
        The covariance of the noise.
    initials : list of arrays of shape (K,), optional
        The distribution of each chain's first state, uniform if left out.

    Raises
    ------
    InvalidValueError
        If the sizes disagree, or there are more than 65,536 joint states.

    References
    ----------
    Ghahramani and Jordan (1997), "Factorial hidden Markov models".

    Examples
    --------
    >>> switch = [[0.9, 0.1], [0.1, 0.9]]
    >>> FactorialHMM(transitions=[switch, switch], means=[[0, 10], [0, 1]], cov=0.1).to_hmm().emission.means
    array([ 0.,  1., 10., 11.])
    """

    kind = "factorial_hmm"
    _KEYWORDS = ("initials", "transitions", "means", "cov")

    n_inputs = 0
    initials: tuple[Floats, ...]
    transitions: tuple[Floats, ...]
    means: tuple[Floats, ...]
    cov: Floats
    chain_sizes: tuple[int, ...]

    def __init__(
        self, *, transitions: Numbers, means: Numbers, cov: Numbers, initials: Numbers = None
    ) -> None:
        matrices = [
            checks.probabilities(name, checks.square(name, value, checks.MAX_DISCRETE_STATES))
            for name, value in _each("transitions", transitions, None)
        ]
        sizes = check_sizes(tuple(map(len, matrices)))
        initials = [np.full(size, 1 / size) for size in sizes] if initials is None else initials
        starts = [
            checks.probabilities(name, checks.vector(name, value, size, "as its transition does"))
            for (name, value), size in zip(_each("initials", initials, len(sizes)), sizes, strict=True)
        ]
        tables = [(name, checks.numbers(name, value)) for name, value in _each("means", means, len(sizes))]
        shape = tables[0][1].shape[1:2]
        m = checks.limit("means", math.prod(shape), checks.MAX_LINEAR_SIZE, "components")
        self._set(
            initials=tuple(starts),
            transitions=tuple(matrices),
            means=tuple(
                checks.shaped(name, table, (size, *shape), "to have a row for each state of its chain")
                for (name, table), size in zip(tables, sizes, strict=True)
            ),
            cov=checks.covariance("cov", cov, m, "as the means do", definite=True),
            chain_sizes=sizes,
        )

    @property
    def n_states(self) -> int:
        """How many joint states there are."""
        return math.prod(self.chain_sizes)

    @property
    def n_observed(self) -> int:
        """The size of an observation, m."""
        return len(self.cov)

    @cached_property
    def emission(self) -> "Sum":
        """How the joint state is observed."""
        return Sum(self.means, self.cov)

    def stationary(self) -> list[Floats]:
        """For each chain, the long-run share of time in each state."""
        return [markov.stationary(transition) for transition in self.transitions]

    def to_hmm(self) -> HMM:
        """The same model with one state for each combination. The last chain counts fastest."""
        checks.limit("the flat HMM", self.n_states, checks.MAX_DISCRETE_STATES, "states")
        means, covs = self.emission.moments()
        scalar = self.means[0].ndim == 1
        return HMM(
            initial=functools.reduce(np.kron, self.initials),
            transition=functools.reduce(np.kron, self.transitions),
            emission=Gaussian(means=means[:, 0] if scalar else means, covs=covs[:, 0, 0] if scalar else covs),
        )

    def _all_keywords(self) -> dict[str, Numbers]:
        lists = {name: [part.tolist() for part in getattr(self, name)] for name in self._KEYWORDS[:3]}
        return lists | {"cov": self.cov}

    def __repr__(self) -> str:
        return f"<FactorialHMM with chains of {self.chain_sizes} states, and {self.n_observed} observed>"

    @cached_property
    def _first_belief(self) -> Floats:
        """A probability too small to hold is held as its logarithm."""
        with np.errstate(divide="ignore", under="ignore"):
            logs = functools.reduce(np.add.outer, map(np.log, self.initials)).ravel()
            return np.where((logs < -575) & (logs > -np.inf), logs, np.exp(logs))

    @cached_property
    def _has_impossible_moves(self) -> bool:
        return not all(transition.all() for transition in self.transitions)

    def _chain(self) -> Chain:
        return ProductChain(self.transitions)

    def _label(self, states: Integers) -> Integers:
        """Joint states as the state of each chain, along a new last axis."""
        return np.stack(np.unravel_index(states, self.chain_sizes), axis=-1)

    def _check_length(self, steps: int) -> None:
        if steps * self.n_states > MAX_TABLE:
            raise InvalidValueError(
                f"a whole sequence of {self.n_states:,} joint states may have {MAX_TABLE // self.n_states:,} "
                f"steps, got {steps:,}; FixedLagSmoother, OnlineViterbi and OnlineEM take any length"
            )

    def _state_names(self, columns: tuple[str, ...]) -> list[str]:
        return [f"state_{chain}" for chain in range(len(self.chain_sizes))]

    def _sample(
        self, steps: int, rng: "np.random.Generator", dt: Times, u: Numbers, after: Integers | None = None
    ) -> tuple[Integers, Floats]:
        inputs(u, steps, 0)
        dts, before = whole_intervals(dt, steps), [-1] * len(self.means) if after is None else after
        paths = [
            MatrixChain(transition).simulate(initial, int(state), rng.random(steps), dts)
            for initial, transition, state in zip(self.initials, self.transitions, before, strict=True)
        ]
        return np.column_stack(paths), self.emission.sample(
            np.ravel_multi_index(paths, self.chain_sizes), rng
        )


class Sum(Numeric):
    """A Gaussian for each joint state, about the sum of its chains' means."""

    kind = "sum"
    _KEYWORDS = ("means", "cov")

    means: tuple[Floats, ...]
    cov: Floats

    def __init__(self, means: tuple[Floats, ...], cov: Floats) -> None:
        self._set(means=means, cov=cov, n_states=math.prod(map(len, means)), n_observed=len(cov))

    @property
    def tables(self) -> list[Floats]:
        return [part.reshape(len(part), self.n_observed) for part in self.means]

    @cached_property
    def _centres(self) -> Floats:
        return functools.reduce(lambda a, b: (a[:, None] + b).reshape(-1, self.n_observed), self.tables)

    def sample(self, states: Integers, rng: "np.random.Generator") -> Floats:
        noise = rng.standard_normal((len(states), self.n_observed)) @ np.linalg.cholesky(self.cov).T
        return (self._centres[states] + noise).reshape(len(states), *self.means[0].shape[1:])

    def moments(self) -> tuple[Floats, Floats]:
        return self._centres.copy(), np.broadcast_to(self.cov, (self.n_states, *self.cov.shape))

    def cdf(self, values: Floats) -> Floats:
        return normal_cdf(values, self._centres, self.cov.diagonal())

    def _density(self) -> Density:
        return FactorialDensity(self.tables, self.cov)


def check_sizes(sizes: tuple[int, ...]) -> tuple[int, ...]:
    if math.prod(sizes) > MAX_JOINT_STATES:
        raise InvalidValueError(
            f"{len(sizes)} chains of up to {max(sizes)} states make {math.prod(sizes):,} joint states, and the "
            f"limit for exact inference is {MAX_JOINT_STATES:,}"
        )
    return sizes


def _each(name: str, value: Numbers, count: int | None) -> list[tuple[str, Numbers]]:
    try:
        entries = rows(name, value)
    except InvalidValueError:
        entries = []
    if not entries or len(entries) != (count or len(entries)):
        many = "" if count is None else f", as transitions has {count}"
        raise InvalidValueError(
            f"{name} must be a list with an entry for each chain{many}, got {len(entries)}"
        )
    checks.limit(name, len(entries), MAX_CHAINS, "chains")
    return [(f"{name}[{index}]", entry) for index, entry in enumerate(entries)]
