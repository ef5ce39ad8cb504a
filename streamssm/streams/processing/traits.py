"""What a pipeline asks of a filter and its model. A user's own filter may have none of it."""

from collections.abc import Hashable, Mapping, Sequence

from ...filters.bank import BankDriver, FilterBank
from ...filters.fusion import Fusion
from ...models.gaussian.sensors import Sensor
from .late_rows import Replaying


def template_of(f: object) -> object:
    """The filter itself, or the one that a bank's keys start from."""
    return BankDriver(f).template if isinstance(f, FilterBank) else f


def unsmoothed(f: object) -> object:
    """The filter inside a fixed-lag smoother or a `Replaying`, or any other filter itself."""
    return getattr(f, "filter", f) if hasattr(f, "flush") or isinstance(f, Replaying) else f


def model_of(f: object) -> object:
    return getattr(template_of(f), "model", None)


def lateness_of(f: object) -> float:
    """How late a row the filter takes, in units of its dt."""
    return f.late if isinstance(f, Fusion | Replaying) else 0


def sensors_of(f: object) -> dict[str, Sensor]:
    """By name. Only a `Fusion` has any."""
    return it.sensors if isinstance(it := template_of(f), Fusion) else {}


def symbols_of(model: object) -> Sequence[Hashable] | Mapping[int, Sequence[Hashable]] | None:
    return getattr(model, "_symbols", None)


def state_names(model: object, columns: tuple[str, ...]) -> list[str]:
    return model._state_names(columns) if hasattr(model, "_state_names") else []
