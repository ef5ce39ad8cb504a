"""A model as plain data: its `kind` and its constructor's keywords."""

import difflib
import inspect
from collections.abc import Callable, Collection
from typing import Any, TypeAlias, cast

import numpy as np

from .._arguments import show
from .._exports import imported
from .._registry import places
from ..errors import InvalidValueError
from ..models.base import Model, Parameters
from ..models.gaussian.sensors import Sensor
from ..models.sensed import Motion, Sensed

Description: TypeAlias = dict[str, Any]  # a model's kind and keywords

MODELS = places("model")
EMISSIONS = {
    "gaussian": "emissions:Gaussian",
    "categorical": "emissions:Categorical",
    "poisson": "emissions:Poisson",
    "gaussian_mixture": "emissions:GaussianMixture",
    "autoregressive": "emissions:Autoregressive",
    "regression": "emissions:Regression",
    "independent": "emissions:Independent",
}
COMPONENTS = {
    "level": "structural:Level",
    "trend": "structural:Trend",
    "seasonal": "structural:Seasonal",
    "cycle": "structural:Cycle",
    "regressors": "structural:Regressors",
}
SENSORS = {
    "position": "models.gaussian.sensors:PositionSensor",
    "velocity": "models.gaussian.sensors:VelocitySensor",
    "radar": "models.gaussian.sensors:RadarSensor",
    "linear": "models.gaussian.sensors:Sensor",
}
TABLES = {"model": MODELS, "emission": EMISSIONS, "component": COMPONENTS, "sensor": SENSORS}

# The keywords that hold a description, or a list of them.
_NESTED = {
    "emission": (EMISSIONS, "an emission"),
    "regimes": (MODELS, "a regime"),
    "parts": (EMISSIONS, "a part"),
    "components": (COMPONENTS, "a component"),
}


def table_of(value: Parameters) -> str | None:
    """Which of `TABLES` has the constructor of `value`, if any does."""
    found = (name for name, table in TABLES.items() if value.kind in table)
    return next(
        (name for name in found if value._constructor() is constructor(TABLES[name], value.kind)), None
    )


def constructor(table: dict[str, str], kind: str) -> Callable[..., Parameters]:
    return cast(Callable[..., Parameters], imported(table[kind]))


def describe(value: object) -> Any:
    """Dicts, lists, text and numbers that `build` turns back into the same model."""
    if isinstance(value, Sensed):
        return describe(value.motion) | {
            "sensors": {name: describe(it) for name, it in value.sensors.items()}
        }
    if isinstance(value, Parameters) and table_of(value):
        return {"kind": value.kind} | {name: describe(part) for name, part in value.keywords().items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple | list):
        return [describe(item) for item in value]
    if type(value) in (str, int, float, bool):
        return value
    raise InvalidValueError(
        f"a model file cannot hold {show(value)}: it holds the built-in models and emissions, with symbols "
        "that are text, numbers or tuples of those"
    )


def build(description: object) -> Model:
    if isinstance(description, dict) and "sensors" in description:
        return _with_sensors(dict(description))
    return cast(Model, _build(description, MODELS, "a model"))


def _with_sensors(description: dict[str, object]) -> Sensed:
    tables, sensors = description.pop("sensors"), {}
    if not isinstance(tables, dict):
        raise InvalidValueError(f"sensors must be tables such as [sensors.radar], got {show(tables)}")
    for name, table in tables.items():
        if isinstance(table, dict) and "emission" in table:
            table = {"kind": "linear"} | table
        try:
            sensors[name] = cast(Sensor, _build(table, SENSORS, "a sensor"))
        except InvalidValueError as error:
            raise InvalidValueError(f"sensor {show(name)}: {error}") from None
    return Sensed(motion=cast(Motion, _build(_unmeasured(description), MODELS, "a model")), sensors=sensors)


def _unmeasured(description: object) -> object:
    """A named model needs no `measurement_var` of its own beside its sensors."""
    if not isinstance(description, dict) or description.get("kind") not in list(MODELS):
        return description
    if isinstance(regimes := description.get("regimes"), list):
        return description | {"regimes": list(map(_unmeasured, regimes))}
    own = inspect.signature(constructor(MODELS, description["kind"])).parameters.get("measurement_var")
    return {"measurement_var": 1.0} | description if own and own.default is own.empty else description


def _build(description: object, kinds: dict[str, str], what: str) -> Parameters:
    if not isinstance(description, dict) or "kind" not in description:
        raise InvalidValueError(f"{what} must be a table with a kind, one of {', '.join(kinds)}")
    keywords = dict(description)
    kind = keywords.pop("kind")
    if not isinstance(kind, str) or kind not in kinds:
        raise InvalidValueError(f"the kind of {what} cannot be {show(kind)}; {suggest(kind, kinds)}")
    accepted = inspect.signature(constructor(kinds, kind)).parameters
    for name in keywords:
        if name not in accepted:
            raise InvalidValueError(f"{kind} has no keyword {show(name)}; {suggest(name, accepted)}")
    absent = [name for name, it in accepted.items() if it.default is it.empty and name not in keywords]
    if absent:
        raise InvalidValueError(f"{kind} needs {' and '.join(absent)}")
    return constructor(kinds, kind)(
        **{name: _argument(kind, name, value) for name, value in keywords.items()}
    )


def _argument(kind: str, name: str, value: object) -> object:
    if name == "emission" and kind.endswith("hmm"):
        return _build(value, *_NESTED[name])
    if name in ("regimes", "components", "parts") and isinstance(value, list):
        return [_build(item, *_NESTED[name]) for item in value]
    if name == "symbols":
        return _tuples(value)
    return _infinities(value) if name == "initial_cov" else value


def _tuples(value: object) -> object:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _infinities(value: object) -> object:
    """JSON has no infinity, so there it is spelled as text."""
    if isinstance(value, list):
        return [_infinities(item) for item in value]
    return np.inf if isinstance(value, str) and value == "inf" else value


def suggest(word: object, known: Collection[str]) -> str:
    close = difflib.get_close_matches(word.lower()[:100], known, 1) if isinstance(word, str) else []
    return f"did you mean {close[0]}?" if close else f"there are {', '.join(known)}"
