"""The engines of a `Fusion`'s sensors, what each can tell of the state, and how each stands."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from ..._kernels.core import Estimate
from ..._kernels.fusion import HEALTH_FIELDS, SensorSuite
from ..._kernels.varying import Calls
from ..._types import Booleans, Floats
from ...models.functions import Map
from ...models.gaussian.linear import LinearGaussian
from ...models.gaussian.locating import LocatingMap
from ...models.gaussian.maps import Observer, Transition, system_of
from ...models.gaussian.sensors import Geometry, Sensor
from ...models.sensed import Motion, geometry_of, influences, observers, regimes_in
from ..base import is_continuous
from .assembly import OutlierRule
from .base import GaussianDriver


class Health(NamedTuple):
    """How a sensor stands, and the counts of its readings. It is "suspect" while its latest one is an outlier."""

    status: Literal["healthy", "suspect", "set aside"]
    used: int
    outliers: int
    restarts: int
    times_set_aside: int


def health_table(suite: SensorSuite, entry: Floats) -> Floats:
    """The part of an entry that has a row for each sensor."""
    return entry[suite.health :][: suite.count * suite.health_size].reshape(suite.count, -1)


def health_in(suite: SensorSuite, entry: Floats) -> Iterator[Health]:
    for row in health_table(suite, entry):
        counts = {field: int(row[place]) for field, place in HEALTH_FIELDS.items()}
        aside, missed = counts.pop("set_aside"), counts.pop("missed")
        yield Health("set aside" if aside else "suspect" if missed else "healthy", **counts)


def build_suite(
    driver: GaussianDriver[Motion, Estimate], sensors: dict[str, Sensor], usual: OutlierRule, calls: Calls
) -> tuple[SensorSuite, list[int]]:
    """The suite, and the size of each sensor. With no `sensors`, the model's own measurement is the only one."""
    motion = driver.filter.model
    n, geometry = motion.n_states, geometry_of(motion)
    seen: list[Observer | None] = [*observers(motion, sensors)] or [None]
    gatings = [
        OutlierRule(it.gate or usual.gate, it.patience or usual.patience, usual.lenient)
        for it in sensors.values()
    ] or [usual]
    gated = any(gating.gate for gating in gatings)
    bearing = influences(motion, geometry) if gated else np.eye(n, dtype=bool)
    members = []
    for observer, gating in zip(seen, gatings, strict=True):
        never_restarts = gating._replace(patience=np.inf)
        engine = driver.assemble(driver.assembly(None, calls), never_restarts, observer)
        parts = driver.assembly({"emission_cov": (engine.width, engine.width)}, calls)
        given = parts.varying(driver.assemble(parts, never_restarts, observer), engine.n_inputs)
        measures = _measures(motion, observer, geometry) if gated else np.ones(n, bool)
        masks = measures.astype(float), bearing[measures].any(axis=0).astype(float)
        members.append((engine, given, gating.patience if gating.gate else np.inf, *masks))
    spreads, gentle = np.zeros(n), np.zeros(n)
    for regime, places in regimes_in(motion):
        spreads[places] = np.maximum(spreads[places], regime.initial_cov.diagonal())
        if not isinstance(regime, LinearGaussian) and isinstance(system_of(regime).motion, Transition):
            gentle[places] = 1  # a nonlinear move is linearised badly across a wide belief
    suite = SensorSuite(
        members,
        np.array(driver.starts(), float),
        spreads,
        gentle,
        _introduce(seen),
        not is_continuous(driver.filter),
    )
    return suite, [member[0].width for member in members]


def _introduce(seen: list[Observer | None]) -> Floats | None:
    """Let the sensors that are functions know of each other. Returns the table of their latest readings."""
    maps = [it and it.emission for it in seen]
    called = {at: it for at, it in enumerate(maps) if isinstance(it, LocatingMap) and it.matrix is None}
    if len(called) < 2:
        return None
    heard = np.zeros((len(seen), 1 + max(it.size for it in seen if it)))
    for it in called.values():
        it.peers = [(peer, heard[at]) for at, peer in called.items()]
    return heard


def _measures(motion: Motion, observer: Observer | None, geometry: Geometry) -> Booleans:
    """The states that a reading depends on."""
    own = (
        [(observer.emission, list(range(motion.n_states)))]
        if observer
        else [
            (it.emission if isinstance(it, LinearGaussian) else system_of(it).emission, places)
            for it, places in regimes_in(motion)
        ]
    )
    found = np.zeros(motion.n_states, bool)
    for emission, places in own:
        pattern = (
            emission.dependence(geometry.start[places], geometry.u)
            if isinstance(emission, Map)
            else emission != 0
        )
        found[places] |= pattern.any(axis=0)
    return found
